"""The one writer of an output's tables: it turns staged batches and other changes into plans."""

import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from functools import reduce

import pyarrow as pa

from inkbeam.schemas.faults import SetupError
from inkbeam.schemas.summary import Manifest
from inkbeam.schemas.tables import PARTED
from inkbeam.storage import files
from inkbeam.storage.edits import Edit, Tables, corrections_in, parts_holding, with_corrections
from inkbeam.storage.lock import Lock
from inkbeam.storage.output import WITHDRAWN_TABLE, Output
from inkbeam.storage.parquet import among, read_groups
from inkbeam.storage.plans import Plan, finish_plans
from inkbeam.storage.staging import AMENDMENTS, Staging, new_run_id


@contextmanager
def publishing(path: str | os.PathLike[str]) -> Iterator["Publisher"]:
    """Lock an output, mend what a killed run left, and publish on the way out, come what may."""
    staging = Staging(Output.create(os.fspath(path)), new_run_id())
    with Lock(staging.output, staging.run) as lock:
        publisher = Publisher(staging, lock)
        publisher.recover()
        try:
            yield publisher
        except BaseException:
            with suppress(SetupError):  # the first fault is the one to tell; the next run mends
                publisher.close()
            raise
        publisher.close()


class Publisher:
    """Holds the lock of `output`. `staging` is where this run's workers write."""

    def __init__(self, staging: Staging, lock: Lock) -> None:
        self.staging, self.output = staging, staging.output
        self.adopted = 0  # pages that runs which died had staged
        self._lock = lock
        self._chosen: dict[str, str] = {}  # the one attempt that counts, by batch
        self._seen: set[str] = set()

    def recover(self) -> None:
        """Finish open plans, then adopt the complete batches of runs that died."""
        finish_plans(self.output, self._lock)
        for run in files.names_in(self.output.path("_staging")):
            dead = Staging(self.output, run)
            if attempts := list(dead.complete_attempts()):
                self._adopt(dead, attempts)
            files.delete(dead.path())

    def collect(self) -> list[Manifest]:
        """The batches that were staged since the last call. They wait for `publish`."""
        arrived = []
        for attempt, manifest in self.staging.complete_attempts(self._seen):
            if self._chosen.setdefault(manifest.batch_id, attempt) == attempt:
                arrived.append(manifest)
            self._seen.add(attempt)
        return arrived

    def publish(self) -> list[Manifest]:
        """Collect once more, and publish all that waits. The store says what does, so this may
        be interrupted anywhere and called again."""
        finish_plans(self.output, self._lock)
        arrived, staged = self.collect(), self.staging.complete_attempts()
        waiting = {a: each for a, each in staged if self._chosen.get(each.batch_id) == a}
        # Amendments are staged before any batch, and a batch may take a name that they free.
        self._amend(self.staging)
        self._publish(self.staging, waiting, replace_all=False)
        return arrived

    def close(self) -> None:
        self.publish()
        files.delete(self.staging.path())

    def carry_out(self, plan: Plan) -> None:
        plan.carry_out(self._lock)

    def replace_pages(self, tables: Tables) -> None:
        """Swap the rows of these pages, which the output holds, and of no others."""
        plan = Plan(self.staging)
        for part in parts_holding(self.output, tables["pages"]["source"].to_pylist()):
            held = self.output.read("pages", part, ["page_id"])["page_id"].to_pylist()
            own = {
                table: rows.filter(among(rows["page_id"], held))
                for table, rows in tables.items()
                if "page_id" in rows.column_names
            }
            plan.rewrite(Edit(self.output, part, swap=own))
        self.carry_out(plan)

    def _adopt(self, dead: Staging, attempts: list[tuple[str, Manifest]]) -> None:
        rows = (row for part in self.output.scan(WITHDRAWN_TABLE) for row in part.to_pylist())
        barred = {value for row in rows for value in row.values()}
        chosen = {}
        for attempt, manifest in attempts:
            # A restart cuts new batches, so two batches of one run can hold the same file.
            if barred.isdisjoint(keys := [*manifest.sources, *manifest.ids]):
                barred.update(keys)
                chosen[attempt] = manifest
        self._amend(dead)
        # We cannot know what was published since these were read, so they replace it.
        self._publish(dead, chosen, replace_all=True)
        self.adopted += sum(manifest.pages for manifest in chosen.values())

    def _amend(self, staging: Staging) -> None:
        if not (amendments := staging.read_amendments()):
            return
        plan, by_name = Plan(self.staging), {change.old_name: change for change in amendments}
        taken = {change.name for change in amendments if change.name}
        for part, names in parts_holding(self.output, taken | by_name.keys()).items():
            amend = {name: c for name in names if (c := by_name.get(name)) and c.name}
            plan.rewrite(Edit(self.output, part, drop=names - amend.keys(), amend=amend))
        plan.discard.append(f"_staging/{staging.run}/{AMENDMENTS}")
        self.carry_out(plan)

    def _publish(self, staging: Staging, attempts: dict[str, Manifest], replace_all: bool) -> None:
        if not attempts:
            return
        plan = Plan(self.staging)
        replacing = [each for each in attempts.values() if replace_all or each.replaces]
        corrected = self._plan_removal(
            plan,
            [name for manifest in replacing for name in manifest.sources],
            [source_id for manifest in replacing for source_id in manifest.ids],
        )
        for attempt, manifest in attempts.items():
            folder, part = f"_staging/{staging.run}/{attempt}", f"{staging.run}-{attempt}.parquet"
            plan.discard.append(folder)
            keys = {*manifest.sources, *manifest.ids}
            if own := [rows for about, rows in corrected if not about.isdisjoint(keys)]:
                _add_tables(plan, reduce(with_corrections, own, _staged(staging, attempt)), part)
            else:
                plan.add += [(f"{folder}/{t}.parquet", f"{t}/{part}") for t in manifest.tables]
        self.carry_out(plan)

    def _plan_removal(
        self, plan: Plan, names: Collection[str], ids: Collection[str]
    ) -> list[tuple[set[str], Tables]]:
        """Take these files out. What people corrected of them comes back, with names and ids."""
        corrected = []
        for part, held in (parts_holding(self.output, names, ids) if names else {}).items():
            plan.rewrite(Edit(self.output, part, drop=held))
            if rows := corrections_in(self.output, part, held):
                pages = rows["pages"]
                corrected.append(({*held, *filter(None, pages["source_id"].to_pylist())}, rows))
        return corrected


def _add_tables(plan: Plan, tables: Tables, part: str) -> None:
    plan.add_part(lambda table: [tables[table]], name=part)


def _staged(staging: Staging, attempt: str) -> dict[str, pa.Table]:
    tables = {}
    for table, schema in PARTED.items():
        groups = read_groups(staging.path(attempt, f"{table}.parquet"), schema, None, None)
        tables[table] = pa.concat_tables([schema.empty_table(), *groups])
    return tables
