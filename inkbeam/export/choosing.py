"""Finds the pages that `--where` and `--worst` take, in the inventory."""

import unicodedata
from collections.abc import Callable, Mapping
from functools import reduce

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from inkbeam.output.folder import Output
from inkbeam.output.groups import FOLDER, Selection, column_names_for
from inkbeam.output.lookup.blocks import Block, Snapshot
from inkbeam.output.lookup.following import Follower
from inkbeam.output.parquet import among, plain_tuples
from inkbeam.schemas.geometry import Array
from inkbeam.schemas.records import Source
from inkbeam.storage import files

Chosen = dict[Block, Array]  # places in each block
OWN_KEYS = ("page_id", "source")  # unless a manifest has such a column


class Chooser:
    """Applies a `Selection` to whole blocks, and knows pages by their ids and sources too."""

    def __init__(self, snapshot: Snapshot, selection: Selection) -> None:
        self._snapshot = snapshot
        self.own: dict[str, set[str]] = {}
        self._groups: dict[str, set[str]] = {}
        for key, value in selection.wanted:
            if key in OWN_KEYS and key not in snapshot.columns:
                self.own.setdefault(key, set()).update(_spellings(key, value))
            else:
                self._groups.setdefault(key, set()).add(value)
        self._rest = Selection(tuple(pair for pair in selection.wanted if pair[0] in self._groups))

    def takes(self, page_id: str | None, source: str, metadata: Mapping[str, str]) -> bool:
        own = {"page_id": page_id, "source": _nfc(source)}
        is_named = all(own[key] in values for key, values in self.own.items())
        return is_named and self._rest.takes(source, metadata)

    def blocks(self) -> list[Block]:
        """List the blocks that are worth a look."""
        if not self.own:
            return self._snapshot.blocks
        keys = self.own.get("page_id") or self.own["source"]
        found = self._snapshot.blocks_with(keys)
        # The locator knows exact names, and a path may mix Unicode's forms of an accent.
        return found if found or all(map(str.isascii, keys)) else self._snapshot.blocks

    def mask(self, block: Block) -> Array:
        mask = np.ones(block.size, bool)
        for key, values in self.own.items():
            mask &= np.asarray(among(composed(block.column(key)), values))
        for key, values in sorted(self._groups.items(), key=lambda pair: pair[0] != FOLDER):
            if mask.any():
                mask &= _meets(group_values(block, key), key, values)
        return mask

    def pages(self) -> Chosen:
        return filled(self._snapshot.each(lambda own: own.pages(self.mask(own)), self.blocks()))


def filled(chosen: Chosen) -> Chosen:
    return {block: rows for block, rows in chosen.items() if len(rows)}


def joined(*several: Chosen) -> Chosen:
    every: Chosen = {}
    for block, rows in (pair for own in several for pair in own.items()):
        every[block] = np.union1d(every[block], rows) if block in every else rows
    return every


def group_values(block: Block, key: str) -> pa.DictionaryArray:
    """Do as `group_of` does for each of a block's entries."""
    if key == FOLDER:
        return block.coded("folder")
    names = [own for own in reversed(column_names_for(key)) if own in block.columns]
    if not names:
        return pa.repeat("", block.size).dictionary_encode()
    owners, keys, values = block.metadata()
    texts = pa.concat_arrays([values.dictionary, pa.array([""])])
    cells = values.indices.fill_null(empty := len(texts) - 1).to_numpy()
    codes, is_filled = np.full(block.size, empty), pc.binary_length(texts).to_numpy()[cells] > 0
    for name in dict.fromkeys(names):
        met = (keys.indices.to_numpy() == keys.dictionary.index(name).as_py()) & is_filled
        codes[owners[met]] = cells[met]
    is_used = np.bincount(codes, minlength=len(texts)) > 0
    return pa.DictionaryArray.from_arrays(
        (is_used.cumsum() - 1)[codes], composed(texts.filter(is_used))
    )


def first_of_each(values: pa.DictionaryArray, rows: Array) -> tuple[pa.Array, Array]:
    """Give the values that these rows have, and for each the first row that has it."""
    firsts = np.full(len(values.dictionary), -1)
    firsts[values.indices.to_numpy()[rows[::-1]]] = rows[::-1]
    return values.dictionary.filter(firsts >= 0), firsts[firsts >= 0]


