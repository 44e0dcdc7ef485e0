"""Gathers a collection's own names from a sample of an output's readings."""

import math
import random
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import pyarrow.compute as pc

from inkbeam.decoding.name_lists import names_in, write_names
from inkbeam.models.folder import ModelFolder
from inkbeam.output.folder import Output

MAX_PAGES, MAX_NAMES = 5000, 50_000
# The sample is drawn from at most so many parts, and no more are opened once they hold so many
# times its size. So a million pages cost no more than a hundred thousand.
_MAX_PARTS, _POOL = 1000, 20
_MIN_COUNT = 0.3  # a name with less was read once, and badly


@dataclass(frozen=True)
class Gathered:
    pages: int  # in the sample
    names: int


def gather_names(
    output: Output, folder: ModelFolder, max_pages: int = MAX_PAGES, seed: int = 0
) -> Gathered:
    """Count the names in up to `max_pages` of an output, and store them in a model folder.

    They replace the folder's own. Each reading counts by its confidence, which is 1 where a person
    has corrected or confirmed the line. The default decoder then uses them with no further flag.
    """
    counts: dict[str, float] = defaultdict(float)
    pages = 0
    for part, page_ids in _sample(output, max_pages, random.Random(seed)):
        pages += len(page_ids)
        for words in output.groups("words", part, ["text", "confidence"], ("page_id", page_ids)):
            capitalised = words.filter(pc.match_substring_regex(words["text"], r"\p{Lu}"))
            for row in capitalised.group_by("text").aggregate([("confidence", "sum")]).to_pylist():
                for name in names_in(row["text"]):
                    counts[name] += row["confidence_sum"] or 0.0
    rounded = {name: round(count, 2) for name, count in counts.items() if count >= _MIN_COUNT}
    kept = sorted(rounded.items(), key=lambda pair: (-pair[1], pair[0]))[:MAX_NAMES]
    write_names(folder, dict(kept))
    return Gathered(pages, len(kept))


def _sample(output: Output, size: int, draw: random.Random) -> Iterator[tuple[str, list[str]]]:
    """Yield parts with some of their pages: the corrected ones, and an even share of the rest."""
    parts = sorted(output.parts("pages"))
    pool, total, room = [], 0, size
    for part in draw.sample(parts, min(len(parts), _MAX_PARTS)):
        rows = output.read("pages", part, ["page_id", "origin"]).to_pylist()
        corrected = [row["page_id"] for row in rows if row["origin"] == "human"][:room]
        others = [row["page_id"] for row in rows if row["origin"] != "human"]
        pool.append((part, corrected, others))
        total, room = total + len(others), room - len(corrected)
        if total >= _POOL * size or not room:
            break
    for part, corrected, others in pool:
        count = min(len(others), math.ceil(room * len(others) / max(1, total)))
        total, room = total - len(others), room - count
        # Pages that lie together, so that few of a large part's row groups are read.
        first = draw.randint(0, len(others) - count)
        if chosen := corrected + others[first : first + count]:
            yield part, chosen
