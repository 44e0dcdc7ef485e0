"""The recipe: a fingerprint of everything that shapes a page's text.

It has two halves, `READING-DECODING`. Redecoding keeps the first and replaces the second, and so
gives the recipe that a fresh run would.
"""

import json

from inkbeam.decoding.resources import Resources, read_resources
from inkbeam.models.folder import PARTS, ModelFolder
from inkbeam.schemas.records import short_hash
from inkbeam.schemas.settings import Settings

# Raised whenever a change to the code changes what the same models give.
_READING_REVISION = 1
_DECODING_REVISION = 1


def recipe_of(settings: Settings) -> str:
    """Goes by what the models hold, not by where they lie. Fails if one is missing."""
    return reading_half(settings) + decoding_half(read_resources(settings))


def reading_half(settings: Settings) -> str:
    folder = ModelFolder.named(settings.model)
    networks = [folder.fingerprint(part) for part in PARTS]
    return _digest([_READING_REVISION, settings.lines_from_xml, folder.alphabet(), networks])


def decoding_half(resources: Resources) -> str:
    return "-" + _digest([_DECODING_REVISION, resources.fingerprint()])


def _digest(ingredients: list[object]) -> str:
    return short_hash(json.dumps(ingredients))[:10]
