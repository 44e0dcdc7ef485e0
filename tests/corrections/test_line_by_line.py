"""A correction belongs to its line: the others stay the model's, and it is never undone."""

import os
import shutil
from copy import deepcopy
from dataclasses import replace
from pathlib import Path

import duckdb
import pandas as pd
import pytest
from lxml import etree
from registers import COLUMNS, DEED, decoded, deeds, line, register, tagger
from support import KEYS, assert_opens_without_doubles, table

import inkbeam
from inkbeam.corrections.editing import StaleEditError, correct_line, mark_checked
from inkbeam.corrections.importer import import_corrections
from inkbeam.corrections.lines import confirmed, retyped
from inkbeam.corrections.repair import repair
from inkbeam.corrections.retagging import retagged
from inkbeam.entities.extraction import tag_page
from inkbeam.entities.linking import load_authorities
from inkbeam.entities.registers.constraints import load_form
from inkbeam.export.folder import Request, export
from inkbeam.keyword_search import indexer
from inkbeam.keyword_search.indexer import update_index
from inkbeam.output.folder import Output
from inkbeam.output.from_rows import transcribed_pages
from inkbeam.output.integrity import find_gaps
from inkbeam.output.lock import Lock
from inkbeam.output.recipes import note_tagging
from inkbeam.output.to_rows import tabulate
from inkbeam.schemas.errors import SetupError, UsageError
from inkbeam.transaction import write_transaction

MISREAD = ("et de Madame Gira", {"n": 0.7, "r": 0.3}, "d à Pantin")
INK = ["Devant Monsieur Dupant à Paris", MISREAD, "pour vendre une maison", "à Versailles ce jour"]
TEXTS = [INK[0], "et de Madame Girand à Pantin", *INK[2:]]
FIXED = "Devant Monsieur Wałęsa à Paris"
OLD_OUTPUT = Path(__file__).parents[1] / "stored" / "1" / "output"


def letter(name="/v/letter.jpg", ink=INK, lists=()):
    lines = [line(COLUMNS[3], row, cell) for row, cell in enumerate(ink)]
    return tag_page(decoded(lines, name), tagger("default"), dict(lists))


def store(root, *pages, settings=None):
    with write_transaction(root) as publisher:
        publisher.staging.stage(*tabulate(pages, "a-b"))
        note_tagging(publisher.output, "a-b", settings or inkbeam.Settings())
    return root


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return store(tmp_path_factory.mktemp("letter") / "out", letter())


@pytest.fixture
def out(stored, tmp_path):
    return shutil.copytree(stored, tmp_path / "out")


PAGE_ID = decoded([], "/v/letter.jpg").ticket.page_id


def texts(out):
    return list(table(out, "lines").text)


def origins(out):
    return "".join(origin[0] for origin in table(out, "lines").origin)


def found(out, name):
    return [(hit.line, hit.matched) for hit in inkbeam.search(out, name, min_score=0.3)]


class Exported:
    """A page's export, to be edited and imported later."""

    def __init__(self, out, kind="page", keep_ids=True):
        folder = out.parent / f"export{len(os.listdir(out.parent))}"
        export(Output.open(str(out)), str(folder), Request(format=kind))
        self.path = next(folder.rglob("letter.xml"))
        self.tree = etree.parse(self.path)
        self.lines = list(self.tree.iterfind(".//{*}TextLine"))
        if not keep_ids:
            etree.strip_elements(self.tree, "{*}Created", "{*}LastChange", "{*}Processing")
            for number, own in enumerate(self.lines):
                own.set("id" if kind == "page" else "ID", f"e{number}")

    def typed(self, number, text):
        own = self.lines[number]
        if (unicode := own.find("{*}TextEquiv/{*}Unicode")) is not None:
            unicode.text = text
        else:
            own[:] = own[:2]
            own[1].set("CONTENT", text)
        return self

    def drawn(self, number, points):
        self.lines[number].find("{*}Baseline").set("points", points)
        return self

    def copied(self, number):
        self.lines[number].addnext(copy := deepcopy(self.lines[number]))
        self.lines.insert(number + 1, copy)
        copy.set("id", "new")
        return self

    def without(self, number):
        self.lines[number].getparent().remove(self.lines[number])
        return self

    def into(self, out, **options):
        self.path.write_bytes(etree.tostring(self.tree.getroot()))
        counts = import_corrections(Output.open(str(out)), [str(self.path)], **options)
        assert not counts.refused
        return counts


