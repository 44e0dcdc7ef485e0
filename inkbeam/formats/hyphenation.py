"""Defines the line-end hyphen, for decoding, tagging, search, export and language models."""

import re
import unicodedata

# Also the soft, the plain and the non-breaking hyphen, and the two double ones of Fraktur.
HYPHENS = "-=¬\xad\u2010\u2011\u2e17\u2e40"
_LAST_LETTERS = re.compile(r"(?<![^\W\d_])[^\W\d_]++$")


def is_letter(character: str) -> bool:
    """Tell whether a character belongs in a word, as digits and Indic vowel signs do too."""
    return character.isalnum() or unicodedata.category(character)[0] == "M"


def ends_in_hyphen(line: str) -> bool:
    return len(line) > 1 and line[-1] in HYPHENS and is_letter(line[-2])


def broken_word(line: str, following: str) -> str:
    """Return the first part of a word that is hyphenated from `line` to the next, or nothing.

    Before a capital the hyphen is a compound's own, as in `Jean-` and `Baptiste`.
    """
    found = ends_in_hyphen(line) and following[:1].islower() and _LAST_LETTERS.search(line[:-1])
    return found[0] if found else ""
