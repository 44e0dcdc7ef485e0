"""Reads a form: a TOML file that names a register's columns and says what each holds."""

import json
import math
import tomllib
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from inkbeam.formats.folding import fold
from inkbeam.formats.textfiles import read_text
from inkbeam.formats.wordlists import LONGEST_ENTRY, list_files, read_entries
from inkbeam.schemas.errors import BadFileError, UsageError
from inkbeam.storage.files import on_disk

KINDS = ("serial", "date", "sum", "words", "name", "text")
MAX_COLUMNS = 100
_KEYS: dict[str, tuple[tuple[type, ...], str]] = {
    "name": ((str,), "a text in quotes"),
    "holds": ((str,), "a text in quotes"),
    "header": ((str,), "a text in quotes"),
    "width": ((int, float), "a number"),
    "own_date": ((bool,), "true or false"),
    "words": ((list,), 'a list such as ["Vente", "Bail"]'),
    "list": ((str,), "a path in quotes"),
}


@dataclass(frozen=True)
class FormColumn:
    name: str
    holds: str = "text"  # one of KINDS
    header: str = ""  # the printed title, where it is not the name
    width: float = 0  # in any unit; 0 if the form gives none
    own_date: bool = False  # it dates the record, though it is not the first column of dates
    words: tuple[str, ...] = ()


@dataclass(frozen=True)
class Form:
    columns: tuple[FormColumn, ...]  # from the left

    @property
    def own_date(self) -> int | None:
        """Find the column that dates a record."""
        dated = [n for n, column in enumerate(self.columns) if column.holds == "date"]
        return min(dated, key=lambda n: not self.columns[n].own_date, default=None)

    def to_toml(self) -> str:
        """Write the form with its lists in it, so that the one file is all of it."""
        return "".join(
            "[[column]]\n"
            + "".join(
                f"{key} = {json.dumps(value, ensure_ascii=False)}\n"
                for key, value in asdict(column).items()
                if value
            )
            for column in self.columns
        )


def read_form(path: str) -> Form:
    file = Path(on_disk(path))
    if not file.is_file():
        raise UsageError(f"--form: {path}: no such file")
    try:
        tables = tomllib.loads(read_text(file))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise BadFileError(path, f"not a form in TOML ({error})") from error
    given = tables.pop("column", None)
    if tables or not given or not isinstance(given, list):
        extra = f", and nothing else such as `{min(tables)}`" if tables else ""
        raise BadFileError(path, f"a form has a [[column]] for each column{extra}")
    if len(given) > MAX_COLUMNS:
        raise BadFileError(path, f"{len(given):,} columns are over the limit of {MAX_COLUMNS}")
    columns = []
    for number, table in enumerate(given, 1):
        if fault := _fault_in(table):
            raise BadFileError(path, f"column {number}: {fault}")
        words = [fold(word) for word in table.pop("words", ())]
        if listed := table.pop("list", None):
            lists = list_files([file.parent / Path(listed).expanduser()])
            words += [entry.text for own in lists for entry in read_entries(own)]
        columns.append(FormColumn(**table, words=tuple(sorted(set(words)))))
    if fault := _fault_among(columns):
        raise BadFileError(path, fault)
    return Form(tuple(columns))


def _fault_in(table: Any) -> str | None:
    if not isinstance(table, dict):
        return "write it as [[column]], with its keys on the lines below"
    for key, value in table.items():
        if key not in _KEYS:
            return f"`{key}` is none of the keys {', '.join(_KEYS)}"
        if type(value) not in _KEYS[key][0]:
            return f"`{key}` must be {_KEYS[key][1]}"
    holds, words = table.get("holds", "text"), table.get("words", ())
    has_words = bool(words or table.get("list"))
    faults = {
        "it needs a `name`": not table.get("name", "").strip(),
        f"`holds` is `{holds}`; choose from {', '.join(KINDS)}": holds not in KINDS,
        "`width` must be above 0": not 0 < table.get("width", 1) < math.inf,
        f"each of `words` must be a text of 1 to {LONGEST_ENTRY // 2} characters": not all(
            isinstance(word, str) and 0 < len(fold(word)) <= LONGEST_ENTRY // 2 for word in words
        ),
        "it holds words, so give its `words` or a `list`": holds == "words" and not has_words,
        "only `words` and `name` take a list": has_words and holds not in ("words", "name"),
        "only a `date` can be the `own_date`": table.get("own_date") and holds != "date",
    }
    return next((fault for fault, found in faults.items() if found), None)


def _fault_among(columns: list[FormColumn]) -> str | None:
    names = [column.name for column in columns]
    if twice := next((name for name in names if names.count(name) > 1), None):
        return f"two columns are called `{twice}`; give each its own name"
    if sum(column.own_date for column in columns) > 1:
        return "only one column can be the `own_date`"
    if len({bool(column.width) for column in columns}) > 1:
        return "give a `width` for every column, or for none"
    return None
