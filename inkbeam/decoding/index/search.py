"""Searches an index: draw n-grams, rank each shard's entries, merge, and score the best exactly."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import chain, starmap
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numba import njit

from inkbeam.decoding.index import folder as disk
from inkbeam.decoding.index.extraction import GRAM, Extraction, activations, extract
from inkbeam.decoding.index.ranking import Ranking, first_at_least, rank_entries
from inkbeam.decoding.index.scoring import in_case, label_table, score_entries
from inkbeam.decoding.index.shard import (
    EDGE,
    MAX_SYMBOLS,
    Entries,
    HitLists,
    arrange,
    from_units,
    list_hits,
    number_at,
    read_symbols,
    symbol_table,
    to_record,
    to_units,
)
from inkbeam.formats.wordlists import LONGEST_ENTRY, Entry, list_files, read_with_priors
from inkbeam.schemas.geometry import Array
from inkbeam.schemas.posteriors import BLANK, best_path_text
from inkbeam.schemas.records import short_hash
from inkbeam.storage import files


@dataclass(frozen=True)
class Lookup:
    """Search settings: how many n-grams to draw, and how many entries to score."""

    extraction: Extraction = field(default_factory=Extraction)
    ranking: Ranking = field(default_factory=Ranking)
    cases: int = 3  # 1 to score entries only as they are listed


THOROUGH = Lookup(Extraction(most_grams=48), Ranking(64), cases=1)
_LIKELY = 0.15  # above one half no entry could be likelier; on dev hardly any was above this


class Query(NamedTuple):
    probs: Array  # (frames, labels)
    grams: Array
    length: int  # of the greedy text, in symbols
    labels: Array  # see `label_table`


class Match(NamedTuple):
    entry: Entry
    text: str  # in the case that fits the writing
    rank: float
    probability: float
    prior: float  # the log of how much more frequent than others it is


@dataclass(frozen=True, eq=False)
class ShardTop:
    """One shard's best entries, by rank. Small enough to send to another worker."""

    ranks: Array
    lengths: Array
    numbers: Array
    probabilities: Array
    cases: Array
    units: Array  # (entries, longest), padded with 0


class Index:
    """A lexicon, ready to search. A shard is mapped when it is first used."""

    def __init__(
        self, header: dict[str, Any], table: Array, shard: Callable[[int], tuple[Entries, HitLists]]
    ) -> None:
        self.n: int = header["n"]
        self.shard_count: int = header["shards"]
        self.size: int = header["entries"]
        self.characters: dict[str, int] = header["characters"]
        self.fingerprint = short_hash(json.dumps([header[k] for k in ("n", "checksum", "dropped")]))
        # Ids matter to links alone. The first releases did not sum them.
        self.id_checksum = str(header.get("id_checksum", "0"))
        self.shard = cache(shard)
        self._table, self._dropped = table, np.array(header["dropped"], np.int64)
        self._alphabets: dict[str, tuple[Array, Array, Array]] = {}

    @classmethod
    def open(cls, path: str | Path) -> "Index":
        """Open a built index; or index a word list, or a folder of them, in memory."""
        folder = disk.index_folder(path)
        if folder.exists() or any(Path(path).glob("*.array")):
            header = disk.read_header(folder)
            return cls(header, disk.map_symbols(folder), lambda n: disk.map_shard(folder, n))
        lists = list_files([files.on_disk(path)])
        listed = chain.from_iterable(map(read_with_priors, lists))
        return cls._of_records(starmap(to_record, listed), disk.IndexRecipe())

    @classmethod
    def of(cls, listed: Iterable[Entry], recipe: disk.IndexRecipe | None = None) -> "Index":
        """Index entries in memory, as one shard."""
        return cls._of_records(map(to_record, listed), recipe or disk.IndexRecipe())

    @classmethod
    def _of_records(cls, records: Iterable[str], recipe: disk.IndexRecipe) -> "Index":
        entries = arrange(records)
        counts = disk.ShardCounts.of(entries, recipe)
        header = disk.make_header([counts], recipe)
        hits = list_hits(entries, counts.grams, header["dropped"], recipe.n)
        return cls(header, symbol_table(), lambda _: (entries, hits))

    def entries(self) -> Iterator[Entry]:
        for shard in range(self.shard_count):
            units, offsets = self.shard(shard)[0][:2]
            for start, end in zip(offsets.tolist(), offsets[1:].tolist(), strict=False):
                yield from_units(units[start:end])[0]

    def tables_for(self, alphabet: str) -> tuple[Array, Array, Array]:
        """Map labels to columns of activation and columns to symbols; add the `label_table`."""
        if alphabet not in self._alphabets:
            own = [BLANK, EDGE, *(self._table[to_units(character)[0]] for character in alphabet)]
            symbols, columns = np.unique(np.array(own, np.int64), return_inverse=True)
            labels = label_table(self.characters, alphabet)
            self._alphabets[alphabet] = np.delete(columns, 1), symbols, labels
        return self._alphabets[alphabet]

    def query(self, probs: Array, alphabet: str, lookup: Lookup) -> Query:
        """Draw a query from `probs`: (frames, labels) float64, of one word or one line."""
        columns, symbols, labels = self.tables_for(alphabet)
        grams, length = _prepare(probs, columns, symbols, self._dropped, self.n, lookup.extraction)
        return Query(probs, grams, length, labels)

    def search_shard(self, shard: int, query: Query, lookup: Lookup) -> ShardTop:
        entries, hits = self.shard(shard)
        return ShardTop(
            *_search(query, entries, hits, self._table, self.n, lookup.ranking, lookup.cases)
        )

    def search(
        self, probs: Array, alphabet: str, lookup: Lookup, most: int, least_probability: float = 0.0
    ) -> list[Match]:
        """Return the likeliest of the best-ranked entries."""
        query = self.query(probs, alphabet, lookup)
        tops = [self.search_shard(shard, query, lookup) for shard in range(self.shard_count)]
        return merge(tops, lookup, most, least_probability)

    def best(self, probs: Array, alphabet: str) -> Match | None:
        """Find the one entry, as listed, that the frames most likely spell.

        Most words are read right and are short, which is where n-grams tell least. So the greedy
        text is looked up first, and stands if it is listed and likely.
        """
        units = to_units(best_path_text(probs.argmax(axis=1), alphabet)[:LONGEST_ENTRY] + "\t")
        entries = self.shard(number_at(units, 0) % self.shard_count)[0]
        entry, probability = _look_up(
            units, probs, entries, self._table, self.tables_for(alphabet)[2]
        )
        if probability < _LIKELY:
            return next(iter(self.search(probs, alphabet, THOROUGH, 1)), None)
        listed, prior = from_units(
            entries.units[entries.offsets[entry] : entries.offsets[entry + 1]]
        )
        return Match(listed, listed.text, 1.0, probability, prior)


