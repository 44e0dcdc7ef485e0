"""Counts what an output holds, from its inventory. It takes no lock and changes nothing."""

from collections import Counter
from contextlib import suppress
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from inkbeam.output import causes
from inkbeam.output.folder import EMPTY_PART, Output
from inkbeam.output.group_status import GroupView, group_status, overall
from inkbeam.output.group_sums import GroupSums
from inkbeam.output.groups import check_keys
from inkbeam.output.integrity import require_whole
from inkbeam.output.lock import live_holders
from inkbeam.output.lookup.inventory import Inventory
from inkbeam.output.model_notes import models_of
from inkbeam.output.progress import RUNNING, progress_of
from inkbeam.output.runs import UNFINISHED, saved_runs
from inkbeam.output.staging import Staging
from inkbeam.output.waiting import Waiting, waiting_by, waiting_columns
from inkbeam.schemas.blame import MAX_TRIES
from inkbeam.schemas.tables import SCHEMAS
from inkbeam.storage import files

_FIRST_FOLDERS = GroupView()
_CODED = ("folder", "recipe", "part")


def status_of(output: Output, view: GroupView = _FIRST_FOLDERS) -> dict[str, Any]:
    """Gather what `inkbeam status --json` prints."""
    require_whole(output)
    holders, runs = live_holders(output), saved_runs(output)
    for run in runs:
        if run["state"] == UNFINISHED:
            run["state"] = RUNNING if run["run"] in holders else "killed"
    progress = progress_of(output, runs[-1]) if runs else None
    waiting = _waiting(output, progress, view.group_by)
    inventory = Inventory(output)
    counts, groups = _Counts(bool(inventory.listing.with_errors)), GroupSums(view.group_by)
    for entries in inventory.scan(sorted({*counts.columns, *groups.columns}), _CODED):
        counts.add(entries)
        groups.add(entries)
    sums = groups.table()
    total, recipes = overall(sums), dict(counts.recipes.most_common())
    if total["pages"] and not groups.has_key:  # errors have no columns to tell a slip by
        check_keys([view.group_by], groups.other_keys | waiting_columns(output))
    staged = (Staging(output, run) for run in files.names_in(output.path("_staging")))
    batches = {m.batch_id: m.pages for own in staged for _, m in own.complete_attempts()}
    return {
        "pages": total["pages"],
        "files": counts.files,
        "lines": counts.lines,
        **{name: total[name] for name in ("corrected", "without_text", "failed")},
        "causes": counts.causes.commonest_first(output),
        "given_up": counts.given_up,
        "withdrawn": len({file.source_id or file.source for file in output.withdrawn()}),
        "recipes": recipes,
        "parts": len(inventory.listing.parts),
        "bytes": _table_bytes(inventory),
        "staged": sum(batches.values()),
        "change_in_hand": bool(files.names_in(output.path("_log"))),
        "writer": next(iter(holders.values()), None),
        "runs": runs,
        "confidence": total["confidence"],
        "doubtful": total["doubtful"],
        "models": {recipe: models_of(output, recipe) for recipe in recipes},
        "progress": progress,
        **group_status(sums, waiting, view),
    }


class _Counts:
    """Adds up what is not shown by group."""

    def __init__(self, has_errors: bool) -> None:
        self.columns = ["stage", "recipe", "line_count", "is_first"]
        self.columns += [*causes.COLUMNS, "tries"] if has_errors else []
        self.files = self.lines = self.given_up = 0
        self.recipes: Counter[str] = Counter()
        self.causes = causes.Causes()

    def add(self, entries: pa.Table) -> None:
        failed = entries["stage"].is_valid()
        self.files += _sum(pc.and_not(entries["is_first"], failed))
        self.lines += _sum(entries["line_count"])
        for own in entries["recipe"].value_counts().to_pylist():
            if own["values"] is not None:
                self.recipes[own["values"]] += own["counts"]
        if _sum(failed):
            errors = entries.select([*causes.COLUMNS, "tries", "is_first"]).filter(failed)
            is_spent = pc.greater_equal(errors["tries"], MAX_TRIES)
            self.given_up += _sum(pc.and_(errors["is_first"], is_spent))
            self.causes.add(errors)


def _sum(column: pa.ChunkedArray) -> int:
    return pc.sum(column).as_py() or 0


def _waiting(output: Output, progress: dict[str, Any] | None, key: str) -> Waiting | None:
    if progress and not progress["waiting"]:
        return Waiting({}, {})
    return waiting_by(output, progress["run"], key) if progress else None


def _table_bytes(inventory: Inventory) -> int:
    output = inventory.output
    if files.is_remote(output.root):
        sizes = files.each(files.sizes_below, map(output.path, SCHEMAS), output.root)
        return sum(sum(own.values()) for own in sizes)
    total = inventory.table_bytes()
    for table in SCHEMAS:
        with suppress(OSError):  # an earlier release has fewer tables
            total += files.size(output.path(table, EMPTY_PART))
    return total
