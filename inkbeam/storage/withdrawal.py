"""Takes files out of an output for good: out of every table, and out of later runs."""

import os
import unicodedata
from collections.abc import Collection, Sequence
from typing import NamedTuple

import pyarrow as pa

from inkbeam.schemas.faults import UsageError
from inkbeam.schemas.records import Source
from inkbeam.schemas.tables import TRIES, WITHDRAWN
from inkbeam.storage import files
from inkbeam.storage.edits import Edit, parts_holding
from inkbeam.storage.output import WITHDRAWN_TABLE, Output
from inkbeam.storage.parquet import plain_tuples
from inkbeam.storage.plans import Plan
from inkbeam.storage.publisher import Publisher
from inkbeam.storage.sources import glob_matches, named_files


class Known(NamedTuple):
    source: str
    source_id: str | None


def withdrawn(output: Output) -> set[Known]:
    return _known(output, WITHDRAWN_TABLE)


def held(output: Output) -> set[Known]:
    return _known(output, "pages") | _known(output, TRIES)


def select(known: Collection[Known], names: Sequence[str], among: str) -> set[Known]:
    """The files that are meant by paths, folders, globs or ids. They need not exist any more."""
    by_name: dict[str, list[Known]] = {}
    by_id: dict[str | None, list[Known]] = {}
    for file in known:
        by_name.setdefault(_composed(file.source), []).append(file)
        by_id.setdefault(file.source_id, []).append(file)
    chosen = set()
    for name in names:
        if not name:
            raise UsageError("an empty name was given as a source")
        spellings = {_composed(Source(path, 0, 0).name) for path in (name, files.canonical(name))}
        exact = [file for path in spellings for file in by_name.get(path, ())]
        folders, pattern = tuple(f"{path}/" for path in spellings), _composed(files.anchored(name))
        found = (
            [file for file in exact if file.source == files.canonical(name)]
            or exact
            or by_id.get(name)
            or [f for path, own in by_name.items() if path.startswith(folders) for f in own]
            or [f for path, own in by_name.items() if glob_matches(path, pattern) for f in own]
        )
        if not found:
            raise UsageError(f"{name}: no such file is {among}")
        chosen.update(found)
    return chosen


def not_yet_read(names: Sequence[str], known: Collection[Known]) -> set[Known]:
    """The scans that exist under these names and that the output knows nothing of."""
    sources = (s for name in names if not os.path.isdir(name) for s in named_files(name) if s)
    held_names = {file.source for file in known}
    return {Known(source.name, None) for source in sources if source.name not in held_names}


def withdraw(publisher: Publisher, chosen: Collection[Known]) -> None:
    output, plan = publisher.output, Plan(publisher.staging)
    ids = [file.source_id for file in chosen if file.source_id]
    for part, names in parts_holding(output, [file.source for file in chosen], ids).items():
        plan.rewrite(Edit(output, part, drop=names))
    _relist(plan, withdrawn(output) | set(chosen))
    publisher.carry_out(plan)


def readmit(publisher: Publisher, chosen: Collection[Known]) -> None:
    plan = Plan(publisher.staging)
    _relist(plan, withdrawn(publisher.output) - set(chosen))
    publisher.carry_out(plan)


def _relist(plan: Plan, listed: set[Known]) -> None:
    parts = plan.staging.output.parts(WITHDRAWN_TABLE)
    plan.delete += [f"{WITHDRAWN_TABLE}/{part}" for part in parts]
    rows = pa.Table.from_pylist([file._asdict() for file in listed], WITHDRAWN)
    plan.add_part(lambda _: [rows], {WITHDRAWN_TABLE: WITHDRAWN})


def _known(output: Output, table: str) -> set[Known]:
    parts = output.scan(table, WITHDRAWN.names)
    return {Known(*row) for part in parts for row in plain_tuples(part)}


def _composed(name: str) -> str:
    return unicodedata.normalize("NFC", name)
