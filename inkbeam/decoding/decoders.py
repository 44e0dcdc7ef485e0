"""Puts the decoders of `--decoder` behind one call: a page's lines in, their texts out."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache

import numpy as np
from rapidfuzz import process
from rapidfuzz.distance import Levenshtein

from inkbeam.decoding import open_search
from inkbeam.decoding.beam import Frames
from inkbeam.decoding.labels import spell, to_labels
from inkbeam.decoding.language import WORD, LanguageModel
from inkbeam.decoding.language_choice import UNDETERMINED, LanguageChooser
from inkbeam.decoding.name_reading import NameReader
from inkbeam.decoding.ngram_model import UNKNOWN
from inkbeam.decoding.open_search import Scorer
from inkbeam.decoding.page_context import for_page, text_before
from inkbeam.decoding.papers.token_passing import pass_tokens
from inkbeam.decoding.papers.word_beam_search import Dictionary, Mode, word_beam_search
from inkbeam.decoding.prefix_tree import plant
from inkbeam.decoding.resources import Resources, cached_resources
from inkbeam.schemas.posteriors import Posteriors, to_text
from inkbeam.schemas.settings import Settings
from inkbeam.schemas.tuning import Tuning, Weights

_WORD_BEAM_MODES = {
    "words": Mode.WORDS,
    "ngrams": Mode.NGRAMS,
    "forecast": Mode.FORECAST,
    "forecast-sample": Mode.FORECAST_SAMPLE,
}
_OPEN_SEARCHES = ("default", "beam", "beam-characters")
# On dev no model read foreign text better than the best path. But a lexicon needs a model of
# spelling to be weighed against: it gets the nearest language's, at this share of its weight.
_FOREIGN_WEIGHT = 0.3
_NO_LANGUAGE = LanguageModel(None, None, None)


@dataclass(frozen=True, eq=False)
class LineInput:
    posteriors: Posteriors
    candidates: Mapping[str, float] = field(default_factory=dict)  # with their priors

    def listed_words(self) -> dict[str, float]:
        """Split the candidates into words, each with its highest prior."""
        pairs = self.candidates.items()
        return dict(sorted((word, prior) for text, prior in pairs for word in WORD.findall(text)))


# A line, and the end of the line that it goes on from, to its text.
LineDecoder = Callable[[LineInput, str], str]


class Decoder:
    """Decodes pages. What it builds for a language and an alphabet, it keeps."""

    def __init__(self, resources: Resources) -> None:
        self.resources = resources
        self._scorer = cache(Scorer.of)
        self._dictionary = cache(self._make_dictionary)
        self._foreign = cache(_for_foreign_text)
        self._chooser = LanguageChooser(resources.detectors)
        self.vocabulary = cache(self._vocabulary)

    def decode(
        self, lines: Sequence[LineInput], tuning: Tuning | None = None
    ) -> tuple[list[str], str | None]:
        """Decode a page's lines into texts and a language. `tuning` overrides the loaded one."""
        greedy = [line.posteriors.greedy_text() for line in lines]
        if self.resources.settings.decoder == "greedy" or not lines:
            return greedy, None
        tuning, languages = tuning or self.resources.tuning, self.resources.languages
        choices = self._chooser.choose(frames := [line.posteriors for line in lines])
        tuning = replace(tuning, weights=for_page(tuning.weights, frames, sum(map(len, greedy))))
        decoders, names = {}, {}
        for choice in set(choices):
            model, own = (languages or (_NO_LANGUAGE,))[choice.index], tuning
            # The papers' decoders know only words, so they have nothing else to fall back on.
            if foreign := choice.foreign and self.resources.settings.decoder in _OPEN_SEARCHES:
                model, own = self._foreign(model), _softened(tuning)
            decoders[choice] = (
                _best_path
                if foreign and not self.resources.lexicon
                else self._line_decoder(model, lines[0].posteriors.alphabet, own)
            )
            names[choice] = model.language
        texts, sizes = [""], Counter[str | None]()
        for line, guess, choice in zip(lines, greedy, choices, strict=True):
            texts.append(decoders[choice](line, text_before(texts[-1], guess)))
            sizes[names[choice]] += len(guess)
        return texts[1:], sizes.most_common(1)[0][0] if any(greedy) else None

    def language_of(self, lines: Sequence[Posteriors]) -> str | None:
        """Choose a page's language as `decode` does, with no search."""
        greedy, decoder = [line.greedy_text() for line in lines], self.resources.settings.decoder
        if decoder == "greedy" or not any(greedy):
            return None
        languages, sizes = self.resources.languages or (_NO_LANGUAGE,), Counter[str | None]()
        for guess, choice in zip(greedy, self._chooser.choose(lines), strict=True):
            is_foreign = choice.foreign and decoder in _OPEN_SEARCHES
            sizes[UNDETERMINED if is_foreign else languages[choice.index].language] += len(guess)
        return sizes.most_common(1)[0][0]

    def _vocabulary(self, language: str | None) -> frozenset[str]:
        """Collect the words of the word model for this language, if there is one."""
        models = (model.words for model in self.resources.languages if model.language == language)
        return frozenset(word for words in models if words for word in words.vocabulary)

    def name_reader(self, language: str | None, alphabet: str) -> NameReader | None:
        """Make what reads doubtful names again, if the model has gathered any."""
        if not self.resources.names:
            return None
        models = (model for model in self.resources.languages if model.language == language)
        scorer = self._scorer(next(models, _NO_LANGUAGE), alphabet)
        lists = self.resources.names.spelt_in(alphabet)
        return NameReader(lists, scorer, self.vocabulary(language), alphabet)

    def _line_decoder(self, model: LanguageModel, alphabet: str, tuning: Tuning) -> LineDecoder:
        name, width = self.resources.settings.decoder, self.resources.settings.beam_width
        if name in _OPEN_SEARCHES:
            return self._open_search(model, alphabet, tuning)
        dictionary, words, nearest = self._dictionary(model, alphabet)

        def closed(line: LineInput, _: str) -> str:
            if name == "nearest":
                return WORD.sub(nearest, line.posteriors.greedy_text())
            log_probs = line.posteriors.dense()
            if name == "token-passing":
                found = pass_tokens(
                    log_probs, dictionary, alphabet.find(" ") + 1, tuning.weights.model_weight
                )
                return " ".join(words[index] for index in found)
            mode = int(_WORD_BEAM_MODES[name])
            return to_text(
                word_beam_search(Frames.dense(log_probs), dictionary, mode, width), alphabet
            )

        return closed

    def _make_dictionary(
        self, model: LanguageModel, alphabet: str
    ) -> tuple[Dictionary, list[str], Callable[[re.Match[str]], str]]:
        assert model.words
        entries = self.resources.lexicon.entries() if self.resources.lexicon else ()
        further = (word for entry in entries for word in WORD.findall(entry.text))
        dictionary, words = Dictionary.of(model.words, alphabet, further)
        # Of equally near words the first wins, so the frequent ones go first.
        costs = model.words.tree.costs[1 + dictionary.tokens] + 1e6 * (dictionary.tokens == UNKNOWN)
        by_frequency = [words[index] for index in np.argsort(costs, kind="stable")]

        @lru_cache(maxsize=1 << 16)
        def nearest(word: str) -> str:
            match = process.extractOne(word, by_frequency, scorer=Levenshtein.distance)
            return match[0] if match else word

        return dictionary, words, lambda match: nearest(match[0])

    def _open_search(self, model: LanguageModel, alphabet: str, tuning: Tuning) -> LineDecoder:
        scorer, weights, lexicon = (
            self._scorer(model, alphabet),
            tuning.weights,
            self.resources.lexicon,
        )
        if not model.parts() and lexicon:  # the bonus makes every spelling cost nothing
            even = -open_search.NO_MODEL_SCORE * weights.model_weight
            weights = weights._replace(insertion_bonus=even, unknown_penalty=0.0)
        elif not model.parts():
            weights = Weights(0.0, 0.0, 0.0)
        elif not model.words:
            weights = weights._replace(unknown_penalty=0.0)
        elif not model.characters:
            weights = weights._replace(word_share=1.0)
        usual = float(np.median(list(tuning.priors.values()) or [1.0]))
        priors = np.array([max(tuning.priors.get(c, usual), 1e-3) for c in ("", *alphabet)])
        bonus = weights.prior_weight * np.log(priors[0] / priors)
        usual_score = -float(np.log(lexicon.size)) if lexicon else 0.0
        margin = float(self.resources.settings.beam_margin)
        no_candidates = plant((), alphabet)

        def search(line: LineInput, carried: str) -> str:
            listed = line.listed_words()
            tree, words = plant(listed, alphabet) if listed else no_candidates
            scores = np.array([usual_score + listed[word] for word in words], float)
            before = to_labels(spell(carried, alphabet), alphabet)  # it may have no space
            about = open_search.Line(tree.nodes, scores, before)
            frames, width = (
                Frames.sparse(line.posteriors, bonus),
                self.resources.settings.beam_width,
            )
            return to_text(
                open_search.search_line(frames, scorer, about, weights, width, margin), alphabet
            )

        return search


def _best_path(line: LineInput, _: str) -> str:
    return line.posteriors.greedy_text()


def _for_foreign_text(nearest: LanguageModel) -> LanguageModel:
    return LanguageModel(UNDETERMINED, nearest.characters, None)


def _softened(tuning: Tuning) -> Tuning:
    names = ("model_weight", "insertion_bonus", "prior_weight")
    weak = {name: _FOREIGN_WEIGHT * getattr(tuning.weights, name) for name in names}
    return replace(tuning, weights=tuning.weights._replace(**weak))


@lru_cache(maxsize=2)
def cached_decoder(settings: Settings) -> Decoder:
    return Decoder(cached_resources(settings))
