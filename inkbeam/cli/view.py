"""`inkbeam view`."""

import os
import signal
import sys
import threading
import webbrowser
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from inkbeam.cli import options
from inkbeam.cli.console import counted, say

if TYPE_CHECKING:
    from inkbeam.output.folder import Output
    from inkbeam.viewer.writing import Editor


def command(
    stored: options.Stored,
    port: Annotated[
        int | None,
        typer.Option(metavar="N", min=0, max=65535, help="Listen here; 0 for any. [default: 8642]"),
    ] = None,
    browser: Annotated[bool, typer.Option(help="Open the page in a browser.")] = True,
    edit: Annotated[
        bool, typer.Option("--edit", help="Let the person at this machine correct lines.")
    ] = False,
    base_url: Annotated[
        str | None,
        typer.Option(metavar="URL", help="Let portals search the IIIF export that lies here."),
    ] = None,
    search_url: Annotated[
        str | None,
        typer.Option(metavar="URL", help="Answer portals at this address of a reverse proxy."),
    ] = None,
    where: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="Let portals search only these pages."),
    ] = None,
    min_score: Annotated[
        float, typer.Option(metavar="S", help="Give portals no hit that scores less.")
    ] = 0.0,
) -> None:
    """Read the text beside the scans, and search it, in a browser on this machine."""
    from inkbeam.output.folder import Output
    from inkbeam.viewer.content_search import Portal
    from inkbeam.viewer.server import Viewer

    output = Output.open(stored)
    editor = editor_of(output) if edit else None
    portal = Portal.of(base_url, search_url, where or (), min_score)
    with Viewer.open(output, port, editor, portal) as viewer, suppress(KeyboardInterrupt):
        for stop in (signal.SIGINT, signal.SIGTERM):  # here that is the way to finish
            signal.signal(stop, signal.default_int_handler)
        pages = viewer.routes.catalogue.summary()["pages"]
        print(viewer.url, flush=True)
        say(f"Showing {counted(pages, 'page')}. Ctrl+C stops the viewer.")
        if browser and _has_screen():
            threading.Thread(target=webbrowser.open, args=[viewer.url], daemon=True).start()
        viewer.serve_forever()


def editor_of(output: "Output") -> "Editor":
    from inkbeam.corrections.editing import correct_line, mark_checked
    from inkbeam.viewer.writing import Editor

    return Editor(partial(correct_line, output), partial(mark_checked, output))


def _has_screen() -> bool:
    """Tell whether there is a display. Without one, Python would start a text browser here."""
    return sys.platform != "linux" or any(map(os.getenv, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")))
