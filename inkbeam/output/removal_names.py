"""Resolves what `inkbeam remove` is given to the files that it means."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, reduce

import pyarrow as pa
import pyarrow.compute as pc

from inkbeam.inputs.listing import list_input
from inkbeam.inputs.sources import glob_matches, is_page
from inkbeam.output.edits import BY_FILE, parts_naming
from inkbeam.output.folder import Output
from inkbeam.output.lookup.inventory import Inventory
from inkbeam.output.moves import is_gone, with_checksum
from inkbeam.output.parquet import plain_tuples
from inkbeam.schemas.errors import UsageError
from inkbeam.schemas.iiif import CanvasName, is_iiif
from inkbeam.schemas.records import UNREACHABLE, Known, Source
from inkbeam.schemas.tables import PARTED
from inkbeam.storage import files

# From a wildcard on, or from a letter that has several forms in Unicode.
_UNPLAIN_END = re.compile(r"([*?[]|[^ -~]).*", re.DOTALL)


def to_withdraw(output: Output, names: Sequence[str]) -> set[Known]:
    """Resolve paths, folders, globs, manifests or ids to files, even gone or unread ones."""
    given, among, chosen = list(map(_Name.of, names)), f"in {output.root}", set[Known]()
    keys = {key for name in given for key in (_as_stored(name.text), name.path)}
    known = _Register(_held_under(output, keys) | output.withdrawn())
    listed = [(name, _scans_of(name, known)) for name in given]
    more = {key for _, scans in listed for scan in scans for key in (scan.name, scan.id) if key}
    more |= _names_within(
        output, [name for name, scans in listed if name.may_be_many(known, scans)]
    )
    known = _Register(known.files | _held_under(output, more - keys))
    for name, scans in listed:
        chosen |= known.select(name, scans, among, also_unread=True)
    # A file that was moved since the last run has its rows under its old name.
    twins = _held_under(output, {file.sha256 for file in chosen if file.sha256})
    return chosen | {file for file in twins - chosen if is_gone(file.source, file.source_size)}


def to_readmit(output: Output, names: Sequence[str]) -> set[Known]:
    """Resolve names to withdrawn files, with the other names and ids that they were seen under."""
    known = _Register(output.withdrawn())
    among, chosen = f"withdrawn from {output.root}", set[Known]()
    for name in map(_Name.of, names):
        chosen |= known.select(name, _scans_of(name, known), among, also_unread=False)
    for _ in range(2):  # from a name to its id, and on to that id's other names
        chosen |= {other for file in chosen for other in known.with_checksum(file.sha256)}
        chosen |= {other for file in chosen for other in known.like(file.source, file.source_id)}
    return chosen


@dataclass(frozen=True)
class _Name:
    """A path, folder, glob, manifest or id, as the user gave it."""

    text: str
    path: str

    @classmethod
    def of(cls, text: str) -> "_Name":
        if not text:
            raise UsageError("an empty name was given as a source")
        return cls(text, _as_stored(files.canonical(text)))

    def may_be_many(self, known: "_Register", scans: list[Source]) -> bool:
        """Tell whether stored names must be searched: for a folder, a glob or IIIF's manifest."""
        if is_iiif(self.path) and not CanvasName.parse(self.path):
            return True
        return not (known.named(self) or [scan.name for scan in scans] == [self.path])

    def narrowed(self, entries: pa.Table) -> pa.Table:
        """Drop most of the entries that it cannot mean, quickly: by how their names begin."""
        starts = (_UNPLAIN_END.sub("", own) for own in (_composed(self.path), self._pattern))
        masks = [pc.starts_with(entries["source"], start) for start in starts]
        masks.append(pc.starts_with(entries["source_id"], _UNPLAIN_END.sub("", self.text)))
        return entries.filter(reduce(pc.or_kleene, masks))

    def has_canvas(self, source: str) -> bool:
        return is_iiif(self.path) and source.startswith(f"{self.path}#")

    def has_below(self, source: str) -> bool:
        return f"{_composed(source)}/".startswith(f"{_composed(self.path)}/")

    def matches(self, source: str, source_id: str | None) -> bool:
        is_of_id = (source_id or "").startswith(f"{self.text}/")
        return is_of_id or glob_matches(_composed(source), self._pattern)

    @cached_property
    def _pattern(self) -> str:
        return _composed(_as_stored(files.anchored(self.text)))


def _scans_of(name: _Name, known: "_Register") -> list[Source]:
    """List what a name stands for now. A canvas's id looks like an address, but is not fetched."""
    scans: list[Source] = []
    if not (is_iiif(name.text) and known.like(name.text, name.text)):
        with suppress(UsageError):  # there is no such file now
            scans.extend(filter(None, list_input(name.text)))
    return scans


def _held_under(output: Output, keys: Collection[str]) -> set[Known]:
    """Find the stored files that have one of these names, ids or checksums."""
    wanted = pa.array(list(keys), pa.string())

    def held(part: str) -> set[Known]:
        found = set()
        for table in BY_FILE:
            columns = [name for name in Known._fields if name in PARTED[table].names]
            rows = output.read(table, part, columns)
            masks = (pc.is_in(own, wanted) for own in rows.columns if own.type == wanted.type)
            found |= {Known(*row) for row in plain_tuples(rows.filter(reduce(pc.or_, masks)))}
        return found

    return set[Known]().union(*files.each(held, parts_naming(output, keys), output.root))


def _names_within(output: Output, names: Sequence[_Name]) -> set[str]:
    """Search all stored names for those that these folders, globs or manifests may mean."""
    return {
        source
        for entries in (Inventory(output).scan(["source", "source_id"]) if names else ())
        for name in names
        for source, source_id in plain_tuples(name.narrowed(entries))
        if name.has_canvas(source) or name.has_below(source) or name.matches(source, source_id)
    }


class _Register:
    def __init__(self, known: set[Known]) -> None:
        self.files = known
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

    def named(self, name: _Name) -> list[Known]:
        return self.like(name.path, name.text) or self.like(name.text, None)

    def select(self, name: _Name, scans: list[Source], among: str, also_unread: bool) -> set[Known]:
        found = self._stored_as(name)
        for scan in scans:
            found += (same := self.like(scan.name, scan.id))
            is_known = any(f.sha256 and f.source_size == scan.size for f in same)
            is_scan = same or is_page(scan.path) or CanvasName.parse(scan.name)
            if is_known or scan.size == UNREACHABLE or not is_scan:
                continue
            sha256 = with_checksum(scan).sha256
            own = Known(scan.name, scan.id, scan.size, sha256)
            found += [own] if also_unread else self.with_checksum(sha256)
        if not found:
            raise UsageError(f"{name.text}: no such file is {among}")
        return set(found)

    def _stored_as(self, name: _Name) -> list[Known]:
        # A manifest stands also for the canvases that it no longer has.
        canvases = (
            [f for f in self.files if name.has_canvas(f.source)] if is_iiif(name.path) else []
        )
        return (
            self.named(name) + canvases
            or [file for file in self.files if name.has_below(file.source)]
            or [file for file in self.files if name.matches(file.source, file.source_id)]
        )


def _as_stored(path: str) -> str:
    return Source(path, 0, 0).name


def _composed(name: str) -> str:
    return unicodedata.normalize("NFC", name)
