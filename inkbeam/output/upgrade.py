"""Gives an earlier release's files the columns that have been added since, empty.

pandas and DuckDB take a folder's columns from its first file, and DuckDB refuses a later file that
lacks one. So the parts go first, and the empty file that leads the folder goes last: the table
opens at every moment, and a killed upgrade is taken up again.
"""

from functools import partial

from inkbeam.output.folder import EMPTY_PART, Output
from inkbeam.output.lock import Lock
from inkbeam.output.parquet import column_names, join_to_parquet, noted_counts
from inkbeam.schemas.tables import SCHEMAS
from inkbeam.storage import files


def add_new_columns(output: Output, lock: Lock) -> None:
    for table in SCHEMAS:
        if _lacks_columns(output, table, EMPTY_PART):
            files.each(partial(_upgrade, output, lock, table), output.parts(table), output.root)
            _upgrade(output, lock, table, EMPTY_PART)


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
