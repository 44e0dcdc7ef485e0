"""Writes, moves and removes an export's files: never a scan, and other work only on request."""

import hashlib
import io
import json
import os
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, BinaryIO, NamedTuple, cast

from inkbeam.export.ledger import CLAIMED, CONFIRMED, Record, Step, Written
from inkbeam.output.versions import version_of
from inkbeam.storage import checksums, files

MEDIA_TYPES = {
    "csv": "text/csv; charset=utf-8",
    "jpg": "image/jpeg",
    "json": "application/json",
    "pdf": "application/pdf",
    "png": "image/png",
    "txt": "text/plain; charset=utf-8",
    "xml": "application/xml",
}
WAY_OUT = "export to another folder, or use --overwrite"
_WAITING_BYTES = 32 * 2**20


class NewFile(NamedTuple):
    name: str
    content: bytes | BinaryIO
    # Of a file that bears our mark: tells an earlier export of the same that the ledger lacks.
    is_earlier: Callable[[str], bool] | None = None  # is given the path


class Unit(NamedTuple):
    """A unit's new files. One that must not be written stops those after it."""

    old: Record
    new: Record  # its `files` are those of `old` that stay as they are
    files: Sequence[NewFile]
    pages: int = 0
    scans: Collection[str] = ()  # the checksums of those that it is made from


@dataclass
class Outcome:
    """What a job tells the process that planned it."""

    records: list[Record] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    pages: int = 0
    files: int = 0
    written: int = 0
    removed: list[str] = field(default_factory=list)


def media_type(name: str) -> str:
    return MEDIA_TYPES[name.rpartition(".")[2]]


