"""The viewer in a real Chromium. Every test also fails on a script error or an outside request."""

import re

import pytest
from playwright.sync_api import expect
from support import table

pytestmark = pytest.mark.slow
MARKUP = "<img src=x onerror=alert(1)>\"'&amp;\x1b\u202e"
AS_TEXT = "<img src=x onerror=alert(1)>\"'&amp;\\u001b\\u202e"


def in_text(tab, line):
    return tab.locator(f"#text [data-line='{line}']")


def on_scan(tab, line):
    return tab.locator(f"#outlines [data-line='{line}']")


def press(tab, *keys):
    for key in keys:
        tab.keyboard.press(key)


def test_text_and_scan_are_linked_by_the_pointer(tab, viewed):
    viewed.change("words", "letter", confidence=0.2)
    with tab.expect_response("**/scan?*") as scan:
        tab.open(page=viewed.ids["letter"])
    assert scan.value.headers["content-type"] == "image/jpeg"
    lines = table(viewed.root, "lines").query("page_id == @viewed.ids['letter']")
    expect(tab.locator("#text .words")).to_have_text(
        lines.sort_values(["record", "line"]).text.tolist()
    )
    expect(tab.locator("#text .doubtful")).to_have_count(len(" ".join(lines.text).split()))
    place = tab.locator("#text [data-type=LOC]", has_text="London")
    colours = "node => [node, node.parentNode].map(own => getComputedStyle(own).color)"
    assert len(set(place.evaluate(colours))) == 2

    in_text(tab, 2).hover()
    expect(on_scan(tab, 2)).to_have_class("hovered")
    on_scan(tab, 4).click()
    expect(in_text(tab, 4)).to_have_class("line hovered selected")
    width = on_scan(tab, 4).bounding_box()["width"]
    fitted = tab.locator("#sheet").get_attribute("transform")
    tab.mouse.wheel(0, -400)
    expect(tab.locator("#sheet")).not_to_have_attribute("transform", fitted)
    assert on_scan(tab, 4).bounding_box()["width"] > 1.5 * width


def test_a_hit_is_found_opened_and_cited_by_keyboard_alone(tab, viewed):
    viewed.change("pages", "letter", metadata=[("shelf_mark", "MS 12/3")])
    tab.open()
    expect(tab.locator("h1")).to_contain_text("double-page")
    press(tab, "/", *"liverpool", "Enter")
    hit = tab.locator("#list a", has_text="MS 12/3").first
    expect(hit.locator("mark")).to_have_text("Liverpool")
    expect(hit.locator("img")).not_to_have_js_property("naturalWidth", 0)
    press(tab, "n")
    expect(tab.locator("#text .selected .found")).to_have_text("Liverpool")
    expect(tab.locator("#about")).to_contain_text("MS 12/3")
    press(tab, "c")
    expect(tab.locator("#toast")).to_have_text("Citation copied")
    citation, link = tab.evaluate("navigator.clipboard.readText()").splitlines()
    assert re.match(r"MS 12/3, synthetic-letter\.jpg, line \d+: .*Liverpool", citation)

    tab.goto("about:blank")
    tab.goto(link)
    expect(tab.locator("#text .selected .found")).to_have_text("Liverpool")
    expect(tab.locator("#marks rect")).to_be_in_viewport()
    press(tab, "ArrowDown")
    expect(tab.locator("#text .selected")).to_contain_text("March")
    press(tab, "ArrowRight")
    expect(tab.locator("h1")).to_contain_text("register")
    tab.go_back()
    expect(tab.locator("#text .selected")).to_contain_text("March")


