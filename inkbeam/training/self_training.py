"""Runs `inkbeam adapt`: rounds of self-training on an output's scans, and on its corrections.

A round ends each time the student is the best so far on the held-out pages. It is then the teacher,
and labels the lines anew. Only a student that the guard accepts reaches the model folder.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from inkbeam.decoding.decoders import Decoder
from inkbeam.decoding.resources import Resources, read_resources
from inkbeam.formats.truthfiles import TruthFile
from inkbeam.models.folder import ModelFolder
from inkbeam.output.folder import Output
from inkbeam.output.json_files import read_json, write_json
from inkbeam.schemas.errors import UsageError
from inkbeam.schemas.settings import Settings
from inkbeam.storage import files
from inkbeam.training.adaptation import Adaptation, adapt_decoding
from inkbeam.training.guard import Judgement, judge, tempered
from inkbeam.training.line_data import TrainingLine
from inkbeam.training.line_sets import DevPage, LineSets
from inkbeam.training.loop import Schedule, Standing, fingerprint_of, train
from inkbeam.training.output_sample import SampledPage, sample_pages
from inkbeam.training.recipes import RECIPES
from inkbeam.training.recognizer import RecognizerTask, load_recognizer
from inkbeam.training.session import Request, prepare
from inkbeam.training.teacher import label_lines, recognize

# A step learns from ten times its share of the sample, so labelling that anew stays cheap.
_CHARACTERS_A_STEP, _STEPS_A_CORE_MINUTE = 40, 200
_SAMPLE_SIZES = (30_000, 1_000_000)
_HELD_OUT_EVERY, _MAX_HELD_OUT = 5, 8_000  # pages, and characters
_MIN_CHECKED = 1_000  # characters; on fewer, chance would decide
_ROUND_STEPS = 100


@dataclass(frozen=True)
class Learnt:
    """What `adapt` did. Without a `before`, there were too few lines to train on."""

    pages: int
    corrected_lines: int
    held_out: int = 0  # pages
    standing: Standing | None = None
    before: Judgement | None = None
    after: Judgement | None = None
    accepted: bool = False
    decoding: Adaptation | None = None  # where checked pages allowed it


class SelfTrainingTask:
    """The student, its changing labels and the guard. The dev figure is `Judgement.error`."""

    name = RecognizerTask.name
    caution = 1e-9  # the weights halfway to the start's are taken whenever they are better

    def __init__(
        self,
        pages: Sequence[SampledPage],
        held_out: Sequence[SampledPage],
        start: ModelFolder,
        teacher: ModelFolder,
        decoder: Decoder,
    ) -> None:
        self._pages, self._held_out = pages, held_out
        self._teacher, self._decoder = teacher, decoder
        if not (lines := self._labelled_by(start)):
            raise NothingReadError
        sets = LineSets({_file(pages[0]): lines}, [_as_dev(page) for page in held_out])
        self._is_stale = teacher.has(self.name)
        self._student = RecognizerTask(sets, teacher, start, RECIPES["fine-tuning"])
        self.model, self.epoch_steps = self._student.model, self._student.epoch_steps
        self.fingerprint = start.fingerprint(self.name) + fingerprint_of(
            [(page.page_id, [line.text for line in page.lines]) for page in (*pages, *held_out)]
        )

    def _labelled_by(self, folder: ModelFolder) -> list[TrainingLine]:
        strips = [page.strips for page in self._pages]
        posteriors = recognize(load_recognizer(folder), folder.alphabet(), strips)
        return list(label_lines(self._pages, posteriors, self._decoder))

    def loss(self, rng: np.random.Generator) -> Tensor:
        if self._is_stale and (lines := self._labelled_by(self._teacher)):
            self._student.learn_from(lines)
        self._is_stale = False
        return self._student.loss(rng)

    def dev_error(self, model: nn.Module) -> float:
        return self.judged(model.get_submodule("net"), self._student.alphabet).error

    def judged(self, net: nn.Module, alphabet: str) -> Judgement:
        posteriors = recognize(net, alphabet, [page.strips for page in self._held_out])
        return judge(self._held_out, posteriors, self._decoder)

    def export(self, model: nn.Module, standing: Standing) -> None:
        self._student.export(model, standing)
        self._is_stale = standing.steps > 0


class NothingReadError(Exception):
    """No line was read well enough to learn from."""


def adapt_recognizer(
    source: Output, request: Request, report: Callable[[Standing], None]
) -> Learnt:
    """Write a whole model folder, with the start's recogniser unless a better one is learnt."""
    output, start = prepare(request)
    teacher = ModelFolder(output.path / "checkpoints" / "adapt")
    if not teacher.path.is_dir():
        files.check_empty(output.path)
    resources = _resources_of(start)
    decoder = _steady_decoder(resources)
    schedule = replace(request.schedule(), judging_steps=_ROUND_STEPS)
    torch.set_num_threads(schedule.threads)
    # The first budget decides the sample, so that a longer one can resume.
    noted = str(teacher.path / "sample.json")
    size = read_json(noted)["characters"] if files.exists(noted) else _sample_size(schedule)
    sample = sample_pages(source, size)
    pages, held_out = hold_out(sample)
    learnt = Learnt(len(sample), sum(bool(line.text) for page in sample for line in page.lines))
    write_json(noted, {"characters": size})
    output.complete_from(start)
    if not held_out:
        return learnt
    try:
        task = SelfTrainingTask(pages, held_out, start, teacher, decoder)
    except NothingReadError:
        return learnt
    standing = train(task, schedule, teacher.path, report)
    before, after = (task.judged(load_recognizer(f), f.alphabet()) for f in (start, teacher))
    accepted = after.beats(before)
    output.copy_part(teacher if accepted else start, task.name)
    tuning, decoding = resources.tuning, None
    tuning = tempered(tuning, before, after) if accepted else tuning
    files.write(files.canonical(output.tuning), tuning.to_json())
    if after.cer is not None:
        decoding = adapt_decoding(output, start, _corrected(pages, held_out))
    return replace(
        learnt,
        held_out=len(held_out),
        standing=standing,
        before=before,
        after=after,
        accepted=accepted and (not decoding or "network" in decoding.changed),
        decoding=decoding,
    )


