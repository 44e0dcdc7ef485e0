"""Gives an earlier release's files the columns that have been added since, empty.

pandas and DuckDB take a folder's columns from its first file, and DuckDB refuses a later file that
lacks one. So the parts go first, and the empty file that leads the folder goes last: the table
opens at every moment, and a killed upgrade is taken up again.
"""

from contextlib import suppress
from functools import partial

from inkbeam.output.folder import EMPTY_PART, Output
from inkbeam.output.lock import Lock
from inkbeam.output.parquet import DamagedFileError, column_names, join_to_parquet, noted_counts
from inkbeam.schemas.tables import SCHEMAS
from inkbeam.storage import files


def add_new_columns(output: Output, lock: Lock) -> None:
    for table in SCHEMAS:
        parts, upgrade = sorted(output.parts(table)), partial(_upgrade, output, lock, table)
        last = [*parts[-1:], EMPTY_PART]
        if _lacks_columns(output, table, EMPTY_PART) or _is_earlier(output, table, last[0]):
            files.each(upgrade, parts[:-1], output.root)
            for part in last:
                upgrade(part)


def _is_earlier(output: Output, table: str, newest: str) -> bool:
    """Tell whether an earlier release has written since the upgrade. Parts are named by time."""
    with suppress(DamagedFileError):  # told by whoever needs its rows
        return _lacks_columns(output, table, newest)
    return False


def _lacks_columns(output: Output, table: str, part: str) -> bool:
    """Tell whether a file has only some of today's columns. A later release's is left alone."""
    return set(column_names(output.path(table, part))) < set(SCHEMAS[table].names)


def _upgrade(output: Output, lock: Lock, table: str, part: str) -> None:
    """Replace a file at once, under its own name: it has the same rows, so nothing else changes."""
    if _lacks_columns(output, table, part):
        path = output.path(table, part)
        data, _ = join_to_parquet(output.groups(table, part), SCHEMAS[table], noted_counts(path))
        lock.check()
        files.write(path, data)
