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


def naming(path, image, lines="<TextLine/>"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f'<PcGts><Page imageFilename="{image}">{lines}</Page></PcGts>')
    return path


def test_an_xml_file_may_have_its_scans_suffix_in_its_name(tmp_path):
    jpeg, png, *xml = made(tmp_path, "a.jpg", "a.png", "a.jpg.xml", "a.png.xml")
    assert [xml_beside(str(scan)) for scan in (jpeg, png)] == list(map(str, xml))
    assert [file.image for file in find_truth_files([tmp_path])] == [jpeg, png]


@pytest.mark.parametrize(
    ("xml", "named"),
    [
        ("GT/gt_1.xml", "IMG/é 1.tif"),
        ("GT/gt_1.xml", "../IMG/é 1.tif"),
        ("GT/gt_1.xml", "D:\\work\\IMG\\é 1.tif"),
        ("GT/gt_1.xml", "file:///home/work/IMG/%C3%A9%201.tif"),
        ("GT/page/gt_1.xml", "IMG/é 1.tif"),
        ("GT/gt_1.xml", "é 1.jpg"),
        ("IMG/gt_1.xml", "é 1.tif"),
        ("gt_1.xml", "IMG/é 1.tif"),
    ],
)
def test_an_xml_file_and_the_scan_that_it_names_find_each_other(tmp_path, xml, named):
    scan, other = made(tmp_path, "IMG/é 1.tif", "IMG/é 2.tif")
    xml = naming(tmp_path / xml, named)
    assert xml_beside(str(scan)) == str(xml)
    assert [file.image for file in find_truth_files([xml.parent])] == [scan]
    with pytest.raises(BadFileError, match="no such ALTO or PAGE file"):
        xml_beside(str(other))


def test_a_scan_does_not_take_the_xml_of_another_volume_or_page(tmp_path):
    scan, volume, _ = made(tmp_path, "1901/1.jpg", "1901/v.pdf", "1902/1.jpg")
    naming(tmp_path / "1902/1.xml", "1.jpg")
    naming(tmp_path / "1903/1.xml", "1.jpg")
    naming(tmp_path / "1901/v_p0002.xml", "v.pdf")
    for path in (scan, volume):
        with pytest.raises(BadFileError, match="no such ALTO or PAGE file"):
            xml_beside(str(path))


def test_of_a_workspaces_steps_the_ground_truth_is_used_and_equals_are_refused(tmp_path):
    (scan,) = made(tmp_path, "OCR-D-IMG/1.tif")
    naming(tmp_path / "OCR-D-GT-SEG-PAGE/a.xml", "OCR-D-IMG/1.tif", lines="")
    for step in ("OCR-D-SEG-LINE", "OCR-D-OCR"):
        naming(tmp_path / step / "a.xml", "OCR-D-IMG/1.tif")
    with pytest.raises(BadFileError, match="2 XML files name this scan"):
        xml_beside(str(scan))
    for step in ("OCR-D-GT-WORD", "OCR-D-GT-PAGE"):
        truth = naming(tmp_path / step / "a.xml", "OCR-D-IMG/1.tif")
        assert xml_beside(str(scan)) == str(truth)
        assert [file.xml for file in find_truth_files([tmp_path])] == [truth]
