"""Draws pages from an output of any size, and cuts their lines again from the scans."""

import heapq
import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

from inkbeam.export.pictures import StoredScan
from inkbeam.formats.folding import fold_transcription, has_unreadable_mark
from inkbeam.formats.line_texts import is_line_image
from inkbeam.layout.line_images import lay_on_paper
from inkbeam.layout.strips import Pyramid, cut_strip
from inkbeam.output.folder import Output
from inkbeam.output.from_rows import stored_lines
from inkbeam.output.page_rows import PageRows, read_pages
from inkbeam.output.parquet import plain_tuples
from inkbeam.schemas.errors import BadFileError, UsageError
from inkbeam.schemas.geometry import Array
from inkbeam.training.line_augmentation import cut_canvas
from inkbeam.training.line_data import TrainingLine

log = logging.getLogger(__name__)

_MAX_CANDIDATES = 10_000  # pages; enough even where each is a single line
_CORRECTED_SHARE = 0.7  # of the sample, at most, while there are other pages
_CHECKED_SHARE = 0.8  # of a page's text
_MAX_MISSING = 20  # scans in a row; then their disk is likely gone


class _Candidate(NamedTuple):
    page_id: str  # a hash, so its order is random, and holds when the output grows
    source: str
    sha256: str
    frame: int
    frame_count: int
    width: int
    height: int
    part: str


@dataclass(frozen=True, eq=False)
class SampledPage:
    page_id: str
    strips: list[Array]
    lines: list[TrainingLine]  # with a person's text, or else with none
    characters: int  # of its text in the output
    is_checked: (
        bool  # nearly all by a person; lines that were picked for their errors would mislead
    )


def sample_pages(output: Output, characters: int) -> list[SampledPage]:
    """Draw pages with about so many characters in all; corrected pages first."""
    corrected, others = _candidates(output)
    if not corrected and not others:
        raise UsageError(f"{output.root}: it holds no text to learn from")
    pages: list[SampledPage] = []
    size, faults = 0, list[BadFileError]()
    for candidates, share in ((corrected, _CORRECTED_SHARE if others else 1), (others, 1)):
        for page in _cut_pages(output, candidates, faults):
            pages.append(page)
            if (size := size + page.characters) >= share * characters:
                break
    if not pages:
        raise UsageError(
            f"no scan of {output.root} can be had" + "".join(f": {f}" for f in faults[:1])
        )
    for fault in faults:
        log.warning("left out %s", fault)
    return pages


def _candidates(output: Output) -> tuple[list[_Candidate], list[_Candidate]]:
    """Select the corrected pages with the lowest ids, and the others; a part is held at a time."""
    found: dict[bool, list[_Candidate]] = {True: [], False: []}
    columns = ["origin", "confidence", *_Candidate._fields[:-1]]
    for part in output.parts("pages"):
        for origin, confidence, *row in plain_tuples(output.read("pages", part, columns)):
            if confidence:
                own = found[origin == "human"]
                own.append(_Candidate._make((*row, part)))
                if len(own) > 2 * _MAX_CANDIDATES:
                    own[:] = heapq.nsmallest(_MAX_CANDIDATES, own)
    return sorted(found[True])[:_MAX_CANDIDATES], sorted(found[False])[:_MAX_CANDIDATES]


def _cut_pages(
    output: Output, candidates: list[_Candidate], faults: list[BadFileError]
) -> Iterator[SampledPage]:
    scan_of, missing = lru_cache(maxsize=1)(StoredScan), 0
    wanted = ["region", "baseline", "polygon", "text", "origin"]
    for one in candidates:
        rows = read_pages(output, one.part, [one.page_id], lines=wanted, posteriors=None)
        if one.page_id not in rows:  # a run replaced it meanwhile
            continue
        try:
            scan = scan_of(one.source, one.sha256, one.frame_count)
            page = _cut(one, rows[one.page_id], scan.grey(one.frame, (one.width, one.height)))
        except BadFileError as fault:
            faults.append(fault)
            if (missing := missing + 1) == _MAX_MISSING:
                return
        else:
            missing = 0
            if page.lines:
                yield page


def _cut(one: _Candidate, rows: PageRows, grey: Array) -> SampledPage:
    # Another engine's strips may have had other ends.
    shapes = [replace(line.shape, span=None) for line in stored_lines(rows)]
    if len(shapes) == 1 and is_line_image(one.source):
        shapes = [replace(shapes[0], baseline=shapes[0].baseline + len(grey))]
        grey = lay_on_paper(grey, one.source)[0]
    page, lines, strips, characters = Pyramid(grey), [], [], 0
    texts = plain_tuples(rows["lines"].select(["text", "origin"]))
    for shape, (text, origin) in zip(shapes, texts, strict=True):
        truth = fold_transcription(text) if origin == "human" else ""
        if origin == "human" and (not truth or has_unreadable_mark(text)):
            continue
        lines.append(TrainingLine.of([cut_canvas(page, shape)], truth, ""))
        strips.append(cut_strip(page, shape))
        characters += len(text)
    is_checked = sum(len(line.text) for line in lines) >= _CHECKED_SHARE * characters
    return SampledPage(one.page_id, strips, lines, characters, is_checked)
