"""Remembers the names and ids that a run has published, in a fixed space: a Bloom filter."""

from collections.abc import Collection

import numpy as np

from inkbeam.schemas.geometry import Array

# 32 MB. After twenty million keys, one in 200 seems to have been seen, which costs a look-up.
_BITS, _PROBES = 1 << 28, 4


class SeenKeys:
    def __init__(self) -> None:
        self._bytes = np.zeros(_BITS // 8, np.uint8)

    def add(self, keys: Collection[str]) -> None:
        np.bitwise_or.at(self._bytes, *_probes(keys))

    def may_have_any(self, keys: Collection[str]) -> bool:
        places, bits = _probes(keys)
        return bool((self._bytes[places] & bits).all(axis=1).any())


def _probes(keys: Collection[str]) -> tuple[Array, Array]:
    """Give each key's bytes and the bit in each: (keys, probes)."""
    hashes = np.fromiter(map(hash, keys), np.int64, len(keys))[:, None]
    probes = ((hashes >> 32) + np.arange(_PROBES) * (hashes & 0xFFFFFFFF | 1)) % _BITS
    return probes >> 3, (1 << (probes & 7)).astype(np.uint8)
