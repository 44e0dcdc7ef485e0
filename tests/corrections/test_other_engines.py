import json
import shutil

import pytest
from support import LETTER, assert_opens_without_doubles, cli, cli_here, example, table

import inkbeam
from inkbeam.corrections.importer import import_corrections
from inkbeam.output.folder import Output

HEBREW = "\u05e9\u05dc\u05d5\u05dd \u05e2\u05d5\u05dc\u05dd"
TRUTH = [line.text for line in example("letter")[1]]
LONGEST = max(TRUTH, key=len)


def workspace(folder, longest=LONGEST):
    folder.mkdir(exist_ok=True)
    if not (folder / LETTER.name).exists():
        shutil.copy(LETTER, folder)
    xml = LETTER.with_suffix(".xml")
    assert LONGEST in xml.read_text()
    (folder / xml.name).write_text(xml.read_text().replace(LONGEST, longest))
    return folder


def imported(output, folder, origin="model"):
    notices = []
    import_corrections(
        Output.create(str(output)), [str(folder)], notify=notices.append, origin=origin
    )
    return notices


def test_a_new_output_holds_the_engines_text_as_a_models(tmp_path):
    out = tmp_path / "out"
    assert not imported(out, workspace(tmp_path / "a", f"{LONGEST} Xylophagus"))
    assert_opens_without_doubles(out)
    (page,) = table(out, "pages").itertuples()
    assert page.text.replace(" Xylophagus", "").split("\n") == TRUTH
    assert {page.origin, *table(out, "lines").origin} == {"model"}
    assert len(table(out, "entities")) and page.language == "en"
    words = table(out, "words")
    invented = words[words.text == "Xylophagus"]
    assert invented.confidence.item() < 0.5 < words.confidence.median()
    assert [hit.page_id for hit in inkbeam.search(out, "xylophagus")] == [page.page_id]


def test_it_replaces_a_reading_but_neither_a_namesake_nor_a_correction(tmp_path):
    out, first = tmp_path / "out", workspace(tmp_path / "a")
    assert not imported(out, first)
    assert not imported(out, workspace(first, "first anew"))
    assert not imported(out, workspace(tmp_path / "b", "its namesake"))
    texts = table(out, "pages").sort_values("source").text
    assert ["first anew" in texts.iloc[0], "its namesake" in texts.iloc[1]] == [True, True]
    assert not imported(out, workspace(first, "by a person"), "human")
    (notice,) = imported(out, workspace(first, "by the engine"))
    assert "a person has corrected its page" in notice
    assert "by a person" in table(out, "pages").sort_values("source").text.iloc[0]


def test_a_file_without_its_scan_is_named(tmp_path):
    folder = workspace(tmp_path / "a")
    (folder / LETTER.name).unlink()
    (notice,) = imported(tmp_path / "out", folder)
    assert "synthetic-letter.xml: its scan is not near it" in notice
    assert table(tmp_path / "out", "pages").empty


@pytest.mark.slow
def test_later_commands_keep_the_text_and_its_places(tmp_path):
    out, folder = tmp_path / "out", workspace(tmp_path / "a", HEBREW)
    assert cli("import", out, folder, "--origin", "model").returncode == 0
    before = table(out, "words")
    first, second = (before[before.text == word].x.item() for word in HEBREW.split())
    assert first > second
    again = tmp_path / "again"
    jobs = ["run", folder, "-o", out], ["redecode", out, "-o", again]
    for command in (*([*job, "--workers", 1] for job in jobs), ["check", out]):
        done = cli_here(*command)
        assert done.returncode == 0, done.stderr
    after = table(again, "words")
    assert list(after.text) == list(before.text)
    assert (after.x - before.x).abs().max() <= 2
    assert json.loads(cli("search", out, HEBREW.split()[0], "--json").stdout)
