"""What a launcher hands to the process that builds a graph. Importing this does not load Beam."""

from dataclasses import dataclass
from typing import ClassVar

from inkbeam.schemas.settings import Settings
from inkbeam.storage.staging import Staging


@dataclass(frozen=True, kw_only=True)
class Job:
    graph: ClassVar[str]  # the module whose `build(pipeline, job)` makes it
    workers: int


@dataclass(frozen=True, kw_only=True)
class TranscribeJob(Job):
    graph = "inkbeam.pipelines.transcribe"
    inputs: tuple[str, ...]
    staging: Staging
    settings: Settings
    recipe: str
    refresh: bool
    deadly: frozenset[str] = frozenset()
