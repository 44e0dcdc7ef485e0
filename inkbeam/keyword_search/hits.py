"""Turns a match into a hit, with all that is needed to cite it and to show it."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import TYPE_CHECKING, Any, TypeVar

from inkbeam.keyword_search.loading import PartGoneError
from inkbeam.keyword_search.page_posteriors import PagePosteriors
from inkbeam.output.folder import Output
from inkbeam.output.parquet import plain_tuples
from inkbeam.schemas.records import Box
from inkbeam.storage import files

if TYPE_CHECKING:
    from inkbeam.keyword_search.matching import Match

_CITED = ["page_id", "source", "frame", "metadata"]


@dataclass(frozen=True)
class Hit:
    source: str
    frame: int
    page_id: str
    line: int  # where the match starts
    record: int | None
    text: str  # of that line, as it was transcribed
    matched: str  # the transcription's words in the match's place, misread or not
    score: float  # the probability that the query is written there
    box: Box  # around the match on that line
    boxes: tuple[Box, ...]  # one for each line that the match touches
    words: tuple[tuple[int, int], ...]  # line and word of each, as in the table `words`
    context: str  # the matched lines and their neighbours in the record, a line a row
    metadata: dict[str, str]  # the manifest's further columns

    @property
    def citation(self) -> str:
        """Name the place for people: pages and lines count from 1, as in the viewer."""
        page = f", page {self.frame + 1}" if self.frame else ""
        return f"{self.source}{page}, line {self.line + 1}"


AnyHit = TypeVar("AnyHit", bound=Hit)


def cite(match: "Match", page: PagePosteriors) -> Hit:
    """Make a hit of all that the page itself tells. `with_sources` adds the rest."""
    words, start, boxes = match.words(page), match.line, page.boxes
    by_line: dict[int, list[list[int]]] = {start: []}
    for line, word in words:
        by_line.setdefault(line, []).extend(boxes[line][word : word + 1])
    line_boxes = tuple(_around(own or boxes[line]) for line, own in by_line.items())
    record = page.records[start]
    near = sorted({line + step for line in by_line for step in (-1, 0, 1)})
    shown = [n for n in near if 0 <= n < len(page.texts) and page.records[n] == record]
    return Hit(
        source="",
        frame=0,
        page_id=page.page_id,
        line=page.numbers[start],
        record=record if record >= 0 else None,
        text=page.texts[start],
        matched=" ".join(page.texts[line].split()[word] for line, word in words),
        score=match.score,
        box=line_boxes[0],
        boxes=line_boxes,
        words=tuple((page.numbers[line], word) for line, word in words),
        context="\n".join(page.texts[line] for line in shown),
        metadata={},
    )


def with_sources(output: Output, hits: list[AnyHit], parts: Mapping[str, str]) -> list[AnyHit]:
    """Give hits their pages' names and metadata, which may change while the index stays.

    `parts` has each page's part, by its id.
    """
    wanted = defaultdict(set)
    for hit in hits:
        wanted[parts[hit.page_id]].add(hit.page_id)

    def read(part: str) -> list[tuple[Any, ...]]:
        rows = output.read("pages", part, _CITED, ("page_id", wanted[part]))
        if len(rows) < len(wanted[part]):
            raise PartGoneError(part)
        return list(plain_tuples(rows))

    found = {row[0]: row[1:] for rows in files.each(read, wanted, output.root) for row in rows}
    cited = []
    for hit in hits:
        source, frame, metadata = found[hit.page_id]
        cited.append(replace(hit, source=source, frame=frame, metadata=dict(metadata or ())))
    return cited


def merged(alternatives: Sequence[list[AnyHit]], limit: int | None) -> list[AnyHit]:
    """Join the hits of a query's alternatives, best first, with the best one of each line."""
    if len(alternatives) == 1:
        return alternatives[0]
    best: dict[tuple[str, int], AnyHit] = {}
    for hit in sorted(chain(*alternatives), key=lambda hit: (-hit.score, hit.page_id, hit.line)):
        best.setdefault((hit.page_id, hit.line), hit)
    return list(best.values())[:limit]


def _around(boxes: Sequence[Sequence[int]]) -> Box:
    """Enclose boxes, without the arrays of `Box.around`: a list has thousands of hits."""
    left, top = min(box[0] for box in boxes), min(box[1] for box in boxes)
    right, bottom = (max(box[axis] + box[axis + 2] for box in boxes) for axis in (0, 1))
    return Box(left, top, right - left, bottom - top)
