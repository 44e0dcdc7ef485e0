"""Sound files, damaged at random, are read or refused in a sentence that names them.

`INKBEAM_FUZZ_ROUNDS` runs more rounds than the few that fit in every test run.
"""

import gzip
import io
import json
import os
import random
import re

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scan_forms import frame, tiff

from inkbeam.decoding.index import folder as disk
from inkbeam.decoding.index.search import Index
from inkbeam.decoding.language import LanguageModel
from inkbeam.formats.authorities import read_authorities
from inkbeam.formats.conll import looks_like_conll, read_conll
from inkbeam.formats.corpora import read_corpus
from inkbeam.formats.groundtruth import fit_to_image, parse_truth
from inkbeam.formats.textfiles import read_text
from inkbeam.formats.wordlists import Entry, read_entries
from inkbeam.images.scan import Scan
from inkbeam.schemas.errors import InkbeamError
from inkbeam.schemas.limits import Limits

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

ROUNDS = int(os.environ.get("INKBEAM_FUZZ_ROUNDS", 300))
ALTO = """<?xml version="1.0" encoding="UTF-8"?>
<alto xmlns="http://www.loc.gov/standards/alto/ns-v4#"><MeasurementUnit>mm10</MeasurementUnit>
<Page WIDTH="200" HEIGHT="100"><TextLine ID="a" BASELINE="10 50 100 50"><String CONTENT="été"/>
<Shape><Polygon POINTS="1,2 30,2 30,40"/></Shape><HYP/></TextLine>
<TextLine HPOS="1" VPOS="2" WIDTH="30" HEIGHT="4" BASELINE="5"/></Page></alto>""".encode()
PAGE = b"""<PcGts><Page imageWidth="200" imageHeight="100"><ReadingOrder><OrderedGroup>
<RegionRefIndexed index="0" regionRef="r"/></OrderedGroup></ReadingOrder><TextRegion id="r">
<TextLine><Baseline points="1,2 30,4"/><TextEquiv index="1"><Unicode>a</Unicode></TextEquiv>
</TextLine><TextLine><Word><Coords points="0,0 9,8"/></Word></TextLine>
</TextRegion></Page></PcGts>"""
LIST = 'Le Havre\t76351\nÉvreux\n"Bourg, Le"\nL\'Haÿ\n'.encode()
TABLE = 'id,name,variants\n1,Le Havre,Havre|Hâvre\n2,"Bourg, Le",\n3,Évreux,"a, b"\n'.encode()
CONLL = "-DOCSTART- -X- O\n\nJean\tB-PER\nÉmile\tI-PER\n\n# a b c\nà O\nRouen NNP B-LOC\n".encode()
ARPA = rb"""\data\
ngram 1=4
ngram 2=2
ngram 3=1
\1-grams:
-99 <s> -0.3
-0.7 </s>
-0.5 an -0.2
-0.6 le -0.1
\2-grams:
-0.2 <s> le -0.1
-0.3 le an 0
\3-grams:
-0.1 <s> le an
\end\
"""
NUMBERS = [
    b"",
    b"0",
    b"-1",
    b"1e-40",
    b"1e308",
    b"-1e308",
    b"nan",
    b"-inf",
    b"9" * 20,
    b"9" * 5000,
    b"2",
]
MARKS = [
    *(bytes([mark]) for mark in b"\0\n\r\t \"',;|:<>&\\[]{}()\xff\xc3\x0b\x1c\x85"),
    *(mark.encode() for mark in "\ufeff\u2028\U0001f58b\u00b2\u0663\u0301"),
    *(b"\xff\xfe", b"\xed\xa0\x80", b"&#0;", b"<?x?>", b"<![CDATA[", b"[" * 5000, b"a" * 140_000),
]
VALUES = [
    None,
    True,
    -1,
    0,
    7,
    10**30,
    1.5,
    float("nan"),
    "",
    "ab",
    "\ud800",
    [],
    ["a"],
    [[1]],
    [10**30],
    {},
    {"": 1},
    {"a": "b"},
    {"ab": 1},
]


def damaged(data, rng):
    for _ in range(rng.choice([1, 1, 2, 4])):
        start = rng.randint(0, len(data))
        end, kind = start + rng.choice([0, 1, 1, 5, 40]), rng.randrange(12)
        numbers = [match.span() for match in re.finditer(rb"-?\d[\d.]*", data)]
        if kind < 4 and numbers:
            (start, end), new = rng.choice(numbers), rng.choice(NUMBERS)
        elif kind < 7:
            new = rng.choice(MARKS)
        elif kind < 9:
            new = rng.randbytes(end - start)
        elif kind < 11:
            new = data[rng.randint(0, len(data)) :][: rng.choice([0, 3, 30])]
        else:
            end, new = len(data), b""
        data = data[:start] + new + data[end:]
    return data


def damaged_json(data, rng):
    header = json.loads(data)
    inner = rng.choice([header, header, *(v for v in header.values() if isinstance(v, dict))])
    inner[rng.choice(list(inner))] = rng.choice(VALUES)
    return json.dumps(header).encode()


