"""Has the recogniser read samples of strips, to settle what the segmenter leaves in doubt."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from inkbeam.schemas.geometry import Array
from inkbeam.schemas.posteriors import BLANK, Posteriors

# Strips in; each one's place and its log probabilities (frames, labels) out.
Recognizer = Callable[[Sequence[Array]], Iterable[tuple[int, Array]]]

PROBE_WIDTH = 192  # about 19 characters


def probe_of(strip: Array, width: int = PROBE_WIDTH) -> Array:
    """Cut out the middle of a strip."""
    left = max(0, strip.shape[1] - width) // 2
    return strip[:, left : left + width]


def read_probes(recognizer: Recognizer, probes: Sequence[Array]) -> tuple[Array, Array]:
    """Recognise strips: the mean probability of each one's characters, and their number."""
    confidence, characters = np.zeros((2, len(probes)))
    for index, log_probs in recognizer(probes) if probes else ():
        path = log_probs.argmax(axis=1)
        if (written := path != BLANK).any():
            confidence[index] = np.exp(log_probs[written].max(axis=1)).mean()
            characters[index] = np.count_nonzero(np.diff(path, prepend=BLANK)[written])
    return confidence, characters


def greedy_texts(recognizer: Recognizer, alphabet: str, strips: Sequence[Array]) -> list[str]:
    read = dict(recognizer(strips)) if strips else {}
    return [Posteriors.prune(read[index], alphabet).greedy_text() for index in sorted(read)]


def widest(strips: Sequence[Array], count: int) -> list[int]:
    """Select the indices of the widest strips."""
    return sorted(range(len(strips)), key=lambda index: -strips[index].shape[1])[:count]
