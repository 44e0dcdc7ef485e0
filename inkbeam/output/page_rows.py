"""Reads the rows of whole pages from the tables, for redecoding, search, export and the viewer."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
import pyarrow as pa

from inkbeam.output.folder import Output
from inkbeam.schemas.geometry import Array
from inkbeam.schemas.tables import SCHEMAS

PageRows = dict[str, pa.Table]  # one page's rows, by table

_ORDER = {
    "lines": ["line"],
    "words": ["line", "word"],
    "posteriors": ["line"],
    "entities": ["entity"],
    "persons": ["person"],
    "records": ["record"],
}


def read_pages(
    output: Output, part: str, page_ids: Sequence[str], **columns: Sequence[str] | None
) -> dict[str, PageRows]:
    """Read these pages' rows in order: of each named table, the given columns or else all.

    A page that the part lacks, or that a writer took away meanwhile, is left out.
    """

    def read(table: str, names: Sequence[str]) -> pa.Table:
        return output.read(table, part, names, ("page_id", page_ids))

    return split_pages(read, page_ids, **columns)


def split_pages(
    read: Callable[[str, Sequence[str]], pa.Table],
    page_ids: Sequence[str],
    **columns: Sequence[str] | None,
) -> dict[str, PageRows]:
    """Do as `read_pages` does, with the rows that `read` gives for a table and some columns."""
    found: dict[str, PageRows] = {page_id: {} for page_id in page_ids}
    # A writer removes `pages` first, so if a page is still there at the end, the rest was whole.
    pages = columns.pop("pages", ["line_count"])
    for table, given in (*columns.items(), ("pages", pages)):
        keys, wanted = ["page_id", *_ORDER.get(table, ())], given or SCHEMAS[table].names
        rows = read(table, sorted({*keys, *wanted}))
        rows = rows.sort_by([(key, "ascending") for key in keys])
        owners, rows = rows["page_id"].to_pylist(), rows.select(wanted)
        for page_id, own in found.items():
            own[table] = rows[bisect_left(owners, page_id) : bisect_right(owners, page_id)]
    return {page_id: own for page_id, own in found.items() if len(own["pages"])}


def arrays_of(column: pa.ChunkedArray) -> list[Array]:
    """Turn a column of lists of numbers into an array a row, without copying them."""
    arrays = []
    for chunk in column.chunks:
        values = chunk.values.to_numpy()
        arrays += [values[start:end] for start, end in pairwise(chunk.offsets.to_pylist())]
    return arrays


def points_of(cell: Sequence[dict[str, int]]) -> Array:
    """Convert a stored baseline or polygon to (points, 2)."""
    return np.array([(point["x"], point["y"]) for point in cell], np.float32).reshape(-1, 2)
