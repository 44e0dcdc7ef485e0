"""Lists and opens the files of the index, and tells which parts they cover.

_search/NAME.segment             a segment, with its first catalog
_search/NAME.segment.N.catalog   its later catalogs, of which the last counts
_search/NAME/                    a segment of format 1
"""

import io
import uuid
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from itertools import chain, compress
from operator import eq, ne

from inkbeam.keyword_search.catalogs import Catalog
from inkbeam.keyword_search.chunks import ChunkFile, UnusableSegmentError
from inkbeam.keyword_search.columns import Columns, write_columns
from inkbeam.keyword_search.first_format import HEADER, open_first
from inkbeam.keyword_search.segments import CATALOG, FOLDER, SEGMENT, Segment
from inkbeam.output.folder import Output
from inkbeam.storage import files

Sizes = Mapping[str, int]  # of files, by their paths within the index's folder


def list_files(output: Output) -> dict[str, int]:
    return files.sizes_below(output.path(FOLDER))


def segment_of(path: str) -> str:
    """Name the segment that a file belongs to."""
    return path.rsplit(".", 2)[0] if path.endswith(CATALOG) else path.partition("/")[0]


def open_segments(
    output: Output,
    sizes: Sizes,
    on_damage: Callable[[UnusableSegmentError], None],
    known: Iterable[Segment] = (),
) -> list[Segment]:
    """Open the sound segments that no other replaces, the largest first, or find them `known`."""
    opened = {(own.name, own.catalog.file.name): own for own in known}
    latest = {segment_of(path): path for path in sorted(sizes) if path.endswith(CATALOG)}

    def columns(name: str) -> Columns:
        return Columns(ChunkFile(name, output.path(FOLDER, name), sizes[name]))

    def open_one(name: str) -> Segment | UnusableSegmentError:
        if found := opened.get((name, latest.get(name, name))):
            return found
        try:
            if not name.endswith(SEGMENT):
                return open_first(output, name)
            data = columns(name)
            return Segment(data, columns(latest[name]) if name in latest else data)
        except UnusableSegmentError as error:
            return error

    names = [segment_of(path) for path in sizes if path.endswith((SEGMENT, f"/{HEADER}"))]
    segments = []
    for found in files.each(open_one, names, output.root):
        if isinstance(found, Segment):
            segments.append(found)
        elif found.name.endswith(CATALOG):  # the one before it will do, as pages find their parts
            on_damage(found)
            rest = {path: size for path, size in sizes.items() if path != found.name}
            return open_segments(output, rest, on_damage, segments)
        else:
            on_damage(found)
    replaced = set(chain.from_iterable(own.data.notes["replaces"] for own in segments))
    kept = [segment for segment in segments if segment.name not in replaced]
    return sorted(kept, key=lambda segment: (-segment.size, segment.name))


def covered_parts(segments: Sequence[Segment]) -> set[str]:
    """Find the parts of which the segments have each page, and none twice."""
    whole: list[str] = []
    shared: Counter[tuple[str, int]] = Counter()
    for segment in segments:
        parts, held, totals = (segment.catalog.notes[own] for own in ("parts", "held", "totals"))
        whole += compress(parts, map(eq, held, totals))
        for at in compress(range(len(parts)), map(ne, held, totals)):
            shared[parts[at], totals[at]] += held[at]
    covered = {*whole, *(part for (part, total), held in shared.items() if held == total)}
    claims = [*whole, *(part for part, _ in shared)]
    if len(set(claims)) < len(claims):
        covered -= {part for part, count in Counter(claims).items() if count > 1}
    return covered


def with_catalog(segment: Segment, catalog: Catalog, output: Output | None = None) -> Segment:
    """Give a segment another catalog: in the `output`, or else only in memory."""
    write_columns(sink := io.BytesIO(), *catalog.stored())
    last, data = segment.catalog.file.name, sink.getvalue()
    number = int(last.split(".")[-2][:9]) + 1 if last.endswith(CATALOG) else 1
    name = f"{segment.name}.{number:09}-{uuid.uuid4().hex[:8]}{CATALOG}"  # no name comes twice
    columns = Columns(ChunkFile(name, data, len(data)))
    if output:
        files.write(path := output.path(FOLDER, name), data)
        columns.file = ChunkFile(name, path, len(data))
        remove_files(output, {last} - {segment.name})
    return type(segment)(segment.data, columns)


def remove_files(output: Output, names: Collection[str]) -> None:
    files.each(lambda name: files.delete(output.path(FOLDER, name)), sorted(names), output.root)


def remove_segments(output: Output, segments: Iterable[Segment]) -> None:
    remove_files(output, {name for own in segments for name in (own.name, own.catalog.file.name)})
