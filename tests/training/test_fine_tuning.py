import re
import shutil
from dataclasses import replace

import cv2
import numpy as np
import pytest
import torch
from support import LETTER, example
from typer.testing import CliRunner

from inkbeam.cli.train import app
from inkbeam.decoding.language import LanguageModel
from inkbeam.evaluation.metrics import compare_lines
from inkbeam.models.folder import ModelFolder
from inkbeam.schemas.errors import UsageError
from inkbeam.training.adaptation import adapt_decoding, read_pages
from inkbeam.training.line_data import decompressed
from inkbeam.training.line_sets import read_line_sets
from inkbeam.training.loop import Standing
from inkbeam.training.pages import split_files
from inkbeam.training.recipes import RECIPES
from inkbeam.training.recognizer import RecognizerTask

DEFAULT = ModelFolder.named("default")
XML = LETTER.with_suffix(".xml")


def read(networks, *data, own_strips=False):
    return read_line_sets(*split_files(data, []), networks.heat_maps, own_strips)


def texts_of(sets):
    train = [line.text for lines in sets.train.values() for line in lines]
    return train, [text for page in sets.dev for text in page.texts]


def write_line_images(folder, change=lambda text: text, copies=1):
    grey, lines = example("letter")
    folder.mkdir(exist_ok=True)
    for number, line in enumerate(lines * copies):
        x, y, width, height = cv2.boundingRect(line.baseline.astype(np.int32))
        crop = grey[y - 30 : y + height + 12, x - 8 : x + width + 8]
        cv2.imwrite(str(folder / f"{number:02}.bin.png"), crop)
        (folder / f"{number:02}.gt.txt").write_text(f"{change(line.text)}\r\n", "utf-8-sig")
    return [line.text for line in lines]


@pytest.fixture(scope="module")
def letter(networks):
    return read(networks, XML, own_strips=True)


def test_one_page_gives_training_and_dev_lines(letter):
    train, dev = texts_of(letter)
    assert sorted(train + dev) == sorted(line.text for line in example("letter")[1])
    assert 0 < len(dev) <= len(train) / 3


def test_lines_are_also_cut_as_the_segmenter_finds_them(letter):
    (lines,) = letter.train.values()
    twice = [list(map(decompressed, line.images)) for line in lines if len(line.images) == 2]
    assert len(twice) > len(lines) / 2
    assert all(found.shape[1] == pytest.approx(true.shape[1], rel=0.3) for true, found in twice)


@pytest.mark.parametrize(("copies", "dev_pages", "whole"), [(2, 2, False), (5, 1, True)])
def test_whole_pages_are_held_out_if_they_can_be_spared(
    tmp_path, networks, copies, dev_pages, whole
):
    for number in range(copies):
        shutil.copy(LETTER, tmp_path / f"{number}.jpg")
        shutil.copy(XML, tmp_path / f"{number}.xml")
    sets = read(networks, tmp_path)
    assert len(sets.dev) == dev_pages
    assert sets.train.keys().isdisjoint(page.file for page in sets.dev) == whole


def test_of_many_files_a_tenth_is_held_out(tmp_path, networks):
    write_line_images(tmp_path, copies=4)
    sets = read(networks, tmp_path)
    assert (len(sets.train), len(sets.dev)) == (40, 4)


def test_line_images_are_cut_so_that_the_bundled_model_reads_them(tmp_path, networks):
    texts = write_line_images(tmp_path)
    files = split_files([tmp_path], [])[0]
    dev = read_line_sets(files, files, networks.heat_maps, False).dev
    found = [page.lines[0].posteriors.greedy_text() for page in read_pages(DEFAULT, dev)]
    assert compare_lines(found, texts).cer < 0.08


