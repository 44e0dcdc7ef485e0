"""Runs the job that builds an index."""

import math
import os
from collections.abc import Sequence
from pathlib import Path

from inkbeam.decoding.index.folder import index_folder
from inkbeam.decoding.index.search import Index
from inkbeam.formats.wordlists import list_files
from inkbeam.pipelines.jobs import IndexJob
from inkbeam.pipelines.supervisor import supervise, worker_count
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
) -> Index:
    """This is `inkbeam index`. An index that is at `output` stays until the new one is whole."""
    paths, root = list_files(lists), files.canonical(output)
    size = sum(path.stat().st_size * (_GZIP_RATIO if path.suffix == ".gz" else 1) for path in paths)
    shards = shards or max(1, math.ceil(size / _BYTES_A_SHARD))
    with index_folder(root).replacing() as draft:
        names = tuple(map(os.fspath, paths))
        supervise(
            IndexJob(
                lists=names,
                output=draft.path,
                shards=shards,
                n=n,
                workers=min(shards, worker_count(workers)),
            )
        )
    return Index.open(root)
