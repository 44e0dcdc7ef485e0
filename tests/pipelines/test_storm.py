"""Kills, a full disk and a read-only output at seeded moments. `make storm` runs 50 kills."""

import os
import random
import shutil
import subprocess
import time
from contextlib import suppress

import pytest
from PIL import Image
from support import KEYS, LETTER, assert_opens_without_doubles, cli_here, command, table

from inkbeam.output.folder import Output
from inkbeam.output.staging import Staging
from inkbeam.output.to_rows import tabulate
from inkbeam.schemas.records import Failure, PageRef, Source

pytestmark = pytest.mark.slow
KILLS = int(os.environ.get("INKBEAM_KILLS", "3"))
JOBS = ("run", "refresh", "compact")

# Most of a run's time is start-up, so most faults are timed by its changes to the output. A full
# or read-only disk stays so, for every process.
FAULT = """
import errno, os, sys
out, fault, left = os.environ["OUT"], os.environ["FAULT"], int(os.environ["CHANGES"])
log = os.open(out + ".changes", os.O_WRONLY | os.O_APPEND | os.O_CREAT)
launcher = int(os.environ.setdefault("LAUNCHER", str(os.getpid())))
def watch(event, args):
    writes = event == "open" and args[2] & os.O_CREAT
    if (writes or event in ("os.rename", "os.remove")) and str(args[0]).startswith(out + "/"):
        os.write(log, b".")
        if os.fstat(log).st_size <= left:
            return
        if fault == "kill":
            os.kill(launcher, 9)
        elif fault == "EROFS" or writes:
            raise OSError(getattr(errno, fault), os.strerror(getattr(errno, fault)))
sys.addaudithook(watch)
"""


class Storm:
    """Three jobs, each starting from what the one before it leaves."""

    def __init__(self, folder):
        self.folder, self.scans = folder, folder / "scans"
        (folder / "sitecustomize.py").write_text(FAULT)
        self.scans.mkdir()
        with Image.open(LETTER) as letter:
            cuts = [letter.crop((0, top, 900, top + 260)) for top in range(0, 500, 100)]
        for number, cut in enumerate(cuts[:3]):
            cut.save(self.scans / f"{number}.png")
        cuts[3].save(self.scans / "two.tif", save_all=True, append_images=cuts[4:])
        (self.scans / "bad.jpg").write_text("no image")
        Output.create(str(folder / "before-run"))
        self.seconds, self.changes = {}, {}
        for job, following in zip(JOBS, (*JOBS[1:], "end"), strict=True):
            output, began = folder / f"before-{following}", time.monotonic()
            assert self.start(job, output, "kill", 10**9).wait() in (0, 3)
            self.seconds[job] = time.monotonic() - began
            self.changes[job] = os.path.getsize(f"{output}.changes")

    def arguments(self, job, output):
        if job == "compact":
            return ["compact", output]
        more = ["--refresh"] if job == "refresh" else ["--decoder", "greedy"]
        return ["run", self.scans, "-o", output, "--workers", 1, *more]

    def start(self, job, output, fault, changes):
        shutil.copytree(self.folder / f"before-{job}", output)
        paths = os.pathsep.join(filter(None, [str(self.folder), os.environ.get("PYTHONPATH")]))
        told = {"PYTHONPATH": paths, "OUT": str(output), "FAULT": fault, "CHANGES": str(changes)}
        words = command(*self.arguments(job, output))
        return subprocess.Popen(words, env=os.environ | told, stderr=subprocess.PIPE, text=True)

    def assert_mends(self, job, output):
        assert_opens_without_doubles(output)
        self.stage_late_attempts(output)
        assert cli_here(*self.arguments(job, output)).returncode in (0, 3)
        expected = self.folder / f"before-{(*JOBS, 'end')[JOBS.index(job) + 1]}"
        for name in KEYS:
            found, wanted = (
                table(folder, name).drop(columns="processed_at", errors="ignore")
                for folder in (output, expected)
            )
            assert found.to_json(date_format="iso") == wanted.to_json(date_format="iso"), name
        assert not [*output.glob("_staging/*"), *output.glob("_log/*"), *output.glob("_locks/*")]

    def stage_late_attempts(self, output):
        """A second attempt at each batch that is staged, and two at one that may be published."""
        for manifest in list(output.glob("_staging/*/*/manifest.json")):
            shutil.copytree(manifest.parent, f"{manifest.parent}-again")
        (error,) = table(self.folder / "before-end", "errors").itertuples()
        ticket = PageRef(Source(error.source, 8, 0), 0, 1, "late", 1)
        for _ in range(2):
            late = tabulate([Failure(ticket, error.stage, error.reason)], "")
            Staging(Output(str(output)), "dead").stage(*late)


@pytest.fixture(scope="module")
def storm(tmp_path_factory):
    return Storm(tmp_path_factory.mktemp("storm"))


@pytest.mark.parametrize("seed", range(KILLS))
def test_a_kill_doubles_nothing_and_one_more_run_mends_it(storm, tmp_path, seed):
    job, chance, by_clock = JOBS[seed % 3], random.Random(seed), seed % 4 == 3
    changes = 10**9 if by_clock else chance.randrange(storm.changes[job] - 2)
    with storm.start(job, tmp_path / "out", "kill", changes) as run:
        if by_clock:
            with suppress(subprocess.TimeoutExpired):
                run.wait(chance.uniform(0.1, 0.95) * storm.seconds[job])
            run.kill()
    assert by_clock or run.returncode == -9
    time.sleep(0.2)  # its workers follow it
    storm.assert_mends(job, tmp_path / "out")


DISK_FAULTS = [("compact", "ENOSPC"), ("refresh", "EROFS"), ("run", "ENOSPC")]
DISK_FAULTS += [("compact", "EROFS"), ("refresh", "ENOSPC"), ("run", "EROFS")]


@pytest.mark.parametrize(("job", "fault"), DISK_FAULTS[: KILLS - 1])
def test_a_disk_that_fails_stops_the_job_and_blames_no_page(storm, tmp_path, job, fault):
    changes = random.Random(job + fault).randrange(4, storm.changes[job] // 3)
    with storm.start(job, tmp_path / "out", fault, changes) as run:
        message = run.communicate()[1]
    assert run.returncode == 1 and "cannot be written" in message and "Traceback" not in message
    assert set(table(tmp_path / "out", "errors").source) <= {str(storm.scans / "bad.jpg")}
    storm.assert_mends(job, tmp_path / "out")
