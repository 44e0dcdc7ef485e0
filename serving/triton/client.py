"""Runs a model folder's networks on a Triton server."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import lru_cache

import numpy as np

from inkbeam.models.folder import ModelFolder
from inkbeam.schemas.geometry import Array
from inkbeam.schemas.posteriors import Posteriors
from inkbeam.schemas.triton import Triton
from inkbeam.serving.networks import Networks, width_buckets
from inkbeam.serving.triton.connection import Connection, ServedModel
from inkbeam.serving.triton.protocol import MAX_LINES, served_name, unpack

_REQUESTS_IN_FLIGHT = 8  # from one process; enough to hide the round trips
_PATIENCE_AT_THE_START = 8.0  # seconds; a wrong address should be told soon
_BLANK_PAGE_SIDE = 64


class TritonClient:
    """Runs a model's networks on Triton. A fault of the server is a `SetupError`."""

    def __init__(self, triton: Triton, folder: ModelFolder) -> None:
        self._triton, self._connection = triton, Connection(triton)
        self._senders = ThreadPoolExecutor(_REQUESTS_IN_FLIGHT, "triton")
        # For `Segment`. The few lines that it may try out are read in this process.
        self.networks = Networks(folder, self._heat_maps if triton.segmenter else None)
        size = self.networks.strip_height, self.networks.strip_format.min_width
        ((_, strips, widths),) = width_buckets([np.zeros(size, np.uint8)])
        ink = np.zeros((1, _BLANK_PAGE_SIDE, _BLANK_PAGE_SIDE), np.uint8)
        self._recognizer = _served(folder, "recognizer", strips=strips, widths=widths[:, None])
        self._segmenter = _served(folder, "segmenter", ink=ink)

    def check(self) -> None:
        patience = min(self._triton.patience, _PATIENCE_AT_THE_START)
        self._connection.check(self._recognizer, patience)
        if self._triton.segmenter:
            self._connection.check(self._segmenter, patience)

    def posteriors(self, strips: Sequence[Array]) -> list[Posteriors]:
        """Recognise strips. A request holds those of one bucket, and several are under way."""
        found: dict[int, Posteriors] = {}
        for answered in self._senders.map(self._read_bucket, width_buckets(strips, MAX_LINES)):
            found.update(answered)
        return [found[place] for place in range(len(strips))]

    def close(self) -> None:
        self._senders.shutdown(cancel_futures=True)
        self._connection.close()

    def _read_bucket(self, bucket: tuple[list[int], Array, Array]) -> dict[int, Posteriors]:
        places, strips, widths = bucket
        inputs = {"strips": strips, "widths": widths[:, None]}
        answer = self._connection.infer(self._recognizer, inputs)
        networks = self.networks
        counts = networks.strip_format.frames(widths)
        rows = zip(places, answer["labels"], answer["costs"], counts, strict=True)
        return {
            place: networks.respell(unpack(labels[:frames], costs[:frames], networks.alphabet))
            for place, labels, costs, frames in rows
        }

    def _heat_maps(self, ink: Array) -> Array:
        return self._connection.infer(self._segmenter, {"ink": ink[None]})["maps"][0]


def _served(folder: ModelFolder, part: str, **blank: Array) -> ServedModel:
    bundled = folder == ModelFolder.named("default")
    about = f"the {part} of {'the default model' if bundled else folder.path}"
    return ServedModel(served_name(folder, part), about, blank)


def check_server(triton: Triton, folder: ModelFolder) -> None:
    """Raise a `SetupError` unless the server is ready and runs this very model and alphabet."""
    with closing(TritonClient(triton, folder)) as client:
        client.check()


@lru_cache(maxsize=2)
def load_client(triton: Triton, model: str, _fingerprint: str) -> TritonClient:
    """Connect to a server, once a process for each content of the model's folder."""
    return TritonClient(triton, ModelFolder.named(model))