class Destination:
    """Makes one job's changes to the export's folder, and notes them in the ledger."""

    def __init__(self, folder: str, step: Step, overwrite: bool) -> None:
        self._folder, self._step, self._overwrite = folder, step, overwrite
        self._waiting: list[Unit] = []
        self._waiting_bytes = 0
        self.outcome = Outcome()

    def notify(self, notice: str) -> None:
        self.outcome.notices.append(notice)

    def path(self, name: str) -> str:
        return f"{self._folder}/{name}"

    def unchanged(self, file: Written) -> Written | None:
        """Describe a file anew if it still has its bytes. A copied folder has other times."""
        there = self._found(file.name, [file])
        return there if there and there.sha256 == file.sha256 else None

    def add(self, unit: Unit) -> None:
        self._waiting.append(unit)
        self._waiting_bytes += sum(
            len(f.content) for f in unit.files if isinstance(f.content, bytes)
        )
        if self._waiting_bytes > _WAITING_BYTES:
            self.flush()

    def flush(self) -> Outcome:
        """Claim the waiting units' files, write those that differ, and confirm them."""
        units, self._waiting, self._waiting_bytes = self._waiting, [], 0
        allowed = files.each(self._allowed, units, self._folder)
        if any(not file.version for own in allowed for file in own):
            self._save(CLAIMED, list(map(_claiming, units, allowed)))
        pairs = list(zip(units, allowed, strict=True))
        self._confirm(files.each(lambda pair: self._write(*pair), pairs, self._folder))
        for unit, own in pairs:
            self.outcome.pages += unit.pages * (len(own) == len(unit.files))
            self.outcome.files += len(own) + len(unit.new.files)
            self.outcome.written += sum(not file.version for file in own)
        return self.outcome

    def remove(self, records: Sequence[Record]) -> None:
        """Remove units whose pages are gone."""
        files.each(lambda record: self._remove(record.files), records, self._folder)
        self._confirm([Record(record.unit) for record in records])

    def move(self, moves: Sequence[tuple[Record, Record]]) -> None:
        """Move units to their new names, which is cheaper than making them and needs no scan."""
        both = [new._replace(stamp="", files=old.files + new.files) for old, new in moves]
        self._save(CLAIMED, both)
        self._confirm([self._move(old, new) for old, new in moves])

    def _allowed(self, unit: Unit) -> list[Written]:
        """Decide on each file. One that comes back with no version is to be written."""
        allowed = []
        for file in unit.files:
            path, content = self.path(file.name), cast(Any, _opened(file.content))
            new = Written(file.name, hashlib.file_digest(content, "sha256").hexdigest())
            if there := self._found(file.name, unit.old.files):
                is_scan = there.sha256 in unit.scans and not there.is_ours
                if there.sha256 == new.sha256:
                    is_adopted = not is_scan and (self._overwrite or file.is_earlier is not None)
                    new = there._replace(is_ours=there.is_ours or is_adopted)
                elif is_scan:
                    self.notify(f"{path}: this is the scan itself; export to another folder")
                    break
                elif not (
                    there.is_ours or self._overwrite or (file.is_earlier and file.is_earlier(path))
                ):
                    self.notify(f"{path}: kept, as something in it would be lost; {WAY_OUT}")
                    break
            allowed.append(new)
        return allowed

    def _write(self, unit: Unit, allowed: list[Written]) -> Record:
        there = list(unit.new.files)
        for file, own in zip(unit.files, allowed, strict=False):
            if not own.version:
                path = self.path(file.name)
                files.write_from(path, _opened(file.content), media_type(file.name))
                own = own._replace(version=version_of(path) or "")
            there.append(own)
        if len(allowed) < len(unit.files):
            return _claiming(unit, there)
        names = {file.name for file in there}
        self._remove([file for file in unit.old.files if file.name not in names])
        return unit.new._replace(files=tuple(there))

    def _found(self, name: str, known: Sequence[Written]) -> Written | None:
        """Describe the file that has this name now. It is read only if it has been touched."""
        if not (version := version_of(self.path(name))):
            return None
        own = [file for file in known if file.name == name]
        if untouched := [file for file in own if file.version == version]:
            return untouched[0]
        sha256 = checksums.sha256_of(self.path(name))
        return Written(name, sha256, version, any(f.is_ours and f.sha256 == sha256 for f in own))

    def _remove(self, known: Sequence[Written]) -> None:
        for name in dict.fromkeys(file.name for file in known if file.is_ours):
            if not (there := self._found(name, known)):
                continue
            if there.is_ours:
                files.delete(self.path(name))
                self._remove_empty_folders(name)
                self.outcome.removed.append(name)
            else:
                cause = "kept, as it was changed here, though it is no longer part of the export"
                self.notify(f"{self.path(name)}: {cause}; delete it if it is not needed")

    def _move(self, old: Record, new: Record) -> Record:
        moved = []
        for name, target in {
            a.name: b.name for a, b in zip(old.files, new.files, strict=True)
        }.items():
            there = self._found(name, old.files)
            if there and there.is_ours and not version_of(self.path(target)):
                files.move(self.path(name), self.path(target))
                self._remove_empty_folders(name)
                moved.append(
                    there._replace(name=target, version=version_of(self.path(target)) or "")
                )
        self._remove(old.files)
        is_whole = len(moved) == len(new.files)
        return new._replace(files=tuple(moved), stamp=new.stamp if is_whole else "")

    def _remove_empty_folders(self, name: str) -> None:
        with suppress(OSError):  # the first that holds something ends it
            while (name := name.rpartition("/")[0]) and not files.is_remote(self._folder):
                os.rmdir(self.path(name))

    def _confirm(self, records: list[Record]) -> None:
        self._save(CONFIRMED, records)
        self.outcome.records += records

    def _save(self, phase: int, records: list[Record]) -> None:
        if records:
            self._step.save(phase, map(json.dumps, records))


def _claiming(unit: Unit, new: Sequence[Written]) -> Record:
    """Make the record of a unit that may have its old files, its new ones, or some of each."""
    members = {**unit.new.members, **unit.old.members}
    known = tuple(dict.fromkeys([*unit.old.files, *new]))
    return unit.old._replace(place=unit.new.place, stamp="", files=known, members=members)


def _opened(content: bytes | BinaryIO) -> BinaryIO:
    if isinstance(content, bytes):
        return io.BytesIO(content)
    content.seek(0)
    return content
