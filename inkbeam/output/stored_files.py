"""Reads what an output says of each file, for the planning of a run."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import NamedTuple

from inkbeam.output.folder import WITHDRAWN_TABLE, Output
from inkbeam.output.parquet import plain_rows, plain_tuples
from inkbeam.output.to_rows import Row
from inkbeam.schemas.blame import counts_as_try
from inkbeam.schemas.records import Metadata
from inkbeam.schemas.tables import FILES, TRIES

_FEW_PARTS = 64  # one worker reads so many in the time that a shuffle takes to begin
_FILE = ["source", "source_id", "source_size", "source_mtime", "processed_at"]
_COLUMNS = {
    "pages": [*_FILE, "sha256", "frame", "frame_count", "recipe", "metadata", "origin"],
    "errors": ["source", "frame", "reason"],
    TRIES: None,
    FILES: None,
}


class StoredFile(NamedTuple):
    """What the output says of a file. All its rows lie in one part."""

    name: str
    id: str | None
    size: int = 0
    sha256: str | None = None
    mtime_us: int = 0
    processed_us: int = 0
    id_key: str | None = None
    frame_count: int | None = None
    metadata: Metadata | None = None  # None if no page of it was read
    corrected_us: int = 0
    held: tuple[int, ...] = ()  # the frames in `pages`
    current: tuple[tuple[int, str], ...] = ()  # those of its present content, with their recipes
    failed: tuple[int, ...] = ()  # the frames in `errors`
    bad: tuple[int, ...] = ()  # those whose content was at fault
    tries: int = 0
    by_this_run: bool = False
    part: str | None = None
    withdrawn: bool = False

    @property
    def key(self) -> str:
        """What its page ids are made from, unless it has an id."""
        return self.id_key or self.name


def places_in(output: Output) -> Iterator[tuple[str, list[str]]]:
    """List the parts that say something of files, each with the tables to read."""
    tables = defaultdict(list)
    for table in (*_COLUMNS, WITHDRAWN_TABLE):
        for part in output.parts(table):
            tables[part].append(table)
    return iter(tables.items())


def has_few_parts(output: Output) -> bool:
    return len(output.parts("pages")) <= _FEW_PARTS


def stored_files(output: Output) -> Iterator[StoredFile]:
    for part, tables in places_in(output):
        yield from (file for file in held_in(output, part, tables) if not file.withdrawn)


def held_in(output: Output, part: str, tables: Collection[str]) -> Iterator[StoredFile]:
    if WITHDRAWN_TABLE in tables:
        for known in plain_tuples(output.read(WITHDRAWN_TABLE, part)):
            yield StoredFile(*known)._replace(withdrawn=True)
        return
    by_name: dict[str, dict[str, list[Row]]] = defaultdict(lambda: defaultdict(list))
    for table in tables:
        for row in plain_rows(output.read(table, part, _COLUMNS[table])):
            by_name[row["source"]][table].append(row)
    for name, rows in by_name.items():
        yield _stored_file(name, rows)._replace(part=part)


def _stored_file(name: str, rows: dict[str, list[Row]]) -> StoredFile:
    pages, errors = rows["pages"], rows["errors"]
    corrected = [page for page in pages if page["origin"] == "human"]
    read = [page for page in pages if page["origin"] != "human"]
    # The first releases wrote no row in FILES. Their pages tell the same.
    file: Row = {}
    for row in (*corrected[:1], {"frame_count": None}, *read[:1], *rows[TRIES]):
        file |= row
    file |= {column: cell for row in rows[FILES] for column, cell in row.items() if cell}
    sha256 = file.get("sha256") or None
    current = corrected + [page for page in read if sha256 in (None, page["sha256"])]
    return StoredFile(
        name,
        file.get("source_id"),
        file.get("source_size", 0),
        sha256,
        file.get("source_mtime", 0),
        file.get("processed_at", 0),
        file.get("id_key"),
        file["frame_count"],
        tuple(file["metadata"] or ()) if pages else None,
        max((page["processed_at"] for page in corrected), default=0),
        held=tuple(page["frame"] for page in pages),
        current=tuple((page["frame"], page["recipe"]) for page in current),
        failed=tuple(row["frame"] for row in errors),
        bad=tuple(row["frame"] for row in errors if counts_as_try(row["reason"])),
        tries=file.get("tries", 0),
    )
