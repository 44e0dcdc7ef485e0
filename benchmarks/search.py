"""How well `inkbeam search` finds the true words."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from statistics import mean

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from rapidfuzz.distance import Levenshtein
from rapidfuzz.process import cdist

import inkbeam
from benchmarks.bench import Bench, print_table
from inkbeam.evaluation.metrics import match_baselines
from inkbeam.evaluation.pairing import read_truth, truth_by_source
from inkbeam.formats.folding import fold, has_unreadable_mark
from inkbeam.formats.hyphenation import broken_word
from inkbeam.formats.truthfiles import find_truth_files
from inkbeam.keyword_search import Query, Searcher
from inkbeam.keyword_search.hits import Hit
from inkbeam.keyword_search.spelling import folded_text
from inkbeam.output.folder import Output
from inkbeam.output.page_rows import points_of
from inkbeam.schemas.tables import SCHEMAS
from inkbeam.storage import files

Place = tuple[str, int]  # page and line; a true line that was not found has a negative number
MIN_LETTERS = 5
LIMIT = 50  # the default
SCORE_BANDS = (0, 0.1, 0.5, 0.9, 1)
Page = dict[str, pa.Table]  # its rows, by table
GROUP_BYTES = 4 * 2**20  # as in the tables


@dataclass(frozen=True)
class Task:
    relevant: dict[str, set[Place]]  # where each word truly stands
    transcribed: dict[str, list[Place]]  # and where our text has it
    unjudged: set[Place]  # found lines on writing that the truth leaves out
    collections: dict[str, set[str]]  # the queries of each


def words_by_line(texts: Sequence[str]) -> list[set[str]]:
    """Folded. A hyphenated word counts whole, on its first line."""
    words = [re.findall(r"[^\W\d_]+", folded_text(text)) for text in texts]
    for number, (text, following) in enumerate(pairwise(texts)):
        if broken_word(fold(text), following) and words[number] and words[number + 1]:
            words[number][-1] += words[number + 1].pop(0)
    return list(map(set, words))


def task_of(output: Output, bench: Bench) -> Task:
    task = Task(defaultdict(set), defaultdict(list), set(), defaultdict(set))
    truth_of = truth_by_source(output, find_truth_files(bench.folders))
    all_lines = pa.concat_tables(output.scan("lines")).sort_by("line")
    for page in pa.concat_tables(output.scan("pages")).sort_by("source").to_pylist():
        page_id, file = page["page_id"], truth_of[page["source"]]
        lines = all_lines.filter(pc.field("page_id") == page_id).to_pylist()
        true = read_truth(file, (page["width"], page["height"])).lines
        baselines = [points_of(line["baseline"]) for line in lines]
        match = match_baselines(baselines, [line.baseline for line in true], page["height"])
        found_as = {theirs: ours for ours, theirs in match.true_of.items()}
        task.unjudged.update((page_id, number) for number in match.extra)
        for number, words in enumerate(words_by_line([line["text"] for line in lines])):
            for word in sorted(words):
                task.transcribed[word].append((page_id, number))
        for number, words in enumerate(words_by_line([line.text for line in true])):
            for word in words:
                if len(word) >= MIN_LETTERS and not has_unreadable_mark(f"[{word}]"):
                    task.relevant[word].add((page_id, found_as.get(number, -1 - number)))
                    task.collections[file.collection].add(word)
    return task


def average_precision(ranking: Sequence[object], relevant: set[object]) -> float:
    ranks = [rank for rank, item in enumerate(dict.fromkeys(ranking), 1) if item in relevant]
    return sum(found / rank for found, rank in enumerate(ranks, 1)) / len(relevant)


def precisions(task: Task, find: Callable[[str], list[Place]]) -> list[str]:
    """Mean average precision: of lines by collection, their mean, over all words, and of pages."""
    by_line, by_page = {}, []
    for word, relevant in task.relevant.items():
        ranking = [place for place in find(word)[:LIMIT] if place not in task.unjudged]
        by_line[word] = average_precision(ranking, set(relevant))
        by_page.append(average_precision([p for p, _ in ranking], {p for p, _ in relevant}))
    each = [mean(by_line[word] for word in words) for words in task.collections.values()]
    figures = *each, mean(each), mean(by_line.values()), mean(by_page)
    return [f"{100 * figure:.1f}" for figure in figures]


def by_edit_distance(task: Task) -> Callable[[str], list[Place]]:
    """Lines by their nearest word, however far; of equally near words, the longer first."""
    words = sorted(task.transcribed, key=len, reverse=True)

    def find(word: str) -> list[Place]:
        nearest = cdist([word], words, scorer=Levenshtein.distance)[0].argsort(kind="stable")
        return list(dict.fromkeys(p for n in nearest[:LIMIT] for p in task.transcribed[words[n]]))

    return find


def by_posteriors(searcher: Searcher) -> Callable[[str], list[Place]]:
    return lambda word: [(hit.page_id, hit.line) for hit in searcher.search(Query(word))]


def report_quality(task: Task, hits: dict[str, list[Hit]]) -> None:
    methods = {
        "exact, in the transcription": lambda word: task.transcribed.get(word, []),
        "edit distance, in the transcription": by_edit_distance(task),
        "`inkbeam search`": lambda word: [(hit.page_id, hit.line) for hit in hits[word]],
    }
    print_table(
        f"Mean average precision of {len(task.relevant):,} words",
        ["search", *task.collections, "mean", "all words", "all words, by page"],
        ([name, *precisions(task, find)] for name, find in methods.items()),
    )


def report_scores(task: Task, hits: dict[str, list[Hit]]) -> None:
    """Whether a score is the chance that its hit is right."""
    judged = [
        (hit.score, (hit.page_id, hit.line) in relevant)
        for word, relevant in task.relevant.items()
        for hit in hits[word]
        if (hit.page_id, hit.line) not in task.unjudged
    ]
    rows = []
    for low, high in pairwise(SCORE_BANDS):
        scores, right = zip(*(pair for pair in judged if low < pair[0] <= high), strict=True)
        rows.append([f"{low} to {high}", len(scores), f"{mean(scores):.2f}", f"{mean(right):.2f}"])
    print_table("Scores", ["score", "hits", "mean score", "share right"], rows)


def page_tables(output: Output) -> list[dict[str, pa.Table]]:
    """Each page's rows, in the order of the sources."""
    tables = {name: pa.concat_tables(output.scan(name)) for name in SCHEMAS if name != "errors"}
    return [
        {name: rows.filter(pc.field("page_id") == page_id) for name, rows in tables.items()}
        for page_id in tables["pages"].sort_by("source")["page_id"].to_pylist()
    ]


def write_parts(pages: list[Page], path: Path, part_pages: int) -> Output:
    """Compressed less than a run does it, which would take longer than all the rest."""
    output = Output.create(str(path))
    for first in range(0, len(pages), part_pages):
        for name in pages[0]:
            sink = pa.BufferOutputStream()
            rows = pa.concat_tables([page[name] for page in pages[first : first + part_pages]])
            group_rows = len(rows) * GROUP_BYTES // max(1, rows.nbytes) + 1
            pq.write_table(rows, sink, compression="zstd", row_group_size=group_rows)
            files.write(output.path(name, f"{first:06}.parquet"), sink.getvalue().to_pybytes())
    return output


def main() -> None:
    bench = Bench.from_command_line(__doc__)
    inkbeam.run(bench.folders, bench.work / "found", workers=1, refresh=True)
    output = Output.open(str(bench.work / "found"))
    task, searcher = task_of(output, bench), Searcher(output)
    hits = {word: searcher.search(Query(word)) for word in task.relevant}
    report_quality(task, hits)
    report_scores(task, hits)


if __name__ == "__main__":
    main()
