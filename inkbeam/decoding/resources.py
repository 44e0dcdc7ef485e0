"""Loads what a run's settings name: language models, the lexicon and the weights."""

import os
from dataclasses import dataclass
from functools import lru_cache

from inkbeam.decoding.index.search import Index
from inkbeam.decoding.language import LanguageModel
from inkbeam.decoding.name_lists import GatheredNames
from inkbeam.models.folder import ModelFolder
from inkbeam.schemas.errors import BadFileError, UsageError
from inkbeam.schemas.settings import Settings
from inkbeam.schemas.tuning import Tuning
from inkbeam.storage import files


@dataclass(frozen=True, eq=False)
class Resources:
    """What a decoder loads. `languages` are the models to choose from, with the parts in use."""

    settings: Settings
    languages: tuple[LanguageModel, ...]
    detectors: tuple[LanguageModel, ...]  # the same languages, for choosing
    lexicon: Index | None
    tuning: Tuning
    names: GatheredNames | None = None

    def fingerprint(self) -> list[object]:
        settings = self.settings
        if settings.decoder == "greedy":
            return [settings.decoder, self.tuning.to_json().decode()]
        models = [model.fingerprint() for model in self.languages]
        lexicon = self.lexicon.fingerprint if self.lexicon else None
        return [
            settings.decoder,
            settings.beam_width,
            float(settings.beam_margin),
            models,
            lexicon,
            self.tuning.to_json().decode(),
            *([self.names.fingerprint] if self.names else []),
        ]


def read_resources(settings: Settings) -> Resources:
    """Load the models, lexicon and weights, bypassing the cache."""
    folder = ModelFolder.named(settings.model)
    detectors = _languages(folder, settings) if settings.uses() else []
    languages = [
        LanguageModel(
            model.language,
            model.characters if settings.uses("characters") else None,
            model.words if settings.uses("words") else None,
        )
        for model in detectors
    ]
    if settings.lm and not all(model.parts() for model in languages):
        raise UsageError(
            f"{settings.lm}: the decoder `{settings.decoder}` needs the other kind of model"
        )
    lexicon = Index.open(settings.lexicon) if settings.lexicon else None
    names = GatheredNames.open(folder) if settings.decoder == "default" else None
    return Resources(
        settings, tuple(languages), tuple(detectors), lexicon, _tuning(folder, settings), names
    )


cached_resources = lru_cache(maxsize=2)(read_resources)


def _languages(folder: ModelFolder, settings: Settings) -> list[LanguageModel]:
    given = LanguageModel.open(settings.lm) if settings.lm else None
    if given and given.characters and given.words:
        return [LanguageModel(settings.language or given.language, given.characters, given.words)]
    paths = folder.languages()
    language = settings.language or (given.language if given else None)
    if given and language and language not in paths:  # a language of its own: nothing to borrow
        return [LanguageModel(language, given.characters, given.words)]
    if language and language not in paths:
        raise UsageError(
            f"the model has no language `{language}`, only {', '.join(paths) or 'none'};"
            " build one with `inkbeam lm` and give it as --lm"
        )
    if not paths:  # as after `inkbeam convert`
        if not given and settings.decoder != "default":
            raise UsageError(
                f"{folder.path}: it holds no language model; give --lm, or --decoder greedy"
            )
        return [given] if given else []
    own = [LanguageModel.open(path) for name, path in paths.items() if language in (None, name)]
    if not given:
        return own
    # ARPA holds one of the two parts. A character model replaces the other too, since a word
    # model of an unknown language would do harm; a word model borrows the page's characters.
    if given.characters:
        return [LanguageModel(language, given.characters, None)]
    return [LanguageModel(model.language, model.characters, given.words) for model in own]


def _tuning(folder: ModelFolder, settings: Settings) -> Tuning:
    path = settings.tuning or str(folder.tuning)
    if not settings.tuning and not os.path.exists(path):
        return Tuning()
    try:
        return Tuning.from_json(files.read(path), path)
    except OSError as error:
        raise BadFileError(path, f"cannot be read ({error.strerror})") from error
