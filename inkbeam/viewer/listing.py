"""Filters long lists, and cuts them into windows."""

import threading
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from inkbeam.decoding.labels import unaccented
from inkbeam.export.choosing import beyond_ascii
from inkbeam.output.lookup.blocks import Block, Snapshot
from inkbeam.output.to_rows import Row
from inkbeam.schemas.geometry import Array

ROWS_AT_A_TIME = 50
MAX_ROWS = 2000
_ADDRESSES = "^(iiif_|portal_url)"  # keys of metadata that people do not filter by
_QUESTIONS_KEPT = 4


@dataclass(frozen=True)
class Window:
    offset: int = 0
    filter: str = ""
    count: int = 0  # for a list that is opened again as it was left

    @property
    def words(self) -> tuple[str, ...]:
        """What a row must have, whatever the case and accents."""
        return tuple(plain(self.filter).split())

    def size(self, usual: int = ROWS_AT_A_TIME) -> int:
        return min(max(self.count, usual), MAX_ROWS)

    def ends(self, usual: int = ROWS_AT_A_TIME) -> tuple[int, int]:
        return self.offset, self.offset + self.size(usual)


class Answers:
    """Keeps each block's rows for the last few questions, for as long as the block is in use."""

    def __init__(self) -> None:
        self._kept: dict[Hashable, WeakKeyDictionary[Block, Array]] = {}
        self._lock = threading.Lock()

    def to(
        self,
        question: Hashable,
        snapshot: Snapshot,
        blocks: Sequence[Block],
        rows: Callable[[Block], Array],
    ) -> dict[Block, Array]:
        with self._lock:
            known = self._kept[question] = self._kept.pop(question, WeakKeyDictionary())
            if len(self._kept) > _QUESTIONS_KEPT:
                del self._kept[next(iter(self._kept))]
        known.update(snapshot.each(rows, (block for block in blocks if block not in known)))
        return {block: known[block] for block in blocks}


def listed(rows: list[Row], total: int, unfiltered: int) -> Row:
    """Make a list's answer. `hidden` tells how many rows filters took, if they took any."""
    hidden = {"hidden": unfiltered - total} if unfiltered > total else {}
    return {"total": total, "rows": rows} | hidden


def having(entries: pa.Table, words: Iterable[str]) -> Array:
    """Mask the entries that have every word, each in some column or in some value of a map."""
    texts = []  # with the entry that each belongs to
    for column in (own.combine_chunks() for own in entries.columns):
        owners = np.arange(len(column))
        if pa.types.is_map(column.type):
            keys = column.keys.dictionary_encode()
            shown = ~np.asarray(pc.match_substring_regex(keys.dictionary, _ADDRESSES))[keys.indices]
            owners, column = (
                owners.repeat(np.diff(column.offsets))[shown],
                column.items.filter(shown),
            )
        texts.append((owners, pc.ascii_lower(beyond_ascii(column.fill_null(""), plain))))
    mask = np.ones(len(entries), bool)
    for word in words:
        met = np.zeros(len(entries), bool)
        for owners, own in texts:
            met[owners[np.asarray(pc.match_substring(own, word))]] = True
        mask &= met
    return mask


def plain(text: str) -> str:
    return unaccented(text).casefold()
