"""`compare`, on outputs whose differences the tests draw."""

import json
from dataclasses import replace

import numpy as np
import pytest
from readings import made_up_page
from support import ROOT
from typer.testing import CliRunner

import inkbeam
from inkbeam.cli.main import app
from inkbeam.evaluation.comparison import page_pairs
from inkbeam.evaluation.comparison.report import compare
from inkbeam.output import parquet
from inkbeam.output.folder import Output
from inkbeam.output.to_rows import tabulate
from inkbeam.schemas.geometry import LineShape
from inkbeam.schemas.records import Entity, Failure, PageRef, Source


def line(text, row, left=0, right=1000, confidence=0.9, **more):
    (own,) = made_up_page(None, text).lines
    baseline = np.array([[left, 50 + 40 * row], [right, 56 + 40 * row]], np.float32)
    reading = replace(own.reading, confidence=confidence)
    return replace(own, shape=LineShape(baseline, baseline, 30, 10), reading=reading, **more)


def ticket(path, mark=None, **more):
    source = Source(path, 1, 1, metadata=(("shelf", mark),) if mark else None, **more)
    return PageRef(source, 0, 1, "", 1)


def page(path, lines=None, sha256=None, names=(), scale=1, **more):
    own = made_up_page(ticket(path, **more), "", sha256=sha256 or path.rpartition("/")[2])
    lines = [line(own.sha256, 0)] if lines is None else lines
    lines = [replace(n, shape=replace(n.shape, baseline=n.shape.baseline * scale)) for n in lines]
    entities = tuple(Entity(0, ((0, 0),), name, "PER", name, 1, None) for name in names)
    origin = min(["model", *(own.origin for own in lines)])
    size = {"width": 1000 * scale, "height": 1200 * scale}
    return replace(own, lines=tuple(lines), entities=entities, origin=origin, **size)


def written(folder, *batches):
    with inkbeam.publishing(folder) as publisher:
        for number, outcomes in enumerate(batches):
            tables, batch = tabulate(outcomes, f"{folder.name}-1")
            publisher.staging.stage(tables, replace(batch, batch_id=str(number)))
    return Output.open(str(folder))


@pytest.fixture(scope="module")
def outputs(tmp_path_factory):
    cells = [line("le douze mai", 0, 0, 400), line("Jean Martin", 0, 450), line("à Paris", 1)]
    checked = [
        line("Anne Dupont", 0, origin="human", earlier_texts=("Ame Dupond",)),
        line("veuve", 1, origin="human"),
        line("untouched", 2),
    ]
    old = [
        page("/cut/1.jpg", cells, mark="A"),
        page("/scaled/2.jpg", cells),
        page("/text/3.jpg", [line("0123456789", 0, confidence=0.6), line("stain", 5)], names="ab"),
        page("/checked/4.jpg", checked),
        page("/earlier/5.jpg", [line("Anne Dupont", 0, origin="human")]),
        page("/fails/6.jpg"),
        Failure(ticket("/fails/7.jpg"), "read", "too large"),
        Failure(ticket("/fails/8.jpg"), "read", "damaged"),
        page("/alone/9.jpg"),
    ]
    joined = [line("à Paris", 1.15), line("le douze mai Jean Martin", 0.1)]
    new = [
        page("/cut/1.jpg", joined),
        page("/scaled/2.jpg", joined, sha256="rescanned", scale=3),
        page("/text/3.jpg", [line("01234567xy", 0), line("found", 9)], names="bcd"),
        page("/checked/4.jpg", [line("Anne Dupond", 0), line("veuve", 1), line("untouched", 2)]),
        page("/earlier/5.jpg", [line("Anne Dupond", 0)]),
        Failure(ticket("/fails/6.jpg"), "segment", "no memory"),
        page("/fails/7.jpg"),
        Failure(ticket("/fails/8.jpg"), "read", "damaged"),
    ]
    folder = tmp_path_factory.mktemp("compared")
    return written(folder / "old", old), written(folder / "new", new)


@pytest.fixture(scope="module")
def by_folder(outputs):
    return {own["collection"]: own for own in compare(*outputs)["collections"]}


@pytest.mark.parametrize("folder", ["/cut", "/scaled"])
def test_lines_that_are_cut_or_ordered_differently_have_not_changed(by_folder, folder):
    own = by_folder[folder]
    assert own["lines"] == {"count": 3, "changed": 0, "cut_differently": 2, "found": 0, "lost": 0}
    assert own["characters"]["changed"] == own["pages"]["changed"] == 0
    assert own["pages"]["other_scan"] == (folder == "/scaled") and not own["examples"]


