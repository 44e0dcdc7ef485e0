"""Export and import with the scans, the tables and the batch on a real S3 server."""

import pytest
from support import LETTER

import inkbeam
from inkbeam.corrections.importer import import_corrections
from inkbeam.export.folder import Request, export
from inkbeam.output.folder import Output
from inkbeam.storage import files
from inkbeam.viewer.catalogue import Catalogue
from inkbeam.viewer.listing import Window


@pytest.mark.slow
def test_a_review_needs_no_disk(s3):
    files.write("s3://archive/scans/é 1.jpg", LETTER.read_bytes())
    inkbeam.run(
        ["s3://archive/scans"], "s3://archive/out", inkbeam.Settings(decoder="greedy"), workers=1
    )
    output, batch = Output.open("s3://archive/out"), "s3://archive/batch"
    export(output, batch, Request(format="transkribus", with_images=True), pytest.fail)
    assert files.read(f"{batch}/é 1.jpg") == LETTER.read_bytes()
    xml = files.read(f"{batch}/page/é 1.xml")
    files.write(f"{batch}/page/é 1.xml", xml.replace(b"<Unicode>", b"<Unicode>Sic "))
    assert import_corrections(output, [batch], notify=pytest.fail).pages == 1
    request = Request(format="txt", where=["source=s3://archive/scans/é 1.jpg"])
    export(output, batch, request, pytest.fail)
    (listed,) = (catalogue := Catalogue(output)).pages(Window())["rows"]
    assert catalogue.page(listed["page_id"])["lines"][0]["text"].startswith("Sic ")
    assert {line[:4] for line in files.read(f"{batch}/é 1.txt").splitlines()} == {b"Sic "}
