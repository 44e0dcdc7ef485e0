"""Faults of a store, injected by a proxy before a real S3 server or the Cloud Storage emulator.

Google's clients are installed apart, so one test runs this file again with their interpreter.
"""

import base64
import hashlib
import io
import json
import os
import random
import re
import subprocess
import sys
import time
from dataclasses import replace
from functools import partial
from itertools import count, cycle
from unittest import mock

import pytest
from faulty_proxy import TRANSIENT, FaultyProxy, fail_inside, hang_up, refusal
from searchable import remove_part, write_part
from servers import S3_KEYS, gcs_emulator, s3_server
from support import EXAMPLES, LETTER, ROOT, assert_same_rows, table

import inkbeam
from inkbeam.export.folder import Request, export
from inkbeam.inputs.listing import input_pieces, list_input
from inkbeam.keyword_search import merge_policy
from inkbeam.keyword_search.indexer import update_index
from inkbeam.output.folder import Output
from inkbeam.pipelines.launcher.maintenance import compact
from inkbeam.schemas.iiif import RequestLimit
from inkbeam.storage import files, objects
from inkbeam.storage.key_ranges import key_ranges
from inkbeam.storage.s3 import S3Bucket

SCHEME = os.environ.get("INKBEAM_STORE", "s3")
BUCKET = f"{SCHEME}://archive"
DATA = bytes(range(256)) * 100
pytestmark = pytest.mark.slow


def only_on(scheme):
    """Leave a test out, and not just skip it, when the other store is under test."""

    def mark(test):
        test.__test__ = scheme == SCHEME
        return test

    return mark


@pytest.fixture(scope="module")
def proxy(tmp_path_factory):
    folder = tmp_path_factory.mktemp("store")
    server = s3_server(folder) if SCHEME == "s3" else gcs_emulator(sys.executable, folder)
    with (
        server as started,
        FaultyProxy(started[0] if SCHEME == "s3" else started).serving() as proxy,
        pytest.MonkeyPatch.context() as patch,
    ):
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            patch.delenv(name)
        places = dict.fromkeys(("AWS_ENDPOINT_URL", "STORAGE_EMULATOR_HOST"), proxy.address)
        own = {"XDG_CACHE_HOME": str(folder / "cache"), "NO_GCE_CHECK": "true"}
        for name, value in (S3_KEYS | places | own).items():
            patch.setenv(name, value)
        yield proxy


@pytest.fixture
def folder(proxy, request):
    """A prefix of this test's own, which holds `a.jpg`."""
    url = f"{BUCKET}/{re.sub(r'[^a-z0-9]', '-', request.node.name)}"
    files.write(f"{url}/a.jpg", DATA)
    return url


@pytest.fixture
def pauses(folder, monkeypatch):
    """The seconds slept. They pass at once, and the clock counts nothing else."""
    slept, start = [], time.monotonic()
    monkeypatch.setattr(time, "sleep", slept.append)
    monkeypatch.setattr(time, "monotonic", lambda: start + sum(slept))
    return slept


def is_listing(exchange):
    return "prefix=" in exchange.path


@pytest.mark.parametrize("fault", TRANSIENT, ids=lambda fault: fault.__name__)
def test_every_request_rides_out_two_minutes_of_a_fault(proxy, folder, pauses, fault):
    bucket, key = objects.locate(folder)
    steps = [
        (lambda: bucket.put(f"{key}/b", DATA), None),
        (lambda: bucket.copy(f"{key}/b", f"{key}/c"), None),
        (lambda: bucket.delete([f"{key}/b"]), None),
        (lambda: bucket.head(f"{key}/c").size, len(DATA)),
        (lambda: bucket.get(f"{key}/c", range(7, 900)), DATA[7:900]),
        (lambda: files.read(f"{folder}/c"), DATA),
        (lambda: files.names_in(folder), ["a.jpg", "c"]),
    ]
    for step, expected in steps:
        pauses.clear()
        with proxy.injecting(lambda _: sum(pauses) < 120 and fault) as counts:
            assert step() == expected
        assert counts[fault.__name__] > 10