def fuzz(path, sound, read, damage=damaged, rounds=ROUNDS):
    """How many damaged copies were refused."""
    refused = 0
    for seed in range(rounds):
        path.unlink(missing_ok=True)  # it may still be mapped
        path.write_bytes(data := damage(sound, random.Random(seed)))
        try:
            read(path)
        except InkbeamError as error:
            assert str(path.parent) in str(error) and len(str(error)) < 1000, (seed, data[:999])
            refused += 1
        except Exception as error:
            error.add_note(f"seed {seed}: {data[:999]}")
            raise
    path.unlink()
    path.write_bytes(sound)
    read(path)
    return refused


def truth(path):
    for line in fit_to_image(parse_truth(path.read_bytes(), str(path)), 400, 200, str(path)).lines:
        assert len(line.baseline) > 1 and isinstance(line.text, str)
        assert (line.baseline >= 0).all() and (line.polygon <= (400, 200)).all()


def entries(path):
    for entry in read_entries(path):
        assert entry.text and not re.search("[\t\n\0]", entry.text + entry.id)


def authorities(path):
    assert all(entry.name and entry.id and all(entry.variants) for entry in read_authorities(path))


def conll(path):
    looks_like_conll(text := read_text(path))
    assert all(len(words) == len(tags) and all(words) for words, tags, _ in read_conll(text))


def corpus(path):
    assert all(line and "\n" not in line for line in read_corpus([path]))


def pages(path):
    scan = Scan(path.read_bytes(), str(path), Limits(megapixels=1))
    assert scan.frame_count and all(scan.grey(n).ndim == 2 for n in range(scan.frame_count))


def parquet():
    table = pa.table({"id": [1, 2], "name": ["Évreux", "Rouen"], "variants": [["a"], None]})
    pq.write_table(table, file := io.BytesIO(), compression=None, store_schema=False)
    return file.getvalue()


@pytest.mark.parametrize(
    ("name", "sound", "read"),
    [
        ("alto.xml", ALTO, truth),
        ("utf-16.xml", ALTO.decode().encode("utf-16"), truth),
        ("latin.xml", ALTO.decode().replace("UTF-8", "latin1").encode("latin1"), truth),
        ("page.xml", PAGE, truth),
        ("list.txt", LIST, entries),
        ("list.txt.gz", gzip.compress(LIST, mtime=0), entries),
        ("list.csv", TABLE, entries),
        ("places.csv", TABLE, authorities),
        ("places.parquet", parquet(), authorities),
        ("tagged.conll", CONLL, conll),
        ("corpus.conll", CONLL, corpus),
        ("corpus.csv", TABLE, corpus),
        ("model.arpa", ARPA, lambda path: LanguageModel.open(path).fingerprint()),
        ("pages.tif", tiff(*[frame(np.zeros((2, 3), np.uint8), {254: 0})] * 2), pages),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_damaged_file_is_read_or_clearly_refused(tmp_path, name, sound, read):
    assert fuzz(tmp_path / name, sound, read) > 0


def write_index(path):
    index, folder = Index.of(map(Entry, ["Rouen", "Évreux", "Le Havre"])), disk.index_folder(path)
    for part in index.shard(0):
        disk.write_part(folder, 0, part)
    counts = disk.ShardCounts.of(index.shard(0)[0], disk.IndexRecipe())
    disk.finish(folder, disk.make_header([counts], disk.IndexRecipe()))


def index_forms(path):
    index = Index.open(path)
    index.tables_for("abÉ")
    assert len(list(index.entries())) == 3
    return [(array.dtype, array.shape) for part in index.shard(0) for array in part]


def write_model(path):
    (path.parent / "model.arpa").write_bytes(ARPA)
    LanguageModel.open(path.parent / "model.arpa").named("fr").save(str(path))


def model_forms(path):
    model = LanguageModel.open(path)
    assert model.fingerprint() and (model.language is None or isinstance(model.language, str))
    return [
        (len(part.vocabulary), array.dtype, array.shape)
        for part in model.parts().values()
        for array in part.tree
    ]


def damaged_array_header(data, rng):
    """Of the same length, so that it is still parsed."""
    place, new = rng.randrange(6, 70), rng.choice(b"0123489uifSOUV<>|(), '\0")
    return rng.choice([data[:place] + bytes([new]) + data[place + 1 :]] * 9 + [data[: 2 * place]])


@pytest.mark.parametrize(
    ("write", "forms"),
    [(write_index, index_forms), (write_model, model_forms)],
    ids=["index", "lm"],
)
def test_damaged_headers_never_reach_compiled_code(tmp_path, write, forms):
    write(folder := tmp_path / "built")
    expected = forms(folder)

    def read(_):
        assert forms(folder) == expected

    for path in sorted(folder.iterdir()):
        is_json = path.suffix == ".json"
        for damage in (damaged, damaged_json) if is_json else (damaged_array_header,):
            assert fuzz(
                path, path.read_bytes(), read, damage, ROUNDS if is_json else max(30, ROUNDS // 10)
            )


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("index.json", lambda data, _: b"[" * 5000),
        ("0000.units.array", lambda data, _: data[:8] + bytes([data[8] - 16]) + data[9:]),
    ],
    ids=["nested without end", "slipped"],
)
def test_what_longer_fuzzing_found_is_refused(tmp_path, name, damage):
    write_index(tmp_path)
    path = tmp_path / name
    assert fuzz(path, path.read_bytes(), lambda _: index_forms(tmp_path), damage, rounds=1)
