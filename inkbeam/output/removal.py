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
from inkbeam.output.moves import is_gone, with_checksum
from inkbeam.output.publisher import Publisher
from inkbeam.schemas.errors import UsageError
from inkbeam.schemas.iiif import CanvasName, is_iiif
from inkbeam.schemas.records import UNREACHABLE, Known, Source
from inkbeam.schemas.tables import FILES, TRIES
from inkbeam.storage import files


def to_withdraw(output: Output, names: Sequence[str]) -> set[Known]:
    """Resolve paths, folders, globs, manifests or ids to files, even gone or unread ones."""
    held = output.known("pages") | output.known(TRIES) | output.known(FILES)
    known = _Register(held | output.withdrawn())
    chosen = known.select(names, f"in {output.root}", also_unread=True)
    # A file that was moved since the last run has its rows under its old name.
    sums = {file.sha256 for file in chosen if file.sha256}
    return chosen | {f for f in held if f.sha256 in sums and is_gone(f.source, f.source_size)}


def to_readmit(output: Output, names: Sequence[str]) -> set[Known]:
    """Resolve names to withdrawn files, with the other names and ids that they were seen under."""
    known = _Register(output.withdrawn())
    chosen = known.select(names, f"withdrawn from {output.root}", also_unread=False)
    for _ in range(2):  # from a name to its id, and on to that id's other names
        chosen |= {other for file in chosen for other in known.with_checksum(file.sha256)}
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
        self._by_checksum: dict[str | None, list[Known]] = defaultdict(list)
        for file in known:
            self._by_checksum[file.sha256] += [file] if file.sha256 else []
            self._by_name[file.source].append(file)
            self._by_id[file.source_id] += [file] if file.source_id else []

    def like(self, name: str, source_id: str | None) -> list[Known]:
        return self._by_name.get(name, []) + self._by_id.get(source_id, [])

    def with_checksum(self, sha256: str | None) -> list[Known]:
        return self._by_checksum.get(sha256, [])

    def select(self, names: Sequence[str], among: str, also_unread: bool) -> set[Known]:
        chosen = set()
        for name in names:
            if not name:
                raise UsageError("an empty name was given as a source")
            found = self._stored_as(name)
            # A canvas's id looks like an address, but there is nothing to fetch.
            is_canvas = is_iiif(name) and bool(self.like(name, name))
            with suppress(UsageError):  # there is no such file now
                for scan in filter(None, () if is_canvas else list_input(name)):
                    found += (same := self.like(scan.name, scan.id))
                    is_known = any(f.sha256 and f.source_size == scan.size for f in same)
                    is_scan = same or is_page(scan.path) or CanvasName.parse(scan.name)
                    if is_known or scan.size == UNREACHABLE or not is_scan:
                        continue
                    sha256 = with_checksum(scan).sha256
                    own = Known(scan.name, scan.id, scan.size, sha256)
                    found += [own] if also_unread else self.with_checksum(sha256)
            if not found:
                raise UsageError(f"{name}: no such file is {among}")
            chosen.update(found)
        return chosen

    def _stored_as(self, name: str) -> list[Known]:
        path = Source(files.canonical(name), 0, 0).name
        exact = self.like(path, name) or self.like(name, None)
        if is_iiif(path):  # a manifest's canvases, also those that it no longer has
            exact += [file for file in self._known if file.source.startswith(f"{path}#")]
        if exact:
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
