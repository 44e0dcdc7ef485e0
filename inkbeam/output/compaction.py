"""Merges small parts. Workers stage the merged ones, and the publisher swaps them in."""

import uuid
from collections import defaultdict
from collections.abc import Sequence

from inkbeam.output.commit_log import Commit
from inkbeam.output.folder import Output
from inkbeam.output.json_files import read_json, write_json
from inkbeam.output.publisher import Publisher
from inkbeam.output.staging import Staging
from inkbeam.schemas.tables import PARTED
from inkbeam.storage import files

MAX_BYTES = 256_000_000
_MERGED = "merged"


def small_groups(output: Output, max_bytes: int = MAX_BYTES) -> list[tuple[str, ...]]:
    """Group parts that fit together in every table. A half-full one is not worth rewriting."""
    sizes: dict[str, int] = defaultdict(int)
    for table in PARTED:
        for part, size in files.sizes_below(output.path(table)).items():
            sizes[part] = max(sizes[part], size)
    groups: list[list[str]] = [[]]
    room = max_bytes
    for part in (part for part in output.all_parts() if sizes[part] <= max_bytes / 2):
        if sizes[part] > room:
            groups.append([])
            room = max_bytes
        groups[-1].append(part)
        room -= sizes[part]
    return [tuple(group) for group in groups if len(group) > 1]


def stage_merged(parts: Sequence[str], staging: Staging) -> None:
    commit = Commit(staging)
    commit.add_part(lambda table: (g for part in parts for g in staging.output.groups(table, part)))
    offer = {"parts": parts, "add": commit.add, "discard": commit.discard}
    write_json(staging.path(_MERGED, f"{uuid.uuid4().hex}.json"), offer)


def publish_merged(publisher: Publisher) -> None:
    """Swap in what is staged. A second attempt finds its parts gone, and is dropped."""
    for name in files.names_in(publisher.staging.path(_MERGED)):
        path = publisher.staging.path(_MERGED, name)
        offer = read_json(path)
        commit = Commit(publisher.staging, discard=offer["discard"])
        if set(offer["parts"]) <= set(publisher.output.all_parts()):
            commit.add = offer["add"]
            for part in offer["parts"]:
                commit.drop_part(part)
        publisher.carry_out(commit)
        files.delete(path)
