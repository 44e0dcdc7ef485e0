import pytest
from references import written

from inkbeam.decoding.candidates import candidates_for
from inkbeam.decoding.decoders import LineInput, cached_decoder
from inkbeam.decoding.index.search import Index
from inkbeam.decoding.labels import strange_characters
from inkbeam.decoding.language import LanguageModel, LanguageRecipe
from inkbeam.formats.wordlists import Entry
from inkbeam.models.folder import ModelFolder
from inkbeam.schemas.errors import UsageError
from inkbeam.schemas.settings import DECODERS, Settings

ALPHABET = ModelFolder.named("default").alphabet()


def decode(*lines, **settings):
    decoder = cached_decoder(Settings(**settings))
    lexicon = decoder.resources.lexicon
    posteriors = [written(ALPHABET, *slots) for slots in lines]
    return decoder.decode(
        [LineInput(p, candidates_for(p, lexicon) if lexicon else {}) for p in posteriors]
    )


@pytest.mark.parametrize("decoder", DECODERS)
def test_every_decoder_with_a_model_mends_a_doubtful_letter(decoder):
    texts, _ = decode(
        ("the garden is beautif", {"n": 0.55, "u": 0.45}, "l"),
        (),
        ({"": 1.0},) * 4,
        decoder=decoder,
    )
    assert texts == [f"the garden is beautif{'u' if DECODERS[decoder] else 'n'}l", "", ""]


@pytest.mark.parametrize("decoder", ["default", "words", "ngrams", "forecast", "forecast-sample"])
def test_digits_and_punctuation_are_free_between_words(decoder):
    assert decode(("the house, 1861 (and 47) garden!",), decoder=decoder)[0] == [
        "the house, 1861 (and 47) garden!"
    ]


def test_a_clearly_written_unknown_name_is_kept():
    assert decode(("je donne à Zbigniew Krzywda",))[0] == ["je donne à Zbigniew Krzywda"]


@pytest.mark.parametrize(
    ("text", "language"),
    [("je donne tous mes biens", "fr"), ("I give all my goods", "en"), ("", None)],
)
def test_the_language_is_chosen_from_the_page(text, language):
    assert decode((text,))[1] == language
    assert decode((text or "x",), language="fr")[1] == "fr"


def test_a_hyphenated_word_is_judged_whole():
    first = ("ceci est mon testam", {"-": 0.7, "": 0.3})
    second = ({"a": 0.6, "e": 0.4}, "nt")
    assert decode(first, second)[0] == ["ceci est mon testam-", "ent"]


def test_a_lexicon_brings_a_name_that_no_model_knows(tmp_path):
    (tmp_path / "names.txt").write_text("Dupont\nKerhervuec\n")
    line = ("à Monsieur Kerherv", {"i": 0.6, "u": 0.4}, "e", {"r": 0.6, "c": 0.4})
    assert decode(line)[0] == ["à Monsieur Kerhervier"]
    assert decode(line, lexicon=tmp_path / "names.txt")[0] == ["à Monsieur Kerhervuec"]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"decoder": "best"}, "choose from"),
        ({"decoder": "greedy", "lexicon": "a"}, "no use for --lexicon"),
        ({"language": "nl"}, "only de, en, fr"),
        ({"beam_width": 0}, "from 1 to"),
    ],
)
def test_wrong_settings_say_what_is_right(settings, cause):
    with pytest.raises(UsageError, match=cause):
        decode(**settings)


def test_characters_outside_the_alphabet_are_counted():
    note = strange_characters({"n": 9, "ñ": 2, "ж": 3}, "n")
    assert "2 mapped to a near one (ñ); 3 ignored (ж)" in note


@pytest.mark.parametrize(
    "entry", ["Pont de Kerhervuec", "Jean Marie Kerhervuec", "Kerhervuec, Jean"]
)
def test_entries_of_several_words_become_candidates_despite_homonyms(entry):
    homonyms = [Entry(entry.replace("vuec", "vuer"), str(number)) for number in range(9)]
    before, after = entry.split("vuec")
    posteriors = written(ALPHABET, f"à {before}vue", {"r": 0.6, "c": 0.4}, after)
    assert entry in candidates_for(posteriors, Index.of([Entry(entry), *homonyms]))


@pytest.mark.parametrize("language", [None, "nl"])
@pytest.mark.parametrize("lm", ["lm", "words.arpa", "characters.arpa"])
def test_a_users_model_mends_what_the_bundled_ones_cannot(tmp_path, lm, language):
    model = LanguageModel.build(None, ["de dwerg is in de tuin"] * 9, [], LanguageRecipe())
    model.save(str(tmp_path / "lm"))
    model.save_arpa(tmp_path)
    line = ("de dwer", {"s": 0.7, "g": 0.3}, " is in de tuin")
    assert decode(line)[0] == ["de dwers is in de tuin"]
    assert decode(line, lm=tmp_path / lm, language=language)[0] == ["de dwerg is in de tuin"]
