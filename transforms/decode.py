"""The stage that turns posteriors into text."""

from typing import Any

import apache_beam as beam

from inkbeam.decoding.decoders import cached_decoder
from inkbeam.decoding.page import decode_page
from inkbeam.decoding.resources import cached_resources
from inkbeam.schemas.records import Page
from inkbeam.schemas.settings import Settings
from inkbeam.transforms.errors import attempt, loading


class Decode(beam.PTransform):
    """Gives each line its `Reading`: text, words with their boxes, and confidences."""

    def __init__(self, settings: Settings = Settings()) -> None:
        super().__init__()
        cached_resources(settings)
        self._settings = settings

    def expand(self, pages: Any) -> Any:
        return pages | beam.Map(attempt, "decode", _decode, self._settings)


def _decode(page: Page, settings: Settings) -> Page:
    with loading():
        return decode_page(page, cached_decoder(settings))
