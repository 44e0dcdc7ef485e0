"""Finds the files that a manifest's rows name, in pieces that any worker can finish."""

import posixpath
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from urllib.parse import unquote, urlsplit

from inkbeam.images.suffixes import PAGE_SUFFIXES
from inkbeam.inputs.iiif import named_source
from inkbeam.inputs.manifests import ManifestRow, read_manifest
from inkbeam.inputs.sources import Piece, named_files, named_pieces
from inkbeam.schemas.errors import BadFileError
from inkbeam.schemas.iiif import is_web
from inkbeam.schemas.records import UNREACHABLE, Source
from inkbeam.storage import files

ROWS_A_PIECE = 256
_ROWS_A_FOLDER = 16  # what a row counts for that may name a folder or a IIIF manifest
_FOLDERS_TO_CUT = 16  # the first so many are cut up in turn, as a short manifest's may be huge


def manifest_pieces(manifest: str, ranges: int) -> Iterator[Piece]:
    """Cut a manifest into pieces, and a prefix that it names into about so many `ranges`."""
    _require_a_file(manifest)
    some: list[ManifestRow] = []
    weight = folders = 0
    for row in read_manifest(manifest):
        _place_of(row.path, manifest)  # so that the first slip is the one that is told
        may_be_folder = bool(row.path) and not row.path.lower().endswith(PAGE_SUFFIXES)
        if may_be_folder and ranges > 1 and folders < _FOLDERS_TO_CUT and not is_web(row.path):
            folders += 1
            if found := _found(manifest, row):
                path = found[0]
                yield from (partial(_of_row, row, path, own) for own in named_pieces(path, ranges))
                continue
        some.append(row)
        weight += _ROWS_A_FOLDER if may_be_folder else 1
        if weight >= ROWS_A_PIECE:
            yield partial(_list_rows, manifest, some)
            some, weight = [], 0
    if some:
        yield partial(_list_rows, manifest, some)


def _require_a_file(manifest: str) -> None:
    """Refuse a wrong folder, or a text that is no manifest. They would fill `errors`."""
    rows, example, count = read_manifest(manifest), None, 1
    while some := list(islice(rows, count)):
        for source in filter(None, _list_rows(manifest, some)):
            if source.size != UNREACHABLE:
                return
            example = example or source
        count = ROWS_A_PIECE
    if example:
        cause = f"none of its files is there, such as {example.name}"
        raise BadFileError(manifest, f"{cause}; paths count from the manifest's folder")


def _list_rows(manifest: str, rows: Sequence[ManifestRow]) -> Iterator[Source | None]:
    near = _place_of(rows[0].path, manifest)
    return chain.from_iterable(files.each(partial(_list_row, manifest), rows, near))


def _list_row(manifest: str, row: ManifestRow) -> Iterator[Source | None]:
    if not row.path:
        return iter([None])
    if is_web(row.path) and (source := named_source(row.path)):
        return iter([_described(source, row, source.path)])
    if found := _found(manifest, row):
        path, sources = found
        return _of_row(row, path, lambda: sources)
    path = files.canonical(_place_of(row.path, manifest))
    return iter([_described(Source(path, UNREACHABLE, 0), row, path)])


def _found(manifest: str, row: ManifestRow) -> tuple[str, Iterator[Source | None]] | None:
    """Find what a row names, and begin to list it."""
    # A catalogue and a disk need not agree on how accents are composed, nor on slashes.
    spellings = dict.fromkeys(
        unicodedata.normalize(form, text) if form else text
        for text in (row.path, row.path.replace("\\", "/"))
        for form in (None, "NFC", "NFD")
    )
    for spelling in spellings:
        sources = named_files(path := files.canonical(_place_of(spelling, manifest)))
        if first := list(islice(sources, 1)):
            return path, chain(first, sources)
    return None


def _of_row(row: ManifestRow, path: str, piece: Piece) -> Iterator[Source | None]:
    return (source and _described(source, row, path) for source in piece())


def _described(source: Source, row: ManifestRow, named: str) -> Source:
    """Give a file its row's id and metadata. Below a folder's row, the id gains its path."""
    below = source.name[len(named) :] if source.path.startswith(named) else f"/{source.name}"
    source_id = row.id and (row.id if source.path == named else row.id + below)
    return replace(source, id=source_id, metadata=row.metadata, nearness=len(named))


def _place_of(path: str, manifest: str) -> str:
    if path.startswith("file://"):
        path = unquote(urlsplit(path).path)
    is_known = is_web(path) or path.startswith(("s3://", "gs://"))
    if "\0" in path or (files.is_remote(path) and not is_known):
        cause = f"`{path[:200]}` is not a path, or in s3://, gs://, http:// or https://"
        raise BadFileError(manifest, cause)
    if files.is_remote(path) or path.startswith("/"):
        return path
    scheme, mark, rest = manifest.rpartition("://")
    joined = posixpath.join(posixpath.dirname(rest), path)
    return scheme + mark + (posixpath.normpath(joined) if mark else joined)
