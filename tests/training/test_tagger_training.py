import random

import pytest
import torch
from support import cli, cli_here

from inkbeam.entities.features import TOKEN
from inkbeam.entities.tagger import load_tagger
from inkbeam.formats.conll import conll_text
from inkbeam.models.folder import ModelFolder
from inkbeam.schemas.errors import BadFileError
from inkbeam.training.tagged_data import TaggedCorpus, Variation, read_corpora, read_tagged
from inkbeam.training.tagger import TaggerRecipe, TaggerTask
from inkbeam.training.text_noise import Confusions, RandomErrors

WORDS = ["vendu", "à", "Mr", "Martin", "le", "12", "juin"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tags", "flags"),
    [
        ("VD PRP FP NP AR JJ MM", ["--paper"]),
        ("B-ACT O O B-PER O B-DATE I-DATE", ["--from", "default"]),
    ],
)
def test_any_tag_set_trains_and_then_tags(tmp_path, tags, flags):
    sentence = conll_text(WORDS, tags.split())
    (tmp_path / "train.conll").write_text(sentence * 20)
    done = cli_here(
        "train",
        "tagger",
        tmp_path / "train.conll",
        "-o",
        tmp_path / "model",
        "--steps",
        100,
        "--rate",
        0.01,
        *flags,
    )
    assert done.returncode == 0 and "dev F1" in done.stdout, done.stderr
    assert cli("tag", "-", "--model", tmp_path / "model", input=" ".join(WORDS)).stdout == sentence


def test_a_type_that_a_corpus_never_labels_is_unknown_there(tmp_path):
    people, dates = (
        TaggedCorpus(kind, [(["a", "b"], [f"B-{kind}", "O"])]) for kind in ("PER", "DATE")
    )
    task = TaggerTask([people, dates], ModelFolder(tmp_path), None, TaggerRecipe())
    fits_outside = dict(zip(task._tags, task._fits(people)[task._tags.index("O")] > 0, strict=True))
    assert fits_outside == {
        "O": True,
        "B-DATE": True,
        "I-DATE": True,
        "B-PER": False,
        "I-PER": False,
    }


def test_test_files_are_not_read_and_a_missing_tag_is_named(tmp_path):
    (tmp_path / "train.conll").write_text("-DOCSTART- O\n\nJo NN I-PER\n\nAl NN I-PER\n")
    (tmp_path / "test.conll").write_text("a\tO\nb\n")
    (corpus,) = read_corpora([tmp_path], [])
    assert (corpus.train, corpus.dev) == ([(["Jo"], ["B-PER"])], [(["Al"], ["B-PER"])])
    with pytest.raises(BadFileError, match="line 2 has no tag"):
        read_tagged(tmp_path / "test.conll")


def test_bad_sentences_and_files_are_reported_and_left_out(tmp_path, caplog):
    (tmp_path / "a.conll").write_text("Jo\tB-PER\n\nno\tO\ntag\n\nAl\tB-PER\n")
    (tmp_path / "b.conll").write_bytes(b"\x1f\x8b cut short")
    (corpus,) = read_corpora([tmp_path], [])
    assert [words for words, _ in corpus.train + corpus.dev] == [["Jo"], ["Al"]]
    assert "a.conll, the sentence at line 4" in caplog.text and "b.conll: cannot" in caplog.text


def test_new_tags_leave_the_start_as_it_was(tmp_path):
    words = TOKEN.findall("Je lègue à Marie Durand, demeurant à Lyon, le 3 mai 1915")
    (known,) = load_tagger("default").tag([words])
    ships = [(["Titanic"], ["B-SHIP"]), (words, known.tags)]
    corpus = TaggedCorpus("ships", ships, [(words, known.tags)])
    recipe = TaggerRecipe(variation=Variation(noise=0))
    task = TaggerTask([corpus], ModelFolder(tmp_path), ModelFolder.named("default"), recipe)
    with torch.no_grad():
        assert "B-PER" in known.tags and task.dev_error(task.model.eval()) == 0


def test_random_errors_follow_the_texts_own_letters():
    spoilt = "".join(RandomErrors(["aaab", "12"]).spoil(["----"] * 5000, 0.1, random.Random(0)))
    assert [spoilt.count(c) for c in "ab1"] == pytest.approx([1500, 500, 0], rel=0.1)


def test_confusions_are_the_recognisers_own():
    confusions = Confusions([("une rue", "nne rne"), ("mal", "ml"), ("et", "ett")])
    spoilt = set(confusions.spoil(["bu", "ca"] * 500, 0.2, random.Random(0)))
    assert spoilt == {"bu", "bn", "ca", "c"}
