"""Runs the jobs that write tables, from start to end: checks, the lock, the pipeline."""

import logging
import os
import sys
from collections.abc import Sequence

from inkbeam.decoding.labels import strange_characters
from inkbeam.decoding.resources import read_resources
from inkbeam.models.folder import ModelFolder
from inkbeam.pipelines.follower import Follower, Progress
from inkbeam.pipelines.jobs import RedecodeJob, TranscribeJob
from inkbeam.pipelines.recipe import decoding_half, reading_half
from inkbeam.pipelines.supervisor import worker_count
from inkbeam.schemas.faults import SetupError, UsageError
from inkbeam.schemas.settings import Settings
from inkbeam.schemas.summary import Summary
from inkbeam.storage import files
from inkbeam.storage.output import Output
from inkbeam.storage.publisher import publishing
from inkbeam.storage.sources import count_first_pages

log = logging.getLogger(__name__)

PathLike = str | os.PathLike[str]


def run(
    inputs: PathLike | Sequence[PathLike],
    output: PathLike,
    settings: Settings = Settings(),
    *,
    workers: int | None = None,
    refresh: bool = False,
    scatter: bool = False,
    progress: Progress | None = None,
) -> Summary:
    """Read every page of `inputs` that `output` lacks. This is `inkbeam run`.

    Pages that fail are counted in the summary. An `InkbeamError` stops the run.
    """
    given = [inputs] if isinstance(inputs, str | os.PathLike) else inputs
    names = tuple(os.fspath(name) for name in given)
    workers = count_first_pages(names, enough=worker_count(workers))
    recipe = reading_half(settings) + _check_decoder(settings)
    with publishing(output) as publisher:
        job = TranscribeJob(
            inputs=names,
            refresh=refresh,
            staging=publisher.staging,
            settings=settings,
            recipe=recipe,
            scatter=scatter,
            workers=workers,
        )
        return Follower(publisher, progress).see_through(
            job, lambda: count_first_pages(names, sys.maxsize)
        )


def redecode(
    stored: PathLike,
    output: PathLike,
    settings: Settings = Settings(),
    *,
    workers: int | None = None,
    scatter: bool = False,
    progress: Progress | None = None,
) -> Summary:
    """Decode the posteriors of `stored` into `output`. This is `inkbeam redecode`.

    Pages that `output` has by the same recipe are skipped. Rows of `errors` are carried over.
    """
    source = Output.open(os.fspath(stored))
    if source.root == files.canonical(output):
        raise UsageError(f"{source.root}: redecode writes new tables; give another folder as -o")
    if files.names_in(source.path("_log")):
        raise SetupError(
            f"{source.root}: a run is changing it, or was killed; let `inkbeam run` finish first"
        )
    workers = max(1, min(worker_count(workers), len(source.parts("pages"))))
    recipe = _check_decoder(settings)
    with publishing(output) as publisher:
        job = RedecodeJob(
            stored=source,
            staging=publisher.staging,
            settings=settings,
            recipe=recipe,
            scatter=scatter,
            workers=workers,
        )
        return Follower(publisher, progress).see_through(
            job, lambda: sum(map(len, source.scan("pages", ["frame"])))
        )


def _check_decoder(settings: Settings) -> str:
    """Load what decoding needs, so that a fault shows at once; give its half of the recipe."""
    resources = read_resources(settings)
    if lexicon := resources.lexicon:
        for shard in range(lexicon.shard_count):
            lexicon.shard(shard)
        if note := strange_characters(
            lexicon.characters, ModelFolder.named(settings.model).alphabet()
        ):
            log.info("%s: %s", settings.lexicon, note)
    return decoding_half(resources)
