import json
import re

import cv2
import numpy as np
import pytest
from support import example
from typer.testing import CliRunner

from inkbeam.cli.main import app
from inkbeam.decoding.decoders import cached_decoder
from inkbeam.decoding.page import decode_page
from inkbeam.evaluation.report import evaluate
from inkbeam.layout.scans import segment_file
from inkbeam.output.folder import Output
from inkbeam.output.parquet import to_parquet
from inkbeam.output.to_rows import tabulate
from inkbeam.schemas.errors import UsageError
from inkbeam.schemas.geometry import LineShape
from inkbeam.schemas.posteriors import Posteriors
from inkbeam.schemas.records import Failure, Line, Page, PageRef, Reading, Source, Word
from inkbeam.schemas.settings import Settings
from inkbeam.storage import files

READ = ["une vente", "de Jean"]
RATES = ("line_f", "page_cer", "page_wer", "greedy_page_cer", "line_cer", "line_wer")


def ticket(path):
    return PageRef(Source(str(path), 0, 0), 0, 1, "batch", 1)


def page(path, texts):
    """Line n lies at the height 50 + 50 n."""
    if texts is None:
        return Failure(ticket(path), "read", "damaged")
    baselines = (np.array([[10, y], [390, y]], np.float32) for y in range(50, 400, 50))
    lines = tuple(
        Line(
            LineShape(points, points, 40, 10),
            posteriors=Posteriors.prune(np.zeros((1, 1)), ""),
            reading=Reading(text, text, 1, (Word(text, 0, 0, 1, 1, 1),)),
        )
        for text, points in zip(texts, baselines, strict=False)
    )
    return Page(ticket(path), "", 400, 400, lines)


def store(folder, outcomes):
    output = Output.create(str(folder / "out"))
    for name, rows in tabulate(outcomes, "recipe")[0].items():
        if rows.num_rows:
            files.write(output.path(name, "a.parquet"), to_parquet(rows))
    return output


def page_xml(lines=(), region=None):
    def text(own):
        return "" if own is None else f"<TextEquiv><Unicode>{own}</Unicode></TextEquiv>"

    body = "".join(
        f'<TextLine id="l{y}"><Baseline points="10,{y} 390,{y}"/>{text(own)}</TextLine>'
        for own, y in zip(lines, range(50, 400, 50), strict=False)
    )
    return (
        '<PcGts xmlns="http://schema.primaresearch.org/PAGE/gts/pagecontent/2019-07-15">'
        '<Page imageWidth="400" imageHeight="400">'
        f'<TextRegion id="r">{body}{text(region)}</TextRegion></Page></PcGts>'
    )


def report(folder, read, truth):
    for name, content in truth.items():
        files.write(str(folder / "truth" / name), content.encode())
    output = store(folder, [page(folder / "scans" / name, texts) for name, texts in read.items()])
    return evaluate(output, [folder / "truth"])


@pytest.mark.parametrize("on_lines", [None, "", " "])
@pytest.mark.parametrize("region", ["une rente\nde Jean", "\n  une rente\r\n\r\n de Jean\n"])
def test_a_regions_text_is_shared_out_to_its_lines(tmp_path, on_lines, region):
    mean = report(tmp_path, {"a.png": READ}, {"a.xml": page_xml([on_lines] * 2, region)})["mean"]
    assert (mean["line_f"], mean["page_cer"], mean["line_cer"]) == (1, 1 / 16, 1 / 16)


def test_lines_that_have_text_keep_it_against_their_region(tmp_path):
    mean = report(tmp_path, {"a.png": READ}, {"a.xml": page_xml([READ[0], ""], "x\ny")})["mean"]
    assert (mean["page_cer"], mean["true_lines"], mean["untranscribed_lines"]) == (0, 1, 1)


UNUSABLE = [
    ("a.xml", page_xml([None, None]), "none of its lines has text"),
    ("a.xml", page_xml(["", "^"]), "none of its lines has text"),
    ("a.xml", page_xml([None, None], "une rente de Jean"), "`r` (1) do not fit its lines (2)"),
    ("a.xml", page_xml([], "une rente\nde Jean"), "`r` (2) do not fit its lines (0)"),
    ("a.gt.txt", " \n", "it has no text"),
    ("a.gt.txt", "", "it has no text"),
]


