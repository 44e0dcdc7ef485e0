"""The write transaction, within which every command changes an output and its search index."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from inkbeam.keyword_search.indexer import update_index
from inkbeam.output.folder import Output
from inkbeam.output.lock import Lock
from inkbeam.output.publisher import Publisher
from inkbeam.output.staging import Staging, new_run_id
from inkbeam.schemas.compatibility import accepts_keyword
from inkbeam.schemas.errors import SetupError


@accepts_keyword("path", meaning="output")
@contextmanager
def write_transaction(output: str | os.PathLike[str]) -> Iterator[Publisher]:
    """Lock an output and recover what a killed run left. Public as `inkbeam.publishing`.

    Staged batches are committed on the way out, even after an exception. The search index is
    updated only after a clean end.
    """
    staging = Staging(Output.create(os.fspath(output)), new_run_id())
    with Lock(staging.output, staging.run) as lock:
        publisher = Publisher(staging, lock)
        publisher.recover()
        try:
            yield publisher
        except BaseException:
            publisher.hurried = True
            with suppress(SetupError):  # the first error is the one to tell; the next run recovers
                publisher.close()
            raise
        publisher.close()
        update_index(staging.output)
