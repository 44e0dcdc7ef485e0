"""What a launcher hands to the process that builds a graph. Importing this does not load Beam."""

from dataclasses import dataclass
from typing import ClassVar

from inkbeam.pipelines.runners import Runner
from inkbeam.schemas.settings import Settings
from inkbeam.schemas.triton import Triton
from inkbeam.storage.output import Output
from inkbeam.storage.staging import Staging


@dataclass(frozen=True, kw_only=True)
class Job:
    graph: ClassVar[str]  # the module whose `build(pipeline, job)` makes it
    runner: Runner
    workers: int


@dataclass(frozen=True, kw_only=True)
class TablesJob(Job):
    """Its graph comes in two halves as well: `choose` gives sources, and `work` takes batches."""

    command: ClassVar[str]
    staging: Staging
    settings: Settings
    recipe: str
    scatter: bool
    sample: int | None = None
    deadline: float | None = None  # in seconds since the epoch
    # Hashes of the files that a worker held when it died: once, and too often for chance.
    suspects: frozenset[str] = frozenset()
    deadly: frozenset[str] = frozenset()


@dataclass(frozen=True, kw_only=True)
class TranscribeJob(TablesJob):
    graph = "inkbeam.pipelines.transcribe"
    command = "run"
    inputs: tuple[str, ...]
    refresh: bool
    triton: Triton | None


@dataclass(frozen=True, kw_only=True)
class RedecodeJob(TablesJob):
    graph = "inkbeam.pipelines.redecode"
    command = "redecode"
    stored: Output


@dataclass(frozen=True, kw_only=True)
class IndexJob(Job):
    graph = "inkbeam.pipelines.build_index"
    lists: tuple[str, ...]
    output: str
    shards: int
    n: int


@dataclass(frozen=True, kw_only=True)
class CompactJob(Job):
    graph = "inkbeam.pipelines.compact"
    staging: Staging
    groups: tuple[tuple[str, ...], ...]  # of parts
