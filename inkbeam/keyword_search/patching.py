"""Brings the index up to a swap of some pages, without indexing the rest of their parts again."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from inkbeam.keyword_search.loading import Slice, read_page_posteriors, slices_of
from inkbeam.keyword_search.segments import (
    Contents,
    Header,
    Segment,
    copy_segment,
    remove_segment,
    write_segment,
)
from inkbeam.output.folder import Output
from inkbeam.output.swaps import Swap


def follow_swaps(output: Output, headers: Sequence[Header], swaps: Sequence[Swap]) -> None:
    """Replace the segments that answer for swapped parts with ones that answer for the copies."""
    chains: dict[str, Swap] = {}  # by the last copy
    for swap in swaps:
        first = chains.pop(swap.old, swap)
        chains[swap.new] = Swap(first.old, swap.new, first.page_ids | swap.page_ids)
    heirs = {swap.old: swap.new for swap in chains.values()}
    changed = {
        piece: own
        for swap in chains.values()
        for piece, page_ids in slices_of(output, swap.new).items()
        if (own := sorted(swap.page_ids.intersection(page_ids)))
    }
    for header in headers:
        slices = [(own._replace(part=heirs.get(own.part, own.part)), n) for own, n in header.slices]
        if slices == header.slices:
            continue
        if touched := {piece: changed[piece] for piece, _ in slices if piece in changed}:
            segment = Segment(output, replace(header, slices=slices), whole=True)
            write_segment(output, _patched(output, segment, touched))
        else:
            copy_segment(output, header, slices)
        remove_segment(output, header.name)


def _patched(
    output: Output, segment: Segment, touched: Mapping[Slice, Collection[str]]
) -> Contents:
    contents = segment.contents()
    others = {piece for piece, _ in contents.slices if piece not in touched}
    pieces = [contents.only(others)] if others else []
    for piece, page_ids in touched.items():
        stays = segment.pages_of([piece]) & ~np.isin(contents.page_ids, list(page_ids))
        new = Contents.of(piece, read_page_posteriors(output, piece.part, list(page_ids)))
        size = int(stays.sum()) + len(new.pages)
        pieces += [contents.of_pages(stays, [(piece, size)]), replace(new, slices=[])]
    return Contents.joined(pieces)
