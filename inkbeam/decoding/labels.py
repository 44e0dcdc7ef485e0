"""Between text and a recogniser's labels. Label 0 is the blank; label i is `alphabet[i - 1]`."""

import unicodedata
from functools import lru_cache

import numpy as np

from inkbeam.formats.folding import fold
from inkbeam.schemas.geometry import Array

# What Unicode's decompositions leave out.
_PLAIN = str.maketrans(
    dict(zip("øØłŁđĐðÐħıŧ\u201c\u201d\u201e", 'oOlLdDdDhit"""', strict=True))
    | {"œ": "oe", "Œ": "Oe", "æ": "ae", "Æ": "Ae", "ß": "ss", "þ": "th", "Þ": "Th"}
)


def unaccented(text: str) -> str:
    """Text without accents and ligatures."""
    parts = unicodedata.normalize("NFKD", text.translate(_PLAIN))
    return "".join(part for part in parts if not unicodedata.combining(part))


@lru_cache(maxsize=65536)
def nearest_spelling(character: str, alphabet: str) -> str:
    """A character in this alphabet: itself, its obvious stand-in (`n` for `ñ`), or nothing."""
    plain = unaccented(fold(character))
    for spelling in (character, fold(character), plain, plain.swapcase()):
        if spelling and all(part in alphabet for part in spelling):
            return spelling
    return ""


def spell(text: str, alphabet: str) -> str:
    """Text as this alphabet can write it."""
    return "".join(c if c in alphabet else nearest_spelling(c, alphabet) for c in text)


def to_labels(text: str, alphabet: str) -> Array:
    """The labels of a text that the alphabet can write."""
    return np.array([alphabet.index(character) + 1 for character in text], np.int32)
