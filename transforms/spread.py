"""The stage that shuffles batches to the workers."""

from typing import Any

import apache_beam as beam


class Spread(beam.PTransform):
    """Deals batches out to the workers. Without it, a runner would read them all in one task."""

    def expand(self, batches: Any) -> Any:
        keyed = batches | beam.Map(lambda batch: (batch.id, batch))
        return keyed | beam.GroupByKey() | beam.MapTuple(lambda _, same: next(iter(same)))
