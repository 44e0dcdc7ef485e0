"""Computes the index's keys: what a page is filed under, and what a query looks up.

A line is filed under the trigrams that its frames may spell, each with a level of doubt, and under
hashes of its transcription's words, pairs of words and entities. Trigrams are chains of spikes as
in `decoding.index.extraction`, but drawn from a whole page at once and with nothing to compile.
"""

import re
import string
import zlib
from bisect import bisect_right
from functools import lru_cache
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np

from inkbeam.keyword_search.page_posteriors import PROBABILITIES, SOFT_LABEL, PagePosteriors
from inkbeam.keyword_search.query import Query
from inkbeam.keyword_search.spelling import (
    JOINER,
    RECORD_END,
    SOFT_HYPHEN,
    SPACE,
    folded,
    folded_text,
    literal_text,
)
from inkbeam.schemas.geometry import Array

# A posting is one number: its key, then its line, then its level.
LEVEL_BITS, LINE_BITS = 2, 32
KEY_SHIFT = LINE_BITS + LEVEL_BITS
LEVELS = 1 << LEVEL_BITS

_SILENT, _EDGE = 0, 1
_LATIN = string.ascii_lowercase + string.digits
_SYMBOLS = 64  # other scripts' letters share those that `_LATIN` leaves
_HASHES = 1 << 24
# A trigram's cost is its negative log probability. At 6.5 the postings nearly double, for 4% more
# of the misread words on dev.
MAX_COST = 5.0
# Of the spikes after one, only so many may follow it. This bounds the work on an illegible line.
_MAX_LINKS = 12
# What a trigram of each level is worth to a line, where a missing one is worth nothing.
_WORTH = np.array([1.0, 0.88, 0.76, 0.64], np.float32)
# From this probability of a hyphen on, the next line is filed with this one.
_LIKELY_HYPHEN = 0.05
_LETTERS = re.compile(r"[^\W_]+")

# Keys, each with its worth by level. A line's worth is their sum, and a record's its best line's.
Clue = list[tuple[int, Array]]


def postings_of(page: PagePosteriors) -> Array:
    """Compute a page's postings, sorted, with each key once a line."""
    grams, frames, costs = _trigrams(page)
    hashes = _text_keys(page)
    keys = np.concatenate([grams, np.fromiter(chain(*hashes), np.int64)])
    hash_lines = np.arange(len(hashes)).repeat(list(map(len, hashes)))
    lines = np.concatenate([np.searchsorted(page.frame_ends, frames, "right"), hash_lines])
    levels = np.zeros(len(keys), np.int64)
    levels[: len(costs)] = np.minimum(costs * (LEVELS / MAX_COST), LEVELS - 1)
    postings = np.sort(keys << KEY_SHIFT | filed_with(page)[lines] << LEVEL_BITS | levels)
    return postings[np.diff(postings >> LEVEL_BITS, prepend=-1) > 0]


def clues_of(query: Query) -> list[Clue]:
    """Make a clue for each word, and one for each pair of neighbours in a term."""
    clues = []
    for term in query.terms:
        words = _pieces(term)
        clues += [_word_clue(word, term, query) for word in dict.fromkeys(words)]
        clues += [[(_hashed(*pair), _WORTH)] for pair in pairwise(words)]
    return clues


def type_key(entity_type: str) -> int:
    """Make the key of the lines that hold an entity of this type."""
    return _hashed(entity_type, "")


def _word_clue(word: str, term: str, query: Query) -> Clue:
    symbols = [_EDGE, *map(_symbol, word), _EDGE]
    grams = {_gram(*symbols[at : at + 3]) for at in range(len(word))}
    clue = [(gram, _WORTH / len(grams)) for gram in sorted(grams)]
    narrower = [_hashed(query.entity_type, word)] if query.entity_type else []
    if query.exact:
        narrower += [_hashed("=", own) for own in _LETTERS.findall(term) if word in _pieces(own)]
    # A transcribed word that is not of the kind asked for explains its line's trigrams away.
    plain = _hashed(word), -_WORTH / 2 if narrower else _WORTH
    return [*clue, plain, *((key, 2 * _WORTH) for key in narrower)]


def _pieces(text: str) -> list[str]:
    return folded_text(text).replace(JOINER, SPACE).split()


def _hashed(*words: str) -> int:
    return _SYMBOLS**3 + zlib.crc32(SPACE.join(words).encode(errors="replace")) % _HASHES


class _Word(NamedTuple):
    """What stands between two spaces."""

    pieces: list[str]  # folded, and parted at hyphens and apostrophes
    keys: list[int]


@lru_cache(maxsize=65536)
def _word_keys(written: str) -> _Word:
    plain = folded_text(written)
    pieces = plain.replace(JOINER, SPACE).split()
    forms = {*pieces, *plain.replace(JOINER, "").split()}
    literal = _LETTERS.findall(literal_text(written))
    return _Word(pieces, [*map(_hashed, forms), *(_hashed("=", own) for own in literal)])


