"""Every decoder on the same posteriors, and what a large lexicon adds."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd
from rapidfuzz.distance import Levenshtein

import inkbeam
from benchmarks.bench import Bench, print_table, timed
from inkbeam.decoding.candidates import candidates_for
from inkbeam.decoding.decoders import LineInput, cached_decoder
from inkbeam.decoding.language import WORD
from inkbeam.evaluation.tuning import Errors, KnownPage, errors_of
from inkbeam.formats.folding import fold
from inkbeam.formats.groundtruth import parse_truth
from inkbeam.schemas.settings import DECODERS, Settings

SLOW_SAMPLE = 8  # token passing is too slow for every line


def read_with(
    settings: Settings, pages: Sequence[KnownPage]
) -> tuple[dict[KnownPage, list[str]], float]:
    """Each page's texts, and the milliseconds a line, the index's share included."""
    decoder = cached_decoder(settings)
    lexicon = decoder.resources.lexicon

    def read(page: KnownPage) -> list[str]:
        lines = [
            LineInput(ln.posteriors, candidates_for(ln.posteriors, lexicon) if lexicon else {})
            for ln in page.lines
        ]
        return decoder.decode(lines)[0]

    for page in {page.collection: page for page in pages}.values():  # loads each language
        read(replace(page, lines=page.lines[:8]))
    texts, seconds = timed(read, pages)
    return dict(zip(pages, texts, strict=True)), 1000 * seconds / sum(
        len(page.lines) for page in pages
    )


def rates(errors: Errors) -> str:
    return f"{errors.cer:.2%} / {errors.wer:.1%}"


def with_lexicons(bench: Bench, pages: Sequence[KnownPage]) -> Iterator[list[object]]:
    for name, settings in (
        ("greedy", Settings(decoder="greedy")),
        ("default", Settings()),
        ("default, all lexicons", Settings(lexicon=str(bench.data / "lexicons"))),
    ):
        texts, milliseconds = read_with(settings, pages)
        yield [name, rates(errors_of(pages, texts.__getitem__)), f"{milliseconds:.2f}"]


def every_decoder(pages: Sequence[KnownPage]) -> Iterator[list[object]]:
    sample = [
        replace(page, lines=page.lines[::SLOW_SAMPLE], truths=page.truths[::SLOW_SAMPLE])
        for page in pages
    ]
    for name in DECODERS:
        texts, milliseconds = read_with(Settings(decoder=name), sample)
        yield [f"`{name}`", rates(errors_of(sample, texts.__getitem__)), f"{milliseconds:.2f}"]


def known_words() -> set[str]:
    languages = cached_decoder(Settings()).resources.languages
    return {word for model in languages if model.words for word in model.words.vocabulary}


def unknown_places(text: str, known: set[str]) -> tuple[list[str], list[int]]:
    """A true line's words, and the places of the whole ones that no bundled model has."""
    words = WORD.findall(fold(text))
    whole = range(len(words) - fold(text).endswith("-"))
    return words, [n for n in whole if words[n] not in known and words[n].lower() not in known]


def unknown_words_wrong(output: Path, known: set[str]) -> tuple[int, int]:
    """How many unknown words are misread, and how many there are. Lines must have been given."""
    lines, wrong, total = pd.read_parquet(output / "lines").sort_values("line"), 0, 0
    for page in pd.read_parquet(output / "pages").itertuples():
        truth = parse_truth(Path(page.source).with_suffix(".xml").read_bytes(), page.source).lines
        for true, read in zip(truth, lines[lines.page_id == page.page_id].text, strict=True):
            words, unknown = unknown_places(true.text, known)
            blocks = Levenshtein.opcodes(words, WORD.findall(read))
            right = {n for b in blocks if b.tag == "equal" for n in range(b.src_start, b.src_end)}
            wrong, total = wrong + len(set(unknown) - right), total + len(unknown)
    return wrong, total


def oracle_list(bench: Bench, pages: Sequence[KnownPage]) -> Path:
    """The large lexicons with the pages' own unknown words hidden among them."""
    known, entries = known_words(), bench.lexicon()
    for text in (text for page in pages for text in page.truths):
        words, unknown = unknown_places(text, known)
        entries.update(words[n] for n in unknown)
    (bench.work / "oracle.txt").write_text("\n".join(sorted(entries)), encoding="utf-8")
    return bench.work / "oracle.txt"


def oracle(bench: Bench, pages: Sequence[KnownPage]) -> Iterator[list[object]]:
    lists = {
        "none": None,
        "lexicons and the unknown words (oracle)": str(oracle_list(bench, pages)),
    }
    before = None
    for name, lexicon in lists.items():
        output = bench.fresh("oracle-run")
        inkbeam.run(
            bench.folders, output, Settings(lines_from_xml=True, lexicon=lexicon), workers=1
        )
        wrong, total = unknown_words_wrong(output, known_words())
        before = before or wrong
        yield [name, f"{wrong} of {total}", f"{1 - wrong / before:.1%}"]


def main() -> None:
    bench = Bench.from_command_line(__doc__)
    pages = bench.known_pages()
    print_table("Lexicons", ["decoder", "CER / WER", "ms a line"], with_lexicons(bench, pages))
    print_table(
        "Words that no bundled model knows", ["--lexicon", "wrong", "fewer"], oracle(bench, pages)
    )
    print_table(
        f"Every decoder, on every {SLOW_SAMPLE}th line",
        ["decoder", "CER / WER", "ms a line"],
        every_decoder(pages),
    )


if __name__ == "__main__":
    main()
