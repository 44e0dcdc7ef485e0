"""Reads pages from the tables with all that an export says about them, a few at a time."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from datetime import datetime
from itertools import groupby, pairwise

from inkbeam.formats.hyphenation import broken_word
from inkbeam.output.folder import Output
from inkbeam.output.from_rows import changed_meanwhile
from inkbeam.output.groups import page_order, scan_name
from inkbeam.output.page_rows import PageRows, points_of, read_pages
from inkbeam.output.stems import without_suffix
from inkbeam.output.to_rows import Row
from inkbeam.schemas.geometry import Array
from inkbeam.schemas.records import Word

# A compacted part has thousands of pages. This many, as Python objects, take some tens of MB.
_PAGES_AT_ONCE = 64
_AS_STORED = ["page_id", "source", "frame", "sha256", "frame_count", "width", "height"]
_AS_STORED += ["processed_at", "language", "confidence"]
_WORDS = ["line", *(column.name for column in fields(Word))]
_COLUMNS = {"pages": None, "lines": None, "entities": None, "words": _WORDS}
_COLUMNS |= {"records": ["record", "cells"], "posteriors": ["line", "line_height"]}


@dataclass(frozen=True)
class Mention:
    """An entity, with the line and the place of each of its words."""

    words: tuple[tuple[int, int], ...]
    text: str
    type: str
    value: str | None
    authority_id: str | None


@dataclass(frozen=True, eq=False)
class DocumentLine:
    number: int
    region: int
    cell: tuple[int | None, int | None]  # its record and its column
    baseline: Array  # (points, 2) int, within the page
    polygon: Array  # likewise
    height: float
    text: str
    confidence: float
    by_human: bool
    words: tuple[Word, ...]


@dataclass(frozen=True, eq=False)
class Document:
    """A page as the tables hold it."""

    page_id: str
    source: str
    sha256: str
    frame: int
    frame_count: int
    width: int
    height: int
    processed_at: datetime
    rotation: int = 0  # degrees clockwise that make the writing upright
    language: str | None = None
    confidence: float | None = None
    metadata: dict[str, str] = field(default_factory=dict)
    lines: tuple[DocumentLine, ...] = ()
    mentions: tuple[Mention, ...] = ()
    cells: dict[int | None, list[str]] = field(default_factory=dict)  # by record

    @property
    def label(self) -> str:
        """What a reader sees as the page's number: its `label`, or else its scan's name."""
        stem = self.metadata.get("iiif_position") or without_suffix(scan_name(self.source))
        label = self.metadata.get("label") or stem
        return f"{label}, {self.frame + 1}" if self.frame_count > 1 else label

    def regions(self) -> list[list[DocumentLine]]:
        """Group consecutive lines by region, so that region after region is the reading order."""
        return [list(lines) for _, lines in groupby(self.lines, lambda line: line.region)]

    def hyphenations(self) -> list[tuple[DocumentLine, DocumentLine]]:
        """Find the pairs of lines over which a word is hyphenated."""
        cells = defaultdict(list)
        for line in self.lines:
            cells[line.cell].append(line)
        pairs = (pair for lines in cells.values() for pair in pairwise(lines))
        return [(first, second) for first, second in pairs if broken_word(first.text, second.text)]


def read_documents(output: Output, pages: Sequence[tuple[str, str]]) -> Iterator[Document]:
    """Read pages in the given order. Each is named by its part and its id."""
    for start in range(0, len(pages), _PAGES_AT_ONCE):
        some = pages[start : start + _PAGES_AT_ONCE]
        found: dict[str, PageRows] = {}
        for part, page_ids in _by_part(some).items():
            found |= read_pages(output, part, page_ids, **_COLUMNS)
        for _, page_id in some:
            rows = {table: own.to_pylist() for table, own in found.get(page_id, {}).items()}
            if not rows or len(rows["lines"]) != rows["pages"][0]["line_count"]:
                raise changed_meanwhile(output)
            yield _document(rows)


def read_without_text(output: Output, pages: Sequence[tuple[str, str]]) -> list[Document]:
    """Read only what `pages` says of pages, and sort them as a volume has them."""
    columns = [*_AS_STORED, "rotation", "metadata"]
    found = [
        _without_text(row)
        for part, page_ids in _by_part(pages).items()
        for row in output.read("pages", part, columns, ("page_id", page_ids)).to_pylist()
    ]
    if len(found) < len(pages):
        raise changed_meanwhile(output)
    return sorted(found, key=lambda page: page_order(page.source, page.frame, page.metadata))


def _by_part(pages: Iterable[tuple[str, str]]) -> dict[str, list[str]]:
    by_part = defaultdict(list)
    for part, page_id in pages:
        by_part[part].append(page_id)
    return by_part


def _without_text(page: Row) -> Document:
    return Document(
        **{name: page[name] for name in _AS_STORED},
        rotation=(page["rotation"] or 0) % 360,
        metadata={name: value for name, value in page["metadata"] or () if value},
    )


def _document(rows: dict[str, list[Row]]) -> Document:
    (page,) = rows["pages"]
    words = defaultdict(list)
    for row in rows["words"]:
        words[row.pop("line")].append(Word(**row))
    heights = {row["line"]: row["line_height"] for row in rows["posteriors"]}

    def within_page(cell: list[dict[str, int]]) -> Array:
        return points_of(cell).astype(int).clip(0, (page["width"], page["height"]))

    lines = tuple(
        DocumentLine(
            row["line"],
            row["region"],
            (row["record"], row["column"]),
            within_page(row["baseline"]),
            within_page(row["polygon"]),
            heights[row["line"]],
            row["text"],
            row["confidence"],
            row["origin"] == "human",
            tuple(words[row["line"]]),
        )
        for row in rows["lines"]
    )
    return replace(
        _without_text(page),
        lines=lines,
        mentions=tuple(_mention(row, lines) for row in rows["entities"]),
        cells={row["record"]: row["cells"] for row in rows["records"] if row["cells"]},
    )


def _mention(row: Row, lines: Sequence[DocumentLine]) -> Mention:
    first, last = row["line"], row["end_line"]
    between = [line.number for line in lines[first + 1 : last] if line.cell == lines[first].cell]
    places = tuple(
        (number, word)
        for number in dict.fromkeys([first, *between, last])
        for word in range(
            row["word"] if number == first else 0,
            row["end_word"] + 1 if number == last else len(lines[number].words),
        )
    )
    return Mention(places, row["text"], row["type"], row["value"], row["authority_id"])
