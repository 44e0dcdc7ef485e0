"""Loads the stages' models once a process, by what their files hold and not by their paths."""

from collections.abc import Callable
from functools import cache, lru_cache
from hashlib import sha256
from typing import Any, TypeVar

from inkbeam.decoding.decoders import Decoder
from inkbeam.decoding.resources import read_resources
from inkbeam.entities.linking import AuthorityList, load_authorities
from inkbeam.entities.registers.constraints import IndexedForm, load_form
from inkbeam.entities.tagger import Tagger
from inkbeam.layout.network_checks import check_recognizer, check_segmenter
from inkbeam.models.folder import ModelFolder
from inkbeam.schemas.blame import loading
from inkbeam.schemas.errors import SetupError
from inkbeam.schemas.settings import Settings
from inkbeam.serving.networks import Networks

Model = TypeVar("Model")
Opened = tuple[str, Callable[[], Model]]  # a fingerprint, and how to finish loading
Tagging = tuple[Tagger, dict[str, AuthorityList], IndexedForm | None]


class Pinned:
    """A model as its files were when the stage was built. It pickles without the model."""

    def __init__(self, open_model: Callable[[Settings], Opened[Any]], settings: Settings) -> None:
        self.fingerprint, finish = open_model(settings)
        self._key = open_model, settings, self.fingerprint
        _slot(*self._key).setdefault("load", cache(finish))

    def get(self) -> Any:
        open_model, settings, pinned = self._key
        with loading():
            if not (slot := _slot(*self._key)):
                fingerprint, finish = open_model(settings)
                if fingerprint != pinned:
                    raise _changed(settings)
                slot["load"] = cache(finish)
            return slot["load"]()


@lru_cache(maxsize=8)
def _slot(*_key: object) -> dict[str, Callable[[], Any]]:
    return {}


def open_networks(settings: Settings) -> Opened[Networks]:
    folder = ModelFolder.named(settings.model)
    fingerprint = folder.recognition_fingerprint()

    def finish() -> Networks:
        networks = Networks(folder)
        check_segmenter(networks, folder)
        check_recognizer(networks, folder)
        if folder.recognition_fingerprint() != fingerprint:
            raise _changed(settings)
        return networks

    return fingerprint, finish


def open_decoder(settings: Settings) -> Opened[Decoder]:
    resources = read_resources(settings)
    return repr(resources.fingerprint()), lambda: Decoder(resources)


def open_tagger(settings: Settings) -> Opened[Tagging]:
    folder, lists = ModelFolder.named(settings.model), load_authorities(settings)
    form = load_form(settings)

    def fingerprint() -> str:
        return folder.fingerprint("tagger") + sha256(folder.read("tagger", ".json")).hexdigest()

    def finish() -> Tagging:
        tagger = Tagger.open(folder)
        if fingerprint() != own:
            raise _changed(settings)
        return tagger, lists, form

    own = fingerprint()
    return own + "".join(each.fingerprint for each in (*lists.values(), form) if each), finish


def _changed(settings: Settings) -> SetupError:
    return SetupError(
        f"the model `{settings.model}` or a list changed during the run; run the command again"
    )
