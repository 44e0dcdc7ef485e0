"""Mends an output that has lost files: a damaged part is taken out, and the next run reads it.

What people corrected cannot be read again. So their pages stay, and get their words, records and
entities anew from their lines. Whatever is left of the part is set aside, and nothing is deleted.
"""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field, replace

import pyarrow as pa

from inkbeam.corrections.lines import confirmed, placed_text
from inkbeam.corrections.retagging import retagged
from inkbeam.corrections.tagging import tagging_of
from inkbeam.output.commit_log import Commit
from inkbeam.output.folder import WITHDRAWN_TABLE, Output
from inkbeam.output.from_rows import stored_outcomes, with_transcriptions
from inkbeam.output.integrity import DECODED, Gap, find_gaps
from inkbeam.output.parquet import among
from inkbeam.output.to_rows import tabulate
from inkbeam.schemas.errors import SetupError
from inkbeam.schemas.records import Page
from inkbeam.schemas.tables import FILES, PARTED
from inkbeam.storage import files
from inkbeam.transaction import repair_transaction

SET_ASIDE = "_damaged"
_NEEDED = {"pages", "lines", "posteriors"}  # to keep a corrected page


@dataclass
class Repair:
    gaps: list[Gap]
    pages: int = 0  # taken out; not known where `pages` itself is lost
    corrected: int = 0  # corrected pages that stay
    lost: list[str] = field(default_factory=list)  # files whose corrections must be imported again


def repair(output: Output) -> Repair:
    """Run `inkbeam check --repair`."""
    with repair_transaction(output) as publisher:
        done, tables = Repair(find_gaps(output)), defaultdict(set)
        for gap in done.gaps:
            if gap.table == WITHDRAWN_TABLE:
                raise SetupError(
                    f"{output.root}/{gap}; restore it from a copy, or else delete it and"
                    " `inkbeam remove` its scans again"
                )
            tables[gap.part].add(gap.table)
        for part, damaged in tables.items():
            _set_aside(output, part, damaged)
            kept, commit = _salvage(output, part, damaged, done), Commit(publisher.staging)
            commit.drop_part(part)
            commit.add_part(kept.__getitem__)
            publisher.carry_out(commit)
    return done


def _set_aside(output: Output, part: str, damaged: Collection[str]) -> None:
    for table in PARTED:
        if files.exists(path := output.path(table, part)):
            folder = output.path(SET_ASIDE, part.removesuffix(".parquet"))
            files.write(f"{folder}/{table}.parquet", files.read(path))
            if table in damaged and table != "pages":  # so that the rest can be read
                files.delete(path)


def _salvage(
    output: Output, part: str, damaged: Collection[str], done: Repair
) -> dict[str, list[pa.Table]]:
    """Gather the rows that stay: the corrected pages, and the keys of moved files' page ids."""
    kept: dict[str, list[pa.Table]] = defaultdict(list)
    if FILES not in damaged:
        kept[FILES].append(output.read(FILES, part))
    if "pages" in damaged:
        return kept
    pages = output.read("pages", part)
    corrected = pages.filter(among(pages["origin"], ["human"]))
    if not _NEEDED.isdisjoint(damaged):
        done.lost += corrected["source"].unique().to_pylist()
        corrected = corrected[:0]
    done.pages += len(pages) - len(corrected)
    done.corrected += len(corrected)
    if not (page_ids := corrected["page_id"].to_pylist()):
        return kept
    lost = [table for table in DECODED if table in damaged]
    for table in {*_NEEDED, *DECODED}.difference(lost):
        kept[table].append(output.read(table, part, where=("page_id", page_ids)))
    sources = corrected["source"].unique().to_pylist()
    for stored in stored_outcomes(output, part, sources) if lost else ():
        if isinstance(stored, Page) and stored.origin == "human":
            rows = _rebuilt(output, stored, part)
            for table in lost:
                kept[table].append(rows[table])
    return kept


def _rebuilt(output: Output, stored: Page, part: str) -> dict[str, pa.Table]:
    """Make a page's rows again. A line whose words are lost gets them from its text."""
    (page,) = with_transcriptions(output, part, [stored])
    lines = []
    for line, reading in zip(page.lines, page.readings, strict=True):
        words = reading.words or placed_text(reading.text, line, (page.width, page.height)).words
        line = replace(line, reading=replace(reading, words=words))
        lines.append(confirmed(line) if line.origin == "human" else line)
    where = ("page_id", [page.ticket.page_id])
    (recipe,) = output.read("pages", part, ["recipe"], where)["recipe"].to_pylist()
    page = retagged(replace(page, lines=tuple(lines)), *tagging_of(output, recipe))
    return tabulate([page], "")[0]
