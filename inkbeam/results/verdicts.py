"""Decides, for each listed file, whether to read it: a join of the listing with the output.

Files are first matched by name. Those that have an id are then matched again by that, since they
may have moved.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from inkbeam.formats.truthfiles import xml_changed_since
from inkbeam.schemas.faults import UsageError
from inkbeam.schemas.records import UNREACHABLE, Amendment, Metadata, Source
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


@dataclass
class Tally:
    """All that a part of the join finds besides files to read. `counts` are those of `Census`."""

    counts: Counter[str] = field(default_factory=Counter)
    amendments: list[Amendment] = field(default_factory=list)


def held_in(staging: Staging, table: str, part: str) -> Iterator[Held]:
    output, ours = staging.output, staging.owns(part)
    if table == WITHDRAWN_TABLE:
        for name, source_id in plain_tuples(output.read(table, part)):
            yield Held(name, source_id, withdrawn=True)
    elif table == TRIES:
        for *file, tries in plain_tuples(output.read(table, part, [*_FILE, "tries"])):
            yield Held(*file)._replace(tries=tries, by_this_run=ours)
    else:
        rows = output.read(table, part, [*_FILE, "recipe", "metadata", "origin"])
        for name, source_id, size, mtime, at, recipe, more, origin in plain_tuples(rows):
            corrected = at if origin == "human" else 0
            yield Held(name, source_id, size, mtime, at, recipe, tuple(more), corrected, 0, ours)


class Judge:
    """Judges one part of the join, in which all that bears on a name, or on an id, has met."""

    def __init__(self, rules: Rules) -> None:
        self._rules = rules
        self.tally = Tally()

    def by_name(self, records: Iterable[Source | Held]) -> Iterator[Source | Claim | Held]:
        """The sources to read; and the claims and holdings that must meet again by id."""
        listed: dict[str, Source] = {}
        holdings: dict[str, Held] = {}
        for record in records:
            name = record.name
            if isinstance(record, Held):
                holdings[name] = _merged(holdings[name], record) if name in holdings else record
                if record.id:
                    yield record
            else:
                listed[name] = _listed_twice(listed[name], record) if name in listed else record
        for name, source in listed.items():
            held = holdings.pop(name, None)
            if held and held.withdrawn:
                self.tally.counts["withdrawn"] += 1
            elif source_id := source.id or (held and held.id):
                yield Claim(replace(source, id=source_id), held, not source.id)
            else:
                yield from self._judge(source, held)
        for name, held in holdings.items():
            if held.tries and held.size == UNREACHABLE and can_be_listed(name):
                self.tally.amendments.append(Amendment(name, None))

    def by_id(self, records: Iterable[Claim | Held]) -> Iterator[Source]:
        claims: dict[str | None, list[Claim]] = defaultdict(list)
        holdings: dict[str | None, Held] = {}
        for record in records:
            if isinstance(record, Claim):
                claims[record.source.id].append(record)
            else:
                known = holdings.get(record.id)
                holdings[record.id] = _merged(known, record) if known else record
        for source_id, rivals in claims.items():
            first, *others = sorted(rivals, key=lambda claim: (claim.inherited, claim.source.name))
            if others and not others[0].inherited:
                names = f"{first.source.name} and {others[0].source.name}"
                raise UsageError(f"{names} both have the id `{source_id}`; mend the manifest")
            for claim in others:  # left behind by a file that moved
                yield from self._judge(replace(claim.source, id=None), None, replaces=True)
            held, there = holdings.get(source_id), first.at_its_name
            if held and held.withdrawn:
                self.tally.counts["withdrawn"] += 1
            else:
                held = held or (there if there and not there.id else None)
                yield from self._judge(first.source, held, replaces=bool(there))

    def _judge(self, source: Source, held: Held | None, replaces: bool = False) -> Iterator[Source]:
        if held and held.by_this_run:  # before a restart
            return
        if held and source.metadata is None:
            source = replace(source, metadata=held.metadata) if held.metadata else source
        counts = self.tally.counts
        if held is None:
            counts["to_read"] += 1
            yield replace(source, replaces=True) if replaces else source
        elif source.size == UNREACHABLE and held.recipe:
            counts.update(skipped=1, out_of_reach=1)
        elif self._has_changed(source, held):
            counts["to_read"] += 1
            yield replace(source, replaces=True)
        elif held.tries and (held.tries < MOST_TRIES or self._rules.refresh):
            counts["to_read"] += 1
            yield replace(source, replaces=True, tries=held.tries)
        else:
            outdated = held.recipe not in (None, source.recipe_under(self._rules.recipe))
            if outdated and self._rules.refresh:
                counts["to_read"] += 1
                self._amend(source, held)  # so that it holds even if the new reading fails
                yield replace(source, replaces=True, refreshes=True)
            else:
                counts["given_up" if held.tries else "skipped"] += 1
                counts["other_recipe"] += outdated and not held.tries
                counts["amended"] += self._amend(source, held)

    def _has_changed(self, source: Source, held: Held) -> bool:
        if (source.size, source.mtime_us) != (held.size, held.mtime_us):
            return True
        if source.corrected_us > held.corrected_us:
            return True
        same_recipe = held.recipe in (None, self._rules.recipe)
        return (
            self._rules.lines_from_xml
            and same_recipe
            and xml_changed_since(source.path, held.processed_us)
        )

    def _amend(self, source: Source, held: Held) -> bool:
        metadata = source.metadata or ()
        if (source.name, source.id) == (held.name, held.id) and held.metadata in (None, metadata):
            return False
        self.tally.amendments.append(Amendment(held.name, source.name, source.id, metadata))
        return True


def _merged(one: Held, other: Held) -> Held:
    """Two pages of one file, or a page and its failures."""
    if one.withdrawn or other.withdrawn:
        return one if one.withdrawn else other
    first, second = sorted((one, other), key=lambda held: (-held.tries, held.corrected_us))
    return first._replace(
        recipe=first.recipe or second.recipe,
        metadata=second.metadata if first.metadata is None else first.metadata,
        corrected_us=max(one.corrected_us, other.corrected_us),
    )


def _listed_twice(one: Source, other: Source) -> Source:
    if one.id and other.id and one.id != other.id:
        ids = " and ".join(f"`{source_id}`" for source_id in sorted((one.id, other.id)))
        raise UsageError(f"{one.name} has two ids, {ids}; mend the manifest")
    if one.metadata is None and other.metadata is None:
        return one
    # Sorted, so that the result does not depend on which came first.
    columns = dict(sorted((*(one.metadata or ()), *(other.metadata or ()))))
    return replace(one, id=one.id or other.id, metadata=tuple(columns.items()))
