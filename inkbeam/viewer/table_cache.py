"""Keeps a digest of one table in memory, in step with the parts that come and go."""

import threading
import time
from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

import pyarrow as pa
import pyarrow.compute as pc

from inkbeam.output.folder import Output
from inkbeam.schemas.errors import SetupError
from inkbeam.schemas.tables import SCHEMAS
from inkbeam.storage import files

Whole = TypeVar("Whole")
# Keeping up may take this share of the time, so that a busy run or a slow store does not slow
# every request down.
_SHARE_OF_TIME = 0.1
_LONGEST_PAUSE = 10.0  # seconds


class TableCache(Generic[Whole]):
    """Caches a digest of a table. A part never changes, so each is read once.

    `digest` is given a part's `columns` and its name. `combine` is given all the digests, with a
    column `part`.
    """

    def __init__(
        self,
        output: Output,
        table: str,
        columns: Sequence[str],
        digest: Callable[[pa.Table, str], pa.Table],
        combine: Callable[[pa.Table], Whole],
    ) -> None:
        self._output, self._table, self._columns = output, table, columns
        self._digest, self._combine = digest, combine
        self._rows = self._digested(SCHEMAS[table].empty_table().select(columns), "")
        self._whole = combine(self._rows)
        self._parts: set[str] = set()
        self._lock, self._next_look = threading.Lock(), 0.0
        self.faults: list[str] = []  # of the parts that cannot be read

    def current(self, at_once: bool = False) -> Whole:
        """Return the digest of the table as it was a moment ago; with `at_once`, as it is."""
        with self._lock:
            started = time.monotonic()
            if at_once or started >= self._next_look:
                self._catch_up()
                spent = time.monotonic() - started
                self._next_look = started + spent + min(spent / _SHARE_OF_TIME, _LONGEST_PAUSE)
            return self._whole

    def expire(self) -> None:
        """Have the next request look at the table, which is known to have changed."""
        with self._lock:
            self._next_look = 0.0

    def _catch_up(self) -> None:
        listed = set(self._output.parts(self._table))
        new = sorted(listed - self._parts)
        read = dict(zip(new, files.each(self._read, new, self._output.root), strict=True))
        self.faults = [fault for fault in read.values() if isinstance(fault, str)]
        # One that came back empty was away for a moment, and is asked for again.
        added = {p: rows for p, rows in read.items() if not isinstance(rows, str) and len(rows)}
        if added or self._parts - listed:
            self._parts &= listed
            stays = pc.is_in(self._rows["part"], pa.array(self._parts, pa.string()))
            self._parts |= added.keys()
            kept = self._rows.filter(stays)
            self._rows = pa.concat_tables([kept, *added.values()]).combine_chunks()
            self._whole = self._combine(self._rows)

    def _read(self, part: str) -> pa.Table | str:
        try:
            return self._digested(self._output.read(self._table, part, self._columns), part)
        except SetupError as error:
            return str(error)

    def _digested(self, rows: pa.Table, part: str) -> pa.Table:
        digest = self._digest(rows, part)
        return digest.append_column("part", pa.repeat(part, len(digest)).dictionary_encode())
