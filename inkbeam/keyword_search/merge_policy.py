"""Chooses the segments to write anew: so that a query opens few, and no page is copied often."""

from collections.abc import Sequence
from itertools import accumulate

from inkbeam.keyword_search.segments import Segment

# A segment is full at some 16,000 pages of 50 lines. Withdrawing a scan copies one, and renaming a
# part rewrites the catalogs that name it.
MAX_BYTES, MAX_PAGES = 256_000_000, 65_536
# During a run a segment waits for so many times its size in others: a page is copied about twice.
_PATIENCE = 15
_MAX_UNMERGED = 8
# What a launcher merges itself, in under a second, where it would take longer to start a job.
_SMALL_BYTES, _SMALL_COUNT = 24_000_000, 64

Group = list[Segment]


def due_merges(segments: Sequence[Segment], more_to_come: bool = False) -> list[Group]:
    """Group the segments that are worth merging. The smallest go first."""
    unfilled = sorted((own for own in segments if _fill(own) <= 0.5), key=_fill)
    if len(unfilled) <= _MAX_UNMERGED:
        return []
    fills, patience = list(map(_fill, unfilled)), _PATIENCE if more_to_come else 1
    sums = zip(fills, accumulate(fills), strict=True)
    due = [n for n, (own, total) in enumerate(sums, 1) if total >= min(1, (patience + 1) * own)]
    groups: list[Group] = []
    room = 0.0
    # By part, as `compact` goes, so that a compacted part lies in few segments.
    for segment in sorted(unfilled[: max(due, default=0)], key=lambda own: own.parts[:1]):
        if _fill(segment) > room:
            groups.append([])
            room = 1.0
        groups[-1].append(segment)
        room -= _fill(segment)
    return [group for group in groups if len(group) > 1]


def with_purges(groups: list[Group], segments: Sequence[Segment]) -> list[Group]:
    """Add each other segment that has dropped pages, as a group of its own."""
    merged = {segment for group in groups for segment in group}
    return groups + [[own] for own in segments if own.dropped and own not in merged]


def smallest(segments: Sequence[Segment]) -> list[Segment]:
    """Take as many segments as are no work to merge."""
    ordered = sorted(segments, key=lambda segment: segment.size)[:_SMALL_COUNT]
    totals = accumulate(segment.size for segment in ordered)
    return [own for own, total in zip(ordered, totals, strict=True) if total <= _SMALL_BYTES]


def is_worth_a_job(groups: Sequence[Group]) -> bool:
    segments = [segment for group in groups for segment in group]
    is_one_purge = len(segments) == 1 and segments[0].dropped <= _SMALL_COUNT
    return len(smallest(segments)) < len(segments) and not is_one_purge


def _fill(segment: Segment) -> float:
    share = segment.live / max(1, segment.live + segment.dropped)
    return max(share * segment.size / MAX_BYTES, segment.live / MAX_PAGES)
