from dataclasses import replace

import numpy as np
import pytest
from references import written

from inkbeam.decoding.decoders import Decoder, cached_decoder
from inkbeam.decoding.name_lists import GatheredNames, write_names
from inkbeam.decoding.page import decode_page
from inkbeam.models.folder import ModelFolder
from inkbeam.pipelines.launcher.recipe import recipe_of
from inkbeam.schemas.errors import BadFileError
from inkbeam.schemas.geometry import LineShape
from inkbeam.schemas.records import Line, Page, PageRef, Reading, Source, Word
from inkbeam.schemas.settings import Settings

BUNDLED = ModelFolder.named("default")
ALPHABET = BUNDLED.alphabet()
# The recogniser offers no `v` at all, so no beam search can get to `Kerhervuec`.
BLURRED = ("à Monsieur Ker", {"h": 0.6, "b": 0.4}, "er", {"r": 0.4, "n": 0.3, "s": 0.3}, "uec")
DOUBTFUL = ("à Monsieur Kerher", {"r": 0.55, "v": 0.45}, "ue", {"l": 0.6, "c": 0.4})


def decoded(lines, names=None, alphabet=ALPHABET, kept=None, **changes):
    """Decode a page. `kept` has the stored readings of a corrected one, by line."""
    resources = cached_decoder(Settings()).resources
    gathered = None if names is None else GatheredNames(names, "")
    decoder = Decoder(replace(resources, names=gathered, **changes))
    points = np.array([[20, 60], [900, 60]], np.float32)
    shape = LineShape(points, points, 50, 15)
    own = tuple(Line(shape, posteriors=written(alphabet, *slots)) for slots in lines)
    own = tuple(replace(line, reading=(kept or {}).get(n)) for n, line in enumerate(own))
    page = Page(PageRef(Source("a", 1, 1), 0, 1, "b", 1), "", 999, 99, own)
    return decode_page(replace(page, origin="human" if kept else "model"), decoder)


def stored(text, confidence=1.0):
    words = tuple(Word(word, 0, 0, 9, 9, confidence) for word in text.split())
    return Reading(text, text, confidence, words)


def test_a_gathered_name_mends_what_the_beam_search_cannot_reach():
    assert "Kerhervuec" not in decoded([BLURRED]).text
    page = decoded([(*BLURRED, " et ", *DOUBTFUL)], {"Kerhervuec": 30.0})
    assert page.text.count("Monsieur Kerhervuec") == 2
    assert [word.text for word in page.readings[0].words] == page.text.split()


def test_a_name_read_well_on_the_page_helps_though_it_was_not_gathered():
    lines = [("à Madame Kerhervuec",), DOUBTFUL]
    assert decoded(lines).text.count("Kerhervuec") == 1
    assert decoded(lines, {"Paris": 9.0}).text.count("Kerhervuec") == 2


def test_a_corrected_page_keeps_its_readings_and_their_names_help_the_other_lines():
    # The recogniser has no `ę` and no Cyrillic. A line that was only moved may be doubtful.
    kept = {0: stored("à Madame Kerhervuęc Иван"), 1: stored("à Monsieur Parris", 0.3)}
    page = decoded([BLURRED, DOUBTFUL, DOUBTFUL], {"Paris": 9.0}, kept=kept)
    assert page.readings[0] is kept[0] and page.readings[1] is kept[1]
    assert page.readings[2].text == "à Monsieur Kerhervuec"


def test_a_corrected_page_takes_its_language_from_all_its_lines():
    french = "et il a été convenu que la maison serait vendue"
    lines = [(french,), (french,), ("the",)]
    assert decoded(lines[2:]).language == "en"
    assert decoded(lines, kept={0: stored(french), 1: stored(french)}).language == "fr"


@pytest.mark.parametrize("frequent", ["Kerhervuec", "Kerhervuel"])
def test_the_more_frequent_of_two_names_wins(frequent):
    names = {"Kerhervuec": 1.0, "Kerhervuel": 1.0, frequent: 30.0}
    assert decoded([DOUBTFUL], names).text == f"à Monsieur {frequent}"


def test_a_misreading_does_not_back_itself():
    misread = decoded([BLURRED]).readings[0].words[-1]
    names = {misread.text: misread.confidence, "Kerhervuec": 30.0}
    assert decoded([BLURRED], names).text == "à Monsieur Kerhervuec"


@pytest.mark.parametrize(
    "lines",
    [
        [("à Monsieur Kerhervuel",)],
        [("une ", {"q": 0.6, "Q": 0.4}, "uittance de loyer")],
        [(*DOUBTFUL, "-"), ("lec et sa femme",)],
        [(), (" ",), ("12 -",)],
        [],
    ],
)
def test_clear_names_known_words_and_broken_words_are_left_alone(lines):
    assert decoded(lines, {"Kerhervuec": 5.0, "Quittance": 50.0}).text == decoded(lines).text


def test_names_serve_a_model_with_another_script_and_no_language_model():
    either = {"в": 0.4, "п": 0.3, "н": 0.3}
    line = ("И", either, "и", {"п": 0.4, "н": 0.3, "в": 0.3}, "я", either)
    plain = {"alphabet": " Ивипня", "languages": (), "detectors": ()}
    assert decoded([line], **plain).text == "Ивипяв"
    assert decoded([line], {"Ивиняв": 3.0, "Paris": 9.0}, **plain).text == "Ивиняв"


def test_names_are_part_of_the_recipe_and_go_along_to_a_further_model(tmp_path):
    first, second = ModelFolder(tmp_path / "first"), ModelFolder(tmp_path / "second")
    first.path.mkdir()
    for part in BUNDLED.path.iterdir():
        (first.path / part.name).symlink_to(part)
    recipes = [recipe_of(Settings(model=first.path))]
    for count in (2.0, 3.0):
        write_names(first, {"Kerhervuec": count})
        recipes.append(recipe_of(Settings(model=first.path)))
    assert len(set(recipes)) == 3 and recipes[0] == recipe_of(Settings())
    second.complete_from(first)
    assert recipe_of(Settings(model=second.path)) == recipes[-1]
    assert cached_decoder(Settings(model=second.path)).name_reader("fr", ALPHABET)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_person_may_edit_the_names(tmp_path, encoding):
    folder = ModelFolder(tmp_path)
    folder.names.write_text("name;count\r\nHélène;2,5\r\nPont de Ry;1\r\nAult;\r\n", encoding)
    assert GatheredNames.open(folder).counts == {"Hélène": 2.5, "Pont": 1, "Ault": 3}
    folder.names.write_bytes(b"PK\x03\x04\x14\x00")
    with pytest.raises(BadFileError, match=r"names\.tsv: .*Office"):
        GatheredNames.open(folder)
