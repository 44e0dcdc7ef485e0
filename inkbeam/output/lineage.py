"""Remembers how a command's new parts came from earlier ones, so that less is looked at again."""

from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass, field


@dataclass
class Lineage:
    """A copy differs from the parts that it came from only in pages of `folders`."""

    origins: dict[str, Sequence[str]] = field(default_factory=dict)  # by copy
    folders: set[str] = field(default_factory=set)

    def add(self, copy: str | None, origins: Sequence[str], changed: Iterable[str] = ()) -> None:
        """Note a copy, and the sources that it lacks or has changed. None is one with no rows."""
        if copy:
            self.origins[copy] = [
                first for own in origins for first in self.origins.get(own, [own])
            ]
        self.folders.update(source.rpartition("/")[0] for source in changed)

    def update(self, later: "Lineage") -> None:
        for copy, origins in later.origins.items():
            self.add(copy, origins)
        self.folders |= later.folders

    def stems_from(self, part: str, parts: Container[str]) -> bool:
        return part in self.origins and all(own in parts for own in self.origins[part])
