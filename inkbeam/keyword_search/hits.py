"""Turns a match into a hit, with all that is needed to cite it and to show it."""

import json
from dataclasses import dataclass
from typing import TYPE_CHECKING

from inkbeam.schemas.records import Box

if TYPE_CHECKING:
    from inkbeam.keyword_search.matching import Match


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


def cite(match: "Match") -> Hit:
    page, words, start = match.page, match.words(), match.line
    source, frame, metadata, boxes = json.loads(page.citation)
    by_line: dict[int, list[Box]] = {start: []}
    for line, word in words:
        by_line.setdefault(line, []).extend(boxes[line][word : word + 1])
    line_boxes = tuple(
        Box.around(Box(*box).corners for box in own or boxes[line]) for line, own in by_line.items()
    )
    record = page.records[start]
    near = sorted({line + step for line in by_line for step in (-1, 0, 1)})
    shown = [n for n in near if 0 <= n < len(page.texts) and page.records[n] == record]
    return Hit(
        source=source,
        frame=frame,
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
        metadata=dict(metadata or ()),
    )
