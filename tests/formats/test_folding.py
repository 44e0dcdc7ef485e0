import pytest

from inkbeam.formats.folding import fold_transcription, has_unreadable_mark


@pytest.mark.parametrize(
    ("written", "folded"),
    [
        ("Dupont &amp; fils", "Dupont & fils"),
        ("Mᵐᵉ et M^lle", "Mme et Mlle"),
        ("testa¬", "testa-"),
        ("Bundes⸗", "Bundes-"),
        ("een schip„", "een schip-"),
        ("gemaak=", "gemaak-"),
        ("un ⟦mot⟧ ‸rayé", "un mot rayé"),
        ("Straβe", "Straße"),
        ("scho\u0364n", "schön"),
        ("un _mot souligné", "un mot souligné"),
    ],
)
def test_a_transcribers_habit_is_folded(written, folded):
    assert fold_transcription(written) == folded


@pytest.mark.parametrize("text", ["2 + 2 = 4", "„nein“ sagte er", "β Orionis", "file_name", "x ="])
def test_the_same_signs_stay_where_they_are_text(text):
    assert fold_transcription(text) == text


def test_gaps_in_a_transcription_are_told_from_dots():
    assert all(map(has_unreadable_mark, ["le ~~~ du", "Vente ..... 12", "à [?]", "un ⟦⟧"]))
    assert not any(map(has_unreadable_mark, ["et puis...", "Total........ 12"]))
