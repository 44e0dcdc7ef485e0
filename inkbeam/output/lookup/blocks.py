"""Reads the inventory at one moment, a row group at a time, for the viewer and for exports."""

from array import array
from bisect import bisect_left
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
import pyarrow as pa

from inkbeam.output.folder import Output
from inkbeam.output.lookup.digests import Digest
from inkbeam.output.lookup.inventory import Listing
from inkbeam.output.lookup.locator import parts_with
from inkbeam.output.parquet import among
from inkbeam.schemas.errors import SetupError
from inkbeam.schemas.geometry import Array
from inkbeam.storage import files

Result = TypeVar("Result")


class Pairs(NamedTuple):
    """The pairs of all entries' maps, one after another."""

    owners: Array
    keys: pa.DictionaryArray
    values: pa.DictionaryArray


@dataclass(frozen=True, eq=False)
class Block:
    """One row group of a digest. Its entries are in order, and are named by their places in it."""

    digest: Digest
    group: int
    first: str  # `order`
    last: str
    errors: int
    stays: Array | None  # whether it answers for each of the digest's parts; None for all

    @cached_property
    def size(self) -> int:
        return int(self.digest.footer.row_group(self.group).num_rows)

    @property
    def columns(self) -> list[str]:
        """The manifests' columns that its digest has."""
        return list(self.digest.notes["columns"])

    @property
    def page_count(self) -> int:
        return self.size - self.errors if self.stays is None else len(self.pages())

    def read(self, *columns: str) -> pa.Table:
        return self.digest.read([self.group], columns)

    def column(self, name: str) -> pa.Array:
        return self.read(name)[0].combine_chunks()

    def coded(self, name: str) -> pa.DictionaryArray:
        """Read a column of few distinct texts as it is stored, which is several times faster."""
        return self.digest.read([self.group], [name], read_dictionary=[name])[0].combine_chunks()

    def metadata(self) -> Pairs:
        coded = ["metadata.key_value.key", "metadata.key_value.value"]
        read = self.digest.read([self.group], ["metadata"], read_dictionary=coded)
        maps = read[0].combine_chunks()
        return Pairs(np.arange(self.size).repeat(np.diff(maps.offsets)), maps.keys, maps.items)

    def entries(self, rows: Array, columns: Sequence[str]) -> pa.Table:
        """Read some entries. `part` is then a name."""
        found = self.read(*columns).take(rows)
        if "part" in columns:
            names = pa.array(
                [self.digest.parts[own] for own in found["part"].to_pylist()], "string"
            )
            found = found.drop_columns("part").append_column("part", names)
        return found.select(columns)

    def pages(self, mask: object = True) -> Array:
        """List the places of the pages, or of those in a mask."""
        return self._places(self._kinds[0], mask)

    def failures(self, mask: object = True) -> Array:
        return self._places(self._kinds[1], mask)

    def _places(self, bits: Array, mask: object) -> Array:
        own = np.unpackbits(bits, count=self.size).view(bool)
        return np.flatnonzero(own & np.asarray(mask)).astype(np.uint16)

    @cached_property
    def _kinds(self) -> Array:
        """Mark the pages, and the errors, with a bit each."""
        failed = np.asarray(self.column("stage").is_valid()) if self.errors else False
        stays = np.ones(self.size, bool) if self.stays is None else self.stays[self.column("part")]
        return np.packbits([stays & np.logical_not(failed), stays & failed], axis=1)


@dataclass(frozen=True, eq=False)
class Share:
    """A digest, and the parts that it answers for."""

    digest: Digest
    parts: set[str]

    @cached_property
    def blocks(self) -> list[Block]:
        is_whole = len(self.parts) == len(self.digest.parts)
        stays = None if is_whole else np.array([part in self.parts for part in self.digest.parts])
        spans = enumerate(self.digest.notes["spans"])
        return [
            Block(self.digest, group, first, last, errors, stays)
            for group, (first, last, errors) in spans
        ]


@dataclass(frozen=True, eq=False)
class Snapshot:
    """All of an output's entries. A read raises `LostDigestError` once a writer has moved on."""

    output: Output
    listing: Listing
    shares: list[Share]
    faults: list[str] = field(default_factory=list)  # of the parts that cannot be read

    @cached_property
    def blocks(self) -> list[Block]:
        return [block for share in self.shares for block in share.blocks]

    @cached_property
    def columns(self) -> set[str]:
        """The manifests' columns."""
        return {name for share in self.shares for name in share.digest.notes["columns"]}

    def sound(self) -> "Snapshot":
        """Refuse to go on without the parts that cannot be read."""
        if self.faults:
            raise SetupError(self.faults[0])
        return self

    def each(self, work: Callable[[Block], Result], blocks: Iterable[Block]) -> dict[Block, Result]:
        blocks = list(blocks)
        return dict(zip(blocks, files.each(work, blocks, self.output.root), strict=True))

    def blocks_with(self, keys: Collection[str]) -> list[Block]:
        """List the blocks that may have these page ids or sources, by asking the locator."""
        parts = set(parts_with(self.output, keys, self.listing))
        return [block for own in self.shares if own.parts & parts for block in own.blocks]

    def find(self, column: str, keys: Collection[str]) -> dict[Block, Array]:
        """Find the pages that have one of these values as their `page_id`, or their `source`."""
        found = self.each(
            lambda block: block.pages(among(block.column(column), keys)), self.blocks_with(keys)
        )
        return {block: rows for block, rows in found.items() if len(rows)}


class HashedSet:
    """A set of texts that takes 8 bytes for each: their hashes in this process."""

    def __init__(self, texts: Iterable[str]) -> None:
        self._hashes = array("q", map(hash, texts))
        np.asarray(self._hashes).sort()

    def __len__(self) -> int:
        return len(self._hashes)

    def __contains__(self, text: object) -> bool:
        at = bisect_left(self._hashes, own := hash(text))
        return at < len(self._hashes) and self._hashes[at] == own

    def mask(self, texts: pa.Array) -> Array:
        known, hashes = np.asarray(self._hashes), np.fromiter(map(hash, texts.to_pylist()), "q")
        return np.asarray(known.searchsorted(hashes, "right") > known.searchsorted(hashes))
