"""Assembles the `inkbeam` command, and maps errors to exit codes."""

import logging
import signal
import sys
import traceback
from itertools import pairwise
from typing import Annotated

import typer

import inkbeam
from inkbeam.cli import (
    adapt,
    check,
    compact,
    compare,
    compile_kernels,
    convert,
    evaluate,
    export,
    import_pages,
    index,
    lm,
    options,
    redecode,
    remove,
    run,
    search,
    status,
    tag,
    train,
    triton,
    tune,
    view,
)
from inkbeam.cli.console import say
from inkbeam.schemas.errors import InkbeamError, SetupError

_BEAM_COMMANDS = ("run", "redecode", "index", "compact")

app = typer.Typer(
    help="Read scanned pages, written or printed, into Parquet tables.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
_COMMANDS = {
    "run": run,
    "status": status,
    "check": check,
    "search": search,
    "view": view,
    "export": export,
    "import": import_pages,
    "compact": compact,
    "remove": remove,
    "redecode": redecode,
    "eval": evaluate,
    "compare": compare,
    "index": index,
    "lm": lm,
    "tune": tune,
    "tag": tag,
    "convert": convert,
    "adapt": adapt,
    "compile": compile_kernels,
}
for _name, _module in _COMMANDS.items():
    app.command(_name)(_module.command)
app.add_typer(train.app, name="train")
app.add_typer(triton.app, name="triton")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"inkbeam {inkbeam.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
    verbose: options.Verbose = False,
) -> None:
    pass


class _Say(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


def main() -> None:
    """Run the command. Exit codes: 0 done, 1 could not finish, 2 wrong usage, 3 pages failed."""
    log = logging.getLogger("inkbeam")
    log.setLevel(logging.INFO)
    log.addHandler(_Say())
    log.propagate = False
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, _stop)
    try:
        own, beam_flags = _split(sys.argv[1:])
        app(own, prog_name="inkbeam", obj=beam_flags)
    except Exception as error:
        from inkbeam.output.run_log import without_secrets

        for line in without_secrets("".join(traceback.format_exception(error))).splitlines():
            log.debug("%s", line)
        message = str(error)
        if not isinstance(error, InkbeamError | OSError):
            if not (notes := getattr(error, "__notes__", None)):
                raise  # no log has its traceback
            message = without_secrets("; ".join([f"{type(error).__name__}: {error}", *notes]))
        say(f"inkbeam: {message}")
        sys.exit(2 if isinstance(error, InkbeamError) and not isinstance(error, SetupError) else 1)


def _split(words: list[str]) -> tuple[list[str], list[str]]:
    """Split off Beam's flags, which follow `--`. Before a name, `--` has its usual meaning."""
    if words and words[0] in _BEAM_COMMANDS:
        for at, (word, following) in enumerate(pairwise(words)):
            if word == "--" and following.startswith("--"):
                return words[:at], words[at + 1 :]
    return words, []


def _stop(*_: object) -> None:
    sys.exit("inkbeam: stopped; what was finished is kept, and the same command goes on from there")
