"""Commits staged batches and other changes. It is the one writer of an output's tables."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice

import pyarrow as pa

from inkbeam.output.amendments import amending_commits
from inkbeam.output.commit_log import Commit, finish_commits
from inkbeam.output.date_survey import note_changed
from inkbeam.output.edits import Edit, Tables, parts_holding
from inkbeam.output.folder import WITHDRAWN_TABLE, Output
from inkbeam.output.lineage import Lineage
from inkbeam.output.lock import Lock
from inkbeam.output.lookup.upkeep import update_lookups
from inkbeam.output.merging import Merge, Paths
from inkbeam.output.seen_keys import SeenKeys
from inkbeam.output.staging import Staging
from inkbeam.output.swaps import stage_swap
from inkbeam.schemas.records import Known
from inkbeam.schemas.summary import BatchCommit
from inkbeam.schemas.tables import WITHDRAWN
from inkbeam.storage import files

_MAX_BYTES_IN_A_HURRY = 20_000_000  # a few seconds of rewriting
_MAX_FILES_IN_A_HURRY = 1000
_BATCHES_A_COMMIT = 1024


class Publisher:
    """Commits to `output`, whose lock it holds. `staging` is where this run's workers write."""

    def __init__(self, staging: Staging, lock: Lock) -> None:
        self.staging, self.output = staging, staging.output
        self.adopted = 0  # pages that runs which died had staged
        self.unexpected: list[str] = []  # the faults of ours that this run's pages met
        self.hurried = False  # whether to leave long rewrites to the next command
        self.lineage = Lineage()
        self._lock = lock
        self._published = SeenKeys()
        self._chosen: set[str] = set()  # batches, of which only the first attempt counts
        self._seen: set[str] = set()  # attempts
        self._waiting: dict[str, BatchCommit] = {}
        self._in_doubt = False  # whether a commit of those may have been interrupted

    def recover(self) -> None:
        """Adopt the complete batches of runs that died. No commit may be open."""
        for run in files.names_in(self.output.path("_staging")):
            dead = Staging(self.output, run)
            self._adopt(dead)
            files.delete(dead.path())

    def collect(self) -> list[BatchCommit]:
        """Collect the batches that were staged since the last call. They wait for `publish`."""
        arrived, staged = [], self.staging.complete_attempts(self._seen)
        while len(self._waiting) < _BATCHES_A_COMMIT and (found := next(staged, None)):
            attempt, batch = found
            if batch.batch_id not in self._chosen:
                self._waiting[attempt] = batch
                self._chosen.add(batch.batch_id)
                arrived.append(batch)
                self.unexpected += batch.unexpected
            self._seen.add(attempt)
        return arrived

    def publish(self) -> list[BatchCommit]:
        """Commit all staged batches. This may be interrupted anywhere and called again."""
        return list(self.publish_each())

    def publish_each(self) -> Iterator[BatchCommit]:
        """Do as `publish` does, and yield the new batches as it goes, however many there are."""
        finish_commits(self.output, self._lock)
        if self._in_doubt:
            self._waiting = {a: b for a, b in self._waiting.items() if self.staging.is_staged(a)}
        is_full = True
        with suppress(_TooLongError):
            while is_full:
                yield from self.collect()
                is_full, self._in_doubt = len(self._waiting) == _BATCHES_A_COMMIT, True
                # Amendments are staged before any batch, which may take a name that they free.
                self._amend(self.staging)
                self._publish(self.staging, self._waiting, replace_all=False)
                self._waiting, self._in_doubt = {}, False

    def close(self) -> None:
        for _ in self.publish_each():
            pass
        if not (self.hurried and any(self.staging.complete_attempts())):
            files.delete(self.staging.path())

    def carry_out(self, commit: Commit) -> None:
        note_changed(self.output, commit.lineage.folders - self.lineage.folders)
        commit.carry_out(self._lock)
        self.lineage.update(commit.lineage)

    def replace_pages(self, tables: Tables, parts: Collection[str] | None = None) -> None:
        """Swap these pages' rows in the given tables. `parts` hold the pages, if that is known."""
        commit, sources = Commit(self.staging), tables["pages"]["source"].to_pylist()
        if self.lineage.origins and not parts:
            update_lookups(self.output)  # or a long import would read all its copies each time
        for part in parts or parts_holding(self.output, sources):
            stage_swap(commit, part, tables)
        self.carry_out(commit)

    def set_withdrawn(self, commit: Commit, listed: Collection[Known]) -> None:
        commit.delete += [
            f"{WITHDRAWN_TABLE}/{part}" for part in self.output.parts(WITHDRAWN_TABLE)
        ]
        rows = pa.Table.from_pylist([file._asdict() for file in listed], WITHDRAWN)
        commit.add_part(lambda _: [rows], {WITHDRAWN_TABLE: WITHDRAWN})

    def _adopt(self, dead: Staging) -> None:
        attempts, adopted = dead.complete_attempts(), set[str]()
        while some := list(islice(attempts, _BATCHES_A_COMMIT)):
            barred = {key for file in self.output.withdrawn() for key in file[:2]}
            by_batch = {
                batch.batch_id: (attempt, batch)
                for attempt, batch in some
                if barred.isdisjoint(batch.keys) and batch.batch_id not in adopted
            }
            self._amend(dead)
            # We cannot know what was published since these were read, so they replace it.
            self._publish(dead, dict(by_batch.values()), replace_all=True)
            self.adopted += sum(batch.pages for _, batch in by_batch.values())
            adopted |= by_batch.keys()

    def _amend(self, staging: Staging) -> None:
        for commit, aliases in amending_commits(self.staging, staging, self._to_rewrite):
            if self.hurried and len(commit.add + commit.replace) > _MAX_FILES_IN_A_HURRY:
                raise _TooLongError
            if aliases:
                self.set_withdrawn(commit, self.output.withdrawn() | set(aliases))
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
            was_seen = self._published.may_have_any(batch.keys)
            replacing += [batch] if replace_all or batch.replaces or was_seen else []
        self._published.add(homes)
        earlier: dict[str, list[tuple[Paths, list[str]]]] = defaultdict(list)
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
            is_merged = len(group) > 1 or bool(earlier[group[0]])
            commit.add += [
                (f"{folder}/{name}", place)
                for folder, attempt in zip(folders, group, strict=True)
                for name, place in staging.files_of(attempt, attempts[attempt]).items()
                if not is_merged or place in attempts[attempt].companions
            ]
            if not is_merged:
                continue
            merge = Merge()
            for attempt in group:
                merge.add(partial(_in_batch, staging, attempt), earlier[attempt])
            # Not the batch's own name, by which its segment of the index vouches for a whole part.
            commit.add_part(merge.rows_of, name=staging.part_of(f"{group[0]}-merged"))
        self.carry_out(commit)

    def _to_rewrite(
        self, names: Collection[str], ids: Collection[str] = ()
    ) -> dict[str, dict[str, str | None]]:
        if (names or ids) and not self.hurried:
            update_lookups(self.output)  # or each look-up would read all the new parts again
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


def _in_part(output: Output, part: str, table: str) -> str:
    return output.path(table, part)


def _in_batch(staging: Staging, attempt: str, table: str) -> str:
    return staging.path(attempt, f"{table}.parquet")
