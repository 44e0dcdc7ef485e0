"""Lists pages and failures for the viewer, and loads one page with all that is on it."""

import re
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from inkbeam.output.folder import Output
from inkbeam.output.page_rows import read_pages
from inkbeam.output.review import are_checked
from inkbeam.output.to_rows import Row
from inkbeam.schemas.errors import InkbeamError
from inkbeam.storage import files
from inkbeam.viewer.listing import Window, containing, searchable
from inkbeam.viewer.table_cache import TableCache

_STORED = ["page_id", "source", "frame", "frame_count", "confidence", "origin", "metadata"]
_LISTED = [*_STORED, "checked"]
_PAGE = [*_STORED, "sha256", "width", "height", "rotation", "language"]
_CONTENTS = {
    "lines": ["line", "record", "column", "baseline", "polygon", "text", "confidence", "origin"],
    "words": ["line", "word", "text", "x", "y", "width", "height", "confidence"],
    "entities": [
        *("line", "word", "end_line", "end_word", "text", "type", "value"),
        *("authority_id", "authority_name"),
    ],
}
_ADDRESSES = ("iiif_", "portal_url")  # keys of metadata that people do not filter by
_NUMBER = re.compile("[0-9]+")
# While a writer swaps a part, its pages are in no table.
_TRIES, _PAUSE_SECONDS = 12, 0.25


class NoSuchPageError(InkbeamError):
    def __init__(self) -> None:
        super().__init__(
            "This output has no such page. It may have been removed, or a run may be replacing it."
        )


@dataclass(frozen=True, eq=False)
class Shelf:
    """Every page, in the order of the files' names, or of the canvases in their manifest."""

    rows: pa.Table
    by_confidence: pa.Array  # places in `rows`, least confident first

    @classmethod
    def of(cls, rows: pa.Table) -> "Shelf":
        rows = rows.sort_by([(name, "ascending") for name in ("order", "source", "frame")])
        return cls(rows.drop_columns("order"), pc.sort_indices(rows["confidence"]))


class Catalogue:
    def __init__(self, output: Output) -> None:
        self._output = output
        self._shelf = TableCache(output, "pages", _STORED, self._digest, Shelf.of)
        self._failures = TableCache(
            output,
            "errors",
            ["source", "frame", "stage", "reason"],
            lambda rows, _: rows.append_column(
                "words", searchable(_joined(rows, "source", "reason"))
            ),
            lambda rows: rows.sort_by([("source", "ascending"), ("frame", "ascending")]),
        )

    def summary(self) -> Row:
        return {
            "output": self._output.root,
            "pages": len(self._shelf.current().rows),
            "failed": len(self._failures.current()),
            "faults": self._shelf.faults + self._failures.faults,
        }

    def pages(self, window: Window, worst_first: bool = False) -> Row:
        """List pages. With `worst_first`, leave out those that are checked or blank."""
        return window.of(self._listed(worst_first), _LISTED)

    def position(self, page_id: str, window: Window, worst_first: bool = False) -> Row:
        """Find a page's index in such a list; -1 if it is not there."""
        rows = containing(self._listed(worst_first), window.filter)
        return {"index": pc.index(rows["page_id"], page_id).as_py()}

    def page_order(self) -> pa.ChunkedArray:
        return self._shelf.current().rows["page_id"]

    def failures(self, window: Window) -> Row:
        return window.of(self._failures.current(), ["source", "frame", "stage", "reason"])

    def expire(self) -> None:
        self._shelf.expire()

    def entries(self, page_ids: Sequence[str]) -> dict[str, Row]:
        """Look up these pages in the list."""
        rows = self._shelf.current().rows
        chosen = rows.filter(pc.is_in(rows["page_id"], pa.array(page_ids, pa.string())))
        return {row["page_id"]: row for row in chosen.select(_LISTED).to_pylist()}

    def page(self, page_id: str) -> Row:
        """Load a page with its lines, their words, its entities and its neighbours."""
        page = self.stored(page_id, **_CONTENTS)
        words = defaultdict(list)
        for word in page.pop("words"):
            words[word.pop("line")].append(word)
        for line in page["lines"]:
            line["words"] = words[line["line"]]
        return page

    def stored(self, page_id: str, **tables: Sequence[str]) -> Row:
        """Load a page's row, with its rows in `tables`, all from one part."""
        for attempt in range(_TRIES):
            settled = attempt > 0 and not self._being_changed()
            rows = self._shelf.current(at_once=attempt > 0).rows
            index = pc.index(rows["page_id"], page_id).as_py()
            if index >= 0:
                part = rows["part"][index].as_py()
                if found := read_pages(self._output, part, [page_id], pages=_PAGE, **tables):
                    page = {name: own.to_pylist() for name, own in found[page_id].items()}
                    listed = _neighbours(rows["page_id"], index)
                    listed["checked"] = rows["checked"][index].as_py()
                    return page.pop("pages")[0] | page | listed
            elif settled and not self._being_changed():
                break
            time.sleep(_PAUSE_SECONDS if attempt else 0)
        raise NoSuchPageError

    def _digest(self, rows: pa.Table, part: str) -> pa.Table:
        return _digest_pages(rows).append_column("checked", are_checked(self._output, part, rows))

    def _listed(self, worst_first: bool) -> pa.Table:
        shelf = self._shelf.current()
        if not worst_first:
            return shelf.rows
        open_to_doubt = pc.field("confidence").is_valid() & ~pc.field("checked")
        return shelf.rows.take(shelf.by_confidence).filter(open_to_doubt)

    def _being_changed(self) -> bool:
        return bool(files.names_in(self._output.path("_log")))


def _digest_pages(rows: pa.Table) -> pa.Table:
    marks = (dict(own or ()) for own in rows["metadata"].to_pylist())
    pages = list(zip(rows["source"].to_pylist(), marks, strict=True))
    words = (
        "\n".join([source, *(own[key] or "" for key in own if not key.startswith(_ADDRESSES))])
        for source, own in pages
    )
    order = [_sort_key(source, own) for source, own in pages]
    origin = rows["origin"].fill_null("model")
    return (
        rows.set_column(_STORED.index("origin"), "origin", origin)
        .append_column("words", searchable(words))
        .append_column("order", pa.array(order, pa.string()))
    )


def _sort_key(source: str, metadata: dict[str, str]) -> str:
    if manifest := metadata.get("iiif_manifest"):
        source = f"{manifest} {metadata.get('iiif_position')}"
    return _NUMBER.sub(lambda number: number[0].zfill(12), source)  # page 2 before page 10


def _joined(rows: pa.Table, *columns: str) -> list[str]:
    return ["\n".join(row.values()) for row in rows.select(columns).to_pylist()]


def _neighbours(page_ids: pa.ChunkedArray, index: int) -> Row:
    return {
        "place": index,
        "previous": page_ids[index - 1].as_py() if index else None,
        "next": page_ids[index + 1].as_py() if index + 1 < len(page_ids) else None,
    }
