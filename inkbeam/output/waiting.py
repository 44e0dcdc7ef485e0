"""Keeps count, by group, of the files that the last run has yet to read.

_staging/RUN/waiting/JOB-HASH-FILES.json   what one bundle of a worker saw go by
_waiting.json                              their sum, less the batches that have arrived

A bundle's file is named after its content, so a retry writes the same file again. A job's files
are believed only if they add up to the run's input counts: where a runner has cut its bundles
anew, there is no count by group, and never a wrong one.
"""

import zlib
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from inkbeam.output.folder import Output
from inkbeam.output.group_counts import GroupCounts, groups_of
from inkbeam.output.groups import FOLDER, column_key, column_names_for
from inkbeam.output.json_files import DamagedJsonError, read_json, write_json
from inkbeam.output.staging import Staging
from inkbeam.schemas.records import Source
from inkbeam.schemas.summary import BatchCommit, Summary
from inkbeam.storage import files
from inkbeam.storage.bucket import CONNECTIONS

_STAGED, _SAVED = "waiting", "_waiting.json"


class BundleCounts:
    """Counts the files that pass one worker."""

    def __init__(self) -> None:
        self._counts, self._files, self._hash = GroupCounts(), 0, 0

    def add(self, sources: Sequence[Source]) -> None:
        self._counts.add(groups_of(sources))
        self._files += len(sources)
        self._hash += sum(zlib.crc32(source.name.encode()) for source in sources)

    def stage(self, staging: Staging, job: str) -> None:
        if self._files:
            name = f"{job}-{self._hash:x}-{self._files}.json"
            write_json(staging.path(_STAGED, name), self._counts.to_record())


class WaitingFiles:
    """Follows a run for its launcher."""

    def __init__(self, staging: Staging, summary: Summary) -> None:
        self._staging, self._summary = staging, summary
        self._counts, self._is_known, self._is_saved = GroupCounts(), False, False

    def count(self, batch: BatchCommit) -> None:
        """Take away a batch that has just been added to the summary."""
        self._counts.add(batch.groups, -1)
        for name, groups in batch.piece_groups.items():
            if name not in self._summary.begun:
                self._counts.add(groups, -1)
        self._is_saved = False

    def save(self) -> None:
        self._is_known = self._is_known or self._gather()
        if self._is_known and not self._is_saved:
            record = {"run": self._staging.run, **self._counts.to_record()}
            write_json(self._staging.output.path(_SAVED), record)
            self._is_saved = True

    def _gather(self) -> bool:
        """Add the bundles of the job that the input counts are of, once all are there."""
        if not (census := self._summary.census):
            return False
        jobs, totals = defaultdict(list), Counter[str]()
        for name in files.names_in(folder := self._staging.path(_STAGED)):
            job, _, count = name.removesuffix(".json").rsplit("-", 2)
            jobs[job].append(f"{folder}/{name}")
            totals[job] += int(count)
        paths = next((jobs[job] for job in jobs if totals[job] == census.to_read), [])
        if census.to_read and not paths:
            return False
        for first in range(0, len(paths), CONNECTIONS):
            for record in files.each(read_json, paths[first : first + CONNECTIONS], folder):
                self._counts.add_record(record)
        files.delete(folder)
        return True


class Waiting(NamedTuple):
    """Files by a key's values."""

    unread: dict[str, int]
    new: dict[str, int]  # those of them that have no rows yet


def waiting_by(output: Output, run: str, key: str) -> Waiting | None:
    """Read what a run has left; None if that is not known for this key."""
    record = None
    with suppress(FileNotFoundError, DamagedJsonError):
        record = read_json(output.path(_SAVED))
    if not record or record["run"] != run:
        return None
    counted = {row[0] for row in record["counts"]} | set(record["dropped"])
    names = [FOLDER] if key == FOLDER else list(map(column_key, column_names_for(key)))
    name = next((name for name in names if name in counted), names[0])
    if FOLDER in record["dropped"] or name in record["dropped"]:
        return None
    found = {own: Waiting(Counter(), Counter()) for own in (FOLDER, name)}
    for own, value, is_held, count in record["counts"]:
        if own in found:
            found[own].unread[value] += count
            found[own].new[value] += 0 if is_held else count
    for some, every in zip(found[name], found[FOLDER], strict=True):
        if lacking := sum(every.values()) - sum(some.values()):  # every file has a folder
            some[""] += lacking
    return found[name]


def waiting_columns(output: Output) -> set[str]:
    """List the manifest's columns among the files that wait."""
    with suppress(FileNotFoundError, DamagedJsonError):
        record = read_json(output.path(_SAVED))
        keys = {row[0] for row in record["counts"]}.union(record["dropped"]) - {FOLDER}
        return {column_names_for(key)[-1] for key in keys}
    return set()
