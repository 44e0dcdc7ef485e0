"""The models in `models/` were written by kraken 7.1.1 and PyLaia 1.1.2, with their own scores."""

import json
import os
import pickle
import shutil
import struct
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from inkbeam.conversion import vgsl
from inkbeam.conversion.folder import convert
from inkbeam.decoding.language import LanguageModel, LanguageRecipe
from inkbeam.layout.cutting import strip_of
from inkbeam.models.folder import ModelFolder
from inkbeam.schemas.errors import BadFileError, InkbeamError, UsageError
from inkbeam.serving.networks import Networks

MODELS = Path(__file__).parent / "models"
KRAKEN = ["boxes.mlmodel", "columns.mlmodel", "summarizing.mlmodel", "baselines.safetensors"]
PYLAIA = ["fixed", "average", "legacy"]


def converted(source, tmp_path, height=None):
    convert(source, tmp_path / "model", height)
    return Networks(ModelFolder(tmp_path / "model"))


@pytest.mark.parametrize("name", KRAKEN + PYLAIA)
def test_a_converted_network_gives_the_tools_own_scores_in_any_batch(name, tmp_path):
    networks = converted(MODELS / name, tmp_path, 24 if name in PYLAIA[1:] else None)
    strip = strip_of(networks.strip_format, np.asarray(Image.open(MODELS / "line.png")))
    expected = np.load(MODELS / f"{name}.npy")
    neighbour = np.full((24, strip.shape[1] + 1), 255, np.uint8)
    for strips in ([strip], [strip, neighbour]):
        found = dict(networks.log_probs(strips))[0]
        assert found.shape == expected.shape
        assert np.abs(found - expected).max() < 2e-3


def test_the_folder_holds_nothing_that_was_fitted_to_our_recogniser(tmp_path):
    converted(MODELS / "boxes.mlmodel", tmp_path)
    folder = ModelFolder(tmp_path / "model")
    assert folder.labels() == [" ", "a", "\u0301", "ch"]
    assert set(folder.alphabet()) == set(" a\u0301ch\u00e1\u0107")
    assert not folder.languages()
    tuning = json.loads(folder.tuning.read_text())
    assert not tuning["priors"]
    assert tuning["confidence"]["default"]["word"]["entropy"] == 0


def test_pylaias_language_model_comes_along(tmp_path):
    source = shutil.copytree(MODELS / "fixed", tmp_path / "pylaia")
    LanguageModel.build(None, ["a cha", "ach a"], [], LanguageRecipe()).save_arpa(tmp_path)
    (tmp_path / "characters.arpa").rename(source / "language_model.arpa")
    converted(source, tmp_path)
    (path,) = ModelFolder(tmp_path / "model").languages().values()
    assert " " in LanguageModel.open(path).characters.vocabulary


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_symbols_are_read_as_people_save_them(encoding, tmp_path):
    source = shutil.copytree(MODELS / "fixed", tmp_path / "pylaia")
    text = "  <ctc> 0\r\n<space>\t1\r\n\r\n1 2\r\n\u00ad 3\r\n\u00e9 4"
    (source / "syms.txt").write_bytes(text.encode(encoding))
    converted(source, tmp_path)
    assert ModelFolder(tmp_path / "model").labels() == [" ", "1", "\u00ad", "\u00e9"]


def test_a_missing_symbol_a_wrong_height_and_an_unclear_checkpoint_are_named(tmp_path):
    source = shutil.copytree(MODELS / "fixed", tmp_path / "pylaia")
    with pytest.raises(BadFileError, match="no lines that are 64 pixels high"):
        converted(source, tmp_path, 64)
    (source / "syms.txt").write_text("<ctc> 0\na 1\n")
    with pytest.raises(BadFileError, match=r"syms\.txt: it does not number 5 symbols"):
        converted(source, tmp_path)
    shutil.copy(source / "weights.ckpt", source / "other.ckpt")
    with pytest.raises(UsageError, match=r"several checkpoints \(other\.ckpt, weights\.ckpt\)"):
        converted(source, tmp_path)
    assert os.listdir(tmp_path) == ["pylaia"]


def test_a_layer_that_cannot_be_converted_is_named(tmp_path):
    with pytest.raises(BadFileError, match=r"`\(Cr\{C_0\}3,3,2`.*parallel branches"):
        converted(MODELS / "parallel.safetensors", tmp_path)
    for layer in ("CTr3,3,4", "Lbxo100", "A1,2", "S2(2x0)2,3", "O2l4"):
        with pytest.raises(BadFileError) as refusal:
            vgsl.build(f"[1,48,0,1 {layer}]", {}, Path("x.mlmodel"))
        assert f"x.mlmodel: the layer `{layer}` cannot be converted" in str(refusal.value)


class Command:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (str(self.path),)


@pytest.mark.parametrize("victim", ["model", "weights.ckpt"])
@pytest.mark.parametrize("zipped", [True, False])
def test_no_code_in_a_file_is_run(victim, zipped, tmp_path):
    source = shutil.copytree(MODELS / "fixed", tmp_path / "pylaia")
    program = pickle.dumps(Command(tmp_path / "ran"))
    (source / victim).write_bytes(program)
    if zipped:
        with zipfile.ZipFile(source / victim, "w") as archive:
            archive.writestr("archive/data.pkl", program)
    with pytest.raises(BadFileError, match=victim):
        converted(source, tmp_path)
    assert not (tmp_path / "ran").exists()
    pickle.loads(program)
    assert (tmp_path / "ran").exists()


@settings(max_examples=40)
@given(
    st.sampled_from([KRAKEN[0], KRAKEN[3], "fixed/model", "legacy/weights.ckpt"]),
    st.floats(0, 0.99),
)
def test_a_file_that_is_cut_short_is_refused_by_name(tmp_path_factory, name, share):
    work = shutil.copytree(MODELS, tmp_path_factory.mktemp("cut") / "models")
    data = (work / name).read_bytes()
    (work / name).write_bytes(data[: int(share * len(data))])
    with pytest.raises(InkbeamError, match=name):
        convert(work / name, work / "converted", 24 if "/" in name else None)
    assert not (work / "converted").exists()


def test_another_kind_of_network_is_named(tmp_path):
    meta = json.dumps({"x": {"_tasks": ["recognition"], "_model": "PPOCRModel"}})
    header = json.dumps({"__metadata__": {"kraken_meta": meta}}).encode()
    (tmp_path / "x.safetensors").write_bytes(struct.pack("<Q", len(header)) + header)
    with pytest.raises(BadFileError, match="a `PPOCRModel` cannot be converted"):
        converted(tmp_path / "x.safetensors", tmp_path)
