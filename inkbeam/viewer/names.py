"""Lists the entities of a whole output, and finds where each is written."""

import math
import threading
import time
from collections import defaultdict
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from inkbeam.output.folder import Output
from inkbeam.output.lookup.blocks import Block, Snapshot
from inkbeam.output.lookup.following import Follower
from inkbeam.output.to_rows import Row
from inkbeam.schemas.geometry import Array
from inkbeam.viewer.listing import Window
from inkbeam.viewer.merged import Merged
from inkbeam.viewer.tallies import NAMES, Tallies, named

_PLACE = ["page_id", "line", "word", "end_line", "end_word", "text", "boxes"]
_ON_A_PAGE = [(key, "ascending") for key in ("record", "line", "word")]
# Each brings a snippet, which may mean decoding a scan.
_MENTIONS_AT_A_TIME = 20
_SECONDS_A_STEP = 1.0


class Names:
    """Counts only while it is asked. With `in_steps`, an answer may tell only how far it is."""

    def __init__(self, output: Output, follower: Follower) -> None:
        self._output, self._follower = output, follower
        self._tallies, self._turn = Tallies(output), threading.Lock()

    def by_count(self, window: Window, kind: str = "", in_steps: bool = False) -> Row:
        return self._once_counted(
            lambda: self._tallies.by_count(window, kind) | {"faults": self._tallies.faults},
            in_steps,
        )

    def mentions(self, kind: str, name: str, window: Window, in_steps: bool = False) -> Row:
        """List a window of an entity's mentions in the order of the pages, reading only theirs."""

        def answer(now: Snapshot) -> Row:
            mentions = Merged.of(now, self._pages_with(now, kind, name))
            shown = mentions.window(*window.ends(_MENTIONS_AT_A_TIME), ["page_id", "part", "order"])
            skipped = window.offset - mentions.around(shown[0])[0] if shown and window.offset else 0
            rows = self._read(kind, name, {own["page_id"]: own["part"] for own in shown})
            return {"total": mentions.total, "rows": rows[skipped : skipped + len(shown)]}

        return self._once_counted(lambda: self._follower.ask(answer, at_once=True), in_steps)

    def _once_counted(self, answer: Callable[[], Row], in_steps: bool) -> Row:
        with self._turn:
            until = time.monotonic() + _SECONDS_A_STEP if in_steps else math.inf
            if (share := self._tallies.catch_up(until)) < 1:
                return {"total": None, "rows": [], "counted": share}
            return answer()

    def _pages_with(self, now: Snapshot, kind: str, name: str) -> dict[Block, Array]:
        """Find an entity's pages. Each is there once for every mention."""
        found = {}
        for share in now.shares:
            if counts := self._tallies.pages_with(kind, name, share.parts):
                page_ids, repeats = pa.array(list(counts)), np.array([*counts.values(), 0])
                for block in share.blocks:
                    own = pc.index_in(block.column("page_id"), page_ids).fill_null(-1).to_numpy()
                    found[block] = (rows := block.pages()).repeat(repeats[own[rows]])
        return found

    def _read(self, kind: str, name: str, parts: dict[str, str]) -> list[Row]:
        wanted = (pc.field("type") == kind) & (pc.field("name") == name)
        columns, by_page = ["record", "type", *NAMES[:-1], *_PLACE], defaultdict(list)
        for part in set(parts.values()):
            own = named(self._output.read("entities", part, columns, ("page_id", parts)))
            for row in own.filter(wanted).sort_by(_ON_A_PAGE).select(_PLACE).to_pylist():
                by_page[row["page_id"]].append(row)
        return [row for page_id in parts for row in by_page[page_id]]
