"""Runs the jobs that write tables, from start to end: checks, the lock, the pipeline."""

import logging
import math
import os
import time
from collections.abc import Sequence

from inkbeam.decoding.labels import strange_characters
from inkbeam.decoding.resources import read_resources
from inkbeam.images.volumes import MIN_PAGES_A_PIECE, count_pages, may_be_volume
from inkbeam.inputs.listing import count_first_pages, list_offline
from inkbeam.models.folder import ModelFolder
from inkbeam.output.folder import Output
from inkbeam.output.integrity import require_whole
from inkbeam.output.mirroring import follow
from inkbeam.output.model_notes import DECODING, READING, Names, copy_notes, note_models
from inkbeam.output.recipes import note_tagging
from inkbeam.pipelines.launcher.jobs import RedecodeJob, TranscribeJob
from inkbeam.pipelines.launcher.model_names import decoding_names, reading_names
from inkbeam.pipelines.launcher.monitor import Monitor, Progress
from inkbeam.pipelines.launcher.recipe import decoding_half, recognition_half
from inkbeam.pipelines.runners.options import LOCAL, Runner
from inkbeam.schemas.errors import SetupError, UsageError
from inkbeam.schemas.iiif import RequestLimit
from inkbeam.schemas.limits import Limits
from inkbeam.schemas.settings import Settings
from inkbeam.schemas.summary import Summary
from inkbeam.schemas.triton import Triton
from inkbeam.storage import files
from inkbeam.storage.auth_header import headers_by_origin
from inkbeam.transaction import write_transaction

log = logging.getLogger(__name__)

PathLike = str | os.PathLike[str]

_SHARED = "shared"  # in the run's staging: the models and lists that a cluster needs


def run(
    inputs: PathLike | Sequence[PathLike],
    output: PathLike,
    settings: Settings = Settings(),
    *,
    workers: int | None = None,
    refresh: bool = False,
    scatter: bool = False,
    sample: int | None = None,
    max_hours: float | None = None,
    max_requests: int = RequestLimit.at_once,
    triton: Triton | str | None = None,
    runner: Runner = LOCAL,
    progress: Progress | None = None,
) -> Summary:
    """Read every page of `inputs` that `output` lacks. This is `inkbeam run`.

    Pages that fail are counted in the summary. An `InkbeamError` stops the run.
    """
    if sample is not None and sample < 1:
        raise UsageError(f"--sample must be at least 1, not {sample}")
    if max_hours is not None and not max_hours > 0:
        raise UsageError(f"--max-hours must be above 0, not {max_hours}")
    limit = RequestLimit(max_requests)
    headers_by_origin()  # so that a slip in it shows at once
    deadline = max_hours and time.time() + 3600 * max_hours
    given = [inputs] if isinstance(inputs, str | os.PathLike) else inputs
    names = [os.fspath(name) for name in given]
    server = Triton.of(triton)
    with runner.reaching(*names, os.fspath(output)):
        workers = _workers_for(names, runner.workers(workers), settings.limits)
        first_half, (second_half, decoding) = recognition_half(settings), _check_decoder(settings)
        recipe = first_half + second_half
        # Dataflow's server is as a rule out of a launcher's reach. Its workers notice soon.
        if server and runner.name != "dataflow":
            from inkbeam.serving.triton.client import check_server

            check_server(server, ModelFolder.named(settings.model))
        with write_transaction(output) as publisher:
            note_tagging(publisher.output, recipe, settings)
            note_models(publisher.output, recipe, READING, reading_names(settings))
            note_models(publisher.output, recipe, DECODING, decoding)
            job = TranscribeJob(
                inputs=tuple(map(files.anchored, names)),
                refresh=refresh,
                staging=publisher.staging,
                settings=runner.share_settings(settings, publisher.staging.path(_SHARED)),
                recipe=recipe,
                scatter=scatter,
                sample=sample,
                deadline=deadline,
                triton=server,
                max_requests=limit.at_once,
                runner=runner,
                workers=min(workers, sample or workers),
            )
            return Monitor(publisher, progress).see_through(job)


def redecode(
    stored: PathLike,
    output: PathLike,
    settings: Settings = Settings(),
    *,
    workers: int | None = None,
    scatter: bool = False,
    runner: Runner = LOCAL,
    progress: Progress | None = None,
) -> Summary:
    """Decode the posteriors of `stored` into `output`. This is `inkbeam redecode`.

    Pages that `output` has by the same recipe are skipped. Errors, corrections and withdrawals
    are carried over.
    """
    with runner.reaching(os.fspath(stored), os.fspath(output)):
        source = Output.open(os.fspath(stored))
        if source.root == files.canonical(output):
            raise UsageError(f"{source.root}: redecode writes new tables; give another -o")
        if files.names_in(source.path("_log")):
            raise SetupError(
                f"{source.root}: a run is changing it, or was killed; let `inkbeam run` finish"
            )
        require_whole(source, redecoding=True)
        workers, (recipe, decoding) = runner.workers(workers), _check_decoder(settings)
        with write_transaction(output) as publisher:
            follow(source, publisher)
            note_tagging(publisher.output, recipe, settings)
            copy_notes(source, publisher.output)
            note_models(publisher.output, recipe, DECODING, decoding)
            job = RedecodeJob(
                stored=source,
                staging=publisher.staging,
                settings=runner.share_settings(settings, publisher.staging.path(_SHARED)),
                recipe=recipe,
                scatter=scatter,
                runner=runner,
                workers=workers,
            )
            return Monitor(publisher, progress).see_through(job)


def _workers_for(inputs: Sequence[str], most: int, limits: Limits) -> int:
    """Check the inputs, and count the workers that they can keep busy."""
    count = count_first_pages(inputs, enough=most)
    listed = (source for name in inputs for source in list_offline(name) if source)
    while count < most and (source := next(filter(may_be_volume, listed), None)):
        pages = math.inf if files.is_remote(source.path) else count_pages(source, limits) or 1
        count = int(min(most, count + (pages - 1) / MIN_PAGES_A_PIECE))
    return count


def _check_decoder(settings: Settings) -> tuple[str, Names]:
    """Load what decoding needs, so that a fault shows at once; give its half-recipe and names."""
    resources = read_resources(settings)
    if lexicon := resources.lexicon:
        for shard in range(lexicon.shard_count):
            lexicon.shard(shard)
        if note := strange_characters(
            lexicon.characters, ModelFolder.named(settings.model).alphabet()
        ):
            log.info("%s: %s", settings.lexicon, note)
    return decoding_half(resources), decoding_names(resources)
