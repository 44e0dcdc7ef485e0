"""The model folder: for each part, a network and its description.

PART.onnx   what workers run, and what `train --from` takes its weights from
PART.json   format version, architecture, the recogniser's alphabet, training figures, and the
            ranges of values by which it is run in integers
    lm/LANGUAGE/  what `inkbeam lm` writes; a page takes the one that suits it
    tuning.json   what `inkbeam tune` writes
"""

import hashlib
import json
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from inkbeam.schemas.compatibility import parse_versioned
from inkbeam.schemas.errors import BadFileError, SetupError, UsageError
from inkbeam.storage import files

FORMAT_VERSION = 1
PARTS = ("segmenter", "recognizer", "tagger")
BUNDLED = "default"
_SUFFIXES = (".onnx", ".json")


@dataclass(frozen=True)
class ModelFolder:
    """A model folder on disk."""

    path: Path

    @classmethod
    def named(cls, name: str | Path) -> "ModelFolder":
        """The folder at a path, or the bundled one for `default`."""
        return cls(
            Path(__file__).parent / BUNDLED if str(name) == BUNDLED else Path(_on_disk(name))
        )

    @property
    def tuning(self) -> Path:
        return self.path / "tuning.json"

    def languages(self) -> dict[str, Path]:
        """The folder of each language model."""
        return {path.name: path for path in sorted(self.path.glob("lm/[!.]*/"))}

    def file(self, part: str, suffix: str) -> Path:
        return self.path / f"{part}{suffix}"

    def read(self, part: str, suffix: str) -> bytes:
        try:
            return self.file(part, suffix).read_bytes()
        except OSError as error:
            raise SetupError(
                f"{self.file(part, suffix)}: {error.strerror}; a model is a folder written by"
                " `inkbeam train`"
            ) from error

    def description(self, part: str) -> dict[str, Any]:
        data, path = self.read(part, ".json"), str(self.file(part, ".json"))
        try:
            return parse_versioned(data, path, FORMAT_VERSION, "not the description of a model")
        except BadFileError as error:
            raise SetupError(str(error)) from error

    def alphabet(self) -> str:
        """The recogniser's characters. Label 0 is the blank, so character i has label i + 1."""
        alphabet = self.description("recognizer").get("alphabet")
        if not isinstance(alphabet, str):
            raise SetupError(f"{self.file('recognizer', '.json')}: it names no alphabet")
        return alphabet

    def fingerprint(self, part: str) -> str:
        """A hash of the network as it is run."""
        ranges = self.description(part).get("ranges")
        rounding = json.dumps(ranges).encode() if ranges else b""
        return hashlib.sha256(self.read(part, ".onnx") + rounding).hexdigest()

    def write(self, part: str, network: bytes, description: dict[str, Any]) -> None:
        """Store one part. Each file appears whole."""
        text = json.dumps(
            {"format_version": FORMAT_VERSION, **description}, indent=1, ensure_ascii=False
        )
        self.path.mkdir(parents=True, exist_ok=True)
        for suffix, data in zip(_SUFFIXES, (network, f"{text}\n".encode()), strict=True):
            self.file(part, ".part").write_bytes(data)
            self.file(part, ".part").replace(self.file(part, suffix))

    def complete_from(self, other: "ModelFolder") -> None:
        """Copy the parts that this folder lacks."""
        self.path.mkdir(parents=True, exist_ok=True)
        for part in PARTS:
            if not self.file(part, ".json").exists():
                other.description(part)
                for suffix in _SUFFIXES:
                    shutil.copyfile(other.file(part, suffix), self.file(part, suffix))
        if not self.tuning.exists() and other.tuning.exists():
            shutil.copyfile(other.tuning, self.tuning)
        for language in other.languages().keys() - self.languages().keys():
            draft = self.path / "lm" / f".{language}"
            shutil.copytree(other.languages()[language], draft, dirs_exist_ok=True)
            draft.rename(self.path / "lm" / language)


def _on_disk(name: str | Path) -> str:
    try:
        return files.on_disk(name)
    except UsageError as error:
        raise SetupError(f"{error}; a model is a folder written by `inkbeam train`") from error