@pytest.mark.parametrize("way", ["in place", "page", "alto", "without ids"])
def test_one_corrected_word_leaves_the_other_lines_as_they_were(out, stored, way):
    if way == "in place":
        correct_line(out, PAGE_ID, 0, f" {FIXED}\n", TEXTS[0])
    else:
        kind = "alto" if way == "alto" else "page"
        assert Exported(out, kind, way != "without ids").typed(0, FIXED).into(out).typed == 1
    assert (texts(out), origins(out)) == ([FIXED, *TEXTS[1:]], "hmmm")
    for name, columns in (
        ("lines", ["text", "confidence"]),
        ("words", ["text", "x", "confidence"]),
    ):
        now, then = (table(own, name).query("line > 0")[columns] for own in (out, stored))
        assert now.values.tolist() == then.values.tolist()
    (page,) = table(out, "pages").itertuples()
    assert page.origin == "human" and page.confidence < 1 and FIXED in table(out, "records").text[0]
    assert "Wałęsa" in set(table(out, "persons").surname)
    assert found(out, "Girard") == [(1, "Girand")] and found(out, "walesa") == [(0, "Wałęsa")]
    assert not found(out, "Dupant") and not find_gaps(Output.open(str(out)))


@pytest.mark.parametrize("by_import", [False, True])
def test_a_page_that_is_declared_checked_is_searched_by_its_text(out, by_import):
    if by_import:
        assert Exported(out).into(out).typed == 0
        assert table(out, "pages").origin.item() == "model"
        Exported(out).into(out, checked=True)
    else:
        mark_checked(out, PAGE_ID, "\n".join(TEXTS))
    assert (texts(out), origins(out), table(out, "pages").confidence.item()) == (TEXTS, "hhhh", 1)
    assert not found(out, "Girard") and found(out, "Girand")


def test_a_refused_edit_changes_nothing(out):
    before = Output.open(str(out)).all_parts()
    with pytest.raises(StaleEditError, match=f"now reads: {TEXTS[0]}"):
        correct_line(out, PAGE_ID, 0, FIXED, "what it once read")
    for page_id, number in ((PAGE_ID, -1), (PAGE_ID, 4), ("gone", 0)):
        with pytest.raises(StaleEditError, match="has no"):
            correct_line(out, page_id, number, FIXED, TEXTS[-1])
    with pytest.raises(StaleEditError):
        mark_checked(out, PAGE_ID, "another text")
    with pytest.raises(UsageError, match="2,000"):
        correct_line(out, PAGE_ID, 0, "a" * 2001, TEXTS[0])
    with Lock(Output.open(str(out)), "run"), pytest.raises(SetupError, match="is writing"):
        correct_line(out, PAGE_ID, 0, FIXED, TEXTS[0])
    assert Output.open(str(out)).all_parts() == before


@pytest.mark.parametrize("keep_ids", [True, False])
@pytest.mark.parametrize("checked", [False, True])
def test_an_older_export_undoes_no_correction(out, keep_ids, checked):
    oldest = Exported(out, keep_ids=keep_ids)
    correct_line(out, PAGE_ID, 0, "a first try", TEXTS[0])
    older = Exported(out, keep_ids=keep_ids)
    correct_line(out, PAGE_ID, 0, FIXED, "a first try")
    assert oldest.typed(2, "pour louer").into(out, checked=checked).upheld == 1
    assert older.typed(3, "à Sceaux").into(out, checked=checked).upheld == 2
    assert texts(out) == [FIXED, TEXTS[1], "pour louer", "à Sceaux"]
    assert origins(out) == ("hhhh" if checked else "hmhh")


def test_an_older_export_undoes_no_correction_of_the_first_release(out, tmp_path):
    older, page = Exported(out, keep_ids=False), letter()
    lines = (retyped(page.lines[0], FIXED, (4000, 4000), replaced=()), *page.lines[1:])
    page = replace(page, lines=tuple(map(confirmed, lines)), origin="human")
    old = store(tmp_path / "old", page)
    assert table(old, "lines").earlier_texts.isna().all()
    assert older.typed(2, "pour louer").into(old).upheld == 1
    assert (texts(old), origins(old)) == ([FIXED, TEXTS[1], "pour louer", TEXTS[3]], "hhhh")


def test_a_person_may_type_an_earlier_text_again(out):
    correct_line(out, PAGE_ID, 0, FIXED, TEXTS[0])
    assert Exported(out).typed(0, TEXTS[0]).into(out).recorrected == 1
    assert (texts(out), origins(out)) == (TEXTS, "hmmm")


