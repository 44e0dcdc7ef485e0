"""Correcting in a real Chromium, and who may write. The tests share one viewer, a line each."""

import json
import shutil

import pytest
from playwright.sync_api import expect
from support import table

from inkbeam.corrections.editing import correct_line
from inkbeam.output.lock import Lock

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def viewed(view, example_output, tmp_path_factory):
    root = shutil.copytree(example_output, tmp_path_factory.mktemp("editing") / "out")
    with view(root, edit=True) as own:
        yield own


def stored(viewed, page):
    return table(viewed.root, "lines").query("page_id == @viewed.ids[@page]").set_index("line")


def in_text(tab, line):
    return tab.locator(f"#text [data-line='{line}']")


def edit(tab, viewed, page, line):
    tab.open(page=viewed.ids[page], line=line)
    expect(in_text(tab, line)).to_contain_class("selected")
    tab.keyboard.press("e")
    expect(field := tab.locator("#typed")).to_be_focused()
    return field


def test_a_line_is_corrected_by_keyboard_and_tables_and_lists_follow(tab, viewed):
    line, before = viewed.line("letter", "London"), stored(viewed, "letter")
    number, text = line["line"], line["text"].replace("London", "Bristol")
    assert not viewed.ask("entities", filter="bristol")["rows"]
    field = edit(tab, viewed, "letter", number)
    expect(field).to_have_value(line["text"])
    expect(tab.locator("#ink image")).to_be_in_viewport()
    field.fill("")
    tab.keyboard.type(text)  # none of these keys may act as a command
    tab.keyboard.press("Shift+Enter")
    expect(in_text(tab, number)).to_contain_class("human")
    expect(in_text(tab, number)).to_have_text(text)
    expect(field).to_have_value(before.text[number + 1])
    expect(tab.locator("#save")).to_have_text("Confirm")
    tab.keyboard.press("Enter")
    expect(in_text(tab, number + 1)).to_contain_class("human")
    expect(in_text(tab, number + 1)).to_be_focused()

    after = stored(viewed, "letter")
    assert after.index[after.text != before.text].tolist() == [number]
    assert after.index[after.origin != before.origin].tolist() == [number, number + 1]
    assert viewed.ask("entities", filter="bristol")["total"] == 1
    expect(tab.locator("#list [aria-current] .badge")).to_contain_text("edited")
    assert viewed.ids["letter"] in [row["page_id"] for row in viewed.ask("review")["rows"]]
    tab.fill("#query", "Bristol")
    tab.keyboard.press("Enter")
    expect(tab.locator("#list a").first).to_contain_text("100%")


def test_a_line_is_corrected_by_touch_with_its_ink_over_the_keyboard(phone, viewed):
    number, text = viewed.line("register", "Vincennes")["line"], '<b>Durand</b> & "Cie", à Sèvres'
    phone.open(page=viewed.ids["register"])
    phone.locator(f"#outlines [data-line='{number}']").tap()
    in_text(phone, number).tap()
    phone.set_viewport_size({"width": 390, "height": 400})  # the keyboard takes the rest
    phone.locator("#typed").fill(text)
    for part in ("#ink", "#typed", "#save"):
        expect(phone.locator(part)).to_be_in_viewport(ratio=0.99)
    assert phone.locator("#ink svg").bounding_box()["height"] > 40
    phone.locator("#save").tap()
    expect(in_text(phone, number)).to_contain_class("human")
    expect(in_text(phone, number)).to_have_text(text)
    assert stored(viewed, "register").text[number] == text


def test_a_failed_save_says_why_and_keeps_the_text(tab, viewed):
    page, mine, fault = viewed.ids["register"], "pour vendre un pré", tab.locator("#save-fault")
    number = (line := viewed.line("register", "vendre"))["line"]
    (field := edit(tab, viewed, "register", number)).fill(mine)

    def fails_with(reason):
        tab.keyboard.press("Enter")
        expect(fault).to_contain_text(reason)
        expect(field).to_have_value(mine)
        expect(field).to_be_editable()
        assert stored(viewed, "register").text[number] != mine

    with Lock(viewed.output, "nightly"):
        fails_with("is writing to it")
    tab.route("**/api/*", lambda route: route.abort("connectionrefused"))
    fails_with("still running?")
    tab.unroute_all()
    tab.reload()
    expect(in_text(tab, number)).to_contain_class("draft")
    tab.keyboard.press("e")
    correct_line(viewed.output, page, number, "pour vendre un bois", line["text"])
    fails_with("changed to “pour vendre un bois”")
    tab.keyboard.press("Enter")
    expect(in_text(tab, number)).to_have_text(mine)
    expect(in_text(tab, number)).not_to_contain_class("draft")


