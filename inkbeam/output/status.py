"""Counts what an output holds, from its tables. It takes no lock and changes nothing."""

import re
from collections import Counter
from typing import Any

from inkbeam.output.folder import Output
from inkbeam.output.integrity import require_whole
from inkbeam.output.lock import live_holders
from inkbeam.output.parquet import plain_tuples
from inkbeam.output.runs import UNFINISHED, saved_runs
from inkbeam.output.staging import Staging
from inkbeam.output.to_rows import WITHOUT_TEXT
from inkbeam.schemas.blame import MAX_TRIES
from inkbeam.schemas.tables import SCHEMAS, TRIES
from inkbeam.storage import files


def status_of(output: Output) -> dict[str, Any]:
    """Gather what `inkbeam status --json` prints."""
    require_whole(output)
    recipes: Counter[str] = Counter()
    sources = lines = corrected = without_text = 0
    for part in output.scan("pages", ["source", "recipe", "line_count", "origin", "confidence"]):
        sources += len(part["source"].unique())
        recipes.update(part["recipe"].to_pylist())
        lines += sum(part["line_count"].to_pylist())
        corrected += part["origin"].to_pylist().count("human")
        without_text += part["confidence"].to_pylist().count(WITHOUT_TEXT)
    causes = _causes(output)
    tries = [n for part in output.scan(TRIES, ["tries"]) for n in part["tries"].to_pylist()]
    holders, runs = live_holders(output), saved_runs(output)
    for run in runs:
        if run["state"] == UNFINISHED:
            run["state"] = "running" if run["run"] in holders else "killed"
    staged = (Staging(output, run) for run in files.names_in(output.path("_staging")))
    batches = {m.batch_id: m.pages for own in staged for _, m in own.complete_attempts()}
    return {
        "pages": recipes.total(),
        "files": sources,
        "lines": lines,
        "corrected": corrected,
        "without_text": without_text,
        "failed": sum(cause["pages"] for cause in causes),
        "causes": causes,
        "given_up": sum(n >= MAX_TRIES for n in tries),
        "withdrawn": len({file.source_id or file.source for file in output.withdrawn()}),
        "recipes": dict(recipes.most_common()),
        "parts": len(output.all_parts()),
        "bytes": sum(sum(files.sizes_below(output.path(table)).values()) for table in SCHEMAS),
        "staged": sum(batches.values()),
        "change_in_hand": bool(files.names_in(output.path("_log"))),
        "writer": next(iter(holders.values()), None),
        "runs": runs,
    }


def _causes(output: Output) -> list[dict[str, Any]]:
    """Group errors by cause, whatever figures, paths and details their reasons have."""
    causes: dict[tuple[str, str], dict[str, Any]] = {}
    for part in output.scan("errors", ["source", "stage", "reason"]):
        for source, stage, reason in plain_tuples(part):
            bare = re.sub(r"^\S*/.*?: |\d[\d,.]*|(?<!be read) \(.*\)", "", reason)
            first = {"stage": stage, "reason": reason, "example": source, "pages": 0}
            causes.setdefault((stage, bare), first)["pages"] += 1
    return sorted(causes.values(), key=lambda cause: -cause["pages"])
