"""`inkbeam search`."""

import json
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from inkbeam.cli import options
from inkbeam.cli.console import counted, say

if TYPE_CHECKING:
    from inkbeam.results.search import Hit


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
        typer.Option("--type", metavar="TYPE", help="Only in entities: PER, LOC, ORG, DATE, OCC."),
    ] = None,
    year_from: Annotated[
        int | None, typer.Option("--from", metavar="YEAR", help="Only records from this year on.")
    ] = None,
    year_to: Annotated[
        int | None, typer.Option("--to", metavar="YEAR", help="Only records up to this year.")
    ] = None,
    exact: Annotated[
        bool, typer.Option("--exact", help="Case, accents and punctuation count.")
    ] = False,
    limit: Annotated[
        int, typer.Option(metavar="N", min=0, help="The most hits to give; 0 for all.")
    ] = 50,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object a hit.")] = False,
) -> None:
    """Find words and phrases, also where the transcription got them wrong."""
    from inkbeam.results.search import Query, Searcher
    from inkbeam.storage.output import Output

    request = Query(" ".join(query), entity_type, year_from, year_to, exact, limit or None)
    hits = Searcher(Output.open(output)).search(request)
    for hit in hits:
        print(_as_json(hit) if as_json else _as_text(hit))
    if not hits:
        say("No hits.")
    elif len(hits) == limit:
        say(f"Stopped at {counted(limit, 'hit')}; --limit gives more.")


def _as_json(hit: "Hit") -> str:
    boxes = {"box": hit.box._asdict(), "boxes": [box._asdict() for box in hit.boxes]}
    return json.dumps(asdict(hit) | boxes)


def _as_text(hit: "Hit") -> str:
    x, y, width, height = hit.box
    frame = f", frame {hit.frame}" if hit.frame else ""
    rows = [
        f"{hit.score:.3f}  {hit.source}{frame}, line {hit.line}, box {width}x{height}+{x}+{y}",
        "; ".join(f"{name}: {value}" for name, value in hit.metadata.items() if value),
        f"[{hit.matched}]  " + hit.context.replace("\n", " / "),
    ]
    return "\n       ".join(_printable(row) for row in rows if row)


def _printable(text: str) -> str:
    """Control characters are shown and not obeyed."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
