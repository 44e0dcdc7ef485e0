"""Loads the lines and entities of the pages in hand, opening each part once."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from inkbeam.evaluation.comparison.page_changes import ReadPage
from inkbeam.evaluation.comparison.page_pairs import Entry
from inkbeam.evaluation.comparison.passages import ReadLine
from inkbeam.formats.folding import tidy
from inkbeam.output.folder import Output
from inkbeam.output.from_rows import changed_meanwhile
from inkbeam.output.page_rows import PageRows, read_pages
from inkbeam.output.parquet import plain_tuples
from inkbeam.schemas.geometry import Array
from inkbeam.storage import files

_LINE = ["line", "text", "confidence", "origin", "earlier_texts"]
_COLUMNS = {"lines": [*_LINE, "baseline"], "entities": ["type", "value", "text"]}


class PageTexts:
    """Holds some pages' rows in Arrow, and unpacks one page at a time."""

    def __init__(self, output: Output, entries: Iterable[Entry]) -> None:
        by_part = defaultdict(list)
        for entry in entries:
            by_part[entry.part].append(entry.page_id)
        self._output, self._rows = output, dict[str, PageRows]()
        for found in files.each(
            lambda part: read_pages(output, part, by_part[part], **_COLUMNS), by_part, output.root
        ):
            self._rows |= found

    def page(self, entry: Entry, like: Entry) -> ReadPage:
        """Unpack a page, in the coordinates of `like`, which may be a scan of another size."""
        if not (rows := self._rows.get(entry.page_id)):
            raise changed_meanwhile(self._output)
        scale = np.array([like.width / (entry.width or 1), like.height / (entry.height or 1)])
        baselines = _baselines(rows["lines"]["baseline"], scale)
        cells = plain_tuples(rows["lines"].select(_LINE))
        lines = [
            ReadLine(n, own, tidy(text), sure, (origin or entry.origin) == "human", (*(was or ()),))
            for own, (n, text, sure, origin, was) in zip(baselines, cells, strict=True)
        ]
        named = ((kind, value or text) for kind, value, text in plain_tuples(rows["entities"]))
        return ReadPage(entry, lines, Counter(named))


def _baselines(column: pa.ChunkedArray, scale: Array) -> list[Array]:
    points = np.column_stack([own.to_numpy() for own in pc.list_flatten(column).flatten()]) * scale
    ends = np.cumsum([0, *pc.list_value_length(column).to_pylist()])
    return [points[start:end] for start, end in pairwise(ends.tolist())]
