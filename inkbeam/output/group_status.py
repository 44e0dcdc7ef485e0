"""Chooses the groups that `status` shows, and works out their figures."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from inkbeam.output.group_sums import SUMS
from inkbeam.output.groups import FOLDER, natural_key
from inkbeam.output.waiting import Waiting
from inkbeam.schemas.errors import UsageError
from inkbeam.schemas.geometry import Array

ORDERS = ("size", "confidence", "failed", "waiting")
Columns = dict[str, Array]


@dataclass(frozen=True)
class GroupView:
    """Each field is the `inkbeam status` flag of the same name."""

    group_by: str = FOLDER
    sort: str = "size"
    limit: int = 10

    def __post_init__(self) -> None:
        if self.sort not in ORDERS:
            raise UsageError(f"--sort {self.sort}: choose from {', '.join(ORDERS)}")
        if self.limit < 1:
            raise UsageError(f"--limit must be at least 1, not {self.limit}")


def group_status(sums: pa.Table, waiting: Waiting | None, view: GroupView) -> dict[str, Any]:
    """List the first groups in the view's order, and add up the rest."""
    names, columns = _with_waiting(sums, waiting or Waiting({}, {}))
    ranks = {
        # A group has as many files before it is read as after, so the same ones stay in view.
        "size": -columns["files"],
        "confidence": _ratio(columns["confidence"], columns["rated"]),
        "failed": -columns["failed"],
        "waiting": -columns["waiting"],
    }
    ranked = pa.table({"rank": ranks[view.sort], "name": names})
    order = pc.sort_indices(ranked, [("rank", "ascending"), ("name", "ascending")]).to_numpy()
    shown, rest = order[: view.limit], order[view.limit :]
    cells = zip(*(own[shown].tolist() for own in columns.values()), strict=True)
    groups = [
        {"group": name, **_figures(dict(zip(columns, own, strict=True)), waiting is not None)}
        for name, own in zip(names.take(shown).to_pylist(), cells, strict=True)
    ]
    if view.sort == "size":
        groups.sort(key=lambda group: natural_key(group["group"]))
    others = {name: own[rest].sum() for name, own in columns.items()}
    return {
        "group_by": view.group_by,
        "groups": groups,
        "other_groups": {"count": len(rest), **_figures(others, waiting is not None)},
    }


def overall(sums: pa.Table) -> dict[str, Any]:
    """Work out the figures of all groups together."""
    return _figures({name: pc.sum(sums[name]).as_py() or 0 for name in SUMS}, False)


def _with_waiting(sums: pa.Table, waiting: Waiting) -> tuple[pa.Array, Columns]:
    """Add the files that wait, and the groups that have nothing else."""
    values, read = pa.array(list(waiting.unread), pa.string()), sums["group"].combine_chunks()
    names = pa.concat_arrays([read, values.filter(pc.invert(pc.is_in(values, read)))])
    columns = {name: np.zeros(len(names)) for name in (*SUMS, "waiting")}
    for name in SUMS:
        columns[name][: len(sums)] = sums[name].to_numpy()
    places = pc.index_in(values, names).to_numpy()
    columns["waiting"][places] = list(waiting.unread.values())
    columns["files"][places] += [waiting.new.get(value, 0) for value in waiting.unread]
    columns["files"] = np.maximum(columns["files"], columns["waiting"])
    return names, columns


def _ratio(sums: Array, counts: Array) -> Array:
    return np.divide(sums, counts, out=np.full(len(sums), np.inf), where=counts > 0)


def _figures(sums: dict[str, float], knows_waiting: bool) -> dict[str, Any]:
    counts = ("files", "pages", "failed", "without_text", "corrected")
    return {
        **{name: int(sums[name]) for name in counts},
        "waiting": int(sums["waiting"]) if knows_waiting else None,
        **{
            name: float(sums[name] / sums["rated"]) if sums["rated"] else None
            for name in ("confidence", "doubtful")
        },
    }
