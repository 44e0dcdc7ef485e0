"""Commits staged batches and other changes. It is the one writer of an output's tables."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import suppress
from functools import partial

import pyarrow as pa

from inkbeam.output.commit_log import Commit, finish_commits
from inkbeam.output.edits import Edit, Tables, due_amendments, parts_holding
from inkbeam.output.folder import WITHDRAWN_TABLE, Output
from inkbeam.output.lock import Lock
from inkbeam.output.merging import Merge, Reader
from inkbeam.output.parquet import Where, read_groups
from inkbeam.output.staging import AMENDMENTS, Staging
from inkbeam.output.swaps import Swap, stage_swap
from inkbeam.schemas.records import Known
from inkbeam.schemas.summary import BatchCommit
from inkbeam.schemas.tables import PARTED, WITHDRAWN
from inkbeam.storage import files

_MAX_BYTES_IN_A_HURRY = 20_000_000  # a few seconds of rewriting


class Publisher:
    """Commits to `output`, whose lock it holds. `staging` is where this run's workers write."""

    def __init__(self, staging: Staging, lock: Lock) -> None:
        self.staging, self.output = staging, staging.output
        self.adopted = 0  # pages that runs which died had staged
        self.unexpected: list[str] = []  # the faults of ours that this run's pages met
        self.hurried = False  # whether to leave long rewrites to the next command
        self.swaps: list[Swap] = []  # so that dates and the index need follow only some pages
        self._lock = lock
        self._published: set[int] = set()  # hashes of this run's names and ids
        self._chosen: dict[str, str] = {}  # the one attempt that counts, by batch
        self._seen: set[str] = set()

    def recover(self) -> None:
        """Adopt the complete batches of runs that died. No commit may be open."""
        for run in files.names_in(self.output.path("_staging")):
            dead = Staging(self.output, run)
            if attempts := list(dead.complete_attempts()):
                self._adopt(dead, attempts)
            files.delete(dead.path())

    def collect(self) -> list[BatchCommit]:
        """Collect the batches that were staged since the last call. They wait for `publish`."""
        arrived = []
        for attempt, batch in self.staging.complete_attempts(self._seen):
            if self._chosen.setdefault(batch.batch_id, attempt) == attempt:
                arrived.append(batch)
                self.unexpected += batch.unexpected
            self._seen.add(attempt)
        return arrived

    def publish(self) -> list[BatchCommit]:
        """Commit all staged batches. This may be interrupted anywhere and called again."""
        finish_commits(self.output, self._lock)
        arrived, staged = self.collect(), self.staging.complete_attempts()
        waiting = {a: each for a, each in staged if self._chosen.get(each.batch_id) == a}
        # Amendments are staged before any batch, and a batch may take a name that they free.
        with suppress(_TooLongError):
            self._amend(self.staging)
            self._publish(self.staging, waiting, replace_all=False)
        return arrived

    def close(self) -> None:
        self.publish()
        if not (self.hurried and any(self.staging.complete_attempts())):
            files.delete(self.staging.path())

    def carry_out(self, commit: Commit) -> None:
        commit.carry_out(self._lock)

    def replace_pages(self, tables: Tables, parts: Collection[str] | None = None) -> None:
        """Swap these pages' rows in the given tables. `parts` hold the pages, if that is known."""
        commit, sources = Commit(self.staging), tables["pages"]["source"].to_pylist()
        swaps = [
            stage_swap(commit, part, tables)
            for part in parts or parts_holding(self.output, sources)
        ]
        self.carry_out(commit)
        self.swaps += swaps

    def set_withdrawn(self, commit: Commit, listed: Collection[Known]) -> None:
        commit.delete += [
            f"{WITHDRAWN_TABLE}/{part}" for part in self.output.parts(WITHDRAWN_TABLE)
        ]
        rows = pa.Table.from_pylist([file._asdict() for file in listed], WITHDRAWN)
        commit.add_part(lambda _: [rows], {WITHDRAWN_TABLE: WITHDRAWN})

    def _adopt(self, dead: Staging, attempts: list[tuple[str, BatchCommit]]) -> None:
        barred = {key for file in self.output.withdrawn() for key in file[:2]}
        by_batch = {m.batch_id: (a, m) for a, m in attempts if barred.isdisjoint(m.keys)}
        self._amend(dead)
        # We cannot know what was published since these were read, so they replace it.
        self._publish(dead, dict(by_batch.values()), replace_all=True)
        self.adopted += sum(batch.pages for _, batch in by_batch.values())

    def _amend(self, staging: Staging) -> None:
        amendments, aliases = staging.read_amendments()
        if not amendments and not aliases:
            return
        commit, by_name = Commit(self.staging), {change.old_name: change for change in amendments}
        for part, held in self._to_rewrite(by_name).items():
            own = due_amendments(self.output, part, held, by_name)
            amend = {name: change for name, change in own.items() if change.name}
            commit.rewrite(Edit(self.output, part, drop=own.keys() - amend.keys(), amend=amend))
        if aliases:
            self.set_withdrawn(commit, self.output.withdrawn() | set(aliases))
        commit.discard.append(f"_staging/{staging.run}/{AMENDMENTS}")
        self.carry_out(commit)

    def _publish(
        self, staging: Staging, attempts: dict[str, BatchCommit], replace_all: bool
    ) -> None:
        """Commit batches. Those that share a file, with each other or a part, are merged."""
        if not attempts:
            return
        commit, homes = Commit(self.staging), dict[str, str]()
        replacing = []
        for attempt, batch in attempts.items():
            homes |= {key: attempt for key in batch.keys if key not in homes}
            was_seen = not self._published.isdisjoint(map(hash, batch.keys))
            replacing += [batch] if replace_all or batch.replaces or was_seen else []
        self._published.update(map(hash, homes))
        earlier: dict[str, list[tuple[Reader, list[str]]]] = defaultdict(list)
        names = [name for batch in replacing for name in batch.sources]
        for part, held in self._to_rewrite(names, [i for m in replacing for i in m.ids]).items():
            commit.rewrite(Edit(self.output, part, drop=held))
            by_home = defaultdict(list)
            for name, source_id in held.items():
                by_home[homes.get(source_id or name) or homes[name]].append(name)
            for home, own in by_home.items():
                earlier[home].append((partial(_in_part, self.output, part), own))
        for group in _sharing_files(attempts):
            folders = [f"_staging/{staging.run}/{attempt}" for attempt in group]
            commit.discard += folders
            part = f"{staging.run}-{group[0]}.parquet"
            if len(group) == 1 and not earlier[group[0]]:
                tables = attempts[group[0]].tables
                commit.add += [(f"{folders[0]}/{t}.parquet", f"{t}/{part}") for t in tables]
                continue
            merge = Merge()
            for attempt in group:
                merge.add(partial(_in_batch, staging, attempt), earlier[attempt])
            commit.add_part(merge.rows_of, name=part)
        self.carry_out(commit)

    def _to_rewrite(
        self, names: Collection[str], ids: Collection[str] = ()
    ) -> dict[str, dict[str, str | None]]:
        holders = parts_holding(self.output, names, ids)
        if self.hurried and holders:
            sizes = files.sizes_below(self.output.path("posteriors"))
            if sum(sizes.get(part, 0) for part in holders) > _MAX_BYTES_IN_A_HURRY:
                raise _TooLongError
        return holders


class _TooLongError(Exception):
    pass


def _sharing_files(attempts: dict[str, BatchCommit]) -> list[list[str]]:
    """Group the attempts that have a file in common, as a volume's do, or those of a restart."""
    groups: dict[str, list[str]] = {}  # by the attempt that joined last
    holders: dict[str, str] = {}  # by file, in the same way
    for attempt, batch in attempts.items():
        met = dict.fromkeys(holders[key] for key in batch.keys if key in holders)
        members = groups[attempt] = [*(own for last in met for own in groups.pop(last)), attempt]
        holders |= {key: attempt for own in members for key in attempts[own].keys}
    return list(groups.values())


def _in_part(output: Output, part: str, table: str, where: Where | None) -> Iterator[pa.Table]:
    return output.groups(table, part, where=where)


def _in_batch(
    staging: Staging, attempt: str, table: str, where: Where | None
) -> Iterator[pa.Table]:
    return read_groups(staging.path(attempt, f"{table}.parquet"), PARTED[table], None, where)
