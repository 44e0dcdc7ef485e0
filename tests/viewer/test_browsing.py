"""Finding one's way in a long output, at a desk and on a phone. The tests share one viewer."""

import csv
import hashlib
import io
import shutil

import pytest
from PIL import Image
from playwright.sync_api import expect
from support import LETTER, table

pytestmark = pytest.mark.slow
LEAVES = 130  # more than two windows of the list
PORTAL = "https://portal.example/ark:/1/letter?view=2"
CANVAS = "https://iiif.example/canvas/7"
TITLE = "Baptisms, marriages and burials of the parish, with an index of surnames, 1792 to 1838"
CELLS = [['"', "=1+1", 'dit "le Jeune"'], ['"', "+33", "@home"], ["3", "", '" "'], ["-", '"', "x"]]


def add_leaves(viewed, folder):
    """Add a volume whose leaves are dealt over three parts. Each names Anne twice, and another."""
    output, letter = viewed.output, viewed.ids["letter"]
    page, line, entity = (
        next(
            row
            for rows in output.scan(name)
            for row in rows.to_pylist()
            if row["page_id"] == letter
        )
        for name in ("pages", "lines", "entities")
    )
    Image.open(LETTER).resize((450, 205)).save(fax := folder / "fax.tif", dpi=(200, 100))
    sha256 = hashlib.sha256(fax.read_bytes()).hexdigest()
    canvas = {
        "iiif_canvas": CANVAS,
        "title": TITLE,
        "label": "f. 7",
        "portal_url": "javascript:1",
    }
    special = {
        1: {"source": str(fax), "sha256": sha256, "width": 450, "height": 205},
        3: {"metadata": list(canvas.items())},
    }
    for part in range(3):
        pages, entities = [], []
        for leaf in range(part, LEAVES, 3):
            key = {"page_id": f"leaf{leaf}"}
            own = {"source": f"/~gone/leaf-{leaf}.jpg", "confidence": 0.5 - leaf / 1000}
            own["sha256"] = f"{leaf:064}"
            own["metadata"] = [("cote", "odd" if leaf % 2 else "even")]
            pages.append(page | key | own | special.get(leaf, {}))
            named = [(1, "Anne"), (0, "Anne"), (2, f"Witness {leaf:03}")]
            entities += [
                entity | key | {"type": "PER", "line": n, "value": name} for n, name in named
            ]
        viewed.write("pages", f"leaves{part}.parquet", pages)
        viewed.write("entities", f"leaves{part}.parquet", entities)
    cells = [(n, m, text) for n, row in enumerate(CELLS) for m, text in enumerate(row) if text]
    cells += [(9, None, '" thereof'), (9, None, "= 12"), (9, None, 'the "Swan" inn')]
    lines = [
        line | {"page_id": "leaf0", "line": n, "record": record, "column": column, "text": text}
        for n, (record, column, text) in enumerate(cells)
    ]
    viewed.write("lines", "leaves0.parquet", lines)


@pytest.fixture(scope="module")
def viewed(view, example_output, tmp_path_factory):
    folder = tmp_path_factory.mktemp("browsing")
    with view(shutil.copytree(example_output, folder / "out")) as own:
        notes = [(f"note {n}", f"a long remark of 1901 on the binding {n} " * 4) for n in range(9)]
        marks = [
            ("Repository", "County Archive"),
            ("Shelf-Mark", "MS 12/3"),
            ("portal_url", PORTAL),
        ]
        own.change("pages", "letter", metadata=notes + marks)
        add_leaves(own, folder)
        yield own


def press(tab, *keys):
    for key in keys:
        tab.keyboard.press(key)


def search(tab, text):
    tab.fill("#query", text)
    tab.get_by_role("button", name="Search").click()


def first_hit(tab):
    return tab.locator("#list a").first.locator("mark")


def copied(tab, button):
    tab.locator(button).click()
    expect(tab.locator("#toast")).to_contain_text("copied")
    return tab.evaluate("navigator.clipboard.readText()")


def marks_in_sight(tab, count):
    """Check that so many words are marked, in the scan's pane or filling it. Give their boxes."""
    expect(tab.locator("#marks rect")).to_have_count(count)
    pane = tab.locator("#canvas").bounding_box()
    boxes = [mark.bounding_box() for mark in tab.locator("#marks rect").all()]
    for start, length in (("x", "width"), ("y", "height")):
        for box in boxes:
            end = min(own[start] + own[length] for own in (pane, box))
            assert end - max(pane[start], box[start]) >= min(pane[length], box[length]) - 2
    return boxes


def shows(tab, leaf):
    expect(tab.locator("h1")).to_contain_text(f"leaf-{leaf}.jpg")
    expect(row := tab.locator("#list [aria-current]")).to_contain_text(f"leaf-{leaf}.jpg")
    expect(row).to_be_in_viewport()


