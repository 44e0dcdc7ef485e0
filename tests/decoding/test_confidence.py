import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit
from support import EXAMPLES

from inkbeam.decoding import confidence
from inkbeam.decoding.alignment import align
from inkbeam.decoding.confidence import ConfidenceModel, calibration_for, word_spans
from inkbeam.decoding.decoders import cached_decoder
from inkbeam.decoding.labels import to_labels
from inkbeam.evaluation.tuning import calibrate, judged_words, known_pages
from inkbeam.models.folder import ModelFolder
from inkbeam.output.folder import Output
from inkbeam.output.to_rows import page_confidence
from inkbeam.schemas.errors import BadFileError
from inkbeam.schemas.settings import DECODERS, Settings
from inkbeam.schemas.tuning import ConfidenceFeatures, Tuning

ALPHABET = " abcdelmt"
NOTHING = ConfidenceFeatures(*[0.0] * len(ConfidenceFeatures._fields))


def judged(text, written, confidence_model, smudged=()):
    """`text` against frames that spell `written`, and hesitate at the `smudged` characters."""
    probabilities = np.full((2 * len(written), len(ALPHABET) + 1), 1e-5)
    probabilities[1::2, 0] = 1
    probabilities[np.arange(len(written)) * 2, to_labels(written, ALPHABET)] = 1
    for place in smudged:
        probabilities[2 * place, 2:5] += 0.6
    log_probs = np.log(probabilities / probabilities.sum(axis=1, keepdims=True)).astype(np.float32)
    return confidence_model.confidences(
        text, word_spans(text), align(log_probs, to_labels(text, ALPHABET))
    )


@pytest.mark.parametrize("decoder", DECODERS)
def test_a_smudge_lowers_the_confidence_of_its_word_and_line_alone(decoder):
    text, confidence_model = "le metal mat", ConfidenceModel(calibration_for(decoder))
    (clean, clean_line), (words, line) = (
        judged(text, text, confidence_model, s) for s in ((), (4, 5))
    )
    assert clean.min() > 0.9 and clean_line > 0.97
    assert words[1] < clean[1] - 0.1 and line < clean_line
    assert words[[0, 2]] == pytest.approx(clean[[0, 2]])


# A character model alone never forces a whole word, so its calibration has seen none.
@pytest.mark.parametrize(
    ("decoder", "most"), [("default", 0.2), ("words", 0.2), ("beam-characters", 0.5)]
)
@pytest.mark.parametrize("text", ["ballade", "a" * 30])
def test_a_word_forced_on_frames_that_spell_another_is_doubted(decoder, most, text):
    assert judged(text, "metal", ConfidenceModel(calibration_for(decoder)))[0][0] < most


def test_a_word_that_the_model_knows_is_trusted_more():
    confidence_model = ConfidenceModel(calibration_for("default"), {"metal"})
    known, unknown = judged("metal metel", "metal metel", confidence_model, (1, 7))[0]
    assert known > unknown + 0.2


def test_words_are_judged_as_the_error_rates_judge_them():
    assert confidence.right_words("l'an mil", "l’an  mil huit").all()
    assert confidence.right_words("de Paris, le", "de Paris le").tolist() == [True, False, True]
    assert confidence.right_shares("mil cnt dix", "mil cent dix").tolist() == [1, 0.75, 1]


@given(st.text("ab \t", max_size=12))
def test_spans_are_those_of_the_words(text):
    assert [text[start:end] for start, end in word_spans(text)] == text.split()


def test_a_fit_finds_the_coefficients_that_made_the_outcomes():
    random = np.random.default_rng(0)
    features, true = random.normal(size=(20_000, len(NOTHING))), random.normal(size=len(NOTHING))
    true[1:3] = -abs(true[1:3])  # the two penalties
    right = random.random(len(features)) < expit(features @ true)
    found = confidence.fit(features, right, np.ones(len(features)), NOTHING)
    assert found == pytest.approx(true, abs=0.1)
    assert confidence.calibration_error(expit(features @ found), right) < 0.01
    assert confidence.calibration_error(np.ones(len(right)), right) == pytest.approx(
        1 - right.mean()
    )


def test_a_few_words_that_are_all_right_do_not_make_every_word_certain():
    features = np.random.default_rng(0).normal(size=(5, len(NOTHING)))
    assert np.abs(confidence.fit(features, np.ones(5), np.ones(5), NOTHING)).max() < 1


def test_a_stamp_counts_for_little_in_its_page():
    assert page_confidence([40, 40, 12], [0.95, 0.95, 0.3]) > 0.94
    assert page_confidence([40, 12], [0.6, 0.6]) == pytest.approx(0.6)
    assert page_confidence([0], [0.0]) is None
    assert page_confidence([], []) is None


def test_refitting_follows_the_truth_and_keeps_the_weights(example_output, monkeypatch):
    monkeypatch.setattr(confidence, "CALIBRATED", ("default", "greedy"))
    decoder = cached_decoder(Settings())
    pages = known_pages(Output.open(str(example_output)), [EXAMPLES], decoder)
    # As if the hand were misleading: half of the lines say something else.
    pages = [
        replace(page, truths=[t[::-1] if n % 2 else t for n, t in enumerate(page.truths)])
        for page in pages
    ]
    before, after = decoder.resources.tuning, calibrate(pages, decoder)
    assert (after.weights, after.priors) == (before.weights, before.priors)
    assert Tuning.from_json(after.to_json(), "tuning.json") == after
    for name in confidence.CALIBRATED:
        words = judged_words(pages, cached_decoder(Settings(decoder=name)))
        old, new = (expit(words.features @ t.confidence[name].word).mean() for t in (before, after))
        assert old > words.right.mean() + 0.2
        assert new == pytest.approx(words.right.mean(), abs=0.05)


def test_a_file_without_confidences_takes_the_bundled_ones():
    old = Tuning.from_json(b'{"format_version": 1, "weights": {}, "priors": {}}', "old.json")
    assert calibration_for("default", old) == calibration_for("default")


@pytest.mark.parametrize(
    "word", [{"level": 1}, dict.fromkeys(ConfidenceFeatures._fields, "nan"), [1], None]
)
def test_broken_coefficients_are_refused_by_name(word):
    content = json.loads(ModelFolder.named("default").tuning.read_bytes())
    content["confidence"]["default"]["word"] = word
    with pytest.raises(BadFileError, match=r"mine\.json: not a file written by"):
        Tuning.from_json(json.dumps(content).encode(), "mine.json")


def test_no_fit_rewards_a_word_for_being_forced():
    features = np.random.default_rng(0).normal(size=(300, len(NOTHING)))
    named = ConfidenceFeatures(*features.T)
    right = (named.overruled + named.spaces > 0).astype(float)
    fitted = confidence.fit(features, right, np.ones(300), NOTHING)
    assert fitted.overruled == 0 and fitted.cost <= 0 and fitted.spaces > 1
