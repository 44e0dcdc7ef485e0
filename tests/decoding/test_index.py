from collections import Counter
from functools import cache
from itertools import combinations, pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from references import all_texts, random_probs, written

from inkbeam.decoding.candidates import candidates_for
from inkbeam.decoding.index import folder as disk
from inkbeam.decoding.index.extraction import PAPER, Extraction
from inkbeam.decoding.index.ranking import WEIGHT_UNIT, Ranking, weight
from inkbeam.decoding.index.search import Index, Lookup
from inkbeam.decoding.index.shard import arrange, list_hits, numbers_of, symbol_table, to_record
from inkbeam.formats.wordlists import Entry

TABLE_I = np.array(
    [
        [0.2, 0.1, 0.8, 0.3, 0.4, 0.1, 0.2, 1.0, 0.1, 0.2],
        [0.5, 0.9, 0.1, 0.0, 0.3, 0.0, 0.1, 0.0, 0.3, 0.1],
        [0.0, 0.0, 0.1, 0.7, 0.3, 0.9, 0.7, 0.0, 0.2, 0.0],
        [0.3, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.4, 0.7],
    ]
).T.copy()
LATIN = " -'abcdefghijklmnopqrstuvwxyzéABCDEFGHIJKLMNOPQRSTUVWXYZ"
SEEDS, ORDERS = st.integers(0, 10**6), st.integers(2, 3)
TEXTS = st.lists(
    st.text("abc ", min_size=1, max_size=7).map(str.strip).filter(bool), min_size=1, max_size=60
)


def index_of(texts, recipe=None):
    return Index.of(map(Entry, texts), recipe)


def grams_of(query, n):
    """Strength by (n-gram, first frame). Frame 0 is the edge before the first real one."""
    return {
        (
            "".join(chr(gram >> 16 * k & 0xFFFF) for k in reversed(range(n))).replace("\1", " "),
            frame,
        ): strength
        for gram, frame, strength in query.grams.tolist()
    }


def probs_of(posteriors):
    return np.exp(posteriors.dense(), dtype=float)


def test_the_papers_table_i():
    index, lookup = index_of(["abbc", "abc", "cab", "bac"]), Lookup(PAPER)
    found = grams_of(index.query(TABLE_I, "abc", lookup), 3)
    assert found["cbb", 1] == round((0.3 + 0.8 + 0.7 + 0.4 + 0.9) / 5 * 255)
    assert found["abb", 2] == round((0.9 + 0.8 + 0.7 + 0.4 + 0.9) / 5 * 255)
    matches = index.search(TABLE_I, "abc", lookup, 4)
    assert max(matches, key=lambda match: match.rank).text == "abbc"


def test_the_papers_worked_weights():
    weights = [weight(position, 3, 7) / WEIGHT_UNIT for position in range(5)]
    assert (weights[0], weights[2], sum(weights)) == (5.5, 3, 21)


@given(ORDERS, st.integers(3, 40))
def test_weights_give_each_symbol_an_equal_share(n, length):
    assert sum(weight(p, n, length) for p in range(length - n + 1)) == WEIGHT_UNIT * n * length


def plain_extraction(probs, n, settings):
    names, edge = "_ abc", np.eye(5)[1]
    active = np.vstack([edge, probs, edge])
    spikes = [
        (t, c)
        for t in range(len(active))
        for c in range(1, 5)
        if active[t, c] > settings.label_threshold
        and (t in (0, len(active) - 1) or active[t - 1, c] < active[t, c] >= active[t + 1, c])
    ]

    @cache
    def gap(first, second):
        between, own = active[first[0] + 1 : second[0]], list({first[1], second[1]})
        blank = between[:, 0].max(initial=0)
        passable = (between[:, 0] > settings.blank_threshold) | (
            between[:, own] > settings.label_threshold
        ).any(axis=1)
        if first[0] == second[0] or own == [1] or not passable.all():
            return None
        if len(own) == 1 and blank <= settings.blank_threshold:
            return None
        quiet = between[:, [0, *own]].sum(axis=1).prod()
        if settings.mean_of_peaks:
            return blank
        return quiet * (blank if len(own) == 1 else 1) if quiet > settings.min_chance else None

    found = {}
    for chain in combinations(spikes, n):
        parts = [gap(*pair) for pair in pairwise(chain)] + [active[spike] for spike in chain]
        if None not in parts and (settings.mean_of_peaks or np.prod(parts) >= settings.min_chance):
            value = np.mean(parts) if settings.mean_of_peaks else np.prod(parts) ** (1 / n)
            key = "".join(names[c] for _, c in chain), chain[0][0]
            found[key] = max(found.get(key, 1), round(value * 255))
    return found


@given(SEEDS, st.integers(0, 9), ORDERS, st.sampled_from([PAPER, Extraction(most_grams=999)]))
def test_extraction_equals_the_reference(seed, frames, n, settings):
    probs = random_probs(seed, frames, 5, evenness=0.2)
    query = index_of(["a"], disk.IndexRecipe(n)).query(probs, " abc", Lookup(settings))
    assert grams_of(query, n) == plain_extraction(probs, n, settings)


