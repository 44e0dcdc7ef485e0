"""Stages workers' batches for the publisher."""

import os
import socket
import time
import uuid
from collections import Counter
from collections.abc import Callable, Collection, Container, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from itertools import groupby, islice
from typing import Any, NamedTuple

import pyarrow as pa

from inkbeam.output.folder import Output
from inkbeam.output.json_files import DamagedJsonError, read_json, write_json
from inkbeam.output.parquet import to_parquet
from inkbeam.schemas.records import Amendment, Known
from inkbeam.schemas.summary import BatchCommit, InputCounts
from inkbeam.storage import files

_BATCH_COMMIT = "manifest.json"  # a stored name, and no manifest of scans
_INPUT_COUNTS = "census.json"
AMENDMENTS = "amendments.json"
PLANS = "plans"
_PLAN = "plan.json"
COPY = "copy-"
_ATTEMPTS_AT_ONCE = 64

# Makes further files for a batch, by their places in the output, given the name of its part.
Companions = Callable[[str], Mapping[str, bytes]]


def new_run_id() -> str:
    """Make a unique id that sorts by time."""
    return f"{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}-{uuid.uuid4().hex[:8]}"


def companion_name(place: str) -> str:
    return place.replace("/", "+")


class StagedPlan(NamedTuple):
    """What planning found besides files to read. Its amendments lie in shares, by part."""

    name: str
    counts: InputCounts | None
    aliases: list[Known]
    shares: list[int]


