"""Joins the lines of a cell or a region into one run of tokens that remember where they lie."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from inkbeam.entities.features import TOKEN
from inkbeam.entities.language_words import is_plain, word_key
from inkbeam.formats.folding import fold_transcription
from inkbeam.formats.hyphenation import broken_word

_MARKS = frozenset("^<>[_⟦⟧‸⋎⎀\u0336")  # a token that is only a mark begins with one of these


class Piece(NamedTuple):
    """Characters `start` to `end` of a line's text."""

    line: int
    start: int
    end: int


class Token(NamedTuple):
    text: str
    pieces: tuple[Piece, ...]  # two for a word that is hyphenated over a line's end
    spaced: bool  # whether a space comes before it

    @property
    def plain(self) -> str:
        """The text without a transcriber's marks; empty if it is only a mark."""
        return plain_word(self.text)

    @property
    def key(self) -> str:
        """The text as a language's lists would hold it."""
        return word_key(self.plain)


@lru_cache(maxsize=1 << 14)
def plain_word(word: str) -> str:
    """Remove a transcriber's marks from one token."""
    if is_plain(word):
        return word
    if len(word) > 1:
        word = re.sub(r"\.(?=\^)|\[\?*|\]", "", word).strip("_")
    return fold_transcription(word)


def tokens_of(lines: Sequence[int], texts: Sequence[str]) -> list[Token]:
    """Tokenise `lines`, which are indices into `texts` in reading order."""
    tokens: list[Token] = []
    before = ""
    for line in lines:
        text = texts[line]
        own = []
        for match in TOKEN.finditer(text):
            spaced = text[match.start() - 1] == " " if match.start() else not _runs_on(before)
            own.append(Token(match[0], (Piece(line, *match.span()),), spaced))
        if broken_word(before, text):
            del tokens[-1]
            first, second = tokens.pop(), own[0]
            own[0] = Token(first.text + second.text, first.pieces + second.pieces, first.spaced)
        tokens += own
        before = text
    return tokens


def _runs_on(line: str) -> bool:
    """Tell whether a line ends within a compound, as `Jean-` before `Baptiste`."""
    return line[-1:] == "-" and line[-2:-1].isalpha()


def text_of(tokens: Sequence[Token]) -> str:
    return "".join(" " * token.spaced + token.text for token in tokens).lstrip()


def plain_text_of(tokens: Sequence[Token]) -> str:
    """Join tokens without a transcriber's marks, for a value."""
    return " ".join("".join(" " * token.spaced + token.plain for token in tokens).split())


def without_marks(tokens: Sequence[Token]) -> list[Token]:
    """Drop the tokens that are only a transcriber's mark, and keep the space before them."""
    if _MARKS.isdisjoint([token.text[0] for token in tokens]):
        return list(tokens)
    kept, spaced = [], False
    for token in tokens:
        spaced |= token.spaced
        if token.plain:
            kept.append(token if spaced == token.spaced else token._replace(spaced=True))
            spaced = False
    return kept


def paragraphs(text: str) -> list[list[str]]:
    """Split a text at blank lines, and each block into words."""
    blocks = ([line.strip() for line in block.split("\n")] for block in re.split(r"\n\s*\n", text))
    found = ([token.text for token in tokens_of(range(len(lines)), lines)] for lines in blocks)
    return list(filter(None, found))