def test_changed_found_and_lost_lines_and_entities_are_counted(by_folder):
    own = by_folder["/text"]
    assert own["characters"] == {"count": 20, "changed": (2 + 5 + 5) / 20}
    assert (own["lines"]["changed"], own["lines"]["found"], own["lines"]["lost"]) == (1, 1, 1)
    assert own["entities"]["by_type"] == {"PER": {"kept": 1, "gained": 2, "lost": 1}}
    assert own["confidence"]["old"] < own["confidence"]["new"] == pytest.approx(0.9)
    shown = {e["kind"]: (e["old"]["text"], e["new"]["text"]) for e in own["examples"]}
    assert (shown["surer"], shown["less sure"]) == (("", "found"), ("stain", ""))


def test_corrected_lines_are_the_truth_for_both_models(by_folder):
    own = by_folder["/checked"]
    assert own["corrected"] == {
        "lines": 2,
        "new_cer": 1 / 16,
        "lines_with_old_reading": 2,
        "old_cer_on_those": 3 / 16,
        "new_cer_on_those": 1 / 16,
    }
    assert own["characters"] == {"count": 9, "changed": 0} and own["confidence"]["old"] is None
    earlier = by_folder["/earlier"]["corrected"]  # whose release kept no earlier text
    assert (earlier["new_cer"], earlier["old_cer_on_those"]) == (1 / 11, None)


def test_failures_and_unpaired_pages_count_whichever_side_is_walked(outputs, by_folder):
    assert by_folder["/fails"]["failed"] == {"both": 1, "old": 1, "new": 1}
    assert by_folder["/fails"]["examples"][0]["reason"] == "no memory"
    forth, back = (compare(*pair)["total"] for pair in (outputs, outputs[::-1]))
    assert forth["pages"] == {
        "both": 5,
        "changed": 1,
        "other_scan": 1,
        "only_old": 1,
        "only_new": 0,
    }
    assert back["pages"] == forth["pages"] | {"only_old": 0, "only_new": 1}
    assert (back["entities"]["gained"], back["entities"]["lost"]) == (1, 2)


def test_the_command_prints_both_forms_and_takes_a_column_that_one_side_has(outputs):
    def printed(*more):
        words = ["compare", *(own.root for own in outputs), *more]
        return CliRunner().invoke(app, words, catch_exceptions=False).stdout

    text = printed()
    assert "18.8% before, and now 6.2%" in text and "a person  Anne Dupont" in text
    report = json.loads(printed("--json", "--group-by", "shelf"))
    assert {c["collection"]: c["pages"]["both"] for c in report["collections"]} == {"": 4, "A": 1}
    with pytest.raises(inkbeam.UsageError, match="choose from folder, shelf"):
        printed("--group-by", "shelve")


def test_a_copied_sample_pairs_one_to_one_and_opens_only_its_parts(tmp_path, monkeypatch):
    twins = [page(f"/volume/{name}.jpg", [line(name, 0)], sha256="twin") for name in "xyz"]
    old = written(tmp_path / "old", twins, *([page(f"/other/{n}.jpg")] for n in range(4)))
    copies = [page(f"/copy/{name}.jpg", [line(name, 0)], sha256="twin") for name in "zyw"]
    new = written(tmp_path / "new", [*copies, twins[0]])
    monkeypatch.setattr(page_pairs, "ENTRIES_IN_HAND", 1)
    opened, real = [], parquet.pa.OSFile
    monkeypatch.setattr(parquet.pa, "OSFile", lambda path: opened.append(path) or real(path))
    pages = {own["collection"]: own["pages"] for own in compare(old, new)["collections"]}
    assert (pages["/volume"]["both"], pages["/volume"]["changed"]) == (3, 0)
    assert (pages["/copy"]["only_new"], pages["/other"]["only_old"]) == (1, 4)
    assert len({path for path in opened if path.startswith(old.path("pages"))}) == 1


def test_an_earlier_releases_output_is_the_same_as_itself():
    stored = Output.open(str(ROOT / "tests" / "stored" / "1" / "output"))
    total = compare(stored, stored)["total"]
    assert (total["pages"]["both"], total["failed"]["both"]) == (1, 1)
    assert total["lines"]["count"] == 11 and total["characters"]["changed"] == 0
