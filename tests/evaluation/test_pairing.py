from pathlib import Path

import pytest

from inkbeam.evaluation.pairing import pair_by_name
from inkbeam.formats.truthfiles import TruthFile
from inkbeam.schemas.errors import UsageError


def paired(sources, xml):
    files = [TruthFile(Path(path), None, "", None) for path in xml]
    return {source: str(file.xml) for source, file in pair_by_name(sources, files).items()}


def test_equal_names_are_told_apart_by_their_folders():
    scans = ["/scans/A/1.jpg", "/scans/B/1.jpg", "/scans/B/2.jpg"]
    assert paired(scans, ["/gt/A/1.xml", "/gt/2.xml"]) == {
        scans[0]: "/gt/A/1.xml",
        scans[2]: "/gt/2.xml",
    }
    with pytest.raises(UsageError, match="several scans"):
        paired(scans, ["/gt/1.xml"])
