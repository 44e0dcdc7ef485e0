import re
import shutil

import numpy as np
import pytest
import torch
from support import EXAMPLES, LETTER, cli, cli_here, table

from inkbeam.formats.truthfiles import find_truth_files
from inkbeam.models.folder import ModelFolder
from inkbeam.schemas.errors import UsageError
from inkbeam.training import line_data
from inkbeam.training.line_augmentation import AUGMENTATIONS, CANVAS_HEIGHT
from inkbeam.training.loop import Standing
from inkbeam.training.optimizer import Optimizer, orthogonalize
from inkbeam.training.pages import split_files
from inkbeam.training.recipes import RecognizerRecipe
from inkbeam.training.recognizer import RecognizerTask, load_recognizer
from inkbeam.training.recognizer_net import DroppedLstm
from inkbeam.training.segmenter import SegmenterTask
from inkbeam.training.targets import Units, choose_alphabet


@pytest.mark.slow
@pytest.mark.parametrize(("part", "figure"), [("recognizer", "line CER"), ("segmenter", "line F")])
def test_training_resumes_and_writes_a_model_that_runs(tmp_path, part, figure):
    data, model = shutil.copytree(EXAMPLES, tmp_path / "data"), tmp_path / "model"
    shutil.copy(LETTER.with_suffix(".xml"), data / "without-image.xml")
    train = ("train", part, data, "-o", model, "--from", "default")
    first = cli(*train, "--steps", 2)
    assert first.returncode == 0, first.stderr
    assert re.search(f"dev {figure}.*: [0-9.%]+ before, [0-9.%]+ after", first.stdout)
    assert "without-image.xml: no image" in first.stderr
    assert "resuming at step 2" in cli_here(*train, "--steps", 3).stderr
    assert cli_here("run", LETTER, "-o", tmp_path / "out", "--model", model).returncode == 0
    assert "Liverpool" in table(tmp_path / "out", "pages").text.item()
    trained, bundled = (ModelFolder.named(str(m)).description(part) for m in (model, "default"))
    assert trained["ranges"].keys() == bundled["ranges"].keys()


@pytest.mark.slow
@pytest.mark.parametrize("part", ["recognizer", "segmenter"])
def test_a_fresh_network_learns(tmp_path, part):
    torch.manual_seed(0)
    files, rng = find_truth_files([EXAMPLES]), np.random.default_rng(0)
    output, recipe = ModelFolder(tmp_path), RecognizerRecipe(batch_columns=1500, own_strips=False)
    task = (
        RecognizerTask.of_files([EXAMPLES], [], output, None, recipe)
        if part == "recognizer"
        else SegmenterTask(files, files, output, None)
    )
    optimizer, losses = Optimizer(task.model.named_parameters(), 0), []
    for _ in range(24):
        loss = task.loss(rng)
        loss.backward()
        optimizer.step(3e-3)
        losses.append(loss.item())
    assert np.mean(losses[-4:]) < 0.8 * np.mean(losses[:4])
    task.export(task.model, Standing())
    if part == "recognizer":
        assert not any(
            "ngram" in name for name in load_recognizer(ModelFolder(tmp_path)).state_dict()
        )


def test_folders_named_dev_and_test_are_never_trained_on(tmp_path):
    for split in ("train", "dev", "test"):
        (tmp_path / "wills" / split).mkdir(parents=True)
        (tmp_path / "wills" / split / f"{split}.xml").touch()
    train, dev = split_files([tmp_path], [])
    assert [(file.xml.stem, file.collection) for file in train + dev] == [
        ("train", "wills"),
        ("dev", "wills"),
    ]


def test_a_large_collection_does_not_drown_a_small_one():
    lines = [line_data.TrainingLine((), 20, "ab", name) for name in ["large"] * 90 + ["small"] * 10]
    assert line_data.line_chances(lines, 0, {})[90:].sum() == pytest.approx(0.25)
    assert line_data.line_chances(lines, 0, {"sm*": 3})[90:].sum() == pytest.approx(0.5)
    with pytest.raises(UsageError, match="`tiny` is none of large, small"):
        line_data.line_chances(lines, 0, {"tiny": 3})


def test_figures_and_capitals_are_drawn_twice_as_often_within_their_collection():
    texts = {"deeds": ["word", "1898", "ACTE"], "letters": ["twelve chars"]}
    lines = [line_data.TrainingLine((), 20, text, name) for name in texts for text in texts[name]]
    characters = line_data.line_chances(lines, 0, {}) * [len(line.text) for line in lines]
    assert characters / characters.sum() == pytest.approx([0.1, 0.2, 0.2, 0.5])


@pytest.mark.parametrize("name", AUGMENTATIONS)
def test_batches_of_few_lines_mix_them_and_stretch_none_far(name):
    lines = [
        line_data.TrainingLine.of(
            [np.full((CANVAS_HEIGHT, 52 + 13 * n), 200, np.uint8)], "a" * n, ""
        )
        for n in range(2, 60, 3)
    ]
    rng = np.random.default_rng(0)
    batches = line_data.batches(lines, np.full(20, 0.05), 4000, AUGMENTATIONS[name], rng)
    for strips, texts in (next(batches) for _ in range(12)):
        assert len(set(texts)) > 1
        assert strips.shape[2] > 6 * max(map(len, texts))


def test_a_rare_character_is_learnt_from_little_text_but_a_slip_in_much():
    assert choose_alphabet(["añb"], "ba") == "bañ"
    assert choose_alphabet(["añb", "ab" * 100_000, "ß" * 5], "ba") == "baß"


def test_ngram_targets_follow_the_papers_table():
    assert Units(["be", "et", "tt", "te", "er"], 2).encode("better") == [1, 2, 3, 4, 5]
    assert Units(["bet", "ter"], 3).encode("Better") == [1, 2]


@pytest.mark.parametrize("position", ["before", "inside", "after", "none"])
def test_dropout_acts_where_it_is_put_and_only_in_training(position):
    layer, frames = DroppedLstm(8, 16, position, 0.5), torch.randn(5, 3, 8)
    plain, dropped = layer.lstm(frames)[0], layer(frames, None)
    assert torch.equal(layer.eval()(frames, None), plain)
    assert torch.allclose(dropped, plain) == (position == "none")
    assert bool((dropped == 0).any()) == (position == "after")
    # The first step has no recurrent input to drop.
    assert torch.allclose(dropped[0, :, :16], plain[0, :, :16], atol=1e-6) == (
        position in ("inside", "none")
    )


def test_muon_evens_out_singular_values():
    singular = torch.linalg.svdvals(orthogonalize(torch.randn(64, 16) * torch.linspace(0.1, 2, 16)))
    assert singular.min() > 0.6 and singular.max() < 1.25
