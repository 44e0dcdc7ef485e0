import csv
import gzip
import io
import unicodedata
from contextlib import suppress

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from inkbeam.inputs.listing import list_input
from inkbeam.schemas.errors import BadFileError, InkbeamError

CLEAN = 'id,path,shelf mark\n007,décès [1].jpg,"E 12, bis"\n008,box/b.png,\n'
ENCODED = CLEAN.encode()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scans")
    (folder / "box").mkdir()
    for name in (unicodedata.normalize("NFD", "décès [1].jpg"), "box/b.png", "box/c, d.tif"):
        (folder / name).write_text("x")
    return folder


def listed(folder, data, name="list.csv"):
    (folder / name).write_bytes(data.encode() if isinstance(data, str) else data)
    return [
        s
        and (unicodedata.normalize("NFC", s.path[len(str(folder)) + 1 :]), s.size, s.id, s.metadata)
        for s in list_input(str(folder / name))
    ]


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("cp1252"),
        gzip.compress(ENCODED, mtime=0),
        CLEAN.replace("\n", "\r\n").rstrip(),
        CLEAN.replace("box/", "box\\").replace("id,path", "ID, Path "),
        "sep=;\nid;path;shelf mark;\n007;décès [1].jpg;E 12, bis;\n;;;\n008;./box/b.png\n",
        "Source\tArchives\n\n"
        "id\tfile\tshelf mark\n007\tdécès [1].jpg\tE 12, bis\n008\tbox/b.png\t\n",
        CLEAN.replace('bis"', 'bis" '),
        CLEAN.replace("008", "id,path,shelf mark\n008"),
    ],
)
def test_a_table_as_people_save_it(folder, saved):
    assert listed(folder, saved) == [
        ("décès [1].jpg", 1, "007", (("shelf mark", "E 12, bis"),)),
        ("box/b.png", 1, "008", ()),
    ]


def test_a_plain_list_with_a_comment_a_url_and_a_missing_file(folder):
    text = (
        f'# May\n\nbox/c, d.tif\n"{folder}/box/b.png"\n{(folder / "box/c, d.tif").as_uri()}\nno.jpg'
    )
    found = [row[:2] for row in listed(folder, text, "list.txt")]
    assert found == [("box/c, d.tif", 1), ("box/b.png", 1), ("box/c, d.tif", 1), ("no.jpg", -1)]


def test_a_row_may_name_a_folder_or_no_scan(folder):
    assert listed(folder, "path,id,year\nbox/,B,1914\n,C,1915") == [
        ("box/b.png", 1, "B/b.png", (("year", "1914"),)),
        ("box/c, d.tif", 1, "B/c, d.tif", (("year", "1914"),)),
        None,
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a.jpg,1\nb.jpg,2", "call the one with the files `path`"),
        ('path,x\nbox/b.png,"open\nbox/b.png,2', "line 2: a quote may be left open"),
        ('path,x\na.png,"\nbox/b.png,"', "line 2: a quote here and one in line 3 join rows"),
        ('x,path\n",a.png\n",box/b.png', "line 2: a quote here and one in line 3 join rows"),
        ('path,x,y\nbox/,",\n\n1915,",', "line 2: a quote here and one in line 4 join rows"),
        ('path,x,y\na.png,",1\nbox/b.png,2,"', "line 2: a quote here and one in line 3 join"),
        ('path,x\na.png,"\nbox/b.png,5"', "line 2: a quote here and one in line 3 join rows"),
        ('x,y,path\n1,2,a.png\n",",box/b.png', "line 3: two quotes join cells"),
        ('x,path,y\n",box/b.png,"', "line 2: two quotes join cells"),
        ('x,path,y\n",box/b.png,"E 12, bis"', "line 2: two quotes join cells"),
        ("path,x\nbox/b.png,1,2", "line 2: more cells"),
        ("path,x,x\nbox/b.png,1,2", "two columns are called `x`"),
        ("path" + "\nelsewhere/b.png" * 300, "none of its files is there"),
        ("path\nftp://host.invalid/b.png", "is not a path"),
        ("PK\x03\x04", "save it as CSV"),
    ],
)
def test_a_broken_manifest_is_named_with_its_cause(folder, text, cause):
    with pytest.raises(BadFileError, match=f"list.csv: .*{cause}"):
        listed(folder, text)


@pytest.mark.parametrize("titles", ["path note", "note path", "path note box"])
@pytest.mark.parametrize(
    "note",
    [
        '"',
        ",",
        '5" by 7", torn',
        "torn,\nstained",
        "\ntorn\n",
        "Me Durand,\n12 rue Neuve,\nRouen, Seine",
        "sold for\n1,200 francs",
    ],
)
def test_quotes_and_line_breaks_that_a_spreadsheet_wrote_are_kept(folder, titles, note):
    writer = csv.DictWriter(text := io.StringIO(), titles.split())
    writer.writeheader()
    writer.writerows([{"path": "box/b.png", "note": note}] * 2)
    assert (
        listed(folder, text.getvalue()) == [("box/b.png", 1, None, (("note", note.strip()),))] * 2
    )


PARQUET = pd.read_csv(io.StringIO(CLEAN)).to_parquet(compression=None)
# With no slash, a damaged path stays inside the folder.
NOISE = st.binary(max_size=4).filter(lambda noise: b"/" not in noise and b"\\" not in noise)


@given(st.sampled_from([ENCODED, PARQUET]), st.lists(st.tuples(st.floats(0, 1), NOISE), max_size=4))
def test_a_damaged_manifest_gives_files_or_a_clear_error(folder, data, damages):
    for where, noise in damages:
        place = int(where * len(data))
        data = data[:place] + noise + data[place + (len(noise) or 1) :]
    with suppress(InkbeamError):
        assert all(row is None or isinstance(row[0], str) for row in listed(folder, data))
