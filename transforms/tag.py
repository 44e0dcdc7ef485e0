"""The stage that finds records and entities."""

from typing import Any

import apache_beam as beam

from inkbeam.corrections.retagging import retagged
from inkbeam.entities.extraction import tag_page
from inkbeam.schemas.records import Page
from inkbeam.schemas.settings import Settings
from inkbeam.transforms.errors import attempt
from inkbeam.transforms.models import Pinned, Tagging, open_tagger


class Tag(beam.PTransform):
    """Gives each decoded `Page` its records and entities, linked to `settings.authorities`.

    The cells of a register are decoded again under `settings.form`.
    """

    def __init__(self, settings: Settings = Settings()) -> None:
        super().__init__()
        self._models = Pinned(open_tagger, settings)

    def expand(self, pages: Any) -> Any:
        return pages | beam.Map(attempt, "tag", _tag, self._models)


def _tag(page: Page, models: Tagging) -> Page:
    return (retagged if page.origin == "human" else tag_page)(page, *models)
