"""Computes the recipe: a fingerprint of everything that shapes a page's text.

It has two halves, `READING-DECODING`. Redecoding keeps the first and replaces the second, and so
gives the recipe that a fresh run would.
"""

import json

from inkbeam.decoding.resources import Resources, read_resources
from inkbeam.entities.linking import AuthorityList
from inkbeam.entities.tags import spans_of
from inkbeam.formats.forms import read_form
from inkbeam.models.folder import ROLES, ModelFolder
from inkbeam.schemas.errors import UsageError
from inkbeam.schemas.records import short_hash
from inkbeam.schemas.settings import Settings

# Raised whenever a change to the code changes what the same models give.
_RECOGNITION_REVISION = 4
_DECODING_REVISION = 4
_LINKING_REVISION = 2  # apart, so that pages without an authority list keep their recipe


def recipe_of(settings: Settings) -> str:
    """Fingerprint settings by what their models hold, wherever they lie. A missing one fails."""
    return recognition_half(settings) + decoding_half(read_resources(settings))


def recognition_half(settings: Settings) -> str:
    folder = ModelFolder.named(settings.model)
    networks = [folder.fingerprint(part) for part in ("segmenter", "recognizer")]
    return _digest([_RECOGNITION_REVISION, settings.lines_from_xml, folder.alphabet(), networks])


def decoding_half(resources: Resources) -> str:
    settings, folder = resources.settings, ModelFolder.named(resources.settings.model)
    tagger = folder.description("tagger")
    types = sorted({span.type for span in spans_of(tagger.get("tags", []))})
    lists = []
    for kind, path in dict(settings.authorities).items():
        if kind not in types:
            raise UsageError(f"--authority: `{kind}` is none of the types {', '.join(types)}")
        lists.append([kind, AuthorityList.open(path).fingerprint, _LINKING_REVISION])
    tagging = [
        folder.fingerprint("tagger"),
        tagger.get("steps"),
        lists,
        ROLES.fingerprint("tagger"),
    ]
    tagging += [read_form(settings.form).to_toml()] if settings.form else []
    return "-" + _digest([_DECODING_REVISION, resources.fingerprint(), tagging])


def _digest(ingredients: list[object]) -> str:
    return short_hash(json.dumps(ingredients))[:10]
