"""Recognises moved files by their checksums."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from inkbeam.output.stored_files import StoredFile
from inkbeam.schemas.blame import UnavailableError, fetching
from inkbeam.schemas.iiif import is_iiif
from inkbeam.schemas.records import Source
from inkbeam.storage import checksums, files

_SIZES = 1 << 27  # larger ones share their marks with smaller ones, which costs only a checksum


def size_marks(origins: Iterable[StoredFile]) -> Iterator[int]:
    """Mark the sizes of files that may have moved, and whether each has a checksum."""
    return (2 * ((stored.size or 0) % _SIZES) + (not stored.sha256) for stored in origins)


class OriginSizes:
    """Holds all workers' `size_marks`, in 32 MB at most."""

    def __init__(self, marks: Iterable[Sequence[int]]) -> None:
        self._bits = np.zeros(2 * _SIZES // 8, np.uint8)
        for some in map(np.array, marks):
            np.bitwise_or.at(self._bits, some >> 3, (1 << (some & 7)).astype(np.uint8))

    def __contains__(self, size: int) -> bool:
        return bool(self._marks_of(size))

    def key_of(self, file: Source | StoredFile) -> str:
        """Give the key under which a moved file meets its origin, even one with no checksum."""
        return (
            f"{file.size}" if self._marks_of(file.size or 0) & 2 else f"{file.size} {file.sha256}"
        )

    def _marks_of(self, size: int) -> int:
        place, shift = divmod(2 * (size % _SIZES), 8)
        return int(self._bits[place]) >> shift & 3


def with_checksum(source: Source) -> Source:
    """Give a file its checksum, or else the reason why it cannot be had."""
    if source.sha256 or source.unavailable:
        return source
    try:
        with fetching(source.name):
            return replace(source, sha256=checksums.sha256_of(source.path))
    except UnavailableError as error:
        return replace(source, unavailable=error.bare_cause)


def is_gone(name: str, size: int | None) -> bool:
    """Tell whether a stored file has left its place. In doubt it has not."""
    if is_iiif(name):
        return False
    try:
        path = checksums.path_named(name)
        return files.size(path) != size or files.canonical(path) != path  # a link was left behind
    except (FileNotFoundError, NotADirectoryError):
        return True
    except OSError:
        return False


def pair_up(
    names: Sequence[str], origins: Sequence[StoredFile]
) -> Iterator[tuple[str, StoredFile]]:
    """Pair the new names of identical files with their origins, longest common ending first."""
    left = sorted(names)
    free = sorted(origins, key=lambda origin: (origin.withdrawn, origin.name), reverse=True)
    for depth in range(max((name.count("/") for name in left), default=0), -1, -1):
        by_ending = defaultdict(list)
        for origin in free:
            by_ending[_ending(origin.name, depth)].append(origin)
        pairs = {n: own.pop() for n in left if (own := by_ending.get(_ending(n, depth)))}
        yield from pairs.items()
        taken = set(pairs.values())
        left, free = [n for n in left if n not in pairs], [o for o in free if o not in taken]


def last_name(name: str) -> str:
    return name.rpartition("/")[2]


def _ending(name: str, depth: int) -> tuple[str, ...]:
    return tuple(name.split("/")[::-1][:depth])
