"""`status` against DuckDB's count of the tables, and Prometheus's own parser."""

import shutil
from collections import Counter
from dataclasses import replace
from random import Random

import duckdb
import pytest
from prometheus_client.parser import text_string_to_metric_families
from readings import made_up_page
from support import ROOT
from typer.testing import CliRunner

import inkbeam
from inkbeam.cli.main import app
from inkbeam.evaluation.comparison.report import compare
from inkbeam.output import group_counts, parquet
from inkbeam.output.folder import Output
from inkbeam.output.group_status import GroupView
from inkbeam.output.model_notes import DECODING, READING, copy_notes, models_of, note_models
from inkbeam.output.run_log import RunLog
from inkbeam.output.runs import UNFINISHED, recording
from inkbeam.output.status import status_of
from inkbeam.output.to_rows import tabulate
from inkbeam.output.waiting import BundleCounts
from inkbeam.schemas.records import Failure, PageRef, Source
from inkbeam.schemas.summary import InputCounts, Summary
from inkbeam.schemas.tables import SCHEMAS

ODD = 'MS\u00a0"7"\\n {a="b"} 1\n# TYPE x'
MARKS = {"a": "MS 10", "b": "MS 9", "c": ODD, "d": None, "e": "\u00e9", "f": "e\u0301"}
REASONS = {
    "{n},000 megapixels is over the limit": "large",
    "/xml/{n}.xml: no lines (at byte {n})": "xml",
    "cannot be read (Permission denied)": "forbidden",
    "cannot be read (No such file)": "gone",
}


def source(folder, name, **more):
    marks = (("shelf mark", MARKS[folder]),) if MARKS.get(folder) else None
    return Source(f"/scans/{folder}/{name}.jpg", 1, 1, metadata=marks, **more)


def page(ticket, confidence=0.9, origin="model"):
    own = made_up_page(ticket, "word", origin)
    if not confidence:
        return replace(own, lines=(), has_ink=confidence == 0)
    (line,) = own.lines
    return replace(
        own, lines=(replace(line, reading=replace(line.reading, confidence=confidence)),)
    )


def staged(staging, outcomes, recipe="a-1"):
    return staging.stage(*tabulate(outcomes, recipe))


def printed(*arguments):
    done = CliRunner().invoke(app, ["status", *map(str, arguments)], catch_exceptions=False)
    return done.stdout


@pytest.fixture(scope="module")
def drawn(tmp_path_factory):
    """An output of volumes, blank, corrected and failed pages, and its errors' true causes."""
    out, random, causes = tmp_path_factory.mktemp("status") / "out", Random(0), Counter()
    with inkbeam.publishing(out) as publisher:
        for batch in range(4):
            outcomes = []
            for number in range(30):
                own, count = source(random.choice("aabcdef"), f"{batch}-{number}"), 1 + number % 3
                for ticket in PageRef(replace(own, tries=batch), 0, 1, str(batch), 30).pages(count):
                    if batch and random.random() < 0.2:
                        causes[REASONS[reason := random.choice(list(REASONS))]] += 1
                        outcomes.append(Failure(ticket, "read", reason.format(n=number)))
                        continue
                    sure = random.choice([None, 0, 0.5, 0.79, 0.81, 1])
                    origin = "human" if sure == 1 and number % 2 else "model"
                    outcomes.append(page(ticket, sure, origin))
            staged(publisher.staging, outcomes, f"a-{batch % 2}")
    return out, causes


def counted_by_duckdb(out, group):
    rows = (
        duckdb.connect()
        .sql(f"""
        select {group}, count(*), count(*) filter (confidence = 0),
            count(*) filter (origin = 'human'), avg(confidence), avg((confidence < 0.8)::int)
        from '{out}/pages/*.parquet' group by all""")
        .fetchall()
    )
    return {name: pytest.approx(figures) for name, *figures in rows}


def figures(group):
    return [group[n] for n in ("pages", "without_text", "corrected", "confidence", "doubtful")]