def test_bad_data_is_named_by_file_and_line_and_left_out(tmp_path, networks, caplog):
    texts = write_line_images(tmp_path)
    (tmp_path / "00.bin.png").unlink()
    (tmp_path / "01.gt.txt").write_text(" \n")
    (tmp_path / "02.gt.txt").write_text("too long " * 40)
    (tmp_path / "03.gt.txt").write_text("two\nlines")
    (tmp_path / "04.bin.png").write_bytes(b"no picture")
    cv2.imwrite(str(tmp_path / "05.bin.png"), np.full((40, 300), 255, np.uint8))
    lines, xml = example("letter")[1], XML.read_text()
    spoilt = xml.replace(texts[1], "").replace(texts[2], "too long " * 40)
    for name, content in (("page", spoilt), ("broken", xml[:900])):
        shutil.copy(LETTER, tmp_path / f"{name}.jpg")
        (tmp_path / f"{name}.xml").write_text(content)
    train, dev = texts_of(read(networks, tmp_path))
    assert sorted(train + dev) == sorted(texts[6:] + texts[:1] + texts[3:])
    for report in (
        "00.gt.txt: no image",
        "01.gt.txt, line 1: no text",
        "02.gt.txt, line 1: the text is too long",
        "03.gt.txt: it holds more than one line",
        "04.bin.png: not a",
        "05.bin.png: the image is blank",
        f"page.xml, line {lines[1].id}: no text",
        f"page.xml, line {lines[2].id}: the text is too long",
        r"broken.xml: broken XML.*line \d+",
    ):
        assert len(re.findall(report, caplog.text)) == 1, report


def test_data_with_no_good_line_is_refused_and_nothing_is_written(tmp_path):
    shutil.copy(XML, tmp_path)
    done = CliRunner().invoke(app, ["recognizer", str(tmp_path), "-o", str(tmp_path / "model")])
    assert isinstance(done.exception, UsageError) and not (tmp_path / "model").exists()


def test_a_text_too_long_for_its_frames_gives_a_finite_loss(tmp_path, letter):
    ((file, lines),) = letter.train.items()
    crammed = [replace(line, text=line.text * 9) for line in lines]
    recipe = replace(RECIPES["hammadi"], ngram_orders=(2,))
    task = RecognizerTask(
        replace(letter, train={file: crammed}), ModelFolder(tmp_path), None, recipe
    )
    assert task.loss(np.random.default_rng(0)).isfinite()


@pytest.mark.slow
def test_a_new_character_and_a_new_language_are_learnt(tmp_path):
    write_line_images(data := tmp_path / "lines", lambda text: text.replace("e", "ę"))
    flags = ["--from", "default", "--steps", "25", "--rate", "0.01", "--language", "pl"]
    done = CliRunner().invoke(app, ["recognizer", str(data), "-o", str(tmp_path / "m"), *flags])
    assert done.exit_code == 0, done.exception
    greedy, decoded = (
        float(after) / float(before)
        for before, after in re.findall(r"CER, \w+: ([\d.]+)% before, ([\d.]+)% after", done.stdout)
    )
    assert greedy < 0.5 and decoded < 1
    model = ModelFolder(tmp_path / "m")
    assert model.alphabet() == DEFAULT.alphabet() + "ę"
    assert "thę" in LanguageModel.open(model.languages()["pl"]).words.vocabulary
    assert model.languages().keys() == {"de", "en", "fr", "pl"}


@pytest.mark.slow
def test_a_network_that_decodes_worse_than_the_start_is_put_back(tmp_path, letter):
    task = RecognizerTask(letter, output := ModelFolder(tmp_path), DEFAULT, RECIPES["fine-tuning"])
    output.complete_from(DEFAULT)
    with torch.no_grad():
        task.model["net"].head.bias[0] += 9
    task.export(task.model, Standing(steps=1))
    done = adapt_decoding(output, DEFAULT, letter)
    assert output.fingerprint("recognizer") == DEFAULT.fingerprint("recognizer")
    assert done.after.cer <= done.before.cer and "network" not in done.changed
