"""Keeps the search index in line with an output's parts."""

from inkbeam.storage.output import Output


def update_index(output: Output) -> None:
    """Call it while holding the output's lock. Queries scan for now, so there is nothing to do."""
