"""Converts between text and labels. Label 0 is the blank; label i is `alphabet[i - 1]`."""

import unicodedata
from collections.abc import Mapping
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
    """Remove accents and ligatures."""
    if text.isascii():
        return text
    parts = unicodedata.normalize("NFKD", text.translate(_PLAIN))
    return "".join(part for part in parts if not unicodedata.combining(part))


@lru_cache(maxsize=65536)
def nearest_spelling(character: str, alphabet: str) -> str:
    """Map a character into an alphabet: itself, its stand-in (`n` for `ñ`), or nothing."""
    plain = unaccented(fold(character))
    for spelling in (character, fold(character), plain, plain.swapcase()):
        if spelling and all(part in alphabet for part in spelling):
            return spelling
    return ""


def spell(text: str, alphabet: str) -> str:
    """Map a text into an alphabet."""
    return "".join([c if c in alphabet else nearest_spelling(c, alphabet) for c in text])


def strange_characters(counts: Mapping[str, int], alphabet: str) -> str:
    """Describe the characters that the alphabet lacks, in a sentence; empty if there are none."""
    lacking = sorted((c for c in counts if c not in alphabet), key=lambda c: (-counts[c], c))
    parts = []
    for verb, wanted in (("mapped to a near one", True), ("ignored", False)):
        if chosen := [c for c in lacking if bool(nearest_spelling(c, alphabet)) == wanted]:
            total = sum(counts[c] for c in chosen)
            parts.append(f"{total:,} {verb} ({' '.join(chosen[:8])}{' ...' * (len(chosen) > 8)})")
    return f"Characters outside the recogniser's alphabet: {'; '.join(parts)}." if parts else ""


@lru_cache(maxsize=8)
def _label_table(alphabet: str) -> dict[int, int]:
    return {ord(character): label for label, character in enumerate(alphabet, 1)}


def to_labels(text: str, alphabet: str) -> Array:
    """Encode a text that the alphabet can write."""
    relabelled = text.translate(_label_table(alphabet))
    return np.frombuffer(relabelled.encode("utf-32-le"), np.int32).copy()
