import errno
import pickle

import pytest
from readings import made_up_page

from inkbeam.schemas.blame import MAX_UNEXPECTED_IN_A_ROW, Streak, counts_as_try, failure, fetching
from inkbeam.schemas.errors import BadFileError, SetupError
from inkbeam.schemas.records import PageRef, Source

TICKET = PageRef(Source("/scans/a.jpg", 1, 1), 0, 1, "batch", 1)


@pytest.mark.parametrize("path", ["/scans/a.jpg", "/scans/a.xml", "s3://scans/a.xml"])
@pytest.mark.parametrize("error", [OSError(errno.ENODATA, "archived"), TimeoutError()])
def test_only_bad_content_counts_as_a_try(path, error):
    with pytest.raises(BadFileError) as caught, fetching(path):
        raise error
    unavailable = failure(TICKET, "read", pickle.loads(pickle.dumps(caught.value)))
    assert not counts_as_try(unavailable.reason) and not unavailable.traceback
    assert counts_as_try(failure(TICKET, "read", BadFileError(path, "damaged (EOF: x)")).reason)


def test_a_machine_out_of_file_handles_is_a_fault_of_the_set_up():
    with pytest.raises(SetupError, match="Too many"), fetching("a.jpg"):
        raise OSError(errno.EMFILE, "Too many open files")


@pytest.mark.parametrize("error", [AttributeError("x"), OSError(errno.EIO, "x"), MemoryError()])
def test_unexpected_errors_stop_a_worker_only_in_a_row(error):
    streak, fault = Streak(), failure(TICKET, "tag", error)
    almost = [fault] * (MAX_UNEXPECTED_IN_A_ROW - 1)
    for outcome in [*almost, made_up_page(TICKET, "word"), *almost]:
        streak.follow(outcome)
    with pytest.raises(SetupError, match=type(error).__name__):
        streak.follow(fault)
