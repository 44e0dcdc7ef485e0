"""Counts what differs between two readings of one page, and picks its telling lines."""

import zlib
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from rapidfuzz.distance import Levenshtein

from inkbeam.evaluation.comparison.page_pairs import Entry
from inkbeam.evaluation.comparison.passages import Passage, ReadLine, passages_of
from inkbeam.evaluation.metrics import compare_lines

_LONG_ENOUGH = 20  # characters; a shorter line is an example only for want of another


@dataclass(frozen=True)
class ReadPage:
    entry: Entry
    lines: Sequence[ReadLine]
    entities: Counter[tuple[str, str]]  # by type and value


class Example(NamedTuple):
    kind: str
    rank: tuple[bool, float]  # a collection shows the highest of each kind
    shown: dict[str, Any]


class PageChanges:
    """Has `counts`, which add up over pages, and `examples`.

    What people wrote is no change of a model's. It serves as the truth instead.
    """

    def __init__(self, old: ReadPage, new: ReadPage, keeps_earlier_texts: bool) -> None:
        self.counts: dict[str, float] = defaultdict(int)
        self.examples: list[Example] = []
        self._old, self._new = old, new
        self._earlier = Counter(text for line in old.lines for text in line.earlier_texts)
        self._knows_earlier = keeps_earlier_texts or bool(self._earlier)
        for passage in passages_of(old.lines, new.lines, old.entry.height):
            if not any(line.is_human for line in passage.old + passage.new):
                self._count_change(passage)
            elif passage.old and all(own.is_human for own in passage.old):
                self._count_errors(passage)
        self.counts["changed_pages"] = self.counts["edits"] > 0
        if "human" not in (old.entry.origin, new.entry.origin):
            self._count_confidence()
            self._count_entities()

    def _count_change(self, passage: Passage) -> None:
        counts, (before, after) = self.counts, passage.texts()
        if not (size := max(len(before), len(after))):
            return
        edits, lines = Levenshtein.distance(before, after), max(len(passage.old), len(passage.new))
        counts["characters"] += size
        counts["lines"] += lines
        counts["cut_differently"] += lines if lines > 1 else 0
        if not edits:
            return
        counts["edits"] += edits
        counts["changed_lines"] += max(
            1,
            sum(line.text not in after for line in passage.old),
            sum(line.text not in before for line in passage.new),
        )
        counts["lost_lines"] += not after
        counts["found_lines"] += not before
        gain = size * (_confidence(passage.new) - _confidence(passage.old))
        at_random = zlib.crc32(f"{before}\n{after}".encode())
        self._offer("surer" if gain > 0 else "less sure", abs(gain), passage, before, after)
        self._offer("at random", at_random, passage, before, after)

    def _count_errors(self, passage: Passage) -> None:
        true, after = passage.texts()
        if any(line.is_human for line in passage.new) or not true:
            return
        new = compare_lines([after], [true])
        self.counts["true_lines"] += len(passage.old)
        self.counts["true_characters"] += new.characters
        self.counts["true_new_edits"] += new.character_edits
        readings = [self._first_reading(line) for line in passage.old]
        if None in readings:
            return
        texts = [text or "" for text in readings]
        old = compare_lines(texts, [line.text for line in passage.old])
        self.counts["known_lines"] += len(passage.old)
        self.counts["known_characters"] += new.characters
        self.counts["known_old_edits"] += old.character_edits
        self.counts["known_new_edits"] += new.character_edits
        if gap := abs(old.character_edits - new.character_edits):
            self._offer("corrected", gap, passage, " ".join(texts), after, true)

    def _first_reading(self, line: ReadLine) -> str | None:
        """Recover what the model read before a person saw to a line, if the tables tell."""
        if not (earlier := line.earlier_texts):
            return line.text if self._knows_earlier else None  # it was only confirmed
        if any(self._earlier[text] > 1 for text in earlier):  # one line was redrawn as several
            return None
        # Several texts are one correction after another, or lines that were redrawn as one.
        return min(earlier[0], " ".join(earlier), key=lambda t: Levenshtein.distance(t, line.text))

    def _count_confidence(self) -> None:
        before, after = self._old.entry.confidence, self._new.entry.confidence
        if before is not None and after is not None:
            self.counts["rated"] += 1
            self.counts["old_confidence"] += before
            self.counts["new_confidence"] += after

    def _count_entities(self) -> None:
        before, after = self._old.entities, self._new.entities
        fates = {"kept": before & after, "gained": after - before, "lost": before - after}
        for fate, entities in fates.items():
            for (kind, _), count in entities.items():
                self.counts[f"entities {fate} {kind}"] += count

    def _offer(
        self, kind: str, rank: float, passage: Passage, old: str, new: str, true: str | None = None
    ) -> None:
        shown = {
            "kind": kind,
            "source": self._old.entry.source,
            "frame": self._old.entry.frame,
            "old": {"page_id": self._old.entry.page_id, **_side(passage.old, old, not true)},
            "new": {"page_id": self._new.entry.page_id, **_side(passage.new, new, True)},
            "corrected": true,
        }
        self.examples.append(
            Example(kind, (max(map(len, (old, new))) >= _LONG_ENOUGH, rank), shown)
        )


def _confidence(lines: Sequence[ReadLine]) -> float:
    size = sum(len(line.text) for line in lines)
    return sum(len(line.text) * line.confidence for line in lines) / (size or 1)


def _side(lines: Sequence[ReadLine], text: str, is_rated: bool) -> dict[str, Any]:
    confidence = _confidence(lines) if text and is_rated else None
    return {"lines": [line.number for line in lines], "text": text, "confidence": confidence}
