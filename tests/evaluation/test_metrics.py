import numpy as np
import pytest

from inkbeam.evaluation.metrics import compare_lines, compare_page, exact_shares, match_baselines


def line(left, right, y):
    return np.array([[left, y], [right, y]], float)


TRUE = [line(0, 400, 100), line(0, 400, 140), line(0, 400, 180)]


@pytest.mark.parametrize(
    ("found", "matches"),
    [
        (line(0, 400, 109), True),
        (line(0, 400, 111), False),
        (line(0, 300, 100), True),
        (line(0, 280, 100), False),
        (line(0, 800, 100), True),
        (line(0, 850, 100), False),
    ],
)
def test_a_match_needs_three_quarters_of_the_true_and_half_of_the_found(found, matches):
    assert match_baselines([found], TRUE, 1000).true_of == ({0: 0} if matches else {})


def test_a_line_found_twice_matches_once_and_far_lines_are_extra():
    tally = match_baselines([TRUE[0], TRUE[0] + 1, line(0, 400, 600)], TRUE, 1000).tally
    assert (tally.matched_lines, tally.found_lines, tally.extra_lines) == (1, 2, 1)
    assert tally.line_f == pytest.approx(2 / 5)


def test_page_cer_ignores_order_and_counts_a_missed_line_whole():
    match = match_baselines(TRUE[:2], TRUE, 1000)
    tally = compare_page(["defg", "abX"], ["abc", "defg", "hi"], match)
    assert (tally.character_edits, tally.characters) == (3, 9)


def test_a_surplus_line_counts_whole_unless_it_is_extra_or_untranscribed():
    match = match_baselines([*TRUE, line(0, 50, 140), line(0, 400, 600)], TRUE, 1000)
    tally = compare_page(["abc", "defg", "struck out", "xy", "a stamp"], ["abc", "defg", ""], match)
    assert (tally.character_edits, tally.characters) == (2, 7)


def test_line_rates_fold_habits_and_count_case():
    tally = compare_lines(["l'an - mme", "x"], ["l’an  -- M^me", ""])
    assert (tally.cer, tally.wer) == (1 / 10, 1 / 3)


def test_an_untranscribed_line_counts_for_nothing_found_or_not():
    for found in (TRUE, TRUE[:2]):
        assert match_baselines(found, TRUE, 1000, {2}).tally.line_f == 1


def test_names_capitals_and_numbers_count_only_where_they_stand_exactly():
    true = ["Jean DUPONT et Jean Roy, 7 mai 1914", "PV 120"]
    read = ["120 Jean DUPONT", "et Jeen Roy, 7 mai 19141"]
    assert exact_shares(read, true) == {"names": (2, 3), "capitals": (1, 1), "numbers": (1, 2)}
