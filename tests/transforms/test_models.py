import json
import pickle
import shutil

import apache_beam as beam
import onnx
import pytest
from PIL import Image
from support import LETTER, table

import inkbeam
from inkbeam import transforms
from inkbeam.models.folder import ModelFolder
from inkbeam.transforms import models
from inkbeam.transforms.models import Pinned, open_decoder, open_networks, open_tagger


@pytest.fixture
def model(tmp_path):
    folder = tmp_path / "model"
    shutil.copytree(ModelFolder.named("default").path, folder, ignore=shutil.ignore_patterns("lm"))
    return folder


def edit(path, change):
    description = json.loads(path.read_text())
    path.write_text(json.dumps(description | change(description)))


def swap_case(model):
    def swapped(description):
        letters = (c.swapcase() if c.isascii() else c for c in description["alphabet"])
        return {"alphabet": "".join(letters)}

    edit(model / "recognizer.json", swapped)


@pytest.mark.slow
def test_a_model_that_changes_between_two_pipelines_is_loaded_again(model, tmp_path):
    Image.open(LETTER).crop((0, 0, 900, 260)).save(scan := tmp_path / "scan.png")
    settings, output = inkbeam.Settings(model=model, decoder="greedy"), tmp_path / "out"

    def read():
        recipe = inkbeam.recipe_of(settings)
        with inkbeam.publishing(output) as publisher, beam.Pipeline("FnApiRunner", argv=[]) as p:
            _ = (
                p
                | transforms.ListSources([scan])
                | transforms.SkipDone(publisher.staging, recipe, refresh=True)
                | transforms.PlanBatches()
                | transforms.Segment(settings)
                | transforms.Recognize(settings)
                | transforms.Decode(settings)
                | transforms.StageTables(publisher.staging, recipe)
            )
        return "".join(c for c in table(output, "pages").text.item() if c.isascii())

    before = read()
    swap_case(model)
    assert read() == before.swapcase() != before


def test_a_changed_list_tagger_or_tuning_is_loaded_again_and_an_unchanged_one_is_not(model):
    (places := model / "places.txt").write_text("Lyon\n")
    settings = inkbeam.Settings(model=model, decoder="greedy", authorities={"LOC": places})
    for open_model, change in [
        (open_tagger, lambda: places.write_text("Caen\n")),
        (open_tagger, lambda: edit(model / "tagger.json", lambda d: {"steps": d["steps"][::-1]})),
        (open_decoder, (model / "tuning.json").unlink),
    ]:
        first = Pinned(open_model, settings).get()
        assert Pinned(open_model, settings).get() is first
        change()
        assert Pinned(open_model, settings).get() is not first


def test_a_worker_refuses_a_model_that_changed_after_the_stage_was_built(model):
    sent = pickle.dumps(Pinned(open_networks, inkbeam.Settings(model=model)))
    models._slot.cache_clear()  # as in another process
    swap_case(model)
    with pytest.raises(inkbeam.SetupError, match="changed during the run"):
        pickle.loads(sent).get()


def test_networks_that_do_not_fit_are_refused_as_they_load(model):
    network = onnx.load(model / "recognizer.onnx")
    network.graph.input[0].type.tensor_type.shape.dim[1].dim_value += 1
    onnx.save(network, model / "recognizer.onnx")
    with pytest.raises(inkbeam.SetupError, match=r"recognizer\.onnx: "):
        Pinned(open_networks, inkbeam.Settings(model=model)).get()
    edit(model / "tagger.json", lambda d: {"tags": d["tags"][:1], "steps": [[0]]})
    with pytest.raises(inkbeam.SetupError, match="tagger"):
        Pinned(open_tagger, inkbeam.Settings(model=model)).get()
