"""The stage that turns line strips into posteriors."""

from typing import Any

import apache_beam as beam

from inkbeam.models.folder import ModelFolder
from inkbeam.schemas.records import Page
from inkbeam.schemas.settings import Settings
from inkbeam.schemas.triton import Triton
from inkbeam.serving.networks import load_networks
from inkbeam.transforms.errors import attempt
from inkbeam.transforms.segment import PAGES_A_GROUP


class Recognize(beam.PTransform):
    """Trades each line's strip for its pruned posteriors, and drops found lines with no text.

    With `triton` the network runs on that server, through Beam's `RunInference`.
    """

    def __init__(self, settings: Settings = Settings(), triton: Triton | str | None = None) -> None:
        super().__init__()
        ModelFolder.named(settings.model).alphabet()
        self._settings, self._triton = settings, Triton.of(triton)

    def expand(self, pages: Any) -> Any:
        if self._triton is None:
            return pages | beam.Map(attempt, "recognize", _recognize, self._settings)
        from apache_beam.ml.inference.base import RunInference

        from inkbeam.transforms.triton_handler import TritonHandler

        handler = TritonHandler(self._triton, self._settings.model, PAGES_A_GROUP)
        return pages | RunInference(handler)


def _recognize(page: Page, settings: Settings) -> Page:
    return load_networks(settings.model).recognize(page)
