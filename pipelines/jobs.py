"""What a launcher hands to the process that builds a graph. Importing this does not load Beam."""

from dataclasses import dataclass
from typing import ClassVar

from inkbeam.schemas.settings import Settings
from inkbeam.storage.output import Output
from inkbeam.storage.staging import Staging


@dataclass(frozen=True, kw_only=True)
class Job:
    graph: ClassVar[str]  # the module whose `build(pipeline, job)` makes it
    workers: int


@dataclass(frozen=True, kw_only=True)
class TablesJob(Job):
    staging: Staging
    settings: Settings
    recipe: str
    scatter: bool
    deadly: frozenset[str] = frozenset()
    turn: int = 0
    turns: int = 1


@dataclass(frozen=True, kw_only=True)
class TranscribeJob(TablesJob):
    graph = "inkbeam.pipelines.transcribe"
    inputs: tuple[str, ...]
    refresh: bool


@dataclass(frozen=True, kw_only=True)
class RedecodeJob(TablesJob):
    graph = "inkbeam.pipelines.redecode"
    stored: Output


@dataclass(frozen=True, kw_only=True)
class IndexJob(Job):
    graph = "inkbeam.pipelines.build_index"
    lists: tuple[str, ...]
    output: str
    shards: int
    n: int
