"""Follows the inventory for a reader, who takes no lock and writes nothing to the output.

A part that no digest covers is read once, into a draft: a digest in a temporary file. That has no
name, so nothing of a scan outlives the process, and it is written again when one of its parts goes.
"""

import tempfile
import threading
import time
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import IO, TypeVar

import pyarrow as pa
import pyarrow.parquet as pq

from inkbeam.output.folder import Output
from inkbeam.output.lookup import inventory
from inkbeam.output.lookup.blocks import Share, Snapshot
from inkbeam.output.lookup.digests import Digest, LostDigestError, open_digests, share_out
from inkbeam.output.lookup.entries import ENTRIES, PartRows, entries_of, read_part
from inkbeam.output.lookup.inventory import Listing, Sheaf
from inkbeam.output.versions import part_versions
from inkbeam.schemas.errors import SetupError
from inkbeam.storage import files
from inkbeam.storage.bucket import CONNECTIONS

Answer = TypeVar("Answer")
# Keeping up may take this share of the time, so that a busy run or a slow store does not slow
# every request down.
_SHARE_OF_TIME = 0.1
_LONGEST_PAUSE = 10.0  # seconds


@dataclass(frozen=True, eq=False)
class _Draft(Digest):
    file: IO[bytes]
    turn: threading.Lock = field(default_factory=threading.Lock)

    @classmethod
    def of(cls, sheaf: Sheaf) -> "_Draft":
        groups, notes = sheaf.laid_out()
        with files.changing(tempfile.gettempdir()):
            file = tempfile.TemporaryFile()  # noqa: SIM115
            with pq.ParquetWriter(file, ENTRIES, compression="zstd") as writer:
                for rows in groups:
                    writer.write_table(rows)
            draft = cls("", sheaf.parts, notes, pq.read_metadata(file), file)
        weakref.finalize(draft, file.close)  # a request may read it after it was replaced
        return draft

    def read(
        self, groups: Sequence[int], columns: Sequence[str] | None = None, **options: object
    ) -> pa.Table:
        with self.turn:
            file = pq.ParquetFile(self.file, metadata=self.footer, pre_buffer=False, **options)
            return file.read_row_groups(groups, columns, use_threads=False)


class Follower:
    def __init__(self, output: Output) -> None:
        self._output = output
        self._snapshot = Snapshot(output, Listing(frozenset(), frozenset()), [])
        self._digests: list[Digest] = []
        self._lost: set[str] = set()
        self._drafts: list[Digest] = []
        self._drafted: dict[str, object] = {}  # the versions of their parts' files
        self._lock, self._next_look = threading.Lock(), 0.0

    def current(self, at_once: bool = False) -> Snapshot:
        """Return the entries as they were a moment ago; with `at_once`, as they are."""
        with self._lock:
            started = time.monotonic()
            if at_once or started >= self._next_look:
                self._snapshot = self._look()
                spent = time.monotonic() - started
                self._next_look = started + spent + min(spent / _SHARE_OF_TIME, _LONGEST_PAUSE)
            return self._snapshot

    def ask(self, question: Callable[[Snapshot], Answer], at_once: bool = False) -> Answer:
        """Put a question to the entries, and again if a digest is replaced meanwhile or damaged."""
        while True:
            try:
                return question(self.current(at_once))
            except LostDigestError as error:
                self._lost.add(error.digest.path)
                at_once = True

    def expire(self) -> None:
        """Have the next request look at the output, which is known to have changed."""
        with self._lock:
            self._next_look = 0.0

    def _look(self) -> Snapshot:
        output, old = self._output, self._snapshot
        listing, names = Listing.of(output), None
        # A writer adds a digest before it removes the old. To miss both is to read all their parts.
        while names != (names := files.names_in(output.path(inventory.FOLDER))):
            self._digests = open_digests(output, inventory.FOLDER, self._digests)
        sound = (own for own in self._digests if own.path not in self._lost)
        shares = share_out(sound, listing.parts)
        faults = self._draft(sorted(listing.parts.difference(*shares.values())), listing)
        shares |= {draft: set(draft.parts) for draft in self._drafts}
        known = {own.digest: own for own in old.shares if own.parts == shares.get(own.digest)}
        kept = [known.get(own) or Share(own, parts) for own, parts in shares.items() if parts]
        is_same = (listing, kept, faults) == (old.listing, old.shares, old.faults)
        return old if is_same else Snapshot(output, listing, kept, faults)

    def _draft(self, parts: list[str], listing: Listing) -> list[str]:
        """Bring the drafts in line with these parts, and tell of those that cannot be read."""
        failed = [part for part in parts if part in listing.with_errors]
        errors = dict(zip(failed, part_versions(self._output, "errors", failed), strict=True))
        pages = part_versions(self._output, "pages", parts)
        versions = {part: (own, errors.get(part)) for part, own in zip(parts, pages, strict=True)}
        stays = {part for part in parts if versions[part] == self._drafted.get(part)}
        new, faults = [part for part in parts if part not in stays], list[str]()
        drafts, again = [], []
        for own in self._drafts:
            is_small = own.rows < inventory.MAX_ENTRIES // 2
            is_kept = stays.issuperset(own.parts) and not (new and is_small)
            drafts += [own] if is_kept else []
            again += [] if is_kept or stays.isdisjoint(own.parts) else [own]
        sheaves = chain(
            (Sheaf.stored(own, stays) for own in again), self._read(new, listing, faults)
        )
        self._drafts = drafts + [_Draft.of(sheaf) for sheaf in _bound(sheaves)]
        self._drafted = {part: versions[part] for own in self._drafts for part in own.parts}
        return faults

    def _read(self, parts: list[str], listing: Listing, faults: list[str]) -> Iterator[Sheaf]:
        def read(part: str) -> PartRows | None:
            try:
                return read_part(self._output, part, part in listing.with_errors)
            except SetupError as error:
                faults.append(str(error))
                return None

        for first in range(0, len(parts), CONNECTIONS):
            found = files.each(read, parts[first : first + CONNECTIONS], self._output.root)
            if some := [own for own in found if own]:
                names, tables = [own.name for own in some], [own.tables for own in some]
                yield Sheaf(entries_of(some), names, tables, [0] * len(some))


def _bound(sheaves: Iterable[Sheaf]) -> Iterator[Sheaf]:
    held, count = [], 0
    for sheaf in sheaves:
        held.append(sheaf)
        if (count := count + len(sheaf.entries)) >= inventory.MAX_ENTRIES:
            yield Sheaf.joined(held)
            held, count = [], 0
    if held:
        yield Sheaf.joined(held)
