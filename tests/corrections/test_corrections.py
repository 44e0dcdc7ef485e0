import json
import shutil
import unicodedata
from copy import deepcopy

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lxml import etree
from support import EXAMPLES, KEYS, LETTER, assert_opens_without_doubles, table
from typer.testing import CliRunner

import inkbeam
from inkbeam.cli.main import app
from inkbeam.corrections.corrected_pages import corrected_page
from inkbeam.corrections.importer import import_corrections
from inkbeam.corrections.lines import tidy_lines
from inkbeam.corrections.matching import Clues
from inkbeam.corrections.reconciling import reconcile
from inkbeam.corrections.retagging import retagged
from inkbeam.decoding.index.search import Index
from inkbeam.entities.linking import AuthorityList
from inkbeam.entities.tagger import load_tagger
from inkbeam.export.folder import Request, export
from inkbeam.formats.folding import fold_transcription
from inkbeam.formats.wordlists import Entry
from inkbeam.models.folder import ModelFolder
from inkbeam.output.folder import Output
from inkbeam.output.from_rows import transcribed_pages
from inkbeam.output.to_rows import tabulate
from inkbeam.schemas.errors import BadFileError
from inkbeam.schemas.geometry import TruthLine
from inkbeam.training.preparation import prepare_lines
from inkbeam.training.recipes import RecognizerRecipe

pytestmark = pytest.mark.slow

