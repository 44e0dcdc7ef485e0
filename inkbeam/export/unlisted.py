"""Finds withdrawn pages in an export that has no ledger, as those of the first releases."""

import hashlib
import re
from collections.abc import Callable, Iterator

from inkbeam.export.ledger import Record, Written
from inkbeam.export.markup import is_sealed
from inkbeam.export.pdf import is_unedited
from inkbeam.output.folder import Output
from inkbeam.output.stems import page_stem, without_suffix
from inkbeam.storage import files

_ADDED_TO_STEM = re.compile(r"(_p\d{4,})?(_[0-9a-f]{32})?$")


def withdrawn_files(
    output: Output, folder: str, is_scan: Callable[[str], bool]
) -> Iterator[Record]:
    """Yield the files that bear a withdrawn scan's name and checksum, and our unbroken mark."""
    withdrawn = [file for file in output.withdrawn() if file.sha256]
    sums = {file.sha256 for file in withdrawn}
    for part in output.scan("pages", ["sha256"]) if sums else ():
        sums.difference_update(part["sha256"].to_pylist())  # a copy of the scan has stayed
    by_stem: dict[str, list[bytes]] = {}
    for file in withdrawn:
        if file.sha256 and file.sha256 in sums:
            by_stem.setdefault(_plain(page_stem(file.source)), []).append(file.sha256.encode())
    for path in files.with_suffix(folder, (".xml", ".pdf")) if by_stem else ():
        own = by_stem.get(_plain(without_suffix(path.rpartition("/")[2])))
        if own and not is_scan(path):
            data = files.read(path)
            if (is_sealed(data) or is_unedited(data)) and any(sha256 in data for sha256 in own):
                name = path.removeprefix(f"{folder}/")
                yield Record(name, files=(Written(name, hashlib.sha256(data).hexdigest()),))


def _plain(stem: str) -> str:
    return _ADDED_TO_STEM.sub("", stem)
