"""Finds the files that an output has lost, or that are not whole.

A part's file in `pages` notes how many rows the part has in each other table. Where it does not,
as in outputs of the first releases, its pages tell the same for every table but `entities`,
and it has no `persons`.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from itertools import chain
from typing import NamedTuple

from inkbeam.output.commit_log import parts_in_hand
from inkbeam.output.folder import WITHDRAWN_TABLE, Output
from inkbeam.output.lookup.inventory import noted_tables
from inkbeam.output.parquet import HOW_TO_MEND, DamagedFileError, noted_counts
from inkbeam.schemas.errors import SetupError
from inkbeam.schemas.tables import FILES, PARTED, TRIES
from inkbeam.storage import files

_OF_PAGES = [table for table, schema in PARTED.items() if "page_id" in schema.names]
# What can be made again from lines and posteriors.
DECODED = ("words", "records", "entities", "persons")
_MISSING = "is missing"
Noted = Mapping[str, frozenset[str]]  # the tables that each part should have


class Gap(NamedTuple):
    table: str
    part: str
    cause: str

    def __str__(self) -> str:
        return f"{self.table}/{self.part} {self.cause}"


def require_whole(output: Output, redecoding: bool = False) -> None:
    """Stop if a table lacks a part. It lists the tables, and opens only what looks wrong."""
    noted = noted_tables(output)

    def missing(output: Output, part: str, there: set[str]) -> Iterator[Gap]:
        if (wanted := noted.get(part)) and "pages" in there:
            return (Gap(table, part, _MISSING) for table in wanted - there)
        return _missing(output, part, there)

    gaps = _lasting(output, missing, noted)
    gaps = [gap for gap in gaps if not (redecoding and _is_decoded_anew(output, gap))]
    if gaps:
        more = f", as are {len(gaps) - 1:,} more files" if gaps[1:] else ""
        raise SetupError(f"{output.root}/{gaps[0]}{more}; {HOW_TO_MEND}")


def find_gaps(output: Output) -> list[Gap]:
    """Read every part of every table, and count its rows."""
    return _lasting(output, _missing_or_damaged, {})


def _is_decoded_anew(output: Output, gap: Gap) -> bool:
    corrected = output.read("pages", gap.part, ["origin"], ("origin", ["human"]))
    return gap.table in DECODED and not len(corrected)


def _lasting(
    output: Output, look: Callable[[Output, str, set[str]], Iterator[Gap]], noted: Noted
) -> list[Gap]:
    """Look twice at a part that has gaps, and not at all at one that a writer is swapping."""

    def gaps_in(parts: dict[str, set[str]]) -> list[Gap]:
        found = files.each(lambda item: list(look(output, *item)), parts.items(), output.root)
        return sorted(chain.from_iterable(found))

    if not (first := gaps_in(_tables_by_part(output, noted))):
        return []
    suspect = {gap.part for gap in first} - parts_in_hand(output)
    second = gaps_in({p: own for p, own in _tables_by_part(output, noted).items() if p in suspect})
    in_hand = parts_in_hand(output)
    return [gap for gap in second if gap in first and gap.part not in in_hand]


def _tables_by_part(output: Output, noted: Noted) -> dict[str, set[str]]:
    """List each part's tables, but for the parts that have all that are `noted`."""
    tables: dict[str, set[str]] = defaultdict(set)
    names = (*PARTED, WITHDRAWN_TABLE)
    listed = dict(zip(names, map(set, files.each(output.parts, names, output.root)), strict=True))
    whole: set[str] = set()
    for kind in filter(None, set(noted.values())):
        alike = {part for part, own in noted.items() if own == kind}
        whole |= alike.intersection(*(listed.get(table, ()) for table in {*kind, "pages"}))
    for table, parts in listed.items():
        for part in parts - whole:
            tables[part].add(table)
    return tables


def _missing(output: Output, part: str, there: set[str]) -> Iterator[Gap]:
    wanted = {"errors", TRIES} if there & {"errors", TRIES} else set()
    if "pages" not in there:
        wanted |= {"pages"} if there.intersection(_OF_PAGES) else set()
    elif not there >= {*_OF_PAGES, *wanted}:
        wanted = set(_expected_rows(output, part, there))
    elif FILES not in there:
        wanted = set(noted_counts(output.path("pages", part)) or ())
    yield from (Gap(table, part, _MISSING) for table in wanted - there)


def _missing_or_damaged(output: Output, part: str, there: set[str]) -> Iterator[Gap]:
    rows = {}
    for table in there:
        try:
            rows[table] = sum(map(len, output.groups(table, part)))
        except DamagedFileError:
            yield Gap(table, part, "is damaged")
    if "pages" not in rows:
        yield from () if "pages" in there else _missing(output, part, there)
        return
    for table, count in _expected_rows(output, part, there).items():
        if table not in there:
            yield Gap(table, part, _MISSING)
        elif count and rows.get(table, count) != count:
            yield Gap(table, part, f"has {rows[table]:,} rows, not {count:,}")


def _expected_rows(output: Output, part: str, there: set[str]) -> dict[str, int | None]:
    """Count the rows that a part with pages should have, by table; None for at least one."""
    if noted := noted_counts(output.path("pages", part)):
        return dict(noted)
    pages = output.read("pages", part, ["line_count", "text", "origin"]).to_pydict()
    expected: dict[str, int | None] = {}
    if lines := sum(pages["line_count"]):
        expected |= {"lines": lines, "posteriors": lines}
    if lines and any(text.strip() for text in pages["text"]):
        expected["words"] = None
    if lines and "lines" in there and _has_records(output, part):
        expected["records"] = None
    # A corrected page used to take the place of its error, and leave the count of tries.
    if "errors" in there or (TRIES in there and "human" not in pages["origin"]):
        expected |= {"errors": None, TRIES: None}
    return expected


def _has_records(output: Output, part: str) -> bool:
    try:
        return len(output.read("lines", part, ["record"]).drop_null()) > 0
    except DamagedFileError:
        return False
