import time

import pytest

from inkbeam.schemas.records import Batch, Failure, Source, short_hash
from inkbeam.schemas.settings import Settings
from inkbeam.transforms import reading


def test_reading_ahead_is_bounded_and_keeps_the_order_and_the_faults():
    made = []

    def pages():
        for number in range(30):
            made.append(number)
            yield number
        raise OSError

    ahead, group = reading._read_ahead(pages()), reading._PAGES_A_GROUP
    assert next(ahead) == 0
    deadline = time.monotonic() + 30
    while len(made) <= group and time.monotonic() < deadline:
        time.sleep(0.01)
    time.sleep(0.05)
    assert len(made) == 1 + group
    assert [next(ahead) for _ in range(29)] == list(range(1, 30))
    with pytest.raises(OSError):
        next(ahead)


def test_when_reading_ahead_a_file_is_held_only_while_it_is_cut(monkeypatch, networks):
    held = []

    def two_frames(ticket, *_, **__):
        for _ in range(2):
            yield Failure(ticket, "read", held[-1])

    def handed_over(pages):
        for page in pages:
            yield page
            assert held[-1] == ""

    monkeypatch.setattr(reading, "tell", lambda event, detail="": held.append(detail))
    monkeypatch.setattr(reading, "segment_file", two_frames)
    batch = Batch("batch", (Source("a", 1, 1), Source("b", 1, 1)))
    pages = handed_over(reading._cut_pages(batch, networks, Settings(), frozenset()))
    assert [page.reason for page in reading._read_ahead(pages)] == [*map(short_hash, "aabb")]
