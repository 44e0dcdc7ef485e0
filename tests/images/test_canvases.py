"""Canvases are drawn from what their services offer, and can be drawn again from a page's row."""

import io

import numpy as np
import pytest
from faulty_proxy import Reply, refusal
from iiif_site import CANVAS, canvas, image, manifest, png, redirect, served
from PIL import Image, ImageOps

from inkbeam.images.canvases import open_canvas
from inkbeam.images.originals import fetch_original
from inkbeam.inputs.listing import list_input
from inkbeam.schemas.errors import BadFileError
from inkbeam.schemas.iiif import RequestLimit
from inkbeam.schemas.limits import Limits
from inkbeam.storage.addresses import WebError
from inkbeam.storage.web import Web

pytestmark = pytest.mark.slow

SIZE = 803, 601
PICTURE = Image.fromarray(np.random.default_rng(0).integers(0, 256, (9, 12), np.uint8)).resize(SIZE)
SIZES = [{"width": 201, "height": 151}, {"width": 402, "height": 301}]
TILES = [{"width": 256, "scaleFactors": [1, 2, 4]}]


def source_of(site, size, *bodies):
    (source,) = list_input(site.put("/manifest", manifest(canvas(1, size, *bodies))))
    site.asked()
    return source


def drawn(source, width=803):
    def decode(data):
        return Image.open(io.BytesIO(data))

    painter = open_canvas(source.canvas, source.name, Web(RequestLimit()), decode, Limits())
    return painter.picture(width**2 * painter.size[1] / painter.size[0])


def assert_shows(picture, expected):
    difference = np.asarray(picture.convert("L"), float) - np.asarray(expected.resize(picture.size))
    assert np.abs(difference).mean() < 1.5


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    ("offers", "wanted", "width", "requests"),
    [
        ({}, 300, 300, 1),
        ({}, 2000, 803, 1),
        ({"tiles": TILES}, 600, 600, 1),
        ({"maxWidth": 400}, 300, 300, 1),
        ({"maxWidth": 400}, 450, 400, 1),
        ({"maxWidth": 500}, 803, 803, 4),
        ({"maxArea": 100_000}, 400, 364, 1),
        ({"maxArea": 100_000}, 803, 803, 6),
        ({"level": 0, "sizes": SIZES}, 300, 402, 1),
        ({"level": 0, "sizes": SIZES}, 803, 402, 3),  # it has no `full/max` or `full/full`
        ({"level": 0, "sizes": [{"width": 803, "height": 601}]}, 803, 803, 2),
        ({"level": 0, "tiles": TILES}, 190, 201, 1),
        ({"level": 0, "tiles": TILES}, 803, 803, 14),
    ],
)
def test_no_more_is_asked_than_is_wanted_and_offered(
    sites, version, offers, wanted, width, requests
):
    site = sites()
    service = site.put_service("/a", PICTURE, version, **offers)
    picture = drawn(source_of(site, SIZE, served(service)), wanted)
    assert (picture.width, len(site.asked()) - 1) == (width, requests)
    assert_shows(picture, PICTURE)


def test_static_tiles_that_are_named_as_in_the_other_version_are_found(sites):
    site = sites()
    service = site.put_service("/a", PICTURE, version=2, level=0, tiles=TILES)
    info = {"type": "ImageService3", "profile": "level0", "width": 803, "height": 601}
    site.put("/a/info.json", info | {"tiles": TILES})
    assert drawn(source_of(site, SIZE, served(service))).size == SIZE


@pytest.mark.parametrize("offers", [None, {}, {"level": 0, "tiles": TILES}])
def test_a_part_is_cut_mirrored_and_turned(sites, offers):
    site, selector = sites(), {"region": "300,100,400,300", "rotation": "!90"}
    if offers is None:
        whole = image(site.put("/a.png", png(PICTURE)))
    else:
        whole = served(site.put_service("/a", PICTURE, **offers))
    picture = drawn(source_of(site, (300, 400), {"source": whole, "selector": selector}), 300)
    expected = ImageOps.mirror(PICTURE.crop((300, 100, 700, 400))).rotate(-90, expand=True)
    assert picture.size == (300, 400)
    assert_shows(picture, expected)


