"""Lists the canvases of IIIF manifests and collections. No image or `info.json` is fetched."""

import math
import re
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from urllib.parse import quote

from inkbeam.formats.iiif.documents import Document, NotJsonError, load_document
from inkbeam.formats.iiif.presentation import MAX_NESTING, ListedCanvas, canvases_in, members_of
from inkbeam.images.suffixes import PAGE_SUFFIXES
from inkbeam.schemas.blame import UnavailableError, fetching
from inkbeam.schemas.errors import BadFileError, UsageError
from inkbeam.schemas.iiif import Canvas, CanvasName, Reach, RequestLimit, is_web
from inkbeam.schemas.records import UNREACHABLE, Source
from inkbeam.storage import files
from inkbeam.storage.addresses import WebError
from inkbeam.storage.web import Web

MAX_DOCUMENTS = 500_000  # manifests and collections below one input
_MAX_IDLE_PAGES = 20  # of a paged collection, in a row
_MAX_THREADS = 8
_INFO = "/info.json"
_DOCUMENT = re.compile(r"(?i)(/manifest/?|/collection/?|\.json(ld)?)(\?|$)")
_MANIFESTS = re.compile(r"(?i)/manifests?[/?]")
_PASSWORD = re.compile(r"\w+://[^/?#]*@")
_NO_DOCUMENT = (400, 403, 404, 405, 501)  # a service's base address may give these


@dataclass
class _Input:
    """An address or file that the user named, and the documents that have been met below it."""

    named: Source
    seen: set[str] = field(default_factory=set)


@dataclass(frozen=True)
class _Link:
    input: _Input
    url: str
    reach: Reach = Reach.ANY
    depth: int = 0
    idle_pages: int = 0

    @property
    def is_named(self) -> bool:
        return self.reach is Reach.ANY


def named_source(name: str) -> Source | None:
    """Describe an address or a `.json` file without opening it; None if the name is neither."""
    if is_web(name):
        if password := _PASSWORD.match(name):  # it would end in the tables
            cause = "an address must hold no password; use INKBEAM_IIIF_HEADER"
            raise UsageError(f"{name[password.end() :]}: {cause}")
        return Source(name.partition("#")[0], 0, 0)
    if name.lower().endswith(".json") and files.exists(name):
        return Source(files.canonical(name), 0, 0)
    return None


def is_image_address(url: str) -> bool:
    """Tell from its ending that an address is one scan. A manifest may be named after a scan."""
    has_suffix = any(own.endswith(PAGE_SUFFIXES) for own in url.lower().split("?")[:2])
    return is_web(url) and (url.endswith(_INFO) or (has_suffix and not _MANIFESTS.search(url)))


def list_iiif(named: Iterable[Source], limit: RequestLimit) -> Iterator[Source | None]:
    """List what `named_source` described, with None for each canvas that has no image.

    A document that cannot be had or used is itself listed, so that it becomes a row in `errors`.
    """
    web, threads = Web(limit), min(limit.at_once, _MAX_THREADS)
    waiting = deque(_Link(_Input(source, {source.path}), source.path) for source in named)
    with ThreadPoolExecutor(threads) as pool:
        while links := [waiting.popleft() for _ in range(min(threads, len(waiting)))]:
            for link, found in zip(links, pool.map(_open, links, [web] * threads), strict=True):
                try:
                    listed = [found] if isinstance(found, Source) else _list(link, found, waiting)
                except BadFileError as error:
                    listed = [_failed(link.url, error.cause)]
                yield from (source and replace(source, request_limit=limit) for source in listed)


