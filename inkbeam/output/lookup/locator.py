"""The locator: tells which parts may hold a page or a file, by its name, id, checksum or folder.

A digest is one sorted column. Each number is a key's hash and then a part's place in the digest, so
a look-up reads one row group. Each digest is several times as large as all that follow it, which
keeps them to five or six at ten million pages.
"""

import zlib
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import pairwise

import numpy as np
import pyarrow as pa

from inkbeam.output.folder import Output
from inkbeam.output.lookup.digests import (
    Digest,
    LostDigestError,
    open_digests,
    share_out,
    write_digest,
)
from inkbeam.output.lookup.entries import PartRows
from inkbeam.output.lookup.inventory import Listing
from inkbeam.output.parquet import plain_tuples
from inkbeam.output.stems import name_key, page_stem
from inkbeam.schemas.geometry import Array
from inkbeam.schemas.tables import FILES
from inkbeam.storage import files

FOLDER = "_locator"
_SCHEMA = pa.schema([pa.field("key", pa.int64(), nullable=False)])
_OPTIONS = {"use_dictionary": False, "column_encoding": "DELTA_BINARY_PACKED"}
_PART_BITS, _HASHES = 31, 1 << 32
_PART_MASK = (1 << _PART_BITS) - 1
_GROUP_KEYS = 32_768
_KEYS_IN_HAND = 2_000_000  # while merging
_GROWTH = 4


def parts_with(output: Output, keys: Collection[str], listing: Listing | None = None) -> list[str]:
    """List every part that has one of these keys, and perhaps a few that have none."""
    if not keys:
        return []
    left, found = set((listing or Listing.of(output)).parts), set()
    hashes = np.unique(_hashes(keys))
    for digest, parts in share_out(open_digests(output, FOLDER), left).items():
        try:
            found |= parts.intersection(_look_up(digest, hashes)) if parts else set()
            left -= parts
        except LostDigestError:
            continue
    return sorted(found | left)


def folder_key(source: str) -> str:
    return f"{source.rpartition('/')[0]}/"


def stem_key(stem: str) -> str:
    return f"\0{name_key(stem)}"


def keys_of(output: Output, parts: Sequence[PartRows]) -> Array:
    """Make the numbers that file these parts, each under its place in `parts`."""

    def of_files(part: PartRows) -> list[tuple[str, ...]]:
        return list(plain_tuples(output.read(FILES, part.name, ["source", "source_id", "sha256"])))

    numbers = []
    for place, (part, listed) in enumerate(
        zip(parts, files.each(of_files, parts, output.root), strict=True)
    ):
        sources = part.rows["source"].to_pylist()
        keys = {*sources, *map(folder_key, sources), *part.sha256.to_pylist()}.union(*listed)
        keys.update(part.rows["page_id"].to_pylist(), part.rows["source_id"].to_pylist())
        pages = part.rows[: len(part.sha256)].select(["source", "frame", "frame_count"])
        keys.update(stem_key(page_stem(*page)) for page in plain_tuples(pages))
        numbers.append(_hashes(filter(None, keys)) << _PART_BITS | place)
    return np.concatenate(numbers)


def add(output: Output, parts: Sequence[str], numbers: Array) -> None:
    _write(output, parts, [np.sort(numbers)])


def merge(output: Output, shares: Mapping[Digest, set[str]]) -> None:
    """Merge the small digests, and leave out the parts that have gone."""
    sizes = {own: own.rows * len(parts) // len(own.parts) for own, parts in shares.items()}
    digests = sorted(sizes, key=sizes.__getitem__, reverse=True)
    for first, digest in enumerate(digests):
        after = sum(max(sizes[own], _GROUP_KEYS) for own in digests[first + 1 :])
        if sizes[digest] < _GROWTH * after or 2 * len(shares[digest]) < len(digest.parts):
            merged = {own: shares[own] for own in digests[first:]}
            parts = sorted(set[str]().union(*merged.values()))
            _write(output, parts, _merged(merged, parts))
            for own in merged:
                files.delete(own.path)
            return


def _merged(shares: Mapping[Digest, set[str]], parts: Sequence[str]) -> Iterator[Array]:
    """Yield the digests' numbers in order, one range of hashes at a time."""
    places = {part: place for place, part in enumerate(parts)}
    new_places = {
        digest: np.array([places[part] if part in own else -1 for part in digest.parts])
        for digest, own in shares.items()
    }
    count = 1 + sum(digest.rows for digest in shares) // _KEYS_IN_HAND
    for low, high in pairwise(_HASHES * step // count for step in range(count + 1)):
        pieces = []
        for digest, new in new_places.items():
            first, last = _spans(digest, np.array([low, high - 1]))
            numbers = _read(digest, range(first[0], last[1]))
            hashes, own = numbers >> _PART_BITS, new[numbers & _PART_MASK]
            pieces.append(
                (hashes << _PART_BITS | own)[(hashes >= low) & (hashes < high) & (own >= 0)]
            )
        yield np.sort(np.concatenate(pieces))


def _write(output: Output, parts: Sequence[str], runs: Iterable[Array]) -> None:
    firsts: list[int] = []  # each row group's first hash

    def groups() -> Iterator[pa.Table]:
        for numbers in runs:
            for at in range(0, len(numbers), _GROUP_KEYS):
                firsts.append(int(numbers[at] >> _PART_BITS))
                yield pa.Table.from_arrays([numbers[at : at + _GROUP_KEYS]], schema=_SCHEMA)

    write_digest(output, FOLDER, _SCHEMA, groups(), parts, {"firsts": firsts}, **_OPTIONS)


def _look_up(digest: Digest, hashes: Array) -> Iterator[str]:
    spans = zip(*(own.tolist() for own in _spans(digest, hashes)), strict=True)
    groups = sorted({group for first, last in spans for group in range(first, last)})
    step = _KEYS_IN_HAND // _GROUP_KEYS
    for at in range(0, len(groups), step):
        numbers = _read(digest, groups[at : at + step])
        places = numbers[np.isin(numbers >> _PART_BITS, hashes)] & _PART_MASK
        yield from (digest.parts[place] for place in np.unique(places))


def _spans(digest: Digest, hashes: Array) -> tuple[Array, Array]:
    """Find the first row group that may have each hash, and the one after the last."""
    firsts = np.array(digest.notes["firsts"], np.int64)
    return (np.searchsorted(firsts, hashes) - 1).clip(0), np.searchsorted(firsts, hashes, "right")


def _read(digest: Digest, groups: Sequence[int]) -> Array:
    return digest.read(groups)[0].to_numpy() if groups else np.zeros(0, np.int64)


def _hashes(keys: Iterable[str]) -> Array:
    return np.fromiter((zlib.crc32(key.encode(errors="replace")) for key in keys), np.int64)
