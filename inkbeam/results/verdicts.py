"""Decides, for each listed file, whether to read it: a join of the listing with the output.

Files are first matched by name. Those that have an id are then matched again by that, since they
may have moved.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from inkbeam.formats.truthfiles import xml_changed_since
from inkbeam.schemas.faults import UsageError
from inkbeam.schemas.records import UNREACHABLE, Amendment, Known, Metadata, Source
from inkbeam.schemas.tables import MOST_TRIES, TRIES
from inkbeam.storage.output import WITHDRAWN_TABLE
from inkbeam.storage.parquet import plain_tuples
from inkbeam.storage.sources import can_be_listed
from inkbeam.storage.staging import Staging

HELD_IN = ("pages", TRIES, WITHDRAWN_TABLE)
_FILE = ["source", "source_id", "source_size", "source_mtime", "processed_at"]


class Held(NamedTuple):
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
    at_its_name: Held | None
    inherited: bool  # no manifest gave the id: the rows at its name have it


@dataclass(frozen=True)
class Rules:
    recipe: str
    refresh: bool = False
    lines_from_xml: bool = False


class Eviction(NamedTuple):
    """Another file has taken the name or the id of these rows. They need new ones, unless their
    own file turns up elsewhere."""

    held: Held
    from_name: bool


@dataclass
class Tally:
    """All that a part of the join finds besides files to read. `counts` are those of `Census`."""

    counts: Counter[str] = field(default_factory=Counter)
    amendments: list[Amendment] = field(default_factory=list)
    evictions: list[Eviction] = field(default_factory=list)
    aliases: list[Known] = field(default_factory=list)  # new names and ids of withdrawn files


def settle(tallies: Sequence[Tally]) -> list[Amendment]:
    """One amendment for each file that needs one, such that no name or id is held twice."""
    settled: dict[str, Amendment] = {}
    for held, from_name in (eviction for tally in tallies for eviction in tally.evictions):
        kept = Amendment(held.name, held.id, held.name, held.id, held.metadata or ())
        change = settled.get(held.name, kept)
        if not from_name:
            settled[held.name] = replace(change, id=None)
        elif held.id or held.corrected_us:
            settled[held.name] = replace(change, name=f"{held.name}#{held.id or held.processed_us}")
        else:  # as with any file that has changed
            settled[held.name] = replace(change, name=None)
    own = sorted((change for tally in tallies for change in tally.amendments), key=repr)
    return list((settled | {change.old_name: change for change in own}).values())


def held_in(staging: Staging, table: str, part: str) -> Iterator[Held]:
    output, ours = staging.output, staging.owns(part)
    if table == WITHDRAWN_TABLE:
        for name, source_id, size in plain_tuples(output.read(table, part)):
            yield Held(name, source_id, size, withdrawn=True)
    elif table == TRIES:
        for *file, tries in plain_tuples(output.read(table, part, [*_FILE, "tries"])):
            yield Held(*file)._replace(tries=tries, by_this_run=ours, part=part)
    else:
        rows = output.read(table, part, [*_FILE, "recipe", "metadata", "origin"])
        for name, own_id, size, mtime, at, recipe, more, origin in plain_tuples(rows):
            human = at if origin == "human" else 0
            yield Held(name, own_id, size, mtime, at, recipe, tuple(more), human, 0, ours, part, 1)


class Judge:
    """Judges one part of the join, in which all that bears on a name, or on an id, has met."""

    def __init__(self, rules: Rules) -> None:
        self._rules = rules
        self.tally = Tally()

    def by_name(self, records: Iterable[Source | Held]) -> Iterator[Source | Claim | Held]:
        """The sources to read; and the claims and holdings that must meet again by id."""
        listed: dict[str, Source] = {}
        holdings: dict[str, Held] = {}
        bars: dict[str, list[Held]] = defaultdict(list)
        for record in records:
            name = record.name
            if not isinstance(record, Held):
                listed[name] = _listed_twice(listed[name], record) if name in listed else record
                continue
            if record.withdrawn:
                bars[name].append(record)
            else:
                holdings[name] = _merged(holdings[name], record) if name in holdings else record
            if record.id:
                yield record
        for name, source in listed.items():
            held = holdings.pop(name, None)
            source_id = source.id or (held and held.id)
            if name in bars and any(_is_barred(source, source_id, bar) for bar in bars[name]):
                self._leave_out(source, bars[name])
            elif source_id:
                yield Claim(replace(source, id=source_id), held, not source.id)
            else:
                yield from self._judge(source, held)
        for name, held in holdings.items():
            if held.tries and held.size == UNREACHABLE and can_be_listed(name):
                self.tally.amendments.append(Amendment(name, held.id, None))

    def by_id(self, records: Iterable[Claim | Held]) -> Iterator[Source]:
        claims: dict[str | None, list[Claim]] = defaultdict(list)
        holdings: dict[str | None, Held] = {}
        bars: dict[str | None, list[Held]] = defaultdict(list)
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
                yield from self._judge(replace(claim.source, id=None), None, replaces=True)
            if source_id in bars:
                self._leave_out(first.source, bars[source_id])
            else:
                yield from self._judge_claim(first, holdings.get(source_id))

    def _judge_claim(self, claim: Claim, held: Held | None) -> Iterator[Source]:
        """`held` has the claim's id."""
        source, there = claim.source, claim.at_its_name
        if there and there.id != source.id:
            is_same = _is_unchanged(source, there) and not (held and _is_unchanged(source, held))
            if is_same or not (held or there.id):  # the file stayed, and its id is new
                self.tally.evictions += [Eviction(held, from_name=False)] if held else []
                held = there
            else:
                self.tally.evictions.append(Eviction(there, from_name=True))
        return self._judge(source, held)

    def _leave_out(self, source: Source, bars: Sequence[Held]) -> None:
        self.tally.counts["withdrawn"] += 1
        if not any(bar.name == source.name and source.id in (None, bar.id) for bar in bars):
            self.tally.aliases.append(Known(source.name, source.id, source.size))

    def _judge(self, source: Source, held: Held | None, replaces: bool = False) -> Iterator[Source]:
        counts = self.tally.counts
        if held is None:
            counts["to_read"] += 1
            yield replace(source, replaces=True) if replaces else source
            return
        if held.by_this_run:  # before a restart
            return
        if source.metadata is None and held.metadata:
            source = replace(source, metadata=held.metadata)
        if source.size == UNREACHABLE and held.pages:
            counts.update(skipped=1, out_of_reach=1)
            return
        outdated = held.recipe not in (None, source.recipe_under(self._rules.recipe))
        if self._has_changed(source, held):
            counts["to_read"] += 1
            yield replace(source, replaces=True, held_in=held.part)
        elif 0 < held.tries < MOST_TRIES or (self._rules.refresh and (outdated or held.tries)):
            counts["to_read"] += 1
            self._amend(source, held)  # so that it holds even if the new reading fails
            again = replace(source, replaces=True, held_in=held.part)
            yield replace(again, tries=held.tries, pages_held=held.pages)
        else:
            counts["given_up" if held.tries else "skipped"] += 1
            counts["other_recipe"] += outdated and not held.tries
            counts["amended"] += self._amend(source, held)

    def _has_changed(self, source: Source, held: Held) -> bool:
        if not _is_unchanged(source, held) or source.corrected_us > held.corrected_us:
            return True
        return (
            self._rules.lines_from_xml
            and held.recipe in (None, self._rules.recipe)
            and not held.corrected_us
            and xml_changed_since(source.path, held.processed_us)
        )

    def _amend(self, source: Source, held: Held) -> bool:
        metadata = source.metadata or ()
        if (source.name, source.id) == (held.name, held.id) and held.metadata in (None, metadata):
            return False
        change = Amendment(held.name, held.id, source.name, source.id, metadata)
        self.tally.amendments.append(change)
        return True


def _is_unchanged(source: Source, held: Held) -> bool:
    return source.size == held.size and source.mtime_us == held.mtime_us


def _is_barred(source: Source, source_id: str | None, bar: Held) -> bool:
    """Another file may come to bear a withdrawn one's name, if its id and size say so."""
    return not bar.id or source_id in (None, bar.id) or source.size == bar.size


def _merged(one: Held, other: Held) -> Held:
    """Two pages of one file, or a page and its failures."""
    first, second = sorted((one, other), key=lambda held: (-held.tries, held.corrected_us))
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
