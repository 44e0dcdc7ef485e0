"""Takes files out of an output for good: out of every table, and out of later runs."""

from collections.abc import Collection

from inkbeam.output.commit_log import Commit
from inkbeam.output.edits import Edit, parts_holding
from inkbeam.output.publisher import Publisher
from inkbeam.schemas.records import Known


def withdraw(publisher: Publisher, chosen: Collection[Known]) -> None:
    output, commit = publisher.output, Commit(publisher.staging)
    names = [file.source for file in chosen if not file.source_id]
    ids = [file.source_id for file in chosen if file.source_id]
    for part, held in parts_holding(output, names, ids).items():
        commit.rewrite(Edit(output, part, drop=held))
    publisher.set_withdrawn(commit, output.withdrawn() | set(chosen))
    publisher.carry_out(commit)


def readmit(publisher: Publisher, chosen: Collection[Known]) -> None:
    commit = Commit(publisher.staging)
    publisher.set_withdrawn(commit, publisher.output.withdrawn() - set(chosen))
    publisher.carry_out(commit)
