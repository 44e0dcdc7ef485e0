"""Folds characters for search, in the query and on the page alike."""

import re
import unicodedata
from functools import lru_cache

from inkbeam.decoding.labels import unaccented
from inkbeam.formats.folding import fold
from inkbeam.formats.hyphenation import HYPHENS, is_letter

# Ends a word.
SPACE = " "
# An apostrophe or a hyphen: it may end a word, or be passed over.
JOINER = "-"
# Stands for any of `HYPHENS` at a line's end, which even an exact search passes over.
SOFT_HYPHEN = "\xad"
# Ends a record, and so a phrase too.
RECORD_END = "\x1e"

_GAPS = re.compile("[ -]+")


@lru_cache(maxsize=65536)
def folded(character: str) -> str:
    """Fold to plain small letters, `SPACE`, `JOINER`, or nothing for the `^` of `M^me`."""
    if character in HYPHENS:
        return JOINER
    if not character.isprintable() or character.isspace():
        return SPACE
    plain = fold(character)
    if plain in ("'", "-"):
        return JOINER
    if plain and not is_letter(plain[0]):
        return SPACE
    return "".join(filter(is_letter, unaccented(plain).casefold()))


@lru_cache(maxsize=65536)
def literal(character: str) -> str:
    """Fold for an exact search: only what the recogniser cannot tell apart."""
    if character == SOFT_HYPHEN:
        return JOINER
    return fold(character) if character.isprintable() and not character.isspace() else SPACE


def folded_text(text: str) -> str:
    """Fold a text to letters, with one `SPACE` or `JOINER` for whatever stood between them."""
    plain = "".join(map(folded, text)).strip(SPACE + JOINER)
    return _GAPS.sub(lambda gap: SPACE if SPACE in gap[0] else JOINER, plain)


class _Letters(dict[int, str]):
    def __missing__(self, code: int) -> str:
        return self.setdefault(code, folded(chr(code)).strip(SPACE + JOINER))


_LETTERS = _Letters()


def letters_of(text: str) -> str:
    """Fold a text to its letters alone. A text that has a term has its letters in a row."""
    return text.translate(_LETTERS)


def literal_text(text: str) -> str:
    return " ".join("".join(map(literal, unicodedata.normalize("NFC", text))).split())
