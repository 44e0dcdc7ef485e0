"""Remembers which files an export wrote and from what, in a hidden folder beside them.

.inkbeam-export/KIND/STEP-PHASE-RANDOM.jsonl.gz     records, a line each; the last of a unit holds
.inkbeam-export/KIND/at-rest                        what the last whole export was made from

KIND stands for one output and one kind of export, so none removes another's files. A unit's files
are claimed (phase 0) before they are written, and confirmed (phase 1) afterwards. So after a kill
every file that we wrote is known as ours, and none is taken to be up to date that is not.
"""

import gzip
import io
import json
import sqlite3
import tempfile
import uuid
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from inkbeam.export.request import Request
from inkbeam.output.folder import Output
from inkbeam.schemas.records import short_hash
from inkbeam.storage import files

HIDDEN = ".inkbeam-export"
CLAIMED, CONFIRMED = 0, 1
UNREADABLE = (EOFError, TypeError, ValueError, gzip.BadGzipFile, zlib.error)
_LAYOUT = 1  # of the records; a release with another keeps a ledger of its own
_SUFFIX = ".jsonl.gz"


class Written(NamedTuple):
    name: str  # below the export's folder
    sha256: str
    version: str = ""  # its size, and its time or the store's tag; empty while it is only claimed
    is_ours: bool = True  # not if it was there already, with the same bytes and no mark of ours


class Record(NamedTuple):
    """What is known of a unit: of files that are made together, as a page's or a volume's."""

    unit: str
    place: str = ""
    stamp: str = ""  # a hash of all that the files were made from; empty if they must be made again
    files: tuple[Written, ...] = ()
    members: Mapping[str, bool] = {}  # a volume's page ids, and whether it shows each one's scan
    note: str = ""  # of a page, what its image shows; of a volume, its title; of a table, its rows

    @classmethod
    def parse(cls, line: str) -> "Record":
        unit, place, stamp, written, members, note = json.loads(line)
        return cls(unit, place, stamp, tuple(Written(*file) for file in written), members, note)


@dataclass(frozen=True)
class Step:
    """Lets a worker add to the ledger. A later step's records replace an earlier one's."""

    folder: str
    number: int

    def save(self, phase: int, lines: Iterable[str]) -> str:
        name = f"{self.number:012}-{phase}-{uuid.uuid4().hex[:12]}{_SUFFIX}"
        with tempfile.TemporaryFile() as draft:
            with gzip.open(draft, "wt", 1, "utf-8") as text:
                text.writelines(f"{line}\n" for line in lines)
            files.write_from(f"{self.folder}/{name}", draft)
        return name


def ledger_folder(output: Output, folder: str, request: Request) -> str:
    """Name the ledger. An output is known by its first run, and so also after it was moved."""
    first_run = files.names_in(output.path("_runs"))[:1] or [output.root]
    rows = sorted(request.selection.wanted) if request.table else None
    kind = [request.format, request.key, request.with_images, bool(request.worst), request.table]
    return f"{folder}/{HIDDEN}/{short_hash(json.dumps([_LAYOUT, first_run, kind, rows]))[:16]}"


class Ledger:
    """Holds the records in the table `records` of a scratch database, and not in memory."""

    def __init__(self, db: sqlite3.Connection, folder: str, notify: Callable[[str], None]) -> None:
        self._db, self.folder = db, folder
        db.execute("CREATE TABLE records (unit TEXT PRIMARY KEY, place TEXT, line TEXT)")
        names = step_names(folder)
        self._number = max((int(name[:12]) for name in names), default=0)
        self.is_new, is_whole = not names, True
        for name in names:
            try:
                self.update(records_in(f"{folder}/{name}"))
            except UNREADABLE:
                notify(f"{folder}/{name}: damaged, so the files that it listed are never removed")
                is_whole = False
        self._is_tidy = is_whole and len(names) < 2

    def get(self, unit: str) -> Record:
        row = self._db.execute("SELECT line FROM records WHERE unit = ?", [unit]).fetchone()
        return Record.parse(row[0]) if row else Record(unit)

    def starting_with(self, prefix: str) -> Iterator[Record]:
        rows = self._db.execute("SELECT line FROM records WHERE unit GLOB ?", [f"{prefix}*"])
        return (Record.parse(line) for (line,) in rows)

    def units(self, prefix: str) -> Iterator[str]:
        rows = self._db.execute("SELECT unit FROM records WHERE unit GLOB ?", [f"{prefix}*"])
        return (unit for (unit,) in rows)

    def next_step(self) -> Step:
        self._number += 1
        return Step(self.folder, self._number)

    def update(self, records: Iterable[Record]) -> None:
        """Take in what a step has saved. A record with no files and no stamp forgets its unit."""
        for record in records:
            self._is_tidy = False
            if record.files or record.stamp:
                row = record.unit, record.place, json.dumps(record)
                self._db.execute("INSERT OR REPLACE INTO records VALUES (?, ?, ?)", row)
            else:
                self._db.execute("DELETE FROM records WHERE unit = ?", [record.unit])

    def save(self, phase: int, records: list[Record]) -> None:
        self.next_step().save(phase, map(json.dumps, records))
        self.update(records)

    def tidy(self) -> None:
        """Put one file in the place of all the steps'."""
        if not self._is_tidy:
            steps, rows = step_names(self.folder), self._db.execute("SELECT line FROM records")
            self.next_step().save(CONFIRMED, (line for (line,) in rows))
            files.each(files.delete, [f"{self.folder}/{name}" for name in steps], self.folder)


def step_names(folder: str) -> list[str]:
    names = files.names_in(folder)
    return [name for name in names if name.endswith(_SUFFIX) and name[:12].isdecimal()]


def records_in(path: str) -> Iterator[Record]:
    with gzip.open(io.BytesIO(files.read(path)), "rt", encoding="utf-8") as lines:
        for record in map(Record.parse, lines):
            if any({"", ".."} & {*str(own.name).split("/")} for own in record.files):
                raise ValueError("it names a file outside the export")
            yield record