def _open(link: _Link, web: Web) -> Document | Source:
    """Fetch a document. An image, or a failure, is given as its source."""
    url = link.url
    if link.is_named and is_image_address(url):
        return _image(link)
    is_open = link.is_named and is_web(url)  # to being anything
    may_be_image = is_open and not _DOCUMENT.search(url)
    try:
        with fetching(url):
            if may_be_image and _answers_as_image(url, web):
                return _image(link)
            document = load_document(url, link.reach, web)
    except UnavailableError as error:
        is_refused = getattr(error.__cause__, "status", None) in _NO_DOCUMENT
        return _image(link) if may_be_image and is_refused else _failed(url, error.bare_cause)
    except BadFileError as error:
        is_other = isinstance(error, NotJsonError)  # reading it will tell what it is
        return _image(link) if may_be_image and is_other else _failed(url, error.cause)
    return _image(link) if is_open and document.kind == "service" else document


def _answers_as_image(url: str, web: Web) -> bool:
    try:
        reply = web.head(url, Reach.ANY, stop_at=_INFO)
    except WebError as error:
        if error.status:  # some servers know only GET
            return False
        raise
    return reply.url.endswith(_INFO) or reply.media_type.startswith(("image/", "application/pdf"))


def _list(link: _Link, document: Document, waiting: deque[_Link]) -> list[Source | None]:
    if document.kind == "collection":
        return list(_follow(link, document, waiting))
    if document.kind != "manifest":
        raise BadFileError(link.url, "it is JSON, but no IIIF manifest or collection")
    document = document._replace(name=Source(link.url, 0, 0).name)
    listed = [own and _canvas(link, own) for own in canvases_in(document)]
    if link.is_named and not any(listed):
        raise BadFileError(link.url, "it has no canvas with an image")
    return listed


def _follow(link: _Link, collection: Document, waiting: deque[_Link]) -> Iterator[Source]:
    """Queue a collection's new members, and yield those that are refused."""
    seen = link.input.seen
    seen.add(collection.base)
    members = [own._replace(url=own.url.partition("#")[0]) for own in members_of(collection)]
    if link.is_named and not members:
        raise BadFileError(link.url, "the collection is empty")
    adds_some = any(member.depth and member.url not in seen for member in members)
    idle_pages = 0 if adds_some else link.idle_pages + 1
    for url, depth in members:
        if url in seen:
            continue
        if len(seen) > MAX_DOCUMENTS:
            cause = f"it is over the limit of {MAX_DOCUMENTS:,} manifests; name its parts"
            yield _failed(link.input.named.path, cause)
            return
        seen.add(url)
        if not is_web(url):
            cause = f"its member `{url[:200]}` is no address in http:// or https://"
            yield _failed(f"{link.url}#member={quote(url[:200], safe='')}", cause)
        elif link.depth + depth > MAX_NESTING:
            yield _failed(url, f"it lies over the limit of {MAX_NESTING} collections deep")
        elif not depth and idle_pages >= _MAX_IDLE_PAGES:
            yield _failed(url, f"it follows {_MAX_IDLE_PAGES} pages that list nothing new")
        else:
            idle = 0 if depth else idle_pages
            waiting.append(_Link(link.input, url, collection.reach, link.depth + depth, idle))


def _image(link: _Link) -> Source:
    canvas = Canvas.at(link.url)
    name = link.url.removesuffix(_INFO)
    return replace(link.input.named, path=name, sha256=canvas.sha256, canvas=canvas)


def _canvas(link: _Link, listed: ListedCanvas) -> Source:
    """Make a canvas's source. A row that names its manifest adds its columns, and its id as one."""
    row, canvas = link.input.named, listed.canvas
    columns = dict(row.metadata or ()) | ({"id": row.id} if row.id else {})
    ours = {
        key: text for key, text in listed.metadata.items() if key.startswith(("iiif_", "label"))
    }
    name = CanvasName.of(link.url, listed.id, link.reach is Reach.PUBLIC)
    return Source(
        name.written(listed.stem),
        math.prod(canvas.size or [0]),  # so that a withdrawn image is known under another id
        0,
        id=listed.id,
        metadata=tuple(sorted((listed.metadata | columns | ours).items())),
        nearness=row.nearness,
        sha256=canvas.sha256,
        unavailable=listed.fault,
        canvas=canvas,
    )


def _failed(name: str, cause: str) -> Source:
    return Source(name, UNREACHABLE, 0, unavailable=cause)
