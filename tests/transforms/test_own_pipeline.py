import socket
import subprocess
import sys

import apache_beam as beam
import pytest
from apache_beam.testing.util import assert_that, equal_to
from support import EXAMPLES, LETTER, ROOT, table

import inkbeam
from inkbeam import transforms
from inkbeam.output.folder import Output
from inkbeam.output.staging import Staging
from inkbeam.schemas.records import Batch, Failure, PageRef, Source, short_hash


@pytest.mark.slow
def test_the_stages_work_in_a_users_pipeline(example_output, tmp_path):
    script = [sys.executable, ROOT / "examples" / "own_pipeline.py", EXAMPLES, tmp_path]
    assert "synthetic-letter.jpg 11" in subprocess.check_output(script, text=True)
    assert table(tmp_path, "pages").text.tolist() == table(example_output, "pages").text.tolist()


@pytest.mark.parametrize(
    ("files", "workers", "sizes"), [(0, 2, []), (3, 2, [1] * 3), (1000, 2, [62, 63] * 8)]
)
def test_batches_are_even_and_keep_every_worker_busy(files, workers, sizes, tmp_path, monkeypatch):
    monkeypatch.setattr("inkbeam.output.packs._MAX_RECORDS_LEFT", 100)
    staging = Staging(Output(str(tmp_path)), "run")
    with beam.Pipeline("FnApiRunner", argv=[]) as pipeline:
        sources = pipeline | beam.Create([Source(f"{n}.jpg", 1, 1) for n in range(files)])
        batches = sources | transforms.PlanBatches(workers, staging) | transforms.Spread(staging)
        assert_that(batches | beam.Map(lambda batch: len(batch.sources)), equal_to(sizes))
    assert len(list(tmp_path.glob("_staging/run/packs/*"))) == (2 if files > 100 else 0)


@pytest.mark.parametrize(("frames", "files"), [(2, 1), (1, 2)])
def test_an_incomplete_batch_is_refused(tmp_path, frames, files):
    lone = Failure(PageRef(Source("a", 1, 1), 0, frames, "batch", files), "read", "bad")
    with (
        pytest.raises(RuntimeError, match="incomplete"),
        inkbeam.publishing(tmp_path) as publisher,
        beam.Pipeline("FnApiRunner", argv=[]) as pipeline,
    ):
        _ = pipeline | beam.Create([lone]) | transforms.StageTables(publisher.staging, "recipe")
    assert table(tmp_path, "errors").empty


def test_a_wrong_argument_fails_when_the_transform_is_built():
    with pytest.raises(inkbeam.UsageError):
        transforms.ListSources(["missing"])
    with pytest.raises(inkbeam.SetupError):
        transforms.Recognize(inkbeam.Settings(model="missing"))


@pytest.mark.parametrize("stage", [transforms.Segment, transforms.Recognize])
def test_an_address_in_second_place_is_checked(stage):
    with pytest.raises(inkbeam.UsageError, match="HOST:PORT"):
        stage(inkbeam.Settings(), "no port")


def test_segment_asks_the_server_that_stands_in_second_place():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        segment = transforms.Segment(inkbeam.Settings(), inkbeam.Triton(address, patience=0))
        with (
            pytest.raises(Exception, match=address),
            beam.Pipeline("FnApiRunner", argv=[]) as pipeline,
        ):
            _ = pipeline | beam.Create([Batch("a", (Source(str(LETTER), 1, 1),))]) | segment


def test_the_keywords_of_the_first_release_are_still_taken(tmp_path):
    with inkbeam.publishing(path=tmp_path / "out") as publisher:
        assert publisher.output.root == str(tmp_path / "out")
    source = Source(str(LETTER), 1, 1)
    with beam.Pipeline("FnApiRunner", argv=[]) as pipeline:
        segment = transforms.Segment(deadly=[short_hash(source.name)])
        outcomes = pipeline | beam.Create([Batch("a", (source,))]) | segment
        assert_that(outcomes | beam.Map(lambda outcome: outcome.stage), equal_to(["read"]))
