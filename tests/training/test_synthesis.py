import shutil
from pathlib import Path

import numpy as np
import pytest
import reportlab

from inkbeam.evaluation.metrics import compare_lines
from inkbeam.models.folder import ModelFolder
from inkbeam.schemas.errors import UsageError
from inkbeam.schemas.geometry import LineShape
from inkbeam.schemas.posteriors import best_path_text
from inkbeam.training.line_augmentation import AUGMENTATIONS, distort
from inkbeam.training.line_data import decompressed
from inkbeam.training.lone_marks import ditto_mark, with_folio_numbers
from inkbeam.training.pages import TrainingPage
from inkbeam.training.synthetic_lines import Synthesis, synthetic_lines
from inkbeam.training.synthetic_pages import synthetic_pages
from inkbeam.training.synthetic_text import Phrases
from inkbeam.training.targets import WEST_EUROPEAN
from inkbeam.training.typesetting import SET_MARGIN, Face, Faces, Style, fonts_in

FONT = Path(reportlab.__file__).parent / "fonts" / "Vera.ttf"
PROSE = "the ship left the harbour at dawn and was not seen again until the spring. " * 5


@pytest.fixture(scope="module")
def synthesis(tmp_path_factory):
    folder = tmp_path_factory.mktemp("synthesis")
    shutil.copy(FONT, folder)
    (folder / "prose.txt").write_text(PROSE)
    (folder / "names.txt").write_text("Kerhervé\n{Dupont}\n", "utf-8")
    return Synthesis(fonts_in(folder), (folder / "prose.txt",), (folder / "names.txt",))


def test_a_synthetic_line_shows_its_text(synthesis, networks):
    lines, rng = list(synthetic_lines(synthesis, WEST_EUROPEAN, 60)), np.random.default_rng(0)
    strips = [
        distort(decompressed(line.images[0]), round(line.width), AUGMENTATIONS["none"], rng)
        for line in lines
    ]
    alphabet, read = ModelFolder.named("default").alphabet(), dict(networks.log_probs(strips))
    texts = [best_path_text(read[n].argmax(axis=1), alphabet) for n in range(len(lines))]
    assert compare_lines(texts, [line.text for line in lines]).cer < 0.1


def test_text_holds_names_figures_and_every_letter_of_the_alphabet(synthesis):
    phrases, rng = (
        Phrases(synthesis.texts, synthesis.names, WEST_EUROPEAN),
        np.random.default_rng(0),
    )
    text = " ".join(word for _ in range(3000) for word in phrases.line(40, rng))
    assert all(part in text for part in ("Kerhervé", "KERHERVÉ", "{Dupont}", "Oktober", "£"))
    assert set("0123456789ñøåãüÑØ") <= set(text)


def test_lines_keep_to_the_alphabet_and_to_what_the_font_has(synthesis):
    alphabet = " abcdefghijklmnopqrstuvwxyz"
    texts = [line.text for line in synthetic_lines(synthesis, alphabet, 40)]
    assert texts and set("".join(texts)) <= set(alphabet)
    assert Style(Face(FONT), "capitals").writable(["straße", "東京"]) == ["STRASSE"]


def test_the_true_lines_of_a_synthetic_page_lie_under_its_writing(synthesis):
    for page in synthetic_pages(synthesis, 6):
        ink, inked = page.grey.max() - page.grey > 40, []
        for line in (line for line in page.lines if line.text):
            (left, y), (right, _) = line.baseline.astype(int)
            inked.append(ink[y - 10 : y, left:right].any(axis=0).mean())
        assert np.median(inked) > 0.4


def test_a_ditto_mark_stands_alone_in_the_middle_of_its_line():
    for seed in range(20):
        columns = np.flatnonzero(ditto_mark(160, np.random.default_rng(seed)).any(axis=0))
        assert abs(columns.mean() - SET_MARGIN - 80) < 10 and np.ptp(columns) < 40


def test_folio_numbers_go_on_free_paper_and_get_a_line(synthesis):
    grey = np.full((600, 500), 220, np.uint8)
    grey[280:300, 100:400:3] = 30
    baseline = np.array([[100, 300], [400, 300]], np.float32)
    page = TrainingPage(None, grey, (), (LineShape(baseline, baseline, 40.0, 10.0),))
    numbered = with_folio_numbers(page, Faces(synthesis.fonts), np.random.default_rng(0))
    added = numbered.grey != grey
    assert len(numbered.shapes) == 3 and not added[280:300, 100:400].any()
    for shape in numbered.shapes[1:]:
        (left, foot), (right, _) = shape.baseline.astype(int)
        assert added[foot - 5 : foot, left:right].any()
        added[foot - 40 : foot, left:right] = False
    assert not added.any()


def test_bad_material_is_refused_by_name(synthesis, tmp_path):
    (broken := tmp_path / "broken.ttf").write_text("no font")
    with pytest.raises(UsageError, match=r"broken\.ttf: not a TrueType"):
        next(synthetic_lines(Synthesis((broken,), synthesis.texts), WEST_EUROPEAN, 1))
    with pytest.raises(UsageError, match=r"broken\.ttf: too little text"):
        next(synthetic_lines(Synthesis(synthesis.fonts, (broken,)), WEST_EUROPEAN, 1))
    with pytest.raises(UsageError, match="both --fonts and --text"):
        Synthesis(synthesis.fonts)
