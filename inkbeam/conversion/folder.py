"""Writes a converted recogniser as a whole model folder."""

import tempfile
import unicodedata
from dataclasses import asdict
from pathlib import Path

from inkbeam.conversion.converted import Converted
from inkbeam.conversion.kraken import convert_kraken
from inkbeam.conversion.pylaia import convert_pylaia, is_pylaia
from inkbeam.conversion.torch_files import MAX_BYTES
from inkbeam.decoding.confidence import CALIBRATED
from inkbeam.decoding.language import LanguageModel
from inkbeam.decoding.language_choice import UNDETERMINED
from inkbeam.layout.network_checks import check_recognizer
from inkbeam.models.folder import BUNDLED, CONVERTED_VERSION, ModelFolder
from inkbeam.schemas.errors import BadFileError, SetupError, UsageError
from inkbeam.schemas.tuning import Calibration, ConfidenceFeatures, Tuning
from inkbeam.serving.networks import Networks
from inkbeam.serving.spelling import alphabet_of
from inkbeam.storage.files import check_empty

_MAX_LABELS = 65_535  # they are stored in 16 bits
_NO_FEATURES = ConfidenceFeatures(*[0.0] * len(ConfidenceFeatures._fields))
# Fitted to nothing: a word's confidence is about the network's own probability of its path.
_UNFITTED = Calibration(
    word=_NO_FEATURES._replace(level=-0.5, cost=-2.0),
    characters=_NO_FEATURES._replace(level=2.0, cost=-1.2),
)


def convert(source: Path, output: Path, height: int | None = None) -> Converted:
    """Convert a kraken or PyLaia recogniser. The folder appears whole, or not at all."""
    check_empty(output)
    converted = _read(source, height)
    output.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".converting-", dir=output.parent) as scratch:
        draft = ModelFolder(Path(scratch, "model"))
        _write(converted, draft)
        try:
            check_recognizer(Networks(draft), draft)
        except SetupError as error:
            raise BadFileError(
                str(converted.source), "damaged: its network does not run"
            ) from error
        draft.path.replace(output)
    return converted


def _read(source: Path, height: int | None) -> Converted:
    if not (source.is_file() or source.is_dir()):
        raise UsageError(f"{source}: no such file or folder")
    if source.stat().st_size > MAX_BYTES:
        raise BadFileError(str(source), f"it is over the limit of {MAX_BYTES:,} bytes")
    if is_pylaia(source):
        return convert_pylaia(source, height)
    if height:
        raise UsageError("--height is for PyLaia; a kraken model names its own")
    return convert_kraken(source)


def _write(converted: Converted, folder: ModelFolder) -> None:
    labels = [unicodedata.normalize("NFC", label) for label in converted.labels]
    labels = ["".join(" " if c.isspace() else c for c in label) for label in labels]
    alphabet = alphabet_of(labels)
    if not alphabet or max(len(labels), len(alphabet)) > _MAX_LABELS:
        raise BadFileError(str(converted.source), f"it must have from 1 to {_MAX_LABELS:,} labels")
    description = {
        "format_version": CONVERTED_VERSION,
        "converted_from": {"tool": converted.tool, "file": converted.source.name},
        "strips": asdict(converted.strips),
        "alphabet": alphabet,
        "labels": labels,
        "mirrors": converted.tool == "kraken",
    }
    folder.write("recognizer", converted.network, description)
    bundled = ModelFolder.named(BUNDLED)
    for part in ("segmenter", "tagger"):
        folder.copy_part(bundled, part)
    if _is_latin(alphabet):  # the judge would take any other script for stains
        folder.judge.copy_part(bundled, "recognizer")
    folder.tuning.write_bytes(Tuning(confidence=dict.fromkeys(CALIBRATED, _UNFITTED)).to_json())
    if converted.arpa:
        LanguageModel.open(converted.arpa).save(str(folder.path / "lm" / UNDETERMINED))


def _is_latin(alphabet: str) -> bool:
    names = [unicodedata.name(letter, "") for letter in alphabet if letter.isalpha()]
    return sum(name.startswith("LATIN") for name in names) >= 0.8 * len(names)
