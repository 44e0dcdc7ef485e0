"""Counts an output's entities part by part, in a temporary database.

names   each entity, by a hash of its type and name, with its number of mentions
parts   each part's page ids, and for each of its mentions the entity and the page
"""

import sqlite3
import time
import weakref
from collections import Counter
from collections.abc import Collection

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from inkbeam.output.folder import Output
from inkbeam.output.parquet import plain_tuples
from inkbeam.output.to_rows import Row
from inkbeam.schemas.errors import SetupError
from inkbeam.schemas.geometry import Array
from inkbeam.storage import files
from inkbeam.storage.bucket import CONNECTIONS
from inkbeam.viewer.listing import Window, listed, plain

# An entity is counted under the first of these that it has.
NAMES = ("authority_name", "value", "text")
_MENTIONS_AT_ONCE = 200_000
_TABLES = """
PRAGMA cache_size = -32000;
PRAGMA secure_delete = ON;
CREATE TABLE names (id INTEGER PRIMARY KEY, type TEXT, name TEXT, words TEXT, count INT);
CREATE TABLE parts (part TEXT PRIMARY KEY, entities BLOB, pages BLOB, page_ids TEXT);
"""


class Tallies:
    """Serves one thread at a time. A part's entities never change, so each is read once."""

    def __init__(self, output: Output) -> None:
        self._output, self._parts = output, set[str]()
        # With no name, the database is a temporary file that ends with the process.
        self._db = sqlite3.connect("", check_same_thread=False)
        weakref.finalize(self, self._db.close)
        self._db.executescript(_TABLES)
        self.faults: list[str] = []  # of the parts that cannot be read

    def catch_up(self, until: float) -> float:
        """Count new parts until a time of `time.monotonic`, and tell the share that is counted."""
        there, self.faults = set(self._output.parts("entities")), []
        for part in self._parts - there:
            self._forget(part)
        new, held = sorted(there - self._parts), dict[str, pa.Table]()
        step = CONNECTIONS if files.is_remote(self._output.root) else 1
        for first in range(0, len(new), step):
            some, left = new[first : first + step], max(len(new) - first - step, 0)
            read = zip(some, files.each(self._read, some, self._output.root), strict=True)
            # One that comes back empty was away for a moment, and is asked for again.
            held |= {part: rows for part, rows in read if rows}
            is_late = time.monotonic() > until
            if held and (
                is_late
                or not left
                or sum(own.num_rows for own in held.values()) > _MENTIONS_AT_ONCE
            ):
                self._add(held)
                held = {}
            if is_late and left:
                return 1 - left / len(there)
        # Only now, since to keep it in order would slow the first count down.
        self._db.execute("CREATE INDEX IF NOT EXISTS by_count ON names (count DESC, name, type)")
        return 1

    def by_count(self, window: Window, kind: str) -> Row:
        tests = ["1", *["instr(words, ?)"] * len(window.words), *["type = ?"] * bool(kind)]
        kept, given = (
            f"FROM names WHERE {' AND '.join(tests)}",
            [*window.words, *filter(None, [kind])],
        )
        (every,) = self._db.execute("SELECT count(*) FROM names").fetchone()
        (total,) = (
            self._db.execute(f"SELECT count(*) {kept}", given).fetchone() if given else [every]
        )
        rows = self._db.execute(
            f"SELECT type, name, count {kept} ORDER BY count DESC, name, type LIMIT ? OFFSET ?",
            [*given, window.size(), window.offset],
        )
        shown = [{"type": own, "name": name, "count": count} for own, name, count in rows]
        return listed(shown, total, every)

    def pages_with(self, kind: str, name: str, parts: Collection[str]) -> Counter[str]:
        """Count an entity's mentions on each page of these parts."""
        counts: Counter[str] = Counter()
        for part in self._parts.intersection(parts):
            if (met := self._entities(part) == hash((kind, name))).any():
                query = "SELECT pages, page_ids FROM parts WHERE part = ?"
                pages, page_ids = self._db.execute(query, [part]).fetchone()
                numbers = np.frombuffer(pages, np.int32)[met].tolist()
                counts.update(map(page_ids.split("\n").__getitem__, numbers))
        return counts

    def _entities(self, part: str) -> Array:
        (own,) = self._db.execute("SELECT entities FROM parts WHERE part = ?", [part]).fetchone()
        return np.frombuffer(own, np.int64)

    def _read(self, part: str) -> pa.Table | None:
        try:
            rows = self._output.read("entities", part, ["page_id", "type", *NAMES])
        except SetupError as error:
            self.faults.append(str(error))
            return None
        return named(rows).select(["page_id", "type", "name"])

    def _add(self, parts: dict[str, pa.Table]) -> None:
        rows = pa.concat_tables(parts.values()).combine_chunks()
        keys = pc.binary_join_element_wise(rows["type"], rows["name"], " ")
        coded = keys.combine_chunks().dictionary_encode().indices.to_numpy()
        _, firsts, counts = np.unique(coded, return_index=True, return_counts=True)
        names = list(plain_tuples(rows.select(["type", "name"]).take(firsts)))
        ids = list(map(hash, names))
        entities, start = np.array(ids, np.int64)[coded], 0
        with self._db:
            self._db.executemany(
                "INSERT INTO names VALUES (?, ?, ?, ?, ?)"
                " ON CONFLICT DO UPDATE SET count = count + excluded.count",
                sorted(
                    (own, kind, name, plain(name), count)
                    for own, (kind, name), count in zip(ids, names, counts.tolist(), strict=True)
                ),
            )
            for part, own in parts.items():
                pages = own["page_id"].combine_chunks().dictionary_encode()
                blobs = (
                    entities[start : start + len(own)].tobytes(),
                    pages.indices.to_numpy().tobytes(),
                )
                row = part, *blobs, "\n".join(pages.dictionary.to_pylist())
                self._db.execute("INSERT INTO parts VALUES (?, ?, ?, ?)", row)
                start += len(own)
        self._parts.update(parts)

    def _forget(self, part: str) -> None:
        ids, counts = np.unique(self._entities(part), return_counts=True)
        pairs = list(zip(counts.tolist(), ids.tolist(), strict=True))
        with self._db:
            self._db.executemany("DELETE FROM names WHERE count = ? AND id = ?", pairs)
            self._db.executemany("UPDATE names SET count = count - ? WHERE id = ?", pairs)
            self._db.execute("DELETE FROM parts WHERE part = ?", [part])
        self._parts.remove(part)


def named(entities: pa.Table) -> pa.Table:
    return entities.append_column("name", pc.coalesce(*(entities[name] for name in NAMES)))
