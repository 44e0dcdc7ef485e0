"""Pairs an output's pages with their ground truth."""

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from pathlib import PurePath

from inkbeam.formats.groundtruth import fit_to_image, parse_truth
from inkbeam.formats.truthfiles import TruthFile
from inkbeam.output.folder import Output
from inkbeam.schemas.errors import UsageError
from inkbeam.schemas.geometry import TruthPage
from inkbeam.schemas.tables import LEDGERS


def truth_by_source(output: Output, files: Sequence[TruthFile]) -> dict[str, TruthFile]:
    parts = (part for table in LEDGERS for part in output.scan(table, ["source"]))
    return pair_by_name({name for part in parts for name in part["source"].to_pylist()}, files)


def pair_by_name(sources: Iterable[str], files: Sequence[TruthFile]) -> dict[str, TruthFile]:
    """Pair scans and XML one to one. Of equal names, those whose folders agree most go first."""
    namesakes, rivals = defaultdict(list), defaultdict(list)
    for file in files:
        namesakes[unicodedata.normalize("NFC", file.xml.stem)].append(file)
    for source in sorted(sources):
        path = PurePath(source)
        for file in namesakes.get(unicodedata.normalize("NFC", path.stem), ()):
            rivals[_shared_folders(path, (file.image or file.xml).parent.resolve())].append(
                (source, file)
            )
    paired: dict[str, TruthFile] = {}
    for agreement in sorted(rivals, reverse=True):
        taken = set(paired.values())
        free = [
            (source, file)
            for source, file in rivals[agreement]
            if source not in paired and file not in taken
        ]
        uses = Counter(side for pair in free for side in pair)
        for source, file in free:
            if uses[source] > 1 or uses[file] > 1:
                raise UsageError(
                    f"{source}: several scans or XML files have this name, and their folders do not"
                    " tell which belong together; keep the truth in folders named as the scans'"
                )
        paired.update(free)
    return paired


def read_truth(file: TruthFile, size: tuple[int, int] | None) -> TruthPage:
    """Read ground truth, in pixels of an image of this size if that is known."""
    truth = parse_truth(file.xml.read_bytes(), str(file.xml), region_texts=True)
    return fit_to_image(truth, *size, str(file.xml)) if size else truth


def _shared_folders(source: PurePath, folder: PurePath) -> int:
    pairs = list(zip(reversed(source.parent.parts), reversed(folder.parts), strict=False))
    return next((n for n, (ours, theirs) in enumerate(pairs) if ours != theirs), len(pairs))
