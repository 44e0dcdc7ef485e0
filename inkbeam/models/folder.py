"""Reads and writes a model folder: for each network, an ONNX file and its description.

PART.onnx   what workers run, and what `train --from` takes its weights from
PART.json   format version, architecture, the recogniser's alphabet, training figures, and the
            ranges of values by which it is run in integers
    lm/LANGUAGE/  what `inkbeam lm` writes; a page takes the one that suits it
    tuning.json   what `inkbeam tune` writes
    names.tsv     a collection's own names with their counts, if they have been gathered

A converted recogniser's description is of version 2, and adds its labels and the format of its
strips. The folder `judge/` may then hold a recogniser of ours that tells writing from stains.
"""

import hashlib
import json
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from inkbeam.models.strip_format import StripFormat
from inkbeam.schemas.compatibility import parse_versioned
from inkbeam.schemas.errors import BadFileError, SetupError, UsageError
from inkbeam.storage import files

FORMAT_VERSION, CONVERTED_VERSION = 1, 2
PARTS = ("segmenter", "recognizer", "tagger")
BUNDLED = "default"
_BUNDLED_PATH = Path(__file__).parent / BUNDLED
_WHAT_A_MODEL_IS = "a model is a folder written by `inkbeam train` or `inkbeam convert`"
_SUFFIXES = (".onnx", ".json")


@dataclass(frozen=True)
class ModelFolder:
    path: Path

    @classmethod
    def named(cls, name: str | Path) -> "ModelFolder":
        """Open the folder at a path, or the bundled one for `default`."""
        try:
            return cls(_BUNDLED_PATH if str(name) == BUNDLED else Path(files.on_disk(name)))
        except UsageError as error:
            raise SetupError(f"{error}; {_WHAT_A_MODEL_IS}") from error

    @property
    def tuning(self) -> Path:
        return self.path / "tuning.json"

    @property
    def names(self) -> Path:
        return self.path / "names.tsv"

    @property
    def judge(self) -> "ModelFolder":
        return ModelFolder(self.path / "judge")

    def languages(self) -> dict[str, Path]:
        """Return the folder of each language model."""
        return {path.name: path for path in sorted(self.path.glob("lm/[!.]*/"))}

    def file(self, part: str, suffix: str) -> Path:
        return self.path / f"{part}{suffix}"

    def read(self, part: str, suffix: str) -> bytes:
        try:
            return self.file(part, suffix).read_bytes()
        except OSError as error:
            cause = f"{error.strerror}; {_WHAT_A_MODEL_IS}"
            raise SetupError(f"{self.file(part, suffix)}: {cause}") from error

    def damaged(self, part: str) -> SetupError:
        return SetupError(f"{self.file(part, '.onnx')}: damaged, or not an ONNX network")

    def description(self, part: str) -> dict[str, Any]:
        data, path = self.read(part, ".json"), str(self.file(part, ".json"))
        try:
            return parse_versioned(data, path, CONVERTED_VERSION, "not the description of a model")
        except BadFileError as error:
            raise SetupError(str(error)) from error

    def alphabet(self) -> str:
        """Read the recogniser's characters. Label 0 is the blank; character i has label i + 1."""
        alphabet = self.description("recognizer").get("alphabet")
        if not isinstance(alphabet, str):
            raise SetupError(f"{self.file('recognizer', '.json')}: it names no alphabet")
        return alphabet

    def labels(self) -> list[str]:
        """Read what each of the network's labels spells, from label 1."""
        labels = self.description("recognizer").get("labels") or list(self.alphabet())
        is_text = isinstance(labels, list) and all(isinstance(label, str) for label in labels)
        if not is_text or not set(self.alphabet()).issuperset("".join(labels)):
            raise SetupError(f"{self.file('recognizer', '.json')}: its labels are damaged")
        return labels

    def strip_format(self) -> StripFormat:
        try:
            return StripFormat(**self.description("recognizer").get("strips", {}))
        except (TypeError, ValueError) as error:
            raise SetupError(f"{self.file('recognizer', '.json')}: {error}") from error

    def has(self, part: str) -> bool:
        return self.file(part, ".json").exists()

    def fingerprint(self, part: str) -> str:
        """Hash a network as it is run."""
        settings = map(self.description(part).get, ("ranges", "strips", "labels"))
        described = "".join(json.dumps(setting) for setting in settings if setting)
        return hashlib.sha256(self.read(part, ".onnx") + described.encode()).hexdigest()

    def recognition_fingerprint(self) -> str:
        """Hash all that shapes a page's posteriors."""
        return self.fingerprint("segmenter") + self.fingerprint("recognizer") + self.alphabet()

    def write(self, part: str, network: bytes, description: dict[str, Any]) -> None:
        """Store one part. Each file appears whole."""
        text = json.dumps(
            {"format_version": FORMAT_VERSION, **description}, indent=1, ensure_ascii=False
        )
        files.write(str(self.file(part, ".onnx")), network)
        files.write(str(self.file(part, ".json")), f"{text}\n".encode())

    def copy_part(self, other: "ModelFolder", part: str) -> None:
        self.path.mkdir(parents=True, exist_ok=True)
        other.description(part)
        for suffix in _SUFFIXES:
            shutil.copyfile(other.file(part, suffix), self.file(part, suffix))

    def complete_from(self, other: "ModelFolder") -> None:
        """Copy the parts that this folder lacks."""
        if other.judge.has("recognizer") and not self.has("recognizer"):
            self.judge.copy_part(other.judge, "recognizer")
        for part in PARTS:
            if not self.has(part):
                self.copy_part(other, part)
        for own, given in ((self.tuning, other.tuning), (self.names, other.names)):
            if not own.exists() and given.exists():
                shutil.copyfile(given, own)
        for language in other.languages().keys() - self.languages().keys():
            draft = self.path / "lm" / f".{language}"
            shutil.copytree(other.languages()[language], draft, dirs_exist_ok=True)
            draft.rename(self.path / "lm" / language)


# Holds only a tagger: that of `inkbeam.entities.roles`.
ROLES = ModelFolder(_BUNDLED_PATH.with_name("roles"))
# Surnames, given names and places, which stand behind the names that a folder has gathered.
COMMON_NAMES = _BUNDLED_PATH.with_name("common-names.txt.gz")
