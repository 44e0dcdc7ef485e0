"""Answers IIIF Content Search from the posteriors. It is the one route that a portal may ask."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from email.message import Message
from functools import partial
from http import HTTPStatus
from itertools import chain
from urllib.parse import parse_qsl, urlencode, urlsplit
from weakref import ref

import numpy as np

from inkbeam.export.choosing import Chooser, filled, group_values
from inkbeam.export.iiif_names import canvas_id, checked_url
from inkbeam.export.iiif_search import ROUTE, VERSION_2, Volume
from inkbeam.keyword_search import Query, Searcher
from inkbeam.keyword_search.placed_hits import PlacedHit
from inkbeam.keyword_search.spelling import folded_text
from inkbeam.output.folder import Output
from inkbeam.output.groups import Selection, group_id
from inkbeam.output.lookup.blocks import Block, HashedSet, Snapshot
from inkbeam.output.lookup.following import Follower
from inkbeam.schemas.errors import UsageError
from inkbeam.schemas.geometry import Array
from inkbeam.viewer.listing import Answers
from inkbeam.viewer.routes import Reply
from inkbeam.viewer.search_results import Results, version_1, version_2
from inkbeam.viewer.writing import OWN_HOST

# The same for every page of a result, since a higher limit looks deeper and may reorder the hits.
MAX_HITS = 500
_BELOW = re.compile(rf"(?:/(?P<volume>[0-9a-f]+-[\w-]+))?(?P<v2>{VERSION_2})?/?", re.ASCII)
_IGNORED = ("motivation", "date", "user")
_OPEN_TO_ALL = {"Access-Control-Allow-Origin": "*", "Cross-Origin-Resource-Policy": "cross-origin"}
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Portal:
    """What is published, and where. Without a `base_url`, no other site may ask."""

    base_url: str | None = None
    search_url: str | None = None  # where the public reaches `ROUTE`
    selection: Selection = field(default_factory=Selection)
    min_score: float = 0.0

    @classmethod
    def of(
        cls, base_url: str | None, search_url: str | None, where: Sequence[str], min_score: float
    ) -> "Portal":
        """Check the flags of `inkbeam view`."""
        if not base_url and (search_url or where or min_score):
            flags = "--search-url, --where and --min-score are for a portal"
            raise UsageError(f"{flags}; give the --base-url of its export too")
        if not 0 <= min_score <= 1:
            raise UsageError(f"--min-score is {min_score:g}; it must be from 0 to 1")
        return cls(
            base_url and checked_url(base_url),
            search_url and checked_url(search_url, "--search-url"),
            Selection.parse(where),
            min_score,
        )


class ContentSearch:
    def __init__(self, output: Output, portal: Portal, follower: Follower | None = None) -> None:
        self._portal, self._searcher = portal, Searcher(output)
        self._public = urlsplit(portal.search_url or "")
        self._follower, self._answers = follower or Follower(output), Answers()
        self._last: tuple[str | None, ref[Snapshot], HashedSet] | None = None

    def answer(self, target: str, headers: Message) -> tuple[Reply, dict[str, str]] | None:
        """Give the reply and its further headers; None if this request is not one to answer."""
        path, _, query = target.partition("?")
        host = headers.get("Host", "")
        is_public = re.sub(r":\d+$", "", host).strip("[]").lower() == self._public.hostname
        is_foreign = headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
        if not (is_public or OWN_HOST.fullmatch(host)) or (
            is_foreign and not self._portal.base_url
        ):
            return None
        # A proxy may or may not put our path in the place of the public one.
        routes = [ROUTE, *filter(None, [self._public.path])]
        below = (_BELOW.fullmatch(path[len(own) :]) for own in routes if path.startswith(own))
        if not (found := next(filter(None, below), None)):
            return None
        try:
            reply = self._reply(found, dict(parse_qsl(query)), f"http://{host}")
        except UsageError as error:
            reply = Reply.refusal(HTTPStatus.BAD_REQUEST, str(error))
        except Exception as error:  # its message may name our files
            _log.warning("Content Search failed: %r", error)
            reply = Reply.refusal(HTTPStatus.SERVICE_UNAVAILABLE, "The search cannot answer now.")
        return reply, _OPEN_TO_ALL if self._portal.base_url else {}

    def _reply(self, route: re.Match[str], given: dict[str, str], own_url: str) -> Reply:
        page, text = given.get("page", "1"), given.get("q", "")
        if not re.fullmatch("[1-9][0-9]{0,8}", page):
            raise UsageError("`page` must be a whole number from 1")
        scope = self._scope(route["volume"])
        if scope is not None and not scope:
            return Reply.refusal(HTTPStatus.NOT_FOUND, "There is no such volume.")
        base_url = self._portal.base_url or own_url
        hits = [
            (hit, canvas_id(base_url, hit.page_id, hit.metadata)) for hit in self._hits(text, scope)
        ]
        service = (self._portal.search_url or own_url + ROUTE) + route[0].rstrip("/")
        address = f"{service}?{urlencode({'q': text})}"
        results = Results(address, hits, int(page), [name for name in _IGNORED if name in given])
        return Reply.of((version_2 if route["v2"] else version_1)(results))

    def _hits(self, text: str, scope: HashedSet | None) -> list[PlacedHit]:
        if not folded_text(text):  # viewers show no error, and would wait for ever
            return []
        query = Query(text, limit=MAX_HITS, min_score=self._portal.min_score)
        return self._searcher.search_within(query, scope)

    def _scope(self, name: str | None) -> HashedSet | None:
        """List the ids of the pages to search; None for all."""
        if not name and not self._portal.selection:
            return None
        for at_once in (False, True):  # a writer may just have been swapping its part
            if scope := self._follower.ask(partial(self._published, name), at_once):
                break
        return scope

    def _published(self, name: str | None, now: Snapshot) -> HashedSet:
        if (last := self._last) and last[:2] == (name, ref(now)):
            return last[2]
        chooser = Chooser(now, self._portal.selection)

        def taken(block: Block) -> Array:
            mask = _of_volume(block, name) if name else np.ones(block.size, bool)
            return block.pages(mask & chooser.mask(block) if mask.any() else mask)

        chosen = filled(self._answers.to((name, *chooser.own), now, chooser.blocks(), taken))
        each = (block.column("page_id").take(rows).to_pylist() for block, rows in chosen.items())
        self._last = last = name, ref(now), HashedSet(chain.from_iterable(each))
        return last[2]


def _of_volume(block: Block, name: str) -> Array:
    try:
        key, group = Volume.named(name)
    except ValueError:
        return np.zeros(block.size, bool)
    values = group_values(block, key)
    is_wanted = [group_id(key, value) == group for value in values.dictionary.to_pylist()]
    return np.array(is_wanted)[values.indices.to_numpy()]
