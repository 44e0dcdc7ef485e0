import shutil
from functools import partial
from itertools import islice

import cv2
import numpy as np
import pyarrow.parquet as pq
import pytest
from support import EXAMPLES, cli_here

from inkbeam.models.folder import ModelFolder
from inkbeam.schemas.errors import BadFileError, UsageError
from inkbeam.training import line_data, preparation
from inkbeam.training.line_augmentation import AUGMENTATIONS
from inkbeam.training.line_packs import read_packs, write_packs
from inkbeam.training.loading import load_batches
from inkbeam.training.recipes import RecognizerRecipe

DEFAULT, RECIPE = ModelFolder.named("default"), RecognizerRecipe(own_strips=False)


@pytest.fixture(scope="module")
def sets():
    return preparation.prepare_lines([EXAMPLES], [], DEFAULT, RECIPE)


def lines_of(sets):
    return [line for lines in sets.train.values() for line in lines]


def test_packs_keep_to_their_size_and_give_back_every_line(sets, tmp_path):
    packs = write_packs(sets, tmp_path / "packs", megabytes=0.05)
    assert len(packs) > 2 and max(pack.stat().st_size for pack in packs) <= 50_000
    again = read_packs(packs)
    assert list(map(vars, lines_of(again))) == list(map(vars, lines_of(sets)))
    for ours, theirs in zip(again.dev, sets.dev, strict=True):
        assert ours.texts == theirs.texts
        assert all(map(np.array_equal, ours.strips, theirs.strips))


def test_a_damaged_or_newer_pack_is_refused_by_name(sets, tmp_path):
    (pack,) = write_packs(sets, tmp_path / "packs")
    with pytest.raises(UsageError, match="not an empty folder"):
        write_packs(sets, tmp_path / "packs")
    pq.write_table(pq.read_table(pack).replace_schema_metadata({"format_version": "999"}), pack)
    with pytest.raises(BadFileError, match=f"{pack.name}.*newer inkbeam"):
        read_packs([pack])
    pack.write_bytes(pack.read_bytes()[:1000])
    with pytest.raises(BadFileError, match=f"{pack.name}.*damaged"):
        read_packs([pack])


def test_lines_are_cut_again_only_when_a_page_has_changed(tmp_path):
    data, output = shutil.copytree(EXAMPLES, tmp_path / "data"), ModelFolder(tmp_path / "model")

    def prepared():
        sets = preparation.line_sets_for([data], [], output, DEFAULT, RECIPE)
        (pack,) = output.path.rglob("*.parquet")
        texts = [ln.text for ln in lines_of(sets)] + [t for page in sets.dev for t in page.texts]
        return pack.stat().st_mtime_ns, " ".join(texts)

    first = prepared()
    assert prepared() == first and "Liverpool" in first[1]
    xml = data / "synthetic-letter.xml"
    xml.write_bytes(xml.read_bytes().replace(b"Liverpool", b"Blackpool"))
    assert "Blackpool" in prepared()[1]


@pytest.mark.slow
def test_loader_processes_give_different_batches_that_a_seed_repeats(sets):
    lines = lines_of(sets)
    chances = line_data.line_chances(lines, 0, {})
    draw = partial(line_data.batches, lines, chances, 2000, AUGMENTATIONS["usual"])

    def drawn():
        cv2.setNumThreads(4)  # a pool of threads, which the loaders do not inherit
        cv2.resize(np.zeros((2000, 2000), np.uint8), (3000, 3000))
        batches = load_batches(draw, np.random.default_rng(0), loaders=2)
        return [strips.tobytes() for strips, _ in islice(batches, 6)]

    first = drawn()
    assert len(set(first)) == 6 and drawn() == first


@pytest.mark.slow
def test_packs_train_without_the_pages(tmp_path):
    data = shutil.copytree(EXAMPLES, tmp_path / "data")
    packed = cli_here("train", "lines", data, "-o", tmp_path / "packs")
    assert packed.returncode == 0, packed.stderr
    shutil.rmtree(data)
    flags = ("-o", tmp_path / "model", "--from", "default", "--recipe", "broad", "--steps", 2)
    done = cli_here("train", "recognizer", tmp_path / "packs", *flags)
    assert done.returncode == 0, done.stderr
    assert "after 2 steps" in done.stdout
    assert (
        "cannot be mixed"
        in cli_here("train", "recognizer", tmp_path / "packs", EXAMPLES, *flags).stderr
    )
