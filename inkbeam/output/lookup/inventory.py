"""The inventory: an entry for each page and error, in a few digests that are each in page order.

It is what `status` counts and the viewer lists. A digest is kept small, as it is written again
whenever one of its parts goes: nothing of a withdrawn scan may stay.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from inkbeam.output.folder import Output
from inkbeam.output.lookup.digests import (
    Digest,
    LostDigestError,
    open_digests,
    share_out,
    write_digest,
)
from inkbeam.output.lookup.entries import (
    ENTRIES,
    ORDER,
    PartRows,
    entries_of,
    read_part,
    table_bytes,
)
from inkbeam.output.parquet import conform
from inkbeam.schemas.tables import TRIES
from inkbeam.storage import files
from inkbeam.storage.bucket import CONNECTIONS

FOLDER = "_inventory"
MAX_ENTRIES = 65_536
GROUP_ENTRIES = 8192


@dataclass(frozen=True)
class Listing:
    """An output's parts at one moment."""

    parts: frozenset[str]
    with_errors: frozenset[str]

    @classmethod
    def of(cls, output: Output) -> "Listing":
        failed = frozenset([*output.parts("errors"), *output.parts(TRIES)])
        return cls(failed.union(output.parts("pages")), failed)


@dataclass(frozen=True)
class Sheaf:
    """Some parts' entries, in memory."""

    entries: pa.Table  # `part` is a place in `parts`
    parts: list[str]
    tables: list[str]  # that each should have
    sizes: list[int]  # of each on a disk, in bytes

    @classmethod
    def of(cls, output: Output, parts: Sequence[PartRows]) -> "Sheaf":
        names = [part.name for part in parts]
        sizes = [table_bytes(output, name) for name in names]
        return cls(entries_of(parts), names, [part.tables for part in parts], sizes)

    @classmethod
    def stored(cls, digest: Digest, parts: Collection[str]) -> "Sheaf":
        """Read what a digest has of these parts."""
        stays = np.array([part in parts for part in digest.parts])
        entries = conform(digest.read(digest.groups), ENTRIES)
        numbers = entries["part"].to_numpy()
        entries = _numbered(entries, (stays.cumsum() - 1)[numbers]).filter(stays[numbers])
        kept = np.flatnonzero(stays).tolist()
        notes: tuple[list[Any], ...] = digest.parts, _tables_in(digest), digest.notes["sizes"]
        return cls(entries, *([own[number] for number in kept] for own in notes))

    @classmethod
    def joined(cls, each: Iterable["Sheaf"]) -> "Sheaf":
        pieces, parts, tables, sizes = [], list[str](), list[str](), list[int]()
        for own in each:
            pieces.append(_numbered(own.entries, own.entries["part"].to_numpy() + len(parts)))
            parts, tables, sizes = parts + own.parts, tables + own.tables, sizes + own.sizes
        return cls(pa.concat_tables(pieces), parts, tables, sizes)

    def laid_out(self) -> tuple[list[pa.Table], dict[str, object]]:
        """Make a digest's row groups, and its notes."""
        entries = self.entries.sort_by(ORDER)
        groups = [entries[at : at + GROUP_ENTRIES] for at in range(0, len(entries), GROUP_ENTRIES)]
        kinds = list(dict.fromkeys(self.tables))
        notes = {"kinds": kinds, "tables": list(map(kinds.index, self.tables)), "sizes": self.sizes}
        spans = [  # each group's first and last `order`, and its number of errors
            [own["order"][0].as_py(), own["order"][-1].as_py(), own["page_id"].null_count]
            for own in groups
        ]
        keys = (own.keys.unique().to_pylist() for own in entries["metadata"].chunks)
        return groups, notes | {"spans": spans, "columns": sorted(set().union(*keys))}

    def write(self, output: Output) -> None:
        groups, notes = self.laid_out()
        write_digest(output, FOLDER, ENTRIES, groups, self.parts, notes)


