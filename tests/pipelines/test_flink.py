"""Runs on a real Flink, which has no restart strategy. A job costs much, so each shows a lot."""

import os
import shutil
import signal
import subprocess
import sys
import time
from collections import Counter
from contextlib import contextmanager, suppress
from functools import partial
from itertools import cycle
from pathlib import Path

import psutil
import pytest
from flink_cluster import WORKER, executable, flink_cluster, private_network, require_flink
from registers import deeds, register
from servers import free_ports, listens, serving, wait_for
from support import EXAMPLES, LETTER, assert_same_rows, cli, command, table

import inkbeam
from inkbeam.keyword_search import merge_policy
from inkbeam.keyword_search.building import index_batch
from inkbeam.keyword_search.merge_orders import MergeOrders
from inkbeam.keyword_search.segments import FOLDER, SEGMENT
from inkbeam.output import carried_dates
from inkbeam.output.folder import Output
from inkbeam.output.runs import saved_runs
from inkbeam.output.staging import Staging
from inkbeam.output.to_rows import tabulate
from inkbeam.output.waiting import waiting_by
from inkbeam.pipelines.launcher.dating import carry_dates_after
from inkbeam.pipelines.launcher.jobs import Job
from inkbeam.pipelines.launcher.maintenance import compact
from inkbeam.pipelines.launcher.search_merges import merge_segments
from inkbeam.pipelines.runners.wheel import write_wheel
from inkbeam.storage import files

pytestmark = pytest.mark.slow
at_length = pytest.mark.skipif(
    "INKBEAM_ALL_FLINK" not in os.environ, reason="over a minute; `make storm` runs it"
)

PAGES = 18
# Asks its task manager for the staged files, as Beam's own images do, and then works.
FETCHING_WORKER = """
import argparse, pathlib, grpc
from apache_beam.portability.api import beam_artifact_api_pb2 as artifacts
from apache_beam.portability.api import beam_artifact_api_pb2_grpc as artifact_services
from apache_beam.portability.api import beam_provision_api_pb2 as provision
from apache_beam.portability.api import beam_provision_api_pb2_grpc as provision_services
from inkbeam.pipelines.runners.worker import main
parser = argparse.ArgumentParser()
for name in ("--into", "--id", "--provision_endpoint"):
    parser.add_argument(name)
given, _ = parser.parse_known_args()
service = provision_services.ProvisionServiceStub(grpc.insecure_channel(given.provision_endpoint))
request = provision.GetProvisionInfoRequest()
info = service.GetProvisionInfo(request, metadata=[("worker_id", given.id)]).info
channel = grpc.insecure_channel(info.artifact_endpoint.url)
for artifact in info.dependencies:
    request = artifacts.GetArtifactRequest(artifact=artifact)
    pieces = artifact_services.ArtifactRetrievalServiceStub(channel).GetArtifact(request)
    with pathlib.Path(given.into, f"{abs(hash(str(artifact)))}.part").open("wb") as file:
        file.writelines(piece.data for piece in pieces)
main()
"""


@pytest.fixture(scope="module", autouse=True)
def network():
    require_flink()
    with private_network():
        yield


@pytest.fixture(scope="module")
def flink(network, tmp_path_factory):
    """One task manager of two slots. Its workers have keys for the store, but not its address."""
    # A dead task manager shows after two heartbeats, and a job's slots lie on all task managers.
    settings = {"heartbeat.interval": "1s", "taskmanager.load-balance.mode": "SLOTS"}
    with pytest.MonkeyPatch.context() as patch:
        quicker_start = "-XX:+UnlockDiagnosticVMOptions -XX:-BytecodeVerificationRemote"
        patch.setenv("JAVA_TOOL_OPTIONS", quicker_start)
        with flink_cluster(tmp_path_factory.mktemp("flink"), settings) as running:
            running.add_task_manager(slots=2)
            yield running


@pytest.fixture(scope="module")
def local(flink, tmp_path_factory):
    """Scans and the local runner's output, which is made while the cluster starts."""
    folder = tmp_path_factory.mktemp("local")
    (scans := folder / "scans").mkdir()
    for number, scan in zip(range(PAGES), cycle(sorted(EXAMPLES.glob("*.jpg")))):
        shutil.copy(scan, scans / f"{number}.jpg")
    inkbeam.run(scans, folder / "out", workers=1)
    flink.wait_for_slots(2)
    return scans, folder / "out"


