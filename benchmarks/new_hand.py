"""A collection that no model has seen: its error as it is, and after learning from a few pages.

The models are kept in the work folder, and a killed run goes on from there.
"""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import inkbeam
from benchmarks.bench import Bench, print_table
from inkbeam.decoding.decoders import Decoder
from inkbeam.decoding.language import LanguageModel, LanguageRecipe
from inkbeam.decoding.resources import read_resources
from inkbeam.evaluation.tuning import KnownPage, errors_of, known_pages, tune
from inkbeam.formats.corpora import read_corpus
from inkbeam.models.folder import ModelFolder
from inkbeam.output.folder import Output
from inkbeam.schemas.tuning import Tuning
from inkbeam.training.adaptation import adapt_decoding
from inkbeam.training.recipes import RECIPES
from inkbeam.training.recognizer import RecognizerTask
from inkbeam.training.session import Request, train_part
from inkbeam.training.synthetic_lines import Synthesis
from inkbeam.training.typesetting import fonts_in

LEFT_OUT = "testaments-poilus"
FRENCH, ENGLISH = ("cremma-19", "lectaurep-repertoires", "timeus"), ("hooker",)
BASE_STEPS = 3327
PAGES = (2, 5, 10)
STEPS = 400  # of fine-tuning; ten minutes on two cores would allow several times as many


def decoder_of(model: Path) -> Decoder:
    return Decoder(read_resources(inkbeam.Settings(model=str(model))))


def read_along_true_lines(model: Path, folders: Sequence[Path], output: Path) -> list[KnownPage]:
    settings = inkbeam.Settings(model=str(model), lines_from_xml=True, decoder="greedy")
    inkbeam.run(folders, output, settings, workers=1, refresh=True)
    return known_pages(Output.open(str(output)), folders, decoder_of(model))


def make_base(data: Path, model: Path) -> None:
    """The bundled recipe, shorter, and with nothing of the wills in network, text or tuning."""
    others = [data / "htr" / name for name in FRENCH + ENGLISH]
    novels = {name: data.parent / "text" / f"novels-{name}.txt.gz" for name in ("en", "fr")}
    if not (trained := model / "trained").exists():
        recipe = replace(RECIPES["inkbeam"], own_strips=False)
        if (fonts := data.parent / "fonts").is_dir():
            recipe = replace(recipe, synthesis=Synthesis(fonts_in(fonts), tuple(novels.values())))
        make_task = partial(RecognizerTask.of_files, others, [], recipe=recipe)
        train_part(Request(str(model), steps=BASE_STEPS, threads=1), make_task, lambda _: None)
        trained.touch()
    if not (tuned := model / "tuned").exists():
        folder = ModelFolder(model)
        folder.complete_from(ModelFolder.named("default"))
        lines = read_corpus([data / "htr" / name / "train" for name in FRENCH])
        french = LanguageModel.build("fr", lines, read_corpus([novels["fr"]]), LanguageRecipe())
        french.save(str(model / "lm" / "fr"))
        folder.tuning.write_bytes(Tuning().to_json())
        dev = read_along_true_lines(model, [f / "dev" for f in others], model.with_name("others"))
        folder.tuning.write_bytes(tune(dev, decoder_of(model), lambda *_: None)[0].to_json())
        tuned.touch()


def fine_tune(pages: Sequence[Path], base: Path, model: Path) -> str:
    """As `inkbeam train recognizer PAGES --from BASE` does. Gives what it took."""
    if not (note := model / "took").exists():
        started = time.process_time()
        recipe = RECIPES["fine-tuning"]
        make_task = partial(RecognizerTask.of_files, pages, [], recipe=recipe)
        request = Request(str(model), str(base), steps=STEPS, threads=1)
        task, _ = train_part(request, make_task, lambda _: None)
        done = adapt_decoding(ModelFolder(model), ModelFolder(base), task.sets)
        lines = sum(map(len, task.sets.train.values()))
        minutes = (time.process_time() - started) / 60
        own_dev = f"{done.before.cer:.1%} to {done.after.cer:.1%}"
        note.write_text(f"{lines} + {done.dev_lines} | {minutes:.1f} | {own_dev}")
    return note.read_text()


def rows(bench: Bench) -> Iterator[list[object]]:
    models, wills = bench.work.parent / "new-hand", bench.data / "htr" / LEFT_OUT
    make_base(bench.data, base := models / "base")
    files = sorted((wills / "train").glob("*.xml"))
    drawn = [files[place] for place in np.random.default_rng(0).permutation(len(files))]
    as_it_is = None
    for count in (0, *PAGES):
        model = models / f"pages-{count}" if count else base
        took = fine_tune(drawn[:count], base, model) if count else " | | "
        output = bench.work / f"new-hand-{count}"
        pages = read_along_true_lines(model, [wills / bench.split], output)
        greedy = errors_of(pages, lambda page: [ln.posteriors.greedy_text() for ln in page.lines])
        decoded = errors_of(pages, partial(decode, decoder_of(model)))
        as_it_is = as_it_is or decoded
        rates = greedy.cer, decoded.cer, decoded.wer, 1 - decoded.cer / as_it_is.cer
        yield [count, took, *(f"{rate:.1%}" for rate in rates)]


def decode(decoder: Decoder, page: KnownPage) -> list[str]:
    return decoder.decode(page.lines)[0]


def main() -> None:
    bench = Bench.from_command_line(__doc__)
    heading = ["pages", "lines: train + dev", "core-minutes", "CER on its own dev"]
    heading += ["CER, greedy", "CER", "WER", "errors removed"]
    print_table(f"{LEFT_OUT}, left out of training", heading, rows(bench))


if __name__ == "__main__":
    main()
