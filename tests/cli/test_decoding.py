import json
import shutil

import pytest
from support import EXAMPLES, LETTER, assert_opens_without_doubles, cli, cli_here, table

import inkbeam
from inkbeam.decoding.index.search import Index
from inkbeam.formats.corpora import read_corpus
from inkbeam.schemas.errors import BadFileError

pytestmark = pytest.mark.slow


def rows(output, name):
    return (
        table(output, name)
        .drop(columns=["run", "processed_at"], errors="ignore")
        .to_json(date_format="iso")
    )


@pytest.fixture(scope="module")
def lexicon(tmp_path_factory):
    """A word list, and its index in three shards."""
    folder = tmp_path_factory.mktemp("lexicon")
    words = " ".join(read_corpus([EXAMPLES])).replace(",", "").split()
    (folder / "words.txt").write_text("\n".join([*words, "Łódź", "Москва"]))
    done = cli("index", folder / "words.txt", "-o", folder / "index", "--shards", 3, "--workers", 2)
    assert done.returncode == 0 and "in 3 shards" in done.stdout and "6 ignored" in done.stderr, (
        done.stderr
    )
    return folder


def test_beam_builds_the_index_that_a_list_gives_in_memory(lexicon):
    built, plain = Index.open(lexicon / "index"), Index.open(lexicon / "words.txt")
    assert (built.fingerprint, sorted(built.entries())) == (
        plain.fingerprint,
        sorted(plain.entries()),
    )


def test_a_bad_list_leaves_the_old_index_and_a_damaged_index_is_refused(lexicon, tmp_path):
    index = shutil.copytree(lexicon / "index", tmp_path / "index")
    (tmp_path / "bad.csv").write_text("a;b\nc;d\n")
    done = cli_here("index", tmp_path / "bad.csv", "-o", index)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1) and "bad.csv" in done.stderr
    assert Index.open(index).size == Index.open(lexicon / "index").size
    shutil.copy(index / "0000.units.array", index / "0001.units.array")
    with pytest.raises(BadFileError, match="do not belong together"):
        inkbeam.run(LETTER, tmp_path / "out", inkbeam.Settings(lexicon=index))
    (index / "index.json").write_text('{"format_version": 99}')
    with pytest.raises(BadFileError, match="newer inkbeam"):
        Index.open(index)


def test_redecode_needs_no_image_and_gives_the_tables_of_a_fresh_run(lexicon, tmp_path):
    scans = shutil.copytree(EXAMPLES, tmp_path / "scans")
    (scans / "empty.jpg").touch()
    inkbeam.run(scans, tmp_path / "greedy", inkbeam.Settings(decoder="greedy"), workers=1)
    inkbeam.run(
        scans, tmp_path / "fresh", inkbeam.Settings(lexicon=lexicon / "words.txt"), workers=1
    )
    shutil.rmtree(scans)
    again = (
        "redecode",
        tmp_path / "greedy",
        "-o",
        tmp_path / "new",
        "--lexicon",
        lexicon / "index",
    )
    assert cli(*again, "--scatter", "--workers", 2).returncode == 3
    for name in ("pages", "lines", "words", "posteriors", "errors"):
        assert rows(tmp_path / "new", name) == rows(tmp_path / "fresh", name)
    assert sorted(table(tmp_path / "new", "pages").language) == ["en", "fr", "fr"]
    assert "Skipped 3 files" in cli_here(*again, "--workers", 1).stdout
    inkbeam.redecode(
        tmp_path / "fresh", tmp_path / "new", inkbeam.Settings(decoder="greedy"), workers=1
    )
    assert rows(tmp_path / "new", "pages") == rows(tmp_path / "greedy", "pages")
    assert_opens_without_doubles(tmp_path / "new")


def test_a_language_model_from_the_command_reaches_the_tables(example_output, tmp_path):
    assert (
        cli(
            "lm", EXAMPLES, "-o", tmp_path / "lm", "--language", "xx", "--arpa", tmp_path
        ).returncode
        == 0
    )
    inkbeam.redecode(
        example_output, tmp_path / "out", inkbeam.Settings(lm=tmp_path / "lm"), workers=1
    )
    pages = table(tmp_path / "out", "pages")
    assert set(pages.language) == {"xx"} and (tmp_path / "words.arpa").exists()
    assert pages.recipe[0] != table(example_output, "pages").recipe[0]
    assert "I have sown the greater part" in " ".join(pages.text)


def test_tuning_mends_bad_weights(example_output, tmp_path):
    bad = {
        "format_version": 1,
        "weights": {"insertion_bonus": -2, "model_weight": 1.5},
        "priors": {},
    }
    (tmp_path / "bad.json").write_text(json.dumps(bad))
    done = cli(
        "tune",
        example_output,
        "--truth",
        EXAMPLES,
        "--tuning",
        tmp_path / "bad.json",
        "-o",
        tmp_path / "good.json",
    )
    before, after = (float(line.split()[2].rstrip("%")) for line in done.stdout.splitlines()[-2:])
    assert after < before
    # Several weights can mend the same fault, so the file is judged by the text that it gives.
    settings = inkbeam.Settings(tuning=tmp_path / "good.json")
    inkbeam.redecode(example_output, tmp_path / "out", settings, workers=1)
    report = json.loads(cli_here("eval", tmp_path / "out", "--truth", EXAMPLES, "--json").stdout)
    assert 100 * report["mean"]["page_cer"] == pytest.approx(after, abs=0.01)


def test_scattering_in_several_turns_reads_every_page_once(
    lexicon, example_output, tmp_path, monkeypatch
):
    monkeypatch.setattr("inkbeam.pipelines.launcher.monitor._FILES_A_TURN", 2)
    settings = inkbeam.Settings(lexicon=lexicon / "index")
    assert inkbeam.run(EXAMPLES, tmp_path, settings, workers=1, scatter=True).pages == 3
    assert table(tmp_path, "pages").page_id.equals(table(example_output, "pages").page_id)
