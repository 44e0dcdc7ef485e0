import shutil
from dataclasses import replace
from itertools import permutations
from pathlib import Path

import duckdb
import pandas as pd
import pytest
from registers import DEED, decoded, deeds, register, table_lines, tagger
from support import assert_opens_without_doubles, table

import inkbeam
from inkbeam.corrections.lines import tag_corrected
from inkbeam.output import carried_dates, upgrade
from inkbeam.output.folder import Output
from inkbeam.output.integrity import find_gaps
from inkbeam.output.json_files import write_json
from inkbeam.output.page_order import PagePlace
from inkbeam.output.removal import withdraw
from inkbeam.output.to_rows import tabulate
from inkbeam.pipelines.launcher.dating import carry_dates_after
from inkbeam.pipelines.launcher.jobs import Job
from inkbeam.pipelines.launcher.maintenance import remove
from inkbeam.pipelines.runners.options import LOCAL
from inkbeam.schemas.records import Known
from inkbeam.transaction import write_transaction

FIRST = ["An 1898, mois de Décembre", *deeds("27", "28", "28", "29")]
SECOND = deeds('"', "30", "31", "31")
THIRD = deeds("2", "2", "3", "4")
OLD_OUTPUT = Path(__file__).parents[1] / "stored" / "1" / "output"


def add(output, *pages):
    with write_transaction(output) as publisher:
        for page in pages:
            publisher.staging.stage(*tabulate([page], "a-b"))


def first_dates(output):
    rows = table(output, "records").merge(table(output, "pages"), on="page_id")
    rows = (
        rows[rows.fields.map(len) > 0].sort_values(["source", "record"]).drop_duplicates("source")
    )
    return [f"{row.date_min} {row.date_source}".replace("nan", "None") for row in rows.itertuples()]


@pytest.fixture(scope="module")
def pages():
    names = ("/v/p9.jpg", "/v/p10.jpg", "/v/p11.jpg")
    return [
        register(own, name=name) for own, name in zip((FIRST, SECOND, THIRD), names, strict=True)
    ]


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_dates_carry_over_in_whatever_order_the_pages_are_read(tmp_path, pages, order):
    for number in order:
        add(tmp_path, pages[number])
    assert first_dates(tmp_path) == ["1898-12-29 ditto", "1899-01-02 cell", "1898-12-27 cell"]
    assert_opens_without_doubles(tmp_path)
    parts = Output.open(str(tmp_path)).all_parts()
    add(tmp_path)
    assert Output.open(str(tmp_path)).all_parts() == parts
    assert not find_gaps(Output.open(str(tmp_path)))


def test_nothing_carries_over_a_missing_page_or_into_another_folder(tmp_path, pages):
    add(tmp_path, pages[0], pages[2], register(SECOND, name="/w/p10.jpg"))
    assert first_dates(tmp_path) == ["None None", "1898-12-27 cell", "None None"]


def test_a_withdrawn_page_takes_back_the_date_that_it_gave(tmp_path, pages):
    add(tmp_path, *pages[:2])
    remove(str(tmp_path), ["/v/p9.jpg"])
    assert first_dates(tmp_path) == ["None None"]


def test_it_does_so_too_if_the_command_is_stopped_after_its_commit(tmp_path, pages):
    add(tmp_path, *pages[:2])
    with pytest.raises(KeyboardInterrupt), write_transaction(tmp_path) as publisher:
        withdraw(publisher, [Known("/v/p9.jpg", None)])
        raise KeyboardInterrupt
    add(tmp_path)
    assert first_dates(tmp_path) == ["None None"]
    assert not list(tmp_path.glob("_dates/*"))


@pytest.mark.slow
def test_workers_carry_the_same_dates_as_the_launcher(tmp_path, pages, monkeypatch):
    monkeypatch.setattr(carried_dates, "_MAX_PARTS_HERE", 0)
    monkeypatch.setattr(carried_dates, "_settle_here", None)
    with write_transaction(tmp_path) as publisher:
        for page in pages:
            publisher.staging.stage(*tabulate([page], "a-b"))
        publisher.publish()
        carry_dates_after(Job(runner=LOCAL, workers=1), publisher)
    assert first_dates(tmp_path) == ["1898-12-29 ditto", "1899-01-02 cell", "1898-12-27 cell"]
    assert not find_gaps(publisher.output)


