"""The recipe: a fingerprint of everything that shapes a page's text."""

import json

from inkbeam.models.folder import PARTS, ModelFolder
from inkbeam.schemas.records import short_hash
from inkbeam.schemas.settings import Settings

# Raised whenever a change to the code changes the text that the same models give.
_REVISION = 1


def recipe_of(settings: Settings) -> str:
    """Goes by what the models hold, not by where they lie. Fails if one is missing."""
    folder = ModelFolder.named(settings.model)
    ingredients = [_REVISION, settings.lines_from_xml, folder.alphabet()]
    ingredients += [folder.fingerprint(part) for part in PARTS]
    return short_hash(json.dumps(ingredients))[:16]