def test_a_store_that_stays_down_blames_no_page_and_is_not_waited_for_twice(proxy, folder, pauses):
    with proxy.injecting(lambda _: hang_up):
        for step in (files.read, files.size, files.delete, partial(files.write, data=b"")):
            with pytest.raises(inkbeam.SetupError, match="the store cannot be used"):
                step(f"{folder}/a.jpg")
    assert 120 < sum(pauses) < 300
    assert files.read(f"{folder}/a.jpg") == DATA


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (refusal(500, "InternalError"), "the store does not give it"),
        (refusal(400, "InvalidRequest"), "the store does not give it"),
        (refusal(403, "AccessDenied"), "Permission denied"),
    ],
)
def test_one_object_that_cannot_be_had_is_no_fault_of_the_store(
    proxy, folder, pauses, fault, cause
):
    url = f"{folder}/a.jpg"
    with proxy.injecting(lambda exchange: not is_listing(exchange) and fault):
        for step in (files.read, files.size):
            with pytest.raises(OSError) as raised:
                step(url)
            assert raised.value.strerror.startswith(cause)
        assert [(source.path, source.size) for source in list_input(url)] == [(url, -1)]


def test_wrong_keys_are_told_at_once(proxy, folder, pauses):
    with (
        proxy.injecting(lambda _: refusal(403, "AccessDenied")),
        pytest.raises(inkbeam.SetupError, match="the store cannot be used"),
    ):
        files.read(f"{folder}/a.jpg")
    assert not pauses


def test_a_run_gives_the_same_tables_when_a_tenth_of_all_requests_fail(proxy):
    for scan in EXAMPLES.glob("*.jpg"):
        files.write(f"{BUCKET}/scans/{scan.name}", scan.read_bytes())
    chance, faults = random.Random(0), cycle(TRANSIENT)
    inkbeam.run(f"{BUCKET}/scans", f"{BUCKET}/calm", workers=1)
    with proxy.injecting(lambda _: chance.random() < 0.1 and next(faults)) as counts:
        inkbeam.run(f"{BUCKET}/scans", f"{BUCKET}/rough", workers=1)
        compact(f"{BUCKET}/rough", workers=1)
        rough = files.on_disk(f"{BUCKET}/rough")
    assert all(counts[fault.__name__] for fault in TRANSIENT)
    assert len(table(rough, "pages")) == 3 and not files.sizes_below(f"{BUCKET}/rough/_staging")
    assert_same_rows(rough, files.on_disk(f"{BUCKET}/calm"))


@only_on("s3")
def test_the_search_index_is_merged_and_read_by_ranges(proxy, folder):
    output, spans = Output.create(f"{folder}/out"), []
    for part in "abd":
        write_part(output, part, {f"{part}1": ["Dupont"], f"{part}2": ["Durand"]})
        update_index(output)
    remove_part(output, "a")
    write_part(output, "c", {"a1": ["Dupont"]})

    def watch(exchange):
        if exchange.method == "GET" and ".segment" in exchange.path.partition("?")[0]:
            spans.append(exchange.headers["Range"])

    with proxy.injecting(watch), mock.patch.object(merge_policy, "_MAX_UNMERGED", 1):
        update_index(output)
        hits = inkbeam.search(output.root, "Dupont", min_score=0.5)
    assert [hit.source for hit in hits] == ["/a1.jpg", "/b1.jpg", "/d1.jpg"]
    assert spans and all(spans)
    assert len(files.names_in(output.path("_search"))) == 1


