"""Stores the index: `index.json`, the table of symbols, and eight arrays a shard."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from inkbeam.decoding.index.shard import (
    MAX_SYMBOLS,
    Entries,
    HitLists,
    count_grams,
    hash_extras,
    symbol_table,
)
from inkbeam.schemas.errors import BadFileError
from inkbeam.schemas.geometry import Array
from inkbeam.storage.arrays import ArrayFolder

# An index without priors is written in version 1, which earlier releases open too.
FORMAT_VERSION, _WITHOUT_PRIORS = 2, 1
_DTYPES = {
    "units": "uint16",
    "offsets": "int64",
    "numbers": "uint64",
    "by_length": "int64",
    "grams": "int64",
    "starts": "int64",
    "hit_entries": "uint32",
    "hit_positions": "uint8",
}


def index_folder(path: str | Path) -> ArrayFolder:
    return ArrayFolder(str(path), "index", FORMAT_VERSION)


@dataclass(frozen=True)
class IndexRecipe:
    n: int = 3
    # An n-gram in more than this share of all entries says little and costs much. Short hit
    # lists are kept all the same, or a small lexicon would lose every n-gram.
    frequent_share: float = 0.1
    frequent_count: int = 1000


@dataclass(frozen=True, eq=False)
class ShardCounts:
    """What the header needs to know of one shard."""

    entries: int
    grams: Array  # as `count_grams` gives them
    characters: dict[str, int]
    checksum: int
    has_priors: bool
    id_checksum: int

    @classmethod
    def of(cls, entries: Entries, recipe: IndexRecipe) -> "ShardCounts":
        counts = np.zeros(1 << 16, np.int64)
        for chunk in np.array_split(entries.units, 1 + len(entries.units) // 10**7):
            counts += np.bincount(chunk, minlength=1 << 16)
        # Half of a character beyond 16 bits, such as an emoji, is counted as the unknown one.
        counts[0xFFFD] += counts[0xD800:0xDC00].sum()
        counts[0xD800:0xE000] = counts[ord("\t")] = 0
        characters = {chr(unit): int(counts[unit]) for unit in np.flatnonzero(counts)}
        grams = count_grams(entries, symbol_table(), recipe.n)
        priors, ids = hash_extras(entries).tolist()
        checksum = int(entries.numbers.sum()) + priors
        return cls(len(entries.numbers), grams, characters, checksum, bool(priors), ids)


def make_header(shards: Sequence[ShardCounts], recipe: IndexRecipe) -> dict[str, Any]:
    """Build the header. All but `shards` is the same however the entries were divided."""
    total = sum(shard.entries for shard in shards)
    rows = np.concatenate([shard.grams for shard in shards])
    grams, indices = np.unique(rows[:, 0], return_inverse=True)
    limit = max(recipe.frequent_count, recipe.frequent_share * total)
    characters = sum((Counter(shard.characters) for shard in shards), Counter())
    has_priors = any(shard.has_priors for shard in shards)
    return {
        "format_version": FORMAT_VERSION if has_priors else _WITHOUT_PRIORS,
        "n": recipe.n,
        "shards": len(shards),
        "entries": total,
        "checksum": f"{sum(shard.checksum for shard in shards) % 2**64:016x}",
        "id_checksum": f"{sum(shard.id_checksum for shard in shards) % 2**64:x}",
        "dropped": grams[np.bincount(indices, rows[:, 2]) > limit].tolist(),
        "characters": dict(sorted(characters.items())),
    }


def read_header(folder: ArrayFolder) -> dict[str, Any]:
    header = folder.read_header(
        n=int, shards=int, entries=int, checksum=str, dropped=list, characters=dict
    )
    if (
        header["n"] not in (2, 3)
        or min(header["shards"], header["entries"]) < 1
        or not all(isinstance(gram, int) and 0 <= gram < 2**48 for gram in header["dropped"])
        or not all(
            re.fullmatch("[^\ud800-\udfff]", character) and isinstance(count, int) and count > 0
            for character, count in header["characters"].items()
        )
    ):
        raise BadFileError(folder.path, "its header is damaged; build it again")
    return header


def write_part(folder: ArrayFolder, shard: int, part: Entries | HitLists) -> None:
    folder.write_arrays(f"{shard:04}", part._asdict())


def finish(folder: ArrayFolder, header: dict[str, Any]) -> None:
    folder.write_arrays("all", {"symbols": symbol_table()})
    folder.write_header(header)


def map_symbols(folder: ArrayFolder) -> Array:
    symbols = folder.map("all", "symbols", "uint16")
    if len(symbols) != 1 << 16:
        raise BadFileError(folder.path, "its table of symbols is damaged; build it again")
    return symbols


def _map_group(folder: ArrayFolder, shard: int, names: Sequence[str]) -> list[Array]:
    return [folder.map(f"{shard:04}", name, _DTYPES[name]) for name in names]


def map_entries(folder: ArrayFolder, shard: int) -> Entries:
    return Entries(*_map_group(folder, shard, Entries._fields))


def map_shard(folder: ArrayFolder, shard: int) -> tuple[Entries, HitLists]:
    entries = map_entries(folder, shard)
    hits = HitLists(*_map_group(folder, shard, HitLists._fields))
    # Compiled code checks no bounds, so files of two different builds must not get that far.
    if (
        not (len(entries.offsets) and len(hits.starts))
        or len(entries.by_length) != MAX_SYMBOLS + 2
        or entries.offsets[-1] != len(entries.units)
        or not entries.by_length[-1] == len(entries.numbers) == len(entries.offsets) - 1
        or not hits.starts[-1] == len(hits.hit_entries) == len(hits.hit_positions)
        or len(hits.starts) != len(hits.grams) + 1
    ):
        raise BadFileError(folder.path, "its files do not belong together; build it again")
    return entries, hits
