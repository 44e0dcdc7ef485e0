"""The model handler through which Beam's `RunInference` has Triton recognise pages."""

import time
from collections.abc import Sequence
from itertools import islice
from typing import Any

from apache_beam.ml.inference.base import ModelHandler

from inkbeam.layout.scans import failure
from inkbeam.schemas.errors import SetupError
from inkbeam.schemas.events import telling_faults
from inkbeam.schemas.records import Failure, Outcome, Page
from inkbeam.schemas.triton import Triton
from inkbeam.serving.networks import strips_of, with_posteriors
from inkbeam.serving.triton.client import TritonClient, load_client


class TritonHandler(ModelHandler):
    """Pools the lines of a few pages. Beam's `RemoteModelHandler` would retry lasting errors."""

    def __init__(self, triton: Triton, model: str, pages_a_group: int) -> None:
        super().__init__(min_batch_size=pages_a_group, max_batch_size=pages_a_group)
        self._triton, self._model = triton, model

    def load_model(self) -> TritonClient:
        with telling_faults():
            return load_client(self._triton, self._model)

    def run_inference(
        self,
        batch: Sequence[Outcome],
        model: TritonClient,
        inference_args: dict[str, Any] | None = None,
    ) -> list[Outcome]:
        with telling_faults():
            read = iter(_recognize([page for page in batch if isinstance(page, Page)], model))
        return [outcome if isinstance(outcome, Failure) else next(read) for outcome in batch]

    def get_num_bytes(self, batch: Sequence[Outcome]) -> int:
        """Count the strips' bytes. By default Beam would pickle the pages to measure them."""
        lines = (line for page in batch if isinstance(page, Page) for line in page.lines)
        return sum(line.strip.nbytes for line in lines if line.strip is not None)


def _recognize(pages: list[Page], client: TritonClient) -> list[Outcome]:
    """Recognise pages together; if that fails, one by one to find the page at fault."""
    started = time.perf_counter()
    try:
        found = iter(client.posteriors([strip for page in pages for strip in strips_of(page)]))
        read = [with_posteriors(page, list(islice(found, len(page.lines)))) for page in pages]
    except SetupError:
        raise
    except Exception as error:
        if len(pages) == 1:
            return [failure(pages[0].ticket, "recognize", error)]
        return [outcome for page in pages for outcome in _recognize([page], client)]
    seconds = time.perf_counter() - started
    return [page.timed("recognize", seconds / len(pages)) for page in read]
