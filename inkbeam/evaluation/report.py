"""Scores an output folder against ground truth, by page and by collection."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.compute as pc

from inkbeam.evaluation.metrics import (
    EXACT_KINDS,
    ErrorCounts,
    compare_lines,
    compare_page,
    exact_shares,
    match_baselines,
)
from inkbeam.evaluation.pairing import read_truth, truth_by_source
from inkbeam.formats.folding import fold_transcription
from inkbeam.formats.truthfiles import TruthFile, find_truth_files
from inkbeam.output.folder import Output
from inkbeam.output.page_rows import points_of
from inkbeam.output.to_rows import Row
from inkbeam.schemas.errors import UsageError
from inkbeam.schemas.tables import LEDGERS

Figures = dict[str, float | None]
# Stored points are whole pixels, so a given line lies this near to its truth.
_SAME_POINT = 0.51


@dataclass(frozen=True)
class PageScore:
    source: str
    collection: str
    failed: bool  # it is in `errors`, and counts as read with no lines
    lines: ErrorCounts
    page: ErrorCounts
    greedy_page: ErrorCounts
    given: ErrorCounts | None  # only if the output's lines are the true ones
    exact: dict[str, tuple[int, int]]  # see `exact_shares`


def evaluate(output: Output, truth: Sequence[Path]) -> dict[str, Any]:
    """Score each page that has ground truth, each collection, and their mean."""
    files = find_truth_files(truth)
    truth_of, scores, without_truth = truth_by_source(output, files), [], 0
    for table in LEDGERS:
        for part in output.parts(table):
            rows = output.read(table, part).to_pylist()
            known = [
                (row, file)
                for row in rows
                if not row["frame"] and (file := truth_of.get(row["source"]))
            ]
            without_truth += len(rows) - len(known)
            lines = output.read("lines", part) if known else None
            for row, file in known:
                own = lines.filter(pc.field("page_id") == row.get("page_id", "")) if lines else None
                scores.append(_score(row, own.sort_by("line").to_pylist() if own else [], file))
    if not scores:
        raise UsageError(
            f"no page of {output.root} has an XML file of its name in the ground truth"
        )
    scores.sort(key=lambda score: (score.collection, score.source))
    collections = {
        name: _figures([score for score in scores if score.collection == name])
        for name in dict.fromkeys(score.collection for score in scores)
    }
    return {
        "mean": _mean(list(collections.values())),
        "collections": collections,
        "pages": [
            {"source": s.source, "collection": s.collection, **_figures([s])} for s in scores
        ],
        "pages_without_truth": without_truth,
        "truth_without_page": len(files) - len(truth_of),
    }


def _score(row: Row, lines: list[Row], file: TruthFile) -> PageScore:
    failed = "page_id" not in row
    truth = read_truth(file, None if failed else (row["width"], row["height"]))
    found = [points_of(line["baseline"]) for line in lines]
    true, true_texts = [ln.baseline for ln in truth.lines], [ln.text for ln in truth.lines]
    match = match_baselines(
        found,
        true,
        truth.height or 1,
        {n for n, t in enumerate(true_texts) if not fold_transcription(t)},
    )
    texts = [line["text"] for line in lines]
    given = failed or (
        len(found) == len(true)
        and all(
            a.shape == b.shape and np.abs(a - b).max() < _SAME_POINT
            for a, b in zip(found, true, strict=True)
        )
    )
    return PageScore(
        row["source"],
        file.collection,
        failed,
        match.tally,
        compare_page(texts, true_texts, match),
        compare_page([line["greedy_text"] for line in lines], true_texts, match),
        compare_lines(texts or [""] * len(true), true_texts) if given else None,
        exact_shares(texts, true_texts),
    )


def _figures(scores: Sequence[PageScore]) -> Figures:
    lines, page, greedy_page = (
        sum((getattr(score, name) for score in scores), ErrorCounts())
        for name in ("lines", "page", "greedy_page")
    )
    all_given = all(score.given for score in scores) and not all(score.failed for score in scores)
    given = (
        sum((score.given for score in scores if score.given), ErrorCounts()) if all_given else None
    )
    return {
        "pages": len(scores),
        "failed": sum(score.failed for score in scores),
        "true_lines": lines.true_lines,
        "line_f": lines.line_f,
        "page_cer": page.cer,
        "page_wer": page.wer,
        "greedy_page_cer": greedy_page.cer,
        "line_cer": given.cer if given else None,
        "line_wer": given.wer if given else None,
        "extra_lines": lines.extra_lines / len(scores),
        **_exact(scores),
    }


def _exact(scores: Sequence[PageScore]) -> Figures:
    sums = {kind: np.sum([s.exact[kind] for s in scores], axis=0) for kind in EXACT_KINDS}
    return {kind: float(found / true) if true else None for kind, (found, true) in sums.items()}


def _mean(collections: Sequence[Figures]) -> Figures:
    mean: Figures = {}
    for name in collections[0]:
        values = [value for figures in collections if (value := figures[name]) is not None]
        counted = name in ("pages", "failed", "true_lines")
        # A collection may hold no capitals, say; the others' mean is still worth having.
        whole = len(values) >= (1 if name in EXACT_KINDS else len(collections))
        mean[name] = sum(values) if counted else sum(values) / len(values) if whole else None
    return mean