@dataclass(frozen=True)
class Staging:
    """One run's part of `_staging`. Each attempt at a batch has a folder of its own."""

    output: Output
    run: str

    def path(self, *names: str) -> str:
        return self.output.path("_staging", self.run, *names)

    def part_of(self, attempt: str) -> str:
        return f"{self.run}-{attempt}.parquet"

    def stage(
        self,
        tables: Mapping[str, pa.Table],
        batch: BatchCommit,
        companions: Companions = lambda _: {},
    ) -> BatchCommit:
        """Write a batch's files, and last its `BatchCommit`, with the time and bytes taken.

        The companions are published with it, even if its rows are merged into another part.
        """
        attempt, began, size = f"{batch.batch_id}-{uuid.uuid4().hex[:8]}", time.monotonic(), 0
        filled = [name for name, table in tables.items() if table.num_rows]
        counts = {name: tables[name].num_rows for name in filled}
        for name in filled:
            data = to_parquet(tables[name], counts)
            files.write(self.path(attempt, f"{name}.parquet"), data)
            size += len(data)
        further = companions(self.part_of(attempt))
        for place, data in further.items():
            files.write(self.path(attempt, companion_name(place)), data)
        batch = replace(
            batch,
            tables=filled,
            companions=list(further),
            seconds=batch.seconds | {"write": time.monotonic() - began},
            bytes=size,
            worker=f"{socket.gethostname()}:{os.getpid()}",
        )
        write_json(self.path(attempt, _BATCH_COMMIT), asdict(batch))
        return batch

    def complete_attempts(self, known: Container[str] = ()) -> Iterator[tuple[str, BatchCommit]]:
        """Yield the attempts that are whole, in the order of their names, as they are found."""
        paths = (path[len(self.path()) + 1 :].partition("/") for path in files.walk(self.path()))
        folders = (
            (attempt, {name for *_, name in own})
            for attempt, own in groupby(paths, lambda path: path[0])
            if attempt not in known
        )
        ended = (folder for folder in folders if _BATCH_COMMIT in folder[1])
        while some := dict(islice(ended, _ATTEMPTS_AT_ONCE)):
            commits = files.each(self._batch_commit, some, self.path())
            for (attempt, there), batch in zip(some.items(), commits, strict=True):
                # A dead launcher's workers go on, and their first files may have been swept away.
                if batch and there >= self.files_of(attempt, batch).keys():
                    yield attempt, batch

    def files_of(self, attempt: str, batch: BatchCommit) -> dict[str, str]:
        """Map the names of an attempt's files to their places in the output."""
        tables = {f"{table}.parquet": f"{table}/{self.part_of(attempt)}" for table in batch.tables}
        return tables | {companion_name(place): place for place in batch.companions}

    def is_staged(self, attempt: str) -> bool:
        return files.exists(self.path(attempt, _BATCH_COMMIT))

    def _batch_commit(self, attempt: str) -> BatchCommit | None:
        try:
            return BatchCommit(**read_json(self.path(attempt, _BATCH_COMMIT)))
        except (FileNotFoundError, DamagedJsonError, TypeError):
            return None  # its files are simply read again

    def owns(self, part: str) -> bool:
        """Tell whether a part holds a batch of this run, and not a copy of older rows."""
        return part.startswith(self.run) and not part.startswith(f"{self.run}-{COPY}")

    def write_input_counts(self, census: InputCounts) -> None:
        write_json(self.path(_INPUT_COUNTS), asdict(census))

    def read_input_counts(self) -> InputCounts | None:
        """Read the counts of the last plan that is whole."""
        if counted := [plan.counts for plan in self.whole_plans() if plan.counts]:
            return counted[-1]
        path = self.path(_INPUT_COUNTS)
        return InputCounts(**read_json(path)) if files.exists(path) else None

    def write_plan(
        self,
        plan: str,
        counts: Mapping[str, int] | None,
        aliases: Sequence[Known],
        shares: Collection[int],
    ) -> None:
        """Stage a plan's head. `aliases` are new names, ids and checksums of withdrawn files."""
        fields = {"counts": counts, "aliases": aliases, "shares": sorted(shares)}
        write_json(self.path(PLANS, plan, _PLAN), fields)

    def write_share(
        self,
        plan: str,
        share: int,
        counts: Mapping[str, int],
        offers: Sequence[object],
        amendments: Sequence[Amendment],
    ) -> None:
        """Stage a share of a plan: its amendments, and what has been made of them for each part."""
        if amendments:
            rows = [list(vars(change).values()) for change in amendments]
            fields = {"amendments": rows, "aliases": []}
            write_json(self.path(PLANS, plan, f"{share}-{AMENDMENTS}"), fields)
        write_json(self.path(PLANS, plan, f"{share}.json"), {"counts": counts, "offers": offers})

    def whole_plans(self) -> Iterator[StagedPlan]:
        """Yield the plans that have all their shares, oldest first."""
        for name in files.names_in(self.path(PLANS)):
            with suppress(FileNotFoundError):  # it is not whole yet, or has just been committed
                yield self._plan(name)

    def _plan(self, name: str) -> StagedPlan:
        head = read_json(self.path(PLANS, name, _PLAN))
        shares = [f"{share}.json" for share in head["shares"]]
        if not set(files.names_in(self.path(PLANS, name))).issuperset(shares):
            raise FileNotFoundError
        paths = [self.path(PLANS, name, share) for share in shares]
        each = files.each(lambda path: read_json(path)["counts"], paths, self.path())
        total = InputCounts(**sum(map(Counter, each), Counter(head["counts"])))
        aliases = [Known(*alias) for alias in head["aliases"]]
        return StagedPlan(name, None if head["counts"] is None else total, aliases, head["shares"])

    def read_offers(self, plan: str, share: int) -> list[dict[str, Any]]:
        return list(read_json(self.path(PLANS, plan, f"{share}.json"))["offers"])

    def read_share(self, plan: str, share: int) -> list[Amendment]:
        return _read_amendments(self.path(PLANS, plan, f"{share}-{AMENDMENTS}"))[0]

    def read_amendments(self) -> tuple[list[Amendment], list[Known]]:
        """Read what a run of an earlier release has staged, for the publisher to work out."""
        return _read_amendments(self.path(AMENDMENTS))


def _read_amendments(path: str) -> tuple[list[Amendment], list[Known]]:
    if not files.exists(path):
        return [], []
    record = read_json(path)
    amendments = [
        Amendment(old_name, old_id, name, new_id, tuple(map(tuple, metadata)), *more)
        for old_name, old_id, name, new_id, metadata, *more in record["amendments"]
    ]
    return amendments, [Known(*alias) for alias in record["aliases"]]
