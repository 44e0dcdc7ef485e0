"""Lists pages and volumes in a scratch database, with the places of their files.

pages     each page's part, a stamp of its row, its volume, and whether this call takes it
volumes   each group; or, for PDFs with no --group-by, each source

A place is a file's name below the export's folder, without its suffix.

A page's rows in the other tables change only together with its row in `pages`. So the stamp tells
a changed page whatever part it lies in, also after `compact`.
"""

import hashlib
import json
import sqlite3
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, TypeVar

from inkbeam.export.iiif_names import manifest_name
from inkbeam.export.names import (
    common_start,
    folder_name,
    folders_of,
    made_unique,
    name_digest,
    scan_path,
)
from inkbeam.export.request import Request
from inkbeam.output.commit_log import parts_in_hand
from inkbeam.output.folder import Output
from inkbeam.output.from_rows import changed_meanwhile
from inkbeam.output.groups import FOLDER, group_id, group_of, group_title, is_on_web
from inkbeam.output.parquet import plain_tuples
from inkbeam.output.stems import page_stem
from inkbeam.schemas.records import short_hash
from inkbeam.storage import files
from inkbeam.storage.bucket import CONNECTIONS

Seen = TypeVar("Seen")

NAMED = ["page_id", "source", "frame", "frame_count", "metadata"]
_STAMPED = [*NAMED, "sha256", "width", "height"]
_STAMPED += ["text", "confidence", "language", "recipe", "processed_at", "rotation", "origin"]
_TABLES = """
DROP TABLE IF EXISTS pages;
DROP TABLE IF EXISTS volumes;
CREATE TABLE pages (
    id TEXT PRIMARY KEY, part TEXT, source TEXT, frame INT, frame_count INT, stamp TEXT,
    volume TEXT, is_taken INT, path TEXT, stem TEXT, digest INT, place TEXT);
CREATE TABLE volumes (
    id TEXT PRIMARY KEY, value TEXT, title TEXT, path TEXT, stem TEXT, digest INT, place TEXT);
"""
_ROWS_AT_ONCE = 1024
_LOOKS, _PAUSE_SECONDS = 5, 0.2


def settled(
    output: Output, look: Callable[[], Seen], is_current: Callable[[Seen], bool]
) -> tuple[Seen, bool]:
    """List the parts, and tell whether that was between commits: amid one, pages seem gone."""
    for _ in range(_LOOKS):
        seen = look()
        if not parts_in_hand(output) and is_current(seen):
            return seen, True
        time.sleep(_PAUSE_SECONDS)
    return look(), False


