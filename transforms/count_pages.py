"""The stage that counts the pages of volumes, so that they can be shared out."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import apache_beam as beam
from apache_beam.transforms.window import GlobalWindows

from inkbeam.images.volumes import count_pages, is_pdf, may_be_volume
from inkbeam.schemas.events import telling_faults
from inkbeam.schemas.records import Source
from inkbeam.schemas.settings import Settings
from inkbeam.storage import files

_TIFFS_AT_ONCE = 256


class CountPages(beam.PTransform):
    """Gives each PDF or TIFF among the `Source`s its `frame_count`, until `deadline`."""

    def __init__(self, settings: Settings, deadline: float | None = None) -> None:
        super().__init__()
        self._settings, self._deadline = settings, deadline or math.inf

    def expand(self, sources: Any) -> Any:
        if self._settings.lines_from_xml:  # which takes one page a file
            return sources
        return sources | beam.ParDo(_Count(self._settings, self._deadline))


class _Count(beam.DoFn):
    def __init__(self, settings: Settings, deadline: float) -> None:
        self._limits, self._deadline = settings.limits, deadline

    def start_bundle(self) -> None:
        self._tiffs: list[Source] = []

    def process(self, source: Source) -> Iterator[Source]:
        # A TIFF of several pages is counted again: an earlier release took a pyramid for such.
        is_known = source.frame_count == 1 or (source.frame_count and is_pdf(source))
        if is_known or not may_be_volume(source):
            yield source
        elif is_pdf(source):  # one at a time: in a store it is fetched whole
            yield self._counted(source)
        else:
            self._tiffs.append(source)
            if len(self._tiffs) >= _TIFFS_AT_ONCE:
                yield from self._flush()

    def finish_bundle(self) -> Iterator[Any]:
        return map(GlobalWindows.windowed_value, self._flush())

    def _flush(self) -> list[Source]:
        tiffs, self._tiffs = self._tiffs, []
        return files.each(self._counted, tiffs, tiffs[0].path) if tiffs else []

    def _counted(self, source: Source) -> Source:
        if time.time() > self._deadline:
            return source
        with telling_faults():
            count = count_pages(source, self._limits) or source.frame_count
        frames = source.frames if source.frame_count in (None, count) else None
        return replace(source, frame_count=count, frames=frames)