@pytest.mark.parametrize("keep_ids", [True, False])
def test_an_older_export_keeps_lines_that_were_split_or_added(out, keep_ids):
    older = Exported(out, keep_ids=keep_ids)
    redrawn = Exported(out).copied(3).typed(4, "Signé").drawn(4, "740,900 1000,900").copied(0)
    redrawn.typed(0, "Devant").drawn(0, "740,96 900,96").typed(1, "lui").drawn(1, "950,96 1600,96")
    redrawn.into(out)
    assert older.typed(2, "pour louer").into(out).upheld == 3
    assert texts(out) == ["Devant", "lui", TEXTS[1], "pour louer", TEXTS[3], "Signé"]
    Exported(out).without(5).into(out)
    assert origins(out) == "hhmhm"


def test_a_line_that_is_only_moved_is_not_taken_for_truth(out):
    Exported(out).drawn(1, "700,160 1650,160").into(out)
    assert (texts(out), origins(out)) == (TEXTS, "mmmm")
    assert table(out, "lines").baseline[1][0] == {"x": 700, "y": 160}
    assert table(out, "pages").origin.item() == "human"  # so that no run moves it back


def test_an_export_carries_only_people_s_lines_to_another_reading(out, tmp_path):
    correct_line(out, PAGE_ID, 0, FIXED, TEXTS[0])
    correct_line(out, PAGE_ID, 3, TEXTS[3], TEXTS[3])
    other = store(tmp_path / "other", letter(ink=[*INK[:2], "pour prendre une maison", INK[3]]))
    Exported(out).into(other)
    assert texts(other) == [FIXED, TEXTS[1], "pour prendre une maison", TEXTS[3]]
    assert origins(other) == "hmmh"


def test_an_edit_is_tagged_with_the_lists_and_the_form_of_its_run(tmp_path):
    kinds = {"no": "serial", "day": "date", "kind": "name", "parties": "text", "fee": "sum"}
    form, places = tmp_path / "form.toml", tmp_path / "places.csv"
    form.write_text("".join(f'[[column]]\nname="{n}"\nholds="{k}"\n' for n, k in kinds.items()))
    places.write_text("id,name\n75056,Paris\n76231,Elbeuf\n")
    settings = inkbeam.Settings(form=form, authorities={"LOC": places})
    page = register(deeds("1 Août 1895", "2 Août 1895", "3 Août 1895"))
    page = tag_page(page, tagger("default"), load_authorities(settings), load_form(settings))
    out = store(tmp_path / "out", page, settings=settings)
    form.unlink()
    first, second, _ = (n for n, own in enumerate(page.readings) if own.text == DEED)
    correct_line(out, page.ticket.page_id, first, DEED.replace("Paris", "Elbeuf"), DEED)
    assert list(table(out, "entities").authority_id.dropna()) == ["76231", "75056", "75056"]
    assert "Elbeuf" in dict(table(out, "records").fields[1])["parties"]
    shutil.rmtree(out / "_recipes")  # as in an output of the first releases
    correct_line(out, page.ticket.page_id, second, DEED.replace("Jean", "Paul"), DEED)
    assert list(table(out, "entities").authority_id.dropna()) == ["76231", "75056", "75056"]


def test_an_edit_touches_only_its_page_and_the_dates_that_follow(tmp_path, monkeypatch):
    heading = "An 1898, mois de Décembre"
    first = register([heading, *deeds("27", "28", "28", "29")], name="/v/p1.jpg")
    second = register(deeds("29", "30", "31", "31"), name="/v/p2.jpg")
    out = store(tmp_path / "out", letter("/w/a.jpg"), first, letter("/w/b.jpg"), letter("/w/c.jpg"))
    store(out, second)
    indexed, read = [], indexer.read_page_posteriors
    monkeypatch.setattr(
        indexer, "read_page_posteriors", lambda *given: indexed.extend(given[2]) or read(*given)
    )
    posteriors = {path.read_bytes() for path in (out / "posteriors").iterdir()}
    dates = table(out, "records").date_min
    at = second.text.split("\n").index(DEED)
    correct_line(out, second.ticket.page_id, at, "Zola à Médan", DEED)
    assert indexed == [second.ticket.page_id] and table(out, "records").date_min.equals(dates)
    at = first.text.split("\n").index(heading)
    correct_line(out, first.ticket.page_id, at, heading.replace("1898", "1893"), heading)
    assert indexed == [second.ticket.page_id, first.ticket.page_id]
    assert {path.read_bytes() for path in (out / "posteriors").iterdir()} == posteriors
    assert {day.year for day in table(out, "records").date_min.dropna()} == {1893}

    def answers():
        asked = [("Girard", None), ("Zola", 1893), ("Dupont", 1893)]
        return [inkbeam.search(out, name, year_to=year) for name, year in asked]

    patched = answers()
    assert list(map(len, patched)) == [3, 1, 7]
    monkeypatch.undo()
    shutil.rmtree(out / "_search")
    update_index(Output.open(str(out)))
    assert answers() == patched


