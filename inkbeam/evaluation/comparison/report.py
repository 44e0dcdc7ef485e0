"""Compares two outputs by collection. Neither is locked, changed or held in memory."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import pyarrow.compute as pc

from inkbeam.evaluation.comparison.page_changes import Example, PageChanges
from inkbeam.evaluation.comparison.page_pairs import Entry, Side, paired
from inkbeam.evaluation.comparison.page_texts import PageTexts
from inkbeam.evaluation.comparison.tallies import Tally
from inkbeam.output.folder import Output
from inkbeam.output.group_sums import GroupSums
from inkbeam.output.groups import FOLDER, check_keys, group_of, natural_key
from inkbeam.output.integrity import require_whole
from inkbeam.output.lookup.inventory import Inventory
from inkbeam.output.model_notes import READING, models_of
from inkbeam.output.parquet import plain_tuples

MAX_COLLECTIONS = 20_000  # any more count only in the total
_SIDES = ("old", "new")


def compare(
    old: Output,
    new: Output,
    group_by: str = FOLDER,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> dict[str, Any]:
    """Gather what `inkbeam compare --json` prints."""
    before, after = _Surveyed(old, group_by), _Surveyed(new, group_by)
    if (before.pages or after.pages) and not (before.has_key or after.has_key):
        check_keys([group_by], before.other_keys | after.other_keys)
    comparison = _Comparison(before, after, group_by)
    walked, asked = sorted((after, before), key=lambda side: side.size)
    done = 0
    for count, pairs in paired(walked.side, asked.side):
        comparison.add(pairs if walked is before else [(b, a) for a, b in pairs])
        progress(done := done + count, walked.size)
    return comparison.report()


class _Surveyed:
    """An output, with its pages counted by collection from the inventory."""

    def __init__(self, output: Output, key: str) -> None:
        require_whole(output)
        inventory, groups = Inventory(output), GroupSums(key)
        for entries in inventory.scan(groups.columns, coded=["folder"]):
            groups.add(entries)
        self.sums = groups.table().select(["group", "pages", "failed"])
        self.has_key, self.other_keys = groups.has_key, groups.other_keys
        self.pages, self.failed = (pc.sum(own).as_py() or 0 for own in self.sums.columns[1:])
        self.size = self.pages + self.failed
        self.output, self.side = output, Side(output, inventory.listing)
        self.paired: Counter[str] = Counter()  # pages, by their collection on this side
        self.recipes: Counter[str] = Counter()  # of those


class _Comparison:
    def __init__(self, old: _Surveyed, new: _Surveyed, key: str) -> None:
        self._old, self._new, self._key = old, new, key
        self._total, self._collections = Tally(), dict[str, Tally]()
        self._left_out: set[int] = set()
        # The release that first noted a recipe's models also keeps what a corrected line read.
        self._is_noted = cache(lambda recipe: bool(models_of(old.output, recipe)[READING]))

    def add(self, pairs: Sequence[tuple[Entry, Entry]]) -> None:
        read = [(old, new) for old, new in pairs if old.page_id and new.page_id]
        olds = PageTexts(self._old.output, (old for old, _ in read))
        news = PageTexts(self._new.output, (new for _, new in read))
        for old, new in pairs:
            for side, entry in ((self._old, old), (self._new, new)):
                if entry.page_id:
                    side.paired[self._group(entry)] += 1
                    side.recipes[entry.recipe] += 1
            if old.page_id and new.page_id:
                changes = PageChanges(
                    olds.page(old, old), news.page(new, old), self._is_noted(old.recipe)
                )
                counts = {**changes.counts, "both": 1, "other_scan": old.sha256 != new.sha256}
                examples = changes.examples
            else:
                counts, examples = _failure(old, new)
            # A sample is often a copy in a folder of its own, or is run without the manifest.
            self._count(self._group(old) or self._group(new), counts, examples)

    def report(self) -> dict[str, Any]:
        for name, side in zip(_SIDES, (self._old, self._new), strict=True):
            for some in side.sums.to_batches(MAX_COLLECTIONS):
                for group, pages, _ in plain_tuples(some):
                    if (alone := pages - side.paired[group]) > 0:
                        self._count(group, {f"only_{name}": alone})
        collections = [
            {"collection": name, **tally.figures(), "examples": tally.examples()}
            for name, tally in sorted(self._collections.items(), key=lambda c: natural_key(c[0]))
        ]
        return {
            "old": _described(self._old),
            "new": _described(self._new),
            "group_by": self._key,
            "total": self._total.figures(),
            "collections": collections,
            "collections_left_out": len(self._left_out),
        }

    def _group(self, entry: Entry) -> str:
        return group_of(self._key, entry.source, dict(entry.metadata or ()))

    def _count(
        self, group: str, counts: dict[str, float], examples: Sequence[Example] = ()
    ) -> None:
        self._total.add(counts)
        if group not in self._collections and len(self._collections) >= MAX_COLLECTIONS:
            self._left_out.add(hash(group))
        else:
            self._collections.setdefault(group, Tally()).add(counts, examples)


def _failure(old: Entry, new: Entry) -> tuple[dict[str, float], list[Example]]:
    if not old.page_id:
        return {"failed_old" if new.page_id else "failed_both": 1}, []
    shown = {"kind": "newly failed", "source": old.source, "frame": old.frame, "reason": new.reason}
    return {"failed_new": 1}, [Example("newly failed", (True, 0), shown)]


def _described(side: _Surveyed) -> dict[str, Any]:
    recipes = dict(side.recipes.most_common())
    return {
        "output": side.output.root,
        "pages": side.pages,
        "failed": side.failed,
        "recipes": recipes,
        "models": {recipe: models_of(side.output, recipe) for recipe in recipes},
    }
