"""What the Flink runner does with answers that a real cluster gives rarely, or only at length."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.portability.api import beam_fn_api_pb2
from apache_beam.runners.worker.bundle_processor import (
    _verify_descriptor_created_in_a_compatible_env,
)
from apache_beam.utils.subprocess_server import JavaJarServer
from servers import free_ports

import inkbeam
from inkbeam.pipelines.launcher.jobs import Job
from inkbeam.pipelines.runners.flink.client import runner_jar
from inkbeam.pipelines.runners.flink.cluster import Cluster, start_seconds
from inkbeam.pipelines.runners.flink.failures import JobLostError, diagnose
from inkbeam.pipelines.runners.flink.submission import default_options
from inkbeam.pipelines.runners.flink.watching import WatchedJob
from inkbeam.schemas.records import Batch
from inkbeam.transforms.assignment import Assignment

TRACE = """org.apache.flink.runtime.JobException: Recovery is suppressed by NoRestartBackoffTimeStrategy
\tat org.apache.flink.runtime.scheduler.DefaultScheduler.onTaskFailed(DefaultScheduler.java:265)
Caused by: java.util.concurrent.ExecutionException: java.lang.RuntimeException: {}
\tat org.apache.beam.runners.fnexecution.{}(Some.java:110)
\t... 6 more
"""  # noqa: E501
FROM_PYTHON = """Error received from SDK harness for instruction 2: Traceback (most recent call last):
  File "/usr/lib/sdk_worker.py", line 316, in _execute
    response = task()
{}
"""  # noqa: E501


@pytest.fixture
def manager():
    """A job manager that gives the answers in its `answers`, and cancels when it is asked to."""
    answers = {
        "config": {"flink-version": "1.19.2"},
        "taskmanagers": {"taskmanagers": [{"slotsNumber": 4}, {"slotsNumber": 3}]},
        "jobs/overview": {"jobs": []},
    }

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200 if self.path[1:] in answers else 404)
            self.end_headers()
            self.wfile.write(json.dumps(answers.get(self.path[1:], {})).encode())

        def do_PATCH(self):
            answers[self.path[1:].replace("?mode=cancel", "/status")] = {"status": "CANCELED"}
            self.send_response(202)
            self.end_headers()
            self.wfile.write(b"{}")

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        server.answers, server.address = answers, f"127.0.0.1:{server.server_port}"
        yield server
        server.shutdown()


def running_job(manager, restarted=0, **tasks):
    watched = WatchedJob(Cluster(manager.address), "ours")
    tasks = dict.fromkeys(("DEPLOYING", "INITIALIZING", "RUNNING", "FINISHED"), 0) | tasks
    manager.answers |= {
        "jobs/overview": {"jobs": [{"jid": "0", "name": "theirs"}, {"jid": "1", "name": "ours"}]},
        "jobs/1/status": {"status": "RUNNING"},
        "jobs/1": {
            "state": "RUNNING",
            "timestamps": {"RESTARTING": restarted},
            "vertices": [{"name": "MapPartition at [2]RollCall", "tasks": tasks}],
        },
    }
    watched.wait_until_taken(lambda: None)
    return watched


def test_the_version_and_the_slots_are_the_clusters(manager, monkeypatch):
    runner = inkbeam.Runner("flink", manager.address)
    assert (runner.workers(None), runner.workers(3)) == (7, 3)
    assert inkbeam.Runner("flink", manager.address, ["--parallelism=5"]).workers(None) == 5
    options = default_options(Job(runner=runner, workers=7), 7)
    assert (options["parallelism"], options["sdk_worker_parallelism"]) == (7, 4)
    monkeypatch.setattr(JavaJarServer, "local_jar", lambda url, *_: url)
    assert "flink-1.19-job-server" in runner_jar(PipelineOptions([], **options))
    with pytest.raises(inkbeam.SetupError, match=r"runs Flink 1\.9,"):
        runner_jar(PipelineOptions([], flink_version="1.9"))


def test_a_job_server_alone_keeps_flinks_own_parallelism():
    runner = inkbeam.Runner("flink", None, ["--job_endpoint=127.0.0.1:1"])
    assert "parallelism" not in default_options(Job(runner=runner, workers=32), 32)


def test_a_cluster_that_is_not_there_or_has_no_task_managers_is_named(manager, monkeypatch):
    with pytest.raises(inkbeam.SetupError, match="no Flink job manager answers"):
        inkbeam.Runner("flink", f"127.0.0.1:{free_ports(1)[0]}").workers(None)
    assert start_seconds() <= 150
    monkeypatch.setenv("INKBEAM_WORKER_START_SECONDS", "0.01")
    manager.answers["taskmanagers"] = {"taskmanagers": []}
    with pytest.raises(inkbeam.SetupError, match="no task managers"):
        inkbeam.Runner("flink", manager.address).workers(None)


def test_a_job_that_flink_restarts_is_given_up_and_cancelled(manager):
    watched = running_job(manager, restarted=1700000000000, FINISHED=2)
    history = [{"stacktrace": TRACE.format(cause, "run")} for cause in ("later", "hung up")]
    manager.answers["jobs/1/exceptions"] = {"exceptionHistory": {"entries": history}}
    with pytest.raises(JobLostError, match=r"^hung up$"):
        watched.wait_until_done()
    watched.cancel()
    assert manager.answers["jobs/1/status"] == {"status": "CANCELED"}


@pytest.mark.parametrize(
    ("tasks", "cause"), [({}, "no free slot"), ({"FINISHED": 1, "RUNNING": 1}, "import Beam")]
)
def test_a_job_without_slots_or_with_one_silent_worker_ends(manager, monkeypatch, tasks, cause):
    monkeypatch.setenv("INKBEAM_WORKER_START_SECONDS", "1e-6")
    with pytest.raises(inkbeam.SetupError, match=f"did not start.*{cause}"):
        running_job(manager, **tasks).wait_until_done()


@pytest.mark.parametrize(
    ("message", "place", "kind", "said"),
    [
        ("Process died with exit code 1", "createEnvironment", inkbeam.SetupError, "not start"),
        ("Process died with exit code 137", "createEnvironment", JobLostError, "137"),
        ("TaskManager with id a is no longer reachable.", "run", JobLostError, "^TaskManager"),
        ("Insufficient number of network buffers", "run", inkbeam.SetupError, "network.min"),
        (
            FROM_PYTHON.format("ModuleNotFoundError: No x"),
            "run",
            inkbeam.SetupError,
            "Error: No x$",
        ),
        (
            FROM_PYTHON.format("inkbeam.schemas.errors.SetupError: m: damaged [while running 'a']"),
            *("run", inkbeam.SetupError, "^m: damaged$"),
        ),
    ],
)
def test_a_failure_is_told_in_words_and_only_a_loss_is_tried_again(message, place, kind, said):
    with pytest.raises(kind, match=said) as raised:
        raise diagnose(TRACE.format(message, place))
    assert "java" not in str(raised.value)


def test_workers_with_another_beam_are_named():
    bundle = beam_fn_api_pb2.ProcessBundleDescriptor()
    bundle.transforms["step"].environment_id = "ours"
    launchers = "beam:version:sdk_base:apache/beam_python3.9_sdk:2.50.0"
    bundle.environments["ours"].capabilities.append(launchers)
    with pytest.raises(RuntimeError) as refusal:
        _verify_descriptor_created_in_a_compatible_env(bundle)
    said = str(diagnose(TRACE.format(FROM_PYTHON.format(f"RuntimeError: {refusal.value}"), "run")))
    assert said.startswith("the launcher has Python 3.9 and Beam 2.50.0, but the workers have")


@pytest.mark.parametrize("pieces", [[], [2], [4, 4, 4], [1, 1, 7, 2]])
def test_an_assignment_deals_every_batch_once_and_evenly(pieces, tmp_path):
    assignment = Assignment(str(tmp_path), 3)
    batches = [
        [Batch(f"{piece}-{n}", ()) for n in range(size)] for piece, size in enumerate(pieces)
    ]
    assignment.write_piece([Batch("of an attempt that failed", ())])
    assignment.write_contents(map(assignment.write_piece, batches))
    shares = [[batch.id for batch in assignment.batches_of(share)] for share in range(3)]
    assert sorted(name for share in shares for name in share) == [
        batch.id for piece in batches for batch in piece
    ]
    assert max(map(len, shares)) - min(map(len, shares)) <= 1
    assert not any(shares[assignment.count_filled_shares() :]) and all(
        shares[: min(3, sum(pieces))]
    )


def test_a_worker_that_outlives_its_run_begins_no_further_batch(tmp_path):
    assignment = Assignment(str(tmp_path / "assignment"), 1)
    assignment.write_contents([assignment.write_piece([Batch("a", ()), Batch("b", ())])])
    next(share := assignment.batches_of(0))
    assignment.withdraw()
    with pytest.raises(inkbeam.SetupError, match="is over"):
        next(share)
