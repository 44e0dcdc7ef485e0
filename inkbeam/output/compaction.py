"""Merges small parts. Workers stage the merged ones, and the publisher swaps them in."""

import uuid
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import partial

from inkbeam.output.commit_log import Commit
from inkbeam.output.folder import Output
from inkbeam.output.json_files import read_json, write_json
from inkbeam.output.lookup.inventory import Inventory
from inkbeam.output.publisher import Publisher
from inkbeam.output.splicing import Piece, stored_groups
from inkbeam.output.staging import Staging
from inkbeam.schemas.tables import PARTED
from inkbeam.storage import files

MAX_BYTES = 256_000_000
MAX_PAGES = 8192  # a change to one page enters its whole part in the inventory again
_MERGED = "merged"


def small_groups(output: Output, max_bytes: int = MAX_BYTES) -> list[tuple[str, ...]]:
    """Group parts that fit together in every table. A half-full one is not worth rewriting."""
    sizes: dict[str, int] = defaultdict(int)
    for table in PARTED:
        for part, size in files.sizes_below(output.path(table)).items():
            sizes[part] = max(sizes[part], size)
    pages: Counter[str] = Counter()
    for entries in Inventory(output).scan(["part"]):
        counted = entries["part"].value_counts()
        pages.update(dict(zip(*(own.to_pylist() for own in counted.flatten()), strict=True)))
    groups: list[list[str]] = [[]]
    size = count = 0
    for part in output.all_parts():
        if sizes[part] > max_bytes / 2 or pages[part] > MAX_PAGES / 2:
            continue
        if size + sizes[part] > max_bytes or count + pages[part] > MAX_PAGES:
            groups.append([])
            size = count = 0
        groups[-1].append(part)
        size, count = size + sizes[part], count + pages[part]
    return [tuple(group) for group in groups if len(group) > 1]


def stage_merged(parts: Sequence[str], staging: Staging) -> None:
    commit = Commit(staging)
    commit.add_part(partial(_pieces, staging.output, parts))
    offer = {"parts": parts, "add": commit.add, "discard": commit.discard}
    write_json(staging.path(_MERGED, f"{uuid.uuid4().hex}.json"), offer)


def _pieces(output: Output, parts: Sequence[str], table: str) -> Iterator[Piece]:
    for part in parts:
        for group, _ in stored_groups(output.path(table, part), PARTED[table]):
            rows = group.read()  # also of one that is copied, lest damage spread to a large part
            yield group if table == "posteriors" and group.is_worth_copying else rows


def publish_merged(publisher: Publisher) -> None:
    """Swap in what is staged. A second attempt finds its parts gone, and is dropped."""
    offers = files.names_in(publisher.staging.path(_MERGED))
    there = set(publisher.output.all_parts() if offers else ())
    for name in offers:
        path = publisher.staging.path(_MERGED, name)
        offer = read_json(path)
        commit = Commit(publisher.staging, discard=offer["discard"])
        if there.issuperset(offer["parts"]):
            there.difference_update(offer["parts"])
            commit.add = offer["add"]
            for part in offer["parts"]:
                commit.drop_part(part)
        publisher.carry_out(commit)
        files.delete(path)