CORRECTED = "Monsieur Zbigniew Wałęsa, né à Elbeuf <&> 東京"
GREEDY = inkbeam.Settings(decoder="greedy")


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """A letter, and two pages of one name."""
    folder = tmp_path_factory.mktemp("archive")
    for name in ("letter.jpg", "a/1.jpg", "b/1.jpg"):
        (folder / "scans" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(LETTER, folder / "scans" / name)
    inkbeam.run([folder / "scans"], folder / "out", GREEDY, workers=1)
    return folder


@pytest.fixture
def out(archive, tmp_path):
    return shutil.copytree(archive / "out", tmp_path / "out")


@pytest.fixture
def scans_gone(archive):
    (archive / "scans").rename(archive / "elsewhere")
    yield
    (archive / "elsewhere").rename(archive / "scans")


def exported(out, kind="transkribus", **more):
    folder = out.parent / "batch"
    export(Output.open(str(out)), str(folder), Request(format=kind, **more))
    return folder


def take_in(out, *paths, **more):
    notices = []
    import_corrections(Output.open(str(out)), list(map(str, paths)), notify=notices.append, **more)
    return notices


def rows(out, name, source="letter.jpg"):
    pages, own = table(out, "pages"), table(out, name)
    page_id = pages[pages.source.str.endswith(source)].page_id.item()
    return own[own.page_id == page_id].reset_index(drop=True)


def corrected(out):
    pages = table(out, "pages")
    return sorted(name.partition("scans/")[2] for name in pages[pages.origin == "human"].source)


def edit(path, change=lambda lines: None, image=None, keep_ids=False, to=None):
    """Save a PAGE file as editors do: with ids of their own, and nothing that they do not know."""
    tree = etree.parse(path)
    change(list(tree.iterfind(".//{*}TextLine")))
    if not keep_ids:
        etree.strip_elements(tree, "{*}Comments", "{*}ReadingOrder")
        etree.strip_attributes(tree, "pcGtsId", "custom")
        for number, element in enumerate(tree.iterfind(".//*[@id]")):
            element.set("id", f"e{number}")
    if image is not None:
        tree.find("{*}Page").set("imageFilename", image)
    (to or path).write_bytes(etree.tostring(tree.getroot()))
    return to or path


def retype(line, text):
    line.find("{*}TextEquiv/{*}Unicode").text = text  # its words go stale


def correct_a_line(lines):
    retype(lines[2], CORRECTED)


def split_a_line(lines):
    """Also deletes the first line, and moves the last to the top of its region."""
    first, second = lines[3], deepcopy(lines[3])
    first.addnext(second)
    points = first.find("{*}Baseline").get("points").split()
    (left, y), (right, _) = (map(int, point.split(",")) for point in (points[0], points[-1]))
    middle = (left + right) // 2
    for line, span, text in ((first, (left, middle), "i wwwwwwww"), (second, (middle, right), "b")):
        line.find("{*}Baseline").set("points", " ".join(f"{x},{y}" for x in span))
        retype(line, text)
    retype(lines[-1], "moved up")
    lines[0].getparent().replace(lines[0], lines[-1])


def test_a_correction_reaches_tables_and_search_and_stays(archive, out, tmp_path):
    before = {name: table(out, name) for name in KEYS}
    batch = exported(out, worst=3, with_images=True)
    path = edit(batch / "page" / "letter.xml", correct_a_line, "C:\\Users\\me\\0001_letter.jpg")
    path = path.rename(path.with_name("0001_letter.xml"))
    (batch / "letter.jpg").rename(batch / "0001_letter.jpg")
    (tmp_path / "places.csv").write_text("id,name\n76231,Elbeuf\n27229,Évreux\n", "utf-8")
    flags = ["--authority", f"LOC={tmp_path / 'places.csv'}"]
    assert CliRunner().invoke(app, ["import", str(out), str(path), *flags]).exit_code == 0

    def check(output):
        assert_opens_without_doubles(output)
        lines, words = rows(output, "lines"), rows(output, "words")
        assert corrected(output) == ["letter.jpg"] and lines.text[2] == CORRECTED
        for own in (lines, words):
            assert list(own.confidence == 1) == list(own.line == 2)
        assert list(lines.origin == "human") == list(lines.line == 2)
        assert list(words[words.line == 2].text) == CORRECTED.split()
        assert words[words.line == 2].x.is_monotonic_increasing
        assert any("Wałęsa" in text for text in rows(output, "entities").text)
        assert ("Zbigniew", "Wałęsa") in rows(output, "persons").set_index(
            ["given_names", "surname"]
        ).index
        found = CliRunner().invoke(app, ["search", str(output), "Zbigniew", "--json"])
        assert CORRECTED in found.stdout or json.dumps(CORRECTED)[1:-1] in found.stdout

    check(out)
    assert "76231" in set(rows(out, "entities").authority_id)
    changed = ["text", "confidence", "origin", "processed_at", "run"]
    kept = [column for column in before["pages"] if column not in changed]
    pd.testing.assert_frame_equal(table(out, "pages")[kept], before["pages"][kept])
    pd.testing.assert_frame_equal(table(out, "posteriors"), before["posteriors"])
    page_id = rows(out, "pages").page_id[0]
    for name in ("lines", "words", "entities", "records", "persons"):
        now, then = (
            t[t.page_id != page_id].reset_index(drop=True) for t in (table(out, name), before[name])
        )
        pd.testing.assert_frame_equal(now, then)

    beam = inkbeam.Settings(decoder="beam")
    inkbeam.run([archive / "scans" / "letter.jpg"], out, beam, workers=1, refresh=True)
    check(out)
    inkbeam.redecode(out, tmp_path / "again", beam, workers=1)
    check(tmp_path / "again")


def test_training_learns_only_the_corrected_lines(out, tmp_path):
    lines = rows(out, "lines", "a/1.jpg")
    typed = {n: lines.text[n].upper() for n in lines.text.str.len().nlargest(7).index}
    edited = edit(
        exported(out) / "a" / "page" / "1.xml",
        lambda elements: [retype(elements[n], text) for n, text in typed.items()],
        keep_ids=True,
    )
    assert take_in(out, edited) == []
    truth, command = tmp_path / "truth", ["export", str(out), "--format", "truth", "--workers", "1"]
    assert CliRunner().invoke(app, [*command, "-o", str(truth)]).exit_code == 0
    assert sorted(path.suffix for path in truth.glob("[!.]*")) == [".jpg", ".xml"]
    sets = prepare_lines([truth], [], ModelFolder.named("default"), RecognizerRecipe())
    learnt = [line.text for own in sets.train.values() for line in own]
    held_out = [text for page in sets.dev for text in page.texts]
    assert sorted(learnt + held_out) == sorted(map(fold_transcription, typed.values()))
    before = list(table(out, "lines").text)
    assert take_in(out, truth) == [] and list(table(out, "lines").text) == before


@pytest.mark.parametrize("kind", ["alto", "page"])
def test_an_unchanged_export_keeps_text_and_boxes_without_the_scans(kind, out, scans_gone):
    before = table(out, "words").drop(columns="confidence")
    assert take_in(out, exported(out, kind), checked=True) == []
    assert corrected(out) == ["a/1.jpg", "b/1.jpg", "letter.jpg"]
    pd.testing.assert_frame_equal(table(out, "words").drop(columns="confidence"), before)


@pytest.mark.parametrize("scan_is_there", [True, False])
def test_lines_may_be_split_deleted_and_moved(scan_is_there, out, request, tmp_path):
    old = list(rows(out, "lines").text)
    path = edit(exported(out) / "page" / "letter.xml", split_a_line)
    if not scan_is_there:
        request.getfixturevalue("scans_gone")
    assert take_in(out, path) == take_in(out, path) == []
    assert list(rows(out, "lines").text) == ["moved up", *old[1:3], "i wwwwwwww", "b", *old[4:-1]]
    frames = [len(counts) for counts in rows(out, "posteriors").counts]
    assert [line for line, count in enumerate(frames) if not count] == [3, 4] * (not scan_is_there)
    short, long, other = rows(out, "words").query("line in (3, 4)").itertuples()
    assert short.x < long.x < other.x
    if not scan_is_there:
        assert long.width > 3 * short.width
        inkbeam.redecode(out, tmp_path / "again", GREEDY, workers=1)
        assert list(rows(tmp_path / "again", "lines").text) == list(rows(out, "lines").text)


def test_truth_from_elsewhere_is_matched_by_name(example_output, tmp_path):
    out = shutil.copytree(example_output, tmp_path / "out")
    assert take_in(out, EXAMPLES) == []
    done = CliRunner().invoke(app, ["eval", str(out), "--truth", str(EXAMPLES), "--json"])
    assert json.loads(done.stdout)["mean"]["page_cer"] == 0


def test_equal_names_are_told_apart_only_by_evidence(archive, out, tmp_path):
    path = exported(out) / "b" / "page" / "1.xml"
    (notice,) = take_in(out, edit(path, to=tmp_path / "1.xml"))
    assert "2 pages have its name" in notice and corrected(out) == []
    assert take_in(out, edit(path, keep_ids=True, to=tmp_path / "1.xml"), checked=True) == []
    assert corrected(out) == ["b/1.jpg"]
    page_id = rows(out, "pages", "a/1.jpg").page_id[0]
    for text, name, image in [
        ("by name", f"1_{page_id}.xml", "other.jpg"),
        ("by image", "0007.xml", f"media/1_{page_id}_Xy3.jpg"),
        ("by path", "1.xml", str(archive / "scans" / "a" / "1.jpg")),
    ]:
        edited = edit(
            path, lambda lines, text=text: retype(lines[0], text), image, to=tmp_path / name
        )
        assert take_in(out, edited) == []
        assert rows(out, "lines", "a/1.jpg").text[0] == text


def test_a_file_about_another_page_is_not_taken_for_its_namesake(out, tmp_path):
    batch = exported(out) / "page"
    copied = edit(batch / "letter.xml", image="1.jpg", keep_ids=True, to=tmp_path / "1.xml")
    assert "different pages" in take_in(out, copied)[0]
    page = rows(out, "pages").iloc[0]
    moved = (batch / "letter.xml").read_text("utf-8").replace(page.page_id, "0" * 32)
    (batch / "letter.xml").write_text(moved.replace(page.sha256, "0" * 64), "utf-8")
    assert "this output does not have" in take_in(out, batch / "letter.xml")[0]
    (batch / "letter.xml").write_text(moved, "utf-8")
    assert take_in(out, batch / "letter.xml") == []


def test_of_two_files_for_a_page_only_the_edited_one_counts(out, tmp_path):
    path = exported(out) / "page" / "letter.xml"
    one = edit(path, correct_a_line, to=tmp_path / "one.xml")
    two = edit(path, lambda lines: retype(lines[2], "other"), to=tmp_path / "two.xml")
    assert len(take_in(out, one, two)) == 2 and corrected(out) == []
    assert take_in(out, path, one) == [] and rows(out, "lines").text[2] == CORRECTED


def test_an_unedited_export_does_not_undo_a_correction(out, tmp_path):
    stale = (exported(out) / "page" / "letter.xml").rename(tmp_path / "letter.xml")
    assert take_in(out, edit(stale, correct_a_line, to=tmp_path / "one.xml")) == []
    (notice,) = take_in(out, stale)
    assert "would undo" in notice and rows(out, "lines").text[2] == CORRECTED
    assert take_in(out, exported(out) / "page" / "letter.xml") == []
    done = CliRunner().invoke(app, ["import", str(out), str(stale), "--checked"])
    assert "Kept 1 corrected line" in done.stdout and rows(out, "lines").text[2] == CORRECTED
    assert set(rows(out, "lines").origin) == {"human"}


def test_a_file_without_text_empties_a_page_only_if_asked(out):
    path = exported(out) / "page" / "letter.xml"
    edit(path, lambda lines: [line.getparent().remove(line) for line in lines])
    assert "--allow-empty" in take_in(out, path)[0]
    assert take_in(out, path, allow_empty=True) == []
    assert rows(out, "lines").empty and corrected(out) == ["letter.jpg"]


def test_bad_files_are_reported_and_the_rest_goes_in(out):
    batch = exported(out)
    good = batch / "page" / "letter.xml"
    (batch / "mets.xml").write_text("<mets/>")
    (batch / "cut.xml").write_bytes(good.read_bytes()[:900])
    edit(good, image="nobody.jpg", to=batch / "nobody.xml")
    edit(batch / "a/page/1.xml", lambda lines: retype(lines[0], "a" * 2001), keep_ids=True)
    cropped = batch / "b/page/1.xml"
    cropped.write_bytes(cropped.read_bytes().replace(b'imageWidth="', b'imageWidth="1'))
    done = CliRunner().invoke(app, ["import", str(out), str(batch), "--checked"])
    assert done.exit_code == 3 and corrected(out) == ["letter.jpg"]
    assert len(done.stderr.splitlines()) == 4
    for cause in ("cut.xml: broken XML", "nobody.xml: no page", "2,000 characters", "cropped"):
        assert cause in done.stderr


POINTS = st.lists(st.tuples(st.integers(0, 400), st.integers(0, 400)), min_size=2, max_size=4)
TEXTS = st.one_of(
    st.text(max_size=30), st.sampled_from(["à Jean Du-", "pont, Paris", "-", "1 mai"])
)


@settings(max_examples=20)
@given(drawn=st.lists(st.tuples(POINTS, TEXTS, st.integers(0, 2)), max_size=6), seen=st.booleans())
def test_any_lines_that_a_person_draws_keep_their_words(archive, networks, drawn, seen):
    output = Output.open(str(archive / "out"))
    part = output.parts("pages")[0]
    (stored,) = transcribed_pages(
        output, part, output.read("pages", part)["page_id"][:1].to_pylist()
    )
    truth = [
        TruthLine("", np.array(points, np.float32), np.empty((0, 2)), text, region)
        for points, text, region in drawn
    ]

    def scan():
        if not seen:
            raise BadFileError("scan", "gone")
        return np.full((40, 40), 255, np.uint8)

    places = {"LOC": AuthorityList(Index.of([Entry("Paris")]), {}, "")}
    choices, _ = reconcile(stored.lines, tidy_lines(truth), checked=False, is_current=True)
    page = corrected_page(stored, choices, networks, scan)
    tables, _ = tabulate([retagged(page, load_tagger("default"), places)], "recipe")
    words = [word for line in truth for word in unicodedata.normalize("NFC", line.text).split()]
    assert tables["words"]["text"].to_pylist() == words
    assert tables["posteriors"].num_rows == len(truth)


def test_a_year_before_a_name_is_no_page_number():
    def bare(name):
        return Clues(name, "", frozenset(), frozenset(), "", False).bare_stems

    assert (bare("0007_12.xml"), bare("1902_12.xml")) == (["12"], ["1902_12"])
