"""Routes the viewer's requests. No address holds a path: scans go by page id."""

import json
from collections.abc import Callable, Mapping
from dataclasses import asdict
from email.message import Message
from http import HTTPStatus
from importlib import resources
from typing import NamedTuple

from inkbeam.keyword_search import Query, Searcher
from inkbeam.output.folder import Output
from inkbeam.output.to_rows import Row
from inkbeam.schemas.errors import BadFileError, InkbeamError, UsageError
from inkbeam.schemas.records import Box
from inkbeam.viewer.catalogue import Catalogue, NoSuchPageError
from inkbeam.viewer.listing import Window
from inkbeam.viewer.names import Names
from inkbeam.viewer.pictures import LONGEST_SIDE, Pictures
from inkbeam.viewer.writing import PATHS, Editor, ForbiddenError

Fields = Mapping[str, str]
_TYPES = {
    "html": "text/html; charset=utf-8",
    "css": "text/css; charset=utf-8",
    "js": "text/javascript; charset=utf-8",
    "svg": "image/svg+xml",
}
_STATUSES = {
    UsageError: HTTPStatus.BAD_REQUEST,
    NoSuchPageError: HTTPStatus.NOT_FOUND,
    BadFileError: HTTPStatus.GONE,
    ForbiddenError: HTTPStatus.FORBIDDEN,
}
_HITS_A_SEARCH = 160
_HITS_AT_A_TIME = 20
_MAX_DIGITS = 9


class Reply(NamedTuple):
    status: HTTPStatus
    content_type: str
    body: bytes

    @classmethod
    def of(cls, content: Row, status: HTTPStatus = HTTPStatus.OK) -> "Reply":
        return cls(status, "application/json", json.dumps(content).encode())

    @classmethod
    def refusal(cls, status: HTTPStatus, message: str) -> "Reply":
        return cls.of({"error": message}, status)


class Routes:
    def __init__(self, output: Output, editor: Editor | None = None) -> None:
        self.editor = editor
        self.catalogue = Catalogue(output)
        self.names = Names(output, self.catalogue.follower)
        self._pictures, self._searcher = Pictures(), Searcher(output)
        self._static = {
            f"/{file.name}": Reply(HTTPStatus.OK, kind, file.read_bytes())
            for file in resources.files(__package__).joinpath("static").iterdir()
            if (kind := _TYPES.get(file.name.rpartition(".")[2]))
        }
        self._static["/"] = self._static["/index.html"]
        self._questions: dict[str, Callable[[Fields], Row]] = {
            "/api/summary": lambda _: self.catalogue.summary(),
            "/api/page": lambda given: self.catalogue.page(given.get("page", "")),
            "/api/pages": lambda given: self.catalogue.pages(_window(given)),
            "/api/review": lambda given: self.catalogue.pages(_window(given), worst_first=True),
            "/api/position": lambda given: self.catalogue.position(
                given.get("page", ""), _window(given), given.get("list") == "review"
            ),
            "/api/stretch": lambda given: {
                "stretch": self._pictures.stretch(self.catalogue.stored(given.get("page", "")))
            },
            "/api/failed": lambda given: self.catalogue.failures(_window(given)),
            "/api/entities": lambda given: self.names.by_count(
                _window(given), given.get("type", ""), "steps" in given
            ),
            "/api/mentions": self._mentions,
            "/api/search": self._search,
        }

    def answer(self, path: str, given: Fields) -> Reply:
        try:
            if path == "/scan":
                return Reply(HTTPStatus.OK, "image/jpeg", self._scan(given))
            if path in self._questions:
                return Reply.of(self._questions[path](given))
        except InkbeamError as error:
            status = _STATUSES.get(type(error), HTTPStatus.SERVICE_UNAVAILABLE)
            return Reply.refusal(status, str(error))
        return self._static.get(path) or Reply.refusal(HTTPStatus.NOT_FOUND, "Nothing is here.")

    def write(self, path: str, headers: Message, body: bytes) -> Reply:
        if not self.editor or path not in PATHS:
            return Reply.refusal(HTTPStatus.NOT_FOUND, "Nothing is here.")
        try:
            self.editor.write(path, headers, body)
        except InkbeamError as error:  # or else the output is locked, or the line has changed
            return Reply.refusal(_STATUSES.get(type(error), HTTPStatus.CONFLICT), str(error))
        finally:
            self.catalogue.expire()
        return Reply.of({"saved": True})

    def _scan(self, given: Fields) -> bytes:
        box = Box(*(_number(given, name) or 0 for name in Box._fields)) if "x" in given else None
        page, side = self.catalogue.stored(given.get("page", "")), _number(given, "side")
        return self._pictures.jpeg(page, box, side or LONGEST_SIDE, "upright" in given)

    def _mentions(self, given: Fields) -> Row:
        kind, name = given.get("type", ""), given.get("name", "")
        found = self.names.mentions(kind, name, _window(given), "steps" in given)
        return found | {"rows": self._with_pages(found["rows"])}

    def _search(self, given: Fields) -> Row:
        window, years = _window(given), (_number(given, "from"), _number(given, "to"))
        offset, end = window.offset, window.offset + window.size(_HITS_AT_A_TIME)
        # A higher limit looks deeper and may reorder the hits, so it is raised seldom.
        limit = (end // _HITS_A_SEARCH + 1) * _HITS_A_SEARCH
        query = Query(given.get("q", ""), given.get("type"), *years, "exact" in given, limit)
        hits = self._searcher.search(query)
        rows = [
            asdict(hit) | {"boxes": [box._asdict() for box in hit.boxes]}
            for hit in hits[offset:end]
        ]
        found: Row = {
            "total": None if len(hits) > end else len(hits),
            "rows": self._with_pages(rows),
        }
        # Only a reader who has seen the last hit could take it that there are no others.
        return found | (self._hidden(query, len(hits)) if len(hits) <= end else {})

    def _hidden(self, query: Query, found: int) -> Row:
        """Count the hits that a query's filters leave out."""
        try:
            unfiltered = Query(query.text, limit=query.limit)
        except UsageError:  # only punctuation, which needs `exact`
            return {}
        every = found if unfiltered == query else len(self._searcher.search(unfiltered))
        return {"hidden": every - found, "at_least": every == query.limit} if every > found else {}

    def _with_pages(self, rows: list[Row]) -> list[Row]:
        pages = self.catalogue.entries([row["page_id"] for row in rows])
        return [row | pages.get(row["page_id"], {}) for row in rows]


def _window(given: Fields) -> Window:
    offset, count = (max(0, _number(given, name) or 0) for name in ("offset", "count"))
    return Window(offset, given.get("filter", ""), count)


def _number(given: Fields, name: str) -> int | None:
    if name not in given:
        return None
    digits = given[name].removeprefix("-")
    if not digits.isdecimal() or len(digits) > _MAX_DIGITS:
        raise UsageError(f"`{name}` must be a whole number of at most {_MAX_DIGITS} digits")
    return int(given[name])