def test_lists_lead_to_pages(tab, viewed, monkeypatch):
    monkeypatch.setattr("inkbeam.viewer.names._SECONDS_A_STEP", -1)  # a part at a time
    viewed.change("pages", "register", confidence=0.31)
    stray = viewed.output.read("entities", viewed.output.parts("entities")[0]).to_pylist()[0]
    viewed.write("entities", "0.parquet", [stray | {"type": "MONEY", "value": "1 franc"}])
    tab.open()
    expect(tab.locator("#list a")).to_have_count(3)
    press(tab, "2")
    expect(tab.locator("#list a").first).to_contain_text("31%")
    tab.locator("#list a").first.click()
    expect(tab.locator("#text .row").first).to_be_visible()
    press(tab, "3", "f", *"london")
    expect(tab.locator("#list a")).to_have_count(1)
    press(tab, "Escape", "n", "Enter")
    expect(tab.locator("#list-status")).to_contain_text("London: 1 mention")
    press(tab, "n")
    expect(tab.locator("#text .found")).to_have_text("London")


def test_a_person_is_searched_for_in_any_order_of_the_names(tab):
    tab.open(list="mentions", type="PER", name="Jean Bernard")
    tab.get_by_text("Search for misread ones").click()
    marked = tab.locator("#list a").first.locator("mark")
    expect(marked).to_contain_text(["Bernard", "Jean"])


def test_a_register_is_copied_cell_by_cell(tab, viewed):
    tab.open(page=viewed.ids["register"])
    tab.locator("#copy").click()
    expect(tab.locator("#toast")).to_have_text("Text copied")
    copied = tab.evaluate("navigator.clipboard.readText()").splitlines()
    records = table(viewed.root, "records").query("page_id == @viewed.ids['register']")
    rows = ["\t".join(cells).rstrip("\t") for cells in records.sort_values("record").cells]
    assert any(row.count("\t") == 2 for row in rows) and copied == rows


def test_markup_stays_text_and_a_lost_scan_leaves_the_text(tab, viewed):
    source = f"/gone/{MARKUP}.jpg"
    viewed.change("pages", "letter", source=source, metadata=[(MARKUP, MARKUP)])
    viewed.change("words", "letter", text=MARKUP)
    viewed.change("entities", "letter", value=MARKUP)
    failure = {"source": source, "frame": 0, "stage": "read", "reason": MARKUP}
    viewed.write("errors", "failed.parquet", [failure])
    tab.open(page=viewed.ids["letter"], list="failed")
    expect(tab.locator("#scan-notice")).to_contain_text(f"{AS_TEXT}.jpg: the scan was moved")
    for part in ("h1", "#about", "#text", "#list .failure"):
        expect(tab.locator(part)).to_contain_text(AS_TEXT)
    press(tab, "3")
    expect(tab.locator("#list a").first).to_be_visible()
    expect(tab.locator("#list")).to_contain_text(AS_TEXT)
    expect(tab.locator("[onerror]")).to_have_count(0)
    tab.open(page="<b>", list="constructor", line="x", words="-_.")
    expect(tab.locator("#notice")).to_contain_text("no such page")


def test_a_sideways_scan_is_turned_and_corrected_lines_are_marked(tab, viewed):
    viewed.change("pages", "letter", rotation=90)
    viewed.change("lines", "letter", origin="human")
    viewed.change("words", "letter", confidence=0.2)
    tab.open(page=viewed.ids["letter"])
    expect(in_text(tab, 2)).to_have_class("line human")
    expect(tab.locator("#text .doubtful")).to_have_count(0)
    upper, lower = (on_scan(tab, line).bounding_box() for line in (2, 5))
    assert upper["height"] > upper["width"] and upper["x"] > lower["x"]  # clockwise
    press(tab, "r", "r", "r")
    upper, lower = (on_scan(tab, line).bounding_box() for line in (2, 5))
    assert upper["height"] < upper["width"] and upper["y"] < lower["y"]


def test_a_large_scan_is_sharpened_where_one_looks(tab, viewed):
    viewed.change("pages", "letter", width=3000, height=3000)
    tab.open(page=viewed.ids["letter"])
    expect(tab.locator("#pictures image")).to_have_count(1)
    with tab.expect_response(lambda reply: "width=3000" not in reply.url) as detail:
        press(tab, *"+" * 8)
    assert detail.value.ok
    expect(tab.locator("#pictures image")).to_have_count(2)