def test_several_images_lie_where_the_canvas_puts_them(sites):
    site, slip = sites(), Image.new("RGB", (50, 50), "black")
    below = served(site.put_service("/a", PICTURE)), f"{CANVAS}1#xywh=0,0,400,300"
    above = image(site.put("/slip.png", png(slip))), f"{CANVAS}1#xywh=350,250,100,100"
    expected = Image.new("L", (1000, 600), "white")
    expected.paste(PICTURE.resize((800, 600)))
    expected.paste(0, (700, 500, 900, 600))
    assert_shows(drawn(source_of(site, (500, 300), below, above), 1000), expected)


def test_the_plain_address_stands_in_for_a_dead_service_but_not_for_a_busy_one(sites):
    site = sites()
    source = source_of(
        site, SIZE, image(site.put("/a.png", png(PICTURE)), None, f"{site.address}/a")
    )
    assert_shows(drawn(source), PICTURE)
    site.put("/a/info.json", refusal(503, ""))
    with pytest.raises(WebError, match="503"):
        drawn(source)


def test_a_login_page_and_a_local_file_are_no_images(sites, tmp_path):
    site = sites()
    (file := tmp_path / "own.png").write_bytes(png(PICTURE))
    with pytest.raises(WebError, match="a web page"):
        drawn(source_of(site, SIZE, image(site.put("/a.jpg", Reply(200, b"\n<html>Log in")))))
    with pytest.raises(WebError, match="is no address in http"):
        drawn(source_of(site, SIZE, image(file.as_uri(), None, file.as_uri())))
    with pytest.raises(WebError, match="404"):  # a path counts from the manifest's address
        drawn(source_of(site, SIZE, image(str(file))))


def test_a_canvas_past_a_limit_is_refused_before_any_request(sites):
    site = sites()
    for size, count in (((30_000, 30_000), 1), (SIZE, 101)):
        with pytest.raises(BadFileError, match="over the limit"):
            drawn(source_of(site, size, *[served(f"{site.address}/a")] * count))
        assert not site.asked()


@pytest.mark.parametrize("size", [SIZE, (400, 300), (1606, 1000)])
def test_a_page_is_opened_again_at_its_canvass_size(sites, size):
    site = sites()
    source = source_of(site, size, served(site.put_service("/a", PICTURE)))
    data, scan = fetch_original(source.name, source.sha256, 1)
    assert Image.open(io.BytesIO(data)).size == size
    assert_shows(scan.picture(), PICTURE)


def test_a_changed_or_lost_canvas_is_not_shown_under_the_old_text(sites):
    site = sites()
    old = source_of(site, SIZE, served(site.put_service("/old/a", PICTURE)))
    new = source_of(site, SIZE, served(site.put_service("/new/a", PICTURE)))
    assert fetch_original(new.name, new.sha256)[0]
    with pytest.raises(BadFileError, match="has changed"):
        fetch_original(old.name, old.sha256)
    site.put("/manifest", manifest())
    with pytest.raises(BadFileError, match="no longer has this canvas"):
        fetch_original(old.name, old.sha256)


def test_each_kind_of_address_of_one_image_is_listed_without_fetching_it_and_opens(sites):
    site = sites()
    services = [site.put_service(path, PICTURE) for path in ("/a", "/b", "/c.jp2", "/d")]
    site.put("/a", redirect("/a/info.json", 303))  # the others' base addresses give 404
    services[-1] += "/info.json"
    plain = [site.put(path, png(PICTURE)) for path in ("/ship-manifest.png", "/get?id=1")]
    sources = [source for url in services + plain for source in list_input(url)]
    assert site.asked() == ["/b"]
    for source in sources:
        assert_shows(fetch_original(source.name, source.sha256)[1].picture(), PICTURE)