@only_on("s3")
def test_an_archived_scan_is_a_row_that_says_to_restore_it(proxy, folder):
    def glacier(exchange):
        is_download = exchange.method == "GET" and exchange.path.endswith("/a.jpg")
        return is_download and refusal(403, "InvalidObjectState")

    files.write(f"{folder}/a.jpg", LETTER.read_bytes())
    with proxy.injecting(glacier):
        inkbeam.run(f"{folder}/a.jpg", f"{folder}/out", workers=1)
    (error,) = table(files.on_disk(f"{folder}/out"), "errors").itertuples()
    assert "archived; restore it" in error.reason


@only_on("s3")
def test_a_server_that_knows_only_md5_takes_writes_and_deletes(proxy, folder):
    def old_server(exchange):
        md5 = base64.b64encode(hashlib.md5(exchange.body).digest()).decode()
        is_unchecked = exchange.body and exchange.headers["Content-MD5"] != md5
        is_new = exchange.method == "PUT" and "x-amz-sdk-checksum-algorithm" in exchange.headers
        return (is_unchecked or is_new) and refusal(400, "MissingContentMD5")

    with proxy.injecting(old_server):
        files.write(f"{folder}/b", DATA)
        files.move(f"{folder}/b", f"{folder}/c")
    assert files.names_in(folder) == ["a.jpg", "c"]


@only_on("s3")
def test_a_key_that_may_not_be_deleted_is_told_at_once(proxy, folder, pauses):
    def forbid(exchange):
        return fail_inside(exchange, "AccessDenied")

    with (
        proxy.injecting(lambda exchange: exchange.method == "POST" and forbid),
        pytest.raises(inkbeam.SetupError, match=r"a\.jpg: .*AccessDenied"),
    ):
        files.delete(folder)
    assert not pauses


@only_on("s3")
def test_a_long_listing_goes_on_where_it_was_cut(proxy, folder, pauses):
    files.write(f"{folder}/b.jpg", DATA)
    files.write(f"{folder}/c.jpg", DATA)
    bucket, key = objects.locate(folder)
    events, requests = bucket._client.meta.events, count()

    def one_a_page(params, **_):
        params["MaxKeys"] = 1

    events.register(event := "provide-client-params.s3.ListObjectsV2", one_a_page)
    try:
        with proxy.injecting(lambda _: 0 < next(requests) < 9 and hang_up):
            found = [listed.key.removeprefix(f"{key}/") for listed in bucket.scan(key)]
    finally:
        events.unregister(event, one_a_page)
    assert found == ["a.jpg", "b.jpg", "c.jpg"]


def test_ranges_of_keys_have_each_object_once(folder, monkeypatch):
    monkeypatch.setattr("inkbeam.storage.key_ranges._MIN_KEYS_TO_CUT", 4)
    names = [f"page-{n:03}.jpg" for n in range(0, 200, 9)] + ["page/é+1.jpg", "page-b/1.jpg"]
    names += [f"box/{box}/{page}.jpg" for box in ("1", "1 bis", "2") for page in range(4)]
    files.each(lambda name: files.write(f"{folder}/{name}", b"x"), names, folder)
    ranges = key_ranges(folder, 8)
    listed = [[name for name, _ in own.files()] for own in ranges]
    assert sorted(name for own in listed for name in own) == sorted([*names, "a.jpg"])
    pieces = input_pieces(f"{folder}/*/*/[12].jpg", 8, RequestLimit())
    assert sum(1 for piece in pieces for _ in piece()) == 6
    if SCHEME == "s3":  # the emulator of Cloud Storage cannot begin in the middle
        assert len(ranges) >= 8 and max(map(len, listed)) < len(names) / 2
        files.delete(f"{BUCKET}/{ranges[-2].last}")
        assert sum(1 for own in ranges for _ in own.files()) == len(names)


@only_on("s3")
def test_a_long_wait_is_announced_once(proxy, folder, pauses, monkeypatch):
    warnings = []
    monkeypatch.setattr("inkbeam.storage.s3._log.warning", lambda *words: warnings.append(words))
    bucket = S3Bucket("archive", {"AWS_ENDPOINT_URL": proxy.address})
    with proxy.injecting(lambda _: sum(pauses) < 60 and hang_up):
        assert bucket.get("ready") == b"yes"
    assert [words[1] for words in warnings] == [BUCKET]


