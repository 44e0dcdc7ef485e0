"""The stage that skips the files which the output already holds."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import apache_beam as beam
from apache_beam.transforms.window import GlobalWindows

from inkbeam.output.decisions import Rules
from inkbeam.output.planning import Plan, Step, Worker, deal, plan_alone
from inkbeam.output.staging import Staging
from inkbeam.output.stored_files import has_few_parts
from inkbeam.schemas.events import telling_faults
from inkbeam.schemas.records import Source
from inkbeam.transforms.list_sources import Listing, PassedOver, Pieces, seeded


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
        plan = Plan(self._staging, self._rules)
        dealt = seeded(listed.pipeline, 1, partial(deal, plan, ()))
        packs = (_shuffled(dealt, plan, [Step.LIST]), listed | beam.ParDo(_TakeListed(plan)))
        return _shuffled(packs | beam.Flatten(), plan, list(Step)[1:])

    def after(self, listing: Listing) -> beam.PTransform:
        """Do as `listing | self` does, with fewer shuffles; with none if there is little to do."""
        return _ListAndSkip(listing, self._staging, self._rules)


class _ListAndSkip(beam.PTransform):
    def __init__(self, listing: Listing, staging: Staging, rules: Rules) -> None:
        super().__init__("ListAndSkipDone")
        self._listing, self._staging, self._rules = listing, staging, rules

    def expand(self, begin: Any) -> Any:
        listing, plan = self._listing, Plan(self._staging, self._rules)
        if listing.workers == 1 or (listing.is_short() and has_few_parts(plan.staging.output)):
            return seeded(begin, 1, partial(_begin, plan_alone, plan, listing.pieces))
        dealt = seeded(begin, listing.workers, partial(_begin, deal, plan, listing.pieces))
        return _shuffled(dealt, plan, Step)


def _begin(start: Callable[..., Iterable[Any]], plan: Plan, pieces: Pieces) -> Iterable[Any]:
    return start(plan, pieces())


def _shuffled(packs: Any, plan: Plan, steps: Iterable[Step]) -> Any:
    for step in steps:
        name = step.name.title().replace("_", "")
        packs = packs | f"Shuffle{name}" >> beam.GroupByKey() | name >> beam.ParDo(_Do(plan, step))
    return packs


class _Planning(beam.DoFn):
    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    def start_bundle(self) -> None:
        self._worker = Worker(self._plan)

    def finish_bundle(self) -> Iterator[Any]:
        with telling_faults():
            packs = self._worker.close()
        del self._worker
        return map(GlobalWindows.windowed_value, packs)


class _TakeListed(_Planning):
    def process(self, record: Source | PassedOver) -> Iterator[Any]:
        with telling_faults():
            if isinstance(record, PassedOver):
                self._worker.pass_over(record.count)
            else:
                self._worker.take_listed(record)
        yield from ()


class _Do(_Planning):
    def __init__(self, plan: Plan, step: Step) -> None:
        super().__init__(plan)
        self._step = step

    def process(self, bucket: tuple[int, Iterable[Any]]) -> Iterator[Any]:
        with telling_faults():
            yield from self._worker.do(self._step, bucket[0], list(bucket[1]))
