"""Makes a page's image a static service of the Image API 3, at level 0.

Each size is half the last, and is one tile. A viewer then asks for the largest as `full/max`; with
`sizes` alone it would ask by width and height, and we should have to store that image twice.
"""

import io
import json
import math
from typing import Any, NamedTuple

from PIL import Image

from inkbeam.export.destination import NewFile
from inkbeam.export.pictures import Picture
from inkbeam.images.encoding import JPEG_QUALITY, MAX_JPEG_SIDE, encoded

_THUMBNAIL_SIDE = 400  # at most
_REDUCED_QUALITY = 80  # these only show until the reader zooms in

Json = dict[str, Any]


class Size(NamedTuple):
    name: str  # of its file
    width: int
    height: int


class StaticService:
    """Lies below a page's place in the export."""

    def __init__(self, base_url: str, place: str, width: int, height: int) -> None:
        self._base_url, self._place = base_url, place
        while max(width, height) > MAX_JPEG_SIDE:
            width, height = _halved(width, height)
        self.sizes = [Size(f"{place}/full/max/0/default.jpg", width, height)]  # the largest first
        while max(width, height) > _THUMBNAIL_SIDE:
            width, height = _halved(width, height)
            self.sizes.append(Size(f"{place}/full/{width},{height}/0/default.jpg", width, height))

    def body(self) -> Json:
        return self._image(self.sizes[0]) | {"service": [self._reference()]}

    def thumbnail(self) -> Json:
        return self._image(self.sizes[-1])

    def info_file(self) -> NewFile:
        whole, *reduced = ({"width": own.width, "height": own.height} for own in self.sizes)
        info = {"@context": "http://iiif.io/api/image/3/context.json", **self._reference()}
        info |= {"protocol": "http://iiif.io/api/image", **whole}
        info["tiles"] = [whole | {"scaleFactors": [2**n for n in range(len(self.sizes))]}]
        if reduced:
            info["sizes"] = reduced[::-1]
        return NewFile(f"{self._place}/info.json", json.dumps(info).encode())

    def image_files(self, picture: Picture) -> list[NewFile]:
        """Encode every size. Level 0 asks for JPEG, also of a black-and-white page."""
        made = [NewFile(self.sizes[0].name, picture.jpeg)] if picture.jpeg else []
        image = Image.open(io.BytesIO(picture.jpeg)) if picture.jpeg else picture.image
        profile = image.info.get("icc_profile")
        for size in self.sizes[len(made) :]:
            image.draft(None, size[1:])  # a JPEG is decoded at half its size
            image = image.convert(Image.getmodebase(image.mode))
            image = image.resize(size[1:], Image.Resampling.BOX)
            quality = _REDUCED_QUALITY if made else JPEG_QUALITY
            data = encoded(image, "JPEG", quality=quality, icc_profile=profile)
            made.append(NewFile(size.name, data))
        return made

    def _reference(self) -> Json:
        address = f"{self._base_url}/{self._place}"
        return {"id": address, "type": "ImageService3", "profile": "level0"}

    def _image(self, size: Size) -> Json:
        about = {"format": "image/jpeg", "width": size.width, "height": size.height}
        return {"id": f"{self._base_url}/{size.name}", "type": "Image", **about}


def _halved(width: int, height: int) -> tuple[int, int]:
    return math.ceil(width / 2), math.ceil(height / 2)
