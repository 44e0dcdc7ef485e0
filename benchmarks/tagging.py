"""The bundled tagger on the six test sets, clean and with character errors."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.bench import Bench, print_table
from inkbeam.entities.tagger import Tagger, load_tagger
from inkbeam.training.tagged_data import read_corpora, read_tagged
from inkbeam.training.tagger import noisy_f1

SEEDS = range(3)
# The stated baseline, not run here: a feature CRF trained on that corpus alone. Clean, and at 10%.
CRF = {
    "directories-fr": (0.943, 0.887),
    "litbank-en": (0.693, 0.560),
    "mitford-en": (0.711, 0.582),
    "newseye-fr": (0.413, 0.317),
    "poilus-fr": (0.676, 0.567),
    "wikigold-en": (0.565, 0.439),
}


def f1_by_corpus(tagger: Tagger, data: Path, split: str, rate: float) -> Iterator[float]:
    """With errors, the mean over three seeds."""
    for corpus in read_corpora([data / "ner" / name for name in CRF], []):
        sentences = read_tagged(data / "ner" / corpus.name / f"{split}.conll")
        yield float(
            np.mean(
                [
                    noisy_f1(tagger, sentences, rate, corpus.types(), seed)
                    for seed in (SEEDS if rate else [0])
                ]
            )
        )


def main() -> None:
    bench = Bench.from_command_line(__doc__)
    clean, noisy = (
        f1_by_corpus(load_tagger("default"), bench.data, bench.split, rate) for rate in (0, 0.1)
    )
    scores = np.array([(a, b, *crf) for a, b, crf in zip(clean, noisy, CRF.values(), strict=True)])
    named = zip([*CRF, "mean"], [*scores, scores.mean(axis=0)], strict=True)
    heading = ["corpus", "clean", "10% errors", "CRF, clean", "CRF, 10% errors"]
    print_table("Entity F1", heading, ([name, *(f"{f1:.3f}" for f1 in row)] for name, row in named))


if __name__ == "__main__":
    main()