def test_an_export_goes_to_a_store_and_is_kept_up_to_date(proxy, folder):
    output, target = Output.open(str(ROOT / "tests/stored/1/output")), f"{folder}/alto"
    notices = []
    first = export(output, target, Request(group_by="folder"), notices.append)
    names = [name for name in files.sizes_below(target) if not name.startswith(".")]
    assert first.written == len(names) > 1
    whole = files.read(f"{target}/{names[0]}")
    assert export(output, target, Request(group_by="folder"), notices.append).written == 0
    files.delete(f"{target}/{names[0]}")
    assert export(output, target, Request(group_by="folder"), notices.append).written == 1
    assert files.read(f"{target}/{names[0]}") == whole
    assert notices and all("bad.jpg: it could not be read" in notice for notice in notices)


def test_a_large_file_goes_in_pieces_with_its_type(proxy, folder, monkeypatch):
    monkeypatch.setattr(
        f"inkbeam.storage.{'s3' if SCHEME == 's3' else 'gcs'}.UPLOAD_BYTES", 5 << 20
    )
    data, seen = os.urandom(9 << 20), []
    with proxy.injecting(seen.append):
        files.write_from(f"{folder}/v.pdf", io.BytesIO(data), "application/pdf")
    assert max(len(exchange.body) for exchange in seen) == 5 << 20
    assert any("application/pdf" in str(exchange.headers) for exchange in seen)
    assert files.read(f"{folder}/v.pdf") == data


@only_on("s3")
def test_cloud_storage_passes_these_tests_too(google_python):
    tests = [google_python, "-m", "pytest", "-q", "-p", "no:cacheprovider", __file__]
    subprocess.run(tests, env=os.environ | {"INKBEAM_STORE": "gs"}, cwd=ROOT, check=True)


@only_on("gs")
def test_a_new_storage_class_is_no_change_to_a_scan(proxy, folder):
    files.write(url := f"{folder}/a.jpg", LETTER.read_bytes())

    def downloads_of_a_run(**years):
        def redate(exchange):  # the emulator has no lifecycle rules
            reply = exchange.forward()
            for field, year in years.items():
                dated = rf'("{field}": ")[^"]*'.encode(), rb"\g<1>%d-01-01T00:00:00.000Z" % year
                reply = replace(reply, body=re.sub(*dated, reply.body))
            return reply

        def download(exchange):
            return exchange.forward()

        def choose(exchange):
            return download if "a.jpg?alt=media" in exchange.path else redate

        with proxy.injecting(choose) as counts:
            inkbeam.run(url, f"{folder}/out", workers=1)
        return counts["download"]

    # The first stores 2002, as older releases did for an object of 2001 that had changed its class.
    assert downloads_of_a_run(timeCreated=2002, updated=2002)
    assert not downloads_of_a_run(timeCreated=2001, updated=2003)
    assert downloads_of_a_run(timeCreated=2004, updated=2004)


@only_on("gs")
def test_a_login_without_a_project_is_enough(proxy, tmp_path, monkeypatch):
    login = dict.fromkeys(("client_id", "client_secret", "refresh_token"), "dummy")
    (tmp_path / "login.json").write_text(json.dumps(login | {"type": "authorized_user"}))
    monkeypatch.setenv("GOOGLE_APPLICATION_CREDENTIALS", str(tmp_path / "login.json"))
    monkeypatch.setenv("API_ENDPOINT_OVERRIDE", proxy.address)
    for name in ("STORAGE_EMULATOR_HOST", "GOOGLE_CLOUD_PROJECT", "GCLOUD_PROJECT"):
        monkeypatch.delenv(name, raising=False)
    assert objects.locate("gs://no-project/a.jpg")[1] == "a.jpg"  # which makes no request
