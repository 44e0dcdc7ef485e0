"""Decides what to read of a listed file, once it is matched with what the output holds of it.

The first row that fits decides:

    the output                              the file is
    lacks it                                read
    has pages of it, but it is unreachable  skipped
    has other content or XML for it         read; each new page replaces the old one
    lacks some of its pages                 read at those pages
    has pages as failed                     the same, but bad content only under MAX_TRIES
    has pages by another recipe             the same with `refresh`
    has it                                  skipped

In each case its rows take over a new name, id, time or metadata.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from inkbeam.formats.truthfiles import xml_changed_since
from inkbeam.output.stored_files import StoredFile
from inkbeam.schemas.blame import MAX_TRIES
from inkbeam.schemas.iiif import is_iiif
from inkbeam.schemas.records import UNREACHABLE, Amendment, Known, Source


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
    # Of files that moved and changed. Their rows follow, unless another file proves to be theirs.
    presumed: list[Amendment] = field(default_factory=list)
    evictions: list[Eviction] = field(default_factory=list)
    aliases: list[Known] = field(default_factory=list)  # more that is known of withdrawn files
    # Files with new content. Their rows may yet turn out to belong to a file that moved away.
    changed: list[tuple[Source, StoredFile]] = field(default_factory=list)


def is_same(source: Source, stored: StoredFile) -> bool:
    """Tell whether a file is the stored one: by its checksum if both have one, or else its time."""
    if source.sha256 and stored.sha256:
        return source.sha256 == stored.sha256
    return source.size == stored.size and has_its_time(source, stored)


def has_its_time(source: Source, stored: StoredFile) -> bool:
    # Older outputs hold the time at which an object's metadata had last changed, not its content.
    updated_us = source.updated_us if source.name == stored.name else 0
    return source.mtime_us <= stored.mtime_us <= max(source.mtime_us, updated_us)


def decide(
    source: Source, stored: StoredFile | None, rules: Rules, result: PlanResult
) -> Iterator[Source]:
    """Yield the file if some of it is to be read. Counts and amendments go to `result`."""
    counts = result.counts
    if stored is None:
        counts["to_read"] += 1
        yield source
        return
    if source.size == UNREACHABLE and stored.held:
        counts.update(skipped=1, out_of_reach=1)
        return
    source, same = _as_heir_of(source, stored), is_same(source, stored)
    amended = _amend(source, stored, same, result)  # it holds even if a new reading fails
    if not same or _has_new_text(source, stored, rules):
        if not stored.by_this_run:  # before a restart
            counts["to_read"] += 1
            yield source
    elif frames := _frames_to_read(source, stored, rules):
        counts["to_read"] += 1
        source = replace(source, tries=stored.tries if stored.bad else 0, sha256=stored.sha256)
        if stored.frame_count and not source.part:
            source = replace(source, frames=frames, frame_count=stored.frame_count)
        yield source
    elif not stored.by_this_run:
        recipe = source.recipe_under(rules.recipe)
        counts["given_up" if stored.failed else "skipped"] += 1
        counts["other_recipe"] += not stored.failed and any(r != recipe for _, r in stored.current)
        counts["amended"] += amended


def _as_heir_of(source: Source, stored: StoredFile) -> Source:
    """Let a file keep the page ids and metadata of its rows."""
    id_key = stored.key if source.name != stored.name else stored.id_key
    return replace(
        source,
        id_key=source.id_key if source.part else None if source.id else id_key,
        metadata=stored.metadata or None if source.metadata is None else source.metadata,
        replaces=True,
        held_in=stored.part,
        held=stored.held,
    )


def _has_new_text(source: Source, stored: StoredFile, rules: Rules) -> bool:
    return source.corrected_us > stored.corrected_us or (
        rules.lines_from_xml
        and not is_iiif(source.path)
        and all(recipe == rules.recipe for _, recipe in stored.current)
        and not stored.corrected_us
        and xml_changed_since(source.path, stored.processed_us)
    )


def _frames_to_read(source: Source, stored: StoredFile, rules: Rules) -> tuple[int, ...]:
    recipe = source.recipe_under(rules.recipe)
    done = {frame for frame, own in stored.current if own == recipe or not rules.refresh}
    if stored.by_this_run:
        done.update(stored.failed)
    elif stored.tries >= MAX_TRIES and not rules.refresh:
        done.update(stored.bad)
    every = source.frames or range(stored.frame_count or 0) or stored.held + stored.failed or [0]
    return tuple(sorted(set(every) - done))


def _amend(source: Source, stored: StoredFile, same: bool, result: PlanResult) -> bool:
    is_touched = same and not has_its_time(source, stored)
    metadata, mtime_us = source.metadata or (), source.mtime_us if is_touched else stored.mtime_us
    in_place = (source.name, source.id, mtime_us) == (stored.name, stored.id, stored.mtime_us)
    if in_place and stored.metadata in (None, metadata):
        return False
    new = (source.name, source.id, metadata, mtime_us, source.id_key)
    changes = result.amendments if same else result.presumed
    changes.append(Amendment(stored.name, stored.id, *new, stored.key, stored.part))
    return True
