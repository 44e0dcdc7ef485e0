"""Cuts a store's prefix into ranges of keys, which can be listed side by side.

Any keys would do as bounds. Good ones are found with a few short requests, by following the
characters at which the keys part ways, so a flat prefix is cut as well as a nested one.
"""

from bisect import bisect_left
from collections.abc import Iterator
from itertools import chain, islice, pairwise
from typing import NamedTuple

from inkbeam.storage import files, remote
from inkbeam.storage.bucket import PAGE_KEYS, Bucket, Listed

_LAST_CHARACTER = "\U0010ffff"
_MAX_BRANCHES = 64  # that are sought at one character; the last one keeps the rest
_MIN_KEYS_TO_CUT = PAGE_KEYS


class KeyRange(NamedTuple):
    """The objects under a prefix that follow one key, up to and with another."""

    folder: str
    after: str | None = None
    last: str | None = None

    def files(self) -> Iterator[tuple[str, Listed]]:
        """List them with their relative names, but not the empty ones that stand for folders."""
        bucket, prefix = remote.located(self.folder)
        for found in bucket.scan(prefix, after=self.after):
            if self.last and _precedes(self.last, found.key):  # that one has been deleted
                return
            if not found.key.endswith("/"):
                yield found.key[len(prefix) :], found
            if found.key == self.last:
                return


class _Branch(NamedTuple):
    """The keys that begin as `first` does, for so many characters."""

    first: str
    length: int

    @property
    def stem(self) -> str:
        return self.first[: self.length]


def key_ranges(folder: str, wanted: int) -> list[KeyRange]:
    """Cut a prefix into about `wanted` ranges or some more; into fewer if it has few keys."""
    bucket, prefix = remote.located(folder)
    prober, bounds = _Prober(bucket, prefix), set[str]()
    # Some servers ignore where a listing should begin, and so find a key after all keys.
    can_be_cut = wanted > 1 and not prober.key_after(prefix + _LAST_CHARACTER)
    first = prober.key_after(None) if can_be_cut else None
    branches = [_Branch(first, len(prefix))] if first else []
    while branches and len(branches) < wanted and len(bounds) < 4 * wanted:
        branches = list(chain.from_iterable(files.at_once(prober.forks_of, branches)))
        bounds.update(branch.first for branch in branches if branch.first != first)
    kept: list[str] = []
    for key in sorted(bounds):
        kept += [key] if not kept or _precedes(kept[-1], key) else []
    return [KeyRange(folder, *pair) for pair in pairwise([None, *kept, None])]


class _Prober(NamedTuple):
    bucket: Bucket
    prefix: str

    def key_after(self, after: str | None) -> str | None:
        found = next(self.bucket.scan(self.prefix, after=after, page_keys=1), None)
        return found.key if found else None

    def forks_of(self, branch: _Branch) -> list[_Branch]:
        """Divide a branch at the first character in which its keys differ, unless it is small."""
        if sum(1 for _ in islice(self.bucket.scan(branch.stem), PAGE_KEYS)) < _MIN_KEYS_TO_CUT:
            return []

        def next_fork(key: str, length: int) -> str | None:
            found = self.key_after(key[:length] + _LAST_CHARACTER)
            return found if found and found.startswith(branch.stem) else None

        lengths = range(branch.length + 1, len(branch.first) + 1)
        at = bisect_left(lengths, True, key=lambda length: bool(next_fork(branch.first, length)))
        if at == len(lengths):  # its first key begins all the others
            second = self.key_after(branch.first)
            return [_Branch(second, len(branch.first))] if second else []
        forks = [_Branch(branch.first, lengths[at])]
        while len(forks) < _MAX_BRANCHES and (key := next_fork(*forks[-1])):
            forks.append(_Branch(key, lengths[at]))
        return forks


def _precedes(one: str, other: str) -> bool:
    """Compare keys, both as S3 sorts them and as servers do that keep them in real folders."""
    return one < other and one.split("/") < other.split("/")
