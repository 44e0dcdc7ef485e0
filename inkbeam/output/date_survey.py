"""Finds the folders whose records' dates must be settled again, without a look at each page.

_dates.json        the parts that are settled, and the hashes of folders that have a date left open
_dates/NAME.json   folders that pages have left since, which no new part need show
"""

import uuid
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from inkbeam.entities.registers.settling import manifest_span
from inkbeam.output.folder import Output
from inkbeam.output.json_files import read_json, write_json
from inkbeam.output.lineage import Lineage
from inkbeam.schemas.records import short_hash
from inkbeam.storage import files

_SETTLED, _CHANGED = "_dates.json", "_dates"
_RECORD_COLUMNS = ["page_id", "date_written", "date_min", "date_max", "date_source"]
_PARTS_AT_ONCE = 16


@dataclass(frozen=True)
class Survey:
    due: frozenset[str]  # folders
    open_hashes: frozenset[str]

    def mark_settled(self, output: Output) -> None:
        parts = dict.fromkeys(output.parts("pages"), ())
        write_json(output.path(_SETTLED), {"parts": parts, "open": sorted(self.open_hashes)})
        files.delete(output.path(_CHANGED))


def note_changed(output: Output, folders: Collection[str]) -> None:
    """Note folders before a commit changes them: the command may not live to settle them."""
    if folders:
        write_json(output.path(_CHANGED, f"{uuid.uuid4().hex}.json"), {"folders": sorted(folders)})


def survey_dates(output: Output, lineage: Lineage) -> Survey | None:
    """Look at the parts that are not yet settled; None if nothing has changed."""
    path, parts = output.path(_SETTLED), output.parts("pages")
    noted = read_json(path) if files.exists(path) else {"parts": {}}
    settled = noted["parts"]
    notes = [output.path(_CHANGED, name) for name in files.names_in(output.path(_CHANGED))]
    if settled.keys() == set(parts) and not notes:
        return None
    open_hashes = set(noted.get("open", ())).union(*settled.values())
    touched = {own for note in files.each(read_json, notes, output.root) for own in note["folders"]}
    misdated = set[str]()
    new = [part for part in parts if part not in settled]
    copies = {part for part in new if lineage.stems_from(part, settled)}
    for are_copies in (True, False):
        own = [part for part in new if (part in copies) == are_copies]
        for first in range(0, len(own), _PARTS_AT_ONCE):
            every, left_open, wrong = _folders_in(output, own[first : first + _PARTS_AT_ONCE])
            open_hashes.update(map(short_hash, left_open))
            touched.update(() if are_copies else every)
            misdated.update(wrong)
    due = misdated | {folder for folder in touched if short_hash(folder) in open_hashes}
    return Survey(frozenset(due), frozenset(open_hashes))


def folders_of(sources: pa.ChunkedArray) -> pa.ChunkedArray:
    return pc.replace_substring_regex(sources, "/?[^/]*$", "", max_replacements=1)


def _folders_in(output: Output, parts: Sequence[str]) -> tuple[Collection[str], ...]:
    """List the parts' folders: all, those with an open date, and those with an outdated one."""

    def read(table: str, columns: list[str]) -> pa.Table:
        each = files.each(partial(output.read, table, columns=columns), parts, output.root)
        return pa.concat_tables(each).combine_chunks()

    pages = read("pages", ["page_id", "source", "metadata"])
    records = read("records", _RECORD_COLUMNS)
    folders, owners = folders_of(pages["source"]), pc.index_in(records["page_id"], pages["page_id"])
    is_open = pc.match_substring(pc.struct_field(records["date_written"], "value"), "X")
    # An earlier release gave dates no source. They stay as they are.
    is_undated = pc.and_(records["date_source"].is_null(), records["date_min"].is_null())
    from_manifest = pc.or_kleene(is_undated, pc.equal(records["date_source"], "manifest"))
    differs = np.zeros(len(records), bool)
    for column, days in zip(("date_min", "date_max"), _manifest_days(pages), strict=True):
        differs |= _days(records[column]) != _days(days.take(owners))
    return tuple(
        own.unique().drop_null().to_pylist()
        for own in (
            folders,
            folders.take(owners.filter(is_open)),
            folders.take(owners.filter(pc.and_(from_manifest, differs))),
        )
    )


def _manifest_days(pages: pa.Table) -> tuple[pa.Array, pa.Array]:
    """Give the first and the last day of each page's date in the manifest."""
    pairs = pages["metadata"].combine_chunks()
    ends = pairs.offsets.to_numpy()
    is_date = pc.equal(pc.utf8_lower(pc.utf8_trim_whitespace(pairs.keys)), "date")
    places = np.flatnonzero(is_date.to_numpy(zero_copy_only=False))[::-1]  # the first one counts
    texts = pairs.items.take(places).fill_null("").dictionary_encode()
    spans = [manifest_span([("date", text)]) for text in texts.dictionary.to_pylist()]
    chosen = np.full(len(pages), len(spans))
    chosen[np.searchsorted(ends, places, "right") - 1] = texts.indices.to_numpy()
    firsts, lasts = zip(*(span or (None, None) for span in [*spans, None]), strict=True)
    return pa.array(firsts, pa.date32()).take(chosen), pa.array(lasts, pa.date32()).take(chosen)


def _days(dates: pa.Array) -> np.ndarray:
    return np.asarray(dates.cast(pa.int32()).fill_null(2**31 - 1))
