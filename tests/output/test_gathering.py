import pyarrow as pa
import pytest

from inkbeam.decoding.name_lists import GatheredNames
from inkbeam.models.folder import ModelFolder
from inkbeam.output import gathering
from inkbeam.output.folder import Output
from inkbeam.output.gathering import Gathered, gather_names
from inkbeam.output.parquet import to_parquet
from inkbeam.schemas.tables import SCHEMAS
from inkbeam.storage import files


@pytest.fixture
def output(tmp_path):
    return Output.create(str(tmp_path / "out"))


@pytest.fixture
def folder(tmp_path):
    return ModelFolder(tmp_path / "model")


def write_part(output, part, pages, origin="model"):
    """Each page is its words with their confidences."""
    ids = [f"{part}-{number}" for number in range(len(pages))]
    rows = {
        "pages": [{"page_id": page_id, "origin": origin} for page_id in ids],
        "words": [
            {"page_id": page_id, "text": text, "confidence": confidence}
            for page_id, words in zip(ids, pages, strict=True)
            for text, confidence in words.items()
        ],
    }
    for name, own in rows.items():
        table = pa.Table.from_pylist(own, SCHEMAS[name])
        files.write(output.path(name, f"{part}.parquet"), to_parquet(table))


def test_names_are_counted_by_their_confidence(output, folder):
    first = {"(Émile),": 0.9, "d'Elbeuf": 0.5, "Puile": 0.1, "rue": 1, "Mar-": 1, "Mr": 1, "Ry": 1}
    write_part(output, "a", [first, {"Jean-Émile": 0.7, "Name": 0.4, "Lost": None}, {}], None)
    write_part(output, "b", [{"Elbeuf": 1.0, "Count": 1.0}], "human")
    assert gather_names(output, folder) == Gathered(pages=4, names=5)
    expected = {"Émile": 1.6, "Elbeuf": 1.5, "Count": 1, "Jean": 0.7, "Name": 0.4}
    assert GatheredNames.open(folder).counts == expected


def test_an_output_without_names_leaves_the_folder_without(output, folder):
    assert gather_names(output, folder) == Gathered(0, 0)
    write_part(output, "a", [{"Elbeuf": 1.0}])
    gather_names(output, folder)
    write_part(output, "a", [{"rue": 1.0}])
    assert gather_names(output, folder) == Gathered(1, 0) and GatheredNames.open(folder) is None


def test_a_sample_has_the_corrected_pages_and_a_fair_share_of_each_part(output, folder):
    write_part(output, "large", [{"Rouen": 1.0}] * 300)
    write_part(output, "small", [{"Elbeuf": 1.0}] * 100)
    write_part(output, "corrected", [{"Ault": 1.0}] * 3, "human")
    assert gather_names(output, folder, max_pages=43).pages == 43
    assert GatheredNames.open(folder).counts == {"Rouen": 30, "Elbeuf": 10, "Ault": 3}


def test_a_large_output_is_read_only_in_part_and_alike_each_time(output, folder, monkeypatch):
    for number in range(26):
        write_part(output, f"p{number}", [{f"Name{chr(97 + number)}": 1.0}] * 50)
    opened, groups, found = set(), Output.groups, []
    monkeypatch.setattr(Output, "groups", lambda *given: opened.add(given[2]) or groups(*given))
    monkeypatch.setattr(gathering, "MAX_NAMES", 3)
    for _ in range(2):
        assert gather_names(output, folder, max_pages=10) == Gathered(10, 3)
        found.append(folder.names.read_bytes())
    assert len(opened) == 4 and found[0] == found[1]
