"""`inkbeam train`."""

import importlib.util
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from inkbeam.cli import options
from inkbeam.cli.console import counted, progress_bar, say
from inkbeam.schemas.errors import SetupError, UsageError

if TYPE_CHECKING:
    from inkbeam.training.line_sets import LineSets
    from inkbeam.training.loop import Standing
    from inkbeam.training.session import Request, SomeTask, TaskMaker
    from inkbeam.training.synthetic_lines import Synthesis

Choice = TypeVar("Choice")

app = typer.Typer(
    help="Train a network of a model folder.", no_args_is_help=True, rich_markup_mode=None
)

Data = Annotated[
    list[Path],
    typer.Argument(
        metavar="DATA...", help="Folders of scans with their XML, or of lines with their .gt.txt."
    ),
]
Dev = Annotated[
    list[Path] | None,
    typer.Option(
        metavar="DIR", help="Pages to choose on. [default: folders named dev, else some of DATA]"
    ),
]
Start = Annotated[
    str | None, typer.Option("--from", metavar="DIR|default", help="Start from this model.")
]
Minutes = Annotated[
    float | None,
    typer.Option(
        min=0.001,
        metavar="M",
        help="Time budget, over all resumptions. [default: 60; with --from 10]",
    ),
]
Steps = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="A budget of updates, for repeatable runs.")
]
Rate = Annotated[
    float | None,
    typer.Option(min=0, metavar="R", help="Learning rate. [default: 0.003; with --from 0.001]"),
]
Threads = Annotated[
    int | None,
    typer.Option(min=1, metavar="N", help="Use N threads. [default: one a core, up to 8]"),
]
Device = Annotated[
    str, typer.Option(metavar="NAME", help="cpu, cuda or cuda:N; auto takes a GPU if there is one.")
]
Seed = Annotated[int, typer.Option(min=0, max=2**32, metavar="N", help="Seed the random numbers.")]
Fonts = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Add synthetic writing in these fonts.")
]
Text = Annotated[
    list[Path] | None, typer.Option(metavar="FILE", help="Take synthetic writing from this prose.")
]
Names = Annotated[
    list[Path] | None,
    typer.Option(metavar="LIST", help="Take synthetic names from this list, one a line."),
]
Weight = Annotated[
    list[str] | None,
    typer.Option(
        metavar="PATTERN=W", help="Multiply the share of the collections that fit, as in print-*=2."
    ),
]