def _text_keys(page: PagePosteriors) -> list[list[int]]:
    """List the keys of each line's transcription."""
    words = [list(map(_word_keys, text.split())) for text in page.texts]
    keys: list[list[int]] = [[] for _ in words]
    before: list[str] = []
    for line, own in enumerate(words):
        pieces = before + [piece for word in own for piece in word.pieces]
        if own and line and page.breaks[line - 1] == SOFT_HYPHEN:
            whole = _word_keys(page.texts[line - 1].split()[-1][:-1] + page.texts[line].split()[0])
            own[0] = _Word(own[0].pieces + whole.pieces, own[0].keys + whole.keys)
        keys[line] += [key for word in own for key in word.keys]
        keys[line] += map(_hashed, pieces, pieces[1:])
        before = [] if page.breaks[line] == RECORD_END else pieces[-1:]
    indices = {number: line for line, number in enumerate(page.numbers)}
    for kind, first, first_word, last, last_word in page.entities:
        for number in indices.keys() & range(first, last + 1):
            span = slice(
                first_word if number == first else 0, last_word + 1 if number == last else None
            )
            named = [piece for word in words[indices[number]][span] for piece in word.pieces]
            keys[indices[number]] += [type_key(kind), *(_hashed(kind, piece) for piece in named)]
    return keys


def filed_with(page: PagePosteriors) -> Array:
    """Map each line to the first of the lines that hyphens join it to."""
    _, labels, costs = page.frames
    soft = (labels == SOFT_LABEL).nonzero()[0]
    likely = soft[PROBABILITIES[costs[soft]] >= _LIKELY_HYPHEN].tolist()
    firsts = np.arange(len(page.texts) + 1)
    for line in (bisect_right(page.entry_starts, entry) - 1 for entry in likely):
        if page.breaks[line] != RECORD_END:
            firsts[line + 1] = firsts[line]
    return firsts


def _symbol(letter: str) -> int:
    first = _EDGE + 1
    if letter in _LATIN:
        return first + _LATIN.index(letter)
    return first + len(_LATIN) + ord(letter) % (_SYMBOLS - first - len(_LATIN))


def _gram(first: Any, second: Any, third: Any) -> Any:
    """Number a trigram, of three symbols or of three arrays of them."""
    return (first * _SYMBOLS + second) * _SYMBOLS + third


@lru_cache(maxsize=64)
def _symbols_of(alphabet: str) -> tuple[Array, Array]:
    """Map each label to its symbol, and to whether it may be passed over within a word."""
    spelled = ["", *map(folded, alphabet)]
    symbols = [
        _SILENT if not own else _EDGE if own in (SPACE, JOINER) else _symbol(own[0])
        for own in spelled
    ]
    return np.array(symbols), np.array([own in ("", JOINER) for own in spelled])


def _spikes(page: PagePosteriors) -> tuple[Array, Array, Array, Array]:
    """Find each peak's frame, symbol and cost; and the cost of skipping all before a frame."""
    counts, labels, costs = page.frames
    symbols, passable = (table[labels] for table in _symbols_of(page.alphabet))
    # The page is given a sure edge before it and an empty frame after it.
    frames, chances = np.arange(1, len(counts) + 1).repeat(counts), PROBABILITIES[costs]
    cells = frames * _SYMBOLS + symbols
    active = np.bincount(cells, chances, (len(counts) + 2) * _SYMBOLS)
    own = active[cells]
    peaks = (symbols != _SILENT) & (own > active[cells - _SYMBOLS])
    peaks &= own >= active[cells + _SYMBOLS]
    # The flanks of a spike are part of it, so only peaks stand in the way.
    free = np.bincount(frames, chances * (passable | ~peaks))
    passing = np.cumsum(-np.log(free.clip(np.exp(-2 * MAX_COST), 1)))
    active[_EDGE] = 1
    spikes = np.sort(np.append(cells[peaks & (own > np.exp(-MAX_COST))], _EDGE))
    spikes = spikes[np.diff(spikes, prepend=0) > 0]
    return *np.divmod(spikes, _SYMBOLS), -np.log(active[spikes].clip(0, 1)), passing


def _trigrams(page: PagePosteriors) -> tuple[Array, Array, Array]:
    """Find each trigram, the frame of its middle, and its cost. No edge is in the middle."""
    frames, symbols, costs, passing = _spikes(page)
    starts = np.searchsorted(frames, frames, "right")
    reach = np.searchsorted(passing, passing[frames] + MAX_COST - costs, "right")
    ends = np.minimum(np.searchsorted(frames, reach, "right"), starts + _MAX_LINKS)
    left, right = ranges(starts, ends)
    steps = passing[frames[right] - 1] - passing[frames[left]] + costs[right]
    likely = costs[left] + steps <= MAX_COST
    left, right, steps = left[likely], right[likely], steps[likely]
    links = np.searchsorted(left, np.arange(len(frames) + 1))
    first, second = ranges(links[right], links[right + (symbols[right] != _EDGE)])
    totals = costs[left[first]] + steps[first] + steps[second]
    likely = totals <= MAX_COST
    first, second = first[likely], second[likely]
    grams = _gram(symbols[left[first]], symbols[right[first]], symbols[right[second]])
    return grams, frames[right[first]] - 1, totals[likely]


def ranges(starts: Array, ends: Array) -> tuple[Array, Array]:
    """List every pair of an i and a number from `starts[i]` up to `ends[i]`."""
    sizes = np.maximum(ends - starts, 0)
    owners = np.arange(len(sizes)).repeat(sizes)
    return owners, np.arange(len(owners)) + (starts - sizes.cumsum() + sizes)[owners]
