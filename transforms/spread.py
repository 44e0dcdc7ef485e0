"""The stage that shuffles batches to the workers."""

from collections.abc import Iterable, Iterator
from typing import Any

import apache_beam as beam
from apache_beam.transforms.window import GlobalWindows

from inkbeam.output.packs import Packer, unpacked
from inkbeam.output.staging import Staging
from inkbeam.schemas.events import telling_faults
from inkbeam.schemas.records import Batch


class Spread(beam.PTransform):
    """Deals batches out to the workers. Without it, a runner would read them all in one task.

    Many batches wait in `staging`, if that is given, and not in the runner's memory.
    """

    def __init__(self, staging: Staging | None = None) -> None:
        super().__init__()
        self._staging = staging

    def expand(self, batches: Any) -> Any:
        return batches | beam.ParDo(_Pack(self._staging)) | beam.GroupByKey() | beam.Map(_unpack)


class _Pack(beam.DoFn):
    def __init__(self, staging: Staging | None) -> None:
        self._staging = staging

    def start_bundle(self) -> None:
        self._packer: Packer[str] = Packer(self._staging)

    def process(self, batch: Batch) -> Iterator[tuple[str, Any]]:
        with telling_faults():
            self._packer.add(0, batch.id, batch, len(batch.sources))
        yield from ()

    def finish_bundle(self) -> Iterator[Any]:
        with telling_faults():
            return map(GlobalWindows.windowed_value, self._packer.close())


def _unpack(same: tuple[str, Iterable[Any]]) -> Any:
    with telling_faults():
        return next(unpacked(list(same[1]), 0))
