"""Folds the habits in which transcribers differ, for training and for every measure."""

import re
import unicodedata

_HABITS = str.maketrans(
    {"\u2019": "'", "\u2018": "'", "\u02bc": "'", "\u017f": "s", "^": None, ">": None, "<": None}
)
_DASHES = re.compile("[-\u2010-\u2015]+")
_UNREADABLE = re.compile(r"\b[Xx]{3,}\b|\[illisible\]|\[illegible\]|\[\?+\]|@@|>\s*<")


def fold(text: str) -> str:
    """Fold to NFC, single spaces, straight apostrophes, short dashes and no editorial marks."""
    plain = unicodedata.normalize("NFC", text.translate(_HABITS))
    return " ".join(_DASHES.sub("-", plain).split())


def has_unreadable_mark(text: str) -> bool:
    """Tell whether the transcriber gave up on part of this (unfolded) line."""
    return _UNREADABLE.search(text) is not None
