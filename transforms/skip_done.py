"""The stage that skips the files which the output already holds."""

import pickle
import zlib
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import apache_beam as beam
from apache_beam.transforms.window import GlobalWindows

from inkbeam.output.decisions import PlanResult, Rules
from inkbeam.output.incremental import (
    Claim,
    Origin,
    Planner,
    TakenKey,
    Unknown,
    settle,
    with_taken_keys,
)
from inkbeam.output.staging import Staging
from inkbeam.output.stored_files import StoredFile, held_in, places_in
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
            | beam.Create([None])
            | beam.FlatMap(_parts, staging)
            | "ByGroupOfParts" >> beam.GroupByKey()
            | beam.FlatMap(_stored_files, staging)
            | "PackStored" >> beam.ParDo(_Pack(_name_of))
        )
        planned = (
            (listed | "PackListed" >> beam.ParDo(_Pack(_name_of)), stored)
            | beam.Flatten()
            | "ByName" >> beam.GroupByKey()
            | beam.FlatMap(_plan_by_name, rules)
            | "PackIds" >> beam.ParDo(_Pack(_id_of))
            | "ById" >> beam.GroupByKey()
            | beam.FlatMap(_plan_by_id, rules)
            | "PackSizes" >> beam.ParDo(_Pack(_size_of))
            | "BySize" >> beam.GroupByKey()
            | beam.FlatMap(_plan_by_size, rules)
        )
        counted = (
            planned
            | beam.FlatMap(lambda found: [(0, found)] if isinstance(found, PlanResult) else [])
            | "AllResults" >> beam.GroupByKey()
            | beam.FlatMap(_plan_all_together, staging, rules)
        )
        sources = planned | beam.Filter(lambda found: isinstance(found, Source))
        return (sources, counted) | "WithCounts" >> beam.Flatten()


class _Pack(beam.DoFn):
    def __init__(self, key: Callable[[Any], str]) -> None:
        self._key = key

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


def _name_of(record: object) -> str:
    return record.name if isinstance(record, Source | StoredFile | TakenKey) else ""


def _id_of(record: object) -> str:
    if isinstance(record, Claim):
        return record.source.id or ""
    if isinstance(record, Unknown | Origin):  # these only pass through
        return record[0].name
    return record.id or "" if isinstance(record, StoredFile) else _name_of(record)


def _size_of(record: object) -> str:
    return str(record[0].size) if isinstance(record, Unknown | Origin) else _name_of(record)


def _packed(records: list[Any]) -> bytes:
    # The local runner keeps a whole shuffle in memory, and paths have much in common.
    return zlib.compress(pickle.dumps(records), level=1)


def _unpack(packs: Iterable[bytes]) -> Iterator[Any]:
    return (record for pack in packs for record in pickle.loads(zlib.decompress(pack)))


def _parts(_seed: None, staging: Staging) -> Iterator[tuple[int, tuple[str, list[str]]]]:
    with telling_faults():
        for number, place in enumerate(places_in(staging.output)):
            yield number % _BUCKETS, place


def _stored_files(
    group: tuple[int, Iterable[tuple[str, list[str]]]], staging: Staging
) -> Iterator[Any]:
    with telling_faults():
        for part, tables in group[1]:
            held, ours = held_in(staging.output, part, tables), staging.owns(part)
            yield from with_taken_keys(file._replace(by_this_run=ours) for file in held)


def _plan_by_name(bucket: _Bucket, rules: Rules) -> Iterator[Any]:
    records, planner = list(_unpack(bucket[1])), Planner(rules)
    planner.result.counts["passed_over"] = sum(
        r.count for r in records if isinstance(r, PassedOver)
    )
    with telling_faults():
        yield from planner.by_name(r for r in records if not isinstance(r, PassedOver))
    yield planner.result


def _plan_by_id(bucket: _Bucket, rules: Rules) -> Iterator[Any]:
    records, planner = list(_unpack(bucket[1])), Planner(rules)
    yield from (record for record in records if not isinstance(record, Claim | StoredFile))
    with telling_faults():
        yield from planner.by_id(
            record for record in records if isinstance(record, Claim | StoredFile)
        )
    yield planner.result


def _plan_by_size(bucket: _Bucket, rules: Rules) -> Iterator[Any]:
    packs, planner = list(bucket[1]), Planner(rules)
    yield from (record for record in _unpack(packs) if isinstance(record, Source | PlanResult))
    with telling_faults():
        yield from planner.by_size(
            lambda: (record for record in _unpack(packs) if isinstance(record, Unknown | Origin))
        )
    yield planner.result


def _plan_all_together(
    group: tuple[int, Iterable[PlanResult]], staging: Staging, rules: Rules
) -> list[Any]:
    results, planner = list(group[1]), Planner(rules)
    with telling_faults():
        sources = list(planner.all_together(results))
        results.append(planner.result)
        counts = sum((result.counts for result in results), Counter[str]())
        aliases = [alias for result in results for alias in result.aliases]
        staging.write_input_counts(InputCounts(**counts), settle(results), aliases)
    return sources
