"""Reads any stretch of a list that lies in many sorted blocks, without ever merging them all.

A window is found by narrowing a range of keys: first by the blocks' own ends, which the inventory
notes, then by every 128th key of the blocks in that range, and then by each key.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from itertools import accumulate
from typing import NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from inkbeam.output.lookup.blocks import Block, Snapshot
from inkbeam.output.to_rows import Row
from inkbeam.schemas.geometry import Array

Result = TypeVar("Result")
_STEPS = (128, 1)


class Span(NamedTuple):
    """So many rows, whose keys are no less than `first` and no more than `last`."""

    first: str
    last: str
    rows: int


class Merged:
    """Some entries of each block, as one list in the order of `key`, source and frame.

    `rows` gives a block's entries in that order. An entry may be there several times.
    """

    def __init__(
        self,
        snapshot: Snapshot,
        spans: Mapping[Block, Span],
        rows: Callable[[Block], Array],
        key: str = "order",
    ) -> None:
        self._snapshot, self._rows, self._key = snapshot, rows, key
        self._spans = {block: span for block, span in spans.items() if span.rows}
        self.total = sum(span.rows for span in spans.values())

    @classmethod
    def of_pages(cls, snapshot: Snapshot) -> "Merged":
        spans = {own: Span(own.first, own.last, own.page_count) for own in snapshot.blocks}
        return cls(snapshot, spans, Block.pages)

    @classmethod
    def of(cls, snapshot: Snapshot, chosen: Mapping[Block, Array]) -> "Merged":
        spans = {own: Span(own.first, own.last, len(rows)) for own, rows in chosen.items()}
        return cls(snapshot, spans, chosen.__getitem__)

    def window(self, start: int, end: int, columns: Sequence[str]) -> list[Row]:
        if (start := max(start, 0)) >= (end := min(end, self.total)):
            return []
        low, high = _bracket(self._spans.values(), start, end)
        for step in _STEPS:
            before, found = self._cut(low, high, partial(_in_spans, step))
            spans = (span for own in found for span in own)
            low, high = _bracket(spans, start - before, end - before)
        return self._between(low, high, columns, start, end)[1]

    def around(self, page: Row) -> tuple[int, str | None, str | None]:
        """Find the place of an entry, or -1, and the ids of the pages before and after it."""
        key = page[self._key]

        def nearest(block: Block) -> list[str]:
            keys = block.column(self._key).take(self._rows(block))
            first, end = _ends(keys, key, key)
            return [keys[at].as_py() for at in (first - 1, end) if 0 <= at < len(keys)]

        spans = self._spans.items()
        here = (block for block, span in spans if span.first <= key <= span.last)
        keys = [own for near in self._snapshot.each(nearest, here).values() for own in near]
        keys += [span.first for _, span in spans if span.last < key]
        keys += [span.last for _, span in spans if span.first > key]
        low = max((own for own in keys if own < key), default=key)
        high = min((own for own in keys if own > key), default=key)
        before, entries = self._between(low, high, ["page_id"], 0, self.total)
        ids = [None, *(own["page_id"] for own in entries), None]
        if page["page_id"] not in ids:
            return -1, None, None
        at = ids.index(page["page_id"])
        return before + at - 1, ids[at - 1], ids[at + 1]

    def _between(
        self, low: str, high: str, columns: Sequence[str], start: int, end: int
    ) -> tuple[int, list[Row]]:
        """Count the rows below a range of keys, and read those in it from `start` to `end`."""
        order = list(dict.fromkeys([self._key, "source", "frame"]))
        read = list(dict.fromkeys([*order, *columns]))

        def entries(block: Block, rows: Array, _: pa.Array) -> pa.Table:
            return block.entries(rows, read)

        before, found = self._cut(low, high, entries)
        if not found:
            return before, []
        rows = pa.concat_tables(found).sort_by([(name, "ascending") for name in order])
        return before, rows[max(start - before, 0) : end - before].select(columns).to_pylist()

    def _cut(
        self, low: str, high: str, work: Callable[[Block, Array, pa.Array], Result]
    ) -> tuple[int, list[Result]]:
        """Count the rows below a range of keys, and work on each block's rows and keys in it."""

        def cut(block: Block) -> tuple[int, list[Result]]:
            keys = block.column(self._key).take(rows := self._rows(block))
            first, end = _ends(keys, low, high)
            return first, [work(block, rows[first:end], keys[first:end])] if first < end else []

        met = (own for own, span in self._spans.items() if span.first <= high and span.last >= low)
        cuts = self._snapshot.each(cut, met).values()
        before = sum(span.rows for span in self._spans.values() if span.last < low)
        return before + sum(own for own, _ in cuts), [own for _, done in cuts for own in done]


def by_source(snapshot: Snapshot, chosen: Mapping[Block, Array]) -> Merged:
    """List entries by the plain order of their sources."""

    def in_order(block: Block) -> tuple[Array, Span]:
        own = block.read("source", "frame").take(chosen[block])
        order = pc.sort_indices(own, [("source", "ascending"), ("frame", "ascending")]).to_numpy()
        first, last = own["source"].take(order[[0, -1]]).to_pylist()
        return chosen[block][order], Span(first, last, len(order))

    found = snapshot.each(in_order, (block for block, rows in chosen.items() if len(rows)))
    spans = {block: span for block, (_, span) in found.items()}
    return Merged(snapshot, spans, lambda block: found[block][0], "source")


def _bracket(spans: Iterable[Span], start: int, end: int) -> tuple[str, str]:
    """Find a range of keys with at most `start` rows below it, and at least `end` up to its end."""
    by_first = sorted(spans)
    by_last = sorted(by_first, key=lambda span: span.last)
    low = bisect_right(list(accumulate(span.rows for span in by_first)), start)
    high = bisect_left(list(accumulate(span.rows for span in by_last)), end)
    return by_first[low].first, by_last[high].last


def _in_spans(step: int, _block: Block, _rows: Array, keys: pa.Array) -> list[Span]:
    starts = np.arange(0, len(keys), step)
    ends = np.minimum(starts + step, len(keys))
    firsts, lasts = keys.take(starts).to_pylist(), keys.take(ends - 1).to_pylist()
    return list(map(Span, firsts, lasts, (ends - starts).tolist()))


def _ends(keys: pa.Array, low: str, high: str) -> tuple[int, int]:
    return bisect_left(keys, low, key=_text), bisect_right(keys, high, key=_text)


def _text(key: pa.Scalar) -> str:
    return str(key.as_py())
