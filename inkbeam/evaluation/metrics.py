"""Measures line F, error rates and entity F1, as `docs/benchmarks.md` defines them."""

import re
from collections import Counter
from collections.abc import Callable, Container, Sequence, Set
from dataclasses import astuple, dataclass

import numpy as np
from rapidfuzz.distance import Levenshtein
from rapidfuzz.process import cdist
from scipy.optimize import linear_sum_assignment

from inkbeam.decoding.language import WORD
from inkbeam.entities.tags import spans_of
from inkbeam.formats.folding import fold_transcription
from inkbeam.layout import polylines
from inkbeam.schemas.geometry import Array

# Stands in for the pitch where no true line lies above another.
_LINES_A_PAGE = 30
EXACT_KINDS: dict[str, tuple[re.Pattern[str], Callable[[str], bool]]] = {
    "names": (WORD, lambda word: len(word) >= 4 and word[0].isupper()),
    "capitals": (WORD, lambda word: len(word) >= 3 and word.isupper()),
    "numbers": (re.compile(r"\d+"), lambda digits: len(digits) >= 2),
}


@dataclass(frozen=True)
class ErrorCounts:
    """Counts that add up over pages, and the figures that follow from them."""

    pages: int = 0
    true_lines: int = 0
    found_lines: int = 0
    matched_lines: int = 0
    extra_lines: int = 0
    characters: int = 0
    character_edits: int = 0
    words: int = 0
    word_edits: int = 0

    def __add__(self, other: "ErrorCounts") -> "ErrorCounts":
        return ErrorCounts(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    @property
    def line_f(self) -> float:
        total = self.true_lines + self.found_lines
        return 2 * self.matched_lines / total if total else 1.0

    @property
    def cer(self) -> float:
        return self.character_edits / max(1, self.characters)

    @property
    def wer(self) -> float:
        return self.word_edits / max(1, self.words)


@dataclass(frozen=True)
class BaselineMatch:
    """How found lines relate to true ones, each by its place in its list."""

    true_of: dict[int, int]
    extra: frozenset[int]
    tally: ErrorCounts


def match_baselines(
    found: Sequence[Array],
    true: Sequence[Array],
    page_height: float,
    untranscribed: Set[int] = frozenset(),
) -> BaselineMatch:
    """Pair baselines one to one, and set aside the found ones that the truth says nothing about.

    True lines that are `untranscribed`, and what was found on them, count for nothing.
    """
    pitch = polylines.page_pitch(true) or page_height / _LINES_A_PAGE
    true_points = [polylines.resample(line, pitch / 16) for line in true]
    lows = np.array([line.min(axis=0) for line in true]).reshape(-1, 2) - pitch / 2
    highs = np.array([line.max(axis=0) for line in true]).reshape(-1, 2) + pitch / 2
    fit = np.zeros((len(found), len(true)))
    extra = set()
    for row, line in enumerate(found):
        points = polylines.resample(line, pitch / 16)
        near_any = np.zeros(len(points), bool)
        overlapping = ((line.max(axis=0) >= lows) & (line.min(axis=0) <= highs)).all(axis=1)
        for column in np.flatnonzero(overlapping).tolist():
            distances = _distances_to(points, true[column])
            near_any |= distances <= pitch / 2
            of_found = np.mean(distances <= pitch / 4)
            of_true = np.mean(_distances_to(true_points[column], line) <= pitch / 4)
            if of_true >= 0.75 and of_found >= 0.5:
                fit[row, column] = 1000 + of_true + of_found  # most pairs first, then the closest
        if near_any.mean() < 0.25:
            extra.add(row)
    pairs = zip(*linear_sum_assignment(fit, maximize=True), strict=True)
    true_of = {int(row): int(column) for row, column in pairs if fit[row, column]}
    ignored = sum(column in untranscribed for column in true_of.values())
    counted = len(true) - len(untranscribed), len(found) - len(extra) - ignored
    tally = ErrorCounts(1, *counted, len(true_of) - ignored, len(extra))
    return BaselineMatch(true_of, frozenset(extra), tally)


def compare_lines(read: Sequence[str], true: Sequence[str]) -> ErrorCounts:
    """Count the edits between paired lines. True lines with no text do not count."""
    pairs = zip(map(fold_transcription, read), map(fold_transcription, true), strict=True)
    return sum((_edits(ours, theirs) for ours, theirs in pairs if theirs), ErrorCounts())


def compare_page(read: Sequence[str], true: Sequence[str], match: BaselineMatch) -> ErrorCounts:
    """Count edits, with lines paired for the fewest of them; a line left over counts whole."""
    truths = [fold_transcription(text) for text in true]
    untranscribed = {row for row, column in match.true_of.items() if not truths[column]}
    ours = [
        fold_transcription(text)
        for row, text in enumerate(read)
        if row not in match.extra | untranscribed
    ]
    theirs = [text for text in truths if text]
    size = max(len(ours), len(theirs))
    ours, theirs = (texts + [""] * (size - len(texts)) for texts in (ours, theirs))
    rows, columns = linear_sum_assignment(cdist(ours, theirs, scorer=Levenshtein.distance))
    return sum(
        (_edits(ours[r], theirs[c]) for r, c in zip(rows, columns, strict=True)), ErrorCounts()
    )


def exact_shares(read: Sequence[str], true: Sequence[str]) -> dict[str, tuple[int, int]]:
    """Count the names, capitals and numbers that stand exactly in a page's reading, and all."""
    ours, theirs = (" ".join(map(fold_transcription, texts)) for texts in (read, true))
    counts = {}
    for kind, (run, counted) in EXACT_KINDS.items():
        wanted = Counter(filter(counted, run.findall(theirs)))
        counts[kind] = (wanted & Counter(run.findall(ours))).total(), wanted.total()
    return counts


def entity_f1(
    found: Sequence[Sequence[str]], true: Sequence[Sequence[str]], types: Container[str]
) -> float:
    """Compute F1 by exact span and type. A tag without a BIO prefix marks one token."""
    ours, theirs = (
        {
            (n, span)
            for n, tags in enumerate(sentences)
            for span in spans_of(tags)
            if span.type in types
        }
        for sentences in (found, true)
    )
    return 2 * len(ours & theirs) / (len(ours) + len(theirs)) if ours or theirs else 1.0


def _edits(read: str, true: str) -> ErrorCounts:
    return ErrorCounts(
        characters=len(true),
        character_edits=Levenshtein.distance(read, true),
        words=len(true.split()),
        word_edits=Levenshtein.distance(read.split(), true.split()),
    )


def _distances_to(points: Array, line: Array) -> Array:
    """Measure the distance from each point to a polyline."""
    steps = np.diff(line, axis=0)
    offsets = points[:, None] - line[:-1]
    share = np.clip((offsets * steps).sum(axis=2) / np.maximum((steps**2).sum(axis=1), 1e-9), 0, 1)
    return np.asarray(np.linalg.norm(offsets - share[..., None] * steps, axis=2).min(axis=1))
