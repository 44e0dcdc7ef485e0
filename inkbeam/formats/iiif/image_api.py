"""Chooses the requests that give part of an image at some scale, within what a service offers."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

from inkbeam.formats.iiif.paintings import service_version
from inkbeam.formats.iiif.values import Node, listed, nodes, number, size_of, string

Edges = tuple[int, int, int, int]  # left, top, right and bottom, in pixels of the full image

MAX_TILES = 2000  # for one image
# A scale may fall this far short of what is wanted, if that saves many requests or pixels.
NEAR = 0.85


class Piece(NamedTuple):
    path: str  # below the service's address
    edges: Edges


class Plan(NamedTuple):
    scale: float
    pieces: tuple[Piece, ...]


class _Grid(NamedTuple):
    width: int
    height: int
    factor: int  # by which the image is reduced


@dataclass(frozen=True)
class ImageInfo:
    """What an `info.json` says."""

    version: int
    width: int
    height: int
    scales: bool  # to any width
    crops: bool  # to any region
    sizes: tuple[tuple[int, int], ...]
    grids: tuple[_Grid, ...]
    max_width: float
    max_height: float
    max_area: float
    suffix: str

    @classmethod
    def parse(cls, root: Node) -> "ImageInfo | None":
        if not (size := size_of(root)):
            return None
        profiles = listed(root.get("profile"))
        for described in (own for own in profiles if isinstance(own, dict)):  # as in version 2
            root = described | root
        is_dynamic = any(re.search("level[12]", string(own)) for own in profiles)
        features = listed(root.get("supports")) + listed(root.get("extraFeatures"))
        tiles = nodes(root.get("tiles")) or [
            {key: root.get(f"tile_{key}") for key in ("width", "height")}
            | {"scaleFactors": root.get("scale_factors")}
        ]
        grids = {
            _Grid(width, number(tile.get("height")) or width, factor)
            for tile in tiles
            if (width := number(tile.get("width")))
            for factor in filter(None, map(number, listed(tile.get("scaleFactors"))))
        }
        preferred = [own for own in listed(root.get("preferredFormats")) if own in ("png", "webp")]
        max_width = number(root.get("maxWidth")) or math.inf
        return cls(
            service_version(root) or 2,
            *size,
            scales=is_dynamic or "sizeByW" in features,
            crops=is_dynamic or "regionByPx" in features,
            sizes=tuple(sorted(set(filter(None, map(size_of, nodes(root.get("sizes"))))))),
            grids=tuple(sorted(grids, reverse=True)),
            max_width=max_width,
            max_height=number(root.get("maxHeight")) or max_width,
            max_area=number(root.get("maxArea")) or math.inf,
            # A static service may hold nothing but the format that it prefers.
            suffix=preferred[0] if preferred and not is_dynamic else "jpg",
        )

    @property
    def whole(self) -> Edges:
        return 0, 0, self.width, self.height

    def plans(self, edges: Edges, scale: float) -> list[Plan]:
        """List the ways to get a region, the best first: a server may refuse what it offers.

        The best is the cheapest that is sharp enough, or else the sharpest.
        """
        scale = 1 if scale > NEAR else scale

        def rank(plan: Plan) -> tuple[float, float]:
            pixels = sum(_area(piece.edges) for piece in plan.pieces) * plan.scale**2
            # A request costs a server about as much as a tenth of a megapixel.
            return -min(plan.scale, NEAR * scale), pixels + 100_000 * len(plan.pieces)

        offered = [*self._scaled(edges, scale), *self._listed(), *self._tiled(edges, scale)]
        if not self.scales and self.version > 1:  # static files may bear the other version's names
            other = replace(self, version=3 if self.version == 2 else 2)
            offered += [*other._listed(), *other._tiled(edges, scale)]
        return sorted(dict.fromkeys(offered), key=rank)

    def _largest_scale(self, width: int, height: int) -> float:
        """Find the largest scale that keeps a region within the limits, however it is rounded."""
        if (
            width <= self.max_width
            and height <= self.max_height
            and width * height <= self.max_area
        ):
            return 1
        by_area = math.sqrt(self.max_area * width / height) - width / height
        return max(1, int(min(self.max_width, self.max_height * width / height, by_area))) / width

    def _piece(self, edges: Edges, width: int, height: int | None = None) -> Piece:
        left, top, right, bottom = edges
        region = "full" if edges == self.whole else f"{left},{top},{right - left},{bottom - top}"
        if edges == self.whole and width == self.width:
            size = "max" if self.version == 3 else "full"
        else:  # a static service has only the canonical form
            size = f"{width},{height if height and self.version == 3 else ''}"
        quality = "native" if self.version == 1 else "default"
        return Piece(f"{region}/{size}/0/{quality}.{self.suffix}", edges)

    def _scaled(self, edges: Edges, scale: float) -> Iterator[Plan]:
        if self.scales:
            edges = edges if self.crops else self.whole
            width, height = edges[2] - edges[0], edges[3] - edges[1]
            asked = max(1, round(width * min(scale, self._largest_scale(width, height))))
            yield Plan(asked / width, (self._piece(edges, asked),))

    def _listed(self) -> Iterator[Plan]:
        for width, height in self.sizes:
            if width <= self.width and self._largest_scale(width, height) == 1:
                piece = self._piece(self.whole, width, height)
                yield Plan(width / self.width, (piece,))
        largest = self._largest_scale(self.width, self.height)
        if largest == 1 or self.version == 3:
            yield Plan(largest, (self._piece(self.whole, self.width),))
        if (self.width, self.height) in self.sizes and largest == 1:  # it may lie under its size
            size = f"/{self.width},{self.height if self.version == 3 else ''}/"
            path = re.sub("/(max|full)/", size, self._piece(self.whole, self.width).path)
            yield Plan(1, (Piece(path, self.whole),))

    def _tiled(self, edges: Edges, scale: float) -> Iterator[Plan]:
        grids = [grid for grid in self.grids if self._largest_scale(*grid[:2]) == 1]
        side = min(self.max_width, self.max_height, math.sqrt(self.max_area))
        is_limited = self._largest_scale(edges[2] - edges[0], edges[3] - edges[1]) < NEAR * scale
        if self.scales and self.crops and is_limited:  # the largest pieces that it allows
            grids.append(_Grid(int(side), int(side), max(1, int(1 / (NEAR * scale)))))
        for grid in grids:
            across, down = grid.width * grid.factor, grid.height * grid.factor
            lefts = range(edges[0] // across * across, edges[2], across)
            tops = range(edges[1] // down * down, edges[3], down)
            if len(lefts) * len(tops) <= MAX_TILES:
                pieces = []
                for top, left in product(tops, lefts):
                    right, bottom = min(self.width, left + across), min(self.height, top + down)
                    size = (math.ceil(own / grid.factor) for own in (right - left, bottom - top))
                    pieces.append(self._piece((left, top, right, bottom), *size))
                yield Plan(1 / grid.factor, tuple(pieces))


def _area(edges: Edges) -> int:
    return (edges[2] - edges[0]) * (edges[3] - edges[1])
