"""`inkbeam view`."""

import os
import signal
import sys
import threading
import webbrowser
from contextlib import suppress
from typing import Annotated

import typer

from inkbeam.cli import options
from inkbeam.cli.console import counted, say


def command(
    stored: options.Stored,
    port: Annotated[
        int | None,
        typer.Option(metavar="N", min=0, max=65535, help="Listen here; 0 for any. [default: 8642]"),
    ] = None,
    browser: Annotated[bool, typer.Option(help="Open the page in a browser.")] = True,
) -> None:
    """Read the text beside the scans, and search it, in a browser on this machine."""
    from inkbeam.output.folder import Output
    from inkbeam.viewer.server import Viewer

    with Viewer.open(Output.open(stored), port) as viewer, suppress(KeyboardInterrupt):
        for stop in (signal.SIGINT, signal.SIGTERM):  # here that is the way to finish
            signal.signal(stop, signal.default_int_handler)
        pages = viewer.routes.catalogue.summary()["pages"]
        print(viewer.url, flush=True)
        say(f"Showing {counted(pages, 'page')}. Ctrl+C stops the viewer.")
        if browser and _has_screen():
            threading.Thread(target=webbrowser.open, args=[viewer.url], daemon=True).start()
        viewer.serve_forever()


def _has_screen() -> bool:
    """Tell whether there is a display. Without one, Python would start a text browser here."""
    return sys.platform != "linux" or any(map(os.getenv, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")))
