"""Scores an output folder against ground truth, by page and by collection."""

from collections.abc import Container, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from inkbeam.evaluation.line_pairing import pair_line_texts
from inkbeam.evaluation.metrics import EXACT_KINDS, ErrorCounts
from inkbeam.evaluation.page_scores import PageScore, score_page
from inkbeam.evaluation.pairing import truth_by_source
from inkbeam.formats.line_texts import TEXT_SUFFIX, find_line_images, is_line_text
from inkbeam.formats.region_texts import NoLineTextError
from inkbeam.formats.truthfiles import TruthFile, find_truth_files, xml_below
from inkbeam.output.folder import Output
from inkbeam.output.page_rows import read_pages
from inkbeam.output.to_rows import Row
from inkbeam.schemas.errors import UsageError
from inkbeam.schemas.tables import LEDGERS

Figures = dict[str, float | None]
_COUNTS = ("pages", "failed", "true_lines", "untranscribed_lines")
_LINE_COLUMNS = ["baseline", "polygon", "text", "greedy_text"]
_LINE_RATES = ("line_cer", "line_wer")


def evaluate(output: Output, truth: Sequence[Path]) -> dict[str, Any]:
    """Score each page that has ground truth, each collection, and their mean.

    A figure that has nothing to measure is None. Truth with no text at all raises `UsageError`.
    """
    ledgers = (part for table in LEDGERS for part in output.scan(table, ["source"]))
    sources = [source for part in ledgers for source in part["source"].to_pylist()]
    xml, texts = _find_truth(truth)
    truth_of = truth_by_source(output, xml)
    truth_of |= pair_line_texts(set(sources) - truth_of.keys(), texts)
    scores, unusable, corrected = [], [], 0
    for row, lines in _pages(output, truth_of):
        try:
            scores.append(score_page(row, lines, truth_of[row["source"]]))
            corrected += row.get("origin") == "human"
        except NoLineTextError as error:
            unusable.append({"file": error.path, "reason": error.cause})
    unusable.sort(key=lambda left_out: left_out["file"])
    _require_text(output, scores, unusable)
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
        "pages_without_truth": len(sources) - len(scores) - len(unusable),
        "truth_without_page": len(xml) + len(texts) - len(truth_of),
        "unusable_truth": unusable,
        "corrected_pages": corrected,
    }


def _find_truth(roots: Sequence[Path]) -> tuple[list[TruthFile], list[TruthFile]]:
    """Find the XML files, and the `.gt.txt` files."""
    if missing := [root for root in roots if not root.exists()]:
        raise UsageError(f"{missing[0]}: no such file or folder")
    xml, texts = [], find_line_images(roots)
    others = [root for root in roots if not is_line_text(root)]
    if any(not root.is_dir() or xml_below(root) for root in others):
        xml = find_truth_files(others)
    elif not texts:
        raise UsageError(f"no ALTO, PAGE or {TEXT_SUFFIX} files in {', '.join(map(str, roots))}")
    return xml, texts


def _pages(output: Output, sources: Container[str]) -> Iterator[tuple[Row, list[Row]]]:
    """Yield the first page of each of these sources with its lines; a failed one has none."""

    def wanted(table: str, part: str) -> list[Row]:
        rows = output.read(table, part).to_pylist()
        return [row for row in rows if not row["frame"] and row["source"] in sources]

    for part in output.parts("errors"):
        yield from ((row, []) for row in wanted("errors", part))
    for part in output.parts("pages"):
        if rows := {row["page_id"]: row for row in wanted("pages", part)}:
            pages = read_pages(output, part, list(rows), lines=_LINE_COLUMNS)
            yield from ((rows[page_id], own["lines"].to_pylist()) for page_id, own in pages.items())


def _require_text(output: Output, scores: list[PageScore], unusable: list[dict[str, str]]) -> None:
    if any(score.page.characters for score in scores):
        return
    if unusable:
        first = "{file}: {reason}".format_map(unusable[0])
        raise UsageError(f"nothing can be scored, as no true line has text; {first}")
    if scores:
        raise UsageError("nothing can be scored, as the ground truth has no lines and no text")
    raise UsageError(
        f"no page of {output.root} has an XML file of its name in the ground truth,"
        f" or a {TEXT_SUFFIX}"
    )


def _figures(scores: Sequence[PageScore]) -> Figures:
    baselines, page, greedy_page = (
        sum((getattr(score, name) for score in scores), ErrorCounts())
        for name in ("baselines", "page", "greedy_page")
    )
    written = [score for score in scores if score.page.characters]
    given = ErrorCounts()
    if all(score.given for score in written) and not all(score.failed for score in written):
        given = sum((score.given for score in written if score.given), given)
    return {
        "pages": len(scores),
        "failed": sum(score.failed for score in scores),
        "true_lines": sum(score.true_lines for score in scores),
        "untranscribed_lines": sum(score.untranscribed_lines for score in scores),
        "line_f": baselines.line_f if baselines.true_lines else None,
        "page_cer": page.cer if written else None,
        "page_wer": page.wer if written else None,
        "greedy_page_cer": greedy_page.cer if written else None,
        "line_cer": given.cer if given.characters else None,
        "line_wer": given.wer if given.characters else None,
        "extra_lines": baselines.extra_lines / baselines.pages if baselines.pages else None,
        **_exact(scores),
    }


def _exact(scores: Sequence[PageScore]) -> Figures:
    sums = {kind: np.sum([s.exact[kind] for s in scores], axis=0) for kind in EXACT_KINDS}
    return {kind: float(found / true) if true else None for kind, (found, true) in sums.items()}


def _mean(collections: Sequence[Figures]) -> Figures:
    """Average the collections that have each figure. Line rates need all that have text."""
    mean: Figures = {}
    written = sum(figures["page_cer"] is not None for figures in collections)
    for name in collections[0]:
        values = [value for figures in collections if (value := figures[name]) is not None]
        whole = len(values) >= (written if name in _LINE_RATES else 1)
        mean[name] = (
            sum(values) if name in _COUNTS else sum(values) / len(values) if whole else None
        )
    return mean
