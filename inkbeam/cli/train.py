"""`inkbeam train`."""

import importlib.util
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from inkbeam.cli import options
from inkbeam.cli.console import progress_bar
from inkbeam.schemas.faults import SetupError, UsageError

if TYPE_CHECKING:
    from inkbeam.training.session import Request, TaskMaker

app = typer.Typer(
    help="Train a network of a model folder.", no_args_is_help=True, rich_markup_mode=None
)

Data = Annotated[
    list[Path], typer.Argument(metavar="DATA...", help="Folders of scans with their XML.")
]
Dev = Annotated[
    list[Path] | None,
    typer.Option(
        metavar="DIR", help="Pages to choose on. [default: folders named dev, else a tenth of DATA]"
    ),
]
Start = Annotated[
    str | None, typer.Option("--from", metavar="DIR|default", help="Start from this model.")
]
Minutes = Annotated[
    float, typer.Option(min=0.001, metavar="M", help="Time budget, over all resumptions.")
]
Rate = Annotated[
    float | None,
    typer.Option(min=0, metavar="R", help="Learning rate. [default: 0.003; with --from 0.001]"),
]
Threads = Annotated[int, typer.Option(min=1, metavar="N", help="Compute threads.")]


@app.command()
def recognizer(
    data: Data,
    output: options.Output,
    dev: Dev = None,
    start: Start = None,
    minutes: Minutes = 60,
    rate: Rate = None,
    threads: Threads = 1,
    dropout: Annotated[
        float | None, typer.Option(min=0, max=0.9, metavar="P", help="[default: 0.05]")
    ] = None,
    dropout_at: Annotated[
        str | None,
        typer.Option(
            metavar="PLACES",
            help="For each LSTM: before, inside, after or none. [default: before,before+after]",
        ),
    ] = None,
    ngram_heads: Annotated[
        int,
        typer.Option(
            min=1, max=4, metavar="N", help="Also learn n-grams up to this order; 1 for none."
        ),
    ] = 3,
    fonts: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Fonts to draw synthetic lines in.")
    ] = None,
    text: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Text for synthetic lines.")
    ] = None,
) -> None:
    """Train the network that reads lines. Run it again to resume."""
    _need_torch()
    from inkbeam.training.pages import split_files
    from inkbeam.training.recognizer import RecognizerRecipe, RecognizerTask
    from inkbeam.training.session import Request
    from inkbeam.training.synthetic_lines import fonts_in

    recipe = RecognizerRecipe(
        dropout=dropout,
        dropout_positions=tuple(dropout_at.split(",")) if dropout_at else None,
        ngram_orders=tuple(range(2, ngram_heads + 1)),
        fonts=fonts_in(fonts) if fonts else (),
        texts=tuple(text or ()),
    )
    pages = split_files(data, dev or [])
    request = Request(output, start, minutes, rate, threads)
    _train(
        request,
        partial(RecognizerTask, *pages, recipe=recipe),
        lambda error: f"line CER {error:.1%}",
    )


@app.command()
def segmenter(
    data: Data,
    output: options.Output,
    dev: Dev = None,
    start: Start = None,
    minutes: Minutes = 30,
    rate: Rate = None,
    threads: Threads = 1,
) -> None:
    """Train the network that finds lines. Run it again to resume."""
    _need_torch()
    from inkbeam.training.pages import split_files
    from inkbeam.training.segmenter import SegmenterTask
    from inkbeam.training.session import Request

    pages = split_files(data, dev or [])
    request = Request(output, start, minutes, rate, threads)
    _train(request, partial(SegmenterTask, *pages), lambda error: f"line F {1 - error:.3f}")


@app.command()
def tagger(
    data: Annotated[
        list[Path], typer.Argument(metavar="DATA...", help="CoNLL files; a folder a corpus.")
    ],
    output: options.Output,
    dev: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="[default: dev.conll, else a tenth of DATA]"),
    ] = None,
    start: Start = None,
    minutes: Minutes = 15,
    rate: Rate = None,
    threads: Threads = 1,
    paper: Annotated[bool, typer.Option("--paper", help="Hammadi's word-window BLSTM.")] = False,
    noise: Annotated[
        float, typer.Option(min=0, max=1, metavar="P", help="Share of sentences given errors.")
    ] = 0.85,
    confusions: Annotated[
        str | None, typer.Option(metavar="OUT", help="Also make the errors that this output has.")
    ] = None,
    truth: Annotated[
        list[Path] | None, typer.Option(metavar="DIR", help="Ground truth of --confusions.")
    ] = None,
    vectors: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Word vectors, as word2vec text.")
    ] = None,
    gazetteer: Annotated[
        list[Path] | None, typer.Option(metavar="LIST", help="Up to 8 word lists.")
    ] = None,
) -> None:
    """Train the network that tags words, with BIO or any other tags. Run it again to resume."""
    if start and (paper or vectors or gazetteer):
        raise UsageError("--from brings its own architecture, vectors and gazetteer")
    if bool(confusions) != bool(truth):
        raise UsageError("--confusions and --truth go together")
    _need_torch()
    from inkbeam.training.session import Request
    from inkbeam.training.tagged_data import Variation, read_corpora
    from inkbeam.training.tagger import TaggerRecipe, TaggerTask
    from inkbeam.training.tagger_net import PAPER, TaggerShape
    from inkbeam.training.text_noise import Confusions

    recipe = TaggerRecipe(
        PAPER if paper else TaggerShape(),
        Variation(noise),
        vectors,
        tuple(gazetteer or ()),
        Confusions.of_output(confusions, truth) if confusions and truth else None,
    )
    make_task = partial(TaggerTask, read_corpora(data, dev or []), recipe=recipe)
    _train(
        Request(output, start, minutes, rate, threads),
        make_task,
        lambda error: f"F1 {1 - error:.3f}",
    )


def _need_torch() -> None:
    if not all(map(importlib.util.find_spec, ("torch", "onnx", "fontTools"))):
        raise SetupError(
            "training needs the extra `train`: in the checkout, pip install '.[train]'"
        )


def _train(request: "Request", make_task: "TaskMaker", figure: Callable[[float], str]) -> None:
    from inkbeam.training.loop import Standing
    from inkbeam.training.session import train_part

    budget = 60 * request.minutes
    with progress_bar("Training") as show:

        def report(now: Standing) -> None:
            note = f"step {now.steps:,}, loss {now.loss:.2f}, dev {figure(now.dev_error or 0)}"
            show(now.seconds, budget, note, budget - now.seconds)

        end = train_part(request, make_task, report)
    best = figure(end.best_dev_error or 0)
    print(
        f"Wrote {request.output}: dev {best} after {end.steps:,} steps, {end.seconds / 60:.1f} min."
    )