@contextmanager
def launched(*arguments):
    with subprocess.Popen(command(*arguments), stderr=subprocess.PIPE, text=True) as launcher:
        try:
            yield launcher
        finally:
            launcher.kill()


def staging_worker(launcher, output, wanted=lambda _: True):
    """Wait for a worker that has staged a batch, and so has most of its share before it."""
    output = Output(files.canonical(output))

    def find():
        assert launcher.poll() is None, launcher.stderr.read()
        for run in files.names_in(output.path("_staging")):
            for _, batch in Staging(output, run).complete_attempts():
                with suppress(psutil.NoSuchProcess):  # it has finished since
                    if wanted(worker := psutil.Process(int(batch.worker.rpartition(":")[2]))):
                        return worker
        time.sleep(0.05)
        return None

    return wait_for(find)


def jobs(flink):
    known = flink.cluster.ask("jobs/overview")["jobs"]
    return sorted(known, key=lambda job: job["start-time"])


def kinds_of_jobs(flink):
    return [job["name"].split("-")[1] for job in jobs(flink)]


def runner_of(flink):
    return inkbeam.Runner("flink", flink.cluster.address, flink.flags()[-3:])


def free_slots(flink):
    return flink.cluster.ask("overview")["slots-available"]


def listening(*processes):
    sockets = (own for process in processes for own in process.net_connections())
    return {own.laddr.ip.removeprefix("::ffff:") for own in sockets if own.status == "LISTEN"}


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def batches_by_worker(output):
    """Count, for each job in a run's log, the batches of each worker."""
    (log,) = Path(output).glob("_run_logs/*.log")
    return [
        Counter(line.split()[-1] for line in job.splitlines() if " pages from " in line)
        for job in log.read_text().split("Flink runs")[1:]
    ]


def test_a_killed_worker_on_one_task_manager_gives_the_local_rows(flink, local, tmp_path):
    (scans, expected), output, before = local, tmp_path / "out", len(jobs(flink))
    (fetched := tmp_path / "fetched").mkdir()
    boot = [sys.executable, "-c", FETCHING_WORKER, f"--into={fetched}"]
    flags = flink.flags(worker=executable(tmp_path / "boot", boot))
    wheel = write_wheel(tmp_path)
    with launched("run", scans, "-o", output, *flags, f"--extra_package={wheel}") as launcher:
        worker, ours = staging_worker(launcher, output), psutil.Process(launcher.pid)
        worker.suspend()
        assert not listening(ours, *ours.children(recursive=True))
        worker.kill()
        assert launcher.wait(400) == 0, launcher.stderr.read()
    assert_same_rows(output, expected)

    failed, finished = jobs(flink)[before:]
    assert (failed["state"], finished["state"]) == ("FAILED", "FINISHED")
    assert failed["name"] != finished["name"]
    # No parallelism was given: each slot had a process, and as many batches as the other.
    one, other = batches_by_worker(output)[1].values()
    assert abs(one - other) <= 1
    assert wheel.read_bytes() in (file.read_bytes() for file in fetched.iterdir())


def test_a_night_with_nothing_new_submits_no_job(flink, local):
    before, done = len(jobs(flink)), cli("run", local[0], "-o", local[1], *flink.flags())
    assert done.returncode == 0 and "Read 0 pages" in done.stdout, done.stderr
    assert len(jobs(flink)) == before


@at_length
def test_a_large_listing_is_chosen_on_the_cluster_while_the_launcher_keeps_still(
    flink, local, tmp_path, monkeypatch
):
    monkeypatch.setenv("INKBEAM_LOCAL_LISTING", str(PAGES))
    scans, expected = local
    (more := tmp_path / "more").mkdir()
    shutil.copy(LETTER, more)
    for number in range(1000):  # too many for one worker, so the plan takes all its shuffles
        (more / f"{number}.md5").touch()
    (manifest := tmp_path / "list.csv").write_text(f"path,shelf\n{scans},old\n{more},new\n")
    output, before, states = shutil.copytree(expected, tmp_path / "out"), len(jobs(flink)), []

    def on_each_round_of_publishing(_summary):
        states.append(jobs(flink)[before]["state"])

    summary = inkbeam.run(
        manifest, output, runner=runner_of(flink), progress=on_each_round_of_publishing
    )
    assert kinds_of_jobs(flink)[before:] == ["choose", "run"] and set(states) == {"FINISHED"}
    assert (summary.pages, summary.census.skipped, summary.census.passed_over) == (1, PAGES, 1000)
    shelves = Counter(dict(own)["shelf"] for own in table(output, "pages").metadata)
    assert shelves == {"old": PAGES, "new": 1}
    assert waiting_by(Output(str(output)), saved_runs(Output(str(output)))[-1]["run"], "shelf")


