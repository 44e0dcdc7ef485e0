"""The same jobs on a real Dask cluster and a real S3 server."""

import json
import shutil
import subprocess
import time

import psutil
import pytest
from iiif_site import canvas, image, manifest
from servers import S3_KEYS, free_ports, wait_for
from support import (
    EXAMPLES,
    LETTER,
    assert_opens_without_doubles,
    assert_same_rows,
    cli,
    command,
    is_planned,
    table,
)

import inkbeam
from inkbeam.decoding.index.search import Index
from inkbeam.inputs.listing import list_input
from inkbeam.models.folder import ModelFolder
from inkbeam.output.folder import Output
from inkbeam.output.status import status_of
from inkbeam.pipelines.launcher.indexing import build_index
from inkbeam.pipelines.launcher.maintenance import compact, remove
from inkbeam.storage import files

pytestmark = pytest.mark.slow


def upload(folder, url):
    for name in files.sizes_below(str(folder)):
        files.write(f"{url}/{name}", (folder / name).read_bytes())
    return url


def copies(folder, count):
    folder.mkdir()
    for number in range(count):
        shutil.copy(LETTER, folder / f"{number:02}.jpg")
    return folder


@pytest.fixture(scope="module")
def scans(s3):
    return upload(EXAMPLES, "s3://archive/scans [1] é")


def test_s3_gives_the_same_rows_and_flags_leak_no_key(scans, example_output, monkeypatch):
    model = upload(ModelFolder.named("default").path, "s3://archive/model")
    secret = S3_KEYS["AWS_SECRET_ACCESS_KEY"]
    with monkeypatch.context() as patch:
        patch.setenv("AWS_SECRET_ACCESS_KEY", "wrong")
        job = ["run", f"{scans}/", "-o", "s3://archive/out", "--workers", 2, "--model", model]
        refused, done = cli(*job), cli(*job, "--", f"--s3_secret_access_key={secret}")
    assert (refused.returncode, len(refused.stderr.splitlines())) == (1, 1)
    assert done.returncode == 0, done.stderr
    assert_same_rows(files.on_disk("s3://archive/out"), example_output)
    status = status_of(Output.open("s3://archive/out"))
    assert secret not in done.stdout + done.stderr + json.dumps(status)
    remove("s3://archive/out", [f"{scans}/{LETTER.name}"])
    census = inkbeam.run(scans, "s3://archive/out", workers=1).census
    assert (census.to_read, census.skipped, census.withdrawn, census.passed_over) == (0, 2, 1, 3)


def test_more_than_a_thousand_keys_are_listed_and_deleted(s3):
    urls = [f"s3://archive/many/{number:04}.jpg" for number in range(1100)]
    files.each(lambda url: files.write(url, b"x"), [*urls, "s3://archive/many-more/a.jpg"], urls[0])
    assert [source.path for source in list_input("s3://archive/many")] == urls
    assert len(files.names_in("s3://archive/many")) == 1100
    assert [source.path for source in list_input("s3://archive/m*y/10?9.jpg")] == urls[1009::10]
    files.write("s3://archive/list.csv", b"path,box\nmany/1099.jpg,7\nmany/none.jpg,8\n")
    listed, (alone,) = (
        list(list_input("s3://archive/list.csv")),
        list_input("s3://archive/many/1099*"),
    )
    assert [(s.size, s.mtime_us) for s in listed] == [(1, alone.mtime_us), (-1, 0)]
    files.delete("s3://archive/many")
    assert not files.sizes_below("s3://archive/many") and files.exists(
        "s3://archive/many-more/a.jpg"
    )


def test_a_large_object_is_read_in_parts(s3):
    data = bytes(range(256)) * 10_000
    files.write("s3://archive/large", data)
    with files.opened("s3://archive/large") as file:
        assert (file.seek(-300, 2), file.read(400)) == (len(data) - 300, data[-300:])


def test_a_store_that_is_down_is_no_fault_of_a_page(s3, monkeypatch):
    with pytest.raises(inkbeam.SetupError, match="cannot be used"):
        list(list_input("s3://no-such-bucket/scans"))
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{free_ports(1)[0]}")
    monkeypatch.setattr("inkbeam.storage.bucket.RETRY_SECONDS", 0)
    with pytest.raises(inkbeam.SetupError, match="cannot be used"):
        files.read("s3://archive/ready")


