"""Moves staged batches into the tables, so that a kill at any moment doubles no row.

Every change is a plan, written to `_log` before it begins and removed when it has ended. Each
step of a plan can be done twice. Deletes come first; `pages` goes first and comes back last.
"""

import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field

import pyarrow as pa
import pyarrow.compute as pc

from inkbeam.schemas.summary import Manifest
from inkbeam.schemas.tables import LEDGERS, SCHEMAS
from inkbeam.storage import files
from inkbeam.storage.lock import Lock
from inkbeam.storage.output import Output, to_parquet
from inkbeam.storage.staging import Staging, new_run_id


@dataclass
class _Plan:
    """Paths are relative to the output, so that a moved folder can still be mended."""

    delete: list[str] = field(default_factory=list)
    add: list[tuple[str, str]] = field(default_factory=list)  # staged file, its place in a table
    discard: list[str] = field(default_factory=list)  # staged folders that are then spent


@contextmanager
def publishing(path: str | os.PathLike[str]) -> Iterator["Publisher"]:
    """Lock an output, mend what a killed run left, and publish on the way out, come what may."""
    staging = Staging(Output.create(os.fspath(path)), new_run_id())
    with Lock(staging.output, staging.run) as lock:
        publisher = Publisher(staging, lock)
        publisher.recover()
        try:
            yield publisher
        finally:
            publisher.publish()
            files.delete(staging.path())


class Publisher:
    """The one writer of an output's tables. `staging` is where this run's workers write."""

    def __init__(self, staging: Staging, lock: Lock) -> None:
        self.staging = staging
        self._output = staging.output
        self._lock = lock
        self._chosen: dict[str, str] = {}  # the one attempt that counts, by batch
        self._seen: set[str] = set()

    def recover(self) -> None:
        """Finish open plans, then adopt the complete batches of runs that died."""
        self._finish_plans()
        for run in files.names_in(self._output.path("_staging")):
            dead = Staging(self._output, run)
            # We cannot know what was published since these were read, so they replace it.
            by_batch = {m.batch_id: (attempt, m) for attempt, m in dead.complete_attempts()}
            self._publish(dead, dict(by_batch.values()), replace_all=True)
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
        """Collect once more, and publish all that waits. The disk says what does, so this may
        be interrupted anywhere and called again."""
        self._finish_plans()
        arrived, staged = self.collect(), self.staging.complete_attempts()
        waiting = {
            a: manifest for a, manifest in staged if self._chosen.get(manifest.batch_id) == a
        }
        self._publish(self.staging, waiting, replace_all=False)
        return arrived

    def _publish(self, staging: Staging, attempts: dict[str, Manifest], replace_all: bool) -> None:
        if not attempts:
            return
        self._lock.check()
        plan, replaced = _Plan(), []
        for attempt, manifest in attempts.items():
            folder = f"_staging/{staging.run}/{attempt}"
            part = f"{staging.run}-{attempt}.parquet"
            plan.add += [(f"{folder}/{t}.parquet", f"{t}/{part}") for t in manifest.tables]
            plan.discard.append(folder)
            replaced += manifest.sources if replace_all or manifest.replaces else []
        if replaced:
            self._plan_removal(plan, pa.array(replaced, pa.string()))
        self._lock.check()
        files.write(
            self._output.path("_log", f"{new_run_id()}.json"), json.dumps(asdict(plan)).encode()
        )
        self._finish_plans()

    def _plan_removal(self, plan: _Plan, sources: pa.Array) -> None:
        """Stage a copy, without their rows, of each part that holds any of these sources."""
        output = self._output
        touched = {
            part
            for table in LEDGERS
            for part in output.parts(table)
            if pc.any(pc.is_in(output.read(table, part, ["source"])["source"], sources)).as_py()
        }
        for part in sorted(touched):
            pages = output.read("pages", part, ["page_id", "source"])
            page_ids = pages.filter(pc.is_in(pages["source"], sources))["page_id"].combine_chunks()
            copy = f"copy-{uuid.uuid4().hex[:16]}"
            folder = f"_staging/{self.staging.run}/{copy}"
            plan.discard.append(folder)
            for table in SCHEMAS:
                rows = output.read(table, part)
                key, gone = ("source", sources) if table in LEDGERS else ("page_id", page_ids)
                rest = rows.filter(pc.invert(pc.is_in(rows[key], gone)))
                plan.delete.append(f"{table}/{part}")
                if rest.num_rows:
                    files.write(output.path(folder, f"{table}.parquet"), to_parquet(rest))
                    plan.add.append(
                        (f"{folder}/{table}.parquet", f"{table}/{self.staging.run}-{copy}.parquet")
                    )

    def _finish_plans(self) -> None:
        path = self._output.path
        for name in files.names_in(path("_log")):
            self._lock.check()
            plan = _Plan(**json.loads(files.read(path("_log", name))))
            for old in sorted(plan.delete, key=lambda file: not file.startswith("pages/")):
                files.delete(path(old))
            for staged, target in sorted(plan.add, key=lambda pair: pair[1].startswith("pages/")):
                if not files.exists(path(target)):
                    files.move(path(staged), path(target))
            for folder in plan.discard:
                files.delete(path(folder))
            files.delete(path("_log", name))
