"""The installed wheel, a job server at `--job_endpoint`, and stand-ins for Google's services."""

import os
import pickle
import shutil
import subprocess
import sys
import zipfile

import pytest
from servers import free_ports, gcs_emulator, listens, serving, wait_for
from support import EXAMPLES, LETTER, ROOT, assert_same_rows, cli, command, table

import inkbeam
from inkbeam.models.folder import ModelFolder
from inkbeam.pipelines.runners.wheel import write_wheel

pytestmark = pytest.mark.slow

# The checkout is out of reach, and any process that imports torch or calls out through Python's
# sockets fails.
ONLY_THE_WHEEL = """
import sys
sys.modules["torch"] = None
sys.meta_path[:] = [finder for finder in sys.meta_path if "editable" not in repr(finder).lower()]
def refuse(event, args):
    if event in ("socket.connect", "socket.getaddrinfo"):
        raise OSError("no network")
sys.addaudithook(refuse)
"""
# Beam's own job service, which takes the same protobuf as Flink's.
JOB_SERVICE = """
import sys
from apache_beam.runners.portability import local_job_service_main
from inkbeam.pipelines.runners.local import bind_servers_to_loopback
bind_servers_to_loopback()
local_job_service_main.run(sys.argv[1:])
"""
DRY_RUN = [
    *("--dry_run=True", "--no_auth", "--project=dummy-project", "--region=europe-west1"),
    *("--temp_location=gs://dummy-bucket/tmp", "--sdk_location=container"),
    "--sdk_container_image=example.invalid/inkbeam:0",
    "--experiments=disable_logging_submission_environment",
]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A wheel, built from a copy of the source that has no links, and unpacked."""
    folder = tmp_path_factory.mktemp("wheel")
    source, site = folder / "source", folder / "site"
    unwanted = shutil.ignore_patterns(".*", "out", "build", "*.egg-info", "__pycache__")
    shutil.copytree(ROOT, source, symlinks=True, ignore=unwanted)
    for link in filter(os.path.islink, (source / "inkbeam").iterdir()):
        link.unlink()
    build = [sys.executable, "-m", "build", "-o", folder, source]
    subprocess.run(build, check=True, capture_output=True)
    zipfile.ZipFile(next(folder.glob("*.whl"))).extractall(site)
    assert [path.name for path in site.iterdir() if path.suffix != ".dist-info"] == ["inkbeam"]
    (site / "sitecustomize.py").write_text(ONLY_THE_WHEEL)
    return site


@pytest.fixture(scope="module")
def on_flink(site, tmp_path_factory):
    """The flags of a job whose two workers are processes that have only the wheel."""
    folder, (port,) = tmp_path_factory.mktemp("service"), free_ports(1)
    worker = f"touch {site.parent}/started; env PYTHONPATH={site} {sys.executable} -P -m"
    worker += " apache_beam.runners.worker.sdk_worker_main"
    with serving([sys.executable, "-c", JOB_SERVICE, "--port", port], folder / "log", cwd=folder):
        wait_for(lambda: listens(port))
        yield [
            *("--runner", "flink", "--", f"--job_endpoint=127.0.0.1:{port}"),
            "--environment_type=beam:env:harness_subprocess_python:v1",
            *(f"--environment_config={worker}", "--direct_num_workers=2"),
        ]


def test_the_wheel_runs_outside_the_checkout(site, tmp_path):
    script = f"import inkbeam.cli.main as m; assert m.__file__.startswith({str(site)!r}); m.main()"
    run = [sys.executable, "-c", script, "run", LETTER, "-o", "out"]
    subprocess.run(run, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(site)}, check=True)
    assert "Liverpool" in table(tmp_path / "out", "pages").text.item()


def test_the_wheel_that_is_staged_installs_what_the_built_one_holds(site, tmp_path):
    install = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--no-compile"]
    subprocess.run([*install, "--target", tmp_path / "site", write_wheel(tmp_path)], check=True)
    built, staged = (
        {
            path.relative_to(folder): path.read_bytes()
            for path in (folder / "inkbeam").rglob("*")
            if path.is_file() and "__pycache__" not in path.parts
        }
        for folder in (site, tmp_path / "site")
    )
    assert built.keys() == staged.keys() and built == staged
    assert "onnxruntime" in next(tmp_path.glob("site/*.dist-info/METADATA")).read_text()


def test_a_portable_job_outlives_its_launcher_and_the_next_command_publishes_it(
    on_flink, site, example_output, tmp_path
):
    (site.parent / "started").unlink(missing_ok=True)
    with subprocess.Popen(command("run", EXAMPLES, "-o", tmp_path, *on_flink)) as launcher:
        wait_for(lambda: (site.parent / "started").exists() or launcher.poll())
        launcher.kill()
    assert launcher.returncode < 0 and table(tmp_path, "pages").empty
    wait_for(lambda: len(list(tmp_path.glob("_staging/*/*/manifest.json"))) == 3)
    on_the_cluster = os.environ | {"INKBEAM_LOCAL_LISTING": "0"}
    done = cli("run", EXAMPLES, "-o", tmp_path, *on_flink, env=on_the_cluster)
    assert "Read 0 pages" in done.stdout and "Published 3 pages of an earlier" in done.stdout
    assert_same_rows(tmp_path, example_output)


def test_a_set_up_fault_of_a_remote_worker_is_one_sentence(on_flink, tmp_path):
    model = shutil.copytree(ModelFolder.named("default").path, tmp_path / "model")
    (model / "segmenter.onnx").write_bytes(b"broken")
    done = cli("run", LETTER, "-o", "out", "--model", "model", *on_flink, cwd=tmp_path)
    (log,) = tmp_path.glob("out/_run_logs/*.log")
    cause = f"{model}/segmenter.onnx: damaged, or not an ONNX network"
    assert done.stderr == f"inkbeam: {cause}; the log is {log}\n"
    assert done.returncode == 1 and table(tmp_path / "out", "errors").empty


def test_dataflows_dry_run_builds_the_job(google_python, tmp_path):
    job = ["run", EXAMPLES, "-o", tmp_path, "--runner", "dataflow", "--", *DRY_RUN]
    done = subprocess.run([google_python, "-m", "inkbeam", *job], capture_output=True, text=True)
    assert done.returncode == 0 and "Built the Dataflow job inkbeam-" in done.stderr


def test_cloud_storage_as_an_emulator_has_it(google_python, example_output, tmp_path):
    script = f"""
