import shutil
from dataclasses import replace

import cv2
import numpy as np
import pytest
import torch
from drawn_pages import PAPER, PROSE, typeset
from support import table
from typer.testing import CliRunner

import inkbeam
from inkbeam.cli.main import app
from inkbeam.corrections.editing import correct_line, mark_checked
from inkbeam.decoding.decoders import cached_decoder
from inkbeam.evaluation.metrics import compare_lines
from inkbeam.models.folder import ModelFolder
from inkbeam.output.folder import Output
from inkbeam.schemas.errors import UsageError
from inkbeam.training.guard import Judgement, judge, tempered
from inkbeam.training.line_data import TrainingLine
from inkbeam.training.output_sample import SampledPage, sample_pages
from inkbeam.training.recognizer import _ctc, load_recognizer
from inkbeam.training.self_training import hold_out
from inkbeam.training.targets import WILDCARD, Units
from inkbeam.training.teacher import recognize, sure_text

DEFAULT = ModelFolder.named("default")
PAGES = [PROSE[n:] + PROSE[:n] for n in range(4)]


def write_backhand(path, lines):
    """Type that leans further left than any hand that the model has seen, and its baselines."""
    rows = [typeset([line], margin=14) for line in lines]
    width, lean = max(row.shape[1] for row in rows) + 80, np.array([[1, 1.1, 0], [0, 1, 0]])
    sheared = [cv2.warpAffine(row, lean, (width, 56), borderValue=PAPER) for row in rows]
    cv2.imwrite(str(path), grey := np.pad(np.vstack(sheared), 60, constant_values=PAPER))
    baselines = "".join(
        f'<TextLine><Baseline points="105,{y} {row.shape[1] + 85},{y}"/></TextLine>'
        for row, y in zip(rows, range(94, 999, 56), strict=False)
    )
    size = f'imageWidth="{grey.shape[1]}" imageHeight="{len(grey)}"'
    page = f"<PcGts><Page {size}><TextRegion>{baselines}</TextRegion></Page></PcGts>"
    path.with_suffix(".xml").write_text(page)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    scans, output = tmp_path_factory.mktemp("backhand"), tmp_path_factory.mktemp("read") / "out"
    # Ids that do not depend on the folder, so that the same page is always held out.
    (scans / "list.csv").write_text("path,id\n" + "".join(f"{n}.png,{n}\n" for n in range(4)))
    for number, lines in enumerate(PAGES):
        write_backhand(scans / f"{number}.png", lines)
    inkbeam.run([scans / "list.csv"], output, inkbeam.Settings(lines_from_xml=True), workers=1)
    return output


def adapt(*words):
    return CliRunner().invoke(app, ["adapt", *map(str, words), "--threads", "1"])


def posteriors_by(model, pages):
    return recognize(load_recognizer(model), model.alphabet(), [page.strips for page in pages])


def greedy_error(model, output):
    truth = {p.page_id: PAGES[int(p.source[-5])] for p in table(output, "pages").itertuples()}
    pages = sample_pages(Output.open(str(output)), 10_000)
    read = [line.greedy_text() for page in posteriors_by(model, pages) for line in page]
    return compare_lines(read, [line for page in pages for line in truth[page.page_id]]).cer


@pytest.mark.slow
def test_a_new_hand_is_learnt_without_transcription(read, tmp_path):
    done = adapt(read, "-o", tmp_path, "--steps", 50)
    assert done.exit_code == 0, done.exception
    assert "The recogniser is new" in done.stdout
    model = ModelFolder(tmp_path)
    assert greedy_error(model, read) < 0.75 * greedy_error(DEFAULT, read)
    assert model.names.exists() and model.languages().keys() == DEFAULT.languages().keys()
    learnt = model.fingerprint("recognizer")
    assert adapt(read, "-o", tmp_path, "--steps", 50).stdout == done.stdout
    assert model.fingerprint("recognizer") == learnt


def test_the_teacher_reads_the_same_inside_a_step_in_bfloat16():
    page = SampledPage(
        "", [255 - cv2.resize(typeset(PROSE[:1], margin=8), (480, 40))], [], 0, False
    )
    ((plain,),) = posteriors_by(DEFAULT, [page])
    with torch.autocast("cpu", torch.bfloat16):
        ((inside,),) = posteriors_by(DEFAULT, [page])
    assert plain.greedy_text() and np.array_equal(plain.dense(), inside.dense())


@pytest.mark.slow
def test_a_student_that_is_no_better_leaves_the_starts_recogniser(read, tmp_path):
    done = adapt(read, "-o", tmp_path, "--steps", 1)
    assert "was not clearly better" in done.stdout
    assert ModelFolder(tmp_path).fingerprint("recognizer") == DEFAULT.fingerprint("recognizer")
    assert ModelFolder(tmp_path).tuning.read_bytes() == DEFAULT.tuning.read_bytes()


@pytest.mark.slow
def test_a_folder_with_other_files_is_not_written_to(read, tmp_path):
    (tmp_path / "recognizer.onnx").write_text("a week of training")
    assert "not an empty folder" in str(adapt(read, "-o", tmp_path).exception)
    assert [path.name for path in tmp_path.iterdir()] == ["recognizer.onnx"]


