"""Builds and stores language models: one n-gram model of characters, and one of words."""

import hashlib
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np

from inkbeam.decoding.ngram_model import (
    END,
    SPECIAL_TOKENS,
    START,
    UNKNOWN,
    NgramModel,
    NgramTree,
    score_tokens,
)
from inkbeam.decoding.smoothing import Corpus, add_k_bigram, kneser_ney
from inkbeam.decoding.word_tokens import split_tokens
from inkbeam.formats.arpa import Ngrams, arpa_lines, read_arpa
from inkbeam.formats.folding import fold
from inkbeam.formats.textfiles import visible
from inkbeam.schemas.errors import BadFileError, UsageError
from inkbeam.schemas.geometry import Array
from inkbeam.storage import files
from inkbeam.storage.arrays import ArrayFolder

FORMAT_VERSION = 1
# A word is a run of letters. Digits, apostrophes and hyphens lie between words.
WORD = re.compile(r"[^\W\d_]+")
# As other tools write a space in ARPA.
_SPACE_TOKENS = ("<space>", "<sp>", "<w>", "\u2581", "|", "_")
# As SentencePiece, WordPiece and subword-nmt mark them.
_WORD_PIECE = re.compile(r"^(?:\u2581|##)\w|\w@@$")
_TAG = re.compile(r"<[^<>]+>")
_UNITS = ("characters", "words")
_TREE_DTYPES = ("uint32", "uint16", "uint32", "uint32", "int16")


@dataclass(frozen=True)
class LanguageRecipe:
    """How a language model is built. The sizes keep it near 8 MB."""

    character_order: int = 7
    word_order: int = 2
    most_character_ngrams: int = 350_000
    most_word_ngrams: int = 180_000
    most_words: int = 50_000
    background_weight: float = 0.5
    related_weight: float = 0.2  # on top of the other two
    add_k: float | None = None  # Scheidl's bigram in place of Kneser-Ney, for the words

    def scaled(self, size: float) -> "LanguageRecipe":
        limits = ("most_character_ngrams", "most_word_ngrams", "most_words")
        return replace(self, **{name: round(getattr(self, name) * size) for name in limits})


@dataclass(frozen=True, eq=False)
class LanguageModel:
    """A character and a word n-gram model. One read from ARPA has only one of the two."""

    language: str | None
    characters: NgramModel | None
    words: NgramModel | None

    @classmethod
    def build(
        cls,
        language: str | None,
        lines: Sequence[str],
        background: Sequence[str],
        recipe: LanguageRecipe,
        related: Sequence[str] = (),
    ) -> "LanguageModel":
        """Estimate both models from in-domain `lines` and `background` prose of the language."""
        weighted = [(lines, 1 - recipe.background_weight), (background, recipe.background_weight)]
        weighted.append((related, recipe.related_weight))
        weighted = [(text, weight) for text, weight in weighted if text]
        if not any(map(WORD.search, lines)):
            raise UsageError("the text holds no words to build a language model from")
        return cls(language, _character_model(weighted, recipe), _word_model(weighted, recipe))

    @classmethod
    def open(cls, path: str | Path) -> "LanguageModel":
        """Open a folder written by `save`, or an ARPA file."""
        path = files.on_disk(path)
        if not Path(path).is_dir():
            return cls._from_arpa(read_arpa(Path(path)), str(path))
        folder = ArrayFolder(str(path), "lm", FORMAT_VERSION)
        header = folder.read_header(ngrams=dict)
        language, sizes = header.get("language"), header["ngrams"]
        if (
            not (language is None or (isinstance(language, str) and language.isprintable()))
            or not sizes
            or not all(unit in _UNITS and isinstance(size, int) for unit, size in sizes.items())
        ):
            raise BadFileError(folder.path, "its header is damaged; build it again")
        return cls(language, *(_map_part(folder, unit, sizes.get(unit)) for unit in _UNITS))

    @classmethod
    def _from_arpa(cls, ngrams: Ngrams, path: str) -> "LanguageModel":
        tokens = [token for (token,) in ngrams[0] if token not in SPECIAL_TOKENS]
        if not all(len(token) == 1 or token[0] == "<" for token in tokens):
            return cls(None, None, _word_model_of(ngrams, tokens, path))
        if not (space := next((token for token in _SPACE_TOKENS if token in tokens), None)):
            raise BadFileError(path, "a model of characters needs a token for the space: <space>")
        model = NgramModel.from_ngrams(ngrams)
        spelt = [" " if token == space else token for token in model.vocabulary]
        return cls(None, replace(model, vocabulary=spelt), None)

    def parts(self) -> dict[str, NgramModel]:
        return {unit: part for unit in _UNITS if (part := getattr(self, unit))}

    def spelling_score(self, text: str) -> float:
        """Compute a text's log probability under the model of characters."""
        if not self.characters:
            return -np.inf
        ids = {token: number for number, token in enumerate(self.characters.vocabulary)}
        tokens = np.array([ids.get(character, UNKNOWN) for character in text], np.int64)
        return float(score_tokens(self.characters.tree, tokens))

    def named(self, language: str | None) -> "LanguageModel":
        return replace(self, language=language)

    def save(self, path: str) -> None:
        with ArrayFolder(files.canonical(path), "lm", FORMAT_VERSION).replacing() as folder:
            for unit, part in self.parts().items():
                vocabulary = np.frombuffer("\n".join(part.vocabulary).encode(), np.uint8)
                folder.write_arrays(unit, {"vocabulary": vocabulary, **part.tree._asdict()})
            sizes = {unit: len(part.tree.tokens) - 1 for unit, part in self.parts().items()}
            folder.write_header({"language": self.language, "ngrams": sizes})

    def save_arpa(self, folder: Path) -> None:
        """Write an ARPA file for each model. The space is spelt out, since it parts tokens."""
        for unit, part in self.parts().items():
            spelt = [_SPACE_TOKENS[0] if token == " " else token for token in part.vocabulary]
            text = "\n".join([*arpa_lines(replace(part, vocabulary=spelt).to_ngrams()), ""])
            files.write(files.canonical(folder / f"{unit}.arpa"), text.encode())

    def fingerprint(self) -> str:
        digest = hashlib.sha256(str(self.language).encode())
        for part in self.parts().values():
            digest.update("\n".join(part.vocabulary).encode())
            for array in part.tree:
                digest.update(array.data)
        return digest.hexdigest()


