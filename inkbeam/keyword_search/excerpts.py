"""Cuts runs of lines out of a page, for spotting a term in only those."""

from bisect import bisect_right
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from inkbeam.keyword_search.page_posteriors import Frames, PagePosteriors, sure_frames, with_break
from inkbeam.keyword_search.spelling import RECORD_END, letters_of


class Excerpt:
    """The lines of a page from `start` up to `end`."""

    def __init__(self, page: PagePosteriors, start: int, end: int) -> None:
        self.page, self.start, self.end = page, start, end
        self.first_frame = page.frame_ends[start - 1] if start else 0
        frames = slice(self.first_frame, page.frame_ends[end - 1])
        entries = slice(page.entry_starts[start], page.entry_starts[end])
        counts, labels, costs = page.frames
        self.frames = Frames(counts[frames], labels[entries], costs[entries])
        self.letters = letters_of("".join(page.texts[start:end]))
        # Whether each frame is the recogniser's, and so might be a label that it does not list.
        self.uncertain = np.ones(frames.stop - frames.start, bool)
        at = 0
        for line in range(start, end):
            following = page.frame_ends[line] - self.first_frame
            if page.sure[line]:
                self.uncertain[at:following] = False
            self.uncertain[following - 1], at = False, following

    @cached_property
    def text_frames(self) -> Frames:
        """Frames that spell the running text: the transcription with its breaks."""
        page, own = self.page, slice(self.start, self.end)
        return sure_frames(
            "".join(map(with_break, page.texts[own], page.breaks[own])), page.alphabet
        )


def whole(page: PagePosteriors) -> list[Excerpt]:
    return [Excerpt(page, 0, len(page.texts))]


def around(page: PagePosteriors, firsts: list[int], lines: Iterable[int]) -> list[Excerpt]:
    """Cut out these lines, given in order, with those filed under them and the next of the record.

    A phrase may run on to that one. `firsts` is what `keys.filed_with` gives for the page.
    """
    spans: list[list[int]] = []
    for line in lines:
        last = bisect_right(firsts, firsts[line]) - 1
        if page.breaks[last] != RECORD_END:
            last = bisect_right(firsts, last + 1) - 1
        if spans and line <= spans[-1][1]:
            spans[-1][1] = max(spans[-1][1], last + 1)
        else:
            spans.append([line, last + 1])
    return [Excerpt(page, *span) for span in spans]
