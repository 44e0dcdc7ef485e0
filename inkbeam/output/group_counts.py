"""Counts input files by folder and by each column of the manifest, in bounded space."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from inkbeam.output.groups import FOLDER, column_key, group_of
from inkbeam.schemas.records import Source
from inkbeam.schemas.summary import GroupCount

MAX_COUNTS = 100_000
_MAX_VALUE_LENGTH = 1000


class GroupCounts:
    """Files by a `--group-by` key, its value, and whether the output has earlier rows of them.

    A column such as a page's own title has as many values as there are files. So past `MAX_COUNTS`
    the key with the most values is dropped, and nothing more is known of it.
    """

    def __init__(self) -> None:
        self._counts: dict[str, Counter[tuple[str, bool]]] = {}
        self._dropped: set[str] = set()

    def add(self, rows: Iterable[Sequence[Any]], sign: int = 1) -> None:
        """Add `GroupCount`s, or take them away."""
        for key, value, is_held, count in rows:
            if len(value) > _MAX_VALUE_LENGTH:
                self._drop(key)
            if key not in self._dropped:
                own = self._counts.get(key) or self._counts.setdefault(key, Counter())
                own[value, is_held] += sign * count
        while sum(map(len, self._counts.values())) > MAX_COUNTS:
            self._drop(max(self._counts, key=lambda key: len(self._counts[key])))

    def add_record(self, record: dict[str, Any]) -> None:
        for key in record["dropped"]:
            self._drop(key)
        self.add(record["counts"])

    def to_record(self) -> dict[str, Any]:
        return {"counts": self.rows(), "dropped": sorted(self._dropped)}

    def rows(self) -> list[GroupCount]:
        return [
            (key, value, is_held, count)
            for key, own in self._counts.items()
            for (value, is_held), count in own.items()
            if count > 0
        ]

    def _drop(self, key: str) -> None:
        self._dropped.add(key)
        self._counts.pop(key, None)


def groups_of(sources: Iterable[Source]) -> list[GroupCount]:
    """Count some files under each of their keys."""
    counts: Counter[tuple[str, str, bool]] = Counter()
    for source in sources:
        metadata = dict(source.metadata or ())
        counts[FOLDER, group_of(FOLDER, source.name, metadata), source.replaces] += 1
        for key in map(column_key, metadata):
            counts[key, group_of(key, source.name, metadata), source.replaces] += 1
    return [(*group, count) for group, count in counts.items()]
