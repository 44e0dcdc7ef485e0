"""Small outputs whose posteriors say just what a test of the search needs."""

import io
import json
import re
import struct
import zlib
from dataclasses import dataclass
from datetime import date

import numpy as np
import pyarrow as pa

from inkbeam.keyword_search.building import Draft
from inkbeam.keyword_search.catalogs import split_years
from inkbeam.keyword_search.chunks import pack
from inkbeam.keyword_search.loading import read_page_posteriors
from inkbeam.output.parquet import to_parquet
from inkbeam.schemas.posteriors import Posteriors
from inkbeam.schemas.tables import SCHEMAS
from inkbeam.storage import files


@dataclass
class Written:
    """A line. In `ink`, `[ab]` is a character that is `a` at 0.7 and `b` at 0.3."""

    text: str
    ink: str | None = None
    record: int | None = 0
    column: int | None = None
    origin: str = "model"
    year: int | None = None
    entities: tuple[tuple[str, int, int], ...] = ()  # type, first and last word


def posteriors_of(ink, alphabet):
    probs = np.full((1, len(alphabet) + 1), 1e-9)
    probs[0, 0] = 1
    frames = [probs]
    for choices, sure in re.findall(r"\[(..)\]|(.)", ink):
        frame = np.full_like(probs, 1e-9)
        for character, chance in zip(choices or sure, (0.7, 0.3) if choices else (1,), strict=True):
            frame[0, alphabet.index(character) + 1] = chance
        frames += [frame, probs]
    return Posteriors.prune(np.log(np.concatenate(frames)), alphabet)


def write_part(output, part, pages, without=()):
    """`pages` maps an id to its lines. Word w of line n has the box (100 w, 50 n, 90, 40)."""
    rows = {name: [] for name in SCHEMAS}
    for page_id, given in pages.items():
        lines = [Written(line) if isinstance(line, str) else line for line in given]
        inks = [line.text if line.ink is None else line.ink for line in lines]
        alphabet = "".join(sorted(set("".join(inks))))
        page = {"page_id": page_id}
        metadata = [("shelf_mark", f"MS {page_id}")]
        rows["pages"].append(
            {**page, "source": f"/{page_id}.jpg", "frame": 0, "metadata": metadata}
            | {"sha256": page_id, "processed_at": hash(repr(lines)) % 10**15 + 1}
        )
        for record, year in {line.record: line.year for line in lines if line.year}.items():
            dates = {"date_min": date(year, 1, 1), "date_max": date(year + 1, 1, 1)}
            rows["records"].append({**page, "record": record, **dates})
        for number, (line, ink) in enumerate(zip(lines, inks, strict=True)):
            key = {**page, "line": number}
            outline = [{"x": 5, "y": 50 * number}, {"x": 905, "y": 50 * number + 40}]
            rows["lines"].append({**key, **vars(line), "region": 0, "polygon": outline})
            rows["words"] += [
                {**key, "word": n, "x": 100 * n, "y": 50 * number, "width": 90, "height": 40}
                for n in range(len(line.text.split()))
            ]
            rows["entities"] += [
                {**key, "type": kind, "word": first, "end_line": number, "end_word": last}
                for kind, first, last in line.entities
            ]
            stored = posteriors_of(ink, alphabet)
            counts = np.diff(stored.offsets).astype(np.uint8) if ink else None
            rows["posteriors"].append({**key, **vars(stored), "counts": counts})
    for name in sorted(set(SCHEMAS) - set(without), key=lambda name: name == "pages"):
        if rows[name]:
            table = pa.Table.from_pylist(rows[name], SCHEMAS[name])
            files.write(output.path(name, f"{part}.parquet"), to_parquet(table))


def remove_part(output, part):
    for name in sorted(SCHEMAS, key=lambda name: name != "pages"):
        files.delete(output.path(name, f"{part}.parquet"))


def index_as_first_release(output, name, slices):
    """Write a segment of format 1. `slices` maps (part, number, total) to page ids."""
    found = {
        own: list(filter(None, read_page_posteriors(output, own[0], page_ids)))
        for own, page_ids in slices.items()
    }
    draft = Draft.of(pages := [page for own in found.values() for page in own])
    chunks = [pack(page.to_bytes()) for page in pages] + draft.blocks
    np.savez(
        directory := io.BytesIO(),
        offsets=(offsets := np.cumsum([0, *map(len, chunks)])),
        block_starts=draft.block_starts,
        page_sizes=draft.outline.page_sizes,
        record_sizes=draft.outline.record_sizes,
        years=np.column_stack(split_years(draft.years)).astype(np.int16),
    )
    data = b"".join([*chunks, pack(directory.getvalue()), struct.pack("<Q", offsets[-1])])
    listed = [(own, len(pages)) for own, pages in found.items()]
    header = {"format_version": 1, "slices": listed, "size": len(data)}
    header["checksum"] = zlib.crc32(json.dumps(listed).encode())
    files.write(output.path("_search", name, "data"), data)
    files.write(output.path("_search", name, "segment.json"), json.dumps(header).encode())