def test_a_filter_does_not_undo_what_was_typed(tab):
    tab.open(list="search")
    tab.fill("#query", "Harding")
    tab.select_option("[name=type]", label="People")
    expect(first_hit(tab)).to_have_text("Harding")
    expect(tab.locator("#query")).to_have_value("Harding")
    tab.select_option("[name=type]", label="Any type")

    tab.fill("#query", "Liverpool")
    tab.check("[name=exact]")
    tab.get_by_role("button", name="Search").click()
    expect(first_hit(tab)).to_have_text("Liverpool")
    tab.fill("#query", "Versailles")
    tab.fill("[name=from]", "1900")
    tab.fill("[name=to]", "1910")
    tab.get_by_role("button", name="Search").click()
    expect(first_hit(tab)).to_have_text("Versailles")
    assert all(field in tab.url for field in ("q=Versailles", "from=1900", "to=1910", "exact"))
    while "Versailles" in tab.url:
        tab.go_back()
    expect(tab.locator("#query")).to_have_value("Liverpool")


def test_an_empty_list_says_what_its_filter_hides(tab):
    status = tab.locator("#list-status")
    tab.open(list="search", q="Liverpool", to=1500)
    expect(status).to_contain_text("No hits. The filter hides 1, counting those with no date")
    status.get_by_text("Show all").click()
    expect(first_hit(tab)).to_have_text("Liverpool")
    expect(tab.locator("[name=to]")).to_have_value("")
    tab.open(list="search", q="Zzyzx", type="PER")
    expect(status).to_have_text("No hits")
    tab.open(list="pages", filter="nowhere")
    expect(status).to_contain_text(f"0 pages. The filter hides {LEAVES + 3}")


def test_copied_cells_stay_cells_and_never_become_formulas(tab):
    tab.open(page="leaf0")
    text = copied(tab, "#copy")
    rows = [*CELLS, ['" thereof'], ["= 12"], ['the "Swan" inn']]
    inert = [["'" * cell.startswith(tuple("=+-@")) + cell for cell in row] for row in rows]
    assert list(csv.reader(io.StringIO(text), "excel-tab")) == inert
    assert text.endswith('\nthe "Swan" inn')


def test_both_words_of_a_hit_are_shown_and_zooming_keeps_them(tab):
    tab.open()
    search(tab, "Margaret Harding")
    expect(first_hit(tab)).to_contain_text(["Margaret", "Harding"])
    expect(tab.locator("#list a").first.locator("img")).to_have_count(2)
    tab.locator("#list a").first.click()
    marks_in_sight(tab, 2)
    expect(tab.locator("#text .found")).to_have_count(2)

    search(tab, "Versailles")
    first_hit(tab).click()
    marks_in_sight(tab, 1)  # or the page would arrive, and zoom to its mark, after the key
    press(tab, "0")
    (before,) = marks_in_sight(tab, 1)
    for _ in range(5):
        press(tab, "+")
        (after,) = marks_in_sight(tab, 1)
    assert after["width"] > 5 * before["width"]
    press(tab, "0")
    tab.mouse.dblclick(before["x"] + before["width"] / 2, before["y"] + before["height"] / 2)
    assert marks_in_sight(tab, 1)[0]["width"] > 1.8 * before["width"]


def test_n_goes_on_from_the_last_hit_whatever_came_between(tab):
    tab.open(list="search", q="Paris")
    rows, title = tab.locator("#list a"), tab.locator("h1")
    for index, between in enumerate([["ArrowDown"], ["ArrowDown", "]"], []]):
        press(tab, "n")
        expect(rows.nth(index)).to_have_attribute("aria-current", "true")
        expect(tab.locator("#text .found")).to_have_count(1)
        before = title.inner_text()
        press(tab, *between)
        if "]" in between:
            expect(title).not_to_have_text(before, use_inner_text=True)


def test_arrows_go_along_the_open_list_and_the_list_follows_the_page(tab):
    tab.open(page="leaf119", filter="odd")  # past the first window
    shows(tab, 119)
    for key, leaf in [("n", 121), ("ArrowRight", 123), ("n", 125), ("ArrowLeft", 123)]:
        press(tab, key)
        shows(tab, leaf)
    press(tab, "]")
    expect(tab.locator("h1")).to_contain_text("leaf-124")
    press(tab, "n")
    shows(tab, 125)
    tab.open(page="leaf5", filter="odd")
    shows(tab, 5)
    tab.open(page="leaf101", filter="odd")
    shows(tab, 101)
    tab.open(page="leaf5", list="review", filter="even")
    press(tab, "ArrowRight", "ArrowRight")  # the second does not wait for the first
    shows(tab, 126)


def test_entities_are_found_again_as_they_were_left(tab):
    tab.open(list="entities", filter="witness")
    rows = tab.locator("#list a")
    rows.nth(49).scroll_into_view_if_needed()
    rows.nth(49).hover()
    tab.mouse.wheel(0, 500)
    link = tab.locator("#list-status").get_by_text("Entities")
    for way_back in (link.click, tab.go_back, lambda: press(tab, "3")):
        (row := rows.filter(has_text="Witness 070")).click()
        expect(tab.locator("#list-status")).to_contain_text("Witness 070: 1 mention")
        way_back()
        expect(row).to_be_in_viewport()
        expect(row).to_have_attribute("aria-current", "true")
        expect(tab.locator("[name=filter]")).to_have_value("witness")
        expect(tab.locator("[name=type]")).to_have_value("")


