"""Decides, for each listed file, whether to read it: a join of the listing with the output.

Files are first matched by name. Those that have an id are then matched again by that, since they
may have moved. The first row that fits decides:

    the output                              the file is
    has withdrawn it                        left out
    lacks it                                read
    has it from this run                    skipped
    has pages of it, but it is unreachable  skipped
    has another size, time or XML for it    read, replacing its rows
    has it as failed, under MAX_TRIES       read again; earlier rows stay if that fails
    has it failed or by another recipe      the same with `refresh`, and otherwise skipped
    has it                                  skipped, and amended if its name, id or metadata is new
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from inkbeam.formats.truthfiles import xml_changed_since
from inkbeam.inputs.sources import can_be_listed
from inkbeam.output.folder import WITHDRAWN_TABLE
from inkbeam.output.parquet import plain_tuples
from inkbeam.output.staging import Staging
from inkbeam.schemas.errors import UsageError
from inkbeam.schemas.records import UNREACHABLE, Amendment, Known, Metadata, Source
from inkbeam.schemas.tables import MAX_TRIES, TRIES

STORED_IN = ("pages", TRIES, WITHDRAWN_TABLE)
_FILE = ["source", "source_id", "source_size", "source_mtime", "processed_at"]


class StoredFile(NamedTuple):
    """What the output says of a file."""

    name: str
    id: str | None
    size: int = 0
    mtime_us: int = 0
    processed_us: int = 0
    recipe: str | None = None
    metadata: Metadata | None = None  # None if no page of it was read
    corrected_us: int = 0
    tries: int = 0
    by_this_run: bool = False
    part: str | None = None
    pages: int = 0
    withdrawn: bool = False


class Claim(NamedTuple):
    """A listed file that goes by an id."""

    source: Source
    at_its_name: StoredFile | None
    inherited: bool  # no manifest gave the id: the rows at its name have it


@dataclass(frozen=True)
class Rules:
    recipe: str
    refresh: bool = False
    lines_from_xml: bool = False


class Eviction(NamedTuple):
    """Rows whose name or id another file took. They need new ones, unless their file turns up."""

    stored: StoredFile
    from_name: bool


@dataclass
class PlanResult:
    """What a bucket of the join finds besides files to read. `counts` fill `InputCounts`."""

    counts: Counter[str] = field(default_factory=Counter)
    amendments: list[Amendment] = field(default_factory=list)
    evictions: list[Eviction] = field(default_factory=list)
    aliases: list[Known] = field(default_factory=list)  # new names and ids of withdrawn files


def settle(results: Sequence[PlanResult]) -> list[Amendment]:
    """Resolve evictions into one amendment a file, such that no name or id is held twice."""
    settled: dict[str, Amendment] = {}
    for stored, from_name in (eviction for result in results for eviction in result.evictions):
        kept = Amendment(stored.name, stored.id, stored.name, stored.id, stored.metadata or ())
        change = settled.get(stored.name, kept)
        if not from_name:
            settled[stored.name] = replace(change, id=None)
        elif stored.id or stored.corrected_us:
            settled[stored.name] = replace(
                change, name=f"{stored.name}#{stored.id or stored.processed_us}"
            )
        else:  # as with any file that has changed
            settled[stored.name] = replace(change, name=None)
    own = sorted((change for result in results for change in result.amendments), key=repr)
    return list((settled | {change.old_name: change for change in own}).values())


def held_in(staging: Staging, table: str, part: str) -> Iterator[StoredFile]:
    output, ours = staging.output, staging.owns(part)
    if table == WITHDRAWN_TABLE:
        for name, source_id, size in plain_tuples(output.read(table, part)):
            yield StoredFile(name, source_id, size, withdrawn=True)
    elif table == TRIES:
        for *file, tries in plain_tuples(output.read(table, part, [*_FILE, "tries"])):
            yield StoredFile(*file)._replace(tries=tries, by_this_run=ours, part=part)
    else:
        rows = output.read(table, part, [*_FILE, "recipe", "metadata", "origin"])
        for name, own_id, size, mtime, at, recipe, more, origin in plain_tuples(rows):
            human = at if origin == "human" else 0
            yield StoredFile(
                name, own_id, size, mtime, at, recipe, tuple(more), human, 0, ours, part, 1
            )


class Planner:
    """Plans one bucket of the join, in which all records of a name, or of an id, have met."""

    def __init__(self, rules: Rules) -> None:
        self._rules = rules
        self.result = PlanResult()

    def by_name(
        self, records: Iterable[Source | StoredFile]
    ) -> Iterator[Source | Claim | StoredFile]:
        """Yield the sources to read, and the claims and stored files that must meet again by id."""
        listed: dict[str, Source] = {}
        holdings: dict[str, StoredFile] = {}
        bars: dict[str, list[StoredFile]] = defaultdict(list)
        for record in records:
            name = record.name
            if not isinstance(record, StoredFile):
                listed[name] = _listed_twice(listed[name], record) if name in listed else record
                continue
            if record.withdrawn:
                bars[name].append(record)
            else:
                holdings[name] = _merged(holdings[name], record) if name in holdings else record
            if record.id:
                yield record
        for name, source in listed.items():
            stored = holdings.pop(name, None)
            source_id = source.id or (stored and stored.id)
            if name in bars and any(_is_barred(source, source_id, bar) for bar in bars[name]):
                self._leave_out(source, bars[name])
            elif source_id:
                yield Claim(replace(source, id=source_id), stored, not source.id)
            else:
                yield from self._plan(source, stored)
        for name, stored in holdings.items():
            if stored.tries and stored.size == UNREACHABLE and can_be_listed(name):
                self.result.amendments.append(Amendment(name, stored.id, None))

    def by_id(self, records: Iterable[Claim | StoredFile]) -> Iterator[Source]:
        claims: dict[str | None, list[Claim]] = defaultdict(list)
        holdings: dict[str | None, StoredFile] = {}
        bars: dict[str | None, list[StoredFile]] = defaultdict(list)
        for record in records:
            if isinstance(record, Claim):
                claims[record.source.id].append(record)
            elif record.withdrawn:
                bars[record.id].append(record)
            else:
                known = holdings.get(record.id)
                holdings[record.id] = _merged(known, record) if known else record
        for source_id, rivals in claims.items():
            if len(given := sorted(c.source.name for c in rivals if not c.inherited)) > 1:
                names = " and ".join(given[:2])
                raise UsageError(f"{names} both have the id `{source_id}`; mend the manifest")
            first, *others = sorted(
                rivals, key=lambda c: (c.source.size == UNREACHABLE, c.inherited)
            )
            for claim in others:  # left behind by a file that moved, or a slip in the manifest
                yield from self._plan(replace(claim.source, id=None), None, replaces=True)
            if source_id in bars:
                self._leave_out(first.source, bars[source_id])
            else:
                yield from self._plan_claim(first, holdings.get(source_id))

    def _plan_claim(self, claim: Claim, stored: StoredFile | None) -> Iterator[Source]:
        """Plan a file that has an id. `stored` has that id too."""
        source, there = claim.source, claim.at_its_name
        if there and there.id != source.id:
            moved_here = stored and _is_unchanged(source, stored)
            is_same = _is_unchanged(source, there) and not moved_here
            if is_same or not (stored or there.id):  # the file stayed, and its id is new
                self.result.evictions += [Eviction(stored, from_name=False)] if stored else []
                stored = there
            else:
                self.result.evictions.append(Eviction(there, from_name=True))
        return self._plan(source, stored)

    def _leave_out(self, source: Source, bars: Sequence[StoredFile]) -> None:
        self.result.counts["withdrawn"] += 1
        if not any(bar.name == source.name and source.id in (None, bar.id) for bar in bars):
            self.result.aliases.append(Known(source.name, source.id, source.size))

    def _plan(
        self, source: Source, stored: StoredFile | None, replaces: bool = False
    ) -> Iterator[Source]:
        counts = self.result.counts
        if stored is None:
            counts["to_read"] += 1
            yield replace(source, replaces=True) if replaces else source
            return
        if stored.by_this_run:  # before a restart
            return
        if source.metadata is None and stored.metadata:
            source = replace(source, metadata=stored.metadata)
        if source.size == UNREACHABLE and stored.pages:
            counts.update(skipped=1, out_of_reach=1)
            return
        outdated = stored.recipe not in (None, source.recipe_under(self._rules.recipe))
        if self._has_changed(source, stored):
            counts["to_read"] += 1
            yield replace(source, replaces=True, held_in=stored.part)
        elif 0 < stored.tries < MAX_TRIES or (self._rules.refresh and (outdated or stored.tries)):
            counts["to_read"] += 1
            self._amend(source, stored)  # so that it holds even if the new reading fails
            again = replace(source, replaces=True, held_in=stored.part)
            yield replace(again, tries=stored.tries, pages_held=stored.pages)
        else:
            counts["given_up" if stored.tries else "skipped"] += 1
            counts["other_recipe"] += outdated and not stored.tries
            counts["amended"] += self._amend(source, stored)

    def _has_changed(self, source: Source, stored: StoredFile) -> bool:
        if not _is_unchanged(source, stored) or source.corrected_us > stored.corrected_us:
            return True
        return (
            self._rules.lines_from_xml
            and stored.recipe in (None, self._rules.recipe)
            and not stored.corrected_us
            and xml_changed_since(source.path, stored.processed_us)
        )

    def _amend(self, source: Source, stored: StoredFile) -> bool:
        metadata = source.metadata or ()
        has_moved = (source.name, source.id) != (stored.name, stored.id)
        if not has_moved and stored.metadata in (None, metadata):
            return False
        change = Amendment(stored.name, stored.id, source.name, source.id, metadata)
        self.result.amendments.append(change)
        return True


def _is_unchanged(source: Source, stored: StoredFile) -> bool:
    return source.size == stored.size and source.mtime_us == stored.mtime_us


def _is_barred(source: Source, source_id: str | None, bar: StoredFile) -> bool:
    """Tell whether a withdrawal covers a file. Another id and size make it another file."""
    return not bar.id or source_id in (None, bar.id) or source.size == bar.size


def _merged(one: StoredFile, other: StoredFile) -> StoredFile:
    """Merge the records of two pages of one file, or of a page and its failures."""
    first, second = sorted((one, other), key=lambda stored: (-stored.tries, stored.corrected_us))
    return first._replace(
        recipe=first.recipe or second.recipe,
        metadata=second.metadata if first.metadata is None else first.metadata,
        corrected_us=max(one.corrected_us, other.corrected_us),
        pages=one.pages + other.pages,
    )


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
