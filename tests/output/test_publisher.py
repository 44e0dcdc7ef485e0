import itertools
import json
import shutil
import time
from unittest.mock import Mock

import pytest
from readings import made_up_page
from support import KEYS, assert_opens_without_doubles, table

from inkbeam.output.folder import Output
from inkbeam.output.staging import Staging
from inkbeam.output.to_rows import tabulate
from inkbeam.schemas.errors import SetupError, UsageError
from inkbeam.schemas.records import Failure, PageRef, Source
from inkbeam.storage import files
from inkbeam.transaction import write_transaction


def stage(staging, texts, **flags):
    """One batch of sources with a word each; None for a source that fails."""
    outcomes = []
    for name, text in texts.items():
        ticket = PageRef(Source(name, 1, 1, **flags), 0, 1, "".join(texts), len(texts))
        outcomes.append(made_up_page(ticket, text) if text else Failure(ticket, "read", "bad"))
    staging.stage(*tabulate(outcomes, "recipe"))


def contents(output):
    assert_opens_without_doubles(output)
    pages = table(output, "pages")
    for name in ("lines", "words", "posteriors"):
        assert table(output, name).page_id.tolist() == pages.page_id.tolist()
    assert table(output, "words").text.tolist() == pages.text.tolist()
    return dict(zip(pages.source, pages.text, strict=True)) | dict.fromkeys(
        table(output, "errors").source
    )


@pytest.fixture
def output(tmp_path):
    with write_transaction(tmp_path / "out") as publisher:
        stage(publisher.staging, {"a": "old", "b": "old", "c": None, "d": None})
    return tmp_path / "out"


def test_tables_without_rows_open(tmp_path):
    with write_transaction(tmp_path):
        assert all(set(key) <= set(table(tmp_path, name).columns) for name, key in KEYS.items())


def test_repeated_late_and_unfinished_attempts_add_nothing(output):
    with write_transaction(output) as publisher:
        for _ in range(2):
            stage(publisher.staging, {"e": "new"})
        files.write(publisher.staging.path("f-unfinished", "pages.parquet"), b"half")
        assert len(publisher.publish()) == 1
        stage(publisher.staging, {"e": "new"})
    stage(publisher.staging, {"e": "new"})
    with write_transaction(output):
        assert contents(output) == {"a": "old", "b": "old", "c": None, "d": None, "e": "new"}
    assert not files.names_in(str(output / "_staging"))


@pytest.mark.parametrize("at_once", [True, False])
def test_batches_that_were_cut_anew_double_no_file(output, at_once):
    with write_transaction(output) as publisher:
        stage(publisher.staging, {"e": "new", "f": "new"})
        if not at_once:
            publisher.publish()
        stage(publisher.staging, {"f": "new", "g": "new"})
    assert contents(output).keys() == set("abcdefg")


def test_a_stop_leaves_a_long_rewrite_to_the_next_command(output, monkeypatch):
    monkeypatch.setattr("inkbeam.output.publisher._MAX_BYTES_IN_A_HURRY", 10)
    with pytest.raises(KeyboardInterrupt), write_transaction(output) as publisher:
        stage(publisher.staging, {"a": "new"}, replaces=True)
        raise KeyboardInterrupt
    assert contents(output)["a"] == "old"
    with write_transaction(output):
        assert contents(output)["a"] == "new"


def test_a_failed_refresh_keeps_the_old_rows(output):
    with write_transaction(output) as publisher:
        stage(publisher.staging, {"a": None, "b": "new"}, replaces=True, pages_held=1)
        (manifest,) = publisher.publish()
    assert manifest.kept == ["a: bad; its earlier rows stay"]
    assert contents(output) == {"a": "old", "b": "new", "c": None, "d": None}


class Killed(BaseException):
    pass


@pytest.mark.slow
def test_a_kill_at_any_step_doubles_nothing_and_the_next_run_mends_it(
    output, tmp_path, monkeypatch
):
    stage(Staging(Output(str(output)), "dead"), {"a": "new", "c": "new", "e": None})

    def dying(change, steps, last):
        def step(path, *more):
            if "_locks" not in path and next(steps) >= last:
                raise Killed
            change(path, *more)

        return step

    for last in itertools.count():
        copy, steps = shutil.copytree(output, tmp_path / str(last)), itertools.count()
        with monkeypatch.context() as patch:
            for name in ("write", "move", "delete"):
                patch.setattr(files, name, dying(getattr(files, name), steps, last))
            try:
                with write_transaction(copy):
                    break
            except Killed:
                pass
        assert_opens_without_doubles(copy)
        assert set(table(copy, "pages").page_id) <= set(table(copy, "words").page_id)
        with write_transaction(copy):
            assert contents(copy) == {"a": "new", "b": "old", "c": "new", "d": None, "e": None}
    assert last > 20


def test_a_second_run_is_turned_away(output):
    with (
        write_transaction(output),
        pytest.raises(SetupError, match="another run"),
        write_transaction(output),
    ):
        pass


@pytest.mark.parametrize(("age", "blocks"), [(200, True), (400, False)])
def test_a_lock_from_another_host_goes_stale(output, age, blocks):
    claim = output / "_locks" / "other"
    claim.write_text(json.dumps({"host": "far", "pid": 1, "renewed": time.time() - age}))
    try:
        with write_transaction(output):
            assert not blocks
    except SetupError:
        assert blocks
    assert claim.exists() == blocks


def test_a_newer_format_and_a_foreign_folder_are_refused(output):
    (output / "_inkbeam.json").write_text('{"format_version": 99}')
    with pytest.raises(SetupError, match="needs a newer inkbeam"):
        Output.create(str(output))
    (output / "_inkbeam.json").unlink()
    with pytest.raises(UsageError, match="is not ours"):
        Output.create(str(output))


def test_an_interrupt_while_publishing_loses_no_finished_batch(output, monkeypatch):
    with pytest.raises(KeyboardInterrupt), write_transaction(output) as publisher:
        stage(publisher.staging, {"a": "new"}, replaces=True)
        with monkeypatch.context() as patch:
            patch.setattr(files, "write", Mock(side_effect=KeyboardInterrupt))
            publisher.publish()
    assert contents(output)["a"] == "new"
