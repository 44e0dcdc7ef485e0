"""Makes large outputs from ready-made batches: a few real ones, again and again under new names.

A million real pages would take 60 GB. So most pages are light: two lines that follow each other on
a real page, with their words, posteriors and entities.

    templates = Templates.of(Output.open("out/demo"), lines=2)
    with inkbeam.publishing("out/large") as publisher:
        stage_batches(publisher.staging, templates, range(300), pages=300 * BATCH_PAGES)
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import cycle, islice
from unittest.mock import patch

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from inkbeam.corrections.retagging import retagged
from inkbeam.corrections.tagging import tagging_of
from inkbeam.output import parquet
from inkbeam.output.edits import with_column
from inkbeam.output.folder import Output
from inkbeam.output.from_rows import transcribed_pages
from inkbeam.output.staging import Staging
from inkbeam.output.to_rows import tabulate
from inkbeam.schemas.records import Page, PageRef, Source, page_id_of, short_hash
from inkbeam.schemas.summary import BatchCommit
from inkbeam.schemas.tables import FILES, PARTED, TRIES

BATCH_PAGES = 64
FOLDER_PAGES = 400
_MAX_TEMPLATES = 8
_BATCHES_AN_ERROR = 16
_STRIDE = 1_000_003  # a prime: batches are dealt by size, so each has scans of many folders

Batch = tuple[dict[str, pa.Table], BatchCommit]


@dataclass(frozen=True)
class Templates:
    batches: list[Batch]

    @classmethod
    def of(cls, output: Output, lines: int | None = None) -> "Templates":
        """Batches of an output's pages; with `lines`, of runs of so many of their lines."""
        pages = list(islice(_pages(output, lines), _MAX_TEMPLATES * BATCH_PAGES))
        order = cycle(np.random.default_rng(0).permutation(len(pages)))
        recipe = next(output.scan("pages", ["recipe"]))["recipe"][0].as_py()
        refs = [PageRef(Source(str(n), 1, 1), 0, 1, "", BATCH_PAGES) for n in range(BATCH_PAGES)]
        return cls(
            [
                tabulate([replace(pages[next(order)], ticket=ref) for ref in refs], recipe)
                for _ in range(-(-len(pages) // BATCH_PAGES))
            ]
        )


def _pages(output: Output, lines: int | None) -> Iterator[Page]:
    for part in output.parts("pages"):
        rows = output.read("pages", part, ["page_id", "recipe"]).to_pydict()
        tagging = tagging_of(output, rows["recipe"][0])
        for page in transcribed_pages(output, part, rows["page_id"]):
            step = lines or len(page.lines) or 1
            for first in range(0, len(page.lines), step):
                yield retagged(replace(page, lines=page.lines[first : first + step]), *tagging)


def scan_name(serial: int) -> str:
    return f"/archive/volume-{serial // FOLDER_PAGES}/scan-{serial % FOLDER_PAGES}.jpg"


def serials_of(number: int, pages: int, first: int = 0) -> list[int]:
    """The scans of a batch, in an output of so many pages. Those before `first` are left out."""
    places = range(number * BATCH_PAGES, (number + 1) * BATCH_PAGES)
    return sorted(first + place * _STRIDE % (pages - first) for place in places)


def made_batch(templates: Templates, number: int, pages: int, first: int = 0) -> Batch:
    """One of the `pages // BATCH_PAGES` batches of an output."""
    tables, batch = templates.batches[number % len(templates.batches)]
    serials = serials_of(number, pages, first)
    names = list(map(scan_name, serials))
    old_ids, ids = tables["pages"]["page_id"], pa.array(page_id_of(n, None, 0) for n in names)
    made = {
        name: rows.set_column(0, rows.field(0), ids.take(pc.index_in(rows[0], old_ids)))
        for name, rows in tables.items()
        if rows.field(0).name == "page_id"
    }
    made[FILES] = tables[FILES]
    for name in ("pages", FILES):
        made[name] = with_column(made[name], "source", names)
        made[name] = with_column(made[name], "sha256", [2 * short_hash(own) for own in names])
    marks = [[("shelf_mark", f"RE/{serial // FOLDER_PAGES}")] for serial in serials]
    confidences = np.random.default_rng(number).beta(18, 2, BATCH_PAGES).astype(np.float32)
    made["pages"] = with_column(made["pages"], "metadata", marks)
    made["pages"] = with_column(made["pages"], "confidence", confidences)
    if number % _BATCHES_AN_ERROR == 0:
        names.append(f"{names[0]}.tif")
        row = {"source": names[-1], "frame": 0, "stage": "read", "reason": "it is cut short"}
        row |= {"source_size": 1, "source_mtime": 1, "processed_at": 1, "tries": 1}
        made |= {name: pa.Table.from_pylist([row], PARTED[name]) for name in ("errors", TRIES)}
    return made, replace(batch, batch_id=f"{number:016}", sources=names)


def stage_batches(
    staging: Staging, templates: Templates, numbers: Iterable[int], pages: int, first: int = 0
) -> None:
    """Stage batches as workers do, but with their posteriors packed in a hurry."""
    with patch.dict(parquet._POSTERIORS_OPTIONS, compression_level=1):
        for number in numbers:
            staging.stage(*made_batch(templates, number, pages, first))
