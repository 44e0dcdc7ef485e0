import shutil

import cv2
import numpy as np
import pytest
from pdf_forms import at, grey_image, one_page
from rapidfuzz.distance import Levenshtein
from scan_forms import saved
from support import cli_here, example, table

from inkbeam.corrections.importer import import_corrections
from inkbeam.evaluation.report import evaluate
from inkbeam.formats.truthfiles import find_truth_files
from inkbeam.layout import polylines
from inkbeam.layout.scans import segment_file
from inkbeam.output.folder import Output
from inkbeam.schemas.records import Box, PageRef, Source
from inkbeam.training.pages import load_pages

GREY, LINES = example("letter")


def box(outline):
    return np.array(Box.around([outline]).corners)


# From a baseline and an outline, the two that a file gives.
FORMS = {
    "both": lambda baseline, outline: (baseline, outline),
    "outlines": lambda baseline, outline: ([], outline),
    "boxes": lambda baseline, outline: ([], box(outline)),
    "feet of boxes": lambda baseline, outline: (box(outline)[[3, 2]], box(outline)),
    "backwards": lambda baseline, outline: (baseline[::-1], outline),
    "backwards, no outlines": lambda baseline, outline: (baseline[::-1], []),
}


def page_xml(form, moved=lambda points: points, page=""):
    def element(name, points):
        return f'<{name} points="{" ".join(f"{x:.0f},{y:.0f}" for x, y in points)}"/>'

    body = ""
    for line in LINES:
        outline = polylines.band(line.baseline, 0, polylines.length(line.baseline), 55, 5)
        baseline, outline = FORMS[form](moved(line.baseline), moved(outline))
        body += f"<TextLine>{element('Coords', outline)}{element('Baseline', baseline)}"
        body += f"<TextEquiv><Unicode>{line.text}</Unicode></TextEquiv></TextLine>"
    return f"<PcGts><Page {page}>{body}</Page></PcGts>"


@pytest.mark.parametrize(
    ("form", "degrees"),
    [
        *((form, 0) for form in FORMS),
        *(("outlines", degrees) for degrees in (3, 25, 90, 180, 270)),
        ("boxes", -3),
        ("both", 180),
        ("backwards", 90),
        ("backwards", 180),
    ],
)
def test_given_lines_are_read_however_they_are_drawn(form, degrees, networks, tmp_path):
    side = int(np.hypot(*GREY.shape))
    turn = cv2.getRotationMatrix2D((GREY.shape[1] / 2, GREY.shape[0] / 2), degrees, 1)
    turn[:, 2] += (side - np.array(GREY.shape[::-1])) // 2
    grey = cv2.warpAffine(GREY, turn, (side, side), borderValue=int(np.median(GREY)))
    (tmp_path / "a.bmp").write_bytes(saved(grey, "BMP"))
    (tmp_path / "a.xml").write_text(page_xml(form, lambda own: own @ turn[:, :2].T + turn[:, 2]))
    ticket = PageRef(Source(str(tmp_path / "a.bmp"), 0, 0), 0, 1, "batch", 1)
    (page,) = map(networks.recognize, segment_file(ticket, networks, lines_from_xml=True))
    read = " ".join(posteriors.greedy_text() for posteriors in page.posteriors)
    assert Levenshtein.normalized_distance(read, " ".join(line.text for line in LINES)) < 0.05
    assert page.rotation == round(degrees / 90) * 90


@pytest.mark.slow
def test_run_eval_train_and_import_pair_and_place_lines_alike(tmp_path):
    height, width = GREY.shape
    sheet = width + 200, height + 300
    on_sheet = 'imageWidth="{}" imageHeight="{}"'.format(*sheet)
    made = {
        "a/IMG/0001.png": saved(GREY, "PNG"),
        "a/GT/truth_1.xml": page_xml("boxes", page='imageFilename="IMG/0001.png"'),
        "b/IMG/0001.png": saved(GREY, "PNG", compress_level=1),
        "b/GT/truth_1.xml": page_xml("feet of boxes", page='imageFilename="IMG/0001.png"'),
        "c/deed.bmp": saved(GREY, "BMP"),
        "c/deed.bmp.xml": page_xml("backwards"),
        "d/will.pdf": one_page(sheet, at(5, 150, 200, width, height), grey_image(GREY)),
        "d/will.xml": page_xml("both", lambda own: own + np.array([150, 100]), on_sheet),
    }
    scans, out = tmp_path / "scans", tmp_path / "out"
    for name, content in made.items():
        (scans / name).parent.mkdir(parents=True, exist_ok=True)
        (scans / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    done = cli_here("run", scans, "-o", out, "--lines-from-xml", "--workers", 1)
    assert done.returncode == 0, done.stderr
    apart = shutil.copytree(
        scans, tmp_path / "apart", ignore=shutil.ignore_patterns("*.bmp", "*.pdf")
    )
    for truth in (scans, apart):
        scores = evaluate(Output.open(str(out)), [truth])["pages"]
        assert [(own["line_f"], own["line_cer"] < 0.05) for own in scores] == [(1, True)] * 4
    starts = np.array([line.baseline[0] for line in LINES])
    pages = list(load_pages(find_truth_files([scans])))
    assert [np.abs([ln.baseline[0] for ln in p.lines] - starts).max() < 20 for p in pages] == [
        True
    ] * 4
    counts = import_corrections(Output.open(str(out)), [str(scans)], notify=pytest.fail)
    assert counts.pages == 4
    for _, lines in table(out, "lines").groupby("page_id"):
        assert list(lines.text) == [line.text for line in LINES]
        assert np.abs([(own[0]["x"], own[0]["y"]) for own in lines.baseline] - starts).max() < 12
