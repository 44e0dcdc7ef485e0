import pytest
from hypothesis import given
from hypothesis import strategies as st
from registers import COLUMNS, DEED, HEADER, dates_of, deeds, line, register, table_lines, tagged
from support import ROOT

from inkbeam.entities.registers.constraints import IndexedForm
from inkbeam.formats.forms import read_form
from inkbeam.pipelines.launcher.recipe import recipe_of
from inkbeam.schemas.errors import BadFileError, UsageError
from inkbeam.schemas.settings import Settings

FORM = """
column = [
    {name = "number", holds = "serial", header = "Numéros"},
    {name = "date", holds = "date"},
    {name = "kind", holds = "words", words = ["Vente", "Mainlevée"], list = "kinds.txt"},
    {name = "parties"},
    {name = "fee", holds = "sum", header = "Droits"},
]
"""
DAYS = ["3 mai 1904", "dud.", "4 mai 1904", "dud.", "5 mai 1904", "6 mai 1904", "dud."]


def saved(folder, text=FORM, encoding="utf-8"):
    (folder / "kinds.txt").write_text("Contrat de mariage\nProcuration\n")
    (folder / "form.toml").write_text(text, encoding, newline="\r\n")
    return str(folder / "form.toml")


@pytest.fixture(scope="module")
def form(tmp_path_factory):
    return IndexedForm.of(read_form(saved(tmp_path_factory.mktemp("form"))))


def with_cell(column, cell, row=2):
    rows = [list(own) for own in deeds(*DAYS)]
    rows[row][column] = cell
    return rows


def test_fields_are_named_by_the_printed_header_or_else_by_number():
    assert [name for name, _ in register(deeds(*DAYS)).records[1].fields] == list(HEADER)
    assert dict(tagged(table_lines(deeds(*DAYS))).records[0].fields)["column 2"] == "Vente"


@pytest.mark.parametrize(
    ("column", "cell", "expected"),
    [
        (0, ("2", {"1": 0.9, "4": 0.1}, "2"), "242"),
        (0, "24", "242"),
        (0, "7719", "7719"),
        (0, "241 bis", "241 bis"),
        (0, "néant", "néant"),
        (1, ("4 ma", {"r": 0.9, "i": 0.1}, " 19", {"6": 0.9, "0": 0.1}, "4"), "4 mai 1904"),
        (1, "sans date", "sans date"),
        (2, ("Procura", {"l": 0.9, "t": 0.1}, "ion"), "Procuration"),
        (2, "Bail", "Bail"),
        (3, ("Dupon", {"l": 0.9, "t": 0.1}, DEED[6:]), f"Duponl{DEED[6:]}"),
        (4, ({"S": 0.8, "5": 0.2}, ",50"), "5,50"),
        (4, "Gratis", "Gratis"),
    ],
)
def test_a_column_is_a_strong_prior_and_no_wall(form, column, cell, expected):
    page = register(with_cell(column, cell), form)
    record = page.records[3]
    assert record.cells[column] == record.fields[column][1] == expected
    reading = page.readings[record.lines[record.columns.index(column)]]
    assert " ".join(word.text for word in reading.words) == reading.text == expected


def test_serial_numbers_may_start_again(form):
    rows = deeds(*DAYS[:4], first=1007) + deeds(*DAYS[4:], first=1)
    assert [r.cells[0] for r in register(rows, form).records[1:]] == [row[0] for row in rows]


@pytest.mark.parametrize("header", [[], [HEADER]])
def test_columns_are_the_same_whatever_is_empty_or_stands_in_the_margin(form, header):
    rows = [("", *row) for row in header]
    rows += [("AJ", number, day, "", text, fee) for number, day, _, text, fee in deeds(*DAYS)]
    columns = [(20, 70), *((left + 100, right + 100) for left, right in COLUMNS)]
    record = tagged(table_lines(rows, columns), form).records[-1]
    expected = {"number": "246", "date": "dud.", "kind": "", "parties": DEED, "fee": "3,75"}
    assert (dict(record.fields), record.margin) == (expected, "AJ")


