"""Groups errors by cause, whatever figures, paths and details their reasons have."""

from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from inkbeam.output.parquet import plain_tuples

COLUMNS = ("stage", "reason", "source", "part")
_DETAILS = r"^\S*/.*?: |\p{Nd}[\p{Nd},.]*| \(.*\)"
_IN_ORDER = [("part", "ascending"), ("source", "ascending")]


class Causes:
    """Counts the inventory's errors. A cause's example is its first, in the order of the parts."""

    def __init__(self) -> None:
        self._counts: dict[tuple[str, str], int] = {}
        self._firsts: dict[tuple[str, str], tuple[str, str, str]] = {}

    def add(self, errors: pa.Table) -> None:
        reasons = errors["reason"].combine_chunks().dictionary_encode()
        # After these words, what stands in brackets is the cause itself.
        shielded = pc.replace_substring(reasons.dictionary, "be read (", "be read(")
        bare = pc.replace_substring_regex(shielded, _DETAILS, "").dictionary_encode()
        errors = errors.append_column("cause", bare.indices.take(reasons.indices))
        keys = ["stage", "cause"]
        counts = errors.group_by(keys, use_threads=False).aggregate(
            [("part", "min"), ([], "count_all")]
        )
        texts = bare.dictionary.to_pylist()
        for stage, cause, count in plain_tuples(counts.select([*keys, "count_all"])):
            self._counts[stage, texts[cause]] = self._counts.get((stage, texts[cause]), 0) + count
        early = errors.filter(pc.is_in(errors["part"], counts["part_min"])).sort_by(_IN_ORDER)
        wanted = ["part", "source", "reason"]
        firsts = early.group_by(keys, use_threads=False).aggregate([(n, "first") for n in wanted])
        for stage, cause, *own in plain_tuples(
            firsts.select(keys + [f"{n}_first" for n in wanted])
        ):
            first = tuple(own)
            self._firsts[stage, texts[cause]] = min(
                first, self._firsts.get((stage, texts[cause]), first)
            )

    def commonest_first(self) -> list[dict[str, Any]]:
        causes = sorted(self._counts, key=lambda own: (-self._counts[own], self._firsts[own]))
        return [
            {
                "stage": own[0],
                "reason": self._firsts[own][2],
                "example": self._firsts[own][1],
                "pages": self._counts[own],
            }
            for own in causes
        ]