@given(
    SEEDS,
    TEXTS,
    ORDERS,
    st.integers(1, 9),
    st.sampled_from([0.0, 0.5, 1.0]),
    st.sampled_from([1, 99]),
)
def test_ranks_and_probabilities_equal_the_reference(seed, texts, n, most, blend, slack):
    texts = sorted({" ".join(text.split()) for text in texts})
    probs, lookup = random_probs(seed, 5, 5), Lookup(ranking=Ranking(most, blend, slack), cases=1)
    index = index_of(texts, disk.IndexRecipe(n, 0.5, 0))
    query = index.query(probs, " abc", lookup)
    grams, holders = (
        grams_of(query, n),
        Counter(g for t in texts for g in {f" {t} "[p : p + n] for p in range(len(t) + 3 - n)}),
    )
    assert all(holders[gram] <= len(texts) / 2 for gram, _ in grams)

    def chain(text, position, after):
        ways = [
            weight(p, n, len(text)) / WEIGHT_UNIT * strength / 255 + chain(text, p + 1, frame)
            for p in range(position, len(text) - n + 1)
            for (gram, frame), strength in grams.items()
            if gram == text[p : p + n] and frame > after
        ]
        return max(ways, default=0)

    ranks = {
        text: chain(f" {text} ", 0, -1) / n * ((1 - blend) / (len(text) + 2) + blend / query.length)
        for text in texts
        if abs(len(text) + 2 - query.length) <= slack
    }
    matches, chances = index.search(probs, " abc", lookup, most), all_texts(probs, " abc")
    best = sorted(filter(None, ranks.values()), reverse=True)[:most]
    assert sorted((match.rank for match in matches), reverse=True) == pytest.approx(best)
    for match in matches:
        assert (match.rank, match.probability) == pytest.approx(
            (ranks[match.text], chances.get(match.text, 0))
        )


@given(SEEDS, TEXTS, st.integers(2, 7), st.integers(1, 6))
def test_any_number_of_shards_gives_the_same_matches(seed, texts, shards, most):
    entries = [Entry(text, identifier) for text in texts for identifier in ("", "2")]
    recipe, records = disk.IndexRecipe(3, 0.3, 0), [to_record(entry) for entry in entries]
    homes = numbers_of(records) % np.uint64(shards)
    parts = [
        arrange(r for r, home in zip(records, homes, strict=True) if home == n)
        for n in range(shards)
    ]
    counts = [disk.ShardCounts.of(part, recipe) for part in parts]
    header = disk.make_header(counts, recipe)
    sharded = Index(
        header,
        symbol_table(),
        lambda n: (parts[n], list_hits(parts[n], counts[n].grams, header["dropped"], 3)),
    )
    whole, probs, lookup = (
        Index.of(entries, recipe),
        random_probs(seed, 8, 5),
        Lookup(ranking=Ranking(most)),
    )
    assert sharded.search(probs, " abc", lookup, 9) == whole.search(probs, " abc", lookup, 9)
    assert sharded.fingerprint == whole.fingerprint


def test_blend_chooses_between_a_word_in_the_line_and_the_whole_line():
    index, probs = (
        index_of(["Denis", "rue Saint Denis 12"]),
        probs_of(written(LATIN, "rue Saint Denis")),
    )
    for blend, expected in ((0.0, "Denis"), (1.0, "rue Saint Denis 12")):
        (match,) = index.search(probs, LATIN, Lookup(ranking=Ranking(1, blend, 99)), 1)
        assert match.text == expected


@pytest.mark.parametrize(
    ("entry", "writing"),
    [
        ("a", "a"),
        ("Eu", "Eu"),
        ("Łódź", "Lodz"),
        ("cœur", "coeur"),
        ("le Havre", "Le Havre"),
        ("Elbeuf", "ELBEUF"),
        ("Lyon😀", "Lyon"),
    ],
)
def test_short_accented_and_recased_entries_are_found_with_their_id(entry, writing):
    index = Index.of([Entry(entry, "76231"), Entry("Rouen"), Entry("Москва"), Entry("...")])
    best = index.search(probs_of(written(LATIN, writing)), LATIN, Lookup(), 1)[0]
    assert best.entry == Entry(entry, "76231") and best.probability > 0.9


def test_an_index_serves_an_alphabet_that_has_grown():
    index = index_of(["Peña", "Pena"])
    for alphabet, writing in ((LATIN, "Pena"), (LATIN + "ñ", "Peña")):
        assert writing in candidates_for(
            written(alphabet, "de ", {"P": 0.6, "R": 0.4}, writing[1:]), index
        )


@pytest.mark.parametrize("slots", [(), ({"": 1.0},) * 5, (" ",)])
def test_posteriors_without_text_have_no_candidates(slots):
    index, posteriors = index_of(["a", "abc"]), written(LATIN, *slots)
    assert candidates_for(posteriors, index) == {}
    assert index.search(probs_of(posteriors), LATIN, Lookup(), 5) == []
