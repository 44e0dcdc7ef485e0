"""Answers many queries in one pass: a page is loaded once, for all that it may answer."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, groupby, tee
from operator import itemgetter

import numpy as np

from inkbeam.keyword_search.chunks import pack, unpack
from inkbeam.keyword_search.excerpts import around, whole
from inkbeam.keyword_search.hits import Hit, cite
from inkbeam.keyword_search.keys import LINE_BITS, filed_with
from inkbeam.keyword_search.matching import BestMatches, Match
from inkbeam.keyword_search.page_posteriors import PagePosteriors
from inkbeam.keyword_search.segments import Entry, Segment, pages_of
from inkbeam.keyword_search.shortlist import Shortlist, fill


def hits_of(
    shortlists: Sequence[Shortlist],
    segments: Sequence[Segment],
    others: Iterable[PagePosteriors],
    whole_pages: int,
) -> tuple[list[list[Hit]], dict[str, str]]:
    """Find each query's hits, in the index and in the pages that it lacks; and their pages' parts.

    An index of no more than `whole_pages` is scored in full, as those others are.
    """
    best = [BestMatches(own.query) for own in shortlists]
    dated = any(own.query.is_dated for own in shortlists)
    if sum(segment.live for segment in segments) <= whole_pages:
        entries = (entry for own in segments for entry in own.entries(own.with_lines(), dated))
        others, segments = chain(others, pages_of(entries)), []
    # A page is loaded again for its hits, since thousands of pages would fill the memory.
    scanned: dict[str, bytes] = {}
    indexed: dict[str, Entry] = {}
    for page in others:
        excerpts = whole(page)
        if sum(own.add(excerpts) for own in best):
            scanned[page.page_id] = pack(page.to_bytes())
    listed, ahead = tee(_shortlisted(shortlists, segments, dated))
    for page, (entry, wanted) in zip(pages_of(own for own, _ in ahead), listed, strict=True):
        firsts = filed_with(page).tolist()
        for query, lines in groupby(wanted, itemgetter(0)):
            if best[query].add(around(page, firsts, (line for _, line in lines))):
                indexed[page.page_id] = entry
    return _cited([own.matches() for own in best], scanned, indexed)


def _shortlisted(
    shortlists: Sequence[Shortlist], segments: Sequence[Segment], dated: bool
) -> Iterator[tuple[Entry, list[list[int]]]]:
    """Yield each page that is wanted, with pairs of a query and a line of the page, in order."""
    for number, segment in enumerate(segments):
        fill(shortlists, segment, number << LINE_BITS)
    lines = np.concatenate([own.lines for own in shortlists])
    queries = np.arange(len(shortlists)).repeat([len(own.lines) for own in shortlists])
    order = np.argsort(lines)
    cuts = np.searchsorted(lines[order], np.arange(1, len(segments) + 1) << LINE_BITS)
    for segment, own in zip(segments, np.split(order, cuts), strict=False):
        own_lines = lines[own] & ((1 << LINE_BITS) - 1)
        pages = segment.data["page_lines"].locate(own_lines)
        pairs = np.column_stack([queries[own], own_lines - segment.data["page_lines"].take(pages)])
        by_page = np.lexsort((own_lines, queries[own], pages))
        wanted, firsts = np.unique(pages[by_page], return_index=True)
        each = (some.tolist() for some in np.split(pairs[by_page], firsts[1:]))
        yield from zip(segment.entries(wanted, dated), each, strict=False)


def _cited(
    matches: list[list[Match]], scanned: dict[str, bytes], indexed: dict[str, Entry]
) -> tuple[list[list[Hit]], dict[str, str]]:
    by_page = defaultdict(list)
    for match in chain(*matches):
        by_page[match.page_id].append(match)
    hits, parts = {}, {}
    for page in chain(
        (PagePosteriors.from_bytes(unpack(scanned[own])) for own in by_page if own in scanned),
        pages_of(indexed[own] for own in by_page if own in indexed),
    ):
        hits.update({match: cite(match, page) for match in by_page[page.page_id]})
        parts[page.page_id] = page.part
    return [[hits[match] for match in own] for own in matches], parts
