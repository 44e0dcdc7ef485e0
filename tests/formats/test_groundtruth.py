import pytest

from inkbeam.formats.folding import fold, has_unreadable_mark
from inkbeam.formats.groundtruth import fit_to_image, parse_truth
from inkbeam.schemas.errors import BadFileError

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


@pytest.mark.parametrize(
    "doctype", ['[<!ENTITY e SYSTEM "URI">]', '[<!ENTITY e "hidden">]', 'SYSTEM "URI"']
)
def test_entities_are_never_resolved_and_never_cut_a_text_short(tmp_path, doctype):
    (secret := tmp_path / "secret").write_text('<!ENTITY e "hidden">')
    head = f"<!DOCTYPE x {doctype.replace('URI', secret.as_uri())}>"
    for body in (
        page_xml(f'<TextLine><Baseline points="1,2 3,4"/>{reading("a &e; b")}</TextLine>'),
        alto(f'<TextLine {BOX}><String CONTENT="a &e; b"/></TextLine>'),
    ):
        with pytest.raises(BadFileError, match=r"[Ee]ntit") as refusal:
            lines(head + body)
        assert "hidden" not in str(refusal.value)
    assert lines('<!DOCTYPE x SYSTEM "x.dtd">' + alto(f"<TextLine {BOX}/>"))


@pytest.mark.parametrize("declared", [None, "UTF-8", "utf-16", "windows-1252"])
@pytest.mark.parametrize("saved", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_the_text_is_right_whatever_encoding_is_declared(declared, saved):
    head = f'\n<?xml version="1.0" encoding="{declared}"?>' if declared else ""
    (line,) = lines(head + alto(f'<TextLine {BOX}><String CONTENT="œuvré"/></TextLine>'), saved)
    assert line.text == "œuvré"


def test_a_declared_encoding_is_believed_where_the_bytes_cannot_tell():
    body = alto(f'<TextLine {BOX}><String CONTENT="Łódź"/></TextLine>')
    assert lines(f'<?xml version="1.0" encoding="ISO-8859-2"?>{body}', "latin2")[0].text == "Łódź"


@pytest.mark.parametrize(
    ("unit", "size", "baseline"),
    [
        ("mm10", 'WIDTH="2100" HEIGHT="1050"', "105 525 1050 525"),
        ("inch1200", 'WIDTH="9600" HEIGHT="4800"', "480 2400 4800 2400"),
        ("pixel", 'WIDTH="600" HEIGHT="300"', "30 150 300 150"),
        ("pixel", 'WIDTH="0" HEIGHT="-1"', "10 50 100 50"),
        ("pixel", "", "10 50 100 50"),
    ],
)
def test_any_unit_and_declared_size_give_the_images_pixels(unit, size, baseline):
    page = parse_truth(alto(f'<TextLine BASELINE="{baseline}"/>', 4, unit, size).encode(), "a")
    assert fit_to_image(page, 200, 100, "a").lines[0].baseline.round().tolist() == [
        [10, 50],
        [100, 50],
    ]


def test_a_line_that_is_only_its_words_lies_where_they_do():
    strings = "".join(
        f'<String CONTENT="a" HPOS="{x}" VPOS="20" WIDTH="30" HEIGHT="40"/>' for x in (10, 70)
    )
    words = "".join(
        f'<Word><Coords points="{x},20 {x + 30},60"/>{reading("a")}</Word>' for x in (10, 70)
    )
    for xml in (
        alto(f"<TextLine>{strings}</TextLine>"),
        page_xml(f"<TextLine>{words}{reading(' ')}</TextLine>"),
    ):
        (line,) = lines(xml)
        assert (line.text, line.baseline.tolist()) == ("a a", [[10, 50], [100, 50]])


def test_a_baseline_that_winds_without_end_is_refused():
    page = parse_truth(alto(f'<TextLine ID="z" BASELINE="{"0 0 200 100 " * 9}"/>').encode(), "a")
    with pytest.raises(BadFileError, match="line `z` winds"):
        fit_to_image(page, 200, 100, "a")


@pytest.mark.parametrize(
    ("xml", "cause"),
    [
        ("", "broken XML"),
        ("<alto><Layout>", "broken XML"),
        ("<html/>", "neither ALTO nor PAGE"),
        (alto('<TextLine BASELINE="1 2 x 4"/>'), "does not hold coordinates"),
        (alto('<TextLine BASELINE="1 2 nan 4"/>'), "does not hold coordinates"),
        (alto('<TextLine BASELINE="1 2 3"/>'), "an x without its y"),
        (alto(f"<TextLine>{WORDS}</TextLine>"), "no baseline and no outline"),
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


def test_lines_follow_their_own_order_and_an_emptied_one_has_no_text():
    lines = "".join(
        f'<TextLine custom="readingOrder {{index:{index};}}"><Coords points="0,0 9,0 9,8"/>'
        f"<Word>{reading('stale')}</Word>{reading(text)}</TextLine>"
        for index, text in ((1, "second"), (2, ""), (0, "first"))
    )
    page = parse_truth(page_xml(lines).encode(), "a.xml")
    assert [line.text for line in page.lines] == ["first", "second", ""]


def test_a_line_with_neither_text_nor_a_place_does_not_cost_the_page():
    stray = '<TextLine HPOS="5" VPOS="5" WIDTH="0" HEIGHT="0"><String CONTENT=""/></TextLine>'
    (line,) = lines(alto(f"{stray}<TextLine {BOX}>{WORDS}</TextLine>"))
    assert line.text == "Jean Bap-"
    stray = f'<TextLine><Coords points=""/>{reading("")}</TextLine>'
    sound = f'<TextLine><Baseline points="1,2 30,4"/>{reading("Jean")}</TextLine>'
    assert [line.text for line in lines(page_xml(stray + sound))] == ["Jean"]
