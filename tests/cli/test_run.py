import hashlib
import json
import os
import re
import shutil

import numpy as np
import pytest
from PIL import Image
from support import EXAMPLES, LETTER, assert_opens_without_doubles, cli, cli_here, example, table

import inkbeam
from inkbeam.models.folder import ModelFolder

pytestmark = pytest.mark.slow


def scores(output, truth=EXAMPLES):
    return json.loads(cli_here("eval", output, "--truth", truth, "--json").stdout)


def test_the_example_pages_are_read(example_output):
    assert_opens_without_doubles(example_output)
    mean = scores(example_output)["mean"]
    assert (mean["pages"], mean["line_f"], mean["line_cer"]) == (3, 1, None)
    assert mean["page_cer"] < 0.015
    assert "synthetic-letter.jpg" in cli("eval", example_output, "--truth", EXAMPLES).stdout


def test_the_tables_agree_with_each_other(example_output):
    pages, lines, words = (table(example_output, name) for name in ("pages", "lines", "words"))
    assert lines.groupby("page_id").text.agg("\n".join).tolist() == pages.text.tolist()
    assert words.groupby(["page_id", "line"]).text.agg(" ".join).tolist() == lines.text.tolist()
    assert len(table(example_output, "posteriors")) == pages.line_count.sum() == len(lines)
    letter = pages[pages.source == str(LETTER.resolve())].iloc[0]
    assert (letter.width, letter.height, letter.source_size) == (900, 820, LETTER.stat().st_size)
    assert letter.sha256 == hashlib.sha256(LETTER.read_bytes()).hexdigest()


def test_word_boxes_cover_the_ink_and_little_else(example_output):
    pages, words = table(example_output, "pages"), table(example_output, "words")
    ink = example("letter")[0] < 150
    covered = np.zeros_like(ink)
    for word in words[
        words.page_id == pages[pages.source.str.contains("letter")].page_id.item()
    ].itertuples():
        covered[word.y : word.y + word.height, word.x : word.x + word.width] = True
        assert ink[word.y : word.y + word.height, word.x : word.x + word.width].any()
    assert covered[ink].mean() > 0.95 and covered.mean() < 0.4


def test_python_with_one_worker_gives_the_same_rows(example_output, tmp_path):
    summary = inkbeam.run([EXAMPLES, LETTER], tmp_path, workers=1)
    assert (summary.pages, summary.failed, summary.census.passed_over) == (3, 0, 3)
    for name in ("lines", "words", "posteriors"):
        assert table(tmp_path, name).to_json() == table(example_output, name).to_json()


def test_given_lines_are_kept_and_another_recipe_waits_for_refresh(example_output, tmp_path):
    output = shutil.copytree(example_output, tmp_path / "out")
    again = cli_here("run", f"{EXAMPLES}/", "-o", output, "--workers", 1, "--lines-from-xml")
    assert "Skipped 3 files" in again.stdout and "3 were made by another recipe" in again.stdout
    assert table(output, "pages").equals(table(example_output, "pages"))
    assert (
        cli_here(
            "run", EXAMPLES, "-o", output, "--workers", 1, "--lines-from-xml", "--refresh"
        ).returncode
        == 0
    )
    assert_opens_without_doubles(output)
    assert scores(output)["mean"]["line_cer"] < 0.08


