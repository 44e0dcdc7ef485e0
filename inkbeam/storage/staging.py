"""Where a run's workers leave their batches for the publisher."""

import os
import socket
import time
import uuid
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import asdict, astuple, dataclass, replace

import pyarrow as pa

from inkbeam.schemas.records import Amendment, Known
from inkbeam.schemas.summary import Census, Manifest
from inkbeam.storage import files
from inkbeam.storage.output import Output
from inkbeam.storage.parquet import to_parquet
from inkbeam.storage.records import DamagedRecordError, read_record, write_record

_MANIFEST = "manifest.json"
_CENSUS = "census.json"
AMENDMENTS = "amendments.json"
COPY = "copy-"


def new_run_id() -> str:
    """Unique, and sorts by time."""
    return f"{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}-{uuid.uuid4().hex[:8]}"


@dataclass(frozen=True)
class Staging:
    """One run's part of `_staging`. Each attempt at a batch has a folder of its own."""

    output: Output
    run: str

    def path(self, *names: str) -> str:
        return self.output.path("_staging", self.run, *names)

    def stage(self, tables: Mapping[str, pa.Table], manifest: Manifest) -> Manifest:
        """Write a batch. The manifest that comes back also says what that took."""
        attempt, began, size = f"{manifest.batch_id}-{uuid.uuid4().hex[:8]}", time.monotonic(), 0
        filled = [name for name, table in tables.items() if table.num_rows]
        for name in filled:
            data = to_parquet(tables[name])
            files.write(self.path(attempt, f"{name}.parquet"), data)
            size += len(data)
        manifest = replace(
            manifest,
            tables=filled,
            seconds=manifest.seconds | {"write": time.monotonic() - began},
            bytes=size,
            worker=f"{socket.gethostname()}:{os.getpid()}",
        )
        write_record(self.path(attempt, _MANIFEST), asdict(manifest))
        return manifest

    def complete_attempts(self, known: Container[str] = ()) -> Iterator[tuple[str, Manifest]]:
        there = files.sizes_below(self.path())
        ended = sorted(path.partition("/")[0] for path in there if path.endswith(f"/{_MANIFEST}"))
        new = [attempt for attempt in ended if attempt not in known]
        for attempt, manifest in zip(
            new, files.each(self._manifest, new, self.path()), strict=True
        ):
            # The workers of a dead launcher go on, and their first files may have been swept away.
            if manifest and all(f"{attempt}/{name}.parquet" in there for name in manifest.tables):
                yield attempt, manifest

    def _manifest(self, attempt: str) -> Manifest | None:
        try:
            return Manifest(**read_record(self.path(attempt, _MANIFEST)))
        except (FileNotFoundError, DamagedRecordError, TypeError):
            return None  # its files are simply read again

    def owns(self, part: str) -> bool:
        """Whether a part holds a batch of this run, and not a copy of older rows."""
        return part.startswith(self.run) and not part.startswith(f"{self.run}-{COPY}")

    def write_census(
        self, census: Census, amendments: Sequence[Amendment] = (), aliases: Sequence[Known] = ()
    ) -> None:
        """`aliases` are new names and ids of withdrawn files."""
        if amendments or aliases:
            changes = {"amendments": list(map(astuple, amendments)), "aliases": aliases}
            write_record(self.path(AMENDMENTS), changes)
        write_record(self.path(_CENSUS), asdict(census))

    def read_census(self) -> Census | None:
        path = self.path(_CENSUS)
        return Census(**read_record(path)) if files.exists(path) else None

    def read_amendments(self) -> tuple[list[Amendment], list[Known]]:
        if not files.exists(path := self.path(AMENDMENTS)):
            return [], []
        record = read_record(path)
        amendments = [
            Amendment(old_name, old_id, name, new_id, tuple(map(tuple, metadata)))
            for old_name, old_id, name, new_id, metadata in record["amendments"]
        ]
        return amendments, [Known(*alias) for alias in record["aliases"]]
