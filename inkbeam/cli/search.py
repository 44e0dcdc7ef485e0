"""`inkbeam search`."""

import json
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from inkbeam.cli import options
from inkbeam.cli.console import counted, printable, say
from inkbeam.schemas.errors import UsageError

if TYPE_CHECKING:
    from inkbeam.keyword_search import Hit
    from inkbeam.output.folder import Output

_TYPES = ("PER", "LOC", "ORG", "DATE", "OCC", "MONEY")


def command(
    output: options.Stored,
    query: Annotated[
        list[str],
        typer.Argument(
            metavar="QUERY",
            help="Words, found in any order within one record. '\"Quotes\"' make a phrase.",
        ),
    ],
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
        int, typer.Option(metavar="N", min=0, help="Give at most N hits; 0 for all.")
    ] = 50,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object a hit.")] = False,
) -> None:
    """Find words and phrases, also where the transcription got them wrong."""
    from inkbeam.keyword_search import Query, Searcher
    from inkbeam.output.folder import Output

    request = Query(" ".join(query), entity_type, year_from, year_to, exact, limit or None)
    hits = Searcher(stored := Output.open(output)).search(request)
    for hit in hits:
        print(_as_json(hit) if as_json else _as_text(hit))
    if not hits:
        _check_type(stored, request.entity_type)
        dated = year_from is not None or year_to is not None
        say("No hits." + " --from and --to leave out records that have no date." * dated)
    elif len(hits) == limit:
        say(f"Stopped at {counted(limit, 'hit')}; --limit gives more.")


def _check_type(output: "Output", asked: str | None) -> None:
    """Refuse an entity type that the output lacks. A custom tagger may have further types."""
    if asked and asked not in _TYPES:
        parts = output.scan("entities", ["type"])
        known = sorted({kind.upper() for part in parts for kind in part["type"].unique().tolist()})
        if asked not in known:
            has = ", ".join(known) or "none at all"
            raise UsageError(f"{output.root} has no entities of the type {asked}; it has {has}")


def _as_json(hit: "Hit") -> str:
    boxes = {"box": hit.box._asdict(), "boxes": [box._asdict() for box in hit.boxes]}
    return json.dumps(asdict(hit) | boxes)


def _as_text(hit: "Hit") -> str:
    """Format a hit for people: pages and lines count from 1, as in the viewer's citations."""
    x, y, width, height = hit.box
    page = f", page {hit.frame + 1}" if hit.frame else ""
    rows = [
        f"{hit.score:.3f}  {hit.source}{page}, line {hit.line + 1}, box {width}x{height}+{x}+{y}",
        "; ".join(f"{name}: {value}" for name, value in hit.metadata.items() if value),
        f"[{hit.matched}]  " + hit.context.replace("\n", " / "),
    ]
    return "\n       ".join(printable(row) for row in rows if row)
