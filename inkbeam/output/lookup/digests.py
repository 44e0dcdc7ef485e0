"""Stores digests: Parquet files that each say something of many parts, and name them in the footer.

The tables alone are the truth. What a digest says of a part that has gone is passed over, and a
part that no digest covers is read. So a digest may be lost or damaged, a writer may be killed at
any moment, and an earlier release may write the tables in between.
"""

import json
import tempfile
import time
import uuid
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from inkbeam.output.folder import Output
from inkbeam.output.parquet import DamagedFileError, opened
from inkbeam.schemas.compatibility import parse_versioned
from inkbeam.schemas.errors import BadFileError
from inkbeam.storage import files

FORMAT_VERSION = 1
_HEADER = b"inkbeam.digest"


class LostDigestError(Exception):
    """A digest is damaged, or a writer has replaced it since it was opened."""

    def __init__(self, digest: "Digest") -> None:
        super().__init__(digest.path)
        self.digest = digest


@dataclass(frozen=True, eq=False)
class Digest:
    path: str
    parts: list[str]  # its rows refer to them by number
    notes: dict[str, Any]
    footer: pq.FileMetaData

    @property
    def rows(self) -> int:
        return int(self.footer.num_rows)

    @property
    def groups(self) -> range:
        return range(self.footer.num_row_groups)

    def read(
        self, groups: Sequence[int], columns: Sequence[str] | None = None, **options: object
    ) -> pa.Table:
        with (
            suppress(DamagedFileError),
            opened(self.path, metadata=self.footer, **_CHECKED, **options) as file,
        ):
            if file:
                return file.read_row_groups(groups, columns, use_threads=False)
        raise LostDigestError(self)


_CHECKED = {"page_checksum_verification": True}


def open_digests(output: Output, folder: str, known: Iterable[Digest] = ()) -> list[Digest]:
    """Open a folder's sound digests, the largest first. Those in `known` are not read again."""
    by_path = {digest.path: digest for digest in known}
    paths = [output.path(folder, name) for name in files.names_in(output.path(folder))]
    found = files.each(lambda path: by_path.get(path) or _open(path), paths, output.root)
    return sorted(filter(None, found), key=lambda digest: (-digest.rows, digest.path))


def _open(path: str) -> Digest | None:
    with suppress(DamagedFileError, BadFileError), opened(path) as file:
        if file and (noted := (file.metadata.metadata or {}).get(_HEADER)):
            notes = parse_versioned(noted, path, FORMAT_VERSION, "damaged")
            return Digest(path, notes.pop("parts"), notes, file.metadata)
    return None


def share_out(digests: Iterable[Digest], parts: Collection[str]) -> dict[Digest, set[str]]:
    """Find the parts that each digest answers for. A merge that was cut short covers some twice."""
    left, shares = set(parts), {}
    for digest in digests:
        shares[digest] = left.intersection(digest.parts)
        left -= shares[digest]
    return shares


def write_digest(
    output: Output,
    folder: str,
    schema: pa.Schema,
    groups: Iterable[pa.Table],
    parts: Sequence[str],
    notes: Mapping[str, object],
    **options: object,
) -> None:
    """Write a digest. `notes` are read only after the last of its row `groups` has been made."""
    with tempfile.TemporaryFile() as draft:
        options |= {"compression": "zstd", "store_schema": False, "write_page_checksum": True}
        with pq.ParquetWriter(draft, schema, write_statistics=False, **options) as writer:
            for rows in groups:
                writer.write_table(rows)
            header = {"format_version": FORMAT_VERSION, "parts": parts, **notes}
            writer.add_key_value_metadata({_HEADER: json.dumps(header)})
        files.write_from(output.path(folder, f"{uuid.uuid4().hex[:16]}.parquet"), draft)


def sweep(output: Output, folder: str, kept: Iterable[Digest]) -> None:
    """Remove all else in a folder, even of a newer format: it may name a scan since withdrawn."""
    paths = {output.path(folder, name) for name in files.names_in(output.path(folder))}
    for path in sorted(paths - {digest.path for digest in kept}):
        files.delete(path)
    files.sweep_drafts(output.path(folder), time.time())
