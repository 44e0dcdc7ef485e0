"""Gives ready-made batches their segments of the search index, and does the workers' merges."""

import time
from collections.abc import Mapping
from functools import partial

import pyarrow as pa

from inkbeam.keyword_search.building import Draft
from inkbeam.keyword_search.loading import page_posteriors_in
from inkbeam.keyword_search.merge_orders import MergeOrders, carry_out, take_an_order
from inkbeam.output.staging import Companions


def draft_of(tables: Mapping[str, pa.Table]) -> Draft:
    """Index a template, once."""
    return Draft.of(page_posteriors_in(tables))


def companions(draft: Draft, pages: pa.Table) -> Companions:
    """Label a template's segment with a batch's `pages`, which are in the template's order."""
    return partial(draft.as_companion, pages)


def merge_meanwhile(orders: MergeOrders) -> float:
    """Do a round of a run's merging here, and return the CPU-seconds that are the workers'."""
    orders.keep_up()
    began = time.process_time()
    while take_an_order(orders.staging):
        pass
    return time.process_time() - began


def merge_at_end(orders: MergeOrders) -> float:
    """Do the merging that follows a run here, and return the same."""
    left, began = orders.last_orders(), time.process_time()
    for order in left:
        carry_out(order, orders.staging)
    spent = time.process_time() - began
    orders.publish()
    return spent
