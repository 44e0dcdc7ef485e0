"""Draws a IIIF canvas from its images, and fetches no more of them than a resolution needs."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from PIL import Image, ImageOps

from inkbeam.formats.iiif.documents import ACCEPT_JSON, is_image_info, parse_json
from inkbeam.formats.iiif.image_api import Edges, ImageInfo, Plan
from inkbeam.schemas.errors import BadFileError
from inkbeam.schemas.iiif import Canvas, Painting, Reach
from inkbeam.schemas.limits import Limits
from inkbeam.storage.addresses import WebError
from inkbeam.storage.web import Reply, Web

Decode = Callable[[bytes], Image.Image]

MAX_PAINTINGS = 100
MAX_PIXELS = 100_000_000  # that are asked for
MAX_MEGABYTES = 1024  # of one image, which is held in memory
_INFO_MEGABYTES = 1
_MAX_PLANS = 8  # that are tried for one image
# A service gives these for a request that it does not serve, and so another may do.
_NOT_SERVED = (400, 403, 404, 405, 406, 413, 415, 501)


class _Fetcher:
    def __init__(self, web: Web, decode: Decode, limits: Limits) -> None:
        self.web, self._decode = web, decode
        self.megabytes = min(MAX_MEGABYTES, limits.file_megabytes)
        self.last: tuple[str, bytes, Image.Image] | None = None

    def image(self, url: str, reach: Reach) -> Image.Image:
        if not self.last or self.last[0] != url:
            data = _no_web_page(self.web.get(url, reach, self.megabytes), url)
            self.last = url, data, self._decode(data)
        return self.last[2]

    def info(self, service: str, reach: Reach) -> tuple[ImageInfo, Reach]:
        reply = self.web.get(url := f"{service}/info.json", reach, _INFO_MEGABYTES, ACCEPT_JSON)
        if not (info := _info_in(reply)):
            raise WebError(f"{url} describes no image", 415)
        return info, reply.reach


class _Layer:
    """One painting, with what its service offers."""

    def __init__(
        self, painting: Painting, info: ImageInfo | None, reach: Reach, fetcher: _Fetcher
    ) -> None:
        self.painting, self.info, self._reach, self._fetcher = painting, info, reach, fetcher
        self._refused: set[Plan] = set()

    @property
    def size(self) -> tuple[int, int]:
        """Of the part that is shown, turned, at the best resolution that there is."""
        whole = (self.info.width, self.info.height) if self.info else self._file().size
        left, top, right, bottom = self._edges(*whole)
        size = right - left, bottom - top
        return size[::-1] if round(self.painting.rotation / 90) % 2 else size

    def picture(self, pixels: float) -> Image.Image:
        image = self._from_service(self.info, pixels) if self.info else self._from_file()
        if self.painting.mirrored:
            image = ImageOps.mirror(image)
        if turn := self.painting.rotation:
            image = image.rotate(-turn, Image.Resampling.BICUBIC, True, fillcolor="white")
        return image

    def _edges(self, width: int, height: int) -> Edges:
        if not (region := self.painting.region):
            return 0, 0, width, height
        left, top, right, bottom = region.edges(width, height)
        left, top, right, bottom = max(0, left), max(0, top), min(width, right), min(height, bottom)
        if left >= right or top >= bottom:
            image = self.painting.service or self.painting.url or ""
            raise BadFileError(image, "the part of it that the manifest selects lies outside it")
        return left, top, right, bottom

    def _file(self) -> Image.Image:
        return self._fetcher.image(self.painting.url or "", self._reach)

    def _from_file(self) -> Image.Image:
        image = self._file()
        # Where a service was to be cut, the address may show the image at another size.
        size = (self.info.width, self.info.height) if self.info else image.size
        return _cut(image, (0, 0, *size), self._edges(*size))

    def _from_service(self, info: ImageInfo, pixels: float) -> Image.Image:
        edges = self._edges(info.width, info.height)
        plans = info.plans(edges, math.sqrt(pixels / math.prod(self.size)))
        refusals: list[WebError] = []
        for plan in [plan for plan in plans if plan not in self._refused][:_MAX_PLANS]:
            with _noting_refusal(refusals):
                return self._assembled(plan, edges)
            self._refused.add(plan)
        if self.painting.url:
            with _noting_refusal(refusals):
                return self._from_file()
        refusals.append(WebError(f"{self.painting.service} offers no size that can be had"))
        raise refusals[0]

    def _assembled(self, plan: Plan, edges: Edges) -> Image.Image:
        def fetched(path: str) -> Image.Image:
            return self._fetcher.image(f"{self.painting.service}/{path}", self._reach)

        if len(plan.pieces) == 1:
            return _cut(fetched(plan.pieces[0].path), plan.pieces[0].edges, edges)
        left, top, right, bottom = (math.ceil(edge * plan.scale) for edge in edges)
        sheet = _Sheet(max(1, right - left), max(1, bottom - top))
        for path, own in plan.pieces:
            x, y, end, foot = (math.ceil(edge * plan.scale) for edge in own)
            sheet.paste(fetched(path), (x - left, y - top, end - left, foot - top))
        return sheet.image


class _Sheet:
    """White paper, which stays grey until something in colour is put on it."""

    def __init__(self, width: int, height: int) -> None:
        self.image = Image.new("L", (width, height), "white")

    def paste(self, piece: Image.Image, edges: Edges) -> None:
        """Stretch a piece over a box. What overhangs the sheet is cut off first."""
        (left, top, right, bottom), (width, height) = edges, self.image.size
        shown = max(0, left), max(0, top), min(width, right), min(height, bottom)
        size = shown[2] - shown[0], shown[3] - shown[1]
        if min(size) > 0:
            if piece.mode == "RGB" != self.image.mode:
                self.image = self.image.convert("RGB")
            piece = _cut(piece, edges, shown)
            self.image.paste(piece.resize(size, Image.Resampling.BICUBIC), shown[:2])


class Painter:
    """Draws one canvas. `size` is that of its coordinates, and seldom that of a picture."""

    def __init__(
        self, layers: list[_Layer], size: tuple[int, int] | None, fetcher: _Fetcher
    ) -> None:
        self._layers, self._fetcher = layers, fetcher
        self.size = size or layers[0].size

    @property
    def offered_pixels(self) -> float:
        """How many the whole canvas has at the resolution of its sharpest image."""
        return max(math.prod(layer.size) / self._share(layer) for layer in self._layers)

    @property
    def has_service(self) -> bool:
        return any(layer.info for layer in self._layers)

    def picture(self, pixels: float) -> Image.Image:
        """Draw the canvas with about so many pixels, or with the nearest that is on offer."""
        pixels = min(pixels, MAX_PIXELS)
        if len(self._layers) == 1 and not self._layers[0].painting.target:
            return self._layers[0].picture(pixels)
        pixels = min(pixels, self.offered_pixels)
        scale = math.sqrt(pixels / math.prod(self.size))
        sheet = _Sheet(*(max(1, round(side * scale)) for side in self.size))
        for layer in self._layers:
            left, top, right, bottom = (round(edge * scale) for edge in self._place(layer))
            picture = layer.picture(min(pixels * self._share(layer), MAX_PIXELS))
            sheet.paste(picture, (left, top, right, bottom))
        return sheet.image

    def file_of(self, picture: Image.Image) -> bytes | None:
        """Give the bytes of the last picture, if a server sent it just so."""
        last = self._fetcher.last
        return last[1] if last and last[2] is picture else None

    def _place(self, layer: _Layer) -> Edges:
        target = layer.painting.target
        return target.edges(*self.size) if target else (0, 0, *self.size)

    def _share(self, layer: _Layer) -> float:
        left, top, right, bottom = self._place(layer)
        return max(1, (right - left) * (bottom - top)) / math.prod(self.size)


def open_canvas(
    canvas: Canvas, name: str, web: Web, decode: Decode, limits: Limits
) -> Painter | bytes:
    """Ask a canvas's services what they offer. A file that the user named is given as it is."""
    if len(canvas.paintings) > MAX_PAINTINGS:
        raise BadFileError(name, f"it is over the limit of {MAX_PAINTINGS} images on a canvas")
    if canvas.size:
        limits.check_pixels(name, *canvas.size)
    fetcher = _Fetcher(web, decode, limits)
    if not canvas.is_named:
        layers = [_layer_of(painting, canvas.reach, fetcher) for painting in canvas.paintings]
    elif isinstance(named := _open_named(canvas.paintings[0], fetcher), bytes):
        return named
    else:
        layers = [named]
    painter = Painter(layers, canvas.size, fetcher)
    limits.check_pixels(name, *painter.size)
    return painter