def test_all_four_pipelines_run_on_dask_with_no_shared_disk(
    cluster, scans, example_output, tmp_path
):
    dask, out = inkbeam.Runner("dask", cluster[0]), "s3://archive/on-dask"
    model = shutil.copytree(ModelFolder.named("default").path, tmp_path / "model")
    summary = inkbeam.run(scans, out, inkbeam.Settings(model=model), runner=dask)
    assert_same_rows(files.on_disk(out), example_output)
    assert any(tmp_path.parent.glob("dask*/*/inkbeam/remote/*/model"))
    (here,), (there,) = (status_of(Output.open(str(o)))["runs"] for o in (example_output, out))
    for figure in ("census", "files", "pages", "lines", "words", "entities", "failed", "state"):
        assert here[figure] == there[figure]
    assert summary.stage_seconds.keys() == here["stage_seconds"].keys() >= {"segment", "tag"}

    assert compact(out, runner=dask) == (3, 1)
    inkbeam.redecode(out, f"{out}-again", runner=dask)
    assert_same_rows(files.on_disk(f"{out}-again"), example_output)

    (tmp_path / "names.txt").write_text("\n".join(f"Name{n}" for n in range(500)))
    build_index([tmp_path / "names.txt"], "s3://archive/index", shards=3, runner=dask)
    built, plain = Index.open("s3://archive/index"), Index.open(tmp_path / "names.txt")
    assert (built.fingerprint, sorted(built.entries())) == (
        plain.fingerprint,
        sorted(plain.entries()),
    )


def test_dask_workers_share_the_limit_of_requests_through_the_store(s3, cluster, sites):
    site = sites()
    site.fault = lambda _: lambda exchange: time.sleep(0.5) or site._reply(exchange)
    urls = [site.put(f"/{number}.jpg", LETTER.read_bytes()) for number in range(4)]
    canvases = (canvas(number, (900, 820), image(url)) for number, url in enumerate(urls))
    url, dask = site.put("/manifest", manifest(*canvases)), inkbeam.Runner("dask", cluster[0])
    summary = inkbeam.run(url, "s3://archive/iiif", runner=dask, max_requests=1)
    assert (summary.pages, len(summary.workers), site.most_at_once) == (4, 2, 1)


def test_a_wrong_scheduler_blames_no_page(tmp_path):
    job = ["run", LETTER, "-o", tmp_path / "out", "--runner", "dask", "--scheduler"]
    absent = cli(*job, "nonsense://127.0.0.1:1")
    assert (absent.returncode, len(absent.stderr.splitlines())) == (1, 1)
    assert "no Dask scheduler" in absent.stderr and table(tmp_path / "out", "errors").empty


def test_a_killed_dask_worker_costs_no_page_and_every_worker_works(cluster, tmp_path):
    scans, output = copies(tmp_path / "scans", 16), tmp_path / "out"
    job = command("run", scans, "-o", output, "--runner", "dask", "--scheduler", cluster[0])
    with subprocess.Popen(job) as run:
        wait_for(
            lambda: any(output.glob("_staging/*/*/manifest.json")) or any(output.glob("pages/2*"))
        )
        below = psutil.Process(cluster[1][0].pid).children()
        (victim,) = [child for child in below if "spawn_main" in " ".join(child.cmdline())]
        victim.kill()
    assert run.returncode == 0 and len(table(output, "pages")) == 16
    assert_opens_without_doubles(output)
    (saved,) = status_of(Output.open(str(output)))["runs"]
    assert saved["pages"] == 16 and len(saved["workers"]) >= 2


def test_a_cluster_of_our_own_listens_on_loopback_only(example_output, tmp_path):
    job = command("run", EXAMPLES, "-o", tmp_path, "--runner", "dask", "--workers", 2)
    with subprocess.Popen(job) as run:
        wait_for(lambda: is_planned(tmp_path) or run.poll())
        below = psutil.Process(run.pid).children(recursive=True)
        sockets = [s for each in below for s in each.net_connections() if s.status == "LISTEN"]
    assert {s.laddr.ip for s in sockets} == {"127.0.0.1"} and run.returncode == 0
    assert_same_rows(tmp_path, example_output)
