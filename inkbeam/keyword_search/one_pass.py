"""Answers many queries in one pass: a page is loaded once, for all that it may answer."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, groupby
from operator import itemgetter

import numpy as np

from inkbeam.keyword_search.excerpts import around, whole
from inkbeam.keyword_search.hits import Hit, cite
from inkbeam.keyword_search.keys import filed_with
from inkbeam.keyword_search.loading import Slice
from inkbeam.keyword_search.matching import BestMatches, Match
from inkbeam.keyword_search.page_posteriors import PagePosteriors
from inkbeam.keyword_search.segments import Segment, pack, unpack
from inkbeam.keyword_search.shortlist import Shortlist, fill
from inkbeam.schemas.geometry import Array

Place = tuple[Segment, int]  # of an indexed page


def hits_of(
    shortlists: Sequence[Shortlist],
    live: dict[Segment, set[Slice]],
    others: Iterable[PagePosteriors],
    whole_pages: int,
) -> list[list[Hit]]:
    """Find each query's hits, in the `live` slices of the index and in the pages that it lacks.

    An index of no more than `whole_pages` is scored in full, as those others are.
    """
    best = [BestMatches(own.query) for own in shortlists]
    masks = {segment: segment.pages_of(own) for segment, own in live.items() if own}
    if sum(mask.sum() for mask in masks.values()) <= whole_pages:
        pages = (own.page(n) for own, mask in masks.items() for n in mask.nonzero()[0].tolist())
        others, masks = chain(others, pages), {}
    # A page is loaded again for its hits, since thousands of pages would fill the memory.
    homes: dict[str, Place | bytes] = {}
    for page in others:
        excerpts = whole(page)
        if sum(own.add(excerpts) for own in best):
            homes[page.page_id] = pack(page.to_bytes())
    for (segment, number), wanted in _shortlisted(shortlists, masks):
        page = segment.page(number)
        homes[page.page_id], firsts = (segment, number), filed_with(page).tolist()
        for query, lines in groupby(wanted, itemgetter(0)):
            best[query].add(around(page, firsts, (line for _, line in lines)))
    return _cited([own.matches() for own in best], homes)


def _shortlisted(
    shortlists: Sequence[Shortlist], masks: dict[Segment, Array]
) -> Iterator[tuple[Place, list[list[int]]]]:
    """Yield each page that is wanted, with pairs of a query and a line of the page, in order."""
    places, starts = [], [0]
    for segment, mask in masks.items():
        if len(mask):
            fill(shortlists, segment, mask, starts[-1])
            ends = segment.record_sizes.cumsum()[segment.page_sizes.cumsum() - 1]
            starts += (starts[-1] + ends).tolist()
            places += [(segment, number) for number in range(len(mask))]
    lines = np.concatenate([own.lines for own in shortlists])
    queries = np.arange(len(shortlists)).repeat([len(own.lines) for own in shortlists])
    pages = np.searchsorted(starts, lines, "right") - 1
    order = np.lexsort((lines, queries, pages))
    pairs = np.column_stack([queries, lines - np.array(starts)[pages]])[order]
    wanted, firsts = np.unique(pages[order], return_index=True)
    for page, own in zip(wanted.tolist(), np.split(pairs, firsts[1:]), strict=False):
        yield places[page], own.tolist()


def _cited(matches: list[list[Match]], homes: dict[str, Place | bytes]) -> list[list[Hit]]:
    by_page = defaultdict(list)
    for match in chain(*matches):
        by_page[match.page_id].append(match)
    hits = {}
    for page_id, own in by_page.items():
        home = homes[page_id]
        if isinstance(home, bytes):
            page = PagePosteriors.from_bytes(unpack(home))
        else:
            page = home[0].page(home[1])
        hits.update({match: cite(match, page) for match in own})
    return [[hits[match] for match in own] for own in matches]
