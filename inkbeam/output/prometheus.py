"""Writes an output's status in Prometheus's text format, version 0.0.4."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from typing import Any

from inkbeam.formats.printing import printable
from inkbeam.output.group_sums import DOUBTFUL
from inkbeam.output.progress import RUNNING
from inkbeam.output.run_log import without_secrets
from inkbeam.schemas.records import short_hash

Status = Mapping[str, Any]
Samples = Iterable[tuple[Mapping[str, str], float | None]]  # labels and value; None is left out
Gauge = tuple[str, str, Samples]  # its name after `inkbeam_`, and its help

_MAX_RECIPES = 20
_MAX_LABEL_LENGTH = 200
_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})
_STATES = (RUNNING, "finished", "failed", "stopped", "killed")
# By their keys in the status.
_OF_PAGES = {
    "pages": ("pages", "Pages that are read"),
    "failed": ("failed_pages", "Pages in the table `errors`"),
    "without_text": ("pages_without_text", "Pages that have ink and gave no text"),
    "corrected": ("corrected_pages", "Pages that people have corrected"),
    "confidence": ("confidence_ratio", "Mean confidence of the pages that are not blank"),
    "doubtful": ("doubtful_ratio", f"Share of the pages with a confidence under {DOUBTFUL}"),
}
_OF_THE_OUTPUT = {
    "files": ("files", "Files that have pages"),
    "lines": ("lines", "Lines that are read"),
    "given_up": ("given_up_files", "Files that failed too often to be tried again"),
    "withdrawn": ("withdrawn_files", "Files that were removed"),
    "parts": ("parts", "Parts that the tables are divided into"),
    "bytes": ("table_bytes", "Size of the tables"),
    "staged": ("staged_pages", "Pages that are read and not yet published"),
    "change_in_hand": ("change_in_hand", "1 while a change to the tables has begun and not ended"),
}
_OF_A_GROUP = {
    "files": ("files", "Files that are read, failed or waiting"),
    "waiting": ("waiting_files", "Files that the last run has yet to read"),
}
_OF_PROGRESS = {
    "files": ("run_input_files", "Files in the last run's inputs"),
    "waiting": _OF_A_GROUP["waiting"],
    "pages_a_second": ("run_pages_per_second", "Mean rate of the last run"),
    "seconds_left": ("remaining_seconds", "Time that the waiting files are expected to take"),
}
_OF_A_RUN = {
    "pages": ("run_pages", "Pages that the last run has read"),
    "failed": ("run_failed_pages", "Pages that failed in the last run"),
    "restarts": ("run_restarts", "Times that the last run started its job again"),
    "seconds": ("run_duration_seconds", "Time that the last run has taken"),
}


def to_prometheus(status: Status, root: str) -> str:
    """Write gauges, each with the label `output`, so that several outputs can share a collector."""
    lines, output = [], _labels({"output": root})
    for name, about, samples in _gauges(status):
        rows = [
            f"inkbeam_{name}{{{','.join(output + _labels(labels))}}} {_number(value)}"
            for labels, value in samples
            if value is not None
        ]
        head = [f"# HELP inkbeam_{name} {about}.", f"# TYPE inkbeam_{name} gauge"]
        lines += head + rows if rows else []
    return "".join(f"{line}\n" for line in lines)


def _gauges(status: Status) -> Iterator[Gauge]:
    yield from _plain(status, _OF_PAGES | _OF_THE_OUTPUT)
    yield "locked", "1 while a command writes to the output", [({}, bool(status["writer"]))]
    stages: Counter[str] = Counter()
    for cause in status["causes"]:
        stages[cause["stage"]] += cause["pages"]
    by_stage = [({"stage": stage}, count) for stage, count in stages.items()]
    yield "stage_failed_pages", "Pages in the table `errors`, by stage", by_stage
    recipes = list(status["recipes"].items())[:_MAX_RECIPES]
    yield "recipe_pages", "Pages by recipe", [({"recipe": r}, count) for r, count in recipes]
    models = [
        ({"recipe": recipe, "half": half, "part": part, "name": name}, 1)
        for recipe, _ in recipes
        for half, names in status["models"][recipe].items()
        for part, name in (names or {}).items()
    ]
    yield "recipe_model_info", "The models behind each recipe", models
    yield from _of_runs(status["runs"])
    yield from _plain(status["progress"], _OF_PROGRESS) if status["progress"] else ()
    key, groups = status["group_by"], status["groups"]
    for figure, (name, about) in (_OF_A_GROUP | _OF_PAGES).items():
        samples = [({"key": key, "group": own["group"]}, own[figure]) for own in groups]
        yield f"group_{name}", f"{about}, by group", samples
    left_out = [({"key": key}, status["other_groups"]["count"])]
    yield "groups_left_out", "Groups past the limit, which have no series", left_out


def _of_runs(runs: list[dict[str, Any]]) -> Iterator[Gauge]:
    if not runs:
        return
    states = [({"state": state}, runs[-1]["state"] == state) for state in _STATES]
    yield "run_state", "1 for the state of the last run", states
    yield from _plain(runs[-1], _OF_A_RUN)
    yield "run_start_timestamp_seconds", "When the last run began", [({}, _began(runs[-1]))]
    ends = [_began(run) + run["seconds"] for run in runs if run["state"] == "finished"]
    last: Samples = [({}, max(ends, default=0))]
    yield "last_success_timestamp_seconds", "When a run last finished; 0 if none has", last


def _began(run: Status) -> float:
    return datetime.fromisoformat(run["started"]).timestamp()


def _plain(figures: Status, named: Mapping[str, tuple[str, str]]) -> list[Gauge]:
    return [(name, about, [({}, figures[key])]) for key, (name, about) in named.items()]


def _number(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


def _labels(labels: Mapping[str, str]) -> list[str]:
    return [f'{name}="{_fit(value).translate(_ESCAPES)}"' for name, value in labels.items()]


def _fit(text: str) -> str:
    """Make a text short, printable and free of secrets. Two texts never become one series."""
    plain = "\n".join(map(printable, text.split("\n")))
    if (fit := without_secrets(plain)[-_MAX_LABEL_LENGTH:]) == text:
        return text
    return f"{fit} #{short_hash(ascii(text))[:8]}"