def merge(
    tops: Sequence[ShardTop], lookup: Lookup, most: int, least_probability: float = 0.0
) -> list[Match]:
    """Merge the shards' results into the `most` likeliest texts, each with all its ids.

    They are those that one shard of everything would give, since ties go by length and number.
    """
    if len(tops) == 1:
        order = np.argsort(-tops[0].probabilities, kind="stable")
        chosen = [(tops[0], index) for index in order.tolist()]
    else:
        ranks, lengths, numbers, probabilities = (
            np.concatenate([getattr(top, name) for top in tops])
            for name in ("ranks", "lengths", "numbers", "probabilities")
        )
        indices = [(top, index) for top in tops for index in range(len(top.ranks))]
        ranked = np.lexsort((numbers, lengths, -ranks))[: lookup.ranking.most_entries]
        chosen = [indices[n] for n in ranked[np.argsort(-probabilities[ranked], kind="stable")]]
    matches, texts = [], set()
    for top, index in chosen:
        if (probability := float(top.probabilities[index])) < least_probability:
            break
        entry, prior = from_units(top.units[index])
        texts.add(entry.text)
        if len(texts) > most:
            break
        text = in_case(entry.text, top.cases[index])
        matches.append(Match(entry, text, float(top.ranks[index]), probability, prior))
    return matches


@njit(cache=True)
def _prepare(
    probs: Array, columns: Array, symbols: Array, dropped: Array, n: int, settings: Extraction
) -> tuple[Array, int]:
    active = activations(probs, columns, len(symbols))
    length, written, previous = 0, BLANK, BLANK
    for frame in range(len(active)):
        column = active[frame].argmax()
        if column != BLANK and column != previous and not column == written == EDGE:
            length, written = length + 1, column
        previous = column
    grams = extract(active, symbols, n, settings)
    useful = np.ones(len(grams), np.bool_)
    for gram in dropped:
        useful &= grams[:, GRAM] != gram
    return grams[useful], length


@njit(cache=True)
def _search(
    query: Query,
    entries: Entries,
    hits: HitLists,
    table: Array,
    n: int,
    ranking: Ranking,
    cases: int,
) -> tuple[Array, Array, Array, Array, Array, Array]:
    top, ranks = rank_entries(query.grams, query.length, entries, hits, table, n, ranking)
    probabilities, best_cases = score_entries(query.probs, entries, top, query.labels, cases)
    starts, ends = entries.offsets[top], entries.offsets[top + 1]
    units = np.zeros((len(top), (ends - starts).max() if len(top) else 0), np.uint16)
    for index in range(len(top)):
        for unit in range(ends[index] - starts[index]):
            units[index, unit] = entries.units[starts[index] + unit]
    lengths = np.searchsorted(entries.by_length, top, side="right") - 1
    return ranks, lengths, entries.numbers[top], probabilities, best_cases, units


@njit(cache=True)
def _look_up(
    units: Array, probs: Array, entries: Entries, table: Array, labels: Array
) -> tuple[int, float]:
    """Find the first entry with this very text, and its probability; 0 if there is none."""
    number = number_at(units, 0)
    length = read_symbols(units, 0, table, np.empty(MAX_SYMBOLS, np.uint16))
    end = entries.by_length[length + 1]
    entry = first_at_least(entries.numbers, entries.by_length[length], end, number)
    if entry == end or entries.numbers[entry] != number:
        return 0, 0.0
    return entry, score_entries(probs, entries, np.full(1, entry), labels, np.int64(1))[0][0]
