"""Makes the bundled list of names: `python tools/common_names.py SHARED`."""

import gzip
import sys
from pathlib import Path

from inkbeam.decoding.name_lists import names_in
from inkbeam.formats.wordlists import read_entries
from inkbeam.models.folder import COMMON_NAMES

LISTS = ("en-given-names", "en-surnames", "fr-given-names", "fr-surnames")
LISTS += ("fr-places", "world-places")


def main(shared: Path) -> None:
    lists = (shared / "data" / "lexicons" / f"{name}.txt" for name in LISTS)
    names = {name for path in lists for e in read_entries(path) for name in names_in(e.text)}
    COMMON_NAMES.write_bytes(gzip.compress("\n".join(sorted(names)).encode(), mtime=0))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
