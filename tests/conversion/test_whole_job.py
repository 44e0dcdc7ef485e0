"""A converted model, from the command to the tables."""

from pathlib import Path

import numpy as np
import pytest
from support import LETTER, assert_same_rows, cli_here, table

from inkbeam.conversion.folder import convert
from inkbeam.decoding.decoders import Decoder, LineInput
from inkbeam.decoding.resources import read_resources
from inkbeam.models.folder import ModelFolder
from inkbeam.schemas.posteriors import Posteriors
from inkbeam.schemas.settings import Settings
from inkbeam.serving.triton.server import local_server

MODELS = Path(__file__).parent / "models"


def succeeds(*arguments):
    done = cli_here(*arguments)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
def test_triton_and_redecode_give_the_embedded_rows(tmp_path):
    model = tmp_path / "model"
    succeeds("convert", MODELS / "boxes.mlmodel", "-o", model)
    flags = ["--model", model, "--workers", 1]
    succeeds("run", LETTER, "-o", tmp_path / "embedded", *flags)
    assert len(table(tmp_path / "embedded", "words")) > 5
    with local_server(ModelFolder(model)) as server:
        succeeds("run", LETTER, "-o", tmp_path / "served", *flags, "--triton", server.address)
    succeeds("redecode", tmp_path / "embedded", "-o", tmp_path / "again", *flags)
    for other in ("served", "again"):
        assert_same_rows(tmp_path / other, tmp_path / "embedded")


def test_a_lexicon_decides_a_doubt_without_a_language_model(tmp_path):
    convert(MODELS / "fixed", tmp_path / "model")
    (tmp_path / "names.txt").write_text("acacacah\n")
    sure = {"a": [0, 0, 1, 0, 0], "c": [0, 0, 0, 1, 0], "?": [0, 0, 0, 0.6, 0.4]}
    frames = np.log(np.array([sure[letter] for letter in "acacaca?"]) + 1e-9)
    line = LineInput(Posteriors.prune(frames, " ach"), {"acacacah": 0.0})
    for lexicon, expected in ((None, "acacacac"), (tmp_path / "names.txt", "acacacah")):
        decoder = Decoder(read_resources(Settings(model=tmp_path / "model", lexicon=lexicon)))
        assert decoder.decode([line]) == ([expected], None)
