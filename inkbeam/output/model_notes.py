"""Notes the names of the models behind each half of a recipe, for people to read.

_recipes/HALF.reading.json    the networks
_recipes/HALF.decoding.json   the decoder, language models, lists and tagger
"""

import re
from collections.abc import Mapping
from contextlib import suppress

from inkbeam.output.folder import Output
from inkbeam.output.json_files import DamagedJsonError, read_json, write_json
from inkbeam.output.run_log import without_secrets
from inkbeam.storage import files

READING, DECODING = "reading", "decoding"
Names = Mapping[str, str]  # by the part that each plays
_FOLDER = "_recipes"
_IMPORTED = "imported"  # both halves of another engine's text


def note_models(output: Output, recipe: str, half: str, names: Names) -> None:
    """Note what one half of a recipe stands for. The first run's note stays."""
    if _noted(path := _path(output, recipe, half)) is None:
        write_json(path, {"names": {part: without_secrets(name) for part, name in names.items()}})


def copy_notes(origin: Output, output: Output) -> None:
    """Take over all notes: redecoding keeps each page's first half, and some whole recipes."""
    have = files.names_in(output.path(_FOLDER))
    for name in files.names_in(origin.path(_FOLDER)):
        if name.endswith((f".{READING}.json", f".{DECODING}.json")) and name not in have:
            files.write(output.path(_FOLDER, name), files.read(origin.path(_FOLDER, name)))


def models_of(output: Output, recipe: str) -> dict[str, Names | None]:
    """Read both halves' names. A half is None if it has no note, as before these were kept."""
    found = {half: _noted(_path(output, recipe, half)) for half in (READING, DECODING)}
    for half, own in zip(found, recipe.partition("-")[::2], strict=True):
        if own == _IMPORTED:
            found[half] = {"engine": "another, whose text was imported"}
    return found


def _noted(path: str) -> Names | None:
    with suppress(FileNotFoundError, DamagedJsonError):
        return read_json(path).get("names")
    return None


def _path(output: Output, recipe: str, half: str) -> str:
    own = recipe.partition("-")[0 if half == READING else 2]
    # A pipeline of one's own may give any text as its recipe.
    name = re.sub(r"\W", "_", own, flags=re.ASCII)[:64] or "_"
    return output.path(_FOLDER, f"{name}.{half}.json")
