"""Merges new readings with a file's earlier rows, page by page, into one part.

An earlier page gives way only to a new page: never to a failure, and a corrected one only to a
later correction. So a volume can be published piece by piece, and a failed reading loses nothing.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import pyarrow as pa

from inkbeam.output.edits import OF_THE_FILE, with_column
from inkbeam.output.parquet import Where, read_groups
from inkbeam.output.splicing import Piece, only, rows_in
from inkbeam.output.to_rows import Row
from inkbeam.schemas.records import page_id_of
from inkbeam.schemas.tables import FILES, PARTED, TRIES

# Gives the path of a table's file, in a part or in a staged batch.
Paths = Callable[[str], str]

_BY_SOURCE = ("pages", "errors", TRIES, FILES)


class _Page(NamedTuple):
    row: Row
    paths: Paths  # of its lines, words and so on
    stored_id: str  # under which they lie there


@dataclass
class _File:
    cells: Row = field(default_factory=dict)  # its name, id, checksum and so on
    pages: dict[int, _Page] = field(default_factory=dict)
    errors: dict[int, Row] = field(default_factory=dict)
    tries: Row | None = None
    row: Row | None = None  # in FILES


class Merge:
    """Takes staged batches in order, and gives the rows of the part that they make."""

    def __init__(self) -> None:
        self._files: dict[str, _File] = {}

    def add(self, batch: Paths, earlier: Sequence[tuple[Paths, Collection[str]]]) -> None:
        """Add a batch. `earlier` has the parts that hold its files, and their names there."""
        new = _read_files(batch, None)
        by_id = {file.cells["source_id"]: file for file in new.values() if file.cells["source_id"]}
        before, self._files = list(self._files.values()), {}
        before += [f for part, names in earlier for f in _read_files(part, names).values()]
        for old in before:
            name = old.cells["source"]
            if heir := by_id.get(old.cells["source_id"]) or new.get(name):
                _inherit(heir, old)
            else:
                self._files[name] = old
        self._files |= new

    def rows_of(self, table: str) -> Iterator[Piece]:
        files = self._files.values()
        pages = [page for file in files for _, page in sorted(file.pages.items())]
        if table in _BY_SOURCE:
            rows = {
                "pages": [page.row for page in pages],
                "errors": [row for file in files for row in file.errors.values()],
                TRIES: [file.tries for file in files if file.errors and file.tries],
                FILES: [file.row for file in files if file.row],
            }
            yield pa.Table.from_pylist(rows[table], PARTED[table])
            return
        new_ids: dict[Paths, dict[str, str]] = defaultdict(dict)
        for page in pages:
            new_ids[page.paths][page.stored_id] = page.row["page_id"]
        for paths, ids in new_ids.items():
            renamed = any(old != new for old, new in ids.items())
            for own in only(paths(table), PARTED[table], ("page_id", ids)):
                if renamed:
                    own = rows_in(own)
                    own = with_column(own, "page_id", [ids[i] for i in own["page_id"].to_pylist()])
                yield own


def _groups(paths: Paths, table: str, where: Where | None) -> Iterator[pa.Table]:
    return read_groups(paths(table), PARTED[table], None, where)


def _read_files(paths: Paths, names: Collection[str] | None) -> dict[str, _File]:
    files: dict[str, _File] = defaultdict(lambda: _File({"source_id": None}))
    for table in _BY_SOURCE:
        for group in _groups(paths, table, None if names is None else ("source", names)):
            for row in group.to_pylist():
                file = files[row["source"]]
                file.cells |= row
                if table == "pages":
                    file.pages[row["frame"]] = _Page(row, paths, row["page_id"])
                elif table == "errors":
                    file.errors[row["frame"]] = row
                elif table == TRIES:
                    file.tries = row
                else:
                    file.row = row
    return dict(files)


def _inherit(new: _File, old: _File) -> None:
    """Give a new reading those of the file's earlier rows that it does not replace."""
    cells, count = new.cells, new.cells.get("frame_count") if new.pages else None
    shared = {column: cells[column] for column in OF_THE_FILE if column in cells}
    for frame, page in old.pages.items():
        fresh, is_within = new.pages.get(frame), not count or frame < count
        if _stays(page, fresh, is_within):
            page_id = page_id_of(cells.get("id_key") or cells["source"], cells["source_id"], frame)
            row = page.row | shared | {"page_id": page_id}
            row |= {"frame_count": count} if count and is_within else {}
            row |= {"recipe": fresh.row["recipe"]} if fresh else {}
            new.pages[frame] = page._replace(row=row)
    if all(old.cells.get(c) == cells.get(c) for c in ("source_size", "source_mtime")):
        named = {frame: row | {"source": cells["source"]} for frame, row in old.errors.items()}
        new.errors = {f: row for f, row in named.items() if not count or f < count} | new.errors
        if old.tries and not new.tries:
            new.tries = old.tries | shared
    new.errors = {frame: row for frame, row in new.errors.items() if frame not in new.pages}


def _stays(old: _Page, new: _Page | None, is_within_file: bool) -> bool:
    if old.row["origin"] != "human":
        return new is None and is_within_file
    if new is None or new.row["origin"] != "human":
        return True
    # At the same time, it is the same correction, decoded again. A later one was made in another
    # output, which may not know of a correction in this one.
    return bool(new.row["processed_at"] < old.row["processed_at"]) or _undoes(new, old)


def _undoes(new: _Page, old: _Page) -> bool:
    """Tell whether `old` has a person's line that `new` neither has nor once had."""
    ours, theirs = _lines(old), _lines(new)
    redrawn = set[str]().union(*(theirs[place] for place in theirs.keys() - ours.keys()))
    for place, texts in ours.items():
        known = theirs.get(place, redrawn)
        # The first releases kept no earlier texts. Between two such lines, time alone decides.
        is_plain = place in theirs and len(texts) == len(known) == 1
        if texts and texts[0] not in known and not is_plain:
            return True
    return False


def _lines(page: _Page) -> dict[str, list[str]]:
    """List by baseline a person's text and its earlier ones; of the model's lines, nothing."""
    return {
        repr(row["baseline"]): [row["text"], *(row["earlier_texts"] or ())]
        if (row["origin"] or page.row["origin"]) == "human"
        else []
        for group in _groups(page.paths, "lines", ("page_id", [page.stored_id]))
        for row in group.to_pylist()
    }
