"""Our search beside flashlight-text and pyctcdecode, on the same posteriors and ARPA models.

    pip install --no-deps flashlight-text kenlm pyctcdecode pygtrie

Each peer's weights and pruning are chosen on the dev pages: first the most accurate weights, then
the hardest pruning that costs it under 0.1 points. Ours runs as bundled, and also with
the least margin that makes no more errors on dev than the better peer.
"""

import logging
import shutil
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
from flashlight.lib.text import decoder as flashlight
from flashlight.lib.text.decoder.kenlm import KenLM
from flashlight.lib.text.dictionary import Dictionary
from pyctcdecode import build_ctcdecoder

from benchmarks.bench import Bench, print_table, timed
from benchmarks.decoders import rates, read_with
from inkbeam.decoding.language import LanguageModel
from inkbeam.decoding.ngram_model import NgramModel
from inkbeam.evaluation.tuning import Errors, KnownPage, errors_of
from inkbeam.models.folder import ModelFolder
from inkbeam.schemas.geometry import Array
from inkbeam.schemas.posteriors import best_path_text
from inkbeam.schemas.settings import Settings

WIDTHS = (25, 64)
KENLM_ORDER = 6  # the most that its wheels read, so our character models are cut to it too
MARGINS = (3.0, 3.5, 4.0, 4.5, 5.0, 6.0)
SAMPLE = 3  # every third line, for pyctcdecode's sake
MODEL = ModelFolder.named("default")
ALPHABET = MODEL.alphabet()
Reader = Callable[[Array], str]


@dataclass(frozen=True)
class Peer:
    name: str
    make: Callable[..., Reader]  # from the folder of ARPA files, the width, weights and pruning
    weights: Sequence[tuple[float, float]]
    prunings: Sequence[tuple[float, float]]  # from the lightest to the hardest


@cache
def _flashlight_model(arpa: Path) -> KenLM:
    tokens = Dictionary(["<blank>", *("<space>" if c == " " else c for c in ALPHABET)])
    return KenLM(str(arpa / "characters.arpa"), tokens)


def with_flashlight(
    arpa: Path, width: int, weight: float, bonus: float, tokens: float, margin: float
) -> Reader:
    """It has no bonus for a character, so the blank pays one. Its model scores are in base 10."""
    options = flashlight.LexiconFreeDecoderOptions(
        width, int(tokens), margin, weight * np.log(10), 0, True, flashlight.CriterionType.CTC
    )
    decoder = flashlight.LexiconFreeDecoder(
        options, _flashlight_model(arpa), ALPHABET.index(" ") + 1, 0, []
    )
    shift = np.zeros(len(ALPHABET) + 1, np.float32)
    shift[0] = -bonus

    def read(log_probs: Array) -> str:
        shifted = log_probs + shift
        best = decoder.decode(shifted.ctypes.data, *shifted.shape)[0]
        return best_path_text(np.array(best.tokens), ALPHABET)

    return read


@cache
def _pyctcdecoder(arpa: Path) -> object:
    return build_ctcdecoder(["", *ALPHABET], str(arpa / "words.arpa"))


def with_pyctcdecode(
    arpa: Path, width: int, weight: float, bonus: float, least: float, margin: float
) -> Reader:
    decoder = _pyctcdecoder(arpa)
    decoder.reset_params(alpha=weight, beta=bonus, unk_score_offset=-4.0)
    return lambda log_probs: decoder.decode(log_probs, width, -margin, least)


PEERS = (
    Peer(
        "flashlight-text, character model",
        with_flashlight,
        list(product((0.4, 0.6, 0.8), (0.6, 1.2, 1.8))),
        [(12, 12), (12, 8), (8, 8), (8, 6), (5, 6), (4, 5)],
    ),
    Peer(
        "pyctcdecode, word model",
        with_pyctcdecode,
        list(product((0.3, 0.5, 0.8), (1.5, 3.0, 5.0))),
        [(-5, 10), (-5, 7), (-4, 7), (-3, 5), (-2, 4)],
    ),
)


def sampled(bench: Bench, step: int) -> list[KnownPage]:
    return [replace(p, lines=p.lines[::step], truths=p.truths[::step]) for p in bench.known_pages()]


def run_peer(
    peer: Peer, settings: Sequence[float], pages: Sequence[KnownPage], work: Path
) -> tuple[Errors, float]:
    """The peer is told each page's language, and its dense posteriors are made beforehand."""
    readers = {language: peer.make(work / language, *settings) for language in MODEL.languages()}
    texts, seconds = {}, 0.0
    for page in pages:
        dense = [line.posteriors.dense() for line in page.lines]
        texts[page], spent = timed(readers["en" if page.collection == "hooker" else "fr"], dense)
        seconds += spent
    return errors_of(pages, texts.__getitem__), 1000 * seconds / sum(
        len(page.lines) for page in pages
    )


def rows(bench: Bench) -> Iterator[list[object]]:
    dev = sampled(replace(bench, split="dev", work=bench.work.with_name("dev")), SAMPLE)
    pages = sampled(bench, SAMPLE)
    model = shutil.copytree(MODEL.path, bench.fresh("peers-model"))
    for language, path in ModelFolder(model).languages().items():
        whole = LanguageModel.open(path)
        cut = replace(
            whole, characters=NgramModel.from_ngrams(whole.characters.to_ngrams()[:KENLM_ORDER])
        )
        cut.save_arpa(bench.work / language)
        cut.save(str(path))
    chosen, bar = {}, 1.0
    for peer in PEERS:

        def dev_cer(*settings: float, peer: Peer = peer) -> float:
            return run_peer(peer, (WIDTHS[0], *settings), dev, bench.work)[0].cer

        least, weights = min(
            (dev_cer(*weights, *peer.prunings[0]), weights) for weights in peer.weights
        )
        pruning = next(p for p in reversed(peer.prunings) if dev_cer(*weights, *p) < least + 0.001)
        chosen[peer.name], bar = (*weights, *pruning), min(bar, least)

    def our_cer(margin: float) -> float:
        texts, _ = read_with(Settings(model=model, beam_width=WIDTHS[0], beam_margin=margin), dev)
        return errors_of(dev, texts.__getitem__).cer

    min_margin = next((m for m in MARGINS if our_cer(m) <= bar), Settings.beam_margin)
    for width in WIDTHS:
        ours = 0.0
        for margin in (min_margin, Settings.beam_margin):
            texts, milliseconds = read_with(
                Settings(model=model, beam_margin=margin, beam_width=width), pages
            )
            ours = ours or milliseconds
            yield [
                width,
                f"inkbeam, margin {margin}",
                rates(errors_of(pages, texts.__getitem__)),
                f"{milliseconds:.2f}",
                f"{milliseconds / ours:.1f}",
            ]
        for peer in PEERS:
            errors, milliseconds = run_peer(peer, (width, *chosen[peer.name]), pages, bench.work)
            yield [
                width,
                f"{peer.name} {chosen[peer.name]}",
                rates(errors),
                f"{milliseconds:.2f}",
                f"{milliseconds / ours:.1f}",
            ]


def main() -> None:
    logging.disable(logging.WARNING)
    bench = Bench.from_command_line(__doc__)
    heading = ["beam", "search (weight, bonus, pruning)", "CER / WER", "ms a line", "times ours"]
    print_table(f"One line in {SAMPLE}", heading, rows(bench))


if __name__ == "__main__":
    main()
