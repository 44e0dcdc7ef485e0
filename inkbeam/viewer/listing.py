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
from inkbeam.output.lookup.blocks import Block, Pairs, Snapshot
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


def having(words: Iterable[str], *columns: pa.Array, metadata: Pairs | None = None) -> Array:
    """Mask the entries that have every word, each in some column or in their metadata."""
    every = np.arange(len(columns[0]))
    cells = [(_folded(own), every, every) for own in columns]  # texts, their places, the entries
    if metadata:
        owners, keys, values = metadata
        is_address = np.asarray(pc.match_substring_regex(keys.dictionary, _ADDRESSES))
        shown = ~is_address[keys.indices.to_numpy()] & np.asarray(values.is_valid())
        cells.append(
            (_folded(values.dictionary), values.indices.filter(shown).to_numpy(), owners[shown])
        )
    mask = np.ones(len(every), bool)
    for word in words:
        met = np.zeros(len(every), bool)
        for texts, places, owners in cells:
            met[owners[np.asarray(pc.match_substring(texts, word))[places]]] = True
        mask &= met
    return mask


def _folded(texts: pa.Array) -> pa.Array:
    return pc.ascii_lower(beyond_ascii(texts.fill_null(""), plain))


def plain(text: str) -> str:
    return unaccented(text).casefold()
