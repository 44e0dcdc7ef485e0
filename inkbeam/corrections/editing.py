"""Corrects one line of an output in place, or declares a page checked.

A page has the origin `human` from its first correction on. It is checked once all its lines have
that origin, and its confidence is then 1. Both calls take the lock, and raise an `InkbeamError`
with a message for the person: a `SetupError` if another command is writing.
"""

import os
import threading
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime

from inkbeam.corrections.lines import MAX_CHARACTERS, confirmed, retyped
from inkbeam.corrections.retagging import retagged
from inkbeam.corrections.tagging import tagging_of
from inkbeam.formats.folding import tidy
from inkbeam.output.folder import Output
from inkbeam.output.from_rows import transcribed_pages
from inkbeam.output.lookup.locator import parts_with
from inkbeam.output.to_rows import tabulate
from inkbeam.schemas.errors import InkbeamError, UsageError
from inkbeam.schemas.records import Line, Page
from inkbeam.storage import files
from inkbeam.transaction import write_transaction

# A server's threads wait for each other here, where the output's lock would refuse them.
_TURN = threading.Lock()


class StaleEditError(InkbeamError):
    """The page has changed, or has gone, since the person saw it."""


def correct_line(
    output: Output | str | os.PathLike[str], page_id: str, line: int, text: str, expected: str
) -> None:
    """Give a line a person's text, if it still reads `expected`. The same text confirms it."""
    if len(text) > MAX_CHARACTERS:
        raise UsageError(f"the line has {len(text):,} characters; the limit is {MAX_CHARACTERS:,}")
    if any("\ud800" <= character <= "\udfff" for character in text):
        raise UsageError("the line has half of a character; type it again")

    def corrected(page: Page) -> tuple[Line, ...]:
        if not 0 <= line < len(page.lines):
            raise StaleEditError(f"the page has no line {line + 1}; load it again")
        own, now = page.lines[line], page.readings[line].text
        # A save whose answer was lost may be sent again.
        if tidy(now) != tidy(expected) and (own.origin, now) != ("human", tidy(text)):
            raise StaleEditError(f"line {line + 1} has changed meanwhile, and now reads: {now}")
        own = retyped(own, tidy(text), (page.width, page.height))
        return (*page.lines[:line], own, *page.lines[line + 1 :])

    _change(output, page_id, corrected)


def mark_checked(
    output: Output | str | os.PathLike[str], page_id: str, expected: str | None = None
) -> None:
    """Confirm every line of a page as it reads; if `expected` is given, only that text."""

    def checked(page: Page) -> tuple[Line, ...]:
        if expected not in (None, page.text):
            raise StaleEditError("the page has changed meanwhile; load it again")
        return tuple(map(confirmed, page.lines))

    _change(output, page_id, checked)


def _change(
    where: Output | str | os.PathLike[str], page_id: str, change: Callable[[Page], tuple[Line, ...]]
) -> None:
    output = where if isinstance(where, Output) else Output.open(os.fspath(where))
    with _TURN, write_transaction(output.root) as publisher:
        part, recipe = _find(output, page_id)
        (page,) = transcribed_pages(output, part, [page_id])
        page = replace(page, lines=change(page), origin="human", corrected_at=datetime.now(UTC))
        tables, _ = tabulate([retagged(page, *tagging_of(output, recipe))], recipe)
        del tables["posteriors"]  # they are most of a part, and stay as they are
        publisher.replace_pages(tables, [part])


def _find(output: Output, page_id: str) -> tuple[str, str]:
    """Find a page's part and its recipe."""

    def recipes(part: str) -> list[str]:
        return list(output.read("pages", part, ["recipe"], ("page_id", [page_id]))[0].to_pylist())

    parts = parts_with(output, [page_id])
    for part, found in zip(parts, files.each(recipes, parts, output.root), strict=True):
        if found:
            return part, found[0]
    raise StaleEditError("this output has no such page; it may have been removed")
