from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from inkbeam.entities.dates import is_date_heading
from inkbeam.formats.groundtruth import parse_truth
from inkbeam.layout.order import in_reading_order
from inkbeam.layout.table_records import find_records
from inkbeam.schemas.geometry import LineShape

PITCH = 48
PROSE = "une longue ligne de texte courant"
NUMBER, KIND, TEXT, FEE = (20, 90), (130, 330), (370, 1100), (1140, 1220)


def line(column, row, text, share=1.0):
    left, right = column
    ends = [[left, row * PITCH], [left + share * (right - left), row * PITCH]]
    return LineShape(np.array(ends, float), np.zeros((0, 2)), 44, 15), text


def register(lengths=(2, 3, 1, 4, 2, 3), columns=(NUMBER, KIND, TEXT, FEE), heading="Mai 1904"):
    """Records as lists of lines. A deed's number is on its first line, and its fee on its last."""
    number, kind, text, fee = columns
    titles = zip(columns, ["Numéro", "Nature", "Noms des parties", "Droits"], strict=True)
    records = [[line(column, 0, title) for column, title in titles]]
    records.append([line((text[0] + 150, text[1]), 2, heading, 0.6)])
    row = 3
    for n, length in enumerate(lengths):
        body = [line(text, row + k, PROSE, 0.6 if k == length - 1 else 1) for k in range(length)]
        opening = [line(number, row, str(240 + n)), line(kind, row, "Vente")]
        records.append([*opening, *body, line(fee, row + length - 1, "3,75")])
        row += length
    return [sorted(record, key=lambda pair: pair[0].baseline[0, 0]) for record in records]


def moved(records, change):
    return [[(replace(s, baseline=change(s.baseline)), t) for s, t in r] for r in records]


def assert_found(records):
    """Gives the layouts, and the texts that their places refer to."""
    lines = [pair for record in records for pair in record]
    shapes, texts = zip(
        *(lines[n] for n in np.random.default_rng(0).permutation(len(lines))), strict=True
    )
    found = find_records(shapes, texts, is_date_heading)
    assert [[(shapes[n], texts[n]) for n in layout.lines] for layout in found] == records
    return found, texts


def test_a_deed_is_one_record_read_cell_by_cell():
    found, _ = assert_found(register())
    assert found[2].columns == (0, 1, 2, 2, 3)


def test_the_order_of_the_columns_does_not_matter():
    assert_found(register(columns=[(1240 - b, 1240 - a) for a, b in (NUMBER, KIND, TEXT, FEE)]))


def test_rows_may_be_one_line_each():
    assert_found(register([1] * 12))


@pytest.mark.parametrize("angle", [-0.06, 0.03, np.pi / 2])
def test_a_turned_page_has_the_same_records(angle):
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    assert_found(moved(register(), lambda points: points @ turn))


def test_facing_tables_keep_their_own_rows_and_headings():
    right = moved(register((3, 1, 2, 2, 4), heading="Juin 1904"), lambda p: np.add(p, (1300, 15)))
    found, texts = assert_found(register() + right)
    headings = [None if layout.heading is None else texts[layout.heading] for layout in found]
    assert headings == [None, *["Mai 1904"] * 7, None, *["Juin 1904"] * 6]


def test_a_deed_without_its_number_is_still_a_record():
    records = register()
    del records[5][0]
    assert_found(records)


def test_a_date_that_ends_a_deed_is_no_heading():
    records = register()
    records[3][-2] = (records[3][-2][0], "3 mars 1880")
    found, texts = assert_found(records)
    assert texts[found[-1].heading] == "Mai 1904"


