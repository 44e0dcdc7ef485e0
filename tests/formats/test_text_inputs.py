import bz2
import gzip
import lzma
import unicodedata

import pytest
from support import EXAMPLES

from inkbeam.formats.authorities import read_authorities
from inkbeam.formats.corpora import read_corpus
from inkbeam.formats.textfiles import MARKED_OR_UTF8, decode_bytes
from inkbeam.formats.wordlists import Entry, read_entries
from inkbeam.schemas.errors import BadFileError

NAMES = ["Évreux", "L'Haÿ-les-Roses", "Le Havre", "Œuilly", "name"]
LIST = "\n".join(NAMES) + "\n"
SAVED = {
    "plain": LIST.encode(),
    "bom": LIST.encode("utf-8-sig"),
    "crlf": LIST.replace("\n", "\r\n").encode(),
    "cr": LIST.replace("\n", "\r").encode(),
    "utf-16": LIST.encode("utf-16"),
    "utf-16 without a mark": LIST.encode("utf-16-le"),
    "windows-1252": LIST.replace("'", "’").encode("cp1252"),
    "nfd": unicodedata.normalize("NFD", LIST).encode(),
    "blank rows and spaces": (
        "\n" + LIST.replace("\n", " \n\n").replace("e H", "e\u00a0H")
    ).encode(),
    "gzip": gzip.compress(LIST.encode(), mtime=0),
}


def entries(tmp_path, name, content):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return list(read_entries(tmp_path / name))


@pytest.mark.parametrize("form", SAVED)
def test_lists_and_corpora_read_the_same_however_they_were_saved(tmp_path, form):
    assert entries(tmp_path, "a.txt", SAVED[form]) == [Entry(name) for name in NAMES]
    assert read_corpus([tmp_path]) == NAMES


@pytest.mark.parametrize("name", ["a.csv", "a.txt"])
@pytest.mark.parametrize(
    "content",
    [
        'id,name\n1,"Havre, Le"\n2,Eu\n',
        "Name;Size;ID\nHavre, Le;9;1\n;;\nEu;3;2\n",
        "Places of Normandy\n\ncode\tnom\n1\tHavre, Le\n2\tEu",
        'sep=,\n"id", "name"\n"1", "Havre, Le"\n"2", "Eu"\n',
        'id,"dept, region",name,pop\n1,x,"Havre, Le",9\n2,y,Eu,3\n',
        "Havre, Le\t1\nEu\t2\n",
        '"id" ,"name" \n"1" ,"Havre," Le\n"2" ,"Eu" \n',
    ],
)
def test_tables_give_their_entries_with_ids(tmp_path, name, content):
    assert entries(tmp_path, name, content) == [Entry("Havre, Le", "1"), Entry("Eu", "2")]


SPACED = ["{count:7} {name}", "{count} {name}", "{name} {count}", "{name:20} {share:.2e} "]


@pytest.mark.parametrize("counts", [(1600, 90, 9, 1, 1), (1, 30, 2, 700, 2)])
@pytest.mark.parametrize("form", [*SPACED, "{count}\t{name}", "{name},{count}", "{count};{name}"])
def test_counts_are_no_part_of_the_entries(tmp_path, form, counts):
    rows = [
        form.format(name=name, count=count, share=count / 1e4)
        for name, count in zip(NAMES, counts, strict=True)
    ]
    assert entries(tmp_path, "a.txt", "\r\n".join(rows)) == [Entry(name) for name in NAMES]
    if form in SPACED:
        assert [own.name for own in read_authorities(tmp_path / "a.txt")] == NAMES


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("     12 \n      1 rue du Bac\n      3 12 rue Haute\n", ["rue du Bac", "12 rue Haute"]),
        ("word count\nthe 9\nof 4\nand 4\n", ["the", "of", "and"]),
        ("12 rue Haute\n3 rue du Bac\n40 quai Conti\n", None),
        ("14 juillet\nNoël\n1 mai\n", None),
    ],
)
def test_a_number_that_belongs_to_an_entry_stays(tmp_path, content, expected):
    found = [entry.text for entry in entries(tmp_path, "a.txt", content)]
    assert found == (expected or content.splitlines())


def test_the_ids_of_an_authority_list_are_not_dropped_as_counts(tmp_path):
    (tmp_path / "a.csv").write_text("76540,Rouen\n76255,Eu\n76035,Aumale\n")
    with pytest.raises(BadFileError, match="no header"):
        list(read_authorities(tmp_path / "a.csv"))


def test_a_very_short_text_needs_no_byte_order_mark():
    text = "mon testa-\nment àParis\nun XXX ici\nJean-\nPaul\n"
    assert decode_bytes(text.encode(), "a.txt") == text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("text", ["id.\n", "—\n", "daβ für", "ment àParis"])
def test_a_single_line_is_never_misread(text, encoding):
    assert decode_bytes(text.encode(encoding), "a.gt.txt", MARKED_OR_UTF8) == text


def test_real_ground_truth_in_utf_8_is_read_as_such(shared_data):
    for path in shared_data.glob("*/*/*/*.xml"):
        data = path.read_bytes()
        assert decode_bytes(data, path.name) == data.decode("utf-8-sig"), path


