"""The stage that skips the files which the output already holds."""

import pickle
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import apache_beam as beam
from apache_beam.transforms.window import GlobalWindows

from inkbeam.output.incremental import (
    STORED_IN,
    Claim,
    Planner,
    PlanResult,
    Rules,
    StoredFile,
    held_in,
    settle,
)
from inkbeam.output.staging import Staging
from inkbeam.schemas.events import telling_faults
from inkbeam.schemas.records import Source
from inkbeam.schemas.summary import InputCounts
from inkbeam.transforms.list_sources import PassedOver

# Records are shuffled in packs, since Beam takes far longer over an element than we do over a
# record. A bucket is joined in one worker's memory: 100,000 files of a hundred million.
_BUCKETS = 1024
_RECORDS_IN_HAND = 100_000

_Bucket = tuple[int, Iterable[bytes]]


class SkipDone(beam.PTransform):
    """Keeps those of `ListSources`' files that the output lacks or holds outdated.

    What else the join finds is staged: the run's input counts, and amendments to rows that stay.
    """

    def __init__(
        self, staging: Staging, recipe: str, refresh: bool = False, lines_from_xml: bool = False
    ) -> None:
        super().__init__()
        self._staging, self._rules = staging, Rules(recipe, refresh, lines_from_xml)

    def expand(self, listed: Any) -> Any:
        staging, rules = self._staging, self._rules
        stored = (
            listed.pipeline
            | beam.Create(STORED_IN)
            | beam.FlatMap(_parts, staging)
            | "ByGroupOfParts" >> beam.GroupByKey()
            | beam.FlatMap(_stored_files, staging)
            | "PackStored" >> beam.ParDo(_Pack(by_id=False))
        )
        planned = (
            (listed | "PackListed" >> beam.ParDo(_Pack(by_id=False)), stored)
            | beam.Flatten()
            | "ByName" >> beam.GroupByKey()
            | beam.FlatMap(_plan_by_name, rules)
            | "PackIds" >> beam.ParDo(_Pack(by_id=True))
            | "ById" >> beam.GroupByKey()
            | beam.FlatMap(_plan_by_id, rules)
        )
        # It gives nothing, but joining it keeps the graph to one leaf, which is all that Dask runs.
        counted = (
            planned
            | beam.FlatMap(lambda found: [(0, found)] if isinstance(found, PlanResult) else [])
            | "AllResults" >> beam.GroupByKey()
            | beam.FlatMap(_stage_input_counts, staging)
        )
        sources = planned | beam.Filter(lambda found: isinstance(found, Source))
        return (sources, counted) | "WithCounts" >> beam.Flatten()


class _Pack(beam.DoFn):
    def __init__(self, by_id: bool) -> None:
        self._by_id = by_id

    def start_bundle(self) -> None:
        self._buckets: dict[int, list[Any]] = defaultdict(list)
        self._in_hand = 0

    def process(self, record: Any) -> Iterator[tuple[int, bytes]]:
        self._buckets[zlib.crc32(self._key(record).encode()) % _BUCKETS].append(record)
        self._in_hand += 1
        if self._in_hand >= _RECORDS_IN_HAND:
            yield from self._packs()

    def finish_bundle(self) -> Iterator[Any]:
        return map(GlobalWindows.windowed_value, self._packs())

    def _packs(self) -> list[tuple[int, bytes]]:
        packs = [(bucket, _packed(own)) for bucket, own in self._buckets.items()]
        self.start_bundle()
        return packs

    def _key(self, record: Source | StoredFile | Claim | PlanResult | PassedOver) -> str:
        if isinstance(record, Claim):
            return record.source.id or ""
        if isinstance(record, StoredFile):
            return (record.id or "") if self._by_id else record.name
        return record.name if isinstance(record, Source) else ""


def _packed(records: list[Any]) -> bytes:
    # The local runner keeps a whole shuffle in memory, and paths have much in common.
    return zlib.compress(pickle.dumps(records), level=1)


def _unpack(bucket: _Bucket) -> list[Any]:
    return [record for pack in bucket[1] for record in pickle.loads(zlib.decompress(pack))]


def _parts(table: str, staging: Staging) -> Iterator[tuple[int, tuple[str, str]]]:
    with telling_faults():
        for number, part in enumerate(staging.output.parts(table)):
            yield number % _BUCKETS, (table, part)


def _stored_files(
    group: tuple[int, Iterable[tuple[str, str]]], staging: Staging
) -> Iterator[StoredFile]:
    with telling_faults():
        for table, part in group[1]:
            yield from held_in(staging, table, part)


def _plan_by_name(bucket: _Bucket, rules: Rules) -> Iterator[Any]:
    records, planner = _unpack(bucket), Planner(rules)
    planner.result.counts["passed_over"] = sum(
        r.count for r in records if isinstance(r, PassedOver)
    )
    with telling_faults():
        yield from planner.by_name(r for r in records if not isinstance(r, PassedOver))
    yield planner.result


def _plan_by_id(bucket: _Bucket, rules: Rules) -> Iterator[Any]:
    records, planner = _unpack(bucket), Planner(rules)
    yield from (record for record in records if isinstance(record, Source | PlanResult))
    with telling_faults():
        yield from planner.by_id(
            record for record in records if isinstance(record, Claim | StoredFile)
        )
    yield planner.result


def _stage_input_counts(group: tuple[int, Iterable[PlanResult]], staging: Staging) -> list[Any]:
    results = list(group[1])
    counts = sum((result.counts for result in results), Counter[str]())
    aliases = [alias for result in results for alias in result.aliases]
    with telling_faults():
        staging.write_input_counts(InputCounts(**counts), settle(results), aliases)
    return []
