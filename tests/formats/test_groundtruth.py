import pytest

from inkbeam.formats.folding import fold, has_unreadable_mark
from inkbeam.formats.groundtruth import fit_to_image, parse_truth
from inkbeam.schemas.faults import BadFileError

BOX = 'HPOS="10" VPOS="20" WIDTH="90" HEIGHT="40"'
WORDS = '<String CONTENT="Jean"/><SP/><String CONTENT="Bap"/><HYP CONTENT="-"/>'


def alto(line, version=4, unit="pixel", size='WIDTH="200" HEIGHT="100"'):
    return (
        f'<alto xmlns="http://www.loc.gov/standards/alto/ns-v{version}#"><Description>'
        f"<MeasurementUnit>{unit}</MeasurementUnit></Description><Layout><Page {size}>"
        f"<PrintSpace><TextBlock>{line}</TextBlock></PrintSpace></Page></Layout></alto>"
    )


def page_xml(body, year=2019):
    return (
        f'<PcGts xmlns="http://schema.primaresearch.org/PAGE/gts/pagecontent/{year}-07-15">'
        f'<Page imageWidth="200" imageHeight="100">{body}</Page></PcGts>'
    )


def reading(text, index=0):
    return f'<TextEquiv index="{index}"><Unicode>{text}</Unicode></TextEquiv>'


def lines(xml, encoding="utf-8"):
    return parse_truth(xml.encode(encoding), "a.xml").lines


@pytest.mark.parametrize("version", [2, 3, 4])
@pytest.mark.parametrize(
    "baseline", ["", "50", "10 50 100 50", "10,50 100,50", "10.0, 50.0 1e2,50"]
)
def test_alto_gives_the_same_line_however_its_baseline_is_written(version, baseline):
    (line,) = lines(alto(f'<TextLine {BOX} BASELINE="{baseline}">{WORDS}</TextLine>', version))
    assert line.text == "Jean Bap-"
    assert line.baseline.tolist() == [[10, 50], [100, 50]]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("year", [2013, 2017, 2019])
def test_page_gives_the_reading_with_the_lowest_index(year, encoding):
    line = (
        f'<TextLine><Baseline points="1,2 30,4"/>{reading("no", 2)}{reading("décès", 1)}</TextLine>'
    )
    (found,) = lines(page_xml(f"<TextRegion>{line}</TextRegion>", year), encoding)
    assert (found.text, found.baseline.tolist()) == ("décès", [[1, 2], [30, 4]])


def test_page_follows_its_reading_order_and_falls_back_on_words():
    def region(name):
        words = f"<Word>{reading(name)}</Word><Word>{reading('!')}</Word>"
        line = f'<TextLine><Coords points="0,0 9,0 9,8"/>{words}</TextLine>'
        return f'<TextRegion id="{name}">{line}</TextRegion>'

    order = '<RegionRefIndexed index="1" regionRef="a"/><RegionRefIndexed index="0" regionRef="b"/>'
    found = lines(page_xml(f"<ReadingOrder>{order}</ReadingOrder>{region('a')}{region('b')}"))
    assert [(line.text, line.region) for line in found] == [("b !", 0), ("a !", 1)]


def test_other_units_are_scaled_to_the_image_and_kept_on_it():
    page = parse_truth(alto('<TextLine BASELINE="-5 50 300 50"/>', unit="mm10").encode(), "a.xml")
    assert fit_to_image(page, 400, 200, "a.xml").lines[0].baseline.tolist() == [
        [0, 100],
        [400, 100],
    ]


def test_external_entities_are_not_resolved(tmp_path):
    (tmp_path / "secret").write_text("hidden")
    head = f'<!DOCTYPE x [<!ENTITY e SYSTEM "{(tmp_path / "secret").as_uri()}">]>'
    (line,) = lines(
        head + page_xml(f'<TextLine><Baseline points="1,2 3,4"/>{reading("&e;")}</TextLine>')
    )
    assert "hidden" not in line.text


@pytest.mark.parametrize(
    ("xml", "cause"),
    [
        ("", "broken XML"),
        ("<alto><Layout>", "broken XML"),
        ("<html/>", "neither ALTO nor PAGE"),
        (alto('<TextLine BASELINE="1 2 x 4"/>'), "does not hold coordinates"),
        (alto('<TextLine BASELINE="1 2 nan 4"/>'), "does not hold coordinates"),
        (alto('<TextLine BASELINE="1 2 3"/>'), "an x without its y"),
        (alto("<TextLine/>"), "no baseline and no outline"),
    ],
)
def test_bad_xml_is_refused_by_name_and_cause(xml, cause):
    with pytest.raises(BadFileError, match=f"a.xml: .*{cause}"):
        lines(xml)


def test_transcribers_habits_are_folded():
    assert fold(" l’a\u0302me --  M^me >x< \u2014\u00a0ſi ") == "l'âme - Mme x - si"


@pytest.mark.parametrize("text", ["a XXX b", "[illisible]", "[?]", "@@@", "a >< b"])
def test_unreadable_marks_are_told_from_text(text):
    assert has_unreadable_mark(text)
    assert not has_unreadable_mark("Louis XX, 3 Xbre >rayé<")


def test_nested_groups_of_the_reading_order_stay_together():
    def group(index, names):
        members = "".join(
            f'<RegionRefIndexed index="{n}" regionRef="{name}"/>' for n, name in enumerate(names)
        )
        return f'<OrderedGroupIndexed index="{index}">{members}</OrderedGroupIndexed>'

    line = '<TextLine><Baseline points="1,2 3,4"/>{}</TextLine>'
    regions = "".join(
        f'<TextRegion id="{name}">{line.format(reading(name))}</TextRegion>' for name in "dbca"
    )
    groups = group(1, "cd") + group(0, "ab")
    order = f"<ReadingOrder><OrderedGroup>{groups}</OrderedGroup></ReadingOrder>"
    assert [found.text for found in lines(page_xml(order + regions))] == list("abcd")


def test_lines_are_not_stretched_onto_an_image_of_another_shape():
    with pytest.raises(BadFileError, match="turned or cropped"):
        fit_to_image(parse_truth(page_xml("").encode(), "a.xml"), 100, 200, "a.xml")