def test_the_header_of_a_single_column_is_no_entry(tmp_path):
    assert entries(tmp_path, "a.csv", 'Word\nEu\n"Havre, Le"\n') == [
        Entry("Eu"),
        Entry("Havre, Le"),
    ]


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.txt", "\n \n", "no entries"),
        ("a.txt", "x" * 300, "line 1 is over the limit"),
        ("a.txt", "é\n".encode() + "é\n".encode("cp1252"), "save it as UTF-8"),
        ("a.txt", b"PK\x03\x04\x00\x00\x00\x00\xff", "not text"),
        ("a.csv", "town;size\nEu;3\n", "call that one `name`"),
        ("a.csv", "town;size\nEu;\nRy;\n", "call that one `name`"),
        ("a.csv", "town,type\nRouen,place\nEu,town\n", "call that one `name`"),
        ("a.tsv", "76540\tRouen\n76255\tEu\n", "entries are numbers"),
        ("a.txt", "Paris 1\nParis 2\nLyon 1\n", "carry counts"),
        ("a.xlsx", b"PK\x03\x04\x14\x00", "an Office document"),
        ("a.txt", r"{\rtf1\ansi Eu\par}", "an RTF document"),
        ("a.bz2", bz2.compress(b"Eu"), "unpack it"),
        ("a.xz", lzma.compress(b"Eu"), "unpack it"),
        ("a.txt", "\\data\\\nngram 1=1\n\\1-grams:\n-1\tEu\t-1\n", "give it as --lm"),
        ("a.json", '[\n "Eu",\n "Ry"\n]', "XML or JSON"),
        ("a.txt", "3\nchat/S.\nchien/F.\net\n", "affix flags"),
        ("a.txt", "town,size\nEu,3\n", "call that one `name`"),
        ("a.csv", "id,name\n1,Havre, Le\n", "line 2: more cells"),
        ("a.csv", 'id,name\n1,"Eu\n2,Rouen\n', "left open"),
        ("a.csv", 'name,note\nEu,"a\nRouen,b\n', "line 2: a quote may be left open"),
        ("a.csv", 'name,note\nEu,"a\nRouen,"b"\n', "line 2: a quote may be left open"),
    ],
)
def test_a_list_that_cannot_be_read_names_the_cause(tmp_path, name, content, cause):
    with pytest.raises(BadFileError, match=f"{name}: .*{cause}"):
        entries(tmp_path, name, content)


@pytest.mark.parametrize("separator", [",", ", ", ";", "\t"])
@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ('2,Eu,"Ew\n3,Rouen,Roan\n4,Ry,Ri\n', "a quote may be left open"),
        ('2,Eu,"Ew\n3,Rouen,Roan\n4,Ry,"Ri"\n', "a quote may be left open"),
        ('2,Eu,"Ew\n3,Rouen\n\n4,Ry,Ri"\n', "a quote here and one in line 6 join rows"),
        ('2,Eu,"\n3,Rouen,"\n', "a quote here and one in line 4 join rows"),
        ('2,"Eu,"Ew|Ow"\n', "two quotes join cells"),
    ],
)
def test_a_stray_quote_in_an_authority_list_is_named_by_its_line(tmp_path, rows, cause, separator):
    (tmp_path / "a.csv").write_text(f"id,name,variants\n1,Ault,\n{rows}".replace(",", separator))
    with pytest.raises(BadFileError, match=f"a.csv: line 3: {cause}"):
        list(read_authorities(tmp_path / "a.csv"))


def test_the_lines_of_a_corpus_may_look_like_rows(tmp_path):
    (tmp_path / "a.csv").write_text('id,text\n1,"un mot\nla fin,enfin"\n')
    assert read_corpus([tmp_path]) == ["un mot", "la fin,enfin"]


def test_a_corpus_is_rejoined_and_cleaned_and_never_holds_dev_or_test_text(tmp_path):
    (tmp_path / "a.txt").write_text(
        "mon testa-\nment àParis\nun XXX ici\nJean-\nPaul\n", "utf-8-sig"
    )
    (tmp_path / "b.conll").write_text("l\tO\n'\tO\nan\tO\n,\tO\nSaint\tO\n-\tO\nLô\tO\n\nfin\tO\n")
    (tmp_path / "test").mkdir()
    (tmp_path / "test" / "c.txt").write_text("held out")
    assert read_corpus([tmp_path]) == [
        "mon",
        "testament à Paris",
        "Jean-",
        "Paul",
        "l'an, Saint-Lô",
        "fin",
    ]
    assert "My dear Margaret," in read_corpus([EXAMPLES])


@pytest.mark.parametrize(
    "content",
    ["id;text\n1;un mot\n2;la fin\n", "Text\nun mot\nla fin\n", 'name,text\nx,"un mot\nla fin"\n'],
)
def test_a_corpus_may_be_a_table(tmp_path, content):
    (tmp_path / "a.csv").write_text(content)
    assert read_corpus([tmp_path]) == ["un mot", "la fin"]