def test_a_page_is_checked_once_no_draft_is_left_and_review_goes_on(tab, viewed):
    edit(tab, viewed, "double-page", 0).fill("half a thought")
    tab.open(page=viewed.ids["letter"], list="review")
    expect(tab.locator("h1")).to_contain_text("letter")
    before = [row["page_id"] for row in viewed.ask("review")["rows"]]
    tab.locator("#list a").nth(index := before.index(viewed.ids["double-page"])).click()
    expect(in_text(tab, 0)).to_contain_class("draft")
    tab.locator("#check").click()
    expect(tab.locator("#typed")).to_have_value("half a thought")
    tab.keyboard.press("Escape")
    tab.locator("#check").click()
    tab.get_by_role("button", name="Mark as checked").click()
    expect(tab.locator("h1 .badge")).to_have_text("checked")
    expect(tab.locator("#list a")).to_have_count(2)
    lines = stored(viewed, "double-page")
    assert set(lines.origin) == {"human"} and "half a thought" not in set(lines.text)
    key, following = ("n", index + 1) if index < 2 else ("p", 1)
    tab.keyboard.press(key)
    tab.wait_for_url(lambda url: before[following] in url)


def post(viewed, content, path="/api/correct", **changes):
    own = viewed.viewer.url.rstrip("/")
    headers = {"Origin": own, "X-Inkbeam-Token": viewed.ask("token")["token"] or "none"} | changes
    body = content if isinstance(content, bytes) else json.dumps(content)
    return viewed.request("POST", path, {k: v for k, v in headers.items() if v is not None}, body)


def correction(viewed):
    line = viewed.ask("page", page=viewed.ids["letter"])["lines"][1]
    return {"page": viewed.ids["letter"], "line": 1, "text": "new", "expected": line["text"]}


def test_only_the_viewers_own_page_may_write(viewed):
    content, port = correction(viewed), viewed.viewer.server_address[1]
    proxied = [{"X-Forwarded-Host": "archive.example"}, {"Forwarded": "for=192.0.2.1"}]
    others = [
        {"X-Inkbeam-Token": None},
        {"X-Inkbeam-Token": "é"},
        {"Origin": None},
        {"Origin": "null"},
        {"Origin": "https://archive.example"},
        {"Origin": f"http://127.0.0.1:{port + 1}"},
        {"Host": f"archive.example:{port}", "Origin": f"http://archive.example:{port}"},
        {"Sec-Fetch-Site": "same-site"},
        *proxied,
    ]
    for headers in others:
        for path in ("/api/correct", "/api/check"):
            assert post(viewed, content, path, **headers).status == 403, headers
    for headers in [*proxied, {"Host": "archive.example"}, {"Sec-Fetch-Site": "cross-site"}]:
        assert not json.loads(viewed.get("/api/token", headers).body).get("token")
    assert viewed.get("/api/correct", **content).status == 404
    assert "frame-ancestors 'none'" in viewed.get("/").headers["Content-Security-Policy"]
    assert correction(viewed) == content
    assert post(viewed, content).status == 200
    assert correction(viewed)["expected"] == "new"


def test_a_wrong_correction_is_told_why(viewed):
    content = correction(viewed)
    for wrong, status, cause in [
        (b"\xff{", 400, "not JSON"),
        ([], 400, "`page` must be text"),
        (content | {"line": True}, 400, "`line` must be a whole number"),
        (content | {"text": "x" * 5000}, 400, "the limit is"),
        (content | {"line": 900}, 409, "no line 901"),
        (content | {"page": "other"}, 409, "no such page"),
    ]:
        reply = post(viewed, wrong)
        assert reply.status == status and cause in json.loads(reply.body)["error"]
    assert post(viewed, b"", **{"Content-Length": "9" * 9}).status == 400
    assert post(viewed, content, "/api/check").status == 409  # that is not the page's text
    assert correction(viewed) == content


def test_nothing_writes_without_edit(view, viewed, windows):
    with view(viewed.root) as reader:
        assert reader.ask("token") == {"token": None}
        assert post(reader, correction(reader)).status == 404
        (tab := windows(False)).goto(f"{reader.viewer.url}#page={reader.ids['letter']}&line=0")
        in_text(tab, 0).dblclick()
        tab.keyboard.press("e")
        for part in ("#edit", "#check", "#typed"):
            expect(tab.locator(part)).to_be_hidden()
