"""Makes the tagger's word vectors and gazetteers: `python tools/tagger_inputs.py SHARED DIR`.

The vectors are the input embeddings of multilingual BERT (Devlin et al. 2019, Apache 2.0) for the
word pieces that our training text uses most, reduced by PCA. Needs huggingface_hub and safetensors.
"""

import sys
from collections import Counter
from pathlib import Path

import numpy as np
from huggingface_hub import hf_hub_download
from safetensors import safe_open

from inkbeam.entities.features import TOKEN, WordCoder
from inkbeam.formats.folding import fold
from inkbeam.formats.textfiles import read_text
from inkbeam.training.tagged_data import read_tagged

SOURCE = "google-bert/bert-base-multilingual-cased"
PIECES, SIZE = 26_000, 96
GAZETTEERS = {
    "given-names": ("en-given-names", "fr-given-names"),
    "surnames": ("en-surnames", "fr-surnames"),
    "communes": ("fr-places",),
    "cities": ("world-places",),
}


def main(shared: Path, folder: Path) -> None:
    (folder / "gazetteers").mkdir(parents=True, exist_ok=True)
    novels = Counter(
        TOKEN.findall(fold(" ".join(map(read_text, sorted(shared.glob("text/*.gz"))))))
    )
    tagged = Counter(
        w
        for path in shared.glob("data/ner/*/train.conll")
        for words, _ in read_tagged(path)
        for w in words
    )
    lists = {
        name: "\n".join(read_text(shared / f"data/lexicons/{f}.txt") for f in files)
        for name, files in GAZETTEERS.items()
    }
    # Whether novels write a word with a capital tells a name from a word that starts a sentence.
    lists["common"] = "\n".join(
        w for w, n in novels.items() if w.islower() and 2 * n > novels[w.title()]
    )
    lists["proper"] = "\n".join(
        w for w, n in novels.items() if w.istitle() and n > 1 + 4 * novels[w.lower()]
    )
    for name, text in lists.items():
        (folder / "gazetteers" / f"{name}.txt").write_text(text, encoding="utf-8")

    known = Path(hf_hub_download(SOURCE, "vocab.txt")).read_text(encoding="utf-8").split("\n")
    coder, uses = WordCoder(known), np.zeros(len(known) + 2)
    names = Counter(TOKEN.findall(lists["given-names"] + lists["cities"] + lists["surnames"]))
    for words, weight in ((tagged, 10.0), (novels, 1.0), (names, 0.5)):
        for word, count in words.items():
            uses[coder.split(word)] += weight * count
    # BERT lists a script's pieces by frequency; this keeps frequent names that our text lacks.
    uses[2:] += [
        (3e5 / (n + 1) if piece.isascii() and piece.istitle() else 0)
        for n, piece in enumerate(known)
    ]
    chosen = np.argsort(-uses[2:], kind="stable")[:PIECES]
    with safe_open(hf_hub_download(SOURCE, "model.safetensors"), "np") as weights:
        vectors = weights.get_tensor("bert.embeddings.word_embeddings.weight")[chosen]
    vectors -= vectors.mean(axis=0)
    variances, axes = np.linalg.eigh(vectors.T @ vectors)
    reduced = vectors @ axes[:, -SIZE:] / variances[-SIZE:] ** 0.25
    rows = (
        f"{known[n]} {' '.join(f'{v:.4f}' for v in row)}\n"
        for n, row in zip(chosen, reduced, strict=True)
    )
    (folder / "vectors.txt").write_text("".join(rows), encoding="utf-8")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
