"""Lays a page out for keyword spotting: its lines' frames in one run, record by record.

A frame that stands for the line's end follows each line. It is a space, a soft hyphen, the end of
the record, or a mix of the first two. So a hyphenated word or a phrase is found like any other.
"""

import json
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from inkbeam.decoding.labels import to_labels
from inkbeam.keyword_search.spelling import RECORD_END, SOFT_HYPHEN, SPACE
from inkbeam.schemas.geometry import Array
from inkbeam.schemas.posteriors import BLANK

# Every page's alphabet starts with these.
BREAKS = RECORD_END + SPACE + SOFT_HYPHEN
END_LABEL, SPACE_LABEL, SOFT_LABEL = 1, 2, 3
# A cost is the negative log probability in units of 1/COST_SCALE. Finer ones compress worse.
COST_SCALE = 6
PROBABILITIES = np.exp(np.arange(256) / -COST_SCALE)


class Frames(NamedTuple):
    """Frame after frame, the labels that each may be. Label i is character i - 1; 0 is blank."""

    counts: Array  # (frames,) uint8
    labels: Array  # uint16
    costs: Array  # uint8


def with_break(text: str, end: str) -> str:
    """Append a line's break to its text, in the place of a hyphen."""
    return (text[:-1] if end == SOFT_HYPHEN else text) + end


def sure_frames(text: str, alphabet: str) -> Frames:
    """Make one-hot frames for a text, two a character: itself and a blank."""
    labels = np.full(2 * len(text), BLANK, np.uint16)
    labels[::2] = to_labels(text, alphabet)
    return Frames(np.ones(len(labels), np.uint8), labels, np.zeros(len(labels), np.uint8))


@dataclass(frozen=True, eq=False)
class PagePosteriors:
    """A page's frames and text. Lines are indexed record by record, not in reading order."""

    page_id: str
    alphabet: str
    # One for each line:
    numbers: list[int]  # its `line` in the tables
    records: list[int]  # its `record`; negative, and one for each region, if it has none
    years: list[tuple[int, int]]  # the first and last of its record; 0 if that has no date
    texts: list[str]
    breaks: str  # which of `BREAKS` ends its text
    sure: list[bool]  # its frames only spell its text, as for a person's correction
    frame_ends: list[int]  # where its frames end, after the one for the break
    # Type, first line, first word, last line and last word, with lines as the tables number them.
    entities: list[tuple[str, int, int, int, int]]
    citation: str  # JSON, parsed only for a hit: a list that ends with the boxes by line
    frames: Frames
    part: str = ""  # whose `pages` tell its source and metadata

    @cached_property
    def entry_starts(self) -> list[int]:
        """Where each line starts in the labels and costs, and where the last one ends."""
        sizes = np.add.reduceat(self.frames.counts, [0, *self.frame_ends[:-1]], dtype=np.int64)
        return [0, *sizes.cumsum().tolist()]

    @cached_property
    def boxes(self) -> list[list[list[int]]]:
        """Each line's words' boxes."""
        return list(json.loads(self.citation)[-1])

    @cached_property
    def text_ends(self) -> list[int]:
        """Where each line ends in the running text, in characters."""
        return list(accumulate(map(len, map(with_break, self.texts, self.breaks))))

    def to_bytes(self) -> bytes:
        """Serialise as a JSON line, the counts, the costs, and the labels' low and high bytes."""
        fields = {n: getattr(self, n) for n in self.__dataclass_fields__ if n != "frames"}
        counts, labels, costs = self.frames
        halves = labels.astype(np.uint8).data, (labels >> 8).astype(np.uint8).data
        return b"".join([json.dumps(fields).encode(), b"\n", counts.data, costs.data, *halves])

    @classmethod
    def from_bytes(cls, data: bytes) -> "PagePosteriors":
        head, _, tail = data.partition(b"\n")
        fields, arrays = json.loads(head), np.frombuffer(tail, np.uint8).copy()
        frame_count = fields["frame_ends"][-1]
        costs, low, high = arrays[frame_count:].reshape(3, -1)
        labels = high.astype(np.uint16) << 8 | low
        return cls(**fields, frames=Frames(arrays[:frame_count], labels, costs))