class Survey:
    """Fills the tables `pages` and `volumes`."""

    def __init__(self, db: sqlite3.Connection, request: Request, is_settled: bool) -> None:
        self._db, self._request, self.is_settled = db, request, is_settled
        self.columns: set[str] = set()  # of the manifests
        self.root: list[str] | None = None  # the folders that all scans, or all volumes, lie below
        self.selected = 0  # pages that --where takes
        db.executescript(_TABLES)

    @classmethod
    def of_all(cls, db: sqlite3.Connection, output: Output, request: Request) -> "Survey":
        """Take every page, in one pass over the output's `pages`."""
        look = partial(output.parts, "pages")
        parts, is_settled = settled(output, look, lambda seen: seen == look())
        survey, rows = cls(db, request, is_settled), _rows(output, parts)
        survey.add_pages((part, row[: len(NAMED)], _stamp(row), True) for part, row in rows)
        return survey

    def add_pages(self, pages: Iterable[tuple[str, Sequence[Any], str | None, bool]]) -> None:
        """Add pages: each one's part, its `NAMED` cells, its stamp, and whether it is taken."""
        rows = (self._page(*page) for page in pages)
        self._db.executemany(f"INSERT OR REPLACE INTO pages VALUES ({'?, ' * 10}NULL, NULL)", rows)

    def add_group(self, key: str, value: str, title: str, on_web: bool) -> str:
        path = value if key == FOLDER and not on_web else ""
        self._note_root(path)
        return self._add_volume(group_id(key, value), value, title, path, folder_name(title))

    def index(self) -> None:
        self._db.execute("CREATE INDEX by_volume ON pages (volume)")
        self._db.execute("CREATE INDEX by_source ON pages (source)")

    def taken_parts(self) -> list[str]:
        return [
            part for (part,) in self._db.execute("SELECT DISTINCT part FROM pages WHERE is_taken")
        ]

    def stamp_taken(self, output: Output) -> None:
        """Stamp the taken pages that were added without."""
        self._db.execute("""CREATE TABLE unstamped AS SELECT part, json_group_array(id) FROM pages
            WHERE is_taken AND stamp IS NULL GROUP BY part""")

        def stamps(part: tuple[str, str]) -> list[tuple[str, str]]:
            page_ids = json.loads(part[1])
            rows = output.read("pages", part[0], _STAMPED, ("page_id", page_ids))
            if len(rows) < len(page_ids):
                raise changed_meanwhile(output)
            return [(_stamp(row), row[0]) for row in plain_tuples(rows)]

        parts = self._db.execute("SELECT * FROM unstamped")
        while some := parts.fetchmany(CONNECTIONS):
            for rows in files.each(stamps, some, output.root):
                self._db.executemany("UPDATE pages SET stamp = ? WHERE id = ?", rows)

    def name_places(self, depth: int) -> None:
        """Name all pages and volumes, taken or not, so that no selection changes a name."""
        db, request = self._db, self._request
        if request.format == "iiif":  # these names stand in addresses, and so never change
            db.create_function("manifest", 1, partial(manifest_name, request.key or FOLDER))
            db.execute("UPDATE volumes SET place = 'manifests/' || manifest(value)")
            db.execute("UPDATE pages SET place = 'pages/' || substr(id, 1, 2) || '/' || id")
            return
        db.create_function("below", 2, lambda path, stem: _below(path, stem, depth))
        db.execute("UPDATE volumes SET place = below(path, stem)")
        self._make_unique("volumes", by_stem=False)
        if request.format == "pdf":
            return
        if request.key:
            place = "(SELECT place FROM volumes WHERE id = volume) || '/' || stem"
        else:
            # Training would hold out the pages of a folder that happens to be called `test`.
            is_flat = request.format == "truth" or (request.with_images and request.worst)
            place = "stem" if is_flat else "below(path, stem)"
        db.execute(f"UPDATE pages SET place = {place}")
        # Editors forget folders, so with images a name is unique in the whole output.
        self._make_unique("pages", by_stem=request.with_images)
        db.execute("UPDATE volumes SET place = place || '/mets'")

    def _make_unique(self, table: str, by_stem: bool) -> None:
        self._db.create_function("digest", 1, name_digest)
        self._db.create_function("made_unique", 3, made_unique)
        shared = f"SELECT digest FROM {table} GROUP BY digest HAVING count(*) > 1"
        self._db.execute(f"UPDATE {table} SET digest = digest({'stem' if by_stem else 'place'})")
        self._db.execute(f"UPDATE {table} SET place = made_unique(place, digest IN ({shared}), id)")

    def _page(
        self, part: str, row: Sequence[Any], stamp: str | None, is_taken: bool
    ) -> tuple[object, ...]:
        page_id, source, frame, frame_count, pairs = row
        metadata, key = dict(pairs or ()), self._request.key
        self.columns.update(metadata)
        path, volume = scan_path(source, metadata), None
        if key:
            value = group_of(key, source, metadata)
            on_web = is_on_web(source, metadata)
            volume = self.add_group(key, value, group_title(key, value, metadata), on_web)
        else:
            self._note_root(path)
            if self._request.format == "pdf":
                volume = self._add_volume(short_hash(source), source, "", path, page_stem(path))
        stem = page_stem(path, frame, frame_count)
        return page_id, part, source, frame, frame_count, stamp, volume, is_taken, path, stem

    def _add_volume(self, volume: str, value: str, title: str, path: str, stem: str) -> str:
        # Its pages may disagree on the title; the order of the parts must not decide.
        self._db.execute(
            "INSERT INTO volumes VALUES (?, ?, ?, ?, ?, NULL, NULL) ON CONFLICT (id) DO"
            " UPDATE SET title = excluded.title, stem = excluded.stem WHERE excluded.title < title",
            (volume, value, title, path, stem),
        )
        return volume

    def _note_root(self, path: str) -> None:
        if _is_absolute(path):
            self.root = common_start(self.root, path.split("/")[:-1])


def _stamp(row: tuple[Any, ...]) -> str:
    return hashlib.blake2b(repr(row).encode(), digest_size=16).hexdigest()


def _is_absolute(path: str) -> bool:
    return path.startswith("/") or "://" in path


def _below(path: str, stem: str, depth: int) -> str:
    return "/".join([*folders_of(path, depth if _is_absolute(path) else 0), stem])


def _rows(output: Output, parts: list[str]) -> Iterator[tuple[str, tuple[Any, ...]]]:
    step = CONNECTIONS if files.is_remote(output.root) else 1
    for first in range(0, len(parts), step):
        some = parts[first : first + step]
        tables = files.each(lambda part: output.read("pages", part, _STAMPED), some, output.root)
        for part, table in zip(some, tables, strict=True):
            if not len(table):
                raise changed_meanwhile(output)
            for start in range(0, len(table), _ROWS_AT_ONCE):
                yield from ((part, row) for row in plain_tuples(table.slice(start, _ROWS_AT_ONCE)))
