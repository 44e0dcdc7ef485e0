import duckdb
import pytest
from support import ROOT, cli_here, table

pytestmark = pytest.mark.slow


def test_one_query_finds_a_deed_and_joins_no_strangers(example_output):
    def deeds(person, place):
        database = duckdb.connect()
        for name in ("pages", "records", "entities"):
            database.register(name, database.read_parquet(f"{example_output}/{name}/*.parquet"))
        given = {"person": person, "place": place, "first": 1900, "last": 1910}
        return [
            text
            for *_, text in database.execute(
                (ROOT / "examples/deeds.sql").read_text(), given
            ).fetchall()
        ]

    (deed,) = deeds("Durand", "Vincennes")
    assert "Inventaire" in deed
    assert deeds("Durand", "Versailles") == []
    assert table(example_output, "lines").record.notna().all()


def test_redecode_links_without_the_images(example_output, tmp_path):
    (tmp_path / "places.csv").write_text("id;name\n76540;Rouen\n78646;Versailles\n")
    done = cli_here(
        "redecode",
        example_output,
        "-o",
        tmp_path / "out",
        "--authority",
        f"loc={tmp_path}/places.csv",
        "--workers",
        1,
    )
    assert done.returncode == 0, done.stderr
    assert set(table(tmp_path / "out", "entities").authority_id.dropna()) == {"76540", "78646"}
    assert table(example_output, "entities").authority_id.isna().all()
    status = cli_here("status", tmp_path / "out").stdout
    assert "recognizer: default (" in status and f"authority LOC: {tmp_path}/places.csv" in status


@pytest.mark.parametrize(
    ("flag", "cause"),
    [("a.csv", "a type and a path"), ("TOWN=a", "none of the types"), ("LOC=a", "no such file")],
)
def test_a_wrong_authority_gets_one_sentence(example_output, tmp_path, flag, cause):
    done = cli_here("redecode", example_output, "-o", tmp_path / "out", "--authority", flag)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1) and cause in done.stderr


@pytest.mark.parametrize(
    "text",
    [
        "Je vis à Rouen.\n\nI live in Lon-\ndon.\n",
        "Je\tX\nvis\nà\nRouen\n.\n\nI\nlive\nin\nLondon\n.\n",
    ],
)
def test_tag_reads_text_and_conll_in_either_language(tmp_path, text):
    (tmp_path / "a.txt").write_text(text, "utf-16")
    expected = (
        "Je\tO\nvis\tO\nà\tO\nRouen\tB-LOC\n.\tO\n\nI\tO\nlive\tO\nin\tO\nLondon\tB-LOC\n.\tO\n\n"
    )
    assert cli_here("tag", tmp_path / "a.txt").stdout == expected
