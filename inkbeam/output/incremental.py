"""Matches each listed file with what the output holds of it: a join in four steps.

1. By name. A file that has a new time and its old size is told by its checksum.
2. By id, for those that have one, since they may have moved.
3. By content, for what is still unknown. It may be a file that has left its place, or a withdrawn
   one under a new name. Only a file that has the size of such an origin is hashed.
4. By part, for files with new content: their rows may have followed a move in step 3.

A withdrawn file is left out. `decisions` has the table for the others.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import count
from typing import NamedTuple

from inkbeam.inputs.sources import can_be_listed
from inkbeam.output.decisions import Eviction, PlanResult, Rules, decide, has_its_time, is_same
from inkbeam.output.moves import OriginSizes, is_gone, last_name, pair_up, with_checksum
from inkbeam.output.stored_files import StoredFile
from inkbeam.schemas.errors import UsageError
from inkbeam.schemas.iiif import CanvasName, is_iiif
from inkbeam.schemas.records import UNREACHABLE, Amendment, Known, Source
from inkbeam.storage import files


class Claim(NamedTuple):
    """A listed file that goes by an id."""

    source: Source
    at_its_name: StoredFile | None
    inherited: bool  # no manifest gave the id: the rows at its name have it


class TakenKey(NamedTuple):
    """The key of a moved file's page ids. The next bearer of its first name needs another."""

    name: str
    key: str


class Unknown(NamedTuple):
    """A listed file whose content its name and id do not account for."""

    source: Source
    stored: StoredFile | None


class Origin(NamedTuple):
    """A stored or withdrawn file that may turn up under another name."""

    stored: StoredFile
    displaced: bool = False  # other content was seen in its place


def with_taken_keys(held: Iterable[StoredFile]) -> Iterator[StoredFile | TakenKey]:
    for stored in held:
        yield stored
        if stored.id_key:
            yield TakenKey(stored.id_key.partition("\0")[0], stored.id_key)


def settle(result: PlanResult) -> list[Amendment]:
    """Resolve evictions into one amendment a file, such that no name or id is held twice."""
    settled: dict[str, Amendment] = {}
    for stored, from_name in result.evictions:
        name, id_key = stored.name, None if stored.id else stored.key
        kept = (name, stored.id, stored.metadata or (), None, id_key)
        change = settled.get(name, Amendment(name, stored.id, *kept, stored.key, stored.part))
        if not from_name:
            settled[name] = replace(change, id=None, id_key=f"{name}\0{stored.processed_us}")
        elif stored.id or stored.corrected_us:
            settled[name] = replace(change, name=f"{name}#{stored.id or stored.processed_us}")
        else:  # as with any file that has changed
            settled[name] = replace(change, name=None)
    own = result.presumed + sorted(result.amendments, key=repr)
    return list((settled | {change.old_name: change for change in own}).values())


