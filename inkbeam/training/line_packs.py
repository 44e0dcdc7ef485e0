"""Stores prepared lines as Parquet files, so that they are cut once and need no pages afterwards.

A row is a line. Its `images` are JPEG canvases, or for a dev line its strip as PNG.
"""

import shutil
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from inkbeam.formats.truthfiles import TruthFile
from inkbeam.schemas.errors import BadFileError, UsageError
from inkbeam.storage.files import check_empty
from inkbeam.training.line_data import SYNTHETIC, TrainingLine, compressed, decompressed
from inkbeam.training.line_sets import DevPage, LineSets

FORMAT_VERSION = 1
SUFFIX = ".lines.parquet"
_SCHEMA = pa.schema(
    {
        "split": pa.string(),
        "collection": pa.string(),
        "file": pa.string(),
        "text": pa.string(),
        "width": pa.float64(),
        "images": pa.list_(pa.binary()),
    },
    {"format_version": str(FORMAT_VERSION)},
)
_ROW_BYTES, _FILE_BYTES = 64, 8192  # more than Parquet adds to each


def packs_in(roots: Sequence[Path]) -> list[Path]:
    """List the packs that are named, or lie directly in a folder that is."""
    found = (sorted(root.glob(f"*{SUFFIX}")) if root.is_dir() else [root] for root in roots)
    return [path for paths in found for path in paths if path.name.endswith(SUFFIX)]


def write_packs(sets: LineSets, folder: Path, megabytes: float = 256) -> list[Path]:
    """Fill `folder` with packs of at most this size. It appears whole, or not at all."""
    check_empty(folder)
    packs: list[list[dict[str, Any]]] = []
    room = 0.0
    for row in _rows(sets):
        names = "".join(row[column] for column in ("collection", "file", "text"))
        size = _ROW_BYTES + len(names.encode()) + sum(map(len, row["images"]))
        if size > room:
            packs.append([])
            room = megabytes * 1e6 - _FILE_BYTES
        packs[-1].append(row)
        room -= size
    draft = folder.with_name(f".{folder.name}.part")
    shutil.rmtree(draft, ignore_errors=True)
    draft.mkdir(parents=True)
    for number, rows in enumerate(packs):
        table, path = pa.Table.from_pylist(rows, _SCHEMA), draft / f"{number:05}{SUFFIX}"
        pq.write_table(table, path, write_statistics=False, use_dictionary=False)
    draft.replace(folder)
    return packs_in([folder])


def _rows(sets: LineSets) -> Iterator[dict[str, Any]]:
    def row(split: str, file: str, line: TrainingLine) -> dict[str, Any]:
        return {"split": split, "file": file.encode(errors="replace").decode(), **vars(line)}

    for page in sets.dev:
        for strip, text in zip(page.strips, page.texts, strict=True):
            images = (compressed(strip, ".png"),)
            line = TrainingLine(images, strip.shape[1], text, page.file.collection)
            yield row("dev", str(page.file.xml), line)
    for file, lines in sets.train.items():
        yield from (row("train", str(file.xml), line) for line in lines)
    yield from (row("train", "", line) for line in sets.synthetic)


def read_packs(paths: Sequence[Path]) -> LineSets:
    """Read the lines of these packs together."""
    splits: dict[str, dict[TruthFile, list[TrainingLine]]] = defaultdict(lambda: defaultdict(list))
    synthetic = []
    for row in (row for path in paths for row in _table(path).to_pylist()):
        line = TrainingLine(tuple(row["images"]), row["width"], row["text"], row["collection"])
        if line.collection == SYNTHETIC:
            synthetic.append(line)
        else:
            file = TruthFile(Path(row["file"]), None, line.collection, None)
            splits[row["split"]][file].append(line)
    dev = [
        DevPage(file, [decompressed(ln.images[0]) for ln in lines], [ln.text for ln in lines])
        for file, lines in splits["dev"].items()
    ]
    if not dev or not splits["train"]:
        lacking = "training" if dev else "dev"
        raise UsageError(f"{paths[0].parent}: the packs hold no {lacking} lines; give them all")
    return LineSets(dict(splits["train"]), dev, synthetic)


def _table(path: Path) -> pa.Table:
    try:
        table = pq.read_table(path)
        if int((table.schema.metadata or {})[b"format_version"]) > FORMAT_VERSION:
            raise BadFileError(str(path), "its format needs a newer inkbeam; upgrade it")
        return table.select(_SCHEMA.names)
    except (OSError, KeyError, ValueError) as error:
        raise BadFileError(
            str(path), "missing, damaged, or not written by `inkbeam train lines`"
        ) from error
