"""Fits the weights by which one of several rivals is chosen."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize


def fit_choices(
    cases: Sequence[tuple[np.ndarray, np.ndarray]], start: Sequence[float], firmness: float
) -> list[float]:
    """A conditional logit. A case has (rivals, features), and tells which rivals are right."""
    features, right = map(np.concatenate, zip(*cases, strict=True))
    owners = np.repeat(np.arange(len(cases)), [len(own) for _, own in cases])
    firsts = np.searchsorted(owners, np.arange(len(cases)))

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        total, slope = firmness * weights @ weights, 2 * firmness * weights
        for sign, among in ((1, True), (-1, right)):
            scores = np.where(among, features @ weights, -np.inf)
            sums = np.logaddexp.reduceat(scores, firsts)
            total += sign * sums.sum()
            slope += sign * np.exp(scores - sums[owners]) @ features
        return total, slope

    return minimize(loss, np.array(start), jac=True).x.round(2).tolist()
