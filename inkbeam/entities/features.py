"""Turns words into the tagger's inputs: characters, word pieces and places in the gazetteer."""

import re
import unicodedata
import zlib
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from inkbeam.decoding.labels import unaccented
from inkbeam.formats.folding import fold
from inkbeam.schemas.geometry import Array

# `\w` leaves out combining marks. The first two planes hold them all, but for glyph selectors.
_MARKS = "".join(c for c in map(chr, range(0x300, 0x1F000)) if unicodedata.category(c)[0] == "M")
# A transcriber's marks do not end a word either: `Mad^e`, `Mad.^e`, `Du‸pont`, `Mad[am]e`.
_WITHIN = rf"\w+|(?![\x00-\u02ff])[{_MARKS}]|(?:\.?\^|[‸⋎⎀])(?=\w)|\[[^\W\d]+\]|[>⟦]\w+[<⟧]"
TOKEN = re.compile(rf"\w(?:{_WITHIN})*+|\[\?+\]|&(?:amp;)+|[^\w\s]")
# A word is one row of numbers, in these columns. 0 is padding and 1 is unknown.
CHARACTERS, PIECES, SLOTS = slice(0, 16), slice(16, 20), slice(20, 22)
WORD_COLUMNS = SLOTS.stop
CHARACTER_COUNT = 256
GAZETTEER_SLOTS = 1 << 20
CONTINUATION = "##"
_UNKNOWN, _EDGE = 1, 2
_LONGEST_PIECE = 16


def gazetteer_slots(word: str) -> tuple[int, int]:
    """Hash a word to two slots of a Bloom filter, which has a bit for each list."""
    key = unaccented(word).lower().encode(errors="replace")
    return zlib.crc32(key) % GAZETTEER_SLOTS, zlib.crc32(key[::-1] + b"#") % GAZETTEER_SLOTS


class WordCoder:
    """Encodes words for the tagger. A rare one is split greedily into pieces such as `##ville`."""

    def __init__(self, vocabulary: Sequence[str]) -> None:
        self._pieces = {piece: number for number, piece in enumerate(vocabulary, 2)}
        self._splits = any(piece.startswith(CONTINUATION) for piece in vocabulary)
        self.row = lru_cache(maxsize=1 << 16)(self._row)

    def encode(self, sequences: Sequence[Sequence[str]]) -> tuple[Array, Array]:
        """Encode the distinct words, (words, WORD_COLUMNS), and index them: (sequences, n)."""
        indices, longest = {"": 0}, max(map(len, sequences))
        tokens = [
            [indices.setdefault(word, len(indices)) for word in words]
            + [0] * (longest - len(words))
            for words in sequences
        ]
        rows = np.frombuffer(b"".join(map(self.row, indices)), np.int32).reshape(-1, WORD_COLUMNS)
        return rows.astype(np.int64), np.array(tokens, np.int64)

    def _row(self, token: str) -> bytes:
        row, word = np.zeros(WORD_COLUMNS, np.int32), fold(token) or token
        if word:
            shown = word if len(word) <= 14 else word[:9] + word[-5:]
            codes = (ord(c) if ord(c) < CHARACTER_COUNT else _UNKNOWN for c in shown)
            row[: len(shown) + 2] = _EDGE, *codes, _EDGE
            pieces = self.split(word.capitalize() if word.isupper() and len(word) > 3 else word)[:4]
            row[PIECES.start : PIECES.start + len(pieces)] = pieces
            row[SLOTS] = gazetteer_slots(word)
        return row.tobytes()

    def split(self, word: str) -> list[int]:
        if word in self._pieces or not self._splits:
            return [self._pieces.get(word, _UNKNOWN)]
        pieces: list[int] = []
        start = 0
        while start < len(word) and len(pieces) < 4:
            prefix, end = CONTINUATION * bool(start), min(len(word), start + _LONGEST_PIECE)
            while end > start + 1 and prefix + word[start:end] not in self._pieces:
                end -= 1
            pieces.append(self._pieces.get(prefix + word[start:end], _UNKNOWN))
            start = end
        return pieces


def windows(words: Sequence[str], reach: int) -> list[list[str]]:
    """Give each word `reach` words of context on either side."""
    padded = [""] * reach + list(words) + [""] * reach
    return [padded[start : start + 2 * reach + 1] for start in range(len(words))]