def test_a_double_page_of_prose_with_margin_notes_is_read_by_region():
    lines = [line((400, 900), 0, "3 mai 1915")]
    lines += [line(side, row, PROSE) for side in ((200, 900), (1000, 1700)) for row in range(3, 15)]
    lines += [line((10, 150), row, "en marge") for row in (4, 5, 9, 10)]
    text_of = {shape.baseline.tobytes(): text for shape, text in lines}
    shapes = in_reading_order([shape for shape, _ in lines])
    texts = [text_of[shape.baseline.tobytes()] for shape in shapes]
    found = find_records(shapes, texts, is_date_heading)
    assert [{shapes[n].region for n in r.lines} for r in found] == [{n} for n in range(len(found))]
    assert {column for layout in found for column in layout.columns} == {None}
    assert [layout.heading for layout in found[-2:]] == [texts.index("3 mai 1915"), None]


def test_a_real_register_has_a_number_in_nearly_every_record(shared_data):
    xml = shared_data / "htr/lectaurep-repertoires/dev/FRAN_0025_1289_L-0.xml"
    lines = parse_truth(xml.read_bytes(), str(xml)).lines
    shapes = [LineShape(true.baseline, true.polygon, 44, 15) for true in lines]
    found = find_records(shapes, [true.text for true in lines], is_date_heading)
    numbers = [layout.columns.count(0) for layout in found]
    assert numbers.count(1) >= max(20, len(found) - 4)


TEXTS = st.sampled_from(["", "12", "Mai 1904", PROSE]) | st.text()
ANY_LINES = st.tuples(
    st.builds(
        LineShape,
        st.lists(st.tuples(*[st.integers(0, 1300)] * 2), max_size=3).map(
            lambda points: np.array(points, float).reshape(-1, 2)
        ),
        st.just(np.zeros((0, 2))),
        st.sampled_from([0, 44, 1e6, np.nan]),
        st.just(15),
        st.integers(0, 3),
    ),
    TEXTS,
)
CELLS = st.builds(line, st.sampled_from([NUMBER, KIND, TEXT, FEE]), st.integers(0, 8), TEXTS)


@given(st.lists(ANY_LINES, max_size=10), st.just([]) | st.lists(CELLS, min_size=15, max_size=40))
def test_every_line_is_in_exactly_one_record(strays, cells):
    lines = strays + cells
    found = find_records([shape for shape, _ in lines], [t for _, t in lines], is_date_heading)
    assert sorted(n for layout in found for n in layout.lines) == list(range(len(lines)))
    assert all(len(layout.lines) == len(layout.columns) > 0 for layout in found)


@pytest.mark.parametrize("climb", [0.0, 0.02, 0.04])
@pytest.mark.parametrize("pitch", [0.7, 1.0])
def test_a_note_at_the_far_right_ends_its_own_record(climb, pitch):
    """The last line is level with a bracket, and the hand climbs against the ruling."""
    left, right = 700, 1900

    def climbing(start, end, row, text):
        ends = [[x, row * pitch * PITCH - climb * (x - left)] for x in (start, end)]
        return LineShape(np.array(ends, float), np.zeros((0, 2)), 44, 15), text

    records = []
    for n in range(8):
        cells = [(NUMBER, str(63226 + n)), (KIND, "dud." if n else "28 Septembre 1895")]
        cells.append(((400, 640), f"{n + 1} Juillet 1895"))
        records.append([line(column, 3 * n * pitch, text) for column, text in cells])
        records[-1] += [climbing(left, right, 3 * n + k, PROSE) for k in range(2)]
        records[-1].append(climbing(left, 1000 + 80 * n, 3 * n + 2, "République, 21"))
        records[-1].append(climbing(1720, right, 3 * n + 1.9, "(Divorce)"))
    assert_found(records)


def test_a_full_date_over_ditto_marks_is_no_part_of_the_header():
    titles = [line(c, 0, t) for c, t in ((NUMBER, "Numéro"), (KIND, "Dates"), (TEXT, "Parties"))]
    dates = ["6 Décembre 1909", '7 " "', '8 " "', '8 " "', '9 " "']
    rows = [
        [line(NUMBER, n + 2, str(42721 + n)), line(KIND, n + 2, date), line(TEXT, n + 2, PROSE)]
        for n, date in enumerate(dates)
    ]
    assert_found([titles, *rows])
