"""The stage that finds records and entities."""

from typing import Any

import apache_beam as beam

from inkbeam.entities.extraction import tag_page
from inkbeam.entities.linking import load_authorities
from inkbeam.entities.tagger import load_tagger
from inkbeam.models.folder import ModelFolder
from inkbeam.schemas.records import Page
from inkbeam.schemas.settings import Settings
from inkbeam.transforms.errors import attempt, loading


class Tag(beam.PTransform):
    """Gives each decoded `Page` its records and entities, linked to `settings.authorities`."""

    def __init__(self, settings: Settings = Settings()) -> None:
        super().__init__()
        ModelFolder.named(settings.model).description("tagger")
        load_authorities(settings)
        self._settings = settings

    def expand(self, pages: Any) -> Any:
        return pages | beam.Map(attempt, "tag", _tag, self._settings)


def _tag(page: Page, settings: Settings) -> Page:
    with loading():
        return tag_page(page, load_tagger(settings.model), load_authorities(settings))
