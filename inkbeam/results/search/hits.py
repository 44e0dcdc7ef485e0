"""What a search gives back: a match with all that is needed to cite it and to show it."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from inkbeam.results.search.gathering import PartGoneError, read_rows
from inkbeam.schemas.records import Box
from inkbeam.storage.output import Output

if TYPE_CHECKING:
    from inkbeam.results.search.matching import Match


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


def cite(output: Output, part: str, matches: Sequence["Match"]) -> list[Hit]:
    """A hit for each of a part's matches."""
    page_ids = sorted({match.sheet.page_id for match in matches})
    words = read_rows(output, "words", part, ["line", "word", *Box._fields], page_ids)
    boxes = {row[:3]: Box(*row[3:]) for row in zip(*words.to_pydict().values(), strict=True)}
    # Last, since a writer removes `pages` first.
    rows = read_rows(output, "pages", part, ["source", "frame", "metadata"], page_ids).to_pylist()
    pages = {row["page_id"]: row for row in rows}
    if len(pages) < len(page_ids):
        raise PartGoneError(part)
    return [_hit(output, part, match, pages[match.sheet.page_id], boxes) for match in matches]


def _hit(
    output: Output, part: str, match: "Match", page: dict[str, Any], boxes: dict[Any, Box]
) -> Hit:
    sheet, words, start = match.sheet, match.words(), match.line
    by_line: dict[int, list[Box]] = defaultdict(list, {start: []})
    for line, word in words:
        box = boxes.get((sheet.page_id, sheet.numbers[line], word))
        by_line[line] += [box] if box else []
    line_boxes = tuple(
        _around(own or _outline(output, part, sheet.page_id, sheet.numbers[line]))
        for line, own in by_line.items()
    )
    record = sheet.records[start]
    near = sorted({line + step for line in by_line for step in (-1, 0, 1)})
    shown = [n for n in near if 0 <= n < len(sheet.texts) and sheet.records[n] == record]
    return Hit(
        source=page["source"],
        frame=page["frame"],
        page_id=sheet.page_id,
        line=sheet.numbers[start],
        record=record if record >= 0 else None,
        text=sheet.texts[start],
        matched=" ".join(sheet.texts[line].split()[word] for line, word in words),
        score=match.score,
        box=line_boxes[0],
        boxes=line_boxes,
        words=tuple((sheet.numbers[line], word) for line, word in words),
        context="\n".join(sheet.texts[line] for line in shown),
        metadata=dict(page["metadata"] or ()),
    )


def _outline(output: Output, part: str, page_id: str, line: int) -> list[Box]:
    """A whole line's points, for a match where the transcription has no word."""
    rows = read_rows(output, "lines", part, ["line", "polygon", "baseline"], [page_id]).to_pylist()
    points = [p for r in rows if r["line"] == line for p in r["polygon"] or r["baseline"] or ()]
    return [Box(point["x"], point["y"], 0, 0) for point in points] or [Box(0, 0, 0, 0)]


def _around(boxes: Iterable[Box]) -> Box:
    corners = ((x, y, x + width, y + height) for x, y, width, height in boxes)
    lefts, tops, rights, bottoms = zip(*corners, strict=True)
    return Box(min(lefts), min(tops), max(rights) - min(lefts), max(bottoms) - min(tops))
