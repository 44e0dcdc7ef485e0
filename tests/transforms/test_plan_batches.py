import pytest
from hypothesis import given
from hypothesis import strategies as st

from inkbeam.schemas.records import Source
from inkbeam.transforms.plan_batches import MAX_FILES_A_BATCH, cut_batches


@given(st.lists(st.sampled_from([None, "a", "b"]), max_size=300), st.integers(1, 5))
def test_every_file_is_in_one_batch_of_a_bounded_size(parts, workers):
    sources = {Source(f"/{n}.jpg", n % 7, 0, held_in=part) for n, part in enumerate(parts)}
    batches = list(cut_batches(sources, len(sources), workers))
    dealt = [source for batch in batches for source in batch.sources]
    assert len(dealt) == len(sources) and set(dealt) == sources
    assert all(0 < len(batch.sources) <= MAX_FILES_A_BATCH for batch in batches)


@pytest.mark.parametrize("verso_size", [100, 900], ids=["compressed", "uncompressed"])
def test_rectos_and_blank_versos_are_shared_out(verso_size):
    sources = [Source(f"/{n:04}.tif", verso_size if n % 2 else 900, 0) for n in range(512)]
    rectos = set(sources[::2])
    for batch in cut_batches(sources, len(sources), 2):
        assert 0.3 < len(rectos.intersection(batch.sources)) / len(batch.sources) < 0.7
