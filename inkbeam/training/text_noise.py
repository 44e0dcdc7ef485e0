"""Recognition errors for the tagger to train on. A word stays one word, so its tag still fits."""

import random
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

from rapidfuzz.distance import Levenshtein

from inkbeam.decoding.decoders import cached_decoder
from inkbeam.evaluation.tuning import known_pages
from inkbeam.formats.folding import fold_transcription
from inkbeam.output.folder import Output
from inkbeam.schemas.settings import Settings


class RandomErrors:
    """Replaces characters by letters drawn by frequency (Hammadi et al. 2018, section 4)."""

    def __init__(self, words: Iterable[str]) -> None:
        self._letters = [c for word in words for c in word if c.isalpha()] or ["x"]

    def spoil(self, words: Sequence[str], rate: float, rng: random.Random) -> list[str]:
        letters, draw = self._letters, rng.random
        return [
            "".join([letters[int(draw() * len(letters))] if draw() < rate else c for c in word])
            for word in words
        ]


class Confusions:
    """Replaces a character by what a recogniser made of it: itself, another, none, or two."""

    def __init__(self, pairs: Iterable[tuple[str, str]]) -> None:
        """Count confusions in true lines, each with what was read."""
        self._errors: dict[str, list[str]] = defaultdict(list)
        counts: Counter[str] = Counter()
        for true, read in pairs:
            became = list(true)
            for edit in Levenshtein.editops(true, read) if true else ():
                kind, index, source = edit.tag, edit.src_pos, edit.dest_pos
                if kind == "insert":
                    became[max(0, index - 1)] += read[source]
                else:
                    became[index] = (
                        became[index][1:] if kind == "delete" else read[source] + became[index][1:]
                    )
            counts.update(true)
            for character, result in zip(true, became, strict=True):
                if (result := result.replace(" ", "")) != character != " ":
                    self._errors[character].append(result)
        self._rates = {c: len(errors) / (counts[c] + 1) for c, errors in self._errors.items()}
        self._usual_rate = sum(map(len, self._errors.values())) / max(1, counts.total()) or 1.0

    @classmethod
    def of_output(cls, output: str, truth: Sequence[Path]) -> "Confusions":
        """Count the confusions in an output's greedy text."""
        pages = known_pages(Output.open(output), truth, cached_decoder(Settings(decoder="greedy")))
        return cls(
            (fold_transcription(true), line.posteriors.greedy_text())
            for page in pages
            for true, line in zip(page.truths, page.lines, strict=True)
        )

    def spoil(self, words: Sequence[str], rate: float, rng: random.Random) -> list[str]:
        """Corrupt a word as a recogniser of this error rate would."""
        rates, errors, scale, draw = self._rates, self._errors, rate / self._usual_rate, rng.random
        return [
            "".join(
                [rng.choice(errors[c]) if draw() < scale * rates.get(c, 0) else c for c in word]
            )
            or word
            for word in words
        ]
