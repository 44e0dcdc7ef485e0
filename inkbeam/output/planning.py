"""Takes the records of `incremental`'s join from step to step, with a shuffle before each.

A worker does a step for some buckets, and gives packs for later steps. Those pass unopened through
the steps in between. The last step stages the run's plan, and gives the files that are to be read.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import partial
from typing import Any, NamedTuple

from inkbeam.inputs.sources import PATHS_A_PIECE, Piece
from inkbeam.output.amendments import stage_share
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
from inkbeam.output.moves import OriginSizes, size_marks
from inkbeam.output.packs import (
    BUCKETS,
    RECORDS_IN_HAND,
    Pack,
    Packer,
    bucket_of,
    by_bucket,
    unpacked,
)
from inkbeam.output.staging import Staging, new_run_id
from inkbeam.output.stored_files import StoredFile, held_in, places_in
from inkbeam.schemas.records import Known, Source

_HEAD = BUCKETS  # the bucket in which all workers' tallies meet


class Step(IntEnum):
    LIST = 0
    BY_NAME = 1
    BY_ID = 2
    BY_CONTENT = 3
    BY_PART = 4


_SIZES, _TO_READ = -1, -2  # packs that `BY_ID` and `BY_PART` open besides their own


@dataclass(frozen=True)
class Plan:
    """One attempt to choose a run's files."""

    staging: Staging
    rules: Rules
    name: str = field(default_factory=new_run_id)


class _Tally(NamedTuple):
    counts: Counter[str]
    aliases: list[Known]
    shares: set[int]  # the buckets that have something to settle by part


def deal(plan: Plan, pieces: Iterable[Piece]) -> list[tuple[int, Pack]]:
    """Pack the pieces of a listing, and the output's parts, for `Step.LIST`."""
    packer = Packer[int](plan.staging)
    for number, piece in enumerate(pieces):
        packer.add(Step.LIST, number % BUCKETS, piece, PATHS_A_PIECE)
    for number, place in enumerate(places_in(plan.staging.output)):
        packer.add(Step.LIST, number % BUCKETS, partial(_stored, plan.staging, *place))
    packer.add(Step.BY_PART, _HEAD, _Tally(Counter(), [], set()))  # even if there is nothing
    return packer.close()


def plan_alone(plan: Plan, pieces: Iterable[Piece]) -> Iterator[Source]:
    """Do all steps in this process."""
    packs = deal(plan, pieces)
    for step in Step:
        worker = Worker(plan)
        for bucket, own in by_bucket(packs).items():
            yield from worker.do(step, bucket, own)
        packs = worker.close()


def _stored(staging: Staging, part: str, tables: list[str]) -> Iterator[StoredFile | TakenKey]:
    held, ours = held_in(staging.output, part, tables), staging.owns(part)
    return with_taken_keys(file._replace(by_this_run=ours) for file in held)


