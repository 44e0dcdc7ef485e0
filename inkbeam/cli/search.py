"""`inkbeam search`."""

import json
import sys
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from inkbeam.cli import options
from inkbeam.cli.console import counted, say
from inkbeam.formats.printing import printable
from inkbeam.schemas.errors import UsageError

if TYPE_CHECKING:
    from inkbeam.keyword_search import Hit, Searcher

_TYPES = ("PER", "LOC", "ORG", "DATE", "OCC", "MONEY")


def command(
    output: options.Stored,
    query: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[QUERY]",
            help="Words, found in any order within one record. '\"Quotes\"' make a phrase,"
            " and OR parts alternatives.",
        ),
    ] = None,
    entity_type: Annotated[
        str | None,
        typer.Option("--type", metavar="TYPE", help=f"Search only entities: {', '.join(_TYPES)}."),
    ] = None,
    year_from: Annotated[
        int | None, typer.Option("--from", metavar="YEAR", help="Search from this year on.")
    ] = None,
    year_to: Annotated[
        int | None, typer.Option("--to", metavar="YEAR", help="Search up to this year.")
    ] = None,
    exact: Annotated[
        bool, typer.Option("--exact", help="Match case, accents and punctuation.")
    ] = False,
    limit: Annotated[
        int, typer.Option(metavar="N", min=0, help="Give at most N hits a query; 0 for all.")
    ] = 50,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object a hit.")] = False,
    listed: Annotated[
        Path | None,
        typer.Option("--list", metavar="FILE", help="Search for each line of a file, in one pass."),
    ] = None,
    min_score: Annotated[
        float, typer.Option(metavar="S", help="Leave out hits that score under S, from 0 to 1.")
    ] = 0.0,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV for a spreadsheet.")] = False,
) -> None:
    """Find words and phrases, also where the transcription got them wrong."""
    from inkbeam.keyword_search import Query, Searcher
    from inkbeam.keyword_search.lists import read_queries, write_hits
    from inkbeam.output.folder import Output

    if bool(query) == bool(listed):
        raise UsageError("give either a QUERY or --list FILE")
    if as_json and as_csv:
        raise UsageError("give either --json or --csv")
    # Checked before the list is read, so that a wrong flag is not blamed on a line of it.
    text = " ".join(query or ["name"])
    request = Query(text, entity_type, year_from, year_to, exact, limit or None, min_score)
    searcher = Searcher(stored := Output.open(output))
    if listed:
        queries = read_queries(listed, lambda line: replace(request, text=line))
        answers = searcher.search_list(queries)
    else:
        queries, answers = [request], [searcher.search(request)]
    found = [(own.text, hit) for own, hits in zip(queries, answers, strict=True) for hit in hits]
    if not found:
        _check_type(stored.root, searcher, request.entity_type)
    if as_csv:
        write_hits(sys.stdout.buffer, found)
    else:
        for text, hit in found:
            print((_as_json if as_json else _as_text)(hit, text if listed else None))
    full = sum(len(hits) == limit for hits in answers if hits)
    if not found:
        say("No hits." + " --from and --to leave out records that have no date." * request.is_dated)
    elif listed:
        asked = counted(len(queries), "query", "queries")
        cut = f" {full:,} stopped at {limit:,}; --limit gives more." * bool(full)
        say(f"{counted(len(found), 'hit')} for {sum(map(bool, answers)):,} of {asked}.{cut}")
    elif full:
        say(f"Stopped at {counted(limit, 'hit')}; --limit gives more.")


def _check_type(root: str, searcher: "Searcher", asked: str | None) -> None:
    """Refuse an entity type that the output lacks. A custom tagger may have further types."""
    if asked and asked not in _TYPES and asked not in (known := searcher.entity_types()):
        has = ", ".join(known) or "none at all"
        raise UsageError(f"{root} has no entities of the type {asked}; it has {has}")


def _as_json(hit: "Hit", query: str | None) -> str:
    boxes = {"box": hit.box._asdict(), "boxes": [box._asdict() for box in hit.boxes]}
    return json.dumps(({"query": query} if query else {}) | asdict(hit) | boxes)


def _as_text(hit: "Hit", query: str | None) -> str:
    x, y, width, height = hit.box
    rows = [
        f"{hit.score:.3f}  {hit.citation}, box {width}x{height}+{x}+{y}",
        f"query: {query}" if query else "",
        "; ".join(f"{name}: {value}" for name, value in hit.metadata.items() if value),
        f"[{hit.matched}]  " + hit.context.replace("\n", " / "),
    ]
    return "\n       ".join(printable(row) for row in rows if row)
