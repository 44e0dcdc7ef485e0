"""Loads `PagePosteriors` from an output's tables."""

import json
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from inkbeam.decoding.labels import to_labels
from inkbeam.formats.hyphenation import HYPHENS, ends_in_hyphen, is_letter
from inkbeam.keyword_search.page_posteriors import (
    BREAKS,
    COST_SCALE,
    END_LABEL,
    SOFT_LABEL,
    SPACE_LABEL,
    Frames,
    PagePosteriors,
    sure_frames,
    with_break,
)
from inkbeam.keyword_search.spelling import RECORD_END, SOFT_HYPHEN, SPACE
from inkbeam.output.folder import Output
from inkbeam.output.page_rows import PageRows, arrays_of, points_of, read_pages, split_pages
from inkbeam.output.parquet import plain_tuples
from inkbeam.schemas import posteriors
from inkbeam.schemas.geometry import Array
from inkbeam.schemas.posteriors import BLANK
from inkbeam.schemas.records import Box

# The pages that are read from a part at a time.
SLICE_PAGES = 128
# Labels under this probability are left out, for a third less index and 0.1 points on dev.
MIN_PROBABILITY = 0.003
# Writers also break words with no hyphen, or with one that the recogniser misses.
_UNMARKED_BREAK = 0.01
_LINE = ["line", "region", "record", "column", "text", "origin"]
_COLUMNS = {
    "lines": [*_LINE, "polygon", "baseline"],
    "words": ["line", *Box._fields],
    "posteriors": ["line", "alphabet", *Frames._fields],
    "records": ["record", "date_min", "date_max"],
    "entities": ["type", "line", "word", "end_line", "end_word"],
}


class PartGoneError(Exception):
    """A writer has replaced or removed the part that was being read."""


class _Line(NamedTuple):
    record: int
    column: int
    number: int
    text: str
    alphabet: str  # empty if it is searched by its text
    frames: Frames | None


def read_page_posteriors(
    output: Output, part: str, page_ids: Sequence[str]
) -> list[PagePosteriors | None]:
    """Load each of these pages; None for one that has no lines, or has gone."""
    found = read_pages(output, part, page_ids, **_COLUMNS)
    return [_laid_out(part, own, found[own]) if own in found else None for own in page_ids]


def page_posteriors_in(tables: Mapping[str, pa.Table]) -> Iterator[PagePosteriors | None]:
    """Lay out each page of a batch's tables in the same way."""
    page_ids = tables["pages"]["page_id"].to_pylist()
    found = split_pages(lambda table, names: tables[table].select(names), page_ids, **_COLUMNS)
    return (_laid_out("", page_id, found[page_id]) for page_id in page_ids)


def _laid_out(part: str, page_id: str, rows: PageRows) -> PagePosteriors | None:
    if not (lines := sorted(_lines(rows))):
        return None
    years = {
        record: ((first or last).year, (last or first).year)
        for record, first, last in plain_tuples(rows["records"])
        if first or last
    }
    entities = list(plain_tuples(rows["entities"]))
    return _page_posteriors(part, page_id, lines, years, entities, _citation(rows, lines))


def _lines(rows: PageRows) -> Iterator[_Line]:
    """Yield a page's lines, with their frames still in the tables' units."""
    stored = rows["posteriors"]
    frames = map(Frames, *(arrays_of(stored[name]) for name in Frames._fields))
    found = zip(stored["line"].to_pylist(), stored["alphabet"].to_pylist(), frames, strict=True)
    by_line = {n: (alphabet, own) for n, alphabet, own in found if alphabet and len(own.counts)}
    for number, region, record, column, text, origin in plain_tuples(rows["lines"].select(_LINE)):
        yield _Line(
            -1 - (region or 0) if record is None else record,
            column or 0,
            number,
            " ".join(unicodedata.normalize("NFC", text or "").split()),
            *(origin != "human" and by_line.get(number)) or ("", None),
        )


def _citation(rows: PageRows, lines: list[_Line]) -> str:
    """Serialise the boxes that a hit cites. A line that has no words has its outline as one."""
    boxes = defaultdict(list)
    for line, *box in plain_tuples(rows["words"]):
        boxes[line].append(box)
    for index, line in enumerate(rows["lines"]["line"].to_pylist()):
        if line not in boxes:
            (row,) = rows["lines"].slice(index, 1).to_pylist()
            points = points_of(row["polygon"] or row["baseline"] or [{"x": 0, "y": 0}])
            boxes[line].append(list(Box.around([points.astype(int)])))
    return json.dumps([[boxes[line.number] for line in lines]])


