"""IIIF inputs from night to night, without Beam or networks. A page's text is its image's name."""

import json

import pytest
from faulty_proxy import Reply, refusal
from iiif_site import CANVAS, canvas, collection, manifest, served
from nights import plan
from readings import made_up_page
from support import assert_opens_without_doubles, table

import inkbeam
from inkbeam.images.originals import fetch_original
from inkbeam.inputs import iiif
from inkbeam.inputs.listing import count_first_pages, list_input
from inkbeam.output.decisions import Rules
from inkbeam.output.to_rows import tabulate
from inkbeam.pipelines.launcher.maintenance import remove
from inkbeam.schemas.blame import UnavailableError, failure
from inkbeam.schemas.errors import BadFileError
from inkbeam.schemas.iiif import Reach
from inkbeam.schemas.records import PageRef
from inkbeam.storage import addresses

pytestmark = pytest.mark.slow


def volume(site, path, *pages, **more):
    """Put up a manifest. A page is `CANVAS=IMAGE`, or one name for both."""
    names = [(page.partition("=")[0], page.rpartition("=")[2]) for page in pages]
    canvases = (canvas(own, (9, 9), served(f"{site.address}/i/{name}")) for own, name in names)
    return site.put(path, manifest(*canvases, **more))


def night(output, *inputs):
    """Run, and give the names of the images that were read."""
    with inkbeam.publishing(output) as publisher:
        sources, outcomes, read = plan(publisher, inputs, Rules("a-1")), [], []
        for source in sources:
            ticket = PageRef(source, 0, 1, "batch", len(sources))
            if source.unavailable:
                error = UnavailableError(source.name, source.unavailable)
                outcomes.append(failure(ticket, "read", error))
            else:
                painting = source.canvas.paintings[0]
                read.append((painting.service or painting.url).rpartition("/")[2])
                outcomes.append(made_up_page(ticket, read[-1], sha256=source.sha256))
        if outcomes:
            publisher.staging.stage(*tabulate(outcomes, "a-1"))
    return sorted(read)


def column(output, key):
    pages = table(output, "pages")
    return {row.text: (row._asdict() | dict(row.metadata))[key] for row in pages.itertuples()}


def found(url):
    """List an input: the names of its canvases, and the causes of its failures."""
    sources = list(filter(None, list_input(str(url))))
    return [own.unavailable or own.id.removeprefix(CANVAS) for own in sources]


def test_only_new_and_changed_canvases_are_read_and_ids_last(sites, tmp_path):
    site = sites()
    url = volume(site, "/manifest", "a", "b", "c")
    assert night(tmp_path, url) == ["a", "b", "c"]
    ids = column(tmp_path, "page_id")
    site.asked()
    assert night(tmp_path, url) == [] and site.asked() == ["/manifest"]
    volume(site, "/manifest", "d", "c", "b=rescan", label="Minutes")
    assert night(tmp_path, url) == ["d", "rescan"]
    assert column(tmp_path, "iiif_position") == {"a": "1", "d": "1", "c": "2", "rescan": "3"}
    assert night(tmp_path, volume(site, "/moved/manifest", "d", "c", "b=rescan")) == []
    now = column(tmp_path, "page_id")
    assert [now["a"], now["rescan"], now["c"]] == [ids["a"], ids["b"], ids["c"]]
    assert column(tmp_path, "iiif_manifest")["c"].endswith("/moved/manifest")
    assert_opens_without_doubles(tmp_path)


@pytest.mark.parametrize("reply", [refusal(503, ""), Reply(404, b""), Reply(200, b"<html>")])
def test_a_manifest_that_cannot_be_had_withdraws_nothing_and_stops_no_other(sites, tmp_path, reply):
    site = sites()
    one, two = volume(site, "/1", "a"), volume(site, "/2", "b")
    night(tmp_path, url := site.put("/collection", collection(one, two)))
    site.put("/1", reply)
    volume(site, "/2", "b", "c")
    assert night(tmp_path, url) == ["c"] and column(tmp_path, "text").keys() == {"a", "b", "c"}
    assert list(table(tmp_path, "errors").source) == [one]
    volume(site, "/1", "a")
    assert night(tmp_path, url) == [] and table(tmp_path, "errors").empty


def test_a_canvas_in_two_manifests_is_one_page_but_another_image_under_its_id_is_not(
    sites, tmp_path
):
    site = sites()
    home = volume(site, "/z", "a", "b")
    night(tmp_path, home)
    ids, other = column(tmp_path, "page_id"), volume(site, "/y", "a", "b=stranger")
    assert night(tmp_path, home, other) == ["stranger"]
    assert column(tmp_path, "iiif_manifest") == {"a": home, "b": home, "stranger": other}
    ids["stranger"] = column(tmp_path, "page_id")["stranger"]
    for inputs in ((other, home), (other,), (home, other)):
        assert night(tmp_path, *inputs) == [] and column(tmp_path, "page_id") == ids


def test_removal_by_canvas_id_or_manifest_lasts(sites, tmp_path):
    site = sites()
    one, two = volume(site, "/1", "a", "b"), volume(site, "/2", "c", "d")
    ids = [canvas(n, (9, 9), served(f"{site.address}/i/a"), id=f"{site.address}/{n}") for n in "xy"]
    site.put("/1", manifest(ids[0], canvas("b", (9, 9), served(f"{site.address}/i/b"))))
    night(tmp_path, one, two)
    volume(site, "/2", "c", "unread")
    site.asked()
    remove(str(tmp_path), [ids[0]["id"], two])
    assert site.asked() == ["/2"]
    site.put("/1", manifest(ids[1]))  # the same image under a new id
    assert night(tmp_path, one, two) == [] and list(column(tmp_path, "text")) == ["b"]
    remove(str(tmp_path), [two], undo=True)
    assert night(tmp_path, one, two) == ["c", "unread"]