@at_length
def test_the_cluster_merges_the_index_carries_dates_and_compacts(flink, tmp_path, monkeypatch):
    monkeypatch.setattr(carried_dates, "_MAX_PARTS_HERE", 0)
    monkeypatch.setattr(merge_policy, "_SMALL_COUNT", 1)
    monkeypatch.setattr(merge_policy, "_MAX_UNMERGED", 1)
    days = [["An 1898, mois de Décembre", *deeds("27", "28", "28", "29")]]
    days += [deeds('"', "30", "31", "31"), deeds("2", "2", "3", "4")]
    flink.wait_for_slots(2)
    before, runner = len(jobs(flink)), runner_of(flink)
    with inkbeam.publishing(tmp_path) as publisher:
        for number, own in enumerate(days):
            tables, batch = tabulate([register(own, name=f"/v/{number}.jpg")], "a-b")
            publisher.staging.stage(tables, batch, partial(index_batch, tables))
        publisher.publish()
        merge_segments(MergeOrders(publisher.staging), runner, workers=2)
        assert len(list(tmp_path.glob(f"{FOLDER}/*{SEGMENT}"))) == 1
        carry_dates_after(Job(runner=runner, workers=3), publisher)  # as if a slot were lost
    assert str(table(tmp_path, "records").date_min.dropna().max()) == "1899-01-04"
    assert compact(tmp_path, runner=runner) == (3, 1)
    assert kinds_of_jobs(flink)[before:] == ["merge_segments", "carry_dates", "compact"]
    assert len({hit.source for hit in inkbeam.search(tmp_path, "Dupont")}) == 3


def test_sigterm_frees_the_slots_and_ends_the_workers_of_a_pool(flink, local, tmp_path):
    (port,), output = free_ports(1), tmp_path / "out"
    flags = flink.flags("--workers", 1, environment=("EXTERNAL", f"localhost:{port}"))
    with serving([*WORKER, "--pool", port], tmp_path / "log") as pool:
        wait_for(lambda: listens(port))
        assert listening(psutil.Process(pool.pid)) <= {"127.0.0.1", "::1"}
        with launched("run", local[0], "-o", output, *flags) as launcher:
            worker = staging_worker(launcher, output)
            assert free_slots(flink) == 1
            launcher.send_signal(signal.SIGTERM)
            wait_for(lambda: free_slots(flink) == 2 and has_ended(worker), seconds=15)
            assert launcher.wait(60) == 1 and "stopped" in launcher.stderr.read()
    assert jobs(flink)[-1]["state"] == "CANCELED"
    assert 0 < len(table(output, "pages")) < PAGES


def test_workers_that_never_start_are_named_as_the_cause(flink, local, tmp_path):
    silent = executable(tmp_path / "silent", ["sh", "-c", "exec sleep 600"])
    hurried = os.environ | {"INKBEAM_WORKER_START_SECONDS": "4"}
    done = cli("run", LETTER, "-o", tmp_path / "out", *flink.flags(worker=silent), env=hurried)
    assert done.returncode == 1 and "the workers did not start within 4 seconds" in done.stderr
    wait_for(lambda: free_slots(flink) == 2, seconds=15)
    assert table(tmp_path / "out", "errors").empty


def test_a_killed_task_manager_of_two_gives_the_local_rows_from_s3(flink, local, s3, tmp_path):
    (scans, expected), output = local, "s3://archive/out"
    second = psutil.Process(flink.add_task_manager(slots=1).pid)
    for scan in scans.iterdir():
        s3.upload_file(str(scan), "archive", f"scans/{scan.name}")
    flink.wait_for_slots(2, 1)
    flags = flink.flags("--workers", 2)
    with launched("run", "s3://archive/scans", "-o", output, *flags) as launcher:
        worker = staging_worker(launcher, output, lambda own: own.parent() == second)
        second.kill()
        wait_for(lambda: has_ended(worker), seconds=30)
        assert launcher.wait(400) == 0, launcher.stderr.read()
    copy = files.on_disk(output)
    assert_same_rows(copy, expected)
    assert [job["state"] for job in jobs(flink)[-2:]] == ["FAILED", "FINISHED"]
    by_worker = sum(batches_by_worker(copy), Counter())
    assert len(by_worker) > 1 and any(name.endswith(f":{worker.pid}") for name in by_worker)
