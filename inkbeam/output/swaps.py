"""Swaps the rows of some pages of a part, and leaves the rest of it where and as it is."""

from collections.abc import Collection, Iterator

import pyarrow as pa

from inkbeam.output.commit_log import Commit
from inkbeam.output.edits import Tables
from inkbeam.output.folder import Output
from inkbeam.output.parquet import among
from inkbeam.output.splicing import Piece, without
from inkbeam.schemas.tables import PARTED

_PAGES_A_PIECE = 256  # a row group ends only between pieces
_WRITTEN = ["page_id", "record", "date_written"]
_SETTLED = ["date_min", "date_max", "date_source"]


def stage_swap(commit: Commit, part: str, tables: Tables) -> None:
    """Stage a copy of a part, with the rows that `tables` have for its pages."""
    output = commit.staging.output
    pages = output.read("pages", part)
    held = pages["page_id"].to_pylist()
    own = {
        table: rows.filter(among(rows["page_id"], held))
        for table, rows in tables.items()
        if "page_id" in rows.column_names
    }
    new_ids = own["pages"]["page_id"].to_pylist()
    stored = output.read("records", part, where=("page_id", new_ids))
    if (dated := _with_settled_dates(own["records"], stored)) is not None:
        own["records"] = dated
    pieces = {table: _swapped(output, part, table, new_ids, rows) for table, rows in own.items()}
    places = {page_id: len(held) + n for n, page_id in enumerate(new_ids)}
    order = [places.get(page_id, n) for n, page_id in enumerate(held)]
    pages = pa.concat_tables([pages, own["pages"]]).take(order)
    pieces["pages"] = (
        pages[at : at + _PAGES_A_PIECE] for at in range(0, len(held), _PAGES_A_PIECE)
    )
    copy = commit.rewrite_tables(part, pieces)
    commit.lineage.add(copy, [part], own["pages"]["source"].to_pylist() if dated is None else ())


def _swapped(
    output: Output, part: str, table: str, page_ids: Collection[str], new: pa.Table
) -> Iterator[Piece]:
    yield from without(output.path(table, part), PARTED[table], ("page_id", page_ids))
    yield new


def _with_settled_dates(new: pa.Table, stored: pa.Table) -> pa.Table | None:
    """Give records the dates that were carried to them; None if their pages now say otherwise."""
    order = [("page_id", "ascending"), ("record", "ascending")]
    new, stored = new.sort_by(order), stored.sort_by(order)
    is_older = stored["fields"].null_count  # an earlier release dated records in another way
    if is_older or new.select(_WRITTEN).to_pylist() != stored.select(_WRITTEN).to_pylist():
        return None
    for name in _SETTLED:
        new = new.set_column(new.column_names.index(name), new.schema.field(name), stored[name])
    return new
