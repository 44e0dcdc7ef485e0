"""Where a run's workers leave their batches for the publisher."""

import json
import time
import uuid
from collections.abc import Container, Iterator, Mapping
from dataclasses import asdict, dataclass

import pyarrow as pa

from inkbeam.schemas.summary import Census, Manifest
from inkbeam.storage import files
from inkbeam.storage.output import Output, to_parquet

_MANIFEST = "manifest.json"
_CENSUS = "census.json"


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

    def stage(self, tables: Mapping[str, pa.Table], manifest: Manifest) -> None:
        attempt = f"{manifest.batch_id}-{uuid.uuid4().hex[:8]}"
        for name in manifest.tables:
            files.write(self.path(attempt, f"{name}.parquet"), to_parquet(tables[name]))
        files.write(self.path(attempt, _MANIFEST), json.dumps(asdict(manifest)).encode())

    def complete_attempts(self, known: Container[str] = ()) -> Iterator[tuple[str, Manifest]]:
        for attempt in files.names_in(self.path()):
            if attempt not in known and files.exists(path := self.path(attempt, _MANIFEST)):
                yield attempt, Manifest(**json.loads(files.read(path)))

    def write_census(self, census: Census) -> Census:
        files.write(self.path(_CENSUS), json.dumps(asdict(census)).encode())
        return census

    def read_census(self) -> Census | None:
        path = self.path(_CENSUS)
        return Census(**json.loads(files.read(path))) if files.exists(path) else None
