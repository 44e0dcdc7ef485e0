"""Tells which page follows which, by their frames and their files' names."""

import re
from typing import NamedTuple

_PIECE = re.compile(r"([0-9]+)")
_FIRST_SIDES = (0, 1)


class PagePlace(NamedTuple):
    """Where a page lies. These sort in the order of a folder's pages."""

    folder: str
    name: tuple[str | int, ...]  # words and numbers in turn, without the suffix
    frame: int
    is_last_frame: bool

    @classmethod
    def of(
        cls, source: str, frame: int, frame_count: int | None, position: str | None = None
    ) -> "PagePlace":
        """Place a page. A IIIF canvas goes by its `position` in its manifest."""
        folder, _, name = source.rpartition("/")
        name = position or name
        pieces = _PIECE.split((name.rpartition(".")[0] or name).lower())
        parts = tuple(int(piece) if n % 2 else piece for n, piece in enumerate(pieces))
        return cls(folder, parts, frame, frame + 1 >= (frame_count or 1))

    def follows(self, before: "PagePlace") -> bool:
        """Tell whether no page lies between: `12` and `13`, `12r` and `12v`, `12-1` and `13-0`."""
        if self.folder != before.folder or len(self.name) != len(before.name):
            return False
        if self.name == before.name:
            return self.frame == before.frame + 1
        if self.frame or not before.is_last_frame:
            return False
        at = next(n for n, own in enumerate(self.name) if own != before.name[n])
        own, last, rest = self.name[at], before.name[at], self.name[at + 1 :]
        if isinstance(own, int) and isinstance(last, int):
            # A later number is a side, or the same throughout. A new volume's pages count anew.
            sides = zip(rest[1::2], before.name[at + 2 :: 2], strict=True)
            return own == last + 1 and all(
                a == b or (a in _FIRST_SIDES and b == int(a) + 1) for a, b in sides
            )
        return at > 0 and not rest
