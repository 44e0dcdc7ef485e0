import unicodedata

import pytest

from inkbeam.formats.truthfiles import find_truth_files, xml_beside
from inkbeam.schemas.errors import BadFileError

NFC, NFD = (unicodedata.normalize(form, "décès") for form in ("NFC", "NFD"))


def made(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).touch()
    return [folder / name for name in names]


@pytest.mark.parametrize("below", ["", "page/", "ALTO/"])
@pytest.mark.parametrize(("image", "xml"), [(NFC, NFD), (NFD, NFC)])
def test_an_image_and_its_xml_find_each_other_however_accents_are_composed(
    tmp_path, below, image, xml
):
    image, xml = made(tmp_path, f"{image}.jpg", f"{below}{xml}.xml")
    assert xml.samefile(xml_beside(str(image)))
    assert [file.image for file in find_truth_files([tmp_path])] == [image]


def test_numbered_scans_do_not_share_one_xml(tmp_path):
    first, second, own, _ = made(tmp_path, "deed.001", "deed.002", "deed.001.xml", "deed.xml")
    assert xml_beside(str(first)) == str(own)
    with pytest.raises(BadFileError, match=r"deed\.002\.xml: no such"):
        xml_beside(str(second))


def test_a_page_exported_in_both_formats_counts_once(tmp_path):
    *kept, _, _, _ = made(tmp_path, "alto/b.xml", "page/a.xml", "alto/a.xml", "a.jpg", "b.jpg")
    assert [file.xml for file in find_truth_files([tmp_path])] == kept
