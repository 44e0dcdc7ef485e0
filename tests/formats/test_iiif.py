"""The shapes of IIIF manifests and collections. Nothing is fetched."""

import copy

import pytest
from iiif_site import CANVAS, canvas, image, manifest, served

from inkbeam.formats.iiif.documents import Document, parse_json
from inkbeam.formats.iiif.image_api import ImageInfo
from inkbeam.formats.iiif.presentation import canvases_in, members_of
from inkbeam.formats.iiif.values import text_of
from inkbeam.schemas.errors import BadFileError
from inkbeam.schemas.iiif import Painting, Reach, Region

HOME, SIZE = "https://archive.example", (600, 800)
A, B = f"{HOME}/iiif/a", f"{HOME}/iiif/b"
WHOLE = f"{A}/full/max/0/default.jpg"


def document(root):
    return Document(f"{HOME}/m", f"{HOME}/v1/m", root, Reach.PUBLIC)


def listed(*canvases, version=3, **more):
    return list(canvases_in(document(manifest(*canvases, version=version, **more))))


def selection(selector, **more):
    return {"type": "SpecificResource", "source": served(A), "selector": selector, **more}


def test_both_versions_give_one_page_and_its_metadata():
    old = {
        "label": [{"@value": "Minutes", "@language": "en-GB"}, {"@value": "X", "@language": "fr"}],
        "metadata": [{"label": "Shelf mark", "value": ["E 1", "E 2"]}],
        "related": {"@id": f"{HOME}/portal"},
    }
    new = {
        "label": {"fr": ["X"], "en": ["Minutes"]},
        "metadata": [{"label": {"en": ["Shelf mark"]}, "value": {"none": ["E 1", "E 2"]}}],
        "homepage": [{"id": "javascript:alert(1)"}, {"id": f"{HOME}/portal"}],
    }
    (two,) = listed(canvas(1, SIZE, served(A, SIZE, 2), version=2), version=2, **old)
    (three,) = listed(canvas(1, SIZE, served(A, SIZE)), **new)
    assert three.metadata == {
        "title": "Minutes",
        "label": "f. 1",
        "Shelf mark": "E 1; E 2",
        "portal_url": f"{HOME}/portal",
        "iiif_manifest": f"{HOME}/m",
        "iiif_version": "3",
        "iiif_canvas": f"{CANVAS}1",
        "iiif_position": "1",
        "iiif_image": WHOLE,
        "iiif_service": A,
        "iiif_service_type": "ImageService3",
        "iiif_service_profile": "level2",
    }
    differing = {key for key, value in two.metadata.items() if three.metadata[key] != value}
    assert differing == {"iiif_version", "iiif_image", "iiif_service_type", "iiif_service_profile"}
    assert (two.id, two.stem, two.canvas.sha256) == (three.id, "a", three.canvas.sha256)


@pytest.mark.parametrize(
    ("value", "text"),
    [
        ({"de": ["Akte"], "fr": ["Acte"]}, "Akte"),
        ({"en": [], "none": [1850]}, "1850"),
        ("<p>Smith &amp; <b>Son</b>s<br/>York<script>alert(1)</script></p>", "Smith & Sons York"),
        ("a < b & <illegible>", "a < b & <illegible>"),
        ("e\u0301\0\ud800\nz", "é z"),
        ({"@value": None}, ""),
    ],
)
def test_labels_become_plain_text(value, text):
    assert text_of(value) == text


def test_metadata_cannot_pose_as_ours_and_a_canvass_own_counts():
    def entries(*pairs):
        return [{"label": label, "value": value} for label, value in pairs]

    own = canvas(1, SIZE, image(WHOLE), metadata=entries(("Date", "1851")))
    shared = entries(("iiif_service", B), ("portal_url", "x"), ("Date", "1850"), ("N", 1), ("N", 2))
    metadata = listed(own, metadata=shared)[0].metadata
    assert (metadata["Date"], metadata["N"], metadata["metadata iiif_service"]) == (
        "1851",
        "1; 2",
        B,
    )
    assert not {"iiif_service", "portal_url"} & metadata.keys()


@pytest.mark.parametrize(
    ("body", "changes"),
    [
        ({"type": "Choice", "items": [{"type": "Sound", "id": B}, served(A), served(B)]}, {}),
        ({"@type": "oa:Choice", "item": [served(B)], "default": served(A)}, {}),
        ({"@type": "oa:Choice", "default": "rdf:nil", "item": served(A)}, {}),
        (served(A) | {"service": [{"id": B, "type": "AuthProbeService2"}, f"{A}/"]}, {}),
        (image("../iiif/a/full/max/0/default.jpg"), {"service": None}),
        (
            selection({"type": "ImageApiSelector", "region": "1,2,3,4"}),
            {"region": Region(1, 2, 3, 4)},
        ),
        (selection({"value": "xywh=percent:0,0,50,100"}), {"region": Region(0, 0, 50, 100, True)}),
        (selection({"rotation": "!90"}), {"rotation": 90, "mirrored": True}),
        (served(A) | {"id": f"{WHOLE}#xywh=1,2,3,4"}, {"region": Region(1, 2, 3, 4)}),
        (
            served(A) | {"id": f"{A}/5,0,5,9/full/180/default.jpg"},
            {"url": None, "region": Region(5, 0, 5, 9), "rotation": 180},
        ),
        ((served(A), f"{CANVAS}1#t=1,2&xywh=1,2,3,4"), {"target": Region(1, 2, 3, 4)}),
        ((served(A), {"selector": {"value": "xywh=1,2,3,4"}}), {"target": Region(1, 2, 3, 4)}),
        ((served(A), f"{CANVAS}1#xywh=0,0,600,800"), {}),
    ],
)
def test_what_is_painted(body, changes):
    (page,) = listed(canvas(1, SIZE, body))
    assert page.canvas.paintings == (Painting(**{"url": WHOLE, "service": A} | changes),)


