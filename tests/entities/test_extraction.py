from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import torch
from references import written

from inkbeam.decoding.decoders import cached_decoder
from inkbeam.decoding.index.search import Index
from inkbeam.decoding.page import decode_page
from inkbeam.entities.extraction import tag_page
from inkbeam.entities.features import WordCoder
from inkbeam.entities.linking import AuthorityList, WrittenName
from inkbeam.entities.names import linkable_parts, tidy_name
from inkbeam.entities.passages import text_of, tokens_of
from inkbeam.entities.tagger import load_tagger
from inkbeam.formats.authorities import Authority, read_authorities
from inkbeam.formats.wordlists import Entry
from inkbeam.models.folder import ModelFolder
from inkbeam.output.to_rows import tabulate
from inkbeam.schemas.errors import BadFileError
from inkbeam.schemas.geometry import LineShape
from inkbeam.schemas.records import Line, Page, PageRef, Source
from inkbeam.schemas.settings import Settings
from inkbeam.serving.networks import open_session
from inkbeam.training.tagger import load_tagger_net

MODEL = ModelFolder.named("default")
PLACES = (
    "id,name,variants\n76231,Elbeuf,\n76540,Rouen,Rotomagus|Roüen\n"
    "93066,Saint-Denis,\n97411,Saint-Denis,\n13001,Aix-en-Provence,\n"
)


def tagged(*lines, **lists):
    """A page of these lines, read greedily so that a misreading stays one."""
    shapes = (np.array([[20, y], [900, y]], np.float32) for y in range(60, 9999, 50))
    own = tuple(
        Line(LineShape(s, s, 50, 15), posteriors=written(MODEL.alphabet(), *slots))
        for slots, s in zip(lines, shapes, strict=False)
    )
    page = Page(PageRef(Source("a", 1, 1), 0, 1, "b", 1), "", 1000, 1000, own)
    return tag_page(
        decode_page(page, cached_decoder(Settings(decoder="greedy"))), load_tagger("default"), lists
    )


def test_entities_cross_line_ends_and_point_at_their_words():
    page = tagged(
        ("Je soussigné Louis Mar-",), ("chand, cultivateur à Rouen,",), ("le 3 aout 1914",)
    )
    assert [(e.type, e.value) for e in page.entities] == [
        ("PER", "Louis Marchand"),
        ("OCC", "cultivateur"),
        ("LOC", "Rouen"),
        ("DATE", "1914-08-03"),
    ]
    tables, _ = tabulate([page], "recipe")
    person, (record,) = tables["entities"].to_pylist()[0], tables["records"].to_pylist()
    assert [person[name] for name in ("line", "word", "end_line", "end_word")] == [0, 2, 1, 0]
    assert len(person["boxes"]) == 2 and person["boxes"][0]["y"] < person["boxes"][1]["y"]
    assert (
        record["date_min"] == record["date_max"] == date(1914, 8, 3)
        and "Louis Marchand" in record["text"]
    )


def test_a_register_name_is_turned_round():
    (person, *_) = tagged(("Delrue (par Jean Baptiste) à Paris, rue de Rivoli, 12",)).entities
    assert (person.type, person.value) == ("PER", "Jean Baptiste Delrue")


@pytest.mark.parametrize(
    ("text", "tidy", "parts"),
    [
        ("Mr. Ellis's", "Ellis", ["Ellis"]),
        ("Mme Marie de Goyon", "Marie de Goyon", ["Marie de Goyon", "de Goyon", "Goyon"]),
        ("Dufour p. M. Léon", "Léon Dufour", ["Léon Dufour", "Dufour"]),
        ("Jean Saint-Marc", "Jean Saint-Marc", ["Jean Saint-Marc", "Saint-Marc"]),
        ("(", None, []),
    ],
)
def test_names_lose_their_titles_and_offer_their_surname(text, tidy, parts):
    tokens = tokens_of([0], [text])
    assert tidy_name("PER", tokens) == tidy
    assert [text_of(part) for part in linkable_parts("PER", tokens)] == parts


@pytest.mark.parametrize(
    ("slots", "expected"),
    [
        (("Elbe", {"n": 0.6, "u": 0.4}, "f"), ("76231", "Elbeuf", ())),
        (("Rotomagus",), ("76540", "Rouen", ())),
        (("Aix en Provence",), ("13001", "Aix-en-Provence", ())),
        (("Saint-Denis",), (None, "Saint-Denis", ("93066", "97411"))),
        (("Roubaix",), None),
        (("Elbois",), None),
    ],
)
def test_linking_goes_by_the_frames_and_guesses_nothing(tmp_path, slots, expected):
    (tmp_path / "places.csv").write_text(PLACES)
    page = tagged(
        ("Je demeure à ", *slots, ", avec ma femme"),
        LOC=AuthorityList.open(str(tmp_path / "places.csv")),
    )
    (place,) = page.entities
    assert (place.link and (place.link.id, place.link.name, place.link.homonyms)) == expected


