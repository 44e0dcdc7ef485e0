"""Builds a page's lines from those of an imported file and the stored ones."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from inkbeam.corrections.lines import confirmed, lines_at, outlined_as, placed_text, retyped
from inkbeam.corrections.reconciling import Choice
from inkbeam.schemas.geometry import Array
from inkbeam.schemas.records import Page
from inkbeam.serving.networks import Networks


def is_changed(stored: Page, choices: Sequence[Choice]) -> bool:
    """Tell whether a line was typed, moved, added, deleted or reordered."""
    is_edited = any(own.is_typed or own.is_moved for own in choices)
    return is_edited or [own.stored for own in choices] != list(stored.lines)


def corrected_page(
    stored: Page, choices: Sequence[Choice], networks: Networks, scan: Callable[[], Array]
) -> Page:
    """Give a page the chosen lines. `scan` gives grey pixels, and is called only for new lines."""
    drawn = [own.given for own in choices if own.given and (own.is_moved or not own.stored)]
    read, size = iter(lines_at(stored, drawn, networks, scan)), (stored.width, stored.height)
    lines = []
    for given, line, is_typed, is_moved, replaced in choices:
        if not line:
            assert given
            lines.append(retyped(next(read), given.text, size, replaced))
            continue
        if is_moved:
            assert line.reading
            new = next(read)
            reading = placed_text(line.reading.text, new, size)
            line = replace(line, shape=new.shape, posteriors=new.posteriors, reading=reading)
            line = confirmed(line) if line.origin == "human" else line
        elif given:
            line = outlined_as(line, given)
        lines.append(retyped(line, given.text, size) if given and is_typed else line)
    return replace(stored, lines=tuple(lines))
