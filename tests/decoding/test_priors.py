import math
from dataclasses import replace
from functools import partial
from itertools import permutations

import pytest
from references import written
from registers import COLUMNS, decoded, line

from inkbeam.decoding.candidates import candidates_for
from inkbeam.decoding.decoders import LineInput, cached_decoder
from inkbeam.decoding.index import folder as disk
from inkbeam.decoding.index.search import Index
from inkbeam.decoding.page import decode_page
from inkbeam.entities.linking import AuthorityList
from inkbeam.formats.wordlists import Entry, read_counted, read_with_priors
from inkbeam.models.folder import ModelFolder
from inkbeam.schemas.settings import Settings
from inkbeam.transforms import build_index

ALPHABET = ModelFolder.named("default").alphabet()
LINE = written(ALPHABET, "à Monsieur Kerhervue", {"c": 0.5, "l": 0.5})


def saved(folder, content, name="a.txt"):
    (folder / name).write_text(content, encoding="utf-8")
    return folder / name


@pytest.mark.parametrize(
    "content",
    [
        "   1200 Eu\n     30 Le Havre\n      2 Ry\n",
        "Eu 1200\nLe Havre 30\nRy 2\n",
        "Eu\t1200\n\nLe Havre\t30\nRy\t2\n",
        "word count\nEu 1200\nLe Havre 30\nRy 2\n",
        "Nom;Nombre\r\nEu;1\u202f200\r\nLe Havre;30,0\r\nRy;2\r\n",
        'count,id,name\n"1,200",7,Eu\n30,8,Le Havre\n2e0,9,Ry\n',
    ],
)
def test_counts_are_read_however_they_were_saved(tmp_path, content):
    found = [(entry.text, count) for entry, count in read_counted(saved(tmp_path, content))]
    assert found == [("Eu", 1200), ("Le Havre", 30), ("Ry", 2)]


@pytest.mark.parametrize(
    "content",
    ["Eu\t76255\nRy\t76548\nAult\t80039\n", "name,frequency\nEu,rare\nRy,\nAult,nan\nY,-1\n"],
)
def test_ids_and_remarks_are_no_counts(tmp_path, content):
    assert {prior for _, prior in read_with_priors(saved(tmp_path, content))} == {0}


@pytest.mark.parametrize("unit", [1, 1e-6, 1e300])
def test_a_prior_is_set_against_the_mean_of_its_list(tmp_path, unit):
    content = f"name,count\nEu,{10 * unit}\nRy,{2 * unit}\nAult,0\nY,\n"
    found = {e.text: math.exp(prior) for e, prior in read_with_priors(saved(tmp_path, content))}
    assert found == pytest.approx({"Eu": 2.5, "Ry": 0.5, "Ault": 0.5, "Y": 1})


def test_the_more_frequent_of_two_entries_wins_and_changes_the_fingerprint(tmp_path):
    decoder, fingerprints = cached_decoder(Settings(lexicon=saved(tmp_path, "Eu", "b.txt"))), set()
    for frequent, rare in (("Kerhervuec", "Kerhervuel"), ("Kerhervuel", "Kerhervuec")):
        index = Index.open(saved(tmp_path, f"name,count\n{frequent},900\n{rare},1\n"))
        texts, _ = decoder.decode([LineInput(LINE, candidates_for(LINE, index))])
        assert texts == [f"à Monsieur {frequent}"]
        fingerprints.add(index.fingerprint)
    assert len(fingerprints) == 2


def test_an_entry_in_several_lists_is_kept_once_with_its_highest_prior(tmp_path):
    saved(tmp_path, "name,count\nKerhervuec,1\nKerhervuec,7\nKerhervuel,1\n")
    saved(tmp_path, "Kerhervuec\nKerhervuel\n", "b.txt")
    index = Index.open(tmp_path)
    assert sorted(index.entries()) == [Entry("Kerhervuec"), Entry("Kerhervuel")]
    assert candidates_for(LINE, index) == {"Kerhervuec": 0.8, "Kerhervuel": 0}


def build(listed, shards):
    folder, recipe = disk.index_folder(f"{listed}-{shards}"), disk.IndexRecipe()
    write = partial(build_index._write_entries, folder=folder, recipe=recipe)
    dealt = build_index._deal(str(listed), shards)
    counted = [write((n, filter(None, [chunk]))) for n, chunk in dealt]
    for shard, own in build_index._with_header(counted, recipe):
        header = build_index._write_hits((shard, [own]), folder)
    disk.finish(folder, header)
    return folder


@pytest.mark.parametrize(("counts", "version"), [((9, 1), 2), (("", ""), 1)])
def test_a_built_index_keeps_priors_and_only_then_needs_the_new_format(tmp_path, counts, version):
    listed = saved(tmp_path, "name,count\nKerhervuec,{}\nKerhervuel,{}\n".format(*counts))
    folder = build(listed, 3)
    built, direct = Index.open(folder.path), Index.open(listed)
    assert disk.read_header(folder)["format_version"] == version
    assert candidates_for(LINE, built) == candidates_for(LINE, direct)
    assert built.fingerprint == direct.fingerprint


def test_other_ids_change_the_fingerprint_of_an_authority_list_but_not_of_a_lexicon(tmp_path):
    first = saved(tmp_path, "name,id\nEu,76255\nRy,76548\n")
    swapped = saved(tmp_path, "name,id\nEu,76548\nRy,76255\n", "b.txt")
    paths = [build(*own).path for own in ((first, 1), (first, 3), (swapped, 1))]
    one, sharded, other = (AuthorityList.open(path).fingerprint for path in paths)
    assert one == sharded != other
    assert len({Index.open(path).fingerprint for path in paths}) == 1


def test_a_line_s_candidates_are_a_tuple_that_a_step_of_one_s_own_may_set(tmp_path):
    decoder = cached_decoder(Settings(lexicon=saved(tmp_path, "Eu")))
    page = decoded([line(COLUMNS[3], 0, "à")])
    bare = replace(page.lines[0], posteriors=LINE)
    for name, other in permutations(("Kerhervuec", "Kerhervuel")):
        ranked = bare.with_candidates({other: -3.0, name: 3.0})
        assert ranked.candidates == (other, name)
        for own in (ranked, replace(bare, candidates=(name,))):
            assert decode_page(replace(page, lines=(own,)), decoder).text == f"à Monsieur {name}"