def _resources_of(start: ModelFolder) -> Resources:
    if "shape" not in start.description("recognizer"):
        raise UsageError(f"{start.path}: a converted recogniser cannot be trained here")
    resources = read_resources(Settings(model=str(start.path)))
    if not any(model.characters for model in resources.languages):
        raise UsageError(f"{start.path}: it has no language model to teach and judge by")
    return resources


def _steady_decoder(resources: Resources) -> Decoder:
    # A student is surer than its start, and both must be decoded under the same weights.
    weights = resources.tuning.weights._replace(doubt_power=0.0)
    return Decoder(replace(resources, tuning=replace(resources.tuning, weights=weights)))


def _sample_size(schedule: Schedule) -> int:
    steps = min(schedule.steps, _STEPS_A_CORE_MINUTE * schedule.minutes * schedule.threads)
    return int(np.clip(_CHARACTERS_A_STEP * steps, *_SAMPLE_SIZES))


def hold_out(sample: Sequence[SampledPage]) -> tuple[list[SampledPage], list[SampledPage]]:
    """Split a sample into pages to learn from and pages to judge on, each kind in proportion.

    Corrections are learnt from, unless there is enough checked text to judge on, or no other page.
    """
    checked = [page for page in sample if page.is_checked]
    untouched = [page for page in sample if not any(line.text for line in page.lines)]
    held = _some(checked) if len(checked) > 1 else []
    if sum(page.characters for page in held) < _MIN_CHECKED:
        held = []
    held += _some(untouched)
    if not held:
        held = [replace(page, is_checked=False) for page in _some(sample)]
    ids = {page.page_id for page in held}
    rest = [page for page in sample if page.page_id not in ids]
    return (rest, held) if rest else (held, [])


def _some(pages: Sequence[SampledPage]) -> list[SampledPage]:
    chosen, size = [], 0
    for page in pages[::_HELD_OUT_EVERY]:
        if size < _MAX_HELD_OUT:
            chosen.append(page)
            size += page.characters
    return chosen


def _corrected(pages: Sequence[SampledPage], held_out: Sequence[SampledPage]) -> LineSets:
    train = {_file(page): [line for line in page.lines if line.text] for page in pages}
    dev = [_as_dev(page) for page in held_out if page.is_checked]
    return LineSets({file: lines for file, lines in train.items() if lines}, dev)


def _as_dev(page: SampledPage) -> DevPage:
    return DevPage(_file(page), page.strips, [line.text for line in page.lines])


def _file(page: SampledPage) -> TruthFile:
    return TruthFile(Path(page.page_id), None, "", None)
