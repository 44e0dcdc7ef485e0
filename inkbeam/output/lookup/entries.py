"""Makes the inventory's entries from a part's tables: one for each page, and one for each error."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from inkbeam.output.folder import Output
from inkbeam.output.groups import FOLDER, group_of, is_on_web
from inkbeam.output.parquet import conform, plain_tuples, read_noted
from inkbeam.output.review import are_checked
from inkbeam.output.stems import stem_hash
from inkbeam.schemas.tables import SCHEMAS, TRIES
from inkbeam.storage import files

_PAGE = ["page_id", "source", "source_id", "frame", "frame_count", "metadata", "recipe"]
_PAGE += ["line_count", "confidence", "origin"]
ENTRIES = pa.schema(
    [
        *(SCHEMAS["pages"].field(name).remove_metadata() for name in _PAGE),  # null for an error
        ("checked", pa.bool_()),  # a person has seen to every line
        ("stage", pa.string()),  # these three are null for a page
        ("reason", pa.string()),
        ("tries", pa.int32()),
        ("is_first", pa.bool_()),  # of its file's pages, or of its errors
        ("folder", pa.string()),  # as `--group-by folder` has it
        ("on_web", pa.bool_()),  # a canvas or an address, and so in no folder of scans
        ("stem", pa.int32()),  # its `stem_hash`, by which an export finds its namesakes
        ("order", pa.string()),
        ("part", pa.int32()),
    ]
)
ORDER = [(name, "ascending") for name in ("order", "source", "frame")]
_READ = pa.schema(list(ENTRIES)[: ENTRIES.get_field_index("is_first")])
_OF_A_CANVAS = ("iiif_manifest", "iiif_position")
_NUMBER = re.compile("[0-9]+")


@dataclass(frozen=True)
class PartRows:
    """What is read of one part."""

    name: str
    rows: pa.Table
    sha256: pa.ChunkedArray  # of its pages
    tables: str  # that it should have, parted by spaces; an earlier release noted none


def read_part(output: Output, part: str, has_errors: bool) -> PartRows:
    pages, counts = read_noted(output.path("pages", part), SCHEMAS["pages"], [*_PAGE, "sha256"])
    pieces = [conform(pages.append_column("checked", are_checked(output, part, pages)), _READ)]
    if has_errors:
        tried = plain_tuples(output.read(TRIES, part, ["source", "source_id", "tries"]))
        tries = {name: {"source_id": own_id, "tries": count} for name, own_id, count in tried}
        errors = output.read("errors", part).to_pylist()
        rows = [row | tries.get(row["source"], {}) for row in errors]
        pieces.append(pa.Table.from_pylist(rows, _READ))
    return PartRows(part, pa.concat_tables(pieces), pages["sha256"], " ".join(sorted(counts or ())))


def entries_of(parts: Sequence[PartRows]) -> pa.Table:
    """Join the parts' rows, with each one's place in `parts`. They are not yet in order."""
    rows = pa.concat_tables([_READ.empty_table(), *(part.rows for part in parts)]).combine_chunks()
    sources = rows["source"].to_pylist()
    looked_up = [pc.map_lookup(rows["metadata"], key, "last").to_pylist() for key in _OF_A_CANVAS]
    marks = [
        {key: cell for key, cell in zip(_OF_A_CANVAS, own, strict=True) if cell is not None}
        for own in zip(*looked_up, strict=True)
    ]
    added = {
        "is_first": _firsts(zip(sources, rows["page_id"].is_valid().to_pylist(), strict=True)),
        "folder": [group_of(FOLDER, *own) for own in zip(sources, marks, strict=True)],
        "on_web": list(map(is_on_web, sources, marks)),
        "stem": list(map(stem_hash, sources, marks)),
        "order": list(map(_order, sources, marks)),
        "part": np.arange(len(parts)).repeat([len(part.rows) for part in parts]),
    }
    columns = [pa.array(cells, ENTRIES.field(name).type) for name, cells in added.items()]
    return pa.Table.from_arrays([*rows.columns, *columns], schema=ENTRIES)


def table_bytes(output: Output, part: str) -> int:
    """Add up a part's files on a disk. A store tells sizes as it lists, and not for free here."""
    total = 0
    for table in () if files.is_remote(output.root) else SCHEMAS:
        with suppress(OSError):
            total += files.size(output.path(table, part))
    return total


def _firsts(keys: Iterable[object]) -> list[bool]:
    firsts: dict[object, int] = {}
    return [firsts.setdefault(key, index) == index for index, key in enumerate(keys)]


def _order(source: str, marks: dict[str, str]) -> str:
    """Make a key that sorts files by name, 2 before 10, and canvases as their manifest does."""
    if manifest := marks.get("iiif_manifest"):
        source = f"{manifest} {marks.get('iiif_position')}"
    return _NUMBER.sub(lambda number: number[0].zfill(12), source)
