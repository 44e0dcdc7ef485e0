"""Recognises moved files by their checksums."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from inkbeam.output.stored_files import StoredFile
from inkbeam.schemas.blame import UnavailableError, fetching
from inkbeam.schemas.iiif import is_iiif
from inkbeam.schemas.records import Source
from inkbeam.storage import checksums, files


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