def test_a_date_passes_over_a_blank_page_and_yields_to_the_manifest(tmp_path, pages):
    add(tmp_path, pages[0], decoded([], name="/v/p10.jpg"), pages[2])
    assert first_dates(tmp_path)[0] == "1899-01-02 cell"
    with write_transaction(tmp_path) as publisher:
        change = ["/v/p11.jpg", None, "/v/p11.jpg", None, [["date", "1910-06"]]]
        as_first_release = {"amendments": [change], "aliases": []}
        write_json(publisher.staging.path("amendments.json"), as_first_release)
    assert first_dates(tmp_path)[0] == "1910-06-02 cell"


@pytest.mark.parametrize(
    ("before", "after", "expected"),
    [
        ("0099.jpg", "0100.tif", True),
        ("f12r.jpg", "f12v.jpg", True),
        ("f12v.jpg", "f13r.jpg", True),
        ("a_0080_L-1.jpg", "a_0081_L-0.jpg", True),
        ("a_0080_L-0.jpg", "a_0082_L-0.jpg", False),
        ("vol1_250.jpg", "vol2_001.jpg", False),
        ("births-9.jpg", "deaths-10.jpg", False),
        ("letter.jpg", "will.jpg", False),
    ],
)
def test_pages_follow_each_other_by_their_numbers(before, after, expected):
    assert PagePlace.of(after, 0, 1).follows(PagePlace.of(before, 0, 1)) == expected


def test_frames_follow_each_other_within_a_volume():
    places = [PagePlace.of("v1.pdf", frame, 9) for frame in (3, 4, 6)] + [
        PagePlace.of("v2.pdf", 0, 9)
    ]
    assert [places[n + 1].follows(places[n]) for n in range(3)] == [True, False, False]


def test_a_folder_of_two_releases_opens_with_the_new_columns(tmp_path, pages, monkeypatch):
    output = shutil.copytree(OLD_OUTPUT, tmp_path / "out")
    old = table(output, "records")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        mend = upgrade._upgrade

        def killed(*arguments):
            mend(*arguments)
            raise KeyboardInterrupt

        patch.setattr(upgrade, "_upgrade", killed)
        add(output)
    assert len(duckdb.connect().sql(f"select * from '{output}/records/*.parquet'").df()) == len(old)
    add(output, pages[0])
    query = f"select * from '{output}/records/*.parquet'"
    for rows in (pd.read_parquet(output / "records"), duckdb.connect().sql(query).df()):
        assert len(rows) == len(old) + 6
        assert rows.date_source.tolist().count("cell") == 4 and rows.fields.notna().sum() == 6
    kept = table(output, "records").query("page_id in @old.page_id")[old.columns]
    assert kept.to_json(orient="records") == old.to_json(orient="records")


@pytest.mark.slow
def test_redecode_lays_a_form_over_stored_pages_and_corrected_ones(tmp_path, pages):
    corrected = decoded(table_lines(THIRD), name="/v/p11.jpg")
    lines = tuple(replace(line, origin="human") for line in corrected.lines)
    corrected = tag_corrected(
        replace(corrected, lines=lines, origin="human"), tagger("default"), {}
    )
    add(tmp_path / "out", pages[0], pages[1], corrected)
    kinds = {"no": "serial", "day": "date", "kind": "name", "parties": "text", "fee": "sum"}
    columns = (f'[[column]]\nname = "{name}"\nholds = "{kind}"\n' for name, kind in kinds.items())
    (tmp_path / "form.toml").write_text("".join(columns))
    settings = inkbeam.Settings(form=tmp_path / "form.toml")
    inkbeam.redecode(tmp_path / "out", tmp_path / "again", settings, workers=1)
    rows = [dict(fields) for fields in table(tmp_path / "again", "records").fields if len(fields)]
    assert len(rows) == 12 and {(*row, row["parties"]) for row in rows} == {(*kinds, DEED)}
    assert first_dates(tmp_path / "again") == first_dates(tmp_path / "out")
    assert (table(tmp_path / "again", "lines").origin == "human").sum() == len(lines)
    hits = inkbeam.search(tmp_path / "again", "Dupont", year_from=1899, year_to=1899)
    assert [hit.source for hit in hits] == ["/v/p11.jpg"] * 4
