"""From the inputs that a user names to batches of files that need reading."""

import math
import os
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import apache_beam as beam
import pyarrow as pa

from inkbeam.formats.truthfiles import xml_changed_since
from inkbeam.schemas.records import UNREACHABLE, Batch, Source, short_hash
from inkbeam.schemas.summary import Census
from inkbeam.schemas.tables import LEDGERS
from inkbeam.storage.events import telling_faults
from inkbeam.storage.output import Output
from inkbeam.storage.sources import count_first_pages, list_input
from inkbeam.storage.staging import Staging

MOST_FILES_A_BATCH = 64
_BATCHES_A_WORKER = 4  # so that workers end at about the same time
_FILES_A_GROUP = 100_000  # sorted together, in one worker's memory


@dataclass(frozen=True)
class PassedOver:
    """How many files of one input were not images."""

    count: int


@dataclass(frozen=True)
class _Stored:
    """What one row of `pages` or `errors` says of its source."""

    run: str
    size: int | None = None  # the rest is None for an error
    mtime_us: int | None = None
    recipe: str | None = None
    processed_us: int | None = None


@dataclass(frozen=True)
class _Rules:
    run: str
    recipe: str
    refresh: bool
    lines_from_xml: bool


class ListSources(beam.PTransform):
    """Files, folders and globs in; a `Source` for each scan out, and a `PassedOver` an input."""

    def __init__(self, inputs: Sequence[str | os.PathLike[str]]) -> None:
        super().__init__()
        self._inputs = [os.fspath(name) for name in inputs]
        count_first_pages(self._inputs, enough=1)

    def expand(self, begin: Any) -> Any:
        # As bytes, because Beam cannot encode a name that is not UTF-8.
        names = [os.fsencode(name) for name in self._inputs]
        return begin | beam.Create(names) | beam.FlatMap(_list)


def _list(name: bytes) -> Iterator[Source | PassedOver]:
    passed_over = 0
    with telling_faults():
        for source in list_input(os.fsdecode(name)):
            if source is None:
                passed_over += 1
            else:
                yield source
    yield PassedOver(passed_over)


class SkipDone(beam.PTransform):
    """`ListSources`' records in; the sources that the output lacks or holds outdated out.

    A join with the output's `pages` and `errors`. What it finds is staged as the run's census.
    """

    def __init__(
        self, staging: Staging, recipe: str, refresh: bool = False, lines_from_xml: bool = False
    ) -> None:
        super().__init__()
        self._staging, self._rules = staging, _Rules(staging.run, recipe, refresh, lines_from_xml)

    def expand(self, listed: Any) -> Any:
        staging = self._staging
        stored = (
            listed.pipeline
            | beam.Create(LEDGERS)
            | beam.FlatMap(_parts, staging.output)
            | beam.FlatMap(_stored_rows, staging.output)
        )
        verdicts = (
            (listed | beam.Map(_by_name), stored)
            | beam.CoGroupByKey()
            | beam.FlatMap(_judge, self._rules)
        )
        census = (
            verdicts
            | beam.MapTuple(lambda counts, _: counts)
            | beam.CombineGlobally(_add_counts)
            | beam.Map(_stage_census, staging)
        )
        # Waiting for the census keeps the graph to one leaf, which is all that Dask runs.
        return verdicts | beam.FlatMap(_unless_skipped, beam.pvalue.AsSingleton(census))


def _by_name(record: Source | PassedOver) -> tuple[str, Source | PassedOver]:
    return (record.name if isinstance(record, Source) else ""), record


def _parts(table: str, output: Output) -> list[tuple[str, str]]:
    return [(table, part) for part in output.parts(table)]


def _stored_rows(file: tuple[str, str], output: Output) -> Iterator[tuple[str, _Stored]]:
    table, part = file
    more = ["source_size", "source_mtime", "recipe", "processed_at"] if table == "pages" else []
    with telling_faults():
        rows = output.read(table, part, ["source", "run", *more])
    columns = (c.cast(pa.int64()) if pa.types.is_timestamp(c.type) else c for c in rows.columns)
    for source, *fields in zip(*(column.to_pylist() for column in columns), strict=True):
        yield source, _Stored(*fields)


