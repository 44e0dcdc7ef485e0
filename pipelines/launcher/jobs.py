"""The jobs that a launcher pickles for the driver. Only `graph()` imports Beam."""

from dataclasses import dataclass
from types import ModuleType
from typing import ClassVar

from inkbeam.output.folder import Output
from inkbeam.output.staging import Staging
from inkbeam.pipelines.runners.options import Runner
from inkbeam.schemas.iiif import RequestLimit
from inkbeam.schemas.settings import Settings
from inkbeam.schemas.triton import Triton


@dataclass(frozen=True, kw_only=True)
class Job:
    runner: Runner
    workers: int

    def graph(self) -> ModuleType:
        """Import the module whose `build(pipeline, job)` makes this job's graph."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class TablesJob(Job):
    """A job that writes tables. Its graph has two halves: `select_sources`, `process_batches`."""

    command: ClassVar[str]
    staging: Staging
    settings: Settings
    recipe: str
    scatter: bool
    sample: int | None = None
    deadline: float | None = None  # in seconds since the epoch
    # Hashes of the files that a worker held when it died: once, and too often for chance.
    suspects: frozenset[str] = frozenset()
    crashing_files: frozenset[str] = frozenset()


@dataclass(frozen=True, kw_only=True)
class TranscribeJob(TablesJob):
    command = "run"
    inputs: tuple[str, ...]
    refresh: bool
    triton: Triton | None
    max_requests: int = RequestLimit.at_once

    def graph(self) -> ModuleType:
        from inkbeam.pipelines import transcribe

        return transcribe


@dataclass(frozen=True, kw_only=True)
class RedecodeJob(TablesJob):
    command = "redecode"
    stored: Output

    def graph(self) -> ModuleType:
        from inkbeam.pipelines import redecode

        return redecode


@dataclass(frozen=True, kw_only=True)
class IndexJob(Job):
    lists: tuple[str, ...]
    output: str
    shards: int
    n: int

    def graph(self) -> ModuleType:
        from inkbeam.pipelines import build_index

        return build_index


@dataclass(frozen=True, kw_only=True)
class CompactJob(Job):
    staging: Staging
    groups: tuple[tuple[str, ...], ...]  # of parts

    def graph(self) -> ModuleType:
        from inkbeam.pipelines import compact

        return compact


@dataclass(frozen=True, kw_only=True)
class SegmentsJob(Job):
    staging: Staging
    orders: tuple[str, ...]

    def graph(self) -> ModuleType:
        from inkbeam.pipelines import merge_segments

        return merge_segments


@dataclass(frozen=True, kw_only=True)
class DatesJob(Job):
    staging: Staging
    parts: tuple[str, ...]
    folders: frozenset[str]

    def graph(self) -> ModuleType:
        from inkbeam.pipelines import carry_dates

        return carry_dates