class Worker:
    """Does one step for some buckets."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._packer = plan, Packer[int](plan.staging)
        self._tally = _Tally(Counter(), [], set())
        self._marks: set[int] = set()
        self._sizes: OriginSizes | None = None

    def take_listed(self, record: Source | StoredFile | TakenKey | None) -> None:
        if record is None:
            self.pass_over(1)
        else:
            self._send(Step.BY_NAME, record.name, record)

    def pass_over(self, count: int) -> None:
        self._tally.counts["passed_over"] += count

    def do(self, step: Step, bucket: int, packs: Sequence[Pack]) -> Iterator[Source]:
        """Do a step for a bucket. Only the last step yields anything."""
        if step is Step.BY_PART:
            yield from self._by_part(bucket, packs)
            return
        later = (pack for pack in packs if pack.step > step or pack.step == _TO_READ)
        self._packer.pass_on(bucket, later)
        if step is Step.LIST:
            self._list(packs)
        elif any(pack.step == step for pack in packs):
            planner = Planner(self._plan.rules)
            work = {Step.BY_NAME: self._by_name, Step.BY_ID: self._by_id}
            work.get(step, self._by_content)(planner, packs)
            self._send_result(planner.result)

    def close(self) -> list[tuple[int, Pack]]:
        """Give the packs for later steps."""
        self._send_marks()
        if any(self._tally):
            self._packer.add(Step.BY_PART, _HEAD, self._tally)
        return self._packer.close()

    def _list(self, packs: Sequence[Pack]) -> None:
        for piece in unpacked(packs, Step.LIST):
            for record in piece():
                self.take_listed(record)

    def _by_name(self, planner: Planner, packs: Sequence[Pack]) -> None:
        for record in planner.by_name(unpacked(packs, Step.BY_NAME)):
            if isinstance(record, Source):
                self._send(_TO_READ, record.name, record)
            elif isinstance(record, Claim):
                self._send(Step.BY_ID, record.source.id or "", record)
            elif isinstance(record, StoredFile):
                self._send(Step.BY_ID, record.id or "", record)
            else:
                self._send(Step.BY_ID, record[0].name, record)
        self._marks.update(size_marks(planner.may_have_moved))
        if len(self._marks) >= RECORDS_IN_HAND:
            self._send_marks()

    def _by_id(self, planner: Planner, packs: Sequence[Pack]) -> None:
        # Every bucket gets the same marks.
        sizes = self._sizes = self._sizes or OriginSizes(unpacked(packs, _SIZES))
        records = list(unpacked(packs, Step.BY_ID))
        left: list[Any] = [own for own in records if isinstance(own, Unknown | Origin)]
        left += planner.by_id(own for own in records if isinstance(own, Claim | StoredFile))
        for record in planner.sift(left, sizes):
            if isinstance(record, Source):
                self._send(_TO_READ, record.name, record)
            else:
                self._send(Step.BY_CONTENT, sizes.key_of(record[0]), record)

    def _by_content(self, planner: Planner, packs: Sequence[Pack]) -> None:
        for source in planner.by_content(partial(unpacked, packs, Step.BY_CONTENT)):
            self._send(_TO_READ, source.name, source)

    def _by_part(self, bucket: int, packs: Sequence[Pack]) -> Iterator[Source]:
        staging, records = self._plan.staging, list(unpacked(packs, Step.BY_PART))
        if bucket == _HEAD:
            counts = sum((tally.counts for tally in records), Counter[str]())
            aliases = [alias for tally in records for alias in tally.aliases]
            shares = {share for tally in records for share in tally.shares}
            staging.write_plan(self._plan.name, counts, aliases, shares)
        elif records:
            planner = Planner(self._plan.rules)
            for kind, item in records:
                getattr(planner.result, kind).append(item)
            sources = list(planner.by_part())
            stage_share(
                staging, self._plan.name, bucket, settle(planner.result), planner.result.counts
            )
            yield from sources
        yield from unpacked(packs, _TO_READ)

    def _send(self, step: int, key: str, record: object) -> None:
        self._packer.add(step, bucket_of(key), record)

    def _send_result(self, result: PlanResult) -> None:
        self._tally.counts.update(result.counts)
        self._tally.aliases.extend(result.aliases)
        by_kind: dict[str, Iterable[tuple[str | None, Any]]] = {
            "amendments": ((change.part, change) for change in result.amendments),
            "presumed": ((change.part, change) for change in result.presumed),
            "evictions": ((own.stored.part, own) for own in result.evictions),
            "changed": ((pair[1].part, pair) for pair in result.changed),
        }
        for kind, items in by_kind.items():
            for part, item in items:
                self._tally.shares.add(bucket := bucket_of(part or ""))
                self._packer.add(Step.BY_PART, bucket, (kind, item))

    def _send_marks(self) -> None:
        if self._marks:
            self._packer.add_for_all(_SIZES, range(BUCKETS), sorted(self._marks))
            self._marks = set()