def _page_posteriors(
    part: str,
    page_id: str,
    lines: list[_Line],
    years: dict[int, tuple[int, int]],
    entities: list[Any],
    citation: str,
) -> PagePosteriors:
    texts = [line.text for line in lines]
    alphabets = "".join(sorted({line.alphabet for line in lines}))
    alphabet = "".join(dict.fromkeys([*BREAKS, *alphabets, *sorted(set("".join(texts)))]))
    following = [*lines[1:], None]
    breaks = "".join(map(_break_between, lines, following))
    pieces, lengths = [], []
    for line, after, end in zip(lines, following, breaks, strict=True):
        if line.frames is None:
            own = [sure_frames(with_break(line.text, end), alphabet)]
        else:
            labels = _relabelling(line.alphabet, alphabet)[line.frames.labels]
            own = [line.frames._replace(labels=labels), _BREAK_FRAMES[end]]
            if end != RECORD_END and after and after.column == line.column:
                own[1] = _hyphen_frame(own[0], end, alphabet)
        pieces += own
        lengths.append(sum(len(piece.counts) for piece in own))
    frames, frame_ends = _thinned(Frames(*map(np.concatenate, zip(*pieces, strict=True))), lengths)
    return PagePosteriors(
        page_id,
        alphabet,
        [line.number for line in lines],
        [line.record for line in lines],
        [years.get(line.record, (0, 0)) for line in lines],
        texts,
        breaks,
        [line.frames is None for line in lines],
        frame_ends,
        [(kind.upper(), *span) for kind, *span in entities],
        citation,
        frames,
        part,
    )


def _break_between(line: _Line, after: _Line | None) -> str:
    if after is None or after.record != line.record:
        return RECORD_END
    return SOFT_HYPHEN if ends_in_hyphen(line.text) and after.column == line.column else SPACE


@lru_cache(maxsize=64)
def _relabelling(old: str, new: str) -> Array:
    return np.concatenate([[BLANK], to_labels(old, new)]).astype(np.uint16)


@lru_cache(maxsize=64)
def _kinds(alphabet: str) -> tuple[Array, Array]:
    """Tell for each label whether it is a letter, and whether a hyphen."""
    letters = np.array([False, *map(is_letter, alphabet)])
    return letters, np.array([False, *(character in HYPHENS for character in alphabet)])


def _break_frame(chances: dict[int, float]) -> Frames:
    kept = {label: chance for label, chance in chances.items() if chance >= MIN_PROBABILITY}
    costs = np.rint(np.log(list(kept.values())) * -posteriors.COST_SCALE).astype(np.uint8)
    return Frames(np.array([len(kept)], np.uint8), np.array(list(kept), np.uint16), costs)


_BREAK_FRAMES = {
    RECORD_END: _break_frame({END_LABEL: 1}),
    SPACE: _break_frame({SPACE_LABEL: 1}),
    SOFT_HYPHEN: _break_frame({SOFT_LABEL: 1}),
}
_UNMARKED_FRAME = _break_frame({SPACE_LABEL: 1 - _UNMARKED_BREAK, SOFT_LABEL: _UNMARKED_BREAK})


def _hyphen_frame(frames: Frames, end: str, alphabet: str) -> Frames:
    """Make the break after a line that may be hyphenated; soften its last hyphens in place."""
    letters, hyphens = _kinds(alphabet)
    likely = letters[frames.labels] & (frames.costs < posteriors.COST_SCALE)
    tail = len(likely) - likely[::-1].argmax()
    last_hyphens = tail + hyphens[frames.labels[tail:]].nonzero()[0]
    frames.labels[last_hyphens] = SOFT_LABEL
    if end == SOFT_HYPHEN:
        return _BREAK_FRAMES[end]
    if not len(last_hyphens):
        return _UNMARKED_FRAME
    chance = max(np.exp(frames.costs[last_hyphens].min() / -posteriors.COST_SCALE), _UNMARKED_BREAK)
    return _break_frame({SPACE_LABEL: 1 - chance, SOFT_LABEL: chance})


def _thinned(frames: Frames, lengths: list[int]) -> tuple[Frames, list[int]]:
    """Drop unlikely labels and coarsen the costs; also return where each line ends."""
    kept = frames.costs <= -np.log(MIN_PROBABILITY) * posteriors.COST_SCALE
    firsts = np.cumsum(frames.counts, dtype=np.int64) - frames.counts
    kept[firsts] = True
    counts = np.add.reduceat(kept, firsts, dtype=np.uint8)
    costs = np.rint(frames.costs[kept] * (COST_SCALE / posteriors.COST_SCALE)).astype(np.uint8)
    return Frames(counts, frames.labels[kept], costs), np.cumsum(lengths).tolist()
