"""`inkbeam index`."""

from typing import Annotated

import typer

from inkbeam.cli import options
from inkbeam.cli.console import counted, say


def command(
    context: typer.Context,
    lists: Annotated[
        list[str],
        typer.Argument(metavar="LIST...", help="Word lists, CSV files, or folders of them."),
    ],
    output: options.Output,
    shards: Annotated[
        int | None,
        typer.Option(
            min=1, max=9999, metavar="N", help="Split into N shards. [default: one a 16 MB]"
        ),
    ] = None,
    n: Annotated[
        int, typer.Option("--ngram", min=2, max=3, metavar="N", help="Index bigrams or trigrams.")
    ] = 3,
    workers: options.Workers = None,
    model: options.Model = "default",
    runner: options.RunnerName = "local",
    scheduler: options.Scheduler = None,
) -> None:
    """Build an n-gram index of a large lexicon, for --lexicon."""
    from inkbeam.decoding.labels import strange_characters
    from inkbeam.models.folder import ModelFolder
    from inkbeam.pipelines.launcher.indexing import build_index

    alphabet = ModelFolder.named(model).alphabet()
    where = options.runner(context, runner, scheduler)
    index = build_index(lists, output, shards=shards, n=n, workers=workers, runner=where)
    if note := strange_characters(index.characters, alphabet):
        say(note)
    size = counted(index.size, "entry", "entries")
    print(f"Indexed {size} in {counted(index.shard_count, 'shard')} into {output}.")
