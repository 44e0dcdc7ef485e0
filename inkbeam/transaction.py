"""The write transaction, within which every command changes an output and its search index."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from inkbeam.keyword_search.indexer import convert_index, update_index
from inkbeam.output.carried_dates import carry_dates
from inkbeam.output.commit_log import finish_commits
from inkbeam.output.folder import Output
from inkbeam.output.integrity import require_whole
from inkbeam.output.lock import Lock
from inkbeam.output.lookup.upkeep import update_lookups
from inkbeam.output.publisher import Publisher
from inkbeam.output.staging import Staging, new_run_id
from inkbeam.output.upgrade import add_new_columns
from inkbeam.schemas.blame import our_fault
from inkbeam.schemas.compatibility import accepts_keyword
from inkbeam.schemas.errors import SetupError
from inkbeam.storage import files


@accepts_keyword("path", meaning="output")
@contextmanager
def write_transaction(output: str | os.PathLike[str]) -> Iterator[Publisher]:
    """Lock an output and recover what a killed run left. Public as `inkbeam.publishing`.

    Staged batches are committed on the way out, even after an exception. The search index is
    updated only after a clean end. Pages that met a fault of ours then raise a `SetupError`.
    """
    staging = Staging(Output.create(os.fspath(output)), new_run_id())
    with Lock(staging.output, staging.run) as lock:
        publisher = Publisher(staging, lock)
        finish_commits(staging.output, lock)
        require_whole(staging.output)  # a rewrite would hide the gap
        convert_index(staging.output)
        publisher.recover()
        add_new_columns(staging.output, lock)
        try:
            yield publisher
        except BaseException:
            publisher.hurried = True
            with suppress(SetupError):  # the first error is the one to tell; the next run recovers
                publisher.close()
            raise
        publisher.close()
        carry_dates(publisher)
        files.delete(staging.path())
        update_lookups(staging.output)
        update_index(staging.output)
        if publisher.unexpected:
            raise our_fault(publisher.unexpected)


@contextmanager
def repair_transaction(output: Output) -> Iterator[Publisher]:
    """Lock an output that has gaps. The batches of runs that died wait for the next writer."""
    staging = Staging(Output.create(output.root), new_run_id())
    with Lock(output, staging.run) as lock:
        finish_commits(output, lock)
        convert_index(output)
        yield (publisher := Publisher(staging, lock))
        publisher.close()
        update_lookups(output)
        update_index(output)
