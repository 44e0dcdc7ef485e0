"""Knows a whole export that has nothing to do, by the versions of the parts and of its files."""

import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace

from inkbeam.export.ledger import UNREADABLE, records_in, step_names
from inkbeam.export.plan import settings_of
from inkbeam.export.request import ExportCounts, Request
from inkbeam.output.folder import Output
from inkbeam.output.lookup.blocks import HashedSet
from inkbeam.output.versions import listed_version, part_versions, version_of
from inkbeam.schemas.records import short_hash
from inkbeam.storage import files, remote

_NAME = "at-rest"  # JSON, beside the ledger's steps


class Rest:
    """Is made before the output is read, so that a change meanwhile is not taken as exported."""

    def __init__(self, output: Output, folder: str, home: str, request: Request) -> None:
        self._folder, self._home, parts = folder, home, output.parts("pages")
        tables = [parts, part_versions(output, "pages", parts), output.parts("errors")]
        self._stamp = short_hash(json.dumps([settings_of(request), request.search, tables]))

    def recall(self, notify: Callable[[str], None]) -> ExportCounts | None:
        """Repeat what the last export told, if nothing has changed since."""
        with suppress(FileNotFoundError, *UNREADABLE):
            stamp, steps, counts, notices = json.loads(files.read(f"{self._home}/{_NAME}"))
            if [stamp, steps] == [self._stamp, step_names(self._home)] and self._is_untouched(
                steps
            ):
                for notice in notices:
                    notify(notice)
                return ExportCounts(**counts)
        return None

    def note(self, counts: ExportCounts, notices: list[str]) -> None:
        """Note an export that left nothing undone. Its `notices` are of pages that failed."""
        unchanged = asdict(replace(counts, written=0, removed=0))
        content = [self._stamp, step_names(self._home), unchanged, notices]
        files.write(f"{self._home}/{_NAME}", json.dumps(content).encode())

    @staticmethod
    def forget(home: str) -> None:
        """Drop the note, which may name a scan that has been withdrawn since."""
        files.delete(f"{home}/{_NAME}")

    def _is_untouched(self, steps: list[str]) -> bool:
        records = (own for step in steps for own in records_in(f"{self._home}/{step}"))
        written = (file for record in records for file in record.files)
        if not files.is_remote(self._folder):
            return all(version_of(f"{self._folder}/{own.name}") == own.version for own in written)
        listed = remote.files_below(self._folder)
        there = HashedSet(f"{listed_version(found)} {name}" for name, found in listed)
        return all(f"{own.version} {own.name}" in there for own in written)
