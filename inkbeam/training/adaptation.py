"""Adapts language models, decoder weights and calibration after a recogniser's fine-tuning.

Everything is judged by the default decoder's line CER on dev, with the networks as stored.
"""

import tempfile
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from inkbeam.decoding.decoders import Decoder, LineInput
from inkbeam.decoding.language import WORD, LanguageModel
from inkbeam.decoding.mixing import adapt
from inkbeam.decoding.resources import Resources, read_resources
from inkbeam.evaluation.tuning import Errors, KnownPage, calibrate, errors_of, fit_weights
from inkbeam.formats.corpora import read_corpus
from inkbeam.formats.line_texts import is_line_text
from inkbeam.formats.truthfiles import TruthFile
from inkbeam.models.folder import ModelFolder
from inkbeam.schemas.posteriors import Posteriors
from inkbeam.schemas.settings import Settings
from inkbeam.schemas.tuning import Tuning, Weights
from inkbeam.serving.networks import Networks
from inkbeam.storage import files
from inkbeam.training.line_sets import DevPage, LineSets

# With so many errors on dev, the decoder's weights go halfway to those that fit it best. Fitted
# freely to two pages, they lost most of the gain on other pages of the collection.
_HALFWAY_EDITS = 1000


@dataclass(frozen=True)
class Adaptation:
    """The errors on dev, and which parts of the new model differ from the start's."""

    before: Errors
    after: Errors
    dev_lines: int
    changed: tuple[str, ...]


def adapt_decoding(
    output: ModelFolder, start: ModelFolder, sets: LineSets, language: str | None = None
) -> Adaptation:
    """Finish `output`, whose recogniser is trained. A part that does harm on dev is put back.

    It always works from the start's language models and weights, so it can be run again.
    """
    old = read_resources(Settings(model=str(start.path)))
    train = _passages((file, [line.text for line in own]) for file, own in sets.train.items())
    if language and language not in start.languages():
        text = [line for passage in train for line in passage]
        old = _speaking(old, (*old.languages, _nearest(old.languages, text).named(language)))
    dev = _passages((page.file, page.texts) for page in sets.dev)
    new = _speaking(old, _adapted_languages(old.languages, train, dev, language))
    as_before, as_trained = (read_pages(folder, sets.dev) for folder in (start, output))
    before = _errors(as_before, old)
    # The fullest change that is no worse, not the best one: dev is too small to rank them.
    choices = ((as_trained, new), (as_trained, old), (as_before, new), (as_before, old))
    pages, chosen = next(c for c in choices if _errors(*c).cer <= before.cer)
    learnt = output.description("recognizer")["training"]["steps"] > 0
    learnt &= output.fingerprint("recognizer") != start.fingerprint("recognizer")
    if pages is as_before:
        stored = start.read("recognizer", ".onnx"), start.description("recognizer")
        output.write("recognizer", *stored)
    for model in chosen.languages:
        model.save(str(output.path / "lm" / str(model.language)))
    _store_tuning(output, old.tuning)
    settings = Settings(model=str(output.path))
    _store_tuning(output, tuning := _retuned(pages, Decoder(read_resources(settings))))
    changes = {
        "network": pages is as_trained and learnt,
        "language model": chosen.languages != old.languages,
        "decoder weights": tuning.weights != old.tuning.weights,
    }
    return Adaptation(
        before,
        _errors(pages, read_resources(settings)),
        sum(len(page.texts) for page in sets.dev),
        tuple(part for part, changed in changes.items() if changed),
    )


def _retuned(pages: Sequence[KnownPage], decoder: Decoder) -> Tuning:
    """Move the weights as far as the size of dev warrants, and only if that does no harm."""
    tuned, before, _ = fit_weights(pages, decoder, lambda *_: None)
    edits = before.cer * sum(len(text) for page in pages for text in page.truths)
    old, share = decoder.resources.tuning, edits / (edits + _HALFWAY_EDITS)
    moved = (round(a + share * (b - a), 3) for a, b in zip(old.weights, tuned.weights, strict=True))
    new = replace(old, weights=Weights(*moved), priors=old.priors or tuned.priors)
    after = errors_of(pages, lambda page: decoder.decode(page.lines, new)[0])
    return calibrate(pages, decoder, new if after.cer <= before.cer else old)


def read_pages(folder: ModelFolder, dev: Sequence[DevPage]) -> list[KnownPage]:
    """Recognise pages with the folder's recogniser, as a run would."""
    networks, pages = Networks(folder), []
    for page in dev:
        scores = dict(networks.log_probs(page.strips))
        lines = [Posteriors.prune(scores[n], networks.alphabet) for n in range(len(scores))]
        pages.append(KnownPage(page.file.collection, list(map(LineInput, lines)), page.texts))
    return pages


def _errors(pages: Sequence[KnownPage], resources: Resources) -> Errors:
    decoder = Decoder(resources)
    return errors_of(pages, lambda page: decoder.decode(page.lines)[0])


def _speaking(resources: Resources, models: tuple[LanguageModel, ...]) -> Resources:
    return replace(resources, languages=models, detectors=models)


def _adapted_languages(
    models: Sequence[LanguageModel],
    train: Sequence[list[str]],
    dev: Sequence[list[str]],
    language: str | None,
) -> tuple[LanguageModel, ...]:
    """Adapt each language model to the passages most like it, or the named one to all."""
    taking = [model for model in models if language in (None, model.language)]
    passages = defaultdict(list)
    for split, own in (("train", train), ("dev", dev)):
        for passage in own:
            passages[_nearest(taking, passage), split].append(passage)
    adapted = []
    for model in models:
        lines, held_out = (_corpus(passages[model, split]) for split in ("train", "dev"))
        adapted.append(adapt(model, lines, held_out) if lines and held_out else model)
    return tuple(adapted)


def _passages(texts: Iterable[tuple[TruthFile, list[str]]]) -> list[list[str]]:
    """Group lines by page or by folder: one line is too short to tell its language."""
    passages: dict[Path, list[str]] = defaultdict(list)
    for file, lines in texts:
        passages[file.xml.parent if is_line_text(file.xml) else file.xml] += lines
    return list(passages.values())


def _corpus(passages: Iterable[list[str]]) -> list[str]:
    """Clean a text as `inkbeam lm` would."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "lines.txt"
        path.write_text("".join(f"{line}\n" for lines in passages for line in lines), "utf-8")
        return read_corpus([path])


def _nearest(models: Sequence[LanguageModel], lines: Sequence[str]) -> LanguageModel:
    text = " ".join(WORD.findall(" ".join(lines)))

    return max(models, key=lambda model: model.spelling_score(text))


def _store_tuning(output: ModelFolder, tuning: Tuning) -> None:
    files.write(files.canonical(output.tuning), tuning.to_json())
