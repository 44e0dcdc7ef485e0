"""Takes files out of an output for good: out of every table, and out of later runs."""

import unicodedata
from collections import defaultdict
from collections.abc import Collection, Sequence
from contextlib import suppress

from inkbeam.inputs.listing import list_input
from inkbeam.inputs.sources import glob_matches, is_page
from inkbeam.output.commit_log import Commit
from inkbeam.output.edits import Edit, parts_holding
from inkbeam.output.folder import Output
from inkbeam.output.publisher import Publisher
from inkbeam.schemas.errors import UsageError
from inkbeam.schemas.records import UNREACHABLE, Known, Source
from inkbeam.schemas.tables import TRIES
from inkbeam.storage import files


def to_withdraw(output: Output, names: Sequence[str]) -> set[Known]:
    """Resolve paths, folders, globs, manifests or ids to files, even gone or unread ones."""
    known = _Register(output.known("pages") | output.known(TRIES) | output.withdrawn())
    return known.select(names, f"in {output.root}", also_unread=True)


def to_readmit(output: Output, names: Sequence[str]) -> set[Known]:
    """Resolve names to withdrawn files, with the other names and ids that they were seen under."""
    known = _Register(output.withdrawn())
    chosen = known.select(names, f"withdrawn from {output.root}", also_unread=False)
    for _ in range(2):  # from a name to its id, and on to that id's other names
        chosen |= {other for file in chosen for other in known.like(file.source, file.source_id)}
    return chosen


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


class _Register:
    def __init__(self, known: Collection[Known]) -> None:
        self._known = known
        self._by_name: dict[str, list[Known]] = defaultdict(list)
        self._by_id: dict[str | None, list[Known]] = defaultdict(list)
        for file in known:
            self._by_name[file.source].append(file)
            self._by_id[file.source_id] += [file] if file.source_id else []

    def like(self, name: str, source_id: str | None) -> list[Known]:
        return self._by_name.get(name, []) + self._by_id.get(source_id, [])

    def select(self, names: Sequence[str], among: str, also_unread: bool) -> set[Known]:
        chosen = set()
        for name in names:
            if not name:
                raise UsageError("an empty name was given as a source")
            found = self._stored_as(name)
            with suppress(UsageError):  # there is no such file now
                for scan in filter(None, list_input(name)):
                    found += (same := self.like(scan.name, scan.id))
                    if also_unread and not same and scan.size != UNREACHABLE and is_page(scan.path):
                        found.append(Known(scan.name, scan.id, scan.size))
            if not found:
                raise UsageError(f"{name}: no such file is {among}")
            chosen.update(found)
        return chosen

    def _stored_as(self, name: str) -> list[Known]:
        path = Source(files.canonical(name), 0, 0).name
        if exact := self.like(path, name) or self.like(name, None):
            return exact
        folder, pattern = f"{_composed(path)}/", _composed(files.anchored(name))
        return [
            file for file in self._known if f"{_composed(file.source)}/".startswith(folder)
        ] or [
            file
            for file in self._known
            if (file.source_id or "").startswith(f"{name}/")
            or glob_matches(_composed(file.source), pattern)
        ]


def _composed(name: str) -> str:
    return unicodedata.normalize("NFC", name)