class Planner:
    """Plans one bucket of the join, in which all records of a name, id, content or part meet."""

    def __init__(self, rules: Rules) -> None:
        self._rules = rules
        self.result = PlanResult()
        self.may_have_moved: list[StoredFile] = []  # after `by_name`: every origin, and a few more

    def by_name(
        self, records: Iterable[Source | StoredFile | TakenKey]
    ) -> Iterator[Source | Claim | StoredFile | Unknown | Origin]:
        """Yield the sources to read, and the records that must meet again by id or content."""
        listed: dict[str, Source] = {}
        holdings: dict[str, StoredFile] = {}
        bars: dict[str, list[StoredFile]] = defaultdict(list)
        taken: set[str] = set()
        for record in records:
            name = record.name
            if isinstance(record, Source):
                listed[name] = _listed_twice(listed[name], record) if name in listed else record
            elif isinstance(record, TakenKey):
                taken.add(record.key)
            else:
                if record.withdrawn:
                    bars[name].append(record)
                else:
                    holdings[name] = record
                    taken.update(() if record.id else [record.key])
                if record.id:
                    yield record
        for own in bars.values():
            self.may_have_moved += (known := [bar for bar in own if bar.sha256] or own)
            yield from map(Origin, known)
        for name, source in listed.items():
            if name in taken and not source.part:
                keys = (key for n in count(1) if (key := f"{name}\0{n}") not in taken)
                source = replace(source, id_key=next(keys))
            stored = holdings.get(name)
            if stored and not stored.id and CanvasName.parse(name):  # see `_one_canvas`
                source = replace(source, id=None)
            source_id = source.id or (stored and stored.id)
            if name in bars and any(_is_barred(source, source_id, bar) for bar in bars[name]):
                self._leave_out(source, bars[name])
                continue
            holdings.pop(name, None)
            if source_id:
                if stored and (stored.id not in (None, source_id) or source.size == UNREACHABLE):
                    self.may_have_moved.append(stored)
                yield Claim(replace(source, id=source_id), stored, not source.id)
                continue
            planned = list(self._plan(source, stored))
            self.may_have_moved += [own.stored for own in planned if isinstance(own, Origin)]
            yield from planned
        for name, stored in holdings.items():
            if stored.failed and _was_no_scan(stored):
                self.result.amendments.append(Amendment(name, stored.id, None, part=stored.part))
                continue
            self.may_have_moved.append(stored)
            if not stored.id:
                yield Origin(stored)

    def by_id(self, records: Iterable[Claim | StoredFile]) -> Iterator[Source | Unknown | Origin]:
        claims: dict[str | None, list[Claim]] = defaultdict(list)
        holdings: dict[str | None, StoredFile] = {}
        bars: dict[str | None, list[StoredFile]] = defaultdict(list)
        for record in records:
            if isinstance(record, Claim):
                claims[record.source.id].append(record)
            elif record.withdrawn:
                bars[record.id].append(record)
            else:
                holdings[record.id] = record
        yield from (Origin(stored) for own_id, stored in holdings.items() if own_id not in claims)
        for source_id, rivals in claims.items():
            if len(rivals) > 1 and all(CanvasName.parse(c.source.name) for c in rivals):
                rivals, strangers = _one_canvas(rivals, holdings.get(source_id))
                for source in strangers:
                    yield from self._plan(replace(source, id=None), None)
            if len(given := sorted(c.source.name for c in rivals if not c.inherited)) > 1:
                names = " and ".join(given[:2])
                raise UsageError(f"{names} both have the id `{source_id}`; mend the manifest")
            first, *others = sorted(
                rivals, key=lambda c: (c.source.size == UNREACHABLE, c.inherited)
            )
            for claim in others:  # left behind by a file that moved, or a slip in the manifest
                yield from self._plan(replace(claim.source, id=None, replaces=True), None)
            if source_id in bars:
                self._leave_out(first.source, bars[source_id])
            else:
                yield from self._plan_claim(first, holdings.get(source_id))

    def sift(
        self, records: Iterable[Source | Unknown | Origin], sizes: OriginSizes
    ) -> Iterator[Source | Unknown | Origin]:
        """Hash the unknown files that have the size of an origin, and plan the others."""
        waiting = []
        for record in records:
            if not isinstance(record, Unknown):
                yield record
            elif record.source.size and record.source.size in sizes:
                waiting.append(record)
            else:
                yield from self._plan_unmoved(*record)
        near = waiting[0].source.path if waiting else ""
        sources = files.each(with_checksum, [own.source for own in waiting], near)
        for source, (_, stored) in zip(sources, waiting, strict=True):
            yield from (
                [Unknown(source, stored)] if source.sha256 else self._plan_unmoved(source, stored)
            )

    def by_content(self, records: Callable[[], Iterable[Unknown | Origin]]) -> Iterator[Source]:
        """Find moved files. The origins are passed over again and not held, as most stay gone."""
        if not (unknown := {own.source.name: own for own in records() if isinstance(own, Unknown)}):
            return
        origins = _origins_of(unknown, (own for own in records() if isinstance(own, Origin)))
        for name, (source, stored) in unknown.items():
            origin = origins.get(name)
            if origin is None:
                yield from self._plan_unmoved(source, stored)
            elif origin.withdrawn:
                self.result.counts["withdrawn"] += 1
                self._note_checksum(source, [origin])
            else:
                self.result.evictions += [Eviction(stored, from_name=True)] if stored else []
                source = replace(source, id=source.id or origin.id)
                yield from decide(source, origin, self._rules, self.result)

    def by_part(self) -> Iterator[Source]:
        """Plan `result`'s files with new content. One whose rows have moved away is a new file."""
        changes = self.result.amendments
        moved = {change.old_name for change in changes if change.name != change.old_name}
        for source, stored in self.result.changed:
            yield from decide(
                source, None if stored.name in moved else stored, self._rules, self.result
            )

    def _plan_claim(
        self, claim: Claim, stored: StoredFile | None
    ) -> Iterator[Source | Unknown | Origin]:
        """Plan a file that has an id. `stored` has that id too."""
        source, there = claim.source, claim.at_its_name
        if there and there.id != source.id:
            source = _told_from(source, there)
            has_stayed = is_same(source, there) and not (stored and is_same(source, stored))
            if has_stayed or not (stored or there.id):  # its id is new
                self.result.evictions += [Eviction(stored, from_name=False)] if stored else []
                stored = there
            else:
                self.result.evictions.append(Eviction(there, from_name=True))
        return self._plan(source, stored)

    def _leave_out(self, source: Source, bars: Sequence[StoredFile]) -> None:
        self.result.counts["withdrawn"] += 1
        if not any(bar.name == source.name and source.id in (None, bar.id) for bar in bars):
            self.result.aliases.append(Known(source.name, source.id, source.size))
        self._note_checksum(source, bars)

    def _note_checksum(self, source: Source, bars: Sequence[StoredFile]) -> None:
        """Complete a withdrawal that has no checksum, as those of the first releases have not."""
        if source.part or any(bar.sha256 for bar in bars):
            return
        for bar in (bar for bar in bars if bar.size == source.size):
            if sha256 := with_checksum(source).sha256:
                self.result.aliases.append(Known(bar.name, bar.id, bar.size, sha256))

    def _plan(
        self, source: Source, stored: StoredFile | None
    ) -> Iterator[Source | Unknown | Origin]:
        source = _told_from(source, stored) if stored else source
        is_known = stored and (stored.held or stored.sha256) and is_same(source, stored)
        if is_known or source.part or source.unavailable or source.size == UNREACHABLE:
            if stored and stored.held and source.size == UNREACHABLE:
                yield Origin(stored)
            yield from decide(source, stored, self._rules, self.result)
            return
        yield Unknown(source, stored)
        if stored and stored.sha256 and not source.id:
            yield Origin(stored, displaced=True)

    def _plan_unmoved(self, source: Source, stored: StoredFile | None) -> Iterator[Source]:
        if stored and not source.id:
            self.result.changed.append((source, stored))
        else:
            yield from decide(source, stored, self._rules, self.result)


