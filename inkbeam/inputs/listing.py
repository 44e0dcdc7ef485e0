"""Turns what a user names as an input into page files: a file, folder, glob, manifest or URL."""

import os
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, groupby, islice

from inkbeam.inputs.iiif import is_image_address, list_iiif, named_source
from inkbeam.inputs.manifest_files import manifest_pieces
from inkbeam.inputs.manifests import is_manifest
from inkbeam.inputs.sources import Piece, file_pieces, list_files, listed, piece_of
from inkbeam.schemas.errors import UsageError
from inkbeam.schemas.iiif import RequestLimit, is_iiif
from inkbeam.schemas.records import UNREACHABLE, Source
from inkbeam.storage import files

# One worker lists so many files in a few seconds, and can hash them or count their pages too.
_FEW_FILES, _FEW_BYTES = 1000, 10**9


def list_input(name: str, limit: RequestLimit | None = None) -> Iterator[Source | None]:
    """List an input's scans, with None for each file, row or canvas that is passed over."""
    return _opened(list_offline(name), limit or RequestLimit())


def list_offline(name: str) -> Iterator[Source | None]:
    """List an input and ask no web server: an address, or a IIIF file, is given as one source."""
    pieces = _unless_files(name, 1)
    return list_files(name) if pieces is None else listed(pieces)


def input_pieces(name: str, ranges: int, limit: RequestLimit) -> Iterator[Piece]:
    """Cut what `list_input` lists into pieces; a store's prefix into about so many `ranges`.

    A IIIF collection stays whole: more workers would have no more requests to share.
    """
    pieces = _unless_files(name, ranges) or file_pieces(name, ranges)
    return (partial(_finished, piece, limit) for piece in pieces)


def are_few(inputs: Sequence[str]) -> bool:
    """Tell whether listing these inputs is not worth spreading."""
    first = list(islice(chain.from_iterable(map(list_offline, inputs)), _FEW_FILES + 1))
    size = sum(source.size for source in first if source)
    return len(first) <= _FEW_FILES and size <= _FEW_BYTES and not any(map(_is_unopened, first))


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


def _unless_files(name: str, ranges: int) -> Iterator[Piece] | None:
    """Give the pieces of an address, a IIIF file or a manifest; None for any other input."""
    if os.path.isdir(name):
        return None
    if source := named_source(name):
        return iter([piece_of(source)])
    if is_manifest(name) and files.exists(name):
        return manifest_pieces(files.canonical(name), ranges)
    return None


def _finished(piece: Piece, limit: RequestLimit) -> Iterator[Source | None]:
    return _opened(piece(), limit)


def _opened(found: Iterable[Source | None], limit: RequestLimit) -> Iterator[Source | None]:
    """Put the canvases of IIIF manifests and collections in their places."""
    for is_unopened, sources in groupby(found, _is_unopened):
        if is_unopened:
            yield from list_iiif(filter(None, sources), limit)
        else:
            yield from sources
