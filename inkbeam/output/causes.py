"""Groups errors by cause, whatever figures, paths and details their reasons have."""

from collections import Counter
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from inkbeam.output.folder import Output
from inkbeam.output.parquet import plain_tuples
from inkbeam.storage import files

COLUMNS = ("stage", "reason", "part")
_DETAILS = r"^\S*/.*?: |\p{Nd}[\p{Nd},.]*| \(.*\)"
Cause = tuple[str, str]  # a stage, and a reason without its details


class Causes:
    """Counts the inventory's errors. A cause's example comes from the first part that has it."""

    def __init__(self) -> None:
        self._counts: Counter[Cause] = Counter()
        self._first_parts: dict[Cause, str] = {}

    def add(self, errors: pa.Table) -> None:
        parts = errors["part"].cast(pa.string())
        rows = pa.table({"stage": errors["stage"], "bare": _bare(errors["reason"]), "part": parts})
        grouped = rows.group_by(["stage", "bare"], use_threads=False)
        sums = grouped.aggregate([("part", "min"), ([], "count_all")])
        for stage, bare, part, count in plain_tuples(
            sums.select(["stage", "bare", "part_min", "count_all"])
        ):
            self._counts[stage, bare] += count
            self._first_parts[stage, bare] = min(part, self._first_parts.get((stage, bare), part))

    def commonest_first(self, output: Output) -> list[dict[str, Any]]:
        parts = sorted(set(self._first_parts.values()))
        examples: dict[Cause, tuple[str, str]] = {}
        for found in files.each(lambda part: _examples(output, part), parts, output.root):
            examples |= {cause: own for cause, own in found.items() if cause not in examples}
        for cause in self._counts:  # whose part a writer has just taken away
            examples.setdefault(cause, (cause[1], ""))
        return [
            {"stage": own[0], "reason": reason, "example": source, "pages": self._counts[own]}
            for own, (reason, source) in sorted(examples.items(), key=lambda e: -self._counts[e[0]])
            if own in self._counts
        ]


def _examples(output: Output, part: str) -> dict[Cause, tuple[str, str]]:
    errors = output.read("errors", part, ["stage", "reason", "source"])
    found: dict[Cause, tuple[str, str]] = {}
    for stage, reason, source, bare in plain_tuples(
        errors.append_column("bare", _bare(errors["reason"]))
    ):
        found.setdefault((stage, bare), (reason, source))
    return found


def _bare(reasons: pa.ChunkedArray) -> pa.Array:
    coded = reasons.combine_chunks().dictionary_encode()
    # After these words, what stands in brackets is the cause itself.
    shielded = pc.replace_substring(coded.dictionary, "be read (", "be read(")
    return pc.replace_substring_regex(shielded, _DETAILS, "").take(coded.indices)