def link_among(names, *slots, confidence=0.5):
    posteriors = written(MODEL.alphabet(), *slots)
    probs = np.exp(posteriors.dense(), dtype=float)
    name = WrittenName(probs, posteriors.alphabet, posteriors.greedy_text(), confidence)
    return AuthorityList(Index.of(map(Entry, names)), {}, "").link(name, 0.0)


def test_a_link_is_as_sure_as_the_name_fits_beside_the_reading():
    def confidence(chance, *rest):
        slots = ("Elbe", {"n": 0.5, "u": chance}, *rest)
        return link_among(["Elbeuf"], *slots).confidence

    assert confidence(0.4, "f") > 0.7 > 0.4 > confidence(0.0001, "f")
    # A blot that makes both less likely says nothing.
    assert confidence(0.4, {"f": 0.05}) == pytest.approx(confidence(0.4, "f"), abs=0.01)


def test_a_doubtful_reading_and_a_long_list_make_a_link_less_sure():
    sure, doubtful = (link_among(["Roger"], "Roger", confidence=c) for c in (0.9, 0.1))
    crowded = link_among(["Roger", *(f"Z{n}" for n in range(20_000))], "Roger", confidence=0.1)
    assert sure.confidence > doubtful.confidence > crowded.confidence


def test_what_a_person_wrote_is_linked_only_to_itself():
    assert link_among(["Marchandiez"], "Marchandier").name == "Marchandiez"
    assert link_among(["Marchandiez"], "Marchandier", confidence=1.0) is None
    assert link_among(["Marchandier"], "Marchandier", confidence=1.0).confidence > 0.99


def test_empty_pages_and_lines_have_no_entities():
    assert tagged().records == tagged((), (" ",)).entities == ()


def test_long_shouted_and_foreign_text_is_tagged():
    sentence = ["I", "met", "Mr", ".", "Thomas", "Harding", "in", "London", "."]
    long, shouted, foreign, empty = load_tagger("default").tag(
        [sentence * 1112, [w.upper() for w in sentence], ["字", "😀" * 99, "^"], []]
    )
    assert long.tags.count("B-LOC") == long.tags.count("B-PER") == 1112
    assert shouted.tags[7] == "B-LOC" and shouted.tags[5] == "I-PER"
    assert len(foreign.tags) == 3 and empty.tags == []


def test_onnx_tagger_equals_torch():
    words, tokens = WordCoder(MODEL.description("tagger")["vocabulary"]).encode(
        [["à", "Elbenf", "1914"], ["Mr", "Ellis", "."]]
    )
    (ours,) = open_session(MODEL, "tagger", ["words", "tokens"]).run(
        None, {"words": words, "tokens": tokens}
    )
    expected = load_tagger_net(MODEL)(torch.from_numpy(words), torch.from_numpy(tokens))
    np.testing.assert_allclose(ours, expected.detach().numpy(), atol=1e-4)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    ("title", "separator"), [("", ","), ("Communes de France\n\n", ";"), ("Liste\n", "\t")]
)
def test_authority_files_read_the_same_however_they_were_saved(
    tmp_path, title, separator, encoding
):
    (tmp_path / "a.csv").write_text(
        title + PLACES.replace("id,name", "ID,Name").replace(",", separator), encoding
    )
    assert list(read_authorities(tmp_path / "a.csv"))[1] == Authority(
        "76540", "Rouen", ("Rotomagus", "Roüen")
    )


def test_parquet_and_plain_authority_lists_are_read(tmp_path):
    pq.write_table(
        pa.table({"Id": [7.0, None], "Name": ["Eu", "Ry"], "variants": [["Eû, ville"], None]}),
        tmp_path / "a.parquet",
    )
    assert list(read_authorities(tmp_path / "a.parquet")) == [
        Authority("7", "Eu", ("Eû, ville",)),
        Authority("Ry", "Ry", ()),
    ]
    (tmp_path / "a.txt").write_text("Eu\n")
    assert list(read_authorities(tmp_path / "a.txt")) == [Authority("Eu", "Eu", ())]
    pq.write_table(pa.table({"town": ["Eu"]}), tmp_path / "a.parquet")
    with pytest.raises(BadFileError, match="no column `name`, only town"):
        list(read_authorities(tmp_path / "a.parquet"))
