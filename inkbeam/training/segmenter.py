"""Trains the segmenter."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from fnmatch import fnmatch
from functools import partial
from types import MappingProxyType

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from inkbeam.evaluation.metrics import ErrorCounts, match_baselines
from inkbeam.formats.line_texts import is_line_text
from inkbeam.formats.truthfiles import TruthFile
from inkbeam.layout import heatmaps
from inkbeam.layout.segment import find_lines
from inkbeam.layout.strips import Pyramid
from inkbeam.models.folder import ModelFolder
from inkbeam.schemas.errors import UsageError
from inkbeam.schemas.geometry import Array
from inkbeam.training.export import Signature, export_part, read_weights
from inkbeam.training.line_data import SYNTHETIC
from inkbeam.training.loading import load_batches, loaders_for
from inkbeam.training.lone_marks import with_folio_numbers
from inkbeam.training.loop import Standing, device_of, fingerprint_of
from inkbeam.training.page_crops import Crop, CropRecipe, CropSource, crop_batches, random_crop
from inkbeam.training.pages import TrainingPage, choose_dev, collection_shares, load_pages
from inkbeam.training.segmenter_net import SegmenterNet, SegmenterShape
from inkbeam.training.synthetic_lines import Synthesis
from inkbeam.training.synthetic_pages import synthetic_pages
from inkbeam.training.typesetting import Faces

log = logging.getLogger(__name__)

_SIGNATURE = Signature(
    (torch.zeros(1, 64, 96, dtype=torch.uint8),),
    {"ink": {0: "pages", 1: "height", 2: "width"}, "maps": {0: "pages", 2: "rows", 3: "columns"}},
)
_CROPS_A_BATCH = 8
_NO_SYNTHESIS = Synthesis()
_SYNTHETIC_PAGES, _SYNTHETIC_SHARE = 700, 0.22
_SAMPLE_CROPS = 16  # that show the ranges of its values
# Baseline, start, end, and the three turns.
_CHANNEL_WEIGHTS = torch.tensor([1.0, 1.0, 1.0, 0.4, 0.25, 0.4]).view(-1, 1, 1)
_POSITIVE_WEIGHTS = torch.tensor([1.5, 2.0, 2.0, 1.0, 1.0, 1.0]).view(-1, 1, 1)
_SIZE_WEIGHT = 0.25
# Ground truth omits real writing. So a mark far from every true line counts little as background,
# and hardly at all where the network already takes it for writing.
_UNLABELLED_WEIGHT = 0.2
_BELIEVED_WEIGHT = 0.02
_TAKEN_FOR_WRITING = 0.4


def load_segmenter(folder: ModelFolder) -> SegmenterNet:
    """Load a model folder's segmenter into torch."""
    net = SegmenterNet(_stored_shape(folder))
    net.load_state_dict(read_weights(folder, "segmenter"))
    return net.eval()


def _stored_shape(folder: ModelFolder) -> SegmenterShape:
    return SegmenterShape(**folder.description("segmenter")["shape"])


