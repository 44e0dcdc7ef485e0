"""`inkbeam adapt`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from inkbeam.cli import options, train
from inkbeam.cli.console import counted

if TYPE_CHECKING:
    from inkbeam.training.self_training import Learnt


def command(
    stored: options.Stored,
    output: options.Output,
    start: Annotated[
        str, typer.Option("--from", metavar="DIR|default", help="Start from this model.")
    ] = "default",
    minutes: Annotated[
        float | None,
        typer.Option(
            min=0.001, metavar="M", help="Time budget, over all resumptions. [default: 10]"
        ),
    ] = None,
    steps: train.Steps = None,
    threads: train.Threads = None,
    device: train.Device = "auto",
    seed: train.Seed = 0,
) -> None:
    """Learn a collection from its output, with no transcription. Run it again to resume.

    It trains on a sample of the scans, by their confident readings and any corrections, and
    gathers the collection's names. The recogniser changes only if held-out pages read better.
    """
    train.need_torch()
    from inkbeam.models.folder import ModelFolder
    from inkbeam.output.folder import Output
    from inkbeam.output.gathering import gather_names
    from inkbeam.training.self_training import adapt_recognizer
    from inkbeam.training.session import Request

    source = Output.open(stored)
    request = Request(output, start, minutes, steps, threads=threads, device=device, seed=seed)
    with train.training_progress(request, lambda error: f"surprise {error:.3f}") as report:
        learnt = adapt_recognizer(source, request, report)
    corrected = counted(learnt.corrected_lines, "corrected line")
    print(f"Wrote {output} from a sample of {counted(learnt.pages, 'page')}, with {corrected}.")
    _report(learnt)
    gathered = gather_names(source, ModelFolder(Path(output)), seed=seed)
    print(f"Gathered {counted(gathered.names, 'name')} from {counted(gathered.pages, 'page')}.")


def _report(learnt: "Learnt") -> None:
    before, after, end = learnt.before, learnt.after, learnt.standing
    if not (before and after and end):
        print("The recogniser is the start's: it takes two pages with legible lines to learn.")
        return
    took = f"{counted(end.steps, 'step')}, {end.seconds / 60:.1f} min"
    print(f"Trained for {took}, and judged on {counted(learnt.held_out, 'held-out page')}.")
    for name, old, new in (
        ("best path", before.best_path_surprise, after.best_path_surprise),
        ("decoded", before.decoded_surprise, after.decoded_surprise),
    ):
        print(f"surprise, {name}: {old:.3f} before, {new:.3f} after")
    if done := learnt.decoding:
        print(
            f"checked line CER, decoded: {done.before.cer:.1%} before, {done.after.cer:.1%} after"
        )
    print(
        "The recogniser is new: read the scans again with --model and --refresh."
        if learnt.accepted
        else "The recogniser is the start's, since the new one was not clearly better."
    )