def _word_model_of(ngrams: Ngrams, tokens: list[str], path: str) -> NgramModel:
    """Make a model of words from an ARPA file's, however its text was split into tokens."""
    if sum(1 for token in tokens if _WORD_PIECE.search(token)) > 0.1 * len(tokens):
        raise BadFileError(
            path, "its tokens are pieces of words; give a model of whole words or of characters"
        )
    words_of = {
        token: () if _TAG.fullmatch(token) else tuple(WORD.findall(fold(visible(token))))
        for token in tokens
    }
    if not any(words_of.values()):
        raise BadFileError(path, "none of its tokens has a letter; are they the numbers of words?")
    if "".join(chain(*words_of.values())).isupper():  # as made for speech
        words_of = {token: tuple(map(str.lower, own)) for token, own in words_of.items()}
    if all(own == (token,) for token, own in words_of.items()):
        return NgramModel.from_ngrams(ngrams)
    words_of |= {token: (token,) for token in SPECIAL_TOKENS}
    return NgramModel.from_ngrams(split_tokens(ngrams, words_of))


def _map_part(folder: ArrayFolder, unit: str, size: int | None) -> NgramModel | None:
    if size is None:
        return None
    spelt = folder.map(unit, "vocabulary", "uint8").tobytes()
    vocabulary = spelt.decode(errors="replace").split("\n")
    forms = zip(NgramTree._fields, _TREE_DTYPES, strict=True)
    tree = NgramTree(*(folder.map(unit, *form) for form in forms))
    if (
        {len(array) - 1 for array in tree[:3]} != {size}
        or not 1 < len(tree.children) == len(tree.backoffs) + 1
        or tree.children[-1] != size + 1
        or tree.children[1] != len(vocabulary) + 1  # the empty history has every token as a child
    ):
        raise BadFileError(folder.path, "its files do not belong together; build it again")
    return NgramModel(vocabulary, tree)


def _character_model(
    weighted: Sequence[tuple[Sequence[str], float]], recipe: LanguageRecipe
) -> NgramModel:
    # Folded lines hold neither of these two marks, so they can stand for START and END.
    texts = [code_points("".join(f"\t{line}\n" for line in lines)) for lines, _ in weighted]
    seen = np.setdiff1d(np.flatnonzero(np.bincount(np.concatenate(texts))), code_points("\t\n"))
    seen = np.union1d(seen, code_points(" "))
    tokens = np.zeros(seen.max() + 1, np.int32)
    tokens[code_points("\t\n")] = START, END
    tokens[seen] = np.arange(len(seen)) + len(SPECIAL_TOKENS)
    corpora = [
        Corpus(tokens[text], weight) for text, (_, weight) in zip(texts, weighted, strict=True)
    ]
    vocabulary = [*SPECIAL_TOKENS, *map(chr, seen)]
    return kneser_ney(corpora, vocabulary, recipe.character_order, recipe.most_character_ngrams)


def _word_model(
    weighted: Sequence[tuple[Sequence[str], float]], recipe: LanguageRecipe
) -> NgramModel:
    texts = [[words for line in lines if (words := WORD.findall(line))] for lines, _ in weighted]
    shares: dict[str, float] = {}
    for text, (_, weight) in zip(texts, weighted, strict=True):
        counts = Counter(word for line in text for word in line)
        unit = weight / max(1, counts.total())
        shares.update({word: shares.get(word, 0) + count * unit for word, count in counts.items()})
    frequent = sorted(shares, key=lambda word: (-shares[word], word))[: recipe.most_words]
    vocabulary = [*SPECIAL_TOKENS, *sorted(frequent)]
    ids = {word: number for number, word in enumerate(vocabulary)}
    corpora = [
        Corpus(
            np.array([ids.get(w, UNKNOWN) for line in text for w in ("<s>", *line, "</s>")]), weight
        )
        for text, (_, weight) in zip(texts, weighted, strict=True)
        if text
    ]
    if recipe.add_k is not None:
        pooled = Corpus(np.concatenate([corpus.tokens for corpus in corpora]))
        return add_k_bigram(pooled, vocabulary, recipe.add_k)
    return kneser_ney(corpora, vocabulary, recipe.word_order, recipe.most_word_ngrams)


def code_points(text: str) -> Array:
    return np.frombuffer(text.encode("utf-32-le"), np.uint32)
