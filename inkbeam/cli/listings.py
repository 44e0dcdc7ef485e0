"""Lays out the tables and lists that `status` and `compare` print."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import takewhile

_MAX_LABEL_LENGTH = 80


def aligned(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    """Set figures flush right. Each row's last cell is its name, which may be of any width."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for *figures, name in rows:
        yield "  ".join(["", *map(str.rjust, figures, widths), name]).rstrip()


def share(value: float | None) -> str:
    return "-" if value is None else f"{value:.1%}"


def group_labels(key: str, values: Sequence[str]) -> tuple[str, list[str]]:
    """Make a heading and a label for each group. Folders lose the path that they share."""
    from inkbeam.output.groups import FOLDER
    from inkbeam.output.run_log import without_secrets

    levels = zip(*(value.split("/")[:-1] for value in values), strict=False)
    shared = takewhile(lambda names: key == FOLDER and len(set(names)) == 1, levels)
    above = "/".join(names[0] for names in shared)
    if above.endswith(":/"):  # no more than a scheme
        above = ""
    names = (without_secrets(own[len(above) + 1 :] if above else own) for own in values)
    labels = [
        own if len(own) <= _MAX_LABEL_LENGTH else f"{own[:25]}...{own[28 - _MAX_LABEL_LENGTH :]}"
        for own in names
    ]
    heading = f"{key}, in {without_secrets(above)}" if above else key
    return heading, [label or f"(no {key})" for label in labels]


def model_lines(models: Mapping[str, Mapping[str, str] | None]) -> Iterator[str]:
    """List what `models_of` found. What both halves have, such as the version, stands once."""
    if not any(models.values()):
        yield "models: not noted, as by an earlier release or a pipeline of your own"
        return
    parts: dict[str, list[str]] = {}
    for half, names in models.items():
        for part, name in (names or {half: "not noted"}).items():
            parts[part] = list(dict.fromkeys([*parts.pop(part, []), name]))
    yield from (f"{part.replace('_', ' ')}: {', then '.join(own)}" for part, own in parts.items())
