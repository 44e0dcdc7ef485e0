"""Decodes a short text under a grammar of slots, each filled by one word of its own list.

Case, accents and the kind of punctuation are folded away. A reading's cost is in nats behind the
best path, so a grammar's readings can be weighed against a prior and against no reading at all.
"""

import string
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numba import njit
from rapidfuzz.distance import Prefix

from inkbeam.decoding.labels import unaccented
from inkbeam.schemas.geometry import Array
from inkbeam.schemas.posteriors import BLANK, COST_SCALE, Posteriors
from inkbeam.storage.arrays import frozen

_GAP, _OTHER = 1, 2  # a space or a mark; a letter of another script
_SYMBOLS = {c: n for n, c in enumerate(string.digits + string.ascii_lowercase, 3)} | {" ": _GAP}
_SYMBOL_COUNT = max(_SYMBOLS.values()) + 1
_GAP_IN_WORD = 2.0  # nats a frame: "63 229"
_NEVER = -1e9


class Grammar(NamedTuple):
    """The slots' words, sorted within each slot so that a word shares its start with the last."""

    symbols: Array  # (words, longest) padded
    lengths: Array
    shared: Array  # symbols in common with the word before
    costs: Array
    slot_starts: Array  # (slots + 1,)
    words: tuple[str, ...]

    @classmethod
    def of(cls, *slots: Mapping[str, float]) -> "Grammar":
        """Build from each slot's words with their costs. The word "" makes a slot optional."""
        rows = [sorted((_spelt(word), word, cost) for word, cost in own.items()) for own in slots]
        flat = [row for own in rows for row in own]
        symbols = np.zeros((len(flat), 1 + max(len(row[0]) for row in flat)), np.int64)
        shared: list[int] = []
        for own in rows:
            last = b""
            for spelt, _, _ in own:
                symbols[len(shared), : len(spelt)] = list(spelt)
                shared.append(Prefix.similarity(last, spelt))
                last = spelt
        return cls(
            symbols,
            np.array([len(row[0]) for row in flat]),
            np.array(shared),
            np.array([row[2] for row in flat], float),
            np.cumsum([0, *map(len, rows)]),
            tuple(row[1] for row in flat),
        )

    def read(
        self, frames: Array, margin: float, width: int, anywhere: bool = False
    ) -> list[tuple[float, list[str]]]:
        """List up to `width` readings that cost under `margin`, the cheapest first.

        `frames` are from `fold_frames`. With `anywhere`, other writing may stand around them.
        """
        scores, choices = _search(frames, *self[:5], float(margin), width, anywhere)
        return [
            (-score, [self.words[n] for n in chosen])
            for score, chosen in zip(scores.tolist(), choices.tolist(), strict=True)
        ]


def fold_frames(lines: Sequence[Posteriors]) -> Array:
    """Join lines into (frames, symbols) log probabilities, with each frame's best at 0."""
    parts = []
    for line in lines:
        table, costs = _symbol_table(line.alphabet), frozen(line.costs.view())  # as stored ones are
        parts += [_fold(line.offsets, table[line.labels], costs, line.floor), _BETWEEN_LINES]
    return np.concatenate(parts)


_BETWEEN_LINES = np.where(np.arange(_SYMBOL_COUNT) == _GAP, 0.0, -20.0)[None]


@lru_cache(maxsize=8)
def _symbol_table(alphabet: str) -> Array:
    return np.array([BLANK, *map(_symbol, alphabet)])


@lru_cache(maxsize=1024)
def _symbol(character: str) -> int:
    plain = unaccented(character.replace("°", "o")).lower()[:1]
    return _SYMBOLS.get(plain, _OTHER if plain.isalnum() else _GAP)


def _spelt(word: str) -> bytes:
    return bytes(map(_symbol, word))


@njit(cache=True)
def _fold(offsets: Array, symbols: Array, costs: Array, floor: float) -> Array:
    frames = np.full((len(offsets) - 1, _SYMBOL_COUNT), floor)
    for frame in range(len(frames)):
        for kept in range(offsets[frame], offsets[frame + 1]):
            own = frames[frame, symbols[kept]]
            frames[frame, symbols[kept]] = np.logaddexp(own, -(costs[kept] / COST_SCALE))
        frames[frame] -= frames[frame].max()
    return frames


@njit(cache=True, inline="always")
def _extend(frames: Array, on: Array, off: Array, depth: int, symbol: int, repeats: bool) -> float:
    """Add a symbol. `on` and `off` are (depth, frames + 1): ending in it, or in a blank after."""
    best = on[depth + 1, 0] = off[depth + 1, 0] = _NEVER
    for t in range(len(frames)):
        arriving = off[depth, t] if repeats else max(off[depth, t], on[depth, t])
        on[depth + 1, t + 1] = frames[t, symbol] + max(on[depth + 1, t], arriving)
        blank = max(frames[t, BLANK], frames[t, _GAP] - _GAP_IN_WORD)
        off[depth + 1, t + 1] = blank + max(off[depth + 1, t], on[depth + 1, t])
        best = max(best, on[depth + 1, t + 1])
    return best


@njit(cache=True, inline="always")
def _pass_gaps(frames: Array, scores: Array) -> None:
    for t in range(len(frames)):
        scores[t + 1] = max(scores[t + 1], scores[t] + max(frames[t, BLANK], frames[t, _GAP]))


@njit(cache=True)
def _search(
    frames: Array,
    symbols: Array,
    lengths: Array,
    shared: Array,
    costs: Array,
    slot_starts: Array,
    margin: float,
    width: int,
    anywhere: bool,
) -> tuple[Array, Array]:
    """Search slot by slot. A hypothesis has a score for each frame at which it may end."""
    size, slots = len(frames) + 1, len(slot_starts) - 1
    ends, choices = np.full((1, size), 0.0 if anywhere else _NEVER), np.zeros((1, slots), np.int64)
    ends[0, 0], scores = 0.0, np.zeros(1)
    _pass_gaps(frames, ends[0])
    on = np.full((symbols.shape[1] + 1, size), _NEVER)
    off, own = on.copy(), np.empty(size)
    for slot in range(slots):
        new_ends, new_choices = np.empty((width, size)), np.empty((width, slots), np.int64)
        scores, worst = np.full(width, -margin), 0
        for before in range(len(ends)):
            off[0], depth = ends[before], 0
            for word in range(slot_starts[slot], slot_starts[slot + 1]):
                if shared[word] > depth:  # it starts as a word that was given up
                    continue
                depth = shared[word]
                while depth < lengths[word]:
                    symbol = symbols[word, depth]
                    repeats = depth > 0 and symbol == symbols[word, depth - 1]
                    if _extend(frames, on, off, depth, symbol, repeats) <= scores[worst]:
                        break
                    depth += 1
                if depth < lengths[word]:
                    continue
                for t in range(size):
                    own[t] = max(on[depth, t], off[depth, t]) - costs[word]
                _pass_gaps(frames, own)
                score = own[-1] if slot == slots - 1 and not anywhere else own.max()
                if score > scores[worst]:
                    scores[worst], new_ends[worst] = score, own
                    new_choices[worst] = choices[before]
                    new_choices[worst, slot] = word
                    worst = int(scores.argmin())
        kept = np.argsort(-scores, kind="mergesort")[: np.count_nonzero(scores > -margin)]
        scores, ends, choices = scores[kept], new_ends[kept], new_choices[kept]
    return scores, choices