class SegmenterTask:
    """The segmenter, its pages and its losses. The dev figure is one minus line F."""

    name = "segmenter"
    caution = 0.0

    def __init__(
        self,
        train: Sequence[TruthFile],
        dev: Sequence[TruthFile],
        output: ModelFolder,
        start: ModelFolder | None,
        synthesis: Synthesis = _NO_SYNTHESIS,
        weights: Mapping[str, float] = MappingProxyType({}),
    ) -> None:
        self._output, self._start = output, start
        self._shape = _stored_shape(start) if start else SegmenterShape()
        self._net = load_segmenter(start) if start else SegmenterNet(self._shape)
        self.model: nn.Module = self._net.to(memory_format=torch.channels_last)  # type: ignore[call-overload]
        if any(is_line_text(file.xml) for file in (*train, *dev)):
            log.warning("left out the line images: the segmenter learns from whole pages")
        train, dev = ([f for f in files if not is_line_text(f.xml)] for files in (train, dev))
        sources = {page.file: CropSource.of(page) for page in _numbered(train, synthesis)}
        if not dev:
            written = [file for file, source in sources.items() if source.shapes]
            if len(written) < 2:
                raise UsageError(
                    "the segmenter needs two good pages: one to learn from, one for dev"
                )
            dev = sorted(choose_dev(written), key=written.index)
            sources = {file: source for file, source in sources.items() if file not in dev}
        self._sources = list(sources.values())
        self._dev = [page for page in load_pages(dev) if not _left_out(page.file, weights)]
        self.epoch_steps = len(self._sources)
        pages: list[CropSource | TrainingPage] = [*self._sources, *self._dev]
        self.fingerprint = fingerprint_of(
            [[s.baseline.round().tolist() for s in page.shapes] for page in pages]
        )
        if not any(s.shapes for s in self._sources) or not any(p.lines for p in self._dev):
            raise UsageError("the training or the dev pages have no lines")
        log.info("%d training pages, %d dev pages", len(self._sources), len(self._dev))
        self._sources += map(CropSource.of, synthetic_pages(synthesis, _SYNTHETIC_PAGES))
        self._chances = _page_chances(self._sources, weights)
        self._batches: Iterator[list[Crop]] | None = None

    def loss(self, rng: np.random.Generator) -> Tensor:
        device = device_of(self.model)
        if self._batches is None:
            draw = partial(crop_batches, self._sources, self._chances, _CROPS_A_BATCH)
            self._batches = load_batches(draw, rng, loaders_for(device))
        crops = next(self._batches)
        ink, targets, on_line, unlabelled = (
            torch.from_numpy(np.stack([getattr(crop, name) for crop in crops])).to(device)
            for name in ("ink", "targets", "on_line", "unlabelled")
        )
        scores, sizes = self._net.scores(ink).float().contiguous().split(heatmaps.LOG_HEIGHT, dim=1)
        wanted, true_sizes = targets.split(heatmaps.LOG_HEIGHT, dim=1)
        belief = scores.detach().amax(dim=1).sigmoid()
        doubt = torch.where(belief < _TAKEN_FOR_WRITING, _UNLABELLED_WEIGHT, _BELIEVED_WEIGHT)
        weights = torch.where(unlabelled, doubt, 1.0).unsqueeze(1) * _CHANNEL_WEIGHTS.to(device)
        finding = functional.binary_cross_entropy_with_logits(
            scores, wanted, weights, pos_weight=_POSITIVE_WEIGHTS.to(device), reduction="sum"
        )
        sizing = functional.smooth_l1_loss(sizes, true_sizes, beta=0.1, reduction="none")
        return 10 * (finding + _SIZE_WEIGHT * (sizing.sum(dim=1) * on_line).sum()) / on_line.numel()

    def dev_error(self, model: nn.Module) -> float:
        def network(ink: Array) -> Array:
            return np.asarray(model(torch.from_numpy(ink[None]))[0])

        tallies: dict[str, ErrorCounts] = defaultdict(ErrorCounts)
        for page in self._dev:
            found = [shape.baseline for shape in find_lines(network, Pyramid(page.grey))]
            true = [line.baseline for line in page.lines]
            tallies[page.file.collection] += match_baselines(found, true, len(page.grey)).tally
        log.debug("dev line F: %s", ", ".join(f"{n} {t.line_f:.3f}" for n, t in tallies.items()))
        return 1 - float(np.mean([tally.line_f for tally in tallies.values()]))

    def export(self, model: nn.Module, standing: Standing) -> None:
        rng = np.random.default_rng(0)
        samples = [
            {"ink": random_crop(self._sources[index], CropRecipe(), rng).ink[None]}
            for index in rng.choice(len(self._sources), _SAMPLE_CROPS, p=self._chances)
        ]
        about = {"shape": asdict(self._shape)}
        export_part(
            self._output, self.name, model, _SIGNATURE, about, standing, samples, self._start
        )


def _numbered(files: Sequence[TruthFile], synthesis: Synthesis) -> Iterator[TrainingPage]:
    """Load pages. If there are fonts, they get folio numbers, which transcribers often skip."""
    rng, faces = np.random.default_rng(0), Faces(synthesis.fonts)
    for page in load_pages(files):
        yield with_folio_numbers(page, faces, rng) if synthesis.fonts else page


def _left_out(file: TruthFile, weights: Mapping[str, float]) -> bool:
    return any(fnmatch(file.collection, name) for name, weight in weights.items() if not weight)


def _page_chances(sources: Sequence[CropSource], weights: Mapping[str, float]) -> Array:
    """Weigh each page by its number of lines, within its collection's share."""
    sizes: Counter[str] = Counter()
    for source in sources:
        sizes[source.collection] += len(source.shapes) + 5
    shares = collection_shares({name: n for name, n in sizes.items() if name != SYNTHETIC}, weights)
    shares[SYNTHETIC] = _SYNTHETIC_SHARE / (1 - _SYNTHETIC_SHARE)
    chances = [(len(s.shapes) + 5) * shares[s.collection] / sizes[s.collection] for s in sources]
    return np.array(chances) / sum(chances)
