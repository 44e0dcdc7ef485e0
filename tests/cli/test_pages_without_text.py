import json

import numpy as np
import pytest
from drawn_pages import PROSE, drawing, typeset
from scan_forms import saved
from support import cli_here, table

import inkbeam
from inkbeam.export.folder import least_confident
from inkbeam.output.folder import Output
from inkbeam.viewer.catalogue import Catalogue
from inkbeam.viewer.listing import Window


@pytest.mark.slow
def test_a_page_with_ink_and_no_text_is_counted_and_comes_first_for_review(tmp_path):
    (scans := tmp_path / "scans").mkdir()
    blank = np.full((900, 700), 230, np.uint8)
    for name, grey in {"blank": blank, "drawing": drawing(), "text": typeset(PROSE)}.items():
        (scans / f"{name}.png").write_bytes(saved(grey, "PNG"))
    done = cli_here("run", scans, "-o", out := tmp_path / "out", "--workers", 1)
    assert done.returncode == 0 and "1 page had ink but gave no text" in done.stdout
    status = json.loads(cli_here("status", out, "--json").stdout)
    assert status["without_text"] == status["runs"][0]["without_text"] == 1

    again = tmp_path / "again"
    assert inkbeam.redecode(out, again, workers=1).without_text == 1
    for output in (out, again):
        _, drawn, text = table(output, "pages").sort_values("source").page_id
        review = Catalogue(opened := Output.open(str(output))).pages(Window(), worst_first=True)
        assert [row["page_id"] for row in review["rows"]] == [drawn, text]
        assert list(least_confident(opened, 1).values()) == [{drawn}]