def _judge(joined: Any, rules: _Rules) -> Iterator[tuple[dict[str, int], Source | None]]:
    name, listed, rows = joined[0], list(joined[1][0]), list(joined[1][1])
    if not name:
        yield {"passed_over": sum(record.count for record in listed)}, None
    elif listed and not any(row.run == rules.run for row in rows):  # else this run did it already
        source, sound = listed[0], bool(rows) and all(row.recipe for row in rows)
        same = sound and all((r.size, r.mtime_us) == (source.size, source.mtime_us) for r in rows)
        outdated = same and any(row.recipe != source.recipe_under(rules.recipe) for row in rows)
        new_lines = (
            same
            and not outdated
            and rules.lines_from_xml
            and xml_changed_since(source.path, rows[0].processed_us)
        )
        if same and not (outdated and rules.refresh) and not new_lines:
            yield {"skipped": 1, "other_recipe": int(outdated)}, None
        else:
            keep = same or (sound and source.size == UNREACHABLE)
            yield {"to_read": 1}, replace(source, replaces=bool(rows), refreshes=keep)


def _add_counts(parts: Iterable[dict[str, int]]) -> dict[str, int]:
    total: Counter[str] = Counter()
    for counts in parts:
        total.update(counts)
    return dict(total)


def _stage_census(counts: dict[str, int], staging: Staging) -> Census:
    with telling_faults():
        return staging.write_census(Census(**counts))


def _unless_skipped(verdict: tuple[Any, Source | None], _: Census) -> list[Source]:
    return [verdict[1]] if verdict[1] else []


class PlanBatches(beam.PTransform):
    """`Source`s in, `Batch`es out: of up to 64 files, or fewer to keep `workers` busy."""

    def __init__(self, workers: int = 1) -> None:
        super().__init__()
        if workers < 1:
            raise ValueError("PlanBatches needs at least one worker")
        self._workers = workers

    def expand(self, listed: Any) -> Any:
        sources = listed | beam.Filter(lambda record: isinstance(record, Source))
        total = beam.pvalue.AsSingleton(sources | beam.combiners.Count.Globally())
        return (
            sources
            | beam.Map(_by_group, total)
            | beam.GroupByKey()
            | beam.FlatMap(_cut_batches, total, self._workers)
        )


def _by_group(source: Source, total: int) -> tuple[int, Source]:
    return zlib.crc32(source.name.encode()) % math.ceil(total / _FILES_A_GROUP), source


def _cut_batches(group: tuple[int, Iterable[Source]], total: int, workers: int) -> Iterator[Batch]:
    sources = sorted(set(group[1]), key=lambda source: source.name)
    size = min(MOST_FILES_A_BATCH, math.ceil(total / (workers * _BATCHES_A_WORKER)))
    # The local runner deals batches round and never moves one. So that each worker's share costs
    # the same, they are as many for each, and each takes files from all over the listing.
    count = min(len(sources), math.ceil(len(sources) / size / workers) * workers)
    for first in range(count):
        chosen = tuple(sources[first::count])
        yield Batch(short_hash("\0".join(source.name for source in chosen))[:16], chosen)


class Spread(beam.PTransform):
    """Deals batches out to the workers. `Reshuffle` would do nothing on Dask."""

    def expand(self, batches: Any) -> Any:
        keyed = batches | beam.Map(lambda batch: (batch.id, batch))
        return keyed | beam.GroupByKey() | beam.MapTuple(lambda _, same: next(iter(same)))


class TakeTurn(beam.PTransform):
    """Keeps the `Source`s of one of several turns. A stored part is never divided."""

    def __init__(self, turn: int, turns: int) -> None:
        super().__init__()
        self._turn, self._turns = turn, turns

    def expand(self, sources: Any) -> Any:
        return sources | beam.Filter(_has_turn, self._turn, self._turns)


def _has_turn(source: Source, turn: int, turns: int) -> bool:
    return int(short_hash(source.part or source.name), 16) % turns == turn
