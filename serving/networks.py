"""Runs a model folder's networks in this process, with ONNX Runtime."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np
import onnxruntime

from inkbeam.models.folder import ModelFolder
from inkbeam.models.strip_format import StripFormat
from inkbeam.schemas.errors import SetupError
from inkbeam.schemas.geometry import Array
from inkbeam.schemas.posteriors import Posteriors
from inkbeam.schemas.records import Line, Page
from inkbeam.serving.spelling import Spelling

FRAME_WIDTH = StripFormat.frame_width  # of our own recognisers
# A strip is padded to the next multiple of this, whatever it is batched with. The LSTM is told
# its true width. Together these make a line's result independent of its neighbours.
BUCKET_WIDTH = 32
_MAX_BATCH_COLUMNS = 8192  # bounds memory, and keeps a batch's features near the cache
# A server sends heat maps as int16, in this many steps a unit. They are rounded so in this process
# too, to find the very same lines. The ends, at 4, lie beyond any value that is used.
MAP_STEPS = 8192
MAP_RANGE = (-32768, 32767)


def width_buckets(
    strips: Sequence[Array], max_lines: int = _MAX_BATCH_COLUMNS
) -> Iterator[tuple[list[int], Array, Array]]:
    """Batch strips by width: their indices, (lines, height, width) uint8, and true widths."""
    buckets = defaultdict(list)
    for index, strip in enumerate(strips):
        buckets[-(-strip.shape[1] // BUCKET_WIDTH) * BUCKET_WIDTH].append(index)
    for width, indices in buckets.items():
        most = max(1, min(max_lines, _MAX_BATCH_COLUMNS // width))
        for first in range(0, len(indices), most):
            chosen = indices[first : first + most]
            widths = np.array([strips[index].shape[1] for index in chosen], np.int32)
            batch = np.zeros((len(chosen), strips[0].shape[0], width), np.uint8)
            for row, index in enumerate(chosen):
                batch[row, :, : widths[row]] = strips[index]
            yield chosen, batch, widths


def strips_of(page: Page) -> list[Array]:
    strips = [line.strip for line in page.lines if line.strip is not None]
    if len(strips) != len(page.lines):
        raise ValueError("the page's lines have no strips")
    return strips


def with_posteriors(page: Page, posteriors: Sequence[Posteriors]) -> Page:
    """Trade each line's strip for its posteriors. A found line with no text is dropped."""
    lines = (
        Line(line.shape, posteriors=own)
        for line, own in zip(page.lines, posteriors, strict=True)
        if page.lines_given or own.greedy_text()
    )
    return replace(page, lines=tuple(lines))


class Networks:
    """The segmenter and the recogniser, each loaded when first used and run on one thread."""

    def __init__(
        self, folder: ModelFolder, served_segmenter: Callable[[Array], Array] | None = None
    ) -> None:
        self._folder, self._served_segmenter = folder, served_segmenter
        self.alphabet, self.strip_format = folder.alphabet(), folder.strip_format()
        mirrors = bool(folder.description("recognizer").get("mirrors"))
        self.respell = Spelling(folder.labels(), self.alphabet, mirrors).respell

    @property
    def strip_height(self) -> int:
        return int(self._recognizer.get_inputs()[0].shape[1])

    def heat_maps(self, ink: Array) -> Array:
        """Run the segmenter: (height, width) uint8 to (channels, rows, columns) float32."""
        if self._served_segmenter:
            steps = self._served_segmenter(ink).astype(np.float32)
        else:
            steps = self._segmenter.run(None, {"ink": ink[None]})[0][0]
            steps *= MAP_STEPS
            np.rint(steps, out=steps).clip(*MAP_RANGE, out=steps)
        steps *= 1 / MAP_STEPS
        return np.asarray(steps)

    def log_probs(self, strips: Sequence[Array]) -> Iterator[tuple[int, Array]]:
        """Run the recogniser: yield each strip's index and (frames, labels), in any order."""
        return _log_probs(self._recognizer, self.strip_format, strips)

    @cached_property
    def judge(self) -> "Networks | None":
        """The recogniser that is shown doubtful lines, cut our way; none for other scripts."""
        if self.strip_format.cut == "ink":
            return self
        return Networks(self._folder.judge) if self._folder.judge.has("recognizer") else None

    def recognize(self, page: Page) -> Page:
        """Trade each line's strip for pruned posteriors. A found line with no text is dropped."""
        found = {
            index: self.respell(Posteriors.prune(log_probs, self.alphabet))
            for index, log_probs in self.log_probs(strips_of(page))
        }
        return with_posteriors(page, [found[index] for index in sorted(found)])

    @cached_property
    def _segmenter(self) -> onnxruntime.InferenceSession:
        return open_session(self._folder, "segmenter", ["ink"])

    @cached_property
    def _recognizer(self) -> onnxruntime.InferenceSession:
        session = open_session(self._folder, "recognizer", ["strips", "widths"])
        blank = np.zeros((session.get_inputs()[0].shape[1], self.strip_format.min_width), np.uint8)
        ((_, scores),) = _log_probs(session, self.strip_format, [blank])
        if scores.shape[1] != len(self._folder.labels()) + 1:
            raise SetupError(f"{self._folder.path}: the recogniser and its alphabet do not match")
        return session


def _log_probs(
    session: onnxruntime.InferenceSession, form: StripFormat, strips: Sequence[Array]
) -> Iterator[tuple[int, Array]]:
    for indices, batch, widths in width_buckets(strips):
        (scores,) = session.run(None, {"strips": batch, "widths": widths})
        for row, index in enumerate(indices):
            yield index, scores[row, : form.frames(widths[row])]


def network_to_run(folder: ModelFolder, part: str, on_gpu: bool = False) -> bytes:
    """Read a network, quantised if the folder knows the ranges of its values.

    A GPU gets ONNX's standard operators only, and so its LSTMs stay in floating point.
    """
    network, ranges = folder.read(part, ".onnx"), folder.description(part).get("ranges")
    if not ranges:
        return network
    from inkbeam.serving.first_convolution import with_columns_as_channels
    from inkbeam.serving.integer_lstms import with_integer_lstms
    from inkbeam.serving.quantization import in_integers

    try:
        network = in_integers(network, ranges)
        return network if on_gpu else with_integer_lstms(with_columns_as_channels(network))
    except Exception as error:  # protobuf's, or any that values of a wrong kind bring
        raise folder.damaged(part) from error


def open_session(folder: ModelFolder, part: str, inputs: list[str]) -> onnxruntime.InferenceSession:
    """Open a network in ONNX Runtime, on one thread."""
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 3
    options.enable_mem_pattern = False  # it would be kept for every page size ever seen
    network, path = network_to_run(folder, part), folder.file(part, ".onnx")
    try:
        session = onnxruntime.InferenceSession(network, options, ["CPUExecutionProvider"])
    except Exception as error:  # ONNX Runtime's errors share no base class
        raise folder.damaged(part) from error
    if [given.name for given in session.get_inputs()] != inputs:
        raise SetupError(f"{path}: not a {part} of inkbeam")
    return session


@lru_cache(maxsize=2)
def load_networks(model: str) -> Networks:
    """Load a model's networks, once a process."""
    return Networks(ModelFolder.named(model))