def test_the_counts_are_those_of_the_tables(drawn):
    out, causes = drawn
    status = status_of(Output.open(str(out)))
    assert figures(status) == counted_by_duckdb(out, "0")[0]
    assert (status["files"], status["lines"], status["given_up"]) == duckdb.connect().sql(f"""
        select count(distinct source), sum(line_count),
            (select count(*) from '{out}/_tries/*.parquet' where tries >= 3)
        from '{out}/pages/*.parquet'""").fetchall()[0]
    recipes = duckdb.connect().sql(
        f"select recipe, count(*) from '{out}/pages/*.parquet' group by all"
    )
    assert status["recipes"] == dict(recipes.fetchall()) and status["given_up"]
    assert status["bytes"] == sum(p.stat().st_size for t in SCHEMAS for p in (out / t).iterdir())
    assert [own["pages"] for own in status["causes"]] == sorted(causes.values(), reverse=True)
    errors = duckdb.connect().sql(f"select source, reason from '{out}/errors/*.parquet'").fetchall()
    assert {(own["example"], own["reason"]) for own in status["causes"]} <= set(errors)


def test_groups_have_their_pages_figures_and_their_folders_failures(drawn):
    out, causes = drawn
    folder, mark = "parse_dirpath(source)", "nfc_normalize(coalesce(metadata['shelf mark'], ''))"
    by = {key: status_of(Output(str(out)), GroupView(key)) for key in ("folder", "shelf mark")}
    for status, group in zip(by.values(), (folder, mark), strict=True):
        found = {own["group"]: figures(own) for own in status["groups"]}
        assert found == counted_by_duckdb(out, group)
    failed = {own["group"]: own["failed"] for status in by.values() for own in status["groups"]}
    assert failed["MS 10"] == failed["/scans/a"] > 0 and failed[""] == failed["/scans/d"]
    assert list(failed).index("MS 9") < list(failed).index("MS 10")
    worst = status_of(Output(str(out)), GroupView("folder", "confidence", 2))
    assert worst["groups"] == sorted(by["folder"]["groups"], key=lambda g: g["confidence"])[:2]
    assert worst["other_groups"]["count"] == 4
    assert sum(g["failed"] for g in [*worst["groups"], worst["other_groups"]]) == causes.total()
    with pytest.raises(inkbeam.UsageError, match="choose from folder, shelf mark"):
        status_of(Output(str(out)), GroupView("shelfmark"))


def test_it_opens_no_pages_and_without_an_inventory_gives_the_same(drawn, tmp_path, monkeypatch):
    opened, real = [], parquet.pa.OSFile
    monkeypatch.setattr(parquet.pa, "OSFile", lambda path: opened.append(path) or real(path))
    status = status_of(Output(str(drawn[0])))
    assert {path.split("/")[-2] for path in opened} == {"_inventory", "errors"}
    bare = shutil.copytree(drawn[0], tmp_path / "out", ignore=shutil.ignore_patterns("_inventory"))
    before = sorted(bare.rglob("*"))
    again = status_of(Output(str(bare)))
    assert list(map(figures, again.pop("groups"))) == [
        pytest.approx(figures(own)) for own in status.pop("groups")
    ]
    assert again == status | {"confidence": pytest.approx(status["confidence"])}
    assert sorted(bare.rglob("*")) == before


def test_prometheus_reads_any_shelf_mark_as_text(drawn):
    text = printed(drawn[0], "--prometheus", "--group-by", "shelf mark")
    samples = [own for family in text_string_to_metric_families(text) for own in family.samples]
    assert len({(own.name, *own.labels.items()) for own in samples}) == len(samples)
    pages = {s.labels["group"]: s.value for s in samples if s.name == "inkbeam_group_pages"}
    assert pages.keys() == {"", "MS 9", "MS 10", ODD, "\u00e9"}
    assert [sum(pages.values())] == [own.value for own in samples if own.name == "inkbeam_pages"]
    assert printed(drawn[0], "--prometheus", "--limit", 2).count("inkbeam_group_pages{") == 2
    assert ODD.replace("\n", "\\n") in printed(drawn[0], "--group-by", "shelf mark")


def waiting(out, key):
    groups = status_of(Output(str(out)), GroupView(key))["groups"]
    return {own["group"]: (own["waiting"], own["files"]) for own in groups}


def bundle(staging, job, sources):
    (counts := BundleCounts()).add(sources)
    counts.stage(staging, job)