def test_a_page_of_the_first_release_can_be_corrected(tmp_path):
    out = shutil.copytree(OLD_OUTPUT, tmp_path / "out")
    before = table(out, "lines")
    own = before.iloc[1]
    correct_line(out, own.page_id, int(own.line), FIXED, own.text)
    after = table(out, "lines")
    pd.testing.assert_frame_equal(after.drop(index=1)[before.columns], before.drop(index=1))
    assert list(after.earlier_texts[1]) == [own.text] and found(out, "walesa")
    assert_opens_without_doubles(out)


def test_a_part_that_the_first_release_adds_later_gets_the_new_columns_too(out):
    for old in OLD_OUTPUT.glob("*/2*.parquet"):
        (out / old.parent.name).mkdir(exist_ok=True)
        shutil.copy(old, out / old.parent.name / f"3{old.name[1:]}")  # as the newest
    store(out, letter("/v/other.jpg"))
    for name in KEYS:
        rows = duckdb.connect().sql(f"select * from '{out}/{name}/*.parquet'").df()
        assert rows.shape == table(out, name).shape
    assert len(table(out, "pages")) == 3


def test_a_repair_keeps_each_line_its_origin(out):
    correct_line(out, PAGE_ID, 0, FIXED, TEXTS[0])
    output = Output.open(str(out))
    (out / "words" / output.parts("words")[0]).unlink()
    assert repair(output).corrected == 1 and origins(out) == "hmmm"
    words = table(out, "words")
    assert list(words.confidence == 1) == list(words.line == 0)


def test_no_new_reading_replaces_a_partly_corrected_page(out):
    correct_line(out, PAGE_ID, 0, FIXED, TEXTS[0])
    before = {name: table(out, name).drop(columns="recipe", errors="ignore") for name in KEYS}
    anew = letter(ink=["read anew"])
    source = replace(anew.ticket.source, replaces=True)
    store(out, replace(anew, ticket=replace(anew.ticket, source=source)))
    for name, rows in before.items():
        pd.testing.assert_frame_equal(table(out, name)[rows.columns], rows)


def carry_over(source, destination):
    """Publish a corrected page in another output, as `redecode` does."""
    output = Output.open(str(source))
    (page,) = transcribed_pages(output, output.parts("pages")[0], [PAGE_ID])
    ticket = replace(page.ticket.source, replaces=True)
    ticket = replace(page.ticket, source=ticket, batch_id="b", batch_size=1)
    store(destination, retagged(replace(page, ticket=ticket), tagger("default"), {}))


@pytest.mark.parametrize("there", ["retyped", "added", "confirmed", None])
def test_a_later_correction_elsewhere_undoes_none_in_the_destination(out, tmp_path, there):
    correct_line(out, PAGE_ID, 0, "a first try", TEXTS[0])
    again = shutil.copytree(out, tmp_path / "again")
    if there == "retyped":
        correct_line(again, PAGE_ID, 0, FIXED, "a first try")
    elif there == "added":
        Exported(again).copied(3).typed(4, "Signé").drawn(4, "740,900 1000,900").into(again)
    elif there == "confirmed":
        correct_line(again, PAGE_ID, 2, TEXTS[2], TEXTS[2])
    before = texts(again), origins(again)
    split = Exported(out).copied(0).typed(0, "Devant").drawn(0, "740,96 900,96")
    split.typed(1, "lui").drawn(1, "950,96 1600,96").typed(4, "à Sceaux").into(out)
    carry_over(out, again)
    assert (texts(again), origins(again)) == (before if there else (texts(out), "hhmmh"))


@pytest.mark.slow
def test_redecode_decodes_the_model_s_lines_and_keeps_people_s(tmp_path):
    doubtful = ("pour vendre une mais", {"a": 0.55, "o": 0.45}, "n")
    out = store(tmp_path / "out", letter(ink=[*INK[:2], doubtful, INK[3]]))
    again, settings = tmp_path / "again", inkbeam.Settings(language="fr")
    correct_line(out, PAGE_ID, 0, FIXED, TEXTS[0])
    inkbeam.redecode(out, again, settings, workers=1)
    assert (texts(out)[2], texts(again)[2]) == ("pour vendre une maisan", TEXTS[2])
    assert (texts(again)[0], origins(again)) == (FIXED, "hmmm")
    assert list(table(again, "lines").earlier_texts[0]) == [TEXTS[0]]
    # A later correction in the first output does not know of one in the second.
    correct_line(again, PAGE_ID, 3, "à Sceaux", TEXTS[3])
    correct_line(out, PAGE_ID, 1, "et de Madame Girard", TEXTS[1])
    inkbeam.redecode(out, again, settings, workers=1)
    assert texts(again)[3] == "à Sceaux"
