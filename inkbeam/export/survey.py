"""Lists an output's pages and volumes in a scratch database, with the places of their files.

pages     each page's part, a stamp of its row, its volume, and whether this call takes it
volumes   each group; or, for PDFs with no --group-by, each source

A place is a file's name below the export's folder, without its suffix.

A page's rows in the other tables change only together with its row in `pages`. So the stamp tells
a changed page whatever part it lies in, also after `compact`.
"""

import hashlib
import heapq
import sqlite3
import time
from collections.abc import Collection, Iterator, Mapping
from functools import partial
from itertools import compress
from typing import Any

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
from inkbeam.output.groups import FOLDER, Selection, group_id, group_of, group_title, manifest_of
from inkbeam.output.parquet import plain_tuples
from inkbeam.output.review import are_checked
from inkbeam.output.stems import page_stem
from inkbeam.schemas.iiif import is_web
from inkbeam.schemas.records import short_hash
from inkbeam.storage import files
from inkbeam.storage.bucket import CONNECTIONS

_STAMPED = ["page_id", "source", "frame", "frame_count", "metadata", "sha256", "width", "height"]
_STAMPED += ["text", "confidence", "language", "recipe", "processed_at", "rotation", "origin"]
_TABLES = """
CREATE TABLE pages (
    id TEXT PRIMARY KEY, part TEXT, source TEXT, frame INT, frame_count INT, stamp TEXT,
    volume TEXT, is_taken INT, path TEXT, stem TEXT, digest INT, place TEXT);
CREATE TABLE volumes (
    id TEXT PRIMARY KEY, value TEXT, title TEXT, path TEXT, stem TEXT, digest INT, place TEXT);
"""
_ROWS_AT_ONCE = 1024
_LOOKS, _PAUSE_SECONDS = 5, 0.2


def settled_parts(output: Output) -> tuple[list[str], bool]:
    """List the parts, and tell whether that was between commits: amid one, pages seem gone."""
    for _ in range(_LOOKS):
        parts = output.parts("pages")
        if not parts_in_hand(output) and parts == output.parts("pages"):
            return parts, True
        time.sleep(_PAUSE_SECONDS)
    return output.parts("pages"), False


def least_confident(
    output: Output, count: int, selection: Selection | None = None
) -> dict[str, set[str]]:
    """Choose pages for review, as ids by part. Blank and checked pages need none."""

    def unchecked(part: str) -> list[dict[str, Any]]:
        rows = output.read("pages", part, ["page_id", "confidence", "origin", "source", "metadata"])
        return list(compress(rows.to_pylist(), ~are_checked(output, part, rows).to_numpy()))

    candidates = (
        (row["confidence"], row["page_id"], part)
        for part in output.parts("pages")
        for row in unchecked(part)
        if row["confidence"] is not None
        if not selection or selection.takes(row["source"], dict(row["metadata"] or ()))
    )
    chosen: dict[str, set[str]] = {}
    for _, page_id, part in heapq.nsmallest(count, candidates):
        chosen.setdefault(part, set()).add(page_id)
    return chosen


class Survey:
    """Fills the tables `pages` and `volumes`, in one pass over the output's `pages`."""

    def __init__(self, db: sqlite3.Connection, output: Output, request: Request) -> None:
        self._db, self._request, self._selection = db, request, request.selection
        self.columns: set[str] = set()  # of the manifests
        self.root: list[str] | None = None  # the folders that all scans, or all volumes, lie below
        self.selected = 0  # pages that --where takes
        self._worst: Collection[str] | None = None
        if request.worst:
            by_part = least_confident(output, request.worst, self._selection)
            self._worst = {page_id for own in by_part.values() for page_id in own}
        parts, self.is_settled = settled_parts(output)
        db.executescript(_TABLES)
        rows = (self._page(part, row) for part, row in _rows(output, parts))
        db.executemany(f"INSERT OR REPLACE INTO pages VALUES ({'?, ' * 10}NULL, NULL)", rows)
        db.execute("CREATE INDEX by_volume ON pages (volume)")
        db.execute("CREATE INDEX by_source ON pages (source)")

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

    def _page(self, part: str, row: tuple[Any, ...]) -> tuple[object, ...]:
        page_id, source, frame, frame_count, pairs = row[:5]
        metadata, request = dict(pairs or ()), self._request
        self.columns.update(metadata)
        path, volume = scan_path(source, metadata), None
        if request.key:
            volume = self._add_group(request.key, source, metadata)
        else:
            self._note_root(path)
            if request.format == "pdf":
                volume = self._add_volume(short_hash(source), source, "", path, page_stem(path))
        is_taken = self._selection.takes(source, metadata)
        self.selected += is_taken
        is_taken &= self._worst is None or page_id in self._worst
        is_taken &= request.format != "truth" or row[_STAMPED.index("origin")] == "human"
        stamp = hashlib.blake2b(repr(row).encode(), digest_size=16).hexdigest()
        stem = page_stem(path, frame, frame_count)
        return page_id, part, source, frame, frame_count, stamp, volume, is_taken, path, stem

    def _add_group(self, key: str, source: str, metadata: Mapping[str, str]) -> str:
        value = group_of(key, source, metadata)
        title, path = group_title(key, value, metadata), ""
        if key == FOLDER and not (is_web(source) or manifest_of(source, metadata)):
            self._note_root(path := value)
        return self._add_volume(group_id(key, value), value, title, path, folder_name(title))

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
