"""Finds in the inventory the pages that have a say in the names of some pages' files."""

from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from inkbeam.export.choosing import Chosen, filled, first_of_each, group_values, joined
from inkbeam.export.iiif_names import manifest_name
from inkbeam.export.names import folder_name
from inkbeam.export.request import Request
from inkbeam.output.groups import FOLDER
from inkbeam.output.lookup.blocks import Block, Snapshot
from inkbeam.output.parquet import plain_tuples
from inkbeam.output.stems import name_key, named_after, page_stem
from inkbeam.schemas.geometry import Array

_MAX_STEMS = 50_000  # that are held as text


def namesakes(now: Snapshot, chosen: Chosen, request: Request) -> Chosen:
    """Find enough pages to tell whose name collides, and the other pages of the same files."""
    has_names = request.format != "iiif" and not (request.format == "pdf" and request.key)
    if not (chosen and has_names):  # there, pages go by their ids or have no files of their own
        return _in_same_files(now, chosen)
    stems = (block.column("stem").to_numpy()[rows] for block, rows in chosen.items())
    hashes = np.unique(np.concatenate(list(stems)))

    def alike(block: Block) -> Array:
        own = block.column("stem").to_numpy()
        mask = hashes.take(hashes.searchsorted(own), mode="clip") == own
        return block.pages(mask) if mask.any() else np.zeros(0, np.uint16)

    found = filled(now.each(alike, now.blocks))
    near = _in_same_homes(now, chosen, found, request.key)
    if not request.with_images:
        return near
    # Editors forget folders, so then a name must be unique in the whole output.
    is_many = sum(map(len, chosen.values())) > _MAX_STEMS
    return found if is_many else joined(near, _one_for_each(chosen, found))


def outermost(now: Snapshot) -> Chosen:
    """Find a few pages whose common folder is that of all."""

    def ends(block: Block) -> list[tuple[bool, str, int]]:
        folders, firsts = first_of_each(block.coded("folder"), block.pages())
        on_web, found = np.asarray(block.column("on_web"))[firsts], []
        paths = pc.binary_join_element_wise(folders, "/", "")
        schemes = pc.count_substring(paths, "://").to_numpy()
        # An address is named without its scheme, and so has a say only if it holds another.
        has_say = (schemes > on_web) | (np.asarray(pc.starts_with(paths, "/")) & ~on_web)
        for kind in (False, True):
            if len(own := np.flatnonzero(has_say & (on_web == kind))):
                for at in own[pc.sort_indices(paths.take(own)).to_numpy()[[0, -1]]]:
                    found.append((kind, paths[at].as_py(), int(firsts[at])))
        return found

    every = [(*end, block) for block, own in now.each(ends, now.blocks).items() for end in own]
    every.sort(key=lambda end: end[:2])
    kinds = ([end for end in every if end[0] == kind] for kind in (False, True))
    return joined(*({end[3]: np.array([end[2]])} for own in kinds for end in own[:1] + own[-1:]))


def _in_same_files(now: Snapshot, chosen: Chosen) -> Chosen:
    read = (block.read("source", "frame_count").take(rows) for block, rows in chosen.items())
    many = (own["source"].filter(pc.greater(own["frame_count"], 1)).unique() for own in read)
    return now.find("source", {source for own in many for source in own.to_pylist()})


def _in_same_homes(now: Snapshot, chosen: Chosen, found: Chosen, key: str | None) -> Chosen:
    """Keep the pages that are in a chosen one's volume, or in a folder of the same last name."""

    def homes(block: Block, rows: Array) -> tuple[list[set[str]], Array]:
        values = group_values(block, key or FOLDER).take(rows)
        codes, places = np.unique(values.indices.to_numpy(), return_inverse=True)
        names = values.dictionary.take(codes).to_pylist()
        if key:
            return [{name} for name in names], places
        on_web = bool(block.column("on_web").true_count)
        return [_last_names(name, on_web) for name in names], places

    def near(block: Block) -> Array:
        names, places = homes(block, found[block])
        return np.asarray(found[block][np.array([bool(own & wanted) for own in names])[places]])

    wanted = {name for pair in chosen.items() for own in homes(*pair)[0] for name in own}
    return filled(now.each(near, found))


@lru_cache(maxsize=65_536)
def _last_names(folder: str, may_be_manifest: bool) -> set[str]:
    last = name_key(folder_name(folder.rstrip("/").rpartition("/")[2]))
    return {last, manifest_name(FOLDER, folder)} if may_be_manifest else {last}


def _one_for_each(chosen: Chosen, found: Chosen) -> Chosen:
    """Find one other page with each chosen page's stem. Every volume may have its `0001.jpg`."""
    sought: dict[int, set[str]] = defaultdict(set)
    for block, rows in chosen.items():
        for own_hash, stem in _stems(block, rows):
            sought[own_hash].add(stem)
    met = defaultdict(list)
    for block, rows in found.items():
        if not sought:
            break
        rows = np.setdiff1d(rows, chosen.get(block, rows[:0]))
        rows = rows[np.isin(block.column("stem").to_numpy()[rows], list(sought))]
        for row, (own_hash, stem) in zip(rows, _stems(block, rows), strict=True):
            if stem in sought.get(own_hash, ()):
                met[block].append(row)
                sought[own_hash].remove(stem)
        sought = {own_hash: stems for own_hash, stems in sought.items() if stems}
    return {block: np.array(rows) for block, rows in met.items()}


def _stems(block: Block, rows: Array) -> Iterator[tuple[int, str]]:
    columns = ["stem", "source", "metadata", "frame", "frame_count"]
    entries = block.entries(rows, columns) if len(rows) else pa.table({})
    for own_hash, source, pairs, *frames in plain_tuples(entries):
        yield own_hash, name_key(page_stem(named_after(source, dict(pairs or ())), *frames))
