"""Lists pages for review: the least confident first, and equals in the order of all pages."""

from collections.abc import Callable, Sequence

import numpy as np

from inkbeam.export.choosing import doubtful
from inkbeam.output.lookup.blocks import Block, Snapshot
from inkbeam.output.to_rows import Row
from inkbeam.schemas.geometry import Array
from inkbeam.viewer.merged import Merged


class WorstFirst:
    """Takes, of each block's `rows`, the pages that are neither checked nor blank."""

    def __init__(self, snapshot: Snapshot, rows: Callable[[Block], Array]) -> None:
        self._snapshot = snapshot
        self._found = snapshot.each(lambda own: doubtful(own, rows(own)), snapshot.blocks)
        self.total = sum(len(own) for own, _ in self._found.values())

    def window(self, start: int, end: int, columns: Sequence[str]) -> list[Row]:
        """Read a stretch. `columns` must have `confidence`."""
        if start >= (end := min(end, self.total)):
            return []
        every = np.concatenate([own for _, own in self._found.values()])
        every.partition([start, end - 1])
        low, high = every[start], every[end - 1]
        # Any number of pages may have one of these two values.
        skipped = start - int((every < low).sum())
        rows = self._with(lambda own: own == low).window(skipped, skipped + end - start, columns)
        if low < high:
            between = self._with(lambda own: (low < own) & (own < high)).window(0, end, columns)
            rows += sorted(between, key=lambda row: row["confidence"])
            rows += self._with(lambda own: own == high).window(0, end - start - len(rows), columns)
        return rows

    def place(self, page: Row) -> int:
        """Find a page's place; -1 if it is not in the list."""
        if (confidence := page["confidence"]) is None:
            return -1
        place, _, _ = self._with(lambda own: own == confidence).around(page)
        below = sum(int((own < confidence).sum()) for _, own in self._found.values())
        return below + place if place >= 0 else -1

    def _with(self, test: Callable[[Array], Array]) -> Merged:
        chosen = {block: rows[test(own)] for block, (rows, own) in self._found.items()}
        return Merged.of(self._snapshot, chosen)
