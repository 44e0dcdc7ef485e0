import json
import re
import shutil

import pytest
from support import EXAMPLES, LETTER, cli, cli_here, table

import inkbeam
from inkbeam.models.folder import ModelFolder

pytestmark = pytest.mark.slow


def test_a_sample_estimates_the_rest_and_a_time_limit_ends_in_good_order(tmp_path):
    done = cli_here("run", EXAMPLES, "-o", tmp_path, "--sample", 2, "--workers", 1)
    estimate = re.search(r"later run: 1 file, .* about (\d+) seconds .* ([\d.]+) kB", done.stdout)
    assert done.returncode == 0 and 20 < float(estimate[2]) < 100
    summary = inkbeam.run(EXAMPLES, tmp_path, workers=1, max_hours=1e-9)
    assert (summary.pages, summary.left, len(table(tmp_path, "pages"))) == (0, 1, 2)
    status = json.loads(cli_here("status", tmp_path, "--json").stdout)
    assert [(run["state"], run["pages"]) for run in status["runs"]] == [
        ("finished", 2),
        ("finished", 0),
    ]
    assert status["recipes"] == {inkbeam.recipe_of(inkbeam.Settings()): 2}
    assert [(own["files"], own["waiting"]) for own in status["groups"]] == [(3, 1)]
    (models,) = status["models"].values()
    fingerprint = ModelFolder.named("default").fingerprint("recognizer")
    assert models["reading"]["recognizer"] == f"default ({fingerprint[:8]})"


def test_a_removed_scan_leaves_the_search_and_shows_in_the_status(example_output, tmp_path):
    output = shutil.copytree(example_output, tmp_path / "out")
    letter = table(output, "pages").set_index("source").page_id[str(LETTER.resolve())]
    assert cli_here("remove", output, LETTER, "--dry-run").stdout == f"{LETTER.resolve()}\n"
    assert inkbeam.search(output, "Liverpool")[0].page_id == letter
    assert cli("remove", output, LETTER).stderr == "Removed 1 file.\n"
    assert letter not in {hit.page_id for hit in inkbeam.search(output, "Liverpool")}
    assert not any(letter.encode() in path.read_bytes() for path in output.rglob("*.*"))
    status = cli("status", output).stdout
    assert "Done: 2 pages of 2 files" in status and "Withdrawn: 1 file." in status
