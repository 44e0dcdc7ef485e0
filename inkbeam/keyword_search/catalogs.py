"""Keeps all that may change about a segment's pages: their parts, their ids and their years.

A page is known by its stamp, which stays the same for as long as its lines do, whatever becomes of
its part, its file's name or its id.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from hashlib import blake2b
from typing import Any

import numpy as np
import pyarrow as pa

from inkbeam.keyword_search.columns import Columns
from inkbeam.output.parquet import plain_tuples
from inkbeam.schemas.geometry import Array

STAMPED = ["page_id", "sha256", "frame", "processed_at", "recipe"]  # columns of `pages`
# The owners of a page that has left the tables: while the segment still holds it, and afterwards.
DROPPED, PURGED = -1, -2
_YEAR_BITS = 16


def stamps_of(pages: pa.Table, part: str) -> Array:
    """Hash each page's scan, time and recipe. Its id and its part stand in for what is unknown."""
    rows = plain_tuples(pages.select(STAMPED))
    told = (
        (scan or page_id, frame, time or part, recipe)
        for page_id, scan, frame, time, recipe in rows
    )
    hashes = b"".join(blake2b(repr(own).encode(), digest_size=8).digest() for own in told)
    return np.frombuffer(hashes, "<i8")


def as_bytes(page_ids: Iterable[str]) -> Array:
    return np.array([page_id.encode() for page_id in page_ids], "S")


def joined_years(first: Any, last: Any) -> Any:
    return first << _YEAR_BITS | last


def split_years(years: Any) -> tuple[Any, Any]:
    return years >> _YEAR_BITS, years & ((1 << _YEAR_BITS) - 1)


@dataclass(frozen=True, eq=False)
class Catalog:
    """A segment's catalog, in memory."""

    parts: list[str]
    totals: list[int]  # the pages of each part, here and in other segments
    owners: Array  # (pages,) a place in `parts`, or `DROPPED` or `PURGED`
    page_ids: Array  # (pages,) bytes
    stamps: Array  # (pages,)
    years: Array  # (records,) the first and the last, joined

    @classmethod
    def read(cls, stored: Columns) -> "Catalog":
        arrays = (stored[name].whole() for name in ("owners", "page_ids", "stamps", "years"))
        return cls(stored.notes["parts"], stored.notes["totals"], *arrays)

    @classmethod
    def of_part(cls, part: str, total: int, pages: pa.Table, years: Array) -> "Catalog":
        """Enter some rows of `pages`, of a part that has `total`."""
        owners, page_ids = np.zeros(len(pages), np.int64), as_bytes(pages["page_id"].to_pylist())
        return cls([part], [total], owners, page_ids, stamps_of(pages, part), years)

    @classmethod
    def joined(cls, each: Sequence["Catalog"]) -> "Catalog":
        parts: list[str] = []
        owners = []
        for own in each:
            owners.append(np.where(own.owners < 0, own.owners, own.owners + len(parts)))
            parts += own.parts
        return cls(
            parts,
            [total for own in each for total in own.totals],
            np.concatenate(owners),
            np.concatenate([own.page_ids for own in each]),
            np.concatenate([own.stamps for own in each]),
            np.concatenate([own.years for own in each]),
        )

    def only(self, pages: Array, records: Array) -> "Catalog":
        """Keep the pages and the records of two masks."""
        kept = self.owners[pages], self.page_ids[pages], self.stamps[pages], self.years[records]
        return Catalog(self.parts, self.totals, *kept)

    def without(self, pages: Array, records: Array) -> "Catalog":
        """Mark the pages of a mask as dropped, and forget all else of them and their records."""
        return replace(
            self,
            owners=np.where(pages, DROPPED, self.owners),
            page_ids=np.where(pages, b"", self.page_ids),
            stamps=np.where(pages, 0, self.stamps),
            years=np.where(records, 0, self.years),
        )

    def stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """Give the notes and the arrays to store. Each part that has pages here is named once."""
        live = self.owners >= 0
        used = np.flatnonzero(np.bincount(self.owners[live])).tolist()
        totals = {self.parts[own]: self.totals[own] for own in used}
        places = {part: place for place, part in enumerate(totals)}
        # The negative owners stay as they are.
        owners = np.array([*(places.get(part, 0) for part in self.parts), PURGED, DROPPED])
        owners = owners[self.owners]
        notes = {
            "parts": list(totals),
            "totals": list(totals.values()),
            "held": np.bincount(owners[live]).tolist(),
            "live": int(live.sum()),
            "dropped": int((owners == DROPPED).sum()),
        }
        arrays = {"page_ids": self.page_ids, "stamps": self.stamps, "years": self.years}
        return notes, {"owners": owners, **arrays}
