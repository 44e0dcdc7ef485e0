"""The records that flow from stage to stage."""

import hashlib
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from inkbeam.schemas.geometry import Array, LineShape
from inkbeam.schemas.iiif import Canvas, RequestLimit
from inkbeam.schemas.posteriors import Posteriors

UNREACHABLE = -1  # the size of a file that is listed but not there, as on an unmounted disk
Metadata = tuple[tuple[str, str], ...]


def short_hash(text: str) -> str:
    """Hash a text to 32 hexadecimal digits."""
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def page_id_of(name: str, source_id: str | None, frame: int) -> str:
    return short_hash(f"\0{source_id}\0{frame}" if source_id else f"{name}\0{frame}")


@dataclass(frozen=True)
class Source:
    """An input file, known by its size and time of change so that it need not be opened."""

    path: str
    size: int
    mtime_us: int
    id: str | None = None  # from a manifest
    metadata: Metadata | None = None  # None if no manifest spoke of the file
    nearness: int = 0  # of the manifest's row: a file's own counts over its folder's
    replaces: bool = False  # the output holds rows of an earlier reading
    held_in: str | None = None  # in this part
    held: tuple[int, ...] = ()  # the frames that have rows; those stay if this reading fails
    tries: int = 0  # how often it has failed as it is now
    id_key: str | None = None  # what page ids are made from, where that is not the name
    sha256: str | None = None  # if it is known already
    unavailable: str | None = None  # why it could not be had when it was listed or hashed
    frame_count: int | None = None  # if it is known already
    frames: tuple[int, ...] | None = None  # those to read; None for all
    frames_in_job: int = 0  # where it is shared out over batches: the frames of them all
    # For pages that come from an output and not from an image: where they lie, and their recipe.
    part: str | None = None
    stored_recipe: str | None = None
    corrected_us: int = 0  # when a correction of it was last imported
    updated_us: int = 0  # in Cloud Storage, when its metadata last changed
    canvas: Canvas | None = None  # for a page on the web: what to fetch, and how politely
    request_limit: RequestLimit | None = None

    def recipe_under(self, recipe: str) -> str:
        """Compute this file's recipe in a job that has `recipe`. Redecoding keeps a half."""
        if self.stored_recipe is None:
            return recipe
        return f"{self.stored_recipe.partition('-')[0]}-{recipe.partition('-')[2]}"

    @property
    def name(self) -> str:
        """The path as the tables hold it: bytes that are not UTF-8 are written as `\\xNN`."""
        return os.fsencode(self.path).decode(errors="backslashreplace")


class Known(NamedTuple):
    """A file as an output knows it."""

    source: str
    source_id: str | None
    source_size: int | None = None
    sha256: str | None = None


@dataclass(frozen=True)
class Amendment:
    """A file that need not be read again, but has moved or has a new id, time or metadata."""

    old_name: str
    old_id: str | None
    name: str | None  # None drops its rows
    id: str | None = None
    metadata: Metadata = ()
    mtime_us: int | None = None  # None leaves it
    id_key: str | None = None
    old_key: str | None = None  # tells the file from the next bearer of its name
    part: str | None = None  # that held its rows when this was planned


@dataclass(frozen=True)
class Batch:
    """The files that are read, staged and published together."""

    id: str
    sources: tuple[Source, ...]


@dataclass(frozen=True)
class PageRef:
    """Which page a record is about, and what tells `StageTables` that its batch is whole."""

    source: Source
    frame: int
    frame_count: int
    batch_id: str
    batch_size: int  # in files
    frames_in_batch: int | None = None  # of this file, if the batch may not have them all

    @property
    def page_id(self) -> str:
        return page_id_of(self.source.id_key or self.source.name, self.source.id, self.frame)

    def pages(self, frame_count: int | None = None) -> list["PageRef"]:
        """Refer to each page that the batch has of this file. One of unknown length has one."""
        count = frame_count or self.source.frame_count or 1
        frames = self.source.frames or range(count)
        own = replace(self, frame_count=count, frames_in_batch=len(frames))
        return [replace(own, frame=frame) for frame in frames]


class Box(NamedTuple):
    x: int
    y: int
    width: int
    height: int

    @classmethod
    def around(cls, outlines: Iterable[ArrayLike]) -> "Box":
        """Return the bounding box of some outlines, each (points, 2)."""
        points = np.concatenate(list(outlines))
        (x, y), (right, bottom) = points.min(axis=0).tolist(), points.max(axis=0).tolist()
        return cls(x, y, right - x, bottom - y)

    @property
    def corners(self) -> list[tuple[int, int]]:
        right, bottom = self.x + self.width, self.y + self.height
        return [(self.x, self.y), (right, self.y), (right, bottom), (self.x, bottom)]


