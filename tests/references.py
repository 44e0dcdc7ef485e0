"""Plain, slow versions of the compiled searches, and posteriors to try them on."""

import math
from collections import defaultdict
from itertools import groupby, product

import numpy as np

from inkbeam.schemas.posteriors import Posteriors


def random_probs(seed, frames, labels, evenness=0.5):
    probs = np.random.default_rng(seed).dirichlet([evenness] * labels, frames) + 1e-9
    return probs / probs.sum(axis=1, keepdims=True)


def written(alphabet, *slots):
    """Posteriors with a blank after each slot. A slot is sure text, or chances by character."""
    rows = []
    for slot in slots:
        for chances in [slot] if isinstance(slot, dict) else ({c: 1.0} for c in slot):
            rows += [[chances.get(c, 1e-7) for c in ("", *alphabet)], [1] + [1e-7] * len(alphabet)]
    return Posteriors.prune(np.log(np.array(rows).reshape(-1, len(alphabet) + 1)), alphabet)


def all_texts(probs, alphabet, combine=sum):
    """Every text's probability, from every path."""
    paths = defaultdict(list)
    for path in product(range(probs.shape[1]), repeat=len(probs)):
        text = "".join(alphabet[label - 1] for label, _ in groupby(path) if label)
        paths[text].append(math.prod(probs[frame, label] for frame, label in enumerate(path)))
    return {text: combine(chances) for text, chances in paths.items()}


def beam_search(probs, alphabet, width, score=lambda text: 0, final=None):
    """Algorithm 1 of Scheidl et al. `score` is a text's log weight, None to forbid it."""
    beam = {"": (1.0, 0.0)}
    for row in probs:
        grown = defaultdict(lambda: [0.0, 0.0])
        for text, (blank, filled) in beam.items():
            grown[text][0] += (blank + filled) * row[0]
            for character, chance in zip(alphabet, row[1:], strict=True):
                doubled = text.endswith(character)
                grown[text][1] += filled * chance * doubled
                grown[text + character][1] += (blank + filled * (not doubled)) * chance
        allowed = [text for text in grown if sum(grown[text]) and score(text) is not None]
        allowed.sort(key=lambda text: -math.log(sum(grown[text])) - score(text))
        beam = {text: grown[text] for text in allowed[:width]}
    return max(beam, key=lambda text: math.log(sum(beam[text])) + (final or score)(text))


def backoff(ngrams, history, token):
    """log P(token | history) as the ARPA format defines it."""
    history = tuple(history)[max(0, len(history) - len(ngrams) + 1) :]
    if (*history, token) in ngrams[len(history)]:
        return ngrams[len(history)][(*history, token)][0]
    return ngrams[len(history) - 1].get(history, (0, 0))[1] + backoff(ngrams, history[1:], token)
