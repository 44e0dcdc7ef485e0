"""Among a million lines: how rare words are found, and `--list` against one search a name."""

import re
import time
from collections.abc import Callable, Iterator
from itertools import takewhile
from random import Random

import pyarrow as pa

import inkbeam
from benchmarks.bench import Bench, print_table
from benchmarks.search import (
    Page,
    Place,
    Task,
    by_posteriors,
    page_tables,
    task_of,
    write_parts,
)
from benchmarks.synthetic_index import merge_at_end
from inkbeam.formats.groundtruth import parse_truth
from inkbeam.formats.wordlists import read_entries
from inkbeam.keyword_search import Hit, Query, Searcher
from inkbeam.keyword_search.indexer import update_index
from inkbeam.keyword_search.merge_orders import MergeOrders
from inkbeam.keyword_search.spelling import folded_text
from inkbeam.output.folder import Output
from inkbeam.output.staging import Staging
from inkbeam.schemas.records import short_hash

MILLION = 1_000_000
PART_PAGES = 64  # as a run leaves them
# Every fourth page stands only once among the million lines, so that some words are rare.
NEEDLE_STEP, NEEDLE_WORDS = 4, 120
_NAME = r"[A-ZÉ][a-zéèç]{3,}"
_BANDS = ((0.5, 1.1), (0.05, 0.5), (0.0, 0.05))


def million_lines(needles: list[Page], hay: list[Page]) -> list[Page]:
    """The hay over and over under new ids, with each needle once, evenly spread."""
    pages, lines = [], sum(len(page["lines"]) for page in needles)
    while lines < MILLION:
        page, page_id = hay[len(pages) % len(hay)], short_hash(str(len(pages)))
        lines += len(page["lines"])
        pages.append(
            {
                name: rows.set_column(0, rows.field(0), pa.repeat(page_id, len(rows)))
                for name, rows in page.items()
            }
        )
    for number, needle in enumerate(needles):
        pages.insert(number * len(pages) // len(needles), needle)
    return pages


def report_needles(
    small: Output, million: Output, task: Task, needle_ids: set[str], words: list[str]
) -> None:
    """A search that reads every line is worked out on the small output: one hit in the hay stands
    for so many copies that nothing after it is among the first 50."""

    def before_hay(find: Callable[[str], list[Place]]) -> Callable[[str], list[Place]]:
        return lambda word: list(takewhile(lambda place: place[0] in needle_ids, find(word)))

    def recall(find: Callable[[str], list[Place]]) -> str:
        found = sum(len(task.relevant[word] & set(find(word))) for word in words)
        return f"{found / sum(len(task.relevant[word]) for word in words):.1%}"

    methods = {
        "exact, in the transcription": lambda word: task.transcribed.get(word, []),
        "`inkbeam search`": by_posteriors(Searcher(million)),
        "the same, were every page scored": before_hay(by_posteriors(Searcher(small))),
    }
    print_table(
        f"{len(words)} rare words among a million lines",
        ["search", "true lines among the first 50 hits"],
        ([name, recall(find)] for name, find in methods.items()),
    )


def names_of(bench: Bench) -> dict[str, list[str]]:
    """Capitalised words and pairs of them from the truth, and surnames from a list."""
    chance = Random(0)
    xml = (path for folder in bench.folders for path in sorted(folder.glob("*.xml")))
    text = "\n".join(ln.text for path in xml for ln in parse_truth(path.read_bytes(), "").lines)
    surnames = [entry.text for entry in read_entries(bench.data / "lexicons" / "fr-surnames.txt")]
    return {
        "words": chance.sample(sorted(set(re.findall(rf"\b{_NAME}\b", text))), 100),
        "pairs": chance.sample(sorted(set(re.findall(rf"\b{_NAME} {_NAME}\b", text))), 40),
        "surnames": chance.sample(surnames, 60),
    }


def cpu_of(search: Callable[[], list[list[Hit]]]) -> tuple[list[list[Hit]], float]:
    started = time.process_time()
    return search(), time.process_time() - started


def agreement(single: list[list[Hit]], listed: list[list[Hit]]) -> Iterator[list[object]]:
    """The copies of a page tie, so a hit is known by its scan, its line and its score."""

    def places(each: list[list[Hit]]) -> set[tuple[int, str, int, float]]:
        return {
            (n, h.source, h.line, round(h.score, 3)) for n, hits in enumerate(each) for h in hits
        }

    ours, theirs = places(listed), places(single)
    for low, high in _BANDS:
        wanted = {place for place in theirs if low <= place[-1] < high}
        yield [f"distinct hits scoring {low} to {min(high, 1)}", len(wanted), len(wanted & ours)]


def true_lines(task: Task, names: list[str], each: list[list[Hit]], needles: set[str]) -> str:
    """Of the true lines of the words that stand only on the pages that are not repeated."""
    found = total = 0
    for name, hits in zip(names, each, strict=True):
        places = task.relevant.get(folded_text(name), set())
        if {page for page, _ in places} <= needles:
            found += len(places & {(hit.page_id, hit.line) for hit in hits})
            total += len(places)
    return f"{found} of {total}"


def report(bench: Bench, small: Output, million: Output) -> None:
    names = [name for own in names_of(bench).values() for name in own]
    queries, searcher = list(map(Query, names)), Searcher(million)
    searcher.search(Query("Dupont"))  # loads the compiled code
    searcher.search_list([Query("Dupont")])
    listed, list_cpu = cpu_of(lambda: Searcher(million).search_list(queries))
    single, single_cpu = cpu_of(lambda: list(map(searcher.search, queries)))
    task, pages = task_of(small, bench), page_tables(small)[::NEEDLE_STEP]
    needles = {page["pages"]["page_id"][0].as_py() for page in pages}
    rare = [w for w, places in task.relevant.items() if {p for p, _ in places} <= needles]
    report_needles(small, million, task, needles, Random(0).sample(sorted(rare), NEEDLE_WORDS))
    print_table(
        f"{len(names)} names among a million lines",
        ["what", "one search a name", "`--list`"],
        [
            ["CPU-seconds", f"{single_cpu:.1f}", f"{list_cpu:.1f} ({list_cpu / single_cpu:.1%})"],
            ["hits", *(sum(map(len, each)) for each in (single, listed))],
            *agreement(single, listed),
            [
                "true lines of rare names",
                *(true_lines(task, names, each, needles) for each in (single, listed)),
            ],
        ],
    )


def main() -> None:
    bench = Bench.from_command_line(__doc__)
    inkbeam.run(bench.folders, bench.work / "found", workers=1, refresh=True)
    pages = page_tables(small := Output.open(str(bench.work / "found")))
    hay = [page for number, page in enumerate(pages) if number % NEEDLE_STEP]
    many = million_lines(pages[::NEEDLE_STEP], hay)
    million = write_parts(many, bench.fresh("million"), PART_PAGES)
    update_index(million)
    merge_at_end(MergeOrders(Staging(million, "merging")))
    report(bench, small, million)
    bench.fresh("million")


if __name__ == "__main__":
    main()