def test_a_turn_by_stylesheet_and_a_cut_show_in_the_images_address():
    own = canvas(1, SIZE, selection({"region": "pct:0,0,50,100"}, styleClass="turned"))
    own["items"][0]["items"][0]["stylesheet"] = {"value": ".turned { transform: rotate(-90deg) }"}
    metadata = listed(own)[0].metadata
    assert metadata["iiif_image"] == f"{A}/pct:0,0,50,100/max/270/default.jpg"
    assert "iiif_service" not in metadata


def test_canvases_with_no_image_are_passed_over_and_keep_their_place():
    comment = canvas(4, SIZE, served(A))
    comment["items"][0]["items"][0]["motivation"] = "commenting"
    film = {"type": "Video", "id": B, "thumbnail": [served(A)]}
    outside = canvas(6, SIZE, items=[{"id": B, "type": "AnnotationPage"}])
    *others, page, faulty = listed(
        *(canvas(1, SIZE), canvas(2, SIZE, film), canvas(3, SIZE, {"type": "Sound", "id": B})),
        *(comment, canvas(5, SIZE, {"type": "TextualBody"}, served(A), served(B)), outside),
    )
    assert others == [None] * 4 and page.metadata["iiif_position"] == "5"
    assert [own.service for own in page.canvas.paintings] == [A, B]
    assert "iiif_image" not in page.metadata  # no one image shows it
    assert "outside the manifest" in faulty.fault


def test_a_second_sequence_adds_only_its_own_canvases():
    one, two, three = (canvas(n, SIZE, image(f"{A}{n}.jpg"), version=2) for n in (1, 2, 3))
    pages = listed(version=2, sequences=[{"canvases": [one, two]}, {"canvases": [three, one]}])
    assert [(own.stem, own.metadata["iiif_position"]) for own in pages] == [
        (f"a{n}", str(n)) for n in (1, 2, 3)
    ]


def test_careless_ids_lose_no_page():
    ids = [f"{CANVAS}1", f"{CANVAS}1", "p1", None, None]
    pages = listed(*(canvas(0, SIZE, served(f"{A}{min(n, 3)}"), id=i) for n, i in enumerate(ids)))
    assert len({own.id for own in pages}) == 5
    assert (pages[0].id, pages[2].id) == (f"{CANVAS}1", f"{HOME}/m#p1")


def test_a_new_signature_is_no_new_image():
    urls = [f"{A}?id={n}&X-Amz-Signature={sign}" for n, sign in ((1, "x"), (1, "y"), (2, "y"))]
    one, same, other = (listed(canvas(1, SIZE, image(url)))[0].canvas.sha256 for url in urls)
    assert one == same != other


def test_a_collections_members_in_either_version():
    inner = {"@type": "sc:Collection", "@id": "unfetched", "manifests": [{"@id": A}]}
    root = {"collections": [inner, {"@id": "c"}], "items": [{"id": B, "type": "Canvas"}], "next": B}
    assert list(members_of(document(root))) == [(A, 2), (f"{HOME}/v1/c", 1), (B, 0)]


def test_json_that_is_too_deep_is_the_files_fault():
    with pytest.raises(BadFileError, match="nested too deeply"):
        parse_json(b"[" * 100_000, "deep.json")


def spoilt(root):
    """Give copies in which each value in turn is of another kind."""
    for key, value in root.items() if isinstance(root, dict) else enumerate(root):
        odd = [None, -1, 1e400, "", "http://[", [], [[None]], {}, {"id": 3}, True]
        for other in (*odd, *(spoilt(value) if isinstance(value, dict | list) else ())):
            changed = copy.copy(root)
            changed[key] = other
            yield changed


def test_no_value_of_a_wrong_kind_raises():
    body = {"type": "Choice", "items": [selection({"region": "1,2,3,4", "rotation": 90})]}
    about = {"metadata": [{"label": {"en": ["a"]}, "value": [{"@value": "b"}]}], "next": A}
    old = manifest(canvas(1, SIZE, served(A, SIZE, 2), version=2), version=2, related=A)
    for root in spoilt([manifest(canvas(1, SIZE, body), **about), old]):
        for own in (document(own) for own in root if isinstance(own, dict)):
            assert own.kind in ("manifest", "")
            assert all(member.url for member in members_of(own))
            assert all(page.id and page.canvas.sha256 for page in filter(None, canvases_in(own)))
    info = {"width": 900, "height": 700, "profile": ["level1", {"maxArea": 9e4, "supports": []}]}
    info |= {"tiles": [{"width": 256, "scaleFactors": [1]}], "sizes": [{"width": 9, "height": 7}]}
    for own in filter(None, map(ImageInfo.parse, spoilt(info))):
        assert own.plans(own.whole, 0.5)
