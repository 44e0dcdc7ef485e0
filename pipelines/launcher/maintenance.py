"""Runs the commands that change an output without reading a scan: `compact` and `remove`."""

import os
from collections.abc import Sequence

from inkbeam.keyword_search.merge_orders import MergeOrders
from inkbeam.output import removal
from inkbeam.output.compaction import MAX_BYTES, small_groups
from inkbeam.output.folder import Output
from inkbeam.output.offers import accept_offers
from inkbeam.output.removal_names import to_readmit, to_withdraw
from inkbeam.pipelines.launcher.jobs import CompactJob
from inkbeam.pipelines.launcher.search_merges import merge_segments
from inkbeam.pipelines.launcher.supervisor import WorkerDiedError, supervise
from inkbeam.pipelines.runners.options import LOCAL, Runner
from inkbeam.transaction import write_transaction

_MAX_DEATHS = 3


def compact(
    output: str | os.PathLike[str],
    *,
    workers: int | None = None,
    runner: Runner = LOCAL,
    max_bytes: int = MAX_BYTES,
) -> tuple[int, int]:
    """Run `inkbeam compact`, and return the number of parts before and after."""
    path, workers = os.fspath(output), runner.workers(workers)
    with runner.reaching(path), write_transaction(Output.open(path).root) as publisher:
        before = len(publisher.output.all_parts())
        for deaths in range(1, _MAX_DEATHS + 1):
            if not (groups := tuple(small_groups(publisher.output, max_bytes))):
                break
            job = CompactJob(
                staging=publisher.staging,
                groups=groups,
                runner=runner,
                workers=min(workers, len(groups)),
            )
            try:
                supervise(job, lambda: accept_offers(publisher))
                break
            except WorkerDiedError:
                if deaths == _MAX_DEATHS:
                    raise
        accept_offers(publisher)
        merge_segments(MergeOrders(publisher.staging), runner, workers)
        return before, len(publisher.output.all_parts())


def remove(
    output: str, names: Sequence[str], *, dry_run: bool = False, undo: bool = False
) -> list[str]:
    """Run `inkbeam remove`, and return the files that were meant."""
    stored, meant = Output.open(output), to_readmit if undo else to_withdraw
    if dry_run:
        chosen = meant(stored, names)
    else:
        with write_transaction(stored.root) as publisher:
            chosen = meant(stored, names)
            (removal.readmit if undo else removal.withdraw)(publisher, chosen)
    return sorted({file.source for file in chosen})