def test_widths_tell_like_columns_apart_and_any_date_can_be_the_own(tmp_path):
    text = """column = [
        {name = "born", holds = "date", width = 3}, {name = "left", holds = "name", width = 3},
        {name = "right", holds = "name", width = 3}, {name = "text", width = 9},
        {name = "act", holds = "date", width = 3, own_date = true}]"""
    rows = [(f"{n} mars 1850", "Martin", DEED, f"{n} juin 1890") for n in range(1, 7)]
    columns = ((20, 280), (620, 880), (920, 1780), (1820, 2080))
    page = tagged(table_lines(rows, columns), IndexedForm.of(read_form(saved(tmp_path, text))))
    assert page.records[0].cells[1:3] == ("", "Martin")
    assert dates_of(page)[0] == "1890-06-01 cell"


@pytest.mark.parametrize("is_index", [False, True])
def test_a_letter_or_an_index_among_the_registers_is_left_alone(form, is_index):
    lines = [line((20, 900), n, DEED) for n in range(5)]
    lines += [line((950, 1200), n, f"{n + 1} mai 1890") for n in range(5) if is_index]
    assert tagged(lines, form).records == tagged(lines).records


CELLS = st.sampled_from(["", "0", "12", "007", "3 mai", '"', "Vente", "-", "9" * 30, DEED])


@given(st.lists(st.tuples(*[CELLS] * 5), min_size=4, max_size=8))
def test_any_table_keeps_its_lines_under_a_form(form, rows):
    page = register(rows, form)
    assert sorted(n for record in page.records for n in record.lines) == list(
        range(len(page.lines))
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_form_reads_the_same_however_it_was_saved(tmp_path, form, encoding):
    assert read_form(saved(tmp_path, encoding=encoding)) == form.form


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/forms/*.toml")), ids=lambda p: p.stem)
def test_a_form_travels_as_one_file(tmp_path, path):
    form = read_form(str(path))
    assert read_form(saved(tmp_path, form.to_toml())) == form


def test_the_recipe_follows_the_form_and_its_list(tmp_path):
    settings = Settings(form=saved(tmp_path))
    recipes = {recipe_of(Settings()), recipe_of(settings)}
    (tmp_path / "kinds.txt").write_text("Bail\n")
    assert len(recipes | {recipe_of(settings)}) == 3


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name: x", "not a form in TOML"),
        ("", r"has a \[\[column\]\]"),
        ('[[columns]]\nname = "a"', "such as `columns`"),
        ('column = ["a"]', "column 1: write it as"),
        ('column = [{holds = "date"}]', "needs a `name`"),
        ('column = [{name = "a", hold = "date"}]', "`hold` is none of the keys"),
        ('column = [{name = "a", holds = "day"}]', "choose from serial, date"),
        ('column = [{name = "a", holds = "words"}]', "give its `words`"),
        ('column = [{name = "a", holds = "words", words = [1]}]', "each of `words`"),
        ('column = [{name = "a", width = "3"}]', "must be a number"),
        ('column = [{name = "a", width = 3}, {name = "b"}]', "for every column"),
        ('column = [{name = "a"}, {name = "a"}]', "two columns are called `a`"),
        ('[[column]]\nname = "a"\n' * 101, "over the limit of 100"),
    ],
    ids=lambda own: own[:20],
)
def test_a_bad_form_is_refused_by_name_and_cause(tmp_path, text, cause):
    with pytest.raises(BadFileError, match=f"form.toml: .*{cause}"):
        read_form(saved(tmp_path, text))


def test_a_missing_form_or_list_is_named(tmp_path):
    with pytest.raises(UsageError, match=r"none\.toml: no such file"):
        read_form(str(tmp_path / "none.toml"))
    with pytest.raises(UsageError, match=r"other\.txt: no such file"):
        read_form(saved(tmp_path, FORM.replace("kinds.txt", "other.txt")))
