"""Commits staged batches and other changes. It is the one writer of an output's tables."""

from collections import defaultdict
from collections.abc import Collection
from contextlib import suppress
from functools import reduce

import pyarrow as pa

from inkbeam.output.commit_log import Commit, finish_commits
from inkbeam.output.edits import Edit, Tables, corrections_in, parts_holding, with_corrections
from inkbeam.output.folder import WITHDRAWN_TABLE
from inkbeam.output.lock import Lock
from inkbeam.output.parquet import among, read_groups
from inkbeam.output.staging import AMENDMENTS, Staging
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
        self.hurried = False  # whether to leave long rewrites to the next command
        self._lock = lock
        self._published: set[int] = set()  # hashes of this run's names and ids
        self._chosen: dict[str, str] = {}  # the one attempt that counts, by batch
        self._seen: set[str] = set()

    def recover(self) -> None:
        """Finish open commits, then adopt the complete batches of runs that died."""
        finish_commits(self.output, self._lock)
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

    def replace_pages(self, tables: Tables) -> None:
        """Swap the rows of these pages, which the output holds, and of no others."""
        commit = Commit(self.staging)
        for part in parts_holding(self.output, tables["pages"]["source"].to_pylist()):
            held = self.output.read("pages", part, ["page_id"])["page_id"].to_pylist()
            own = {
                table: rows.filter(among(rows["page_id"], held))
                for table, rows in tables.items()
                if "page_id" in rows.column_names
            }
            commit.rewrite(Edit(self.output, part, swap=own))
        self.carry_out(commit)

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
            # Rows that no longer have the old id were amended by an earlier attempt.
            own = {name: by_name[name] for name in held if by_name[name].old_id == held[name]}
            amend = {name: change for name, change in own.items() if change.name}
            commit.rewrite(Edit(self.output, part, drop=own.keys() - amend.keys(), amend=amend))
        if aliases:
            self.set_withdrawn(commit, self.output.withdrawn() | set(aliases))
        commit.discard.append(f"_staging/{staging.run}/{AMENDMENTS}")
        self.carry_out(commit)

    def _publish(
        self, staging: Staging, attempts: dict[str, BatchCommit], replace_all: bool
    ) -> None:
        """Commit batches. After a restart two may hold one file; the later commit then replaces."""
        while attempts:
            taken: set[int] = set()
            now, later, replacing = {}, {}, []
            for attempt, batch in attempts.items():
                if not taken.isdisjoint(keys := set(map(hash, batch.keys))):
                    later[attempt] = batch
                    continue
                now[attempt] = batch
                taken |= keys
                if replace_all or batch.replaces or not self._published.isdisjoint(keys):
                    replacing.append(batch)
            self._published |= taken
            self._publish_at_once(staging, now, replacing)
            attempts = later

    def _publish_at_once(
        self, staging: Staging, attempts: dict[str, BatchCommit], replacing: list[BatchCommit]
    ) -> None:
        commit = Commit(self.staging)
        # What people corrected of the files that go comes back in the batch that has the file.
        homes = {key: attempt for attempt, batch in attempts.items() for key in batch.keys}
        corrected: dict[str, list[Tables]] = defaultdict(list)
        names = [name for batch in replacing for name in batch.sources]
        for part, held in self._to_rewrite(names, [i for m in replacing for i in m.ids]).items():
            commit.rewrite(Edit(self.output, part, drop=held))
            by_home = defaultdict(list)
            for name, source_id in held.items():
                by_home[homes.get(source_id or name) or homes[name]].append(name)
            if corrections_in(self.output, part, held):
                for home, own in by_home.items():
                    corrected[home] += filter(None, [corrections_in(self.output, part, own)])
        for attempt, batch in attempts.items():
            folder, part = f"_staging/{staging.run}/{attempt}", f"{staging.run}-{attempt}.parquet"
            commit.discard.append(folder)
            if rows := corrected[attempt]:
                _add_tables(commit, reduce(with_corrections, rows, _staged(staging, attempt)), part)
            else:
                commit.add += [(f"{folder}/{t}.parquet", f"{t}/{part}") for t in batch.tables]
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


def _add_tables(commit: Commit, tables: Tables, part: str) -> None:
    commit.add_part(lambda table: [tables[table]], name=part)


def _staged(staging: Staging, attempt: str) -> dict[str, pa.Table]:
    tables = {}
    for table, schema in PARTED.items():
        groups = read_groups(staging.path(attempt, f"{table}.parquet"), schema, None, None)
        tables[table] = pa.concat_tables([schema.empty_table(), *groups])
    return tables