def test_a_table_mixes_addresses_and_saved_manifests(sites, tmp_path):
    site, out = sites(), tmp_path / "out"
    saved = manifest(canvas("s", (9, 9), served(f"{site.address}/i/s")), label="Café")
    (tmp_path / "saved.json").write_text(json.dumps(saved, ensure_ascii=False), "utf-16")
    rows = [volume(site, "/m", "a"), f"{site.address}/b.tif", f"{site.address}/c/info.json"]
    lines = [f"id-{n},{url},E {n}" for n, url in enumerate([*rows, "saved.json"])]
    (listing := tmp_path / "list.csv").write_text("\n".join(["id,url,shelf mark", *lines]))
    assert count_first_pages([str(listing)], 8) == 8 and not site.requests
    assert night(out, listing) == ["a", "b.tif", "c", "s"]
    assert column(out, "shelf mark") == {"a": "E 0", "b.tif": "E 1", "c": "E 2", "s": "E 3"}
    ids = column(out, "source_id")
    assert ids == {"a": f"{CANVAS}a", "b.tif": "id-1", "c": "id-2", "s": f"{CANVAS}s"}
    assert night(out, listing) == [] and site.asked() == ["/m", "/m"]
    assert dict(next(list_input(f"{tmp_path}/*.json")).metadata)["title"] == "Café"


def test_an_address_with_a_password_is_refused_before_it_is_stored():
    with pytest.raises(
        inkbeam.UsageError, match=r"^a\.invalid/m: an address must hold no password"
    ):
        count_first_pages(["https://me:hush@a.invalid/m"], 1)


def test_nested_paged_and_circular_collections(sites):
    site = sites()
    a, b, c = (volume(site, f"/{name}", name) for name in "abc")
    last = site.put("/page2", {"@type": "sc:Collection", "manifests": [b, a], "next": "page1"})
    site.put("/page1", {"@type": "sc:Collection", "members": [{"@id": a}], "next": last})
    paged = site.put("/paged", {"@type": "sc:Collection", "first": "page1"})
    top = site.put("/collection", collection(paged, c, f"{site.address}/collection#again"))
    assert sorted(found(top)) == ["a", "b", "c"]
    assert len(asked := site.asked()) == len(set(asked)) == 7


def test_endless_collections_meet_a_limit(sites, monkeypatch):
    site = sites()

    def endless(member):
        def reply(exchange):
            return Reply(200, json.dumps(member(f"{exchange.path}x")).encode())

        site.fault = lambda _: reply
        return found(f"{site.address}/c.json?")

    assert endless(collection) == ["it lies over the limit of 10 collections deep"]
    causes = endless(lambda url: collection(f"{site.address}/c.json?", next=url))
    assert causes == ["it follows 20 pages that list nothing new"] and site.asked()
    monkeypatch.setattr(iiif, "MAX_DOCUMENTS", 20)
    causes = endless(lambda url: collection(f"{url}a", f"{url}b"))
    assert "over the limit of 20 manifests" in causes[0] and len(site.asked()) <= 21


def test_what_is_no_manifest_says_why(sites, tmp_path):
    site = sites()
    for content, cause in [
        ({"error": "none"}, "no IIIF manifest or collection"),
        (b'{"type":\n', "damaged at line 2"),
        (manifest(canvas(1, (9, 9))), "no canvas with an image"),
        (collection(), "is empty"),
    ]:
        assert cause in found(site.put("/manifest.json", content))[0]


def test_no_collection_leads_to_a_local_file(sites, tmp_path):
    site, own = sites(), tmp_path / "own.json"
    own.write_text(json.dumps(manifest(canvas("own", (9, 9), served(f"{site.address}/i")))))
    (saved := tmp_path / "saved.json").write_text(
        json.dumps(collection(own.as_uri(), str(own), own.name, "s3://archive/own.json"))
    )
    assert found(own) == ["own"]
    assert ["is no address in http" in cause for cause in found(saved)] == [True] * 4
    assert "is no address in http" in found(site.put("/c.json", collection(own.as_uri())))[0]


def test_nothing_public_leads_to_a_private_address_then_or_later(sites, monkeypatch):
    site, hosts = sites(), {"public.invalid": "127.0.0.1", "private.invalid": "::ffff:127.0.0.1"}
    monkeypatch.setattr(addresses, "resolve", lambda host: [hosts[host]])
    monkeypatch.setattr(addresses, "reach_of", lambda address: Reach(":" in address))
    public, private = (f"http://{host}:{site.server_port}" for host in hosts)
    site.put("/m", manifest(canvas("a", (9, 9), served(f"{private}/i"))))
    site.put("/c.json", collection(f"{private}/m", f"{public}/m"))
    refused, page = list_input(f"{public}/c.json")
    assert "is a private address" in refused.unavailable
    with pytest.raises(BadFileError, match=r"private.invalid:\d+ is a private address"):
        fetch_original(page.name, page.sha256)
    hosts["public.invalid"] = hosts["private.invalid"]  # as its owner may arrange
    with pytest.raises(BadFileError, match=r"public.invalid:\d+ is a private address"):
        fetch_original(page.name, "so that the manifest is fetched again")
    assert site.asked() == ["/c.json", "/m", "/m"]
