"""Keeps the inventory and the locator in line with an output's parts."""

import logging
from collections.abc import Sequence

from inkbeam.output.folder import Output
from inkbeam.output.lookup import inventory, locator
from inkbeam.output.lookup.digests import Digest, LostDigestError, open_digests, share_out, sweep
from inkbeam.output.lookup.inventory import Listing, Sheaf, read_parts
from inkbeam.output.parquet import DamagedFileError
from inkbeam.storage import files

_MAX_SMALL = 4  # digests of the inventory that are under half full

log = logging.getLogger(__name__)


def update_lookups(output: Output) -> Listing:
    """Enter new parts, drop those that have gone, and list all. The caller holds the lock."""
    listing = Listing.of(output)
    while True:
        try:
            _update(output, listing)
        except LostDigestError as error:
            log.warning("%s is damaged, and is made again.", error.digest.path)
            files.delete(error.digest.path)
        else:
            return listing


def _update(output: Output, listing: Listing) -> None:
    entered, located = (_sound(output, own.FOLDER, listing) for own in (inventory, locator))
    unentered, unlocated = (listing.parts.difference(*own.values()) for own in (entered, located))
    small = [digest for digest in entered if digest.rows < inventory.MAX_ENTRIES // 2]
    binder = _Binder(output)
    for digest, parts in entered.items():
        if len(parts) < len(digest.parts) or (len(small) > _MAX_SMALL and digest in small):
            binder.add(Sheaf.stored(digest, parts), digest.path)
    try:
        for some in read_parts(output, sorted(unentered | unlocated), listing):
            if new := [part for part in some if part.name in unentered]:
                binder.add(Sheaf.of(output, new))
            if new := [part for part in some if part.name in unlocated]:
                locator.add(output, [part.name for part in new], locator.keys_of(output, new))
    except DamagedFileError as error:  # whoever needs its rows is stopped by it
        log.warning("%s.", error)
    binder.flush()
    locator.merge(output, _sound(output, locator.FOLDER, listing, list(located)))


def _sound(
    output: Output, folder: str, listing: Listing, known: Sequence[Digest] = ()
) -> dict[Digest, set[str]]:
    """Open the digests that answer for some part, and remove everything else in their folder."""
    shares = share_out(open_digests(output, folder, known), listing.parts)
    shares = {digest: parts for digest, parts in shares.items() if parts}
    sweep(output, folder, shares)
    return shares


class _Binder:
    """Gathers entries into digests, and then removes the digests that they came from."""

    def __init__(self, output: Output) -> None:
        self._output = output
        self._held: list[Sheaf] = []
        self._spent: list[str] = []

    def add(self, sheaf: Sheaf, *spent: str) -> None:
        if sum(len(own.entries) for own in (*self._held, sheaf)) > inventory.MAX_ENTRIES:
            self.flush()
        self._held.append(sheaf)
        self._spent += spent

    def flush(self) -> None:
        if self._held:
            sheaf, self._held = Sheaf.joined(self._held), []
            sheaf.write(self._output)
        while self._spent:
            files.delete(self._spent.pop())
