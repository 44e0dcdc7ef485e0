"""Merges small parts. Workers stage the merged ones, and the publisher swaps them in."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import partial

from inkbeam.output.commit_log import Commit
from inkbeam.output.folder import Output
from inkbeam.output.lookup.inventory import Inventory
from inkbeam.output.offers import offer
from inkbeam.output.splicing import Piece, stored_groups
from inkbeam.output.staging import Staging
from inkbeam.schemas.tables import PARTED
from inkbeam.storage import files

MAX_BYTES = 256_000_000
MAX_PAGES = 8192  # a change to one page enters its whole part in the inventory again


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
    offer(commit, parts)


def _pieces(output: Output, parts: Sequence[str], table: str) -> Iterator[Piece]:
    for part in parts:
        for group, _ in stored_groups(output.path(table, part), PARTED[table]):
            rows = group.read()  # also of one that is copied, lest damage spread to a large part
            yield group if table == "posteriors" and group.is_worth_copying else rows