@app.command()
def recognizer(
    data: Data,
    output: options.Output,
    dev: Dev = None,
    start: Start = None,
    minutes: Minutes = None,
    steps: Steps = None,
    language: Annotated[
        str | None,
        typer.Option(
            metavar="L", help="With --from: the pages' language, also a new one. [default: found]"
        ),
    ] = None,
    recipe: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="inkbeam, broad, bluche-features, bluche-pixels, tassopoulou-single,"
            " tassopoulou-block, tassopoulou-hierarchical or hammadi."
            " [default: inkbeam; with --from, fine-tuning]",
        ),
    ] = None,
    rate: Rate = None,
    threads: Threads = None,
    device: Device = "auto",
    seed: Seed = 0,
    dropout: Annotated[
        float | None,
        typer.Option(min=0, max=0.9, metavar="P", help="Share of values dropped at --dropout-at."),
    ] = None,
    dropout_at: Annotated[
        str | None,
        typer.Option(
            metavar="PLACES",
            help="For each LSTM: before, inside, after or none, as in before,before+after.",
        ),
    ] = None,
    ngram_heads: Annotated[
        int | None,
        typer.Option(
            min=1, max=4, metavar="N", help="Also learn n-grams up to this order; 1 for none."
        ),
    ] = None,
    batch: Annotated[
        int | None,
        typer.Option(
            min=50,
            max=20_000,
            metavar="N",
            help="Characters a step. [default: 560; fine-tuning 400]",
        ),
    ] = None,
    augmentation: Annotated[
        str | None, typer.Option(metavar="NAME", help="none, mild, usual or strong.")
    ] = None,
    fonts: Fonts = None,
    text: Text = None,
    names: Names = None,
    weight: Weight = None,
) -> None:
    """Train the network that reads lines. Run it again to resume.

    With --from it also adapts the language model and the decoder to your pages, and the result is
    never worse on dev than the start.
    """
    if language and not start:
        raise UsageError("--language needs --from; else build a model with `inkbeam lm`")
    if language and recipe == "broad":
        raise UsageError("--recipe broad trains the network alone; use `inkbeam lm` for a language")
    if language and not re.fullmatch(r"[A-Za-z0-9][\w-]{0,40}", language):
        raise UsageError(f"--language takes a short name such as de or pt-BR, not `{language}`")
    need_torch()
    from inkbeam.layout.strips import STRIP_ADVANCE
    from inkbeam.training.line_augmentation import AUGMENTATIONS
    from inkbeam.training.recipes import RECIPES
    from inkbeam.training.recognizer import RecognizerTask
    from inkbeam.training.session import Request

    changes: dict[str, Any] = {
        "dropout": dropout,
        "dropout_positions": tuple(dropout_at.split(",")) if dropout_at else None,
        "ngram_orders": tuple(range(2, ngram_heads + 1)) if ngram_heads else None,
        "batch_columns": batch * STRIP_ADVANCE if batch else None,
        "augmentation": _named("--augmentation", augmentation, AUGMENTATIONS)
        if augmentation
        else None,
        "synthesis": _synthesis(fonts, text, names),
        "weights": _weights(weight),
    }
    chosen = replace(
        _named("--recipe", recipe or ("fine-tuning" if start else "inkbeam"), RECIPES),
        **{name: value for name, value in changes.items() if value is not None},
    )
    request = Request(output, start, minutes, steps, rate, threads, device, seed)
    make_task = partial(RecognizerTask.of_files, data, dev or [], recipe=chosen)
    task = _train(request, make_task, "line CER, greedy", "{:.1%}".format)
    if start and not chosen.grows:
        _adapt(output, start, task.sets, language)


@app.command()
def lines(
    data: Data,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="Write to this empty folder.")
    ],
    dev: Dev = None,
    model: Annotated[
        str, typer.Option(metavar="DIR|default", help="Cut the lines with this model's segmenter.")
    ] = "default",
    megabytes: Annotated[
        float, typer.Option(min=1, metavar="N", help="Limit each file to this size.")
    ] = 256,
    fonts: Fonts = None,
    text: Text = None,
    names: Names = None,
) -> None:
    """Pack the recogniser's training lines into files, for a machine that lacks the pages."""
    need_torch()
    from inkbeam.models.folder import ModelFolder
    from inkbeam.storage.files import check_empty
    from inkbeam.training.line_packs import write_packs
    from inkbeam.training.preparation import prepare_lines
    from inkbeam.training.recipes import RECIPES

    check_empty(output)
    recipe = replace(RECIPES["broad"], synthesis=_synthesis(fonts, text, names))
    sets = prepare_lines(data, dev or [], ModelFolder.named(model), recipe)
    print(f"Wrote {counted(len(write_packs(sets, output, megabytes)), 'pack')} to {output}.")


@app.command()
def segmenter(
    data: Annotated[
        list[Path], typer.Argument(metavar="DATA...", help="Folders of scans with their XML.")
    ],
    output: options.Output,
    dev: Dev = None,
    start: Start = None,
    minutes: Minutes = None,
    steps: Steps = None,
    rate: Rate = None,
    threads: Threads = None,
    device: Device = "auto",
    seed: Seed = 0,
    fonts: Fonts = None,
    text: Text = None,
    names: Names = None,
    weight: Weight = None,
) -> None:
    """Train the network that finds lines. Run it again to resume."""
    need_torch()
    from inkbeam.training.pages import split_files
    from inkbeam.training.segmenter import SegmenterTask
    from inkbeam.training.session import Request

    request = Request(output, start, minutes, steps, rate, threads, device, seed)
    make_task = partial(
        SegmenterTask,
        *split_files(data, dev or []),
        synthesis=_synthesis(fonts, text, names),
        weights=_weights(weight),
    )
    _train(request, make_task, "line F", _score)


