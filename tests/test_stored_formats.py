"""Stored data keeps opening. `tools/store_formats.py` wrote the samples; they never change."""

import json
import shutil
from pathlib import Path

import pytest
from stored_answers import answers
from support import LETTER, assert_opens_without_doubles, table

import inkbeam
from inkbeam.models.folder import ModelFolder
from inkbeam.output.folder import Output
from inkbeam.output.integrity import find_gaps
from inkbeam.training.recognizer import load_recognizer
from inkbeam.training.segmenter import load_segmenter
from inkbeam.training.tagger import load_tagger_net


@pytest.fixture(params=sorted((Path(__file__).parent / "stored").iterdir()), ids=lambda p: p.name)
def sample(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "sample")


def test_a_sample_gives_the_answers_that_it_gave_when_it_was_written(sample):
    found, expected = (
        json.loads(json.dumps(answers(sample))),
        json.loads((sample / "answers.json").read_text()),
    )
    for name in ("recognizer", "segmenter"):
        assert found.pop(name) == pytest.approx(expected.pop(name), abs=0.01)
    assert found == expected
    for load in (load_recognizer, load_segmenter, load_tagger_net):  # as `train --from` does
        assert any(weights.any() for weights in load(ModelFolder(sample / "model")).parameters())


@pytest.mark.slow
def test_a_sample_is_decoded_again_and_added_to(sample, tmp_path):
    settings = inkbeam.Settings(lexicon=sample / "index", lm=sample / "model/lm/xx")
    summary = inkbeam.redecode(sample / "output", tmp_path / "again", settings, workers=1)
    assert (summary.lines, summary.failed) == (len(table(sample / "output", "lines")), 1)
    # The sample's own letter is gone, so one of the two is that page, moved.
    before, scans = table(sample / "output", "pages"), [LETTER, shutil.copy(LETTER, tmp_path)]
    inkbeam.run(scans, sample / "output", inkbeam.Settings(model=sample / "model"), workers=1)
    pages = table(sample / "output", "pages").set_index("page_id")
    assert len(pages) == 2 and pages.text[before.page_id.item()] == before.text.item()
    assert_opens_without_doubles(sample / "output")


@pytest.mark.slow
def test_a_sample_without_persons_is_whole_and_redecoding_fills_them(sample, tmp_path):
    assert not (sample / "output" / "persons").exists()
    assert find_gaps(Output.open(str(sample / "output"))) == []
    inkbeam.redecode(sample / "output", tmp_path / "again", workers=1)
    persons, entities = (table(tmp_path / "again", name) for name in ("persons", "entities"))
    assert len(persons) and set(persons.merge(entities, on=["page_id", "entity"]).type) == {"PER"}
    (part,) = (output := Output.open(str(tmp_path / "again"))).parts("persons")
    Path(output.path("persons", part)).unlink()
    assert [gap.table for gap in find_gaps(output)] == ["persons"]


@pytest.mark.parametrize(
    "pattern",
    [
        "output/_inkbeam.json",
        "output/_runs/*",
        "index/*.json",
        "model/lm/xx/*.json",
        "model/rec*.json",
        "model/tagger.json",
    ],
)
def test_a_newer_format_is_refused(sample, pattern):
    (path,) = sample.glob(pattern)
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": 999}))
    with pytest.raises(inkbeam.InkbeamError, match="format 999 needs a newer inkbeam"):
        answers(sample)