def test_mentions_are_in_the_order_of_pages_and_lines(viewed):
    pages = [row["page_id"] for row in viewed.ask("pages", count=LEAVES + 3)["rows"]]
    found = [
        (row["page_id"], row["line"])
        for offset, count in [(0, 21), (21, 2 * LEAVES)]
        for row in viewed.ask("mentions", type="PER", name="Anne", offset=offset, count=count)[
            "rows"
        ]
    ]
    assert found == [(page, line) for page in pages if "leaf" in page for line in (0, 1)]


@pytest.mark.parametrize("window", ["tab", "phone"])
def test_the_shelf_mark_stays_in_sight_and_is_cited_with_the_portal(request, viewed, window):
    (tab := request.getfixturevalue(window)).open(page=viewed.ids["letter"], line=3)
    expect(tab.locator("#about").get_by_text("MS 12/3")).to_be_in_viewport(ratio=1)
    expect(tab.locator("#portal")).to_have_attribute("href", PORTAL)
    text = table(viewed.root, "lines").query("page_id == @viewed.ids['letter']").text.iloc[3]
    where = "County Archive, MS 12/3, synthetic-letter.jpg, line 4"
    assert copied(tab, "#cite") == f"{where}: “{text}”\n{PORTAL}"
    tab.locator("#details").click()
    expect(tab.locator("#about").get_by_text("County Archive")).to_be_in_viewport()


def test_a_canvas_is_cited_by_its_labels_and_id_and_only_the_web_is_linked(tab):
    tab.open(page="leaf3")
    assert copied(tab, "#cite") == f"{TITLE}, f. 7\n{CANVAS}"
    expect(tab.locator("#portal")).to_be_hidden()
    expect(tab.locator("h1")).to_contain_text("…, f. 7")


def test_a_scan_on_its_way_is_told_from_a_missing_one(tab, viewed):
    held = []
    tab.route("**/scan?*", lambda route: held.append(route))
    with tab.expect_request("**/scan?*"):
        tab.goto(f"{viewed.viewer.url}#page={viewed.ids['letter']}", wait_until="commit")
    expect(loading := tab.get_by_text("Loading the scan")).to_be_visible()
    expect(tab.locator("#scan-notice")).to_be_hidden()
    held.pop().continue_()
    expect(loading).to_be_hidden()
    tab.unroute_all()
    tab.open(page="leaf2")
    expect(tab.locator("#scan-notice")).to_contain_text("the scan was moved")
    expect(loading).to_be_hidden()


def test_a_fax_has_the_papers_shape(tab):
    tab.open(page="leaf1")
    expect(tab.locator("#scan")).to_have_attribute("data-state", "shown")
    box = tab.locator("#pictures image").bounding_box()
    assert box["height"] / box["width"] == pytest.approx(410 / 450, rel=0.01)


def test_a_phone_shows_the_hits_and_then_the_page_with_a_legible_mark(phone):
    phone.open()
    phone.fill("#query", "Versailles")
    phone.get_by_role("button", name="Search").tap()
    first_hit(phone).tap()
    expect(phone.locator("#list")).to_be_hidden()
    assert marks_in_sight(phone, 1)[0]["height"] >= 24
    pane = phone.locator("#canvas").bounding_box()
    assert pane["width"] == 390 and pane["height"] > 280
    expect(phone.locator("#text .found")).to_be_in_viewport()
    assert phone.evaluate("document.documentElement.scrollWidth") == 390
    phone.go_back()
    expect(first_hit(phone)).to_be_visible()
    phone.locator("#toggle-list").tap()
    expect(phone.locator("#canvas")).to_be_visible()
    phone.set_viewport_size({"width": 760, "height": 360})
    assert phone.locator("#canvas").bounding_box()["height"] > 200


def test_fingers_pinch_and_drag_the_scan_and_leave_the_mark(phone, viewed):
    phone.open(page=viewed.ids["letter"], line=4, words="4.2")
    (before,) = marks_in_sight(phone, 1)
    x, y = before["x"] + before["width"] / 2, before["y"] + before["height"] / 2
    session = phone.context.new_cdp_session(phone)

    def touch(*steps):
        kinds = ["touchStart", *["touchMove"] * (len(steps) - 1), "touchEnd"]
        for kind, fingers in zip(kinds, [*steps, []], strict=True):
            points = [{"x": x + a, "y": y + b, "id": n} for n, (a, b) in enumerate(fingers)]
            session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
        return marks_in_sight(phone, 1)[0]

    spread = touch(*([(0, -gap), (0, gap)] for gap in (30, 45, 60)))
    assert spread["width"] == pytest.approx(2 * before["width"], rel=0.1)
    assert spread["x"] + spread["width"] / 2 == pytest.approx(x, abs=3)
    dragged = touch(*([(0, down)] for down in (0, 20, 40)))
    assert dragged["y"] - spread["y"] == pytest.approx(40, abs=2)
    assert phone.evaluate("visualViewport.scale") == 1
    assert phone.url.endswith("line=4&words=4.2")
