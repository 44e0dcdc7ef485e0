"""Pairs an output's line images with their `.gt.txt` files."""

from collections.abc import Sequence
from dataclasses import replace

from inkbeam.evaluation.pairing import pair_by_name
from inkbeam.formats.line_texts import TEXT_SUFFIX, VARIANTS
from inkbeam.formats.truthfiles import TruthFile


def pair_line_texts(sources: set[str], files: Sequence[TruthFile]) -> dict[str, TruthFile]:
    """Pair one to one. Of `NAME.png`, `NAME.nrm.png` and `NAME.bin.png`, the first is taken."""
    paired: dict[str, TruthFile] = {}
    for variant in VARIANTS:
        taken = set(paired.values())
        renamed = {_named_as_image(file, variant): file for file in files if file not in taken}
        found = pair_by_name(sources - paired.keys(), list(renamed))
        paired |= {source: renamed[file] for source, file in found.items()}
    return paired


def _named_as_image(file: TruthFile, variant: str) -> TruthFile:
    name = f"{file.xml.name[: -len(TEXT_SUFFIX)]}{variant}.txt"
    return replace(file, xml=file.xml.with_name(name), image=None)