def test_progress_by_group_holds_through_retries_restarts_and_volumes(tmp_path):
    volume = source("b", "volume", frames=(0,), frame_count=2, frames_in_job=2)
    sources = [source("a", 0, replaces=True), source("a", 1), source("d", 0), volume]
    with inkbeam.publishing(tmp_path) as publisher:
        staged(publisher.staging, [page(PageRef(sources[0], 0, 1, "earlier", 1))])
    summary = Summary(InputCounts(to_read=4, skipped=6), seconds=10)
    with (
        inkbeam.publishing(tmp_path) as publisher,
        recording(
            staging := publisher.staging, summary, RunLog(staging), command="run", runner="local"
        ) as record,
    ):

        def read(own, name):
            (ticket,) = PageRef(own, 0, 1, name, 1).pages()
            summary.add(batch := staged(staging, [page(ticket)]))
            record.count(batch)
            publisher.publish()
            record.save(UNFINISHED)
            return waiting(tmp_path, "shelf mark")

        bundle(staging, "killed-job", sources[1:3])
        for some in (sources[:3], sources[2::-1]):  # a bundle, and its retry
            bundle(staging, "next-job", some)
        record.save(UNFINISHED)
        assert waiting(tmp_path, "folder") == {"/scans/a": (None, 1)}
        bundle(staging, "next-job", sources[3:])
        assert read(sources[0], "0") == {"": (1, 1), "MS 9": (1, 1), "MS 10": (1, 2)}
        assert "7 of 10 files (70%), 0.1 pages/s, 3 waiting, about 30 seconds" in printed(tmp_path)
        assert read(replace(volume, frames=(1,)), "1")["MS 9"] == (1, 1)
        assert read(volume, "2")["MS 9"] == (0, 1)
    assert waiting(tmp_path, "folder") == {
        "/scans/a": (1, 2),
        "/scans/b": (0, 1),
        "/scans/d": (1, 1),
    }
    assert "8 of 10 files (80%), 2 waiting for a run" in printed(tmp_path)


def test_a_column_with_a_value_for_each_file_is_not_counted(tmp_path, monkeypatch):
    monkeypatch.setattr(group_counts, "MAX_COUNTS", 10)
    sources = [replace(source("a", n), metadata=(("title", str(n)),)) for n in range(20)]
    summary = Summary(InputCounts(to_read=20))
    with inkbeam.publishing(tmp_path) as publisher:
        bundle(staging := publisher.staging, "job", sources)
        with recording(staging, summary, RunLog(staging), command="run", runner="local") as record:
            summary.add(batch := staged(staging, [page(PageRef(sources[0], 0, 1, "0", 1))]))
            record.count(batch)
    assert waiting(tmp_path, "folder") == {"/scans/a": (19, 20)}
    assert waiting(tmp_path, "title") == {"0": (None, 1)}
    assert "is not known" in printed(tmp_path, "--group-by", "title")


def test_a_redecoded_recipe_has_each_halfs_models_and_no_secret(tmp_path):
    first, second = (Output.create(str(tmp_path / name)) for name in "12")
    note_models(first, "a-1", READING, {"recognizer": "s3://anne:hunter22@models/hand"})
    note_models(first, "a-1", DECODING, {"decoder": "default"})
    copy_notes(first, second)
    note_models(second, "-2", DECODING, {"decoder": "greedy"})
    assert models_of(second, "a-2") == {
        READING: {"recognizer": "s3://[secret]@models/hand"},
        DECODING: {"decoder": "greedy"},
    }
    assert models_of(second, "../b") == {READING: None, DECODING: None}


def test_an_earlier_releases_output_says_that_its_models_are_not_noted():
    assert "models: not noted" in printed(ROOT / "tests" / "stored" / "1" / "output")


def test_an_empty_output_has_a_status_in_every_form(tmp_path):
    Output.create(str(tmp_path))
    assert "Done: 0 pages" in printed(tmp_path, "--group-by", "shelf mark")
    assert f'inkbeam_pages{{output="{tmp_path}"}} 0\n' in printed(tmp_path, "--prometheus")


def test_a_night_of_errors_alone_is_reported_by_any_column(tmp_path):
    with inkbeam.publishing(tmp_path) as publisher:
        staged(publisher.staging, [Failure(PageRef(source("a", 0), 0, 1, "0", 1), "read", "gone")])
    metrics = printed(tmp_path, "--prometheus", "--group-by", "shelf mark")
    assert f'inkbeam_failed_pages{{output="{tmp_path}"}} 1\n' in metrics
    output = Output(str(tmp_path))
    assert compare(output, output, "shelf mark")["total"]["failed"]["both"] == 1
