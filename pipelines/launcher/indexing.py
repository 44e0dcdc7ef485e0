"""Runs the job that builds an index."""

import math
import os
from collections.abc import Sequence
from pathlib import Path

from inkbeam.decoding.index.folder import index_folder
from inkbeam.decoding.index.search import Index
from inkbeam.formats.wordlists import list_files
from inkbeam.pipelines.launcher.jobs import IndexJob
from inkbeam.pipelines.launcher.supervisor import supervise_again
from inkbeam.pipelines.runners.options import LOCAL, Runner
from inkbeam.storage import files

_BYTES_A_SHARD = 16 * 2**20  # about 1.5 million entries, which a worker sorts in well under 1 GB
_GZIP_RATIO = 4


def build_index(
    lists: Sequence[str | Path],
    output: str,
    *,
    shards: int | None = None,
    n: int = 3,
    workers: int | None = None,
    runner: Runner = LOCAL,
) -> Index:
    """Run `inkbeam index`. An index that is at `output` stays until the new one is whole."""
    with runner.reaching(output):
        paths, root = _list_files(lists), files.canonical(output)
        size = sum(
            files.size(path) * (_GZIP_RATIO if path.endswith(".gz") else 1) for path in paths
        )
        shards = shards or max(1, math.ceil(size / _BYTES_A_SHARD))
        with index_folder(root).replacing() as draft:
            folder = f"{draft.path}/.lists"
            job = IndexJob(
                lists=tuple(runner.share(path, f"{folder}/{n}") for n, path in enumerate(paths)),
                output=draft.path,
                shards=shards,
                n=n,
                runner=runner,
                workers=min(shards, runner.workers(workers)),
            )
            supervise_again(job)
        return Index.open(root)


def _list_files(lists: Sequence[str | Path]) -> list[str]:
    """List the word lists. One in a store keeps its URL, so that any worker can fetch it."""
    paths = []
    for name in map(str, lists):
        copy = files.on_disk(name)
        for path in map(os.fspath, list_files([copy])):
            paths.append(name.rstrip("/") + path[len(copy) :] if copy != name else path)
    return list(dict.fromkeys(map(files.canonical, paths)))