def test_bad_files_are_rows_in_errors_until_they_are_mended(tmp_path):
    scans, output = tmp_path / "my scans [1]", tmp_path / "out"
    scans.mkdir()
    shutil.copy(LETTER, scans / os.fsdecode(b"d\xe9c\xe8s.jpg"))
    (scans / "empty.png").touch()
    (scans / "cut.jpg").write_bytes(LETTER.read_bytes()[:30000])
    (scans / "text.tif").write_text("not an image")
    (scans / "gone.jpg").symlink_to("nowhere")
    os.mkfifo(scans / "pipe.jpg")
    Image.open(LETTER).save(
        scans / "two.tif", save_all=True, append_images=[Image.new("L", (600, 800), 230)]
    )
    done = cli("run", scans, "-o", output, "--workers", 2)
    assert done.returncode == 3 and "Traceback" not in done.stderr
    reasons = {
        os.path.basename(row.source): row.reason for row in table(output, "errors").itertuples()
    }
    causes = {
        "empty.png": "empty",
        "cut.jpg": "truncated",
        "text.tif": "not a JPEG",
        "gone.jpg": "No such file",
        "pipe.jpg": "not a regular",
    }
    assert reasons.keys() == causes.keys() and all(causes[name] in reasons[name] for name in causes)
    assert sorted(table(output, "pages").line_count) == [0, 11, 11]

    shutil.copy(LETTER, scans / "cut.jpg")
    (scans / "two.tif").write_text("spoilt")
    again = cli_here("run", scans, "-o", output, "--workers", 1)
    assert "Read 1 page " in again.stdout and "its earlier rows stay" in again.stderr
    assert_opens_without_doubles(output)
    assert (
        len(table(output, "pages")),
        len(table(output, "lines")),
        len(table(output, "errors")),
    ) == (4, 33, 4)


@pytest.mark.parametrize(
    ("arguments", "code", "cause"),
    [
        (["missing"], 2, "missing: no such file or folder"),
        (["."], 2, "holds no JPEG"),
        ([EXAMPLES, "--workers", 0], 2, "at least 1"),
        ([EXAMPLES, "--model", "missing"], 1, "a model is a folder"),
        ([EXAMPLES, "-o", LETTER / "out"], 1, "cannot be written"),
    ],
)
def test_a_mistake_gets_one_sentence_and_no_output(tmp_path, arguments, code, cause):
    done = cli("run", "-o", "out", *arguments, cwd=tmp_path)
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (code, "", 1)
    assert cause in done.stderr and not os.listdir(tmp_path)


def test_a_broken_model_stops_the_job_and_blames_no_page(tmp_path):
    model = shutil.copytree(ModelFolder.named("default").path, tmp_path / "model")
    (model / "recognizer.onnx").write_bytes(b"broken")
    done = cli("run", EXAMPLES, "-o", tmp_path / "out", "--model", model, "--workers", 2)
    said = [line for line in done.stderr.splitlines() if not line.startswith("Reading: ")]
    assert (done.returncode, len(said)) == (1, 1)
    assert "recognizer.onnx: damaged" in done.stderr and table(tmp_path / "out", "errors").empty


def test_real_pages_are_read_well(shared_data, tmp_path):
    folders = sorted(shared_data.glob("htr/*/dev"))
    assert cli_here("run", *folders, "-o", tmp_path, "--workers", 1).returncode == 0
    report = scores(tmp_path, shared_data / "htr")
    assert len(report["collections"]) == 5
    assert report["mean"]["line_f"] > 0.93 and report["mean"]["page_cer"] < 0.2


def test_a_corrected_xml_is_read_again_and_an_unreachable_scan_keeps_its_rows(tmp_path):
    (tmp_path / "scans").mkdir()
    for name in ("a", "b"):
        (tmp_path / "scans" / f"{name}.jpg").symlink_to(shutil.copy(LETTER, tmp_path / name))
        shutil.copy(LETTER.with_suffix(".xml"), tmp_path / "scans" / f"{name}.xml")
    job = (
        tmp_path / "scans",
        tmp_path / "out",
        inkbeam.Settings(lines_from_xml=True, decoder="greedy"),
    )
    inkbeam.run(*job, workers=1)
    xml = tmp_path / "scans" / "a.xml"
    xml.write_text(re.sub("<TextLine.*?</TextLine>", "", xml.read_text(), count=1, flags=re.DOTALL))
    (tmp_path / "b").unlink()
    summary = inkbeam.run(*job, workers=1)
    assert (summary.pages, summary.census.out_of_reach, summary.failed) == (1, 1, 0)
    assert sorted(table(tmp_path / "out", "pages").line_count) == [10, 11]
