"""`inkbeam triton`."""

import signal
from contextlib import suppress
from typing import Annotated

import typer

from inkbeam.cli import options
from inkbeam.cli.console import say
from inkbeam.schemas.errors import SetupError

app = typer.Typer(
    help="Serve the networks from a Triton server, for `run --triton`.",
    no_args_is_help=True,
    rich_markup_mode=None,
)


@app.command()
def export(
    repository: Annotated[str, typer.Argument(metavar="DIR", help="The folder to write.")],
    model: options.Model = "default",
) -> None:
    """Write a model repository and a compose file for a GPU server."""
    from inkbeam.models.folder import ModelFolder
    from inkbeam.serving.triton.repository import export_for_gpu

    names = export_for_gpu(ModelFolder.named(model), repository)
    print(f"Wrote {' and '.join(names)} into {repository}.")
    say("Start the server with `docker compose up` in that folder.")


@app.command()
def serve(
    port: Annotated[
        int, typer.Option(min=0, max=65535, metavar="N", help="Serve gRPC here; 0 for any port.")
    ] = 8001,
    model: options.Model = "default",
    instances: Annotated[
        int, typer.Option(min=1, max=256, metavar="N", help="Run N processes for each network.")
    ] = 1,
) -> None:
    """Install and run a real Triton on this machine's CPU, on loopback, until Ctrl-C."""
    from inkbeam.models.folder import ModelFolder
    from inkbeam.serving.triton.server import local_server

    for stop in (signal.SIGINT, signal.SIGTERM):  # the usual way for a server to end
        signal.signal(stop, signal.default_int_handler)
    folder = ModelFolder.named(model)
    with suppress(KeyboardInterrupt), local_server(folder, port, instances) as server:
        print(f"Triton is ready at {server.address}", flush=True)
        server.process.wait()
        raise SetupError(f"Triton ended ({server.last_words()})")
