"""The commands that change an output without reading a scan: `compact` and `remove`."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from inkbeam.pipelines.jobs import CompactJob
from inkbeam.pipelines.runners import LOCAL, Runner
from inkbeam.pipelines.supervisor import WorkerDiedError, supervise
from inkbeam.results import withdrawal
from inkbeam.results.search.upkeep import update_index
from inkbeam.storage.compaction import MOST_BYTES, publish_merged, small_groups
from inkbeam.storage.output import Output
from inkbeam.storage.publisher import Publisher, publishing

_MOST_DEATHS = 3


@contextmanager
def changing(output: str | os.PathLike[str]) -> Iterator[Publisher]:
    """`publishing`, with the search index brought up to date at a good end."""
    with publishing(output) as publisher:
        yield publisher
        publisher.publish()
        update_index(publisher.output)


def compact(
    output: str | os.PathLike[str],
    *,
    workers: int | None = None,
    runner: Runner = LOCAL,
    most_bytes: int = MOST_BYTES,
) -> tuple[int, int]:
    """This is `inkbeam compact`. Gives the number of parts before and after."""
    path, workers = os.fspath(output), runner.workers(workers)
    with runner.reaching(path), changing(Output.open(path).root) as publisher:
        before = len(publisher.output.all_parts())
        for deaths in range(1, _MOST_DEATHS + 1):
            if not (groups := tuple(small_groups(publisher.output, most_bytes))):
                break
            job = CompactJob(
                staging=publisher.staging,
                groups=groups,
                runner=runner,
                workers=min(workers, len(groups)),
            )
            try:
                supervise(job, lambda: publish_merged(publisher))
                break
            except WorkerDiedError:
                if deaths == _MOST_DEATHS:
                    raise
        publish_merged(publisher)
        return before, len(publisher.output.all_parts())


def remove(
    output: str, names: Sequence[str], *, dry_run: bool = False, undo: bool = False
) -> list[str]:
    """This is `inkbeam remove`. Gives the files that were meant."""
    stored, meant = Output.open(output), withdrawal.to_readmit if undo else withdrawal.to_withdraw
    if dry_run:
        chosen = meant(stored, names)
    else:
        with changing(stored.root) as publisher:
            chosen = meant(stored, names)
            (withdrawal.readmit if undo else withdrawal.withdraw)(publisher, chosen)
    return sorted({file.source for file in chosen})