@dataclass(frozen=True)
class Word:
    """What lies between two spaces, with its upright bounding box."""

    text: str
    x: int
    y: int
    width: int
    height: int
    confidence: float

    @property
    def box(self) -> Box:
        return Box(self.x, self.y, self.width, self.height)


@dataclass(frozen=True)
class Reading:
    """A line's transcription, with its words and confidence."""

    text: str
    greedy_text: str
    confidence: float
    words: tuple[Word, ...]
    frames: tuple[int, ...] = ()  # where each character of the text peaks


@dataclass(frozen=True, eq=False)
class Line:
    """A line on its way: `Segment` cuts its strip, `Recognize` trades that for posteriors,
    `FilterCandidates` adds words from the lexicon and `Decode` the reading."""

    shape: LineShape
    strip: Array | None = None
    posteriors: Posteriors | None = None
    candidates: tuple[str, ...] = ()
    reading: Reading | None = None
    origin: str = "model"  # or "human"
    earlier_texts: tuple[str, ...] = ()  # that a person has replaced
    priors: Mapping[str, float] = field(default_factory=dict)  # of candidates; by default 0

    def with_candidates(self, priors: Mapping[str, float]) -> "Line":
        return replace(self, candidates=tuple(priors), priors=priors)


class WrittenDate(NamedTuple):
    """What a record's own page says of its date."""

    source: str  # cell, ditto, heading or text
    value: str  # ISO, with X for what the page leaves open: `XXXX-XX-26`, `1830-08-21/1830-08-23`
    in_order: bool = False  # whether the page's dates follow the calendar


@dataclass(frozen=True)
class Record:
    """One row of a register, or one region of running text."""

    lines: tuple[int, ...]  # cell by cell
    columns: tuple[int | None, ...]  # of each of those lines; None in running text
    cells: tuple[str, ...]  # the text by column
    box: Box
    date_min: date | None
    date_max: date | None
    date_source: str | None = None
    date_written: WrittenDate | None = None
    fields: tuple[tuple[str, str], ...] = ()  # a row's cells, by the names of their columns
    margin: str = ""  # a row's writing outside the columns of its form


@dataclass(frozen=True)
class Link:
    """A name's entry in an authority list. Where several bear the name, there is no `id`."""

    id: str | None
    name: str
    confidence: float
    homonyms: tuple[str, ...] = ()


@dataclass(frozen=True)
class Entity:
    record: int
    words: tuple[tuple[int, int], ...]  # line and word of each
    text: str
    type: str
    value: str | None
    confidence: float
    link: Link | None


@dataclass(frozen=True)
class Person:
    """Someone whom a record names. `entity` and `related_person` are places on the page."""

    record: int
    entity: int | None
    surname: str | None
    given_names: str | None
    confidence: float
    birth_name: str | None = None
    title: str | None = None
    occupation: str | None = None
    place: str | None = None
    relation: str | None = None
    related_person: int | None = None


@dataclass(frozen=True, eq=False)
class Page:
    """A page with its lines in reading order."""

    ticket: PageRef
    sha256: str
    width: int
    height: int
    lines: tuple[Line, ...]
    lines_given: bool = False  # from an XML file, and so kept even if they read as empty
    language: str | None = None
    records: tuple[Record, ...] = ()
    entities: tuple[Entity, ...] = ()
    rotation: int = 0  # degrees clockwise that would make its writing upright
    seconds: tuple[tuple[str, float], ...] = ()  # spent on it, by stage
    origin: str = "model"  # or "human", once a person has changed or confirmed any of it
    has_ink: bool = False  # so that, if it gives no text, it is unread and not blank
    persons: tuple[Person, ...] = ()
    corrected_at: datetime | None = None  # a new decoding keeps it

    def timed(self, stage: str, seconds: float) -> "Page":
        return replace(self, seconds=(*self.seconds, (stage, seconds)))

    @property
    def readings(self) -> list[Reading]:
        readings = [line.reading for line in self.lines if line.reading]
        if len(readings) != len(self.lines):
            raise ValueError(f"{self.ticket.source.name} has not been through Decode")
        return readings

    @property
    def posteriors(self) -> list[Posteriors]:
        posteriors = [line.posteriors for line in self.lines if line.posteriors]
        if len(posteriors) != len(self.lines):
            raise ValueError(f"{self.ticket.source.name} has not been through Recognize")
        return posteriors

    @property
    def text(self) -> str:
        return "\n".join(reading.text for reading in self.readings)


@dataclass(frozen=True)
class Failure:
    """A page that could not be read. It travels down the chain; `blame` says what follows."""

    ticket: PageRef
    stage: str
    reason: str
    sha256: str = ""  # of the file, if it could be had
    traceback: str = ""  # only for a fault of ours, which becomes no row


Outcome = Page | Failure