@pytest.mark.parametrize(("name", "content", "cause"), UNUSABLE)
@pytest.mark.parametrize("read", [READ, [], None])
def test_truth_without_text_is_refused_with_its_cause(tmp_path, read, name, content, cause):
    with pytest.raises(UsageError, match=f"nothing can be scored.*{name}: .*{re.escape(cause)}"):
        report(tmp_path, {"a.png": read}, {name: content})


@pytest.mark.parametrize(("name", "content", "cause"), UNUSABLE)
def test_a_collection_without_text_does_not_better_the_mean(tmp_path, name, content, cause):
    truth = {f"one/{name}": content, "two/b.xml": page_xml(["une rente", "de Jean"])}
    found = report(tmp_path, {"a.png": READ, "b.png": READ}, truth)
    assert (found["mean"]["page_cer"], found["mean"]["pages"]) == (1 / 16, 1)
    assert cause in found["unusable_truth"][0]["reason"] and not found["pages_without_truth"]
    done = CliRunner().invoke(app, ["eval", f"{tmp_path}/out", "--truth", f"{tmp_path}/truth"])
    assert f"{name}: " in done.stderr and cause in done.stderr


def test_a_blank_page_has_no_rates_and_only_counts_its_extra_lines(tmp_path):
    truth = {"one/a.xml": page_xml(), "two/b.xml": page_xml(["une rente", "de Jean"])}
    found = report(tmp_path, {"a.png": READ, "b.png": READ}, truth)
    for blank in (found["pages"][0], found["collections"]["one"]):
        assert [blank[name] for name in RATES] == [None] * 6 and blank["extra_lines"] == 2
    assert found["mean"]["page_cer"] == found["mean"]["line_cer"] == 1 / 16
    with pytest.raises(UsageError, match="no lines and no text"):
        evaluate(Output.open(str(tmp_path / "out")), [tmp_path / "truth" / "one"])


def test_a_line_image_is_scored_by_all_that_was_read_in_it(tmp_path):
    read = {
        "a.png": READ,
        "b.bin.png": ["x"],
        "b.nrm.png": ["Paris"],
        "c.v2.png": [],
        "d.png": None,
    }
    texts = {"a": "\ufeffune rente de Jean\r\n", "b": "Paris", "c.v2": "Eu", "d": "Ry", "e": "-"}
    found = report(tmp_path, read, {f"{name}.gt.txt": text for name, text in texts.items()})
    assert [own["page_cer"] for own in found["pages"]] == [1 / 17, 0, 1, 1]
    mean = found["mean"]
    assert (mean["line_cer"], mean["line_f"], mean["true_lines"]) == (5 / 26, None, 4)
    assert (found["pages_without_truth"], found["truth_without_page"]) == (1, 1)


def test_the_text_of_a_whole_page_is_compared_in_its_order(tmp_path):
    truth = {"a.gt.txt": "une vente\nde Jean\n", "b.gt.txt": "de Jean\nune vente\n"}
    right, swapped = report(tmp_path, {"a.png": READ, "b.png": READ}, truth)["pages"]
    assert (right["page_cer"], right["line_cer"]) == (0, None) and swapped["page_cer"] > 0.5


def test_line_images_are_read_whole_and_without_a_look_at_their_text(tmp_path, networks):
    def read(image):
        (cut,) = segment_file(ticket(image), networks, lines_from_xml=True)
        return decode_page(networks.recognize(cut), cached_decoder(Settings(decoder="greedy")))

    grey, lines = example("letter")
    pages = []
    for number, line in enumerate(lines[:4]):
        x, y, width, height = cv2.boundingRect(line.baseline.astype(np.int32))
        crop = grey[y - 30 : y + height + 12, x - 8 : x + width + 8]
        cv2.imwrite(str(image := tmp_path / f"{number}.bin.png"), crop)
        (tmp_path / f"{number}.gt.txt").write_text("x")
        pages.append(read(image))
        (tmp_path / f"{number}.gt.txt").write_text(line.text)
        assert read(image).text == pages[-1].text
        (own,) = pages[-1].lines
        assert abs(own.shape.baseline[:, 1].mean() - (30 + height / 2)) < 5
    store(tmp_path, pages)
    done = CliRunner().invoke(app, ["eval", f"{tmp_path}/out", "--truth", str(tmp_path), "--json"])
    assert json.loads(done.stdout)["mean"]["line_cer"] < 0.08
    (tmp_path / "0.gt.txt").write_text("a page\nof two lines")
    (refused,) = segment_file(ticket(tmp_path / "0.bin.png"), networks, lines_from_xml=True)
    assert "no such ALTO or PAGE file" in refused.reason
