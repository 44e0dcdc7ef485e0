"""Has workers merge segments: the launcher orders, a worker stages, and the launcher publishes.

_staging/RUN/search/ORDER.order           the names of the segments to merge
_staging/RUN/search/ORDER.WORKER.claim    a worker has taken it on
_staging/RUN/search/ORDER.NAME.segment    the merged segment
_staging/RUN/search/ORDER.answer          instead of that, the damaged file, if one was the cause

A merged segment is published only if all that it was made of are still there. One that held a scan
since withdrawn is not, so nothing comes back.
"""

import json
import logging
import random
import uuid
from collections.abc import Sequence

from inkbeam.keyword_search.building import new_name
from inkbeam.keyword_search.chunks import UnusableSegmentError
from inkbeam.keyword_search.index_folder import list_files, open_segments, remove_files, segment_of
from inkbeam.keyword_search.indexer import discard, follow_parts
from inkbeam.keyword_search.merge_policy import Group, due_merges, is_worth_a_job, with_purges
from inkbeam.keyword_search.rewriting import rewrite
from inkbeam.keyword_search.segments import FOLDER, SEGMENT, Segment
from inkbeam.output.staging import Staging
from inkbeam.schemas.errors import SetupError
from inkbeam.storage import files

_ORDERS = "search"
_ORDER, _CLAIM, _ANSWER = ".order", ".claim", ".answer"

log = logging.getLogger(__name__)


class MergeOrders:
    """The launcher's side. It holds the output's lock."""

    def __init__(self, staging: Staging) -> None:
        self.staging, self._output = staging, staging.output
        self._open: dict[str, list[str]] = {}  # the segments of each order
        self._segments: list[Segment] = []

    def keep_up(self) -> None:
        """Publish what workers have merged during a run, follow the parts, and order more."""
        self.publish()
        self._segments = follow_parts(self._output, self._segments, index_missing=False)
        busy = {name for names in self._open.values() for name in names}
        self._place(due_merges([own for own in self._segments if own.name not in busy], True))

    def last_orders(self) -> list[str]:
        """Order all that is left to do once no worker runs; nothing if that is not worth a job."""
        self.publish()
        self._open.clear()
        files.delete(self.staging.path(_ORDERS))
        segments = follow_parts(self._output, self._segments, index_missing=True)
        if is_worth_a_job(groups := with_purges(due_merges(segments), segments)):
            self._place(groups)
        return list(self._open)

    def publish(self) -> None:
        """Swap in the merged segments that are staged."""
        staged = files.names_in(self.staging.path(_ORDERS)) if self._open else []
        if not (answers := [name for name in staged if name.endswith((SEGMENT, _ANSWER))]):
            return
        there: dict[str, list[str]] = {}
        for path in list_files(self._output):
            there.setdefault(segment_of(path), []).append(path)
        for answer in answers:
            order, _, name = answer.partition(".")
            path, merged = self.staging.path(_ORDERS, answer), self._open.pop(order, None)
            if merged and answer.endswith(_ANSWER):
                if damage := json.loads(files.read(path)):
                    discard(self._output, UnusableSegmentError(*damage))
            elif merged and all(own in there.get(own, ()) for own in merged):
                files.move(path, self._output.path(FOLDER, name))
                remove_files(self._output, [file for own in merged for file in there.pop(own)])
        for name in sorted(staged, key=lambda name: not name.endswith(_ORDER)):  # lest it seem free
            if name.partition(".")[0] not in self._open:
                files.delete(self.staging.path(_ORDERS, name))

    def _place(self, groups: Sequence[Group]) -> None:
        for group in groups:
            order, names = uuid.uuid4().hex[:16], [segment.name for segment in group]
            files.write(self.staging.path(_ORDERS, order + _ORDER), json.dumps(names).encode())
            self._open[order] = names


def take_an_order(staging: Staging) -> bool:
    """Carry out one order that no other worker has claimed, and tell whether there was one.

    Two workers may now and then both take one. That wastes time, and does no harm.
    """
    names = files.names_in(staging.path(_ORDERS))
    taken = {name.partition(".")[0] for name in names if not name.endswith(_ORDER)}
    if free := sorted({name.partition(".")[0] for name in names} - taken):
        order = random.choice(free)
        files.write(staging.path(_ORDERS, ours := f"{order}.{uuid.uuid4().hex}{_CLAIM}"), b"")
        names = files.names_in(staging.path(_ORDERS))
        if not any(own.startswith(order) and own.endswith(_CLAIM) and own < ours for own in names):
            carry_out(order, staging)
    return bool(free)


def carry_out(order: str, staging: Staging) -> None:
    """Stage an order's merged segment, or else an answer."""
    try:
        names = set(json.loads(files.read(staging.path(_ORDERS, order + _ORDER))))
    except FileNotFoundError:  # another worker was quicker
        return
    damage, listed = None, list_files(staging.output)
    try:
        sizes = {path: size for path, size in listed.items() if segment_of(path) in names}
        if len(segments := open_segments(staging.output, sizes, _refuse)) == len(names):
            segments.sort(key=lambda segment: segment.parts[:1])
            rewrite(segments, staging.path(_ORDERS, f"{order}.{new_name()}"))
            return
    except UnusableSegmentError as error:
        # A file that cannot be had now may be sound.
        damage = None if isinstance(error.__cause__, OSError) else error.args
    except SetupError as error:  # the pages are worth more than a merge, so the run goes on
        log.warning("The search index is not merged: %s.", error)
        return
    files.write(staging.path(_ORDERS, order + _ANSWER), json.dumps(damage).encode())


def _refuse(error: UnusableSegmentError) -> None:
    raise error
