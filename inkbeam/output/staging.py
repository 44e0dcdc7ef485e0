"""Stages workers' batches for the publisher."""

import os
import socket
import time
import uuid
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import asdict, astuple, dataclass, replace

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
COPY = "copy-"


def new_run_id() -> str:
    """Make a unique id that sorts by time."""
    return f"{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}-{uuid.uuid4().hex[:8]}"


@dataclass(frozen=True)
class Staging:
    """One run's part of `_staging`. Each attempt at a batch has a folder of its own."""

    output: Output
    run: str

    def path(self, *names: str) -> str:
        return self.output.path("_staging", self.run, *names)

    def stage(self, tables: Mapping[str, pa.Table], batch: BatchCommit) -> BatchCommit:
        """Write a batch's tables, and last its `BatchCommit`, with the time and bytes taken."""
        attempt, began, size = f"{batch.batch_id}-{uuid.uuid4().hex[:8]}", time.monotonic(), 0
        filled = [name for name, table in tables.items() if table.num_rows]
        for name in filled:
            data = to_parquet(tables[name])
            files.write(self.path(attempt, f"{name}.parquet"), data)
            size += len(data)
        batch = replace(
            batch,
            tables=filled,
            seconds=batch.seconds | {"write": time.monotonic() - began},
            bytes=size,
            worker=f"{socket.gethostname()}:{os.getpid()}",
        )
        write_json(self.path(attempt, _BATCH_COMMIT), asdict(batch))
        return batch

    def complete_attempts(self, known: Container[str] = ()) -> Iterator[tuple[str, BatchCommit]]:
        there = files.sizes_below(self.path())
        ended = sorted(
            path.partition("/")[0] for path in there if path.endswith(f"/{_BATCH_COMMIT}")
        )
        new = [attempt for attempt in ended if attempt not in known]
        commits = files.each(self._batch_commit, new, self.path())
        for attempt, batch in zip(new, commits, strict=True):
            # The workers of a dead launcher go on, and their first files may have been swept away.
            if batch and all(f"{attempt}/{name}.parquet" in there for name in batch.tables):
                yield attempt, batch

    def _batch_commit(self, attempt: str) -> BatchCommit | None:
        try:
            return BatchCommit(**read_json(self.path(attempt, _BATCH_COMMIT)))
        except (FileNotFoundError, DamagedJsonError, TypeError):
            return None  # its files are simply read again

    def owns(self, part: str) -> bool:
        """Tell whether a part holds a batch of this run, and not a copy of older rows."""
        return part.startswith(self.run) and not part.startswith(f"{self.run}-{COPY}")

    def write_input_counts(
        self,
        census: InputCounts,
        amendments: Sequence[Amendment] = (),
        aliases: Sequence[Known] = (),
    ) -> None:
        """Stage the counts and amendments. `aliases` are new names and ids of withdrawn files."""
        if amendments or aliases:
            changes = {"amendments": list(map(astuple, amendments)), "aliases": aliases}
            write_json(self.path(AMENDMENTS), changes)
        write_json(self.path(_INPUT_COUNTS), asdict(census))

    def read_input_counts(self) -> InputCounts | None:
        path = self.path(_INPUT_COUNTS)
        return InputCounts(**read_json(path)) if files.exists(path) else None

    def read_amendments(self) -> tuple[list[Amendment], list[Known]]:
        if not files.exists(path := self.path(AMENDMENTS)):
            return [], []
        record = read_json(path)
        amendments = [
            Amendment(old_name, old_id, name, new_id, tuple(map(tuple, metadata)))
            for old_name, old_id, name, new_id, metadata in record["amendments"]
        ]
        return amendments, [Known(*alias) for alias in record["aliases"]]
