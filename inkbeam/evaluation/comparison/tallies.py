"""Adds up the changes of a collection's pages, and turns them into the report's figures."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from inkbeam.evaluation.comparison.page_changes import Example

_KINDS = ("surer", "less sure", "at random", "corrected", "newly failed")
_FATES = ("kept", "gained", "lost")


class Tally:
    """Holds sums by name, and the best example of each kind."""

    def __init__(self) -> None:
        self.counts: dict[str, float] = defaultdict(int)
        self._examples: dict[str, Example] = {}

    def add(self, counts: Mapping[str, float], examples: Iterable[Example] = ()) -> None:
        for name, count in counts.items():
            self.counts[name] += count
        for own in examples:
            if own.kind not in self._examples or own.rank > self._examples[own.kind].rank:
                self._examples[own.kind] = own

    def figures(self) -> dict[str, Any]:
        counts = self.counts
        by_type: dict[str, dict[str, float]] = defaultdict(lambda: dict.fromkeys(_FATES, 0))
        for name in sorted(name for name in counts if name.startswith("entities ")):
            _, fate, kind = name.split(" ", 2)
            by_type[kind][fate] = counts[name]
        return {
            "pages": {
                "both": counts["both"],
                "changed": counts["changed_pages"],
                "other_scan": counts["other_scan"],
                "only_old": counts["only_old"],
                "only_new": counts["only_new"],
            },
            "failed": {name: counts[f"failed_{name}"] for name in ("both", "old", "new")},
            "characters": {
                "count": counts["characters"],
                "changed": self._ratio("edits", "characters"),
            },
            "lines": {
                "count": counts["lines"],
                "changed": self._ratio("changed_lines", "lines"),
                "cut_differently": counts["cut_differently"],
                "found": counts["found_lines"],
                "lost": counts["lost_lines"],
            },
            "confidence": {s: self._ratio(f"{s}_confidence", "rated") for s in ("old", "new")},
            "entities": {
                **{fate: sum(own[fate] for own in by_type.values()) for fate in _FATES},
                "by_type": dict(by_type),
            },
            "corrected": {
                "lines": counts["true_lines"],
                "new_cer": self._ratio("true_new_edits", "true_characters"),
                "lines_with_old_reading": counts["known_lines"],
                "old_cer_on_those": self._ratio("known_old_edits", "known_characters"),
                "new_cer_on_those": self._ratio("known_new_edits", "known_characters"),
            },
        }

    def examples(self) -> list[dict[str, Any]]:
        """List the best of each kind. One line may be that of two, and is shown once."""
        shown: dict[str, dict[str, Any]] = {}
        for own in (self._examples[kind].shown for kind in _KINDS if kind in self._examples):
            shown.setdefault(repr({**own, "kind": None}), own)
        return list(shown.values())

    def _ratio(self, part: str, whole: str) -> float | None:
        return self.counts[part] / self.counts[whole] if self.counts[whole] else None
