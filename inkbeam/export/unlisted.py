"""Finds withdrawn pages in an export that has no ledger, as those of the first releases."""

import hashlib
import re
from collections.abc import Callable, Iterator

from inkbeam.export.ledger import Record, Written
from inkbeam.export.markup import is_sealed
from inkbeam.export.pdf import is_unedited
from inkbeam.output.folder import Output
from inkbeam.output.lookup.locator import parts_with
from inkbeam.output.stems import page_stem, without_suffix
from inkbeam.storage import files

_ADDED_TO_STEM = re.compile(r"(_p\d{4,})?(_[0-9a-f]{32})?$")


def withdrawn_files(
    output: Output, folder: str, is_scan: Callable[[str], bool]
) -> Iterator[Record]:
    """Yield the files that bear a withdrawn scan's name and checksum, and our unbroken mark."""
    by_stem: dict[str, set[str]] = {}
    for file in output.withdrawn():
        if file.sha256:
            by_stem.setdefault(_plain(page_stem(file.source)), set()).add(file.sha256)
    paths = files.with_suffix(folder, (".xml", ".pdf")) if by_stem else ()
    stems = ((path, _plain(without_suffix(path.rpartition("/")[2]))) for path in paths)
    suspects = {path: by_stem[stem] for path, stem in stems if stem in by_stem}
    sums = set[str]().union(*suspects.values())
    for part in parts_with(output, sums):  # a copy of the scan may have stayed
        sums.difference_update(output.read("pages", part, ["sha256"])[0].to_pylist())
    for path, own in suspects.items():
        if (gone := own & sums) and not is_scan(path):
            data = files.read(path)
            if (is_sealed(data) or is_unedited(data)) and any(s.encode() in data for s in gone):
                name = path.removeprefix(f"{folder}/")
                yield Record(name, files=(Written(name, hashlib.sha256(data).hexdigest()),))


def _plain(stem: str) -> str:
    return _ADDED_TO_STEM.sub("", stem)
