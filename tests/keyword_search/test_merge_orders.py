"""Workers index and merge; the launcher only publishes."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import pytest
from readings import made_up_page

import inkbeam
from inkbeam.keyword_search import current, indexer, merge_orders, merge_policy
from inkbeam.keyword_search.building import index_batch
from inkbeam.keyword_search.indexer import sound_segments, update_index
from inkbeam.keyword_search.merge_orders import MergeOrders, carry_out, take_an_order
from inkbeam.output.removal import withdraw
from inkbeam.output.to_rows import tabulate
from inkbeam.pipelines.launcher.search_merges import merge_segments
from inkbeam.pipelines.runners.options import LOCAL
from inkbeam.schemas.records import Known, PageRef, Source


@pytest.fixture
def publisher(tmp_path, monkeypatch):
    """One that can index nothing itself, and for which any merge is too large."""
    for module in (indexer, current):
        monkeypatch.setattr(module, "read_page_posteriors", lambda *given: pytest.fail(str(given)))
    for name in ("_SMALL_COUNT", "_MAX_UNMERGED", "_PATIENCE"):
        monkeypatch.setattr(merge_policy, name, 1)
    with inkbeam.publishing(tmp_path / "out") as publisher:
        yield publisher


def stage(publisher, name, word, frame=0, frame_count=1, origin="model"):
    ticket = PageRef(Source(name, 1, 1), frame, frame_count, f"{name}{frame}{word}", 1)
    page = made_up_page(ticket, word, origin, sha256=name)
    page = replace(page, lines=(replace(page.lines[0], origin="human"),))  # searched by its text
    tables, batch = tabulate([page], "a-b")
    publisher.staging.stage(tables, batch, partial(index_batch, tables))


def publish(publisher, *names):
    for name in names:
        stage(publisher, name, "Dupont")
    publisher.publish()


def found(publisher, text="Dupont"):
    return sorted((hit.source, hit.frame) for hit in inkbeam.search(publisher.output.root, text))


def sizes(publisher):
    return [(own.live, own.dropped) for own in sound_segments(publisher.output)]


def test_a_volume_s_pieces_and_a_new_reading_keep_the_segments_of_their_batches(publisher):
    for frame in (0, 1):
        stage(publisher, "v", "Dupont", frame, 3)
    publisher.publish()
    assert found(publisher) == [("v", 0), ("v", 1)]
    stage(publisher, "v", "Dupont", 2, 3)
    stage(publisher, "v", "Durand", 0, 3)
    publisher.publish()
    for _ in ("as the batches left it", "once the index has followed"):
        assert found(publisher) == [("v", 1), ("v", 2)] and found(publisher, "Durand") == [("v", 0)]
        update_index(publisher.output)
    assert sizes(publisher) == [(1, 0)] * 3


def test_a_reading_that_gives_way_to_a_correction_is_not_found(publisher):
    stage(publisher, "a", "Dupont", origin="human")
    publisher.publish()
    stage(publisher, "a", "Durand")
    publisher.publish()
    assert found(publisher) == [("a", 0)] and not found(publisher, "Durand")


def test_a_worker_merges_between_batches_and_only_one_takes_an_order(publisher, monkeypatch):
    orders, rewrite = MergeOrders(publisher.staging), merge_orders.rewrite
    publish(publisher, "a", "b", "c", "d")
    assert not take_an_order(publisher.staging)
    orders.keep_up()
    orders.keep_up()

    def with_a_rival(*given):
        assert not take_an_order(publisher.staging)
        rewrite(*given)

    monkeypatch.setattr(merge_orders, "rewrite", with_a_rival)
    assert take_an_order(publisher.staging) and len(sizes(publisher)) == 4
    orders.keep_up()
    assert sizes(publisher) == [(4, 0)] and len(found(publisher)) == 4
    assert not list(Path(publisher.staging.path("search")).iterdir())


def test_a_merge_does_not_bring_back_a_scan_that_was_withdrawn_meanwhile(publisher):
    orders = MergeOrders(publisher.staging)
    publish(publisher, "a", "b", "c")
    (order,) = orders.last_orders()
    carry_out(order, publisher.staging)
    withdraw(publisher, [Known("b", None, 1, "b")])
    update_index(publisher.output)
    orders.publish()
    assert sizes(publisher) == [(1, 0)] * 2 and found(publisher) == [("a", 0), ("c", 0)]


def test_damage_that_a_worker_meets_is_not_merged_but_built_again(publisher, monkeypatch, caplog):
    orders = MergeOrders(publisher.staging)
    publish(publisher, "a", "b")
    (order,) = orders.last_orders()
    path = Path(sound_segments(publisher.output)[0].data.file.source)
    path.write_bytes(bytes(20) + path.read_bytes()[20:])
    carry_out(order, publisher.staging)
    orders.publish()
    assert f"{path} is damaged" in caplog.text and sizes(publisher) == [(1, 0)]
    monkeypatch.undo()
    update_index(publisher.output)
    assert sizes(publisher) == [(1, 0)] * 2


@pytest.mark.slow
def test_a_job_merges_what_is_left_after_a_run(publisher):
    publish(publisher, "a", "b", "c")
    merge_segments(MergeOrders(publisher.staging), LOCAL, workers=1)
    assert sizes(publisher) == [(3, 0)]


@pytest.mark.parametrize("page_bytes", [18_000, 900])
def test_a_long_run_keeps_few_segments_and_copies_a_page_few_times(page_bytes):
    def segment(pages):
        return SimpleNamespace(live=pages, dropped=0, size=pages * page_bytes, parts=[])

    segments, copied, most = [], 0, 0
    for batch in range(1500, -1, -1):
        segments.append(segment(64))
        for group in merge_policy.due_merges(segments, more_to_come=batch > 0):
            segments = [own for own in segments if not any(own is other for other in group)]
            segments.append(segment(pages := sum(own.live for own in group)))
            copied += pages
        most = max(most, len(segments))
    full = min(merge_policy.MAX_PAGES, merge_policy.MAX_BYTES / page_bytes)
    assert max(own.live for own in segments) <= full and copied < 3.5 * 64 * 1500
    assert len(segments) < 2 * 64 * 1500 / full + 9 and most < 60
