"""Scores one page against its ALTO or PAGE file, or its `.gt.txt`."""

from dataclasses import dataclass

import numpy as np

from inkbeam.evaluation.metrics import (
    ErrorCounts,
    compare_lines,
    compare_page,
    exact_shares,
    match_baselines,
)
from inkbeam.evaluation.pairing import read_truth
from inkbeam.formats.folding import fold_transcription
from inkbeam.formats.line_texts import is_line_text, read_rows
from inkbeam.formats.region_texts import NoLineTextError
from inkbeam.formats.truthfiles import TruthFile
from inkbeam.output.page_rows import points_of
from inkbeam.output.to_rows import Row
from inkbeam.schemas.geometry import TruthLine

# Stored points are whole pixels, so a given line lies this near to its truth.
_SAME_POINT = 0.51


@dataclass(frozen=True)
class PageScore:
    source: str
    collection: str
    failed: bool  # it is in `errors`, and counts as read with no lines
    true_lines: int  # that have text
    untranscribed_lines: int
    baselines: ErrorCounts
    page: ErrorCounts
    greedy_page: ErrorCounts
    given: ErrorCounts | None  # only if the output's lines are the true ones
    exact: dict[str, tuple[int, int]]  # see `exact_shares`


def score_page(row: Row, lines: list[Row], file: TruthFile) -> PageScore:
    """Score a row of `pages` or `errors`. Truth that lacks its text raises `NoLineTextError`."""
    return (_by_text if is_line_text(file.xml) else _by_lines)(row, lines, file)


def _by_lines(row: Row, lines: list[Row], file: TruthFile) -> PageScore:
    failed = "page_id" not in row
    truth = read_truth(file, None if failed else (row["width"], row["height"]))
    found = [points_of(line["baseline"]) for line in lines]
    true, true_texts = [ln.baseline for ln in truth.lines], [ln.text for ln in truth.lines]
    untranscribed = {n for n, text in enumerate(true_texts) if not fold_transcription(text)}
    if true and len(untranscribed) == len(true):
        raise NoLineTextError(str(file.xml), "none of its lines has text")
    is_same = len(found) == len(true) and all(map(_is_given, lines, truth.lines))
    true = found if is_same else true  # which may have been laid on the writing
    match = match_baselines(found, true, truth.height or 1, untranscribed)
    texts = [line["text"] for line in lines]
    given = failed or is_same
    return PageScore(
        row["source"],
        file.collection,
        failed,
        match.tally.true_lines,
        len(untranscribed),
        match.tally,
        compare_page(texts, true_texts, match),
        compare_page([line["greedy_text"] for line in lines], true_texts, match),
        compare_lines(texts or [""] * len(true), true_texts) if given else None,
        exact_shares(texts, true_texts),
    )


def _is_given(line: Row, true: TruthLine) -> bool:
    """Tell a line that was taken from the truth: by its baseline, or if it had none its outline."""
    own = points_of(line["baseline"])
    pairs = [(own, true.baseline), (own[::-1], true.baseline)]
    pairs += [(points_of(line["polygon"]), true.polygon)] * true.guessed
    return any(a.shape == b.shape and np.abs(a - b).max() < _SAME_POINT for a, b in pairs)


def _by_text(row: Row, lines: list[Row], file: TruthFile) -> PageScore:
    """Compare all that was read, in its order, with a text that says nothing of places."""
    true = [text for text in map(fold_transcription, read_rows(str(file.xml))) if text]
    if not true:
        raise NoLineTextError(str(file.xml), "it has no text")

    def edits(column: str) -> ErrorCounts:
        return compare_lines([" ".join(line[column] for line in lines)], [" ".join(true)])

    return PageScore(
        row["source"],
        file.collection,
        "page_id" not in row,
        len(true),
        0,
        ErrorCounts(),
        edits("text"),
        edits("greedy_text"),
        edits("text") if len(true) == 1 else None,
        exact_shares([line["text"] for line in lines], true),
    )