class Inventory:
    """Reads the inventory as it is now. It takes no lock, and writes nothing."""

    def __init__(self, output: Output) -> None:
        self.output, self.listing = output, Listing.of(output)
        self.shares = share_out(open_digests(output, FOLDER), self.listing.parts)
        self.uncovered = sorted(self.listing.parts.difference(*self.shares.values()))

    def scan(self, columns: Sequence[str], coded: Sequence[str] = ()) -> Iterator[pa.Table]:
        """Yield all entries, a digest's worth at a time and in no order. `part` is then a name.

        The `coded` columns may come as dictionaries.
        """
        unread = list(self.uncovered)
        for digest, parts in self.shares.items():
            try:
                if parts:
                    yield self.read(digest, digest.groups, columns, coded)
            except LostDigestError:
                unread += parts
        for some in read_parts(self.output, unread, self.listing):
            yield _named(entries_of(some), [part.name for part in some]).select(columns)

    def read(
        self,
        digest: Digest,
        groups: Sequence[int],
        columns: Sequence[str],
        coded: Sequence[str] = (),
    ) -> pa.Table:
        """Read the entries that some row groups of a digest answer for, in `ORDER`."""
        parts = self.shares[digest]
        if len(parts) == len(digest.parts) and "part" not in columns:
            return digest.read(groups, columns, read_dictionary=coded)
        entries = digest.read(groups, [*{*columns, "part"}], read_dictionary=coded)
        stays = np.array([part in parts for part in digest.parts])
        if not stays.all():
            entries = entries.filter(stays[entries["part"].to_numpy()])
        return _named(entries, digest.parts, "part" in coded).select(columns)

    def table_bytes(self) -> int:
        """Add up the parts' files, for an output on a disk."""
        return sum(table_bytes(self.output, part) for part in self.uncovered) + sum(
            size
            for digest, parts in self.shares.items()
            for part, size in zip(digest.parts, digest.notes["sizes"], strict=True)
            if part in parts
        )


def read_parts(output: Output, parts: Sequence[str], listing: Listing) -> Iterator[list[PartRows]]:
    """Read parts, and yield them about a digest's worth at a time."""

    def read(part: str) -> PartRows:
        return read_part(output, part, part in listing.with_errors)

    held, count = list[PartRows](), 0
    step = CONNECTIONS if files.is_remote(output.root) else 1
    for first in range(0, len(parts), step):
        for part in files.each(read, parts[first : first + step], output.root):
            if held and count + len(part.rows) > MAX_ENTRIES:
                yield held
                held, count = [], 0
            held.append(part)
            count += len(part.rows)
    if held:
        yield held


def noted_tables(output: Output) -> dict[str, frozenset[str]]:
    """Tell which tables each part should have, where the inventory knows it."""
    noted: dict[str, frozenset[str]] = {}
    for digest in open_digests(output, FOLDER):
        kinds = [frozenset(kind.split()) for kind in digest.notes["kinds"]]
        noted.update(zip(digest.parts, map(kinds.__getitem__, digest.notes["tables"]), strict=True))
    return noted


def forget(output: Output, parts: Collection[str]) -> None:
    """Take parts out of the inventory, before a file of theirs is replaced under its name."""
    for digest in open_digests(output, FOLDER):
        if len(kept := set(digest.parts).difference(parts)) < len(digest.parts):
            try:
                if kept:
                    Sheaf.stored(digest, kept).write(output)
            except LostDigestError:  # its parts are read again
                pass
            files.delete(digest.path)


def _tables_in(digest: Digest) -> list[str]:
    return [digest.notes["kinds"][number] for number in digest.notes["tables"]]


def _numbered(entries: pa.Table, numbers: object) -> pa.Table:
    return entries.drop_columns("part").append_column("part", pa.array(numbers, pa.int32()))


def _named(entries: pa.Table, parts: Sequence[str], coded: bool = False) -> pa.Table:
    names = pa.DictionaryArray.from_arrays(
        entries["part"].combine_chunks(), pa.array(parts, pa.string())
    )
    names = names if coded else names.dictionary_decode()
    return entries.drop_columns("part").append_column("part", names)
