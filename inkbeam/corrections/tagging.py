"""Loads the tagger, the authority lists and the form for a page that is being corrected."""

import logging
from functools import lru_cache
from typing import NamedTuple

from inkbeam.entities.linking import AuthorityList, load_authorities
from inkbeam.entities.registers.constraints import IndexedForm, load_form
from inkbeam.entities.tagger import Tagger, load_tagger
from inkbeam.output.folder import Output
from inkbeam.output.recipes import noted_tagging
from inkbeam.schemas.errors import InkbeamError
from inkbeam.schemas.settings import Settings

log = logging.getLogger(__name__)


class Tagging(NamedTuple):
    tagger: Tagger
    authorities: dict[str, AuthorityList]
    form: IndexedForm | None


def given_tagging(settings: Settings) -> Tagging:
    return Tagging(load_tagger(settings.model), load_authorities(settings), load_form(settings))


def tagging_of(output: Output, recipe: str | None) -> Tagging:
    """Load what a recipe's pages were tagged with, as far as that is still there."""
    return _loaded(noted_tagging(output, recipe or ""), recipe)


@lru_cache(maxsize=4)
def _loaded(noted: Settings, _recipe: str | None) -> Tagging:
    """Load once a recipe: a list that has changed in its place gives another."""
    lists = {}
    for kind, path in dict(noted.authorities).items():
        try:
            lists[kind] = AuthorityList.open(path)
        except (InkbeamError, OSError) as error:
            log.warning("%s. Names that are corrected get no link to this list.", error)
    try:
        tagger = load_tagger(noted.model)
    except InkbeamError as error:
        log.warning("%s. The bundled model tags the corrected pages.", error)
        tagger = load_tagger("default")
    return Tagging(tagger, lists, load_form(noted))
