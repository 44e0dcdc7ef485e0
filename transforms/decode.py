"""The stage that turns posteriors into text."""

from typing import Any

import apache_beam as beam

from inkbeam.decoding.page import decode_page
from inkbeam.schemas.settings import Settings
from inkbeam.transforms.errors import attempt
from inkbeam.transforms.models import Pinned, open_decoder


class Decode(beam.PTransform):
    """Gives each line its `Reading`: text, words with their boxes, and confidences."""

    def __init__(self, settings: Settings = Settings()) -> None:
        super().__init__()
        self._decoder = Pinned(open_decoder, settings)

    def expand(self, pages: Any) -> Any:
        return pages | beam.Map(attempt, "decode", decode_page, self._decoder)