def _was_no_scan(stored: StoredFile) -> bool:
    """Tell whether a failure that is not listed now stood for a folder or manifest that is back."""
    if is_iiif(stored.name):
        return not (stored.held or CanvasName.parse(stored.name))
    return stored.size == UNREACHABLE and can_be_listed(stored.name)


def _one_canvas(rivals: list[Claim], stored: StoredFile | None) -> tuple[list[Claim], list[Source]]:
    """Choose among the manifests that list one canvas: the one that its rows name, or the first.

    Also give those that put other images under its id. Nobody here can mend another's manifest, so
    they become pages of their own, which go by their names for good.
    """
    home = stored and CanvasName.parse(stored.name)

    def precedence(claim: Claim) -> tuple[bool, bool, str]:
        source, name = claim.source, CanvasName.parse(claim.source.name)
        is_home = home and name and home.manifest == name.manifest
        return not is_home, not (stored and is_same(source, stored)), source.name

    first, *others = sorted(rivals, key=precedence)
    return [first], [own.source for own in others if own.source.sha256 != first.source.sha256]


def _told_from(source: Source, stored: StoredFile) -> Source:
    """Take a file's checksum if nothing else can tell it from the stored one."""
    in_doubt = source.size == stored.size and not has_its_time(source, stored)
    return with_checksum(source) if in_doubt and stored.sha256 and not source.part else source


def _origins_of(unknown: dict[str, Unknown], origins: Iterable[Origin]) -> dict[str, StoredFile]:
    """Find, by name, what each unknown file was before.

    An origin with no checksum has no pages to confuse, and goes by its size and last name.
    """
    names: dict[object, list[str]] = defaultdict(list)
    for name, (source, _) in unknown.items():
        if source.sha256:
            names[source.sha256].append(name)
            names[source.size, last_name(name)].append(name)
    alike = defaultdict(list)
    for origin in origins:
        stored = origin.stored
        if (mark := stored.sha256 or (stored.size, last_name(stored.name))) in names:
            alike[mark].append(origin)
    found: dict[str, StoredFile] = {}
    for mark, own in sorted(alike.items(), key=lambda item: not isinstance(item[0], str)):
        gone = [s for s, displaced in own if displaced or is_gone(s.name, s.size)]
        # A file that the output knows by its id is that file, whatever it holds.
        free = [n for n in names[mark] if not (unknown[n].stored and unknown[n].source.id)]
        found |= pair_up([name for name in free if name not in found], gone)
        for bar in (stored for stored, _ in own if stored.withdrawn and stored.sha256):
            found |= {name: bar for name in names[mark] if name not in found}
    return found


def _is_barred(source: Source, source_id: str | None, bar: StoredFile) -> bool:
    """Tell whether a withdrawal covers a file. Another id and size make it another file."""
    return not bar.id or source_id in (None, bar.id) or source.size == bar.size


def _listed_twice(one: Source, other: Source) -> Source:
    if one.metadata is None and other.metadata is None:
        return one
    # Sorted, so that the result does not depend on which came first.
    far, near = sorted((one, other), key=lambda source: (source.nearness, source.metadata or ()))
    if far.nearness == near.nearness and far.id and near.id and far.id != near.id:
        ids = " and ".join(f"`{source_id}`" for source_id in sorted((far.id, near.id)))
        raise UsageError(f"{one.name} has two ids, {ids}; mend the manifest")
    columns = dict(far.metadata or ()) | dict(near.metadata or ())
    return replace(near, id=near.id or far.id, metadata=tuple(sorted(columns.items())))
