"""Makes a task's batches, in other processes where a GPU would otherwise wait for them."""

import os
from collections.abc import Callable, Iterator
from typing import Generic, TypeVar

import cv2
import numpy as np
import torch
from torch.utils.data import DataLoader, IterableDataset, get_worker_info

Batch = TypeVar("Batch")
_MAX_LOADERS = 14


def loaders_for(device: torch.device) -> int:
    """Count the loader processes: none on a CPU, where they would take the network's cores."""
    return 0 if device.type == "cpu" else min(_MAX_LOADERS, max(1, (os.cpu_count() or 1) - 1))


def load_batches(
    draw: Callable[[np.random.Generator], Iterator[Batch]], rng: np.random.Generator, loaders: int
) -> Iterator[Batch]:
    """Interleave the endless batches of `loaders` processes, each with a seed of its own."""
    if not loaders:
        return draw(rng)
    cv2.setNumThreads(1)  # before the fork: after it, OpenCV would wait for threads that are gone
    streams = _Streams(draw, rng.spawn(loaders))
    return iter(DataLoader(streams, None, num_workers=loaders, collate_fn=_unchanged))


class _Streams(IterableDataset[Batch], Generic[Batch]):
    def __init__(
        self,
        draw: Callable[[np.random.Generator], Iterator[Batch]],
        rngs: list[np.random.Generator],
    ) -> None:
        self._draw, self._rngs = draw, rngs

    def __iter__(self) -> Iterator[Batch]:
        worker = get_worker_info()
        assert worker
        return self._draw(self._rngs[worker.id])


def _unchanged(batch: Batch) -> Batch:
    return batch
