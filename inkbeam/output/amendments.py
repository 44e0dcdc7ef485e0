"""Passes amendments from the workers, which stage each part's new files, to the publisher.

A plan is committed whole or not at all, since files may have swapped their names. What a worker
has staged counts only if its part is still as the worker found it.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from inkbeam.output.amending import stage_amended
from inkbeam.output.commit_log import STEPS, Commit
from inkbeam.output.folder import Output
from inkbeam.output.staging import AMENDMENTS, PLANS, Staging
from inkbeam.schemas.records import Amendment, Known
from inkbeam.schemas.tables import TRIES
from inkbeam.storage import checksums, files

FindParts = Callable[[Collection[str]], Mapping[str, Collection[str]]]  # with the names they hold


def stage_share(
    staging: Staging,
    plan: str,
    share: int,
    amendments: Sequence[Amendment],
    counts: Mapping[str, int],
) -> None:
    """Stage one share of a plan: all the amendments to some parts."""
    by_part: dict[str, dict[str, Amendment]] = defaultdict(dict)
    for change in amendments:
        by_part[change.part or ""][change.old_name] = change

    def staged(part: str) -> dict[str, object]:
        commit, stamp = Commit(staging), _stamp(staging.output, part)
        stage_amended(commit, part, by_part[part])
        steps = {name: getattr(commit, name) for name in STEPS}
        return {"part": part, "stamp": stamp, "folders": sorted(commit.lineage.folders), **steps}

    parts = files.each(staged, by_part, staging.output.root)
    staging.write_share(plan, share, counts, parts, amendments)


def amending_commits(
    ours: Staging, staging: Staging, find_parts: FindParts
) -> Iterator[tuple[Commit, list[Known]]]:
    """Make a commit for each whole set of amendments in `staging`, with its aliases.

    Each must be carried out before the next is asked for.
    """
    amendments, aliases = staging.read_amendments()
    if amendments or aliases:
        commit = Commit(ours, discard=[f"_staging/{staging.run}/{AMENDMENTS}"])
        _stage_here(commit, amendments, find_parts)
        yield commit, aliases
    for plan in staging.whole_plans():
        commit, late = Commit(ours), list[Amendment]()
        for share in plan.shares:
            if stale := _accept(commit, staging.read_offers(plan.name, share)):
                own = staging.read_share(plan.name, share)
                late += [change for change in own if change.part in stale]
        _stage_here(commit, late, find_parts)
        commit.discard.append(f"_staging/{staging.run}/{PLANS}/{plan.name}")
        if plan.counts:
            staging.write_input_counts(plan.counts)
        yield commit, plan.aliases


def _accept(commit: Commit, offers: Sequence[dict[str, Any]]) -> set[str]:
    """Add the sound offers to a commit, and name the parts of the others."""
    output, stale = commit.staging.output, set()
    verdicts = files.each(partial(_is_sound, output), offers, output.root)
    for offer, is_sound in zip(offers, verdicts, strict=True):
        if not is_sound:
            stale.add(offer["part"])
            continue
        for name in STEPS:
            getattr(commit, name).extend(offer[name])
        commit.lineage.folders.update(offer["folders"])
    return stale


def _is_sound(output: Output, offer: Mapping[str, Any]) -> bool:
    # A dead launcher's workers go on, and their first files may have been swept away.
    staged = (output.path(file) for file, _ in offer["add"] + offer["replace"])
    is_current = any(offer["stamp"]) and offer["stamp"] == _stamp(output, offer["part"])
    return is_current and all(map(files.exists, staged))


def _stamp(output: Output, part: str) -> list[str | None]:
    """Mark the state of the only files that can change while a part keeps its name."""
    return [checksums.stamp_of(output.path(table, part)) for table in ("pages", TRIES)]


def _stage_here(commit: Commit, amendments: Iterable[Amendment], find_parts: FindParts) -> None:
    """Stage amendments for whichever parts hold their files now."""
    if by_name := {change.old_name: change for change in amendments}:
        for part in find_parts(by_name):
            stage_amended(commit, part, by_name)
