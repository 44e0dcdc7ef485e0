"""Decides whose fault an error is, and what follows from that.

what happened                   result
the file's content is bad       a row in `errors`; MAX_TRIES tries
the file cannot be had now      a row in `errors`; tried again by every run
either, on a page that has rows its rows stay, and the run says so
the set-up is at fault          the run stops at once
anything else: our own fault    no row and no try. The run ends as failed, and stops at once
                                after MAX_UNEXPECTED_IN_A_ROW
"""

import errno
import re
import traceback
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from inkbeam.schemas.errors import BadFileError, SetupError, UsageError
from inkbeam.schemas.records import Failure, Outcome, Page, PageRef

MAX_TRIES = 3
# One odd page must not hold up an archive night after night; this many are no odd pages.
MAX_UNEXPECTED_IN_A_ROW = 5
_UNAVAILABLE = "cannot be read ("
# Earlier releases also wrote their own exceptions into `errors`, as `TypeName: message`.
_NOT_THE_CONTENT = re.compile(rf"(/.*?: |\w+://.*?: )?{re.escape(_UNAVAILABLE)}|\w+: ")
_OF_THIS_MACHINE = (errno.EMFILE, errno.ENFILE, errno.ENOMEM, errno.ENOSPC)


class UnavailableError(BadFileError):
    """A file cannot be had now. Nothing is known against its content."""

    def __init__(self, path: str, cause: str) -> None:
        super().__init__(path, f"{_UNAVAILABLE}{cause})")
        self.args, self.bare_cause = (path, cause), cause


@contextmanager
def fetching(path: str) -> Iterator[None]:
    """Take an `OSError` to mean that this input is unavailable. Elsewhere one is our fault."""
    try:
        yield
    except OSError as error:
        cause = error.strerror or str(error) or type(error).__name__
        if error.errno in _OF_THIS_MACHINE:
            raise SetupError(f"this machine could not read {path} ({cause})") from error
        raise UnavailableError(path, cause) from error


@contextmanager
def loading() -> Iterator[None]:
    """Treat a bad file as a fault of the set-up, in a step that opens no file of the page."""
    try:
        yield
    except (BadFileError, UsageError) as error:
        raise SetupError(str(error)) from error


def failure(ticket: PageRef, stage: str, error: Exception, sha256: str = "") -> Failure:
    """Turn an exception at a page into a `Failure`. A fault of the set-up is raised."""
    if isinstance(error, SetupError):
        raise error
    if isinstance(error, BadFileError):
        reason, trace = error.cause if error.path == ticket.source.name else str(error), ""
    else:
        reason = " ".join(f"{type(error).__name__}: {error}".split())
        trace = "".join(traceback.format_exception(error))
    return Failure(ticket, stage, _encodable(reason), sha256, _encodable(trace))


def counts_as_try(reason: str) -> bool:
    """Tell from a row in `errors` whether the file's content was at fault."""
    return not _NOT_THE_CONTENT.match(reason)


@dataclass
class Verdict:
    """A batch's outcomes, sorted by what becomes of them."""

    stored: list[Outcome] = field(default_factory=list)  # these become rows
    kept: list[Failure] = field(default_factory=list)  # earlier rows stay in their place
    unexpected: list[Failure] = field(default_factory=list)  # our own faults

    @classmethod
    def on(cls, outcomes: Sequence[Outcome]) -> "Verdict":
        verdict = cls()
        read = {outcome.ticket.source.name for outcome in outcomes if isinstance(outcome, Page)}
        for outcome in outcomes:
            source = outcome.ticket.source
            if isinstance(outcome, Page):
                verdict.stored.append(outcome)
            elif outcome.traceback:
                verdict.unexpected.append(outcome)
            elif outcome.ticket.frame in source.held or (
                source.held and source.name not in read and _is_blind(outcome)
            ):
                verdict.kept.append(outcome)
            else:
                verdict.stored.append(outcome)
        return verdict


class Streak:
    """Stops a worker whose pages keep meeting faults of ours."""

    def __init__(self) -> None:
        self._length = 0

    def follow(self, outcome: Outcome) -> None:
        if isinstance(outcome, Page):
            self._length = 0 if outcome.lines else self._length  # a blank page proves little
        elif outcome.traceback:
            self._length += 1
            if self._length >= MAX_UNEXPECTED_IN_A_ROW:
                error = our_fault([described(outcome)] * self._length)
                error.add_note(outcome.traceback)
                raise error


def described(fault: Failure) -> str:
    ticket = fault.ticket
    return f"{fault.reason}, in stage `{fault.stage}` at {ticket.source.name}, frame {ticket.frame}"


def our_fault(descriptions: Iterable[str]) -> SetupError:
    """Make the error that ends a run in which pages met unexpected exceptions."""
    first, *others = descriptions
    pages = f"{len(others) + 1:,} pages" if others else "1 page"
    return SetupError(
        f"a fault of inkbeam or the model left {pages} for the next run, and no scan is to blame"
        f" ({first})"
    )


def _is_blind(fault: Failure) -> bool:
    """Tell whether a failure leaves open what the file holds, or how many pages it has."""
    source = fault.ticket.source
    return source.frames is None or not (fault.sha256 or source.sha256)


def _encodable(text: str) -> str:
    return text.encode(errors="backslashreplace").decode()