def _layer_of(painting: Painting, reach: Reach, fetcher: _Fetcher) -> _Layer:
    refusals: list[WebError] = []
    if painting.service:
        with _noting_refusal(refusals):
            return _Layer(painting, fetcher.info(painting.service, reach)[0], reach, fetcher)
    if not painting.url:
        raise refusals[0]
    return _Layer(painting, None, reach, fetcher)


def _open_named(painting: Painting, fetcher: _Fetcher) -> _Layer | bytes:
    """Open a file or a service. A service's base address need not answer at all."""
    refusals: list[WebError] = []
    if url := painting.url:
        with _noting_refusal(refusals):
            reply = fetcher.web.get(url, Reach.ANY, fetcher.megabytes)
            if info := _info_in(reply):
                service = reply.url.removesuffix("/info.json").rstrip("/")
                return _Layer(Painting(None, service), info, reply.reach, fetcher)
            return _no_web_page(reply, url)
    with _noting_refusal(refusals):
        service = painting.service or (url or "").rstrip("/")
        return _Layer(Painting(None, service), *fetcher.info(service, Reach.ANY), fetcher)
    raise refusals[0]


@contextmanager
def _noting_refusal(refusals: list[WebError]) -> Iterator[None]:
    """Go on after a refusal. After a fault that may pass, a poorer image must not stand in."""
    try:
        yield
    except WebError as error:
        if error.status not in _NOT_SERVED:
            raise
        refusals.append(error)


def _info_in(reply: Reply) -> ImageInfo | None:
    with suppress(BadFileError):
        if _is_text(reply) and is_image_info(root := parse_json(reply.body, reply.url)):
            return ImageInfo.parse(root)
    return None


def _is_text(reply: Reply) -> bool:
    return reply.body[:256].lstrip(b"\xef\xbb\xbf \t\r\n")[:1] in (b"<", b"{")


def _no_web_page(reply: Reply, url: str) -> bytes:
    """Refuse a portal's page, a login or a notice. It says nothing against the scan."""
    if _is_text(reply) or not reply.body:
        raise WebError(f"{url} gives no image or IIIF manifest, but a web page or the like", 415)
    return reply.body


def _cut(image: Image.Image, shown: Edges, wanted: Edges) -> Image.Image:
    """Cut a box out of an image that shows another box."""
    if shown == wanted:
        return image
    across, down = image.width / (shown[2] - shown[0]), image.height / (shown[3] - shown[1])
    left, right = (round((x - shown[0]) * across) for x in wanted[::2])
    top, bottom = (round((y - shown[1]) * down) for y in wanted[1::2])
    return image.crop((left, top, max(right, left + 1), max(bottom, top + 1)))
