"""Pairs the pages and errors of two outputs, a few thousand at a time.

One output is walked, and the other is asked through its locator, so a sample costs what it touches.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, compress, islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from inkbeam.output.folder import Output
from inkbeam.output.groups import scan_name
from inkbeam.output.lookup.inventory import Listing
from inkbeam.output.lookup.locator import parts_with
from inkbeam.output.parquet import plain_tuples
from inkbeam.schemas.geometry import Array
from inkbeam.schemas.tables import FILES
from inkbeam.storage import files
from inkbeam.storage.bucket import CONNECTIONS

ENTRIES_IN_HAND = 2048
_KEYS = ("page_id", "source", "sha256")


@dataclass(frozen=True)
class Entry:
    """A row of `pages`, or one of `errors`, which has a `reason` and no `page_id`."""

    part: str
    source: str
    frame: int
    sha256: str | None
    page_id: str = ""
    width: int = 0
    height: int = 0
    confidence: float | None = None
    recipe: str = ""
    origin: str | None = None
    metadata: Sequence[tuple[str, str]] | None = field(default=None, compare=False)
    reason: str | None = None

    @property
    def place(self) -> tuple[str, int]:
        return self.source, self.frame


_COLUMNS = ["source", "frame", "sha256", "page_id", "width", "height", "confidence", "recipe"]
_COLUMNS += ["origin", "metadata"]


class Side:
    """One of the two outputs, with its parts as they were at the start."""

    def __init__(self, output: Output, listing: Listing) -> None:
        self.output, self._listing = output, listing

    def walk(self) -> Iterator[Entry]:
        return self._entries(sorted(self._listing.parts), None)

    def having(self, keys: Collection[str]) -> Iterator[Entry]:
        """Find the entries whose page id, source or checksum is among `keys`."""
        return self._entries(parts_with(self.output, keys, self._listing), keys)

    def _entries(self, parts: Sequence[str], keys: Collection[str] | None) -> Iterator[Entry]:
        root = self.output.root
        step = CONNECTIONS if files.is_remote(root) else 1
        wanted = None if keys is None else pa.array(list(keys), pa.string())
        for first in range(0, len(parts), step):
            some = parts[first : first + step]
            yield from chain.from_iterable(files.each(lambda p: self._read(p, wanted), some, root))

    def _read(self, part: str, keys: pa.Array | None) -> list[Entry]:
        pages = _having(self.output.read("pages", part, _COLUMNS), keys)
        entries = [Entry(part, *row) for row in plain_tuples(pages)]
        if part in self._listing.with_errors:
            errors = self.output.read("errors", part, ["source", "frame", "reason"])
            sums = dict(plain_tuples(self.output.read(FILES, part, ["source", "sha256"])))
            own = pa.array(map(sums.get, errors["source"].to_pylist()), pa.string())
            rows = plain_tuples(_having(errors.append_column("sha256", own), keys))
            entries += [Entry(part, name, n, sha256, reason=why) for name, n, why, sha256 in rows]
        return entries


def _having(rows: pa.Table, keys: pa.Array | None) -> pa.Table:
    if keys is None or not len(rows):
        return rows
    masks = [pc.is_in(rows[name], keys).to_numpy() for name in _KEYS if name in rows.column_names]
    return rows.filter(np.any(masks, axis=0))


def paired(walked: Side, asked: Side) -> Iterator[tuple[int, list[tuple[Entry, Entry]]]]:
    """Pair one to one: by page id, an error by its name, and what is left by checksum and frame.

    Yields how many more entries were walked, and the pairs among them.
    """
    entries = walked.walk()
    taken = np.zeros(0, np.int64)  # hashes of what has been paired by its checksum
    while some := list(islice(entries, ENTRIES_IN_HAND)):
        pairs = _by_name(some, asked)
        left = [own for own in some if own not in pairs and own.sha256]
        copies = _free_copies(left, walked, asked, taken)
        by_content = dict(_by_content(left, copies))
        taken = np.concatenate([taken, _hashes(by_content.values())])
        yield len(some), list((pairs | by_content).items())


def _by_name(entries: Sequence[Entry], other: Side) -> dict[Entry, Entry]:
    found = list(other.having({key for own in entries for key in (own.page_id, own.source) if key}))
    by_id, by_place = {own.page_id: own for own in found}, {own.place: own for own in found}
    pairs = {}
    for own in entries:
        if own.page_id and own.page_id in by_id:
            pairs[own] = by_id[own.page_id]
        elif (namesake := by_place.get(own.place)) and not (own.page_id and namesake.page_id):
            pairs[own] = namesake
    return pairs


def _free_copies(entries: Sequence[Entry], walked: Side, asked: Side, taken: Array) -> list[Entry]:
    """Find what has the content of these entries, and is the partner of no other."""
    contents = set(map(_content, entries))
    found = asked.having({own.sha256 for own in entries if own.sha256})
    copies = [own for own in found if _content(own) in contents]
    copies = list(compress(copies, ~np.isin(_hashes(copies), taken)))
    bound = _by_name(copies, walked)
    return [own for own in copies if own not in bound]


def _by_content(entries: Sequence[Entry], copies: Sequence[Entry]) -> Iterator[tuple[Entry, Entry]]:
    """Pair by checksum and frame. Among equal scans, the same path goes first, then the name."""
    hints: list[Callable[[str], str]] = [str, scan_name, lambda _: ""]
    for hint in hints:
        free: dict[object, deque[Entry]] = defaultdict(deque)
        for own in copies:
            free[_content(own), hint(own.source)].append(own)
        left = []
        for own in entries:
            if same := free[_content(own), hint(own.source)]:
                yield own, same.popleft()
            else:
                left.append(own)
        entries, copies = left, list(chain.from_iterable(free.values()))


def _content(entry: Entry) -> tuple[str | None, int]:
    return entry.sha256, entry.frame


def _hashes(entries: Iterable[Entry]) -> Array:
    return np.fromiter((hash(own.place) for own in entries), np.int64)
