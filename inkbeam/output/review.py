"""Tells which pages a person has checked, and which therefore need no review."""

import pyarrow as pa
import pyarrow.compute as pc

from inkbeam.output.folder import Output


def are_checked(output: Output, part: str, pages: pa.Table) -> pa.ChunkedArray:
    """Mask rows of `pages`. A page is `human` from its first correction, while other lines wait."""
    checked = pc.equal(pages["origin"], "human").fill_null(False)
    if corrected := pages["page_id"].filter(checked).to_pylist():
        lines = output.read("lines", part, ["page_id", "origin"], ("page_id", corrected))
        waiting = lines["page_id"].filter(pc.not_equal(lines["origin"], "human"))
        checked = pc.and_not(checked, pc.is_in(pages["page_id"], waiting))
    return checked
