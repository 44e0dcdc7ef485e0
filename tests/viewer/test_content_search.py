import json
import threading
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest
from searchable import Written, index_as_first_release, remove_part, write_part

from inkbeam.export.iiif_search import search_address
from inkbeam.keyword_search import searcher
from inkbeam.keyword_search.indexer import update_index
from inkbeam.output.folder import Output
from inkbeam.schemas.errors import UsageError
from inkbeam.viewer.content_search import Portal
from inkbeam.viewer.server import Viewer

BASE, PUBLIC = "https://portal.example.org/iiif", "https://portal.example.org/htr/find"
FROM_PORTAL = {"Host": "portal.example.org", "Sec-Fetch-Site": "cross-site"}
PAGES = {
    "a": [
        Written("vendu par Jean Dupant de", "vendu par Jean Dup[ao]nt de"),
        "Paris <img src=x> notaire",
        Written("another record", record=1),
    ],
    "b": ["Dupont"] * 130,
}


@pytest.fixture
def output(tmp_path):
    output = Output.create(str(tmp_path / "out"))
    write_part(output, "one", PAGES)
    update_index(output)
    return output


@pytest.fixture
def serve(output):
    viewers = []

    def start(base=BASE, public=PUBLIC, where=(), min_score=0.0):
        viewer = Viewer.open(output, 0, portal=Portal.of(base, public, where, min_score))
        viewers.append(viewer)
        threading.Thread(target=viewer.serve_forever, args=[0.01], daemon=True).start()

        def get(address, headers=FROM_PORTAL):
            connection = HTTPConnection(*viewer.server_address, timeout=200)
            connection.request(
                "GET", urlsplit(address)._replace(scheme="", netloc="").geturl(), headers=headers
            )
            reply = connection.getresponse()
            reply.json = json.loads(reply.read())
            connection.close()
            return reply

        return get

    yield start
    for viewer in viewers:
        viewer.shutdown()
        viewer.server_close()


def volume(page):
    return search_address(PUBLIC, "shelf_mark", f"MS {page}")


def canvases(answer):
    return {own["on"].partition("#")[0].rpartition("/")[2] for own in answer.json["resources"]}


def test_a_misread_phrase_has_a_rectangle_a_word_and_the_text_around_it(serve):
    get, query = serve(), "?q=%22Dupont+de+Paris%22"
    targets = [f"{BASE}/canvas/a#xywh={at},90,40" for at in ("300,0", "400,0", "0,50")]
    quote = ["vendu par Jean ", "Dupant de Paris", " \u2039img src=x> notaire"]
    first = get(volume("a") + query).json
    assert [own["on"] for own in first["resources"]] == targets
    (hit,) = first["hits"]
    assert hit["annotations"] == [own["@id"] for own in first["resources"]]
    assert [hit["before"], hit["match"], hit["after"]] == quote
    second = get(f"{volume('a')}/v2{query}").json
    assert [own["target"] for own in second["items"]] == targets
    (context,) = second["annotations"][0]["items"]
    assert [own["source"] for own in context["target"]] == [own["id"] for own in second["items"]]
    quotes = [own["selector"][0] for own in context["target"]]
    assert [
        quotes[0]["prefix"],
        " ".join(q["exact"] for q in quotes),
        quotes[-1]["suffix"],
    ] == quote
    (apart,) = get(f"{PUBLIC}?q=notaire+vendu").json["hits"]
    assert (apart["match"], len(apart["annotations"])) == ("vendu … notaire", 2)


@pytest.mark.parametrize("index", ["new", "of the first release", "none"])
def test_a_volume_s_hits_are_not_crowded_out_by_those_of_others(serve, output, monkeypatch, index):
    monkeypatch.setattr("inkbeam.viewer.content_search.MAX_HITS", 1)
    monkeypatch.setattr(searcher, "DEPTH", -1)  # so that one page is scored
    remove_part(output, "one")
    write_part(output, "two", PAGES)
    if index == "of the first release":
        index_as_first_release(output, "old", {("two.parquet", 0, 1): list(PAGES)})
    if index == "new":
        update_index(output)
    get = serve()
    assert [canvases(get(f"{own}?q=dupont")) for own in (PUBLIC, volume("a"))] == [{"b"}, {"a"}]
    assert get(f"{volume('c')}?q=dupont").status == get(f"{PUBLIC}/0-_?q=dupont").status == 404


def test_the_pages_of_a_result_hold_each_hit_once(serve):
    get = serve()
    first = get(f"{search_address(PUBLIC, 'folder', '/')}?q=dupont&user=me").json
    assert first["next"].startswith(PUBLIC) and first["next"] == first["within"]["last"]
    second = get(first["next"]).json
    assert "next" not in second and second["startIndex"] == len(first["resources"]) == 100
    ids = {own["@id"] for own in first["resources"] + second["resources"]}
    assert len(ids) == first["within"]["total"] == 131 and first["within"]["ignored"] == ["user"]


def test_only_the_search_is_open_to_the_public_and_only_if_asked(serve):
    get, cors = serve(), "Access-Control-Allow-Origin"
    for path in ("/htr/find", "/iiif/search"):
        assert get(f"{path}?q=Paris").headers[cors] == "*"
    for path in ("/", "/api/summary", "/scan?page=a", "/iiif/search/../../api/summary"):
        assert (get(path).status, get(path).headers[cors]) == (403, None)
    assert get("/iiif/search?q=Paris", {"Host": "elsewhere.example.org"}).status == 403
    assert cors not in get("/api/token", {}).headers
    private = serve(None, None)
    for headers in (FROM_PORTAL, {"Sec-Fetch-Site": "cross-site"}):
        assert private("/iiif/search?q=Paris", headers).status == 403
    own = private("/iiif/search?q=Paris", {})
    assert own.json["hits"] and cors not in own.headers
    with pytest.raises(UsageError, match="--base-url"):
        Portal.of(None, PUBLIC, (), 0)


def test_closed_pages_and_faint_hits_can_be_kept_back(serve):
    get = serve(where=["shelf_mark=MS a"])
    assert canvases(get(f"{PUBLIC}?q=dupont")) == {"a"}
    assert get(f"{volume('b')}?q=dupont").status == 404
    assert canvases(serve(min_score=0.9)(f"{PUBLIC}?q=dupont")) == {"b"}


def test_a_bad_request_is_answered_and_a_fault_names_no_file(serve, output):
    get = serve()
    assert [get(f"{PUBLIC}{query}").json["hits"] for query in ("", "?q=%3F", "?q=a&page=9")] == [
        []
    ] * 3
    assert [get(f"{PUBLIC}?q={query}").status for query in ("a" * 201, "a&page=0")] == [400] * 2
    with open(output.path("pages", "broken.parquet"), "w") as file:
        file.write("no Parquet")
    broken = get(f"{PUBLIC}?q=Paris")
    assert broken.status == 503 and "parquet" not in broken.json["error"]
