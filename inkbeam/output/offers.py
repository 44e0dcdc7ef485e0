"""Passes parts that workers have made from stored ones to the publisher, which swaps them in."""

import uuid
from collections.abc import Sequence

from inkbeam.output.commit_log import Commit
from inkbeam.output.json_files import read_json, write_json
from inkbeam.output.publisher import Publisher
from inkbeam.storage import files

_OFFERS = "merged"
_PARTS_A_COMMIT = 256


def offer(commit: Commit, parts: Sequence[str]) -> None:
    """Offer the one part that a commit has staged, in place of `parts`. It has the same pages."""
    fields = {"parts": parts, "add": commit.add, "discard": commit.discard}
    write_json(commit.staging.path(_OFFERS, f"{uuid.uuid4().hex}.json"), fields)


def accept_offers(publisher: Publisher) -> None:
    """Swap in what is offered. A second attempt finds its parts gone, and is dropped."""
    staging = publisher.staging
    names = files.names_in(staging.path(_OFFERS))
    there = set(publisher.output.all_parts() if names else ())
    commit, count = Commit(staging), 0
    for name in names:
        fields = read_json(staging.path(_OFFERS, name))
        commit.discard += [*fields["discard"], f"_staging/{staging.run}/{_OFFERS}/{name}"]
        if there.issuperset(parts := fields["parts"]):
            there.difference_update(parts)
            commit.add += fields["add"]
            commit.lineage.add(commit.last_part, parts)
            for part in parts:
                commit.drop_part(part)
        count += len(parts)
        if count >= _PARTS_A_COMMIT or name == names[-1]:
            publisher.carry_out(commit)
            commit, count = Commit(staging), 0
