"""The stage that narrows a lexicon to each line's candidates."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import apache_beam as beam

from inkbeam.decoding import candidates
from inkbeam.decoding.decoders import Decoder
from inkbeam.decoding.index.search import Index
from inkbeam.schemas.blame import loading
from inkbeam.schemas.events import telling_faults
from inkbeam.schemas.records import Outcome, Page
from inkbeam.schemas.settings import Settings
from inkbeam.transforms.errors import attempt
from inkbeam.transforms.models import Pinned, open_decoder

_PAGES = -1  # the key under which whole pages wait, where queries have their shard's


class FilterCandidates(beam.PTransform):
    """Gives each line the entries of `settings.lexicon` that its doubtful words might be.

    Each worker maps every shard. With `scatter`, Beam sends the posteriors to the shards and
    gathers the answers by batch, so a worker maps only some. The candidates are the same.
    """

    def __init__(self, settings: Settings = Settings(), scatter: bool = False) -> None:
        super().__init__()
        self._decoder, self._scatter = Pinned(open_decoder, settings), scatter
        lexicon = self._decoder.get().resources.lexicon if settings.lexicon else None
        self._shards = lexicon.shard_count if lexicon and settings.decoder == "default" else 0

    def expand(self, pages: Any) -> Any:
        if not self._shards:
            return pages
        if not self._scatter:
            return pages | beam.Map(attempt, "filter", _filter, self._decoder)
        return (
            pages
            | beam.FlatMap(_scatter, self._shards)
            | "ByShard" >> beam.GroupByKey()
            | beam.FlatMap(_ask_shard, self._decoder)
            | "ByBatch" >> beam.GroupByKey()
            | beam.FlatMap(_gather)
        )


def _lexicon(decoder: Decoder, shards: Iterable[int] | None = None) -> Index:
    with loading():
        lexicon = decoder.resources.lexicon
        assert lexicon
        for shard in range(lexicon.shard_count) if shards is None else shards:
            lexicon.shard(shard)
    return lexicon


def _filter(page: Page, decoder: Decoder) -> Page:
    lexicon = _lexicon(decoder)
    return _with_candidates(page, (candidates.candidates_for(p, lexicon) for p in page.posteriors))


def _with_candidates(page: Page, found: Iterable[dict[str, float]]) -> Page:
    pairs = zip(page.lines, found, strict=True)
    return replace(page, lines=tuple(line.with_candidates(own) for line, own in pairs))


def _scatter(outcome: Outcome, shards: int) -> Iterator[tuple[tuple[int, str], Any]]:
    ticket = outcome.ticket
    yield (_PAGES, ticket.batch_id), outcome
    if isinstance(outcome, Page):
        for shard in range(shards):
            yield (shard, ""), (ticket.batch_id, ticket.page_id, outcome.posteriors)


def _ask_shard(
    group: tuple[tuple[int, str], Iterable[Any]], decoder: Pinned
) -> Iterator[tuple[str, Any]]:
    (shard, batch_id), elements = group
    if shard == _PAGES:
        yield from ((batch_id, outcome) for outcome in elements)
        return
    with telling_faults():
        lexicon = _lexicon(decoder.get(), [shard])
    for batch_id, page_id, lines in elements:
        tops = [candidates.search_line(line, lexicon, [shard])[0] for line in lines]
        yield batch_id, (page_id, tops)


def _gather(group: tuple[str, Iterable[Any]]) -> Iterator[Outcome]:
    elements = list(group[1])
    answers = [element for element in elements if isinstance(element, tuple)]
    for outcome in elements:
        if isinstance(outcome, Page):
            page_id = outcome.ticket.page_id
            by_line = zip(*(tops for owner, tops in answers if owner == page_id), strict=True)
            alphabets = (posteriors.alphabet for posteriors in outcome.posteriors)
            yield _with_candidates(outcome, map(candidates.choose, by_line, alphabets))
        elif not isinstance(outcome, tuple):
            yield outcome