@pytest.mark.slow
def test_corrected_pages_are_drawn_first_and_only_human_lines_are_truth(read, tmp_path):
    output = shutil.copytree(read, tmp_path / "out")
    lines = table(output, "lines")
    *_, checked, corrected = sorted(set(lines.page_id))
    old = lines[lines.page_id == corrected].text.tolist()
    correct_line(output, corrected, 1, "what a person typed", old[1])
    correct_line(output, corrected, 2, "a line that is [illegible]", old[2])
    mark_checked(output, checked)
    first, second, *others = sample_pages(Output.open(str(output)), 10_000)
    assert (first.page_id, first.is_checked, second.is_checked) == (checked, True, False)
    assert [line.text for line in second.lines] == ["", "what a person typed", *[""] * 5]
    assert len(others) == 2 and not any(line.text for page in others for line in page.lines)
    assert [page.page_id for page in sample_pages(Output.open(str(output)), 1)] == [
        checked,
        others[0].page_id,
    ]


@pytest.mark.slow
def test_missing_scans_are_named_and_left_out(read, tmp_path, caplog):
    scans = [shutil.move(source, tmp_path) and source for source in table(read, "pages").source]
    try:
        with pytest.raises(
            UsageError, match=r"no scan of .* can be had: .*\.png: the scan was moved"
        ):
            sample_pages(Output.open(str(read)), 10_000)
        shutil.copy2(tmp_path / scans[0][-5:], scans[0])
        assert "it takes two pages" in adapt(read, "-o", tmp_path / "model").stdout
        assert all(f"left out {scan}" in caplog.text for scan in scans[1:])
        assert ModelFolder(tmp_path / "model").alphabet() == DEFAULT.alphabet()
    finally:
        for scan in scans:
            shutil.copy2(tmp_path / scan[-5:], scan)


@pytest.mark.slow
@pytest.mark.parametrize("label", ["", "e"])
def test_the_guard_sees_a_network_that_skips_letters_or_favours_one(read, label):
    pages, net = sample_pages(Output.open(str(read)), 10_000), load_recognizer(DEFAULT)
    decoder = cached_decoder(inkbeam.Settings())
    sound = judge(pages, posteriors_by(DEFAULT, pages), decoder)
    with torch.no_grad():
        net.head.bias[DEFAULT.alphabet().index(label) + 1 if label else 0] += 12
    spoilt = judge(pages, recognize(net, DEFAULT.alphabet(), [p.strips for p in pages]), decoder)
    assert sound.beats(spoilt) and not spoilt.beats(sound) and spoilt.error > sound.error


def judgement(best_path=2.0, decoded=1.5, cer=None, confidence=0.7, characters=5000):
    return Judgement(
        characters, best_path, decoded, cer, np.full(9, confidence), np.full(9, confidence)
    )


@pytest.mark.parametrize(
    ("after", "accepted"),
    [(judgement(1.8, 1.49), True), (judgement(1.98, 1.49), False), (judgement(1.8, 1.53), False)],
)
def test_without_truth_the_gain_must_be_clear_and_the_decoded_text_no_worse(after, accepted):
    assert after.beats(judgement()) == accepted


def test_a_gain_on_a_few_words_may_be_chance():
    assert not judgement(1.8, 1.49, characters=150).beats(judgement(characters=150))


def test_checked_pages_overrule_the_language_model():
    assert judgement(2.0, 1.55, cer=0.05).beats(judgement(cer=0.1))
    assert not judgement(1.5, 1.2, cer=0.11).beats(judgement(cer=0.1))


def test_half_of_the_added_confidence_is_taken_back():
    tuning = cached_decoder(inkbeam.Settings()).resources.tuning
    moved = tempered(tuning, judgement(confidence=0.7), judgement(confidence=0.9))
    shift = moved.confidence["default"].word.level - tuning.confidence["default"].word.level
    assert shift == pytest.approx(np.log(0.8 / 0.2) - np.log(0.9 / 0.1), abs=0.002)
    assert tempered(tuning, judgement(confidence=0.9), judgement(confidence=0.7)) == tuning


@pytest.mark.parametrize(
    ("confidences", "label"),
    [
        ([0.9, 0.9, 0.9, 0.9], "the old pier fell"),
        ([0.9, 0.2, 0.3, 0.9], f"the {WILDCARD} fell"),
        ([0.9, 0.2, 0.3, 0.1], ""),
    ],
)
def test_doubtful_words_are_left_open(confidences, label):
    assert sure_text(["the", "old", "pier", "fell"], confidences) == label


def test_a_wildcard_teaches_nothing_about_its_frames_and_spares_the_rest():
    scores = 12 * torch.eye(4)[[2, 0, 1, 3, 0, 3, 1, 0, 3]][:, None]  # `a b?b b`
    scores[4] = 0
    scores[8, 0, 2] = 12  # and the last letter is in doubt
    _ctc(scores.requires_grad_(), [f"a {WILDCARD} b"], Units(" ab", 1)).backward()
    assert scores.grad[3:6].abs().max() < 0.01
    assert scores.grad[8, 0, 3] == pytest.approx(-0.5, abs=0.01)


def sampled(kinds, characters=700):
    lines = {kind: [TrainingLine((), 1, "" if kind == "-" else "text", "")] for kind in "-cC"}
    return [SampledPage(str(n), [], lines[k], characters, k == "C") for n, k in enumerate(kinds)]


@pytest.mark.parametrize(
    ("kinds", "held"),
    [
        ("-", []),
        ("--", [0]),
        ("CC---", [2]),
        ("cc-", [2]),
        ("C" * 10 + "-", [0, 5, 10]),
        ("CC", [0]),
    ],
)
def test_pages_are_held_out_by_kind(kinds, held):
    pages, held_out = hold_out(sampled(kinds))
    assert [int(page.page_id) for page in held_out] == held
    assert len(pages) == len(kinds) - len(held)
    assert any(page.is_checked for page in held_out) == (len(held) == 3)


def test_a_large_sample_holds_out_little():
    sample = [replace(page, characters=2000) for page in sampled("-" * 500)]
    assert len(hold_out(sample)[1]) == 4
