"""The stage that draws files at random, for `--sample`."""

from typing import Any

import apache_beam as beam


class SampleSources(beam.PTransform):
    """Keeps so many `Source`s, drawn at random; or all."""

    def __init__(self, sample: int | None) -> None:
        super().__init__()
        self._sample = sample

    def expand(self, sources: Any) -> Any:
        if self._sample is None:
            return sources
        return sources | beam.combiners.Sample.FixedSizeGlobally(self._sample) | beam.FlatMap(list)