def composed(texts: pa.Array) -> pa.Array:
    return beyond_ascii(texts, _nfc)


def beyond_ascii(texts: pa.Array, change: Callable[[str], str]) -> pa.Array:
    """Change the texts that are not ASCII, each distinct one once."""
    odd = pc.invert(pc.string_is_ascii(texts)).fill_null(False)
    if not odd.true_count:
        return texts
    coded = texts.filter(odd).dictionary_encode()
    changed = pa.array(map(change, coded.dictionary.to_pylist()), pa.string())
    return pc.replace_with_mask(texts, odd, changed.take(coded.indices))


def doubtful(block: Block, rows: Array) -> tuple[Array, Array]:
    """Keep the pages that are neither blank nor checked, and give their confidences."""
    read = block.read("confidence", "checked")
    confidences = read["confidence"].to_numpy()  # with NaN for a blank page
    rows = rows[~(np.isnan(confidences) | read["checked"].fill_null(False).to_numpy())[rows]]
    return rows, confidences[rows]


def least_confident(
    output: Output, count: int, selection: Selection | None = None
) -> dict[str, set[str]]:
    """Choose pages for review, as ids by part. Blank and checked pages need none."""

    def choose(now: Snapshot) -> dict[str, set[str]]:
        by_part: dict[str, set[str]] = {}
        selected = Chooser(now.sound(), selection or Selection()).pages()
        for block, rows in worst_of(now, selected, count).items():
            for part, page_id in plain_tuples(block.entries(rows, ["part", "page_id"])):
                by_part.setdefault(part, set()).add(page_id)
        return by_part

    return Follower(output).ask(choose) if count > 0 else {}


def worst_of(snapshot: Snapshot, chosen: Chosen, count: int) -> Chosen:
    """Keep so many of the least confident. Among equals, the least page id comes first."""

    def lowest(block: Block) -> tuple[Array, Array]:
        rows, confidences = doubtful(block, chosen[block])
        kept = confidences <= _nth(confidences, count)
        return rows[kept], confidences[kept]

    found = snapshot.each(lowest, chosen)
    every = np.concatenate([np.zeros(0, np.float32), *(own for _, own in found.values())])
    limit = _nth(every, count)
    room, tied = count - int((every < limit).sum()), list[tuple[str, int, int]]()
    for number, (block, (rows, own)) in enumerate(found.items()):
        if len(equal := rows[own == limit]):
            ids = block.column("page_id").take(equal).to_pylist()
            tied = sorted([*tied, *zip(ids, [number] * len(ids), equal, strict=True)])[:room]
    kept = [rows[own < limit].tolist() for rows, own in found.values()]
    for _, number, row in tied:
        kept[number].append(row)
    return {block: np.sort(rows) for block, rows in zip(found, kept, strict=True) if rows}


def _nth(numbers: Array, count: int) -> float:
    return float(np.partition(numbers, count - 1)[count - 1]) if len(numbers) >= count else np.inf


def _meets(values: pa.DictionaryArray, key: str, wanted: set[str]) -> Array:
    if key == FOLDER:  # it goes by its whole path, or by the last names in it
        paths = pc.binary_join_element_wise(
            "/", pc.utf8_rtrim(composed(values.dictionary), "/"), ""
        )
        met = reduce(pc.or_, (pc.ends_with(paths, f"/{own.rstrip('/')}") for own in wanted))
    else:
        met = among(values.dictionary, wanted)
    return np.asarray(met.take(values.indices))


def _spellings(key: str, value: str) -> set[str]:
    """List the ways in which the tables may hold a value. A path may be given as a shell has it."""
    if key == "page_id":
        return {value.lower(), value}
    path = value if files.is_remote(value) else files.canonical(value)
    names = {Source(own, 0, 0).name for own in (value, path)}
    return {unicodedata.normalize(form, name) for name in names for form in ("NFC", "NFD")} | names


def _nfc(text: str) -> str:
    return unicodedata.normalize("NFC", text)
