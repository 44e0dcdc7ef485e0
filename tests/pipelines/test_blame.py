"""Faults of ours, and volumes, through the real command."""

import os
import subprocess

import pytest
from PIL import Image
from servers import wait_for
from support import assert_opens_without_doubles, cli, command, table

import inkbeam

pytestmark = pytest.mark.slow
QUICK = ("--decoder", "greedy")
HOOK = """
import os, sys
class Finder:
    def find_spec(self, name, *_):
        if name == "inkbeam.transforms.tag":
            from inkbeam.entities import extraction
            tag_page = extraction.tag_page
            def faulty(page, *models):
                if page.ticket.frame in {frames}:
                    {fault}
                return tag_page(page, *models)
            extraction.tag_page = faulty
sys.meta_path.insert(0, Finder())
"""


def blank_volume(path, pages):
    first, *others = [Image.new("L", (64, 64), 200 + n % 50) for n in range(pages)]
    first.save(path, save_all=True, append_images=others)
    return path


def with_fault_in_tag(folder, frames, fault):
    (folder / "sitecustomize.py").write_text(HOOK.format(frames=frames, fault=fault))
    paths = os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))
    return os.environ | {"PYTHONPATH": paths, "AWS_SECRET_ACCESS_KEY": "open-sesame"}


@pytest.mark.parametrize(
    ("frames", "read", "flags"), [("[3]", 7, []), ("range(8)", 0, ["--verbose"])]
)
def test_a_fault_of_ours_fails_the_run_blames_no_page_and_is_logged(tmp_path, frames, read, flags):
    scan, output = blank_volume(tmp_path / "volume.tif", 8), tmp_path / "out"
    bug = "raise AttributeError(os.environ['AWS_SECRET_ACCESS_KEY'])"
    faulty = with_fault_in_tag(tmp_path, frames, bug)
    done = cli("run", scan, "-o", output, "--workers", 1, *QUICK, *flags, env=faulty)
    (log,) = output.glob("_run_logs/*")
    assert done.returncode == 1 and done.stderr.endswith(f"the log is {log}\n")
    assert "in faulty" in log.read_text() and ("in faulty" in done.stderr) == bool(flags)
    saved = [path.read_text() for path in output.glob("_run*/*")]
    assert not any("open-sesame" in text for text in [done.stderr, *saved])
    assert len(table(output, "pages")) == read and table(output, "errors").empty


def test_a_page_that_kills_its_worker_costs_its_volume_no_other(tmp_path):
    scan, output = blank_volume(tmp_path / "volume.tif", 12), tmp_path / "out"
    faulty = with_fault_in_tag(tmp_path, "[10]", "os._exit(9)")
    done = cli("run", scan, "-o", output, "--workers", 1, *QUICK, env=faulty)
    assert done.returncode == 3, done.stderr
    assert table(output, "errors").frame.tolist() == [10] and len(table(output, "pages")) == 11


def test_a_volume_is_shared_out_resumed_after_a_kill_and_followed_by_redecode(tmp_path):
    (scans := tmp_path / "scans").mkdir()
    output, again, pages = tmp_path / "out", tmp_path / "again", 120
    blank_volume(scans / "volume.pdf", pages)
    with subprocess.Popen(command("run", scans, "-o", output, "--workers", 1, *QUICK)) as run:
        wait_for(lambda: run.poll() is not None or any(output.glob("_staging/*/*/manifest.json")))
        run.kill()
    settings = inkbeam.Settings(decoder="greedy")
    summary = inkbeam.run(scans, output, settings, workers=2)
    assert summary.adopted and summary.adopted + summary.pages <= pages
    assert (len(summary.workers), summary.files, summary.left) == (2, 1, 0)
    assert sorted(table(output, "pages").frame) == list(range(pages))
    assert_opens_without_doubles(output)

    inkbeam.redecode(output, again, settings, workers=1)
    ids, moved = table(output, "pages").page_id.tolist(), scans.rename(tmp_path / "moved")
    assert inkbeam.run(moved, output, settings, workers=1).pages == 0
    assert inkbeam.redecode(output, again, settings, workers=1).pages == 0
    for rows in (table(output, "pages"), table(again, "pages")):
        assert rows.page_id.tolist() == ids and set(rows.source) == {str(moved / "volume.pdf")}
