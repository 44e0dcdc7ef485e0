"""What the search index costs with whole pages: to stage, to merge, to ask, and to change.

The pages are the test pages again and again. Only `pages` and `records` are written, since nothing
here reads another table.
"""

import argparse
import resource
import shutil
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pyarrow as pa

import inkbeam
from benchmarks.bench import print_table
from benchmarks.synthetic_index import merge_at_end, merge_meanwhile
from benchmarks.synthetic_output import BATCH_PAGES, Templates, made_batch
from inkbeam.keyword_search import Query, Searcher
from inkbeam.keyword_search.indexer import sound_segments, update_index
from inkbeam.keyword_search.merge_orders import MergeOrders
from inkbeam.keyword_search.ranking import promising_pages
from inkbeam.output.compaction import MAX_PAGES
from inkbeam.output.folder import Output
from inkbeam.output.parquet import among, to_parquet
from inkbeam.output.staging import Staging
from inkbeam.storage import files

TABLES = ("records", "pages")
BATCHES_A_ROUND = 16
QUERIES = {
    "a word that is nowhere": Query("Kowalczyk"),
    "`Dupont`": Query("Dupont"),
    "`de`": Query("de"),
    "`Louis Marie Paris`": Query("Louis Marie Paris"),
    "eight common words": Query("de la le et à du rue Paris"),
    "`Paris --type PER --from 1900`": Query("Paris", "PER", 1900),
}


def cpu_seconds(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def build(output: Output, templates: Templates, pages: int) -> dict[str, str]:
    orders, of_workers, in_all = MergeOrders(Staging(output, "run")), [], 0.0
    figures = {
        "indexing, CPU-ms a page": 1000 * cpu_seconds(lambda: templates.drafts) / BATCH_PAGES
    }
    for number in range(pages // BATCH_PAGES):
        tables, part = made_batch(templates, number, pages)[0], f"{number:06}.parquet"
        written = templates.drafts[0].as_companion(tables["pages"], part)
        written |= {f"{name}/{part}": to_parquet(tables[name]) for name in TABLES}
        for place, data in written.items():
            files.write(output.path(place), data)
        if number % BATCHES_A_ROUND == 0:
            in_all += cpu_seconds(lambda: of_workers.append(merge_meanwhile(orders)))
    in_all += cpu_seconds(lambda: of_workers.append(merge_at_end(orders)))
    in_all += cpu_seconds(partial(update_index, output))
    figures["merging, the workers' CPU-ms a page"] = 1000 * sum(of_workers) / pages
    figures["merging, the launcher's"] = 1000 * (in_all - sum(of_workers)) / pages
    sizes = [f"{own.page_count:,} ({own.size / 1e6:.0f})" for own in sound_segments(output)]
    shown = {name: f"{figure:.3f}" for name, figure in figures.items()}
    return shown | {"pages (MB) of each segment": ", ".join(sizes)}


def replace_parts(output: Output, old: list[str], new: str, without: str = "") -> None:
    for table in TABLES:
        rows = pa.concat_tables(output.read(table, part) for part in old).combine_chunks()
        rows = rows.filter(~among(rows["page_id"], [without]).to_numpy())
        files.write(output.path(table, new), to_parquet(rows))
        for part in old:
            files.delete(output.path(table, part))


def measure(output: Output) -> dict[str, str]:
    Searcher(output).search(Query("compiled"))
    segments, asked, figures = sound_segments(output), {}, {}
    for name, query in QUERIES.items():
        whole = cpu_seconds(partial(Searcher(output).search, query))
        ranking = cpu_seconds(partial(next, promising_pages(segments, query, 400, None)))
        asked[f"{name}: CPU-s, and of those to rank the pages"] = f"{whole:.2f}, {ranking:.2f}"
    replace_parts(output, output.parts("pages")[: MAX_PAGES // BATCH_PAGES], "a.parquet")
    figures["following one compacted part, CPU-s"] = cpu_seconds(lambda: update_index(output))
    gone = output.read("pages", "a.parquet", ["page_id"])[0][0].as_py()
    replace_parts(output, ["a.parquet"], "b.parquet", gone)
    figures["removing one of its pages, CPU-s"] = cpu_seconds(lambda: update_index(output))
    figures["an update with nothing new, CPU-s"] = cpu_seconds(lambda: update_index(output))
    return asked | {name: f"{figure:.2f}" for name, figure in figures.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--work", type=Path, default=Path("out/bench/search-scale"))
    parser.add_argument("--pages", type=int, default=51_200)
    given = parser.parse_args()
    if not (real := given.work / "real").exists():
        inkbeam.run(sorted(given.data.glob("htr/*/test")), real, workers=1)
    templates = Templates(Templates.of(Output.open(str(real))).batches[:1])
    shutil.rmtree(given.work / "large", ignore_errors=True)
    output = Output.create(str(given.work / "large"))
    figures = build(output, templates, given.pages) | measure(output)
    figures["peak MB, of all this"] = (
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 977:.0f}"
    )
    print_table(f"{given.pages:,} whole pages", ["what", ""], figures.items())


if __name__ == "__main__":
    main()
