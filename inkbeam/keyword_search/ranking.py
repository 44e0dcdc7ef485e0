"""Estimates from a segment's postings which of its pages answer a query best."""

import numpy as np

from inkbeam.keyword_search.keys import LEVELS, Clue, type_key
from inkbeam.keyword_search.query import Query
from inkbeam.keyword_search.segments import Segment, lines_of
from inkbeam.schemas.geometry import Array


def page_estimates(segment: Segment, query: Query, clues: list[Clue]) -> Array:
    """Score each page by its best record: (pages,); minus infinity if the filters leave none."""
    if not len(segment.page_sizes):
        return np.zeros(0)
    records = np.where(query.allows_years(*segment.years.T), 0.0, -np.inf)
    if query.entity_type:
        typed = _record_worths(segment, [(type_key(query.entity_type), np.ones(LEVELS))])
        records[typed == 0] = -np.inf
    if np.isfinite(records).any():
        for clue in clues:
            # The root favours a record with something of every word over one that lacks a word.
            records += np.sqrt(_record_worths(segment, clue).clip(0))
    return np.maximum.reduceat(records, _starts(segment.page_sizes))


def _record_worths(segment: Segment, clue: Clue) -> Array:
    lines = np.zeros(segment.record_sizes.sum(), np.float32)
    for key, worths in clue:
        postings = segment.postings(key)
        lines[lines_of(postings)] += worths[postings & (LEVELS - 1)]
    return np.maximum.reduceat(lines, _starts(segment.record_sizes))


def _starts(sizes: Array) -> Array:
    return np.cumsum(sizes) - sizes
