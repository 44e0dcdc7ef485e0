import pytest
from searchable import write_part

import inkbeam
from inkbeam.entities.passages import paragraphs
from inkbeam.formats.hyphenation import broken_word
from inkbeam.output.folder import Output


@pytest.mark.parametrize("hyphen", "-=¬⸗\u2e40\u2010\u2011\xad")
def test_search_tagging_and_export_take_the_same_marks_for_a_hyphen(tmp_path, hyphen):
    lines = [f"mon testa{hyphen}", "ment fait"]
    write_part(Output.create(str(tmp_path)), "a", {"page": lines})
    assert [hit.words for hit in inkbeam.search(tmp_path, "testament")] == [((0, 1), (1, 0))]
    assert paragraphs("\n".join(lines)) == [["mon", "testament", "fait"]]
    assert broken_word(*lines) == "testa"


@pytest.mark.parametrize("lines", [("Jean-", "Paul"), ("un -", "deux"), ("14-", "ans"), ("-", "a")])
def test_a_compound_or_a_dash_breaks_no_word(lines):
    assert broken_word(*lines) == ""