@app.command()
def tagger(
    data: Annotated[
        list[Path], typer.Argument(metavar="DATA...", help="CoNLL files; a folder a corpus.")
    ],
    output: options.Output,
    dev: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE",
            help="Sentences to choose on. [default: dev.conll, else a tenth of DATA]",
        ),
    ] = None,
    start: Start = None,
    minutes: Minutes = None,
    steps: Steps = None,
    rate: Rate = None,
    threads: Threads = None,
    device: Device = "auto",
    seed: Seed = 0,
    paper: Annotated[bool, typer.Option("--paper", help="Use Hammadi's window BLSTM.")] = False,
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
    need_torch()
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
    request = Request(output, start, minutes, steps, rate, threads, device, seed)
    _train(request, make_task, "F1", _score)


def _synthesis(
    fonts: Path | None, texts: list[Path] | None, names: list[Path] | None
) -> "Synthesis":
    from inkbeam.training.synthetic_lines import Synthesis
    from inkbeam.training.typesetting import fonts_in

    return Synthesis(fonts_in(fonts) if fonts else (), tuple(texts or ()), tuple(names or ()))


def _weights(given: list[str] | None) -> dict[str, float]:
    weights = {}
    for one in given or ():
        if not (match := re.fullmatch(r"(.+)=(\d{0,6}\.?\d{1,6})", one)):
            raise UsageError(
                f"--weight takes a collection and a number, as in wills=2, not `{one}`"
            )
        weights[match[1]] = float(match[2])
    return weights


def _named(flag: str, name: str, choices: Mapping[str, Choice]) -> Choice:
    if name not in choices:
        raise UsageError(f"{flag} is one of {', '.join(choices)}, not `{name}`")
    return choices[name]


def _score(error: float) -> str:
    return f"{1 - error:.3f}"


def need_torch() -> None:
    if not all(map(importlib.util.find_spec, ("torch", "onnx", "fontTools"))):
        raise SetupError(
            "training needs the extra `train`: in the checkout, pip install '.[train]'"
        )


@contextmanager
def training_progress(
    request: "Request", figure: Callable[[float], str]
) -> Iterator[Callable[["Standing"], None]]:
    schedule = request.schedule()
    with progress_bar("Training") as show:

        def report(now: "Standing") -> None:
            note = f"step {now.steps:,}, loss {now.loss:.2f}, {figure(now.dev_error or 0)}"
            spent = schedule.spent(now)
            show(spent, 1, note, now.seconds * (1 - spent) / spent)

        yield report


def _train(
    request: "Request",
    make_task: "TaskMaker[SomeTask]",
    measure: str,
    figure: Callable[[float], str],
) -> "SomeTask":
    from inkbeam.training.session import train_part

    with training_progress(request, lambda error: f"dev {figure(error)}") as report:
        task, end = train_part(request, make_task, report)
    early = "; it stopped early, as dev gained no more" if end.stopped_early else ""
    took = f"{counted(end.steps, 'step')}, {end.seconds / 60:.1f} min"
    print(f"Wrote {request.output} after {took}{early}.")
    first, best = (figure(error or 0) for error in (end.first_dev_error, end.best_dev_error))
    print(
        f"dev {measure}: {first} before, {best} after"
        if request.start
        else f"dev {measure}: {best}"
    )
    return task


def _adapt(output: str, start: str, sets: "LineSets", language: str | None) -> None:
    from inkbeam.models.folder import ModelFolder
    from inkbeam.training.adaptation import adapt_decoding

    say("adapting the language model and the decoder")
    done = adapt_decoding(ModelFolder(Path(output)), ModelFolder.named(start), sets, language)
    print(f"dev line CER, decoded: {done.before.cer:.1%} before, {done.after.cer:.1%} after")
    print(f"dev line WER, decoded: {done.before.wer:.1%} before, {done.after.wer:.1%} after")
    changed = ", ".join(done.changed) or "nothing, since nothing helped"
    print(f"Judged on {counted(done.dev_lines, 'line')}. Changed: {changed}.")