import inkbeam, pathlib, shutil
from inkbeam.storage import files
for scan in pathlib.Path({str(EXAMPLES)!r}).iterdir():
    files.write("gs://archive/scans/" + scan.name, scan.read_bytes())
inkbeam.run("gs://archive/scans", "gs://archive/out", workers=1)
assert not files.names_in("gs://archive/out/_staging")
shutil.copytree(files.on_disk("gs://archive/out"), "out")
"""
    with gcs_emulator(google_python, tmp_path) as address:
        places = {"STORAGE_EMULATOR_HOST": address, "XDG_CACHE_HOME": str(tmp_path)}
        subprocess.run(
            [google_python, "-c", script], env=os.environ | places, cwd=tmp_path, check=True
        )
    assert_same_rows(tmp_path / "out", example_output)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["spark"], "no runner is called"),
        (["local", "tcp://127.0.0.1:1"], "--scheduler goes with"),
        (["flink"], "needs --scheduler"),
        (["dataflow", None, ["--project", "p"]], "--region"),
        (["dataflow", None, ["--project=p", "--region=r", "--temp_location=/t"]], "in gs://"),
    ],
)
def test_a_runner_that_lacks_something_is_refused_before_it_is_contacted(arguments, cause):
    with pytest.raises(inkbeam.UsageError, match=cause):
        inkbeam.Runner(*arguments)


def test_no_key_travels_with_a_job():
    runner = inkbeam.Runner(
        "dask", None, ["--s3_secret_access_key", "hush", "--dask_client_name=n"]
    )
    assert "hush" not in repr(runner) and b"hush" not in (sent := pickle.dumps(runner))
    assert pickle.loads(sent).flag("dask_client_name") == "n"


def test_a_flag_that_beam_does_not_know_is_not_ignored(tmp_path):
    done = cli("run", LETTER, "-o", tmp_path, "--", "--refresh")
    assert done.returncode == 2 and "Beam has no flag --refresh" in done.stderr
