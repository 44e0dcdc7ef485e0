"""Turns what a user names as an input into page files: a file, folder, glob, manifest or URL."""

import os
import posixpath
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, groupby, islice
from urllib.parse import unquote, urlsplit

from inkbeam.inputs.iiif import is_image_address, list_iiif, named_source
from inkbeam.inputs.manifests import ManifestRow, is_manifest, read_manifest
from inkbeam.inputs.sources import list_files, named_files
from inkbeam.schemas.errors import BadFileError, UsageError
from inkbeam.schemas.iiif import RequestLimit, is_iiif, is_web
from inkbeam.schemas.records import UNREACHABLE, Source
from inkbeam.storage import files

_ROWS_AT_ONCE = 256


def list_input(name: str, limit: RequestLimit | None = None) -> Iterator[Source | None]:
    """List an input's scans, with None for each file, row or canvas that is passed over."""
    for is_unopened, sources in groupby(list_offline(name), _is_unopened):
        if is_unopened:
            yield from list_iiif(filter(None, sources), limit or RequestLimit())
        else:
            yield from sources


def list_offline(name: str) -> Iterator[Source | None]:
    """List an input and ask no web server: an address, or a IIIF file, is given as one source."""
    if not os.path.isdir(name) and (source := named_source(name)):
        return iter([source])
    if is_manifest(name) and not os.path.isdir(name) and files.exists(name):
        return _list_manifest(files.canonical(name))
    return list_files(name)


def count_first_pages(inputs: Sequence[str], enough: int) -> int:
    """Check that every input has a page, and count files until there are `enough`.

    What may be a IIIF manifest counts as enough: only the job itself asks a server.
    """
    if not inputs:
        raise UsageError("no input was given; name a scan or a folder of scans")
    total = 0
    for name in inputs:
        first = islice(filter(None, list_offline(name)), enough)
        count = sum(
            enough if _is_unopened(s) and not is_image_address(s.path) else 1 for s in first
        )
        if not count:
            raise UsageError(f"{name}: it holds no JPEG, PNG, TIFF, PDF or other scan")
        total += count
    return min(total, enough)


def _is_unopened(source: Source | None) -> bool:
    return source is not None and source.size != UNREACHABLE and is_iiif(source.path)


def _list_manifest(manifest: str) -> Iterator[Source | None]:
    rows, found = read_manifest(manifest), False
    waiting: list[Source | None] = []
    while chunk := list(islice(rows, _ROWS_AT_ONCE)):
        near = _place_of(chunk[0].path, manifest)
        listed = list(chain.from_iterable(files.each(partial(_list_row, manifest), chunk, near)))
        waiting += listed
        if found := found or any(source and source.size != UNREACHABLE for source in listed):
            yield from waiting
            waiting = []
    # Else a wrong folder, or a text that is no manifest, would fill `errors`.
    if example := next(filter(None, waiting), None):
        cause = f"none of its files is there, such as {example.name}"
        raise BadFileError(manifest, f"{cause}; paths count from the manifest's folder")


def _list_row(manifest: str, row: ManifestRow) -> list[Source | None]:
    if not row.path:
        return [None]
    if is_web(row.path) and (source := named_source(row.path)):
        return [_described(source, row, source.path)]
    # A catalogue and a disk need not agree on how accents are composed, nor on slashes.
    spellings = dict.fromkeys(
        unicodedata.normalize(form, text) if form else text
        for text in (row.path, row.path.replace("\\", "/"))
        for form in (None, "NFC", "NFD")
    )
    for spelling in spellings:
        path = files.canonical(_place_of(spelling, manifest))
        if found := list(named_files(path)):
            return [source and _described(source, row, path) for source in found]
    path = files.canonical(_place_of(row.path, manifest))
    return [_described(Source(path, UNREACHABLE, 0), row, path)]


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
