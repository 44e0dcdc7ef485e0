"""Lists pages and failures for the viewer, and loads one page with all that is on it."""

import time
from collections import defaultdict
from collections.abc import Sequence
from functools import partial

from inkbeam.output.folder import Output
from inkbeam.output.lookup.blocks import Block, Snapshot
from inkbeam.output.lookup.following import Follower
from inkbeam.output.page_rows import read_pages
from inkbeam.output.to_rows import Row
from inkbeam.schemas.errors import InkbeamError
from inkbeam.schemas.geometry import Array
from inkbeam.storage import files
from inkbeam.viewer.listing import Answers, Window, having, listed
from inkbeam.viewer.merged import Merged, by_source
from inkbeam.viewer.worst_first import WorstFirst

_STORED = ["page_id", "source", "frame", "frame_count", "confidence", "origin", "metadata"]
_LISTED = [*_STORED, "checked"]
_PLACE = ["page_id", "part", "order", "confidence", "checked"]
_FAILURE = ["source", "frame", "stage", "reason"]
_PAGE = [*_STORED, "sha256", "width", "height", "rotation", "language"]
_CONTENTS = {
    "lines": ["line", "record", "column", "baseline", "polygon", "text", "confidence", "origin"],
    "words": ["line", "word", "text", "x", "y", "width", "height", "confidence"],
    "entities": [
        *("line", "word", "end_line", "end_word", "text", "type", "value"),
        *("authority_id", "authority_name"),
    ],
}
# While a writer swaps a part, its pages are in no table.
_TRIES, _PAUSE_SECONDS = 12, 0.25


class NoSuchPageError(InkbeamError):
    def __init__(self) -> None:
        super().__init__(
            "This output has no such page. It may have been removed, or a run may be replacing it."
        )


class Catalogue:
    """Pages are in the order of the files' names, or of the canvases in their manifest."""

    def __init__(self, output: Output) -> None:
        self._output, self._answers = output, Answers()
        self.follower = Follower(output)

    def summary(self) -> Row:
        def failures(block: Block) -> int:
            return block.errors if block.stays is None else len(block.failures())

        return self.follower.ask(
            lambda now: {
                "output": self._output.root,
                "pages": sum(block.page_count for block in now.blocks),
                "failed": sum(map(failures, now.blocks)),
                "faults": now.faults,
            }
        )

    def pages(self, window: Window, worst_first: bool = False) -> Row:
        """List pages. With `worst_first`, leave out those that are checked or blank."""

        def answer(now: Snapshot) -> Row:
            choose = partial(self._for_review if worst_first else self._in_order, now)
            kept = choose(window)
            unfiltered = choose(Window()).total if window.words else kept.total
            rows = list(map(_with_origin, kept.window(*window.ends(), _LISTED)))
            return listed(rows, kept.total, unfiltered)

        return self.follower.ask(answer)

    def position(self, page_id: str, window: Window, worst_first: bool = False) -> Row:
        """Find a page's index in such a list; -1 if it is not there."""

        def index(now: Snapshot) -> int:
            if not (entry := _entries(now, [page_id], _PLACE).get(page_id)):
                return -1
            if worst_first:
                return self._for_review(now, window).place(entry)
            return self._in_order(now, window).around(entry)[0]

        return {"index": self.follower.ask(index)}

    def failures(self, window: Window) -> Row:
        def matching(block: Block) -> Array:
            if len(rows := block.failures()) and window.words:
                texts = (block.column(name).take(rows) for name in ("source", "reason"))
                return rows[having(window.words, *texts)]
            return rows

        def answer(now: Snapshot) -> Row:
            blocks = [block for block in now.blocks if block.errors]
            kept = by_source(now, now.each(matching, blocks))
            unfiltered = sum(len(block.failures()) for block in blocks)
            return listed(kept.window(*window.ends(), _FAILURE), kept.total, unfiltered)

        return self.follower.ask(answer)

    def expire(self) -> None:
        self.follower.expire()

    def entries(self, page_ids: Sequence[str]) -> dict[str, Row]:
        """Look up these pages in the list."""
        found = self.follower.ask(lambda now: _entries(now, page_ids, _LISTED))
        return {page_id: _with_origin(entry) for page_id, entry in found.items()}

    def page(self, page_id: str) -> Row:
        """Load a page with its lines, their words, its entities and its neighbours."""
        page = self._load(page_id, _CONTENTS, with_neighbours=True)
        words = defaultdict(list)
        for word in page.pop("words"):
            words[word.pop("line")].append(word)
        for line in page["lines"]:
            line["words"] = words[line["line"]]
        return page

    def stored(self, page_id: str) -> Row:
        """Load a page's row in `pages`."""
        return self._load(page_id, {}, with_neighbours=False)

    def _load(self, page_id: str, tables: dict[str, list[str]], with_neighbours: bool) -> Row:
        """Load a page's row, with its rows in `tables`, all from one part."""

        def locate(now: Snapshot) -> tuple[str, Row] | None:
            if not (entry := _entries(now, [page_id], _PLACE).get(page_id)):
                return None
            about = {"checked": entry["checked"]}
            if with_neighbours:
                around = Merged.of_pages(now).around(entry)
                about |= zip(("place", "previous", "next"), around, strict=True)
            return entry["part"], about

        for attempt in range(_TRIES):
            settled = attempt > 0 and not self._being_changed()
            if located := self.follower.ask(locate, at_once=attempt > 0):
                part, about = located
                if found := read_pages(self._output, part, [page_id], pages=_PAGE, **tables):
                    page = {name: own.to_pylist() for name, own in found[page_id].items()}
                    return page.pop("pages")[0] | page | about
            elif settled and not self._being_changed():
                break
            time.sleep(_PAUSE_SECONDS if attempt else 0)
        raise NoSuchPageError

    def _in_order(self, now: Snapshot, window: Window) -> Merged:
        return Merged.of(now, self._matching(now, window)) if window.words else Merged.of_pages(now)

    def _for_review(self, now: Snapshot, window: Window) -> WorstFirst:
        return WorstFirst(
            now, self._matching(now, window).__getitem__ if window.words else Block.pages
        )

    def _matching(self, now: Snapshot, window: Window) -> dict[Block, Array]:
        def matching(block: Block) -> Array:
            return block.pages(
                having(window.words, block.column("source"), metadata=block.metadata())
            )

        return self._answers.to(window.words, now, now.blocks, matching)

    def _being_changed(self) -> bool:
        return bool(files.names_in(self._output.path("_log")))


def _entries(now: Snapshot, page_ids: Sequence[str], columns: Sequence[str]) -> dict[str, Row]:
    places = now.find("page_id", page_ids)
    found = now.each(lambda block: block.entries(places[block], columns), places)
    return {entry["page_id"]: entry for own in found.values() for entry in own.to_pylist()}


def _with_origin(entry: Row) -> Row:
    return entry | {"origin": entry["origin"] or "model"}
