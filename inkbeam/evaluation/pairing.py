"""Pairs an output's pages with their ground truth."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import PurePath

from inkbeam.formats.groundtruth import fit_to_image, parse_truth
from inkbeam.formats.truth_pairs import composed
from inkbeam.formats.truthfiles import TruthFile
from inkbeam.images.scan import Scan
from inkbeam.output.folder import Output
from inkbeam.schemas.errors import BadFileError, UsageError
from inkbeam.schemas.geometry import PagePlace, TruthPage
from inkbeam.schemas.tables import LEDGERS
from inkbeam.storage import files as storage


def truth_by_source(output: Output, files: Sequence[TruthFile]) -> dict[str, TruthFile]:
    parts = (part for table in LEDGERS for part in output.scan(table, ["source"]))
    return pair_by_name({name for part in parts for name in part["source"].to_pylist()}, files)


def pair_by_name(sources: Iterable[str], files: Sequence[TruthFile]) -> dict[str, TruthFile]:
    """Pair scans and XML one to one. Of equal names, those whose folders agree most go first.

    An XML file goes by its own name, with or without the scan's suffix, or by the one it gives.
    """
    namesakes, rivals = defaultdict(list), defaultdict(list)
    for file in files:
        namesakes[composed(file.xml.stem)].append((True, file))
        if file.named:
            namesakes[composed(file.named)].append((False, file))
            namesakes[composed(PurePath(file.named).stem)].append((False, file))
    for source in sorted(sources):
        path = PurePath(source)
        for name in dict.fromkeys([path.name, path.stem]):
            for is_own, file in dict.fromkeys(namesakes.get(composed(name), ())):
                home = (file.image or file.xml).parent.resolve()
                is_found = file.image is not None and home / file.image.stem == path.with_suffix("")
                agreement = is_found, is_own, _shared_folders(path, home), name == path.name
                rivals[agreement].append((source, file))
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
                    " tell which belong together; keep the truth in folders named as the scans',"
                    " and name only one XML file for a page"
                )
        paired.update(free)
    return {source: replace(file, source=source) for source, file in paired.items()}


def read_truth(file: TruthFile, size: tuple[int, int] | None) -> TruthPage:
    """Read ground truth, in pixels of an image of this size if that is known."""
    truth = parse_truth(file.xml.read_bytes(), str(file.xml), region_texts=True)
    return fit_to_image(truth, *size, str(file.xml), partial(_place, file, size)) if size else truth


def _place(file: TruthFile, size: tuple[int, int]) -> PagePlace | None:
    """Find where a PDF's scan lies on its page, from the file that was read or else the truth's."""
    if (file.source or str(file.image)).lower().endswith(".pdf"):
        for path in filter(None, (file.source, file.image)):
            with suppress(BadFileError, OSError), storage.opened(str(path)) as scan:
                return Scan(scan, str(path)).place(0, size)
    return None


def _shared_folders(source: PurePath, folder: PurePath) -> int:
    pairs = list(zip(reversed(source.parent.parts), reversed(folder.parts), strict=False))
    return next((n for n, (ours, theirs) in enumerate(pairs) if ours != theirs), len(pairs))
