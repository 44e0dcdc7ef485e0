"""What a line's search takes from its page: the words before it, and how hard the hand is."""

from collections.abc import Sequence

from inkbeam.formats.hyphenation import HYPHENS, broken_word
from inkbeam.schemas.posteriors import COST_SCALE, Posteriors
from inkbeam.schemas.tuning import Weights

_RUNNING_TEXT = 20  # characters; a shorter line is a cell, a title or a paragraph's end
_REMEMBERED = 25  # characters, which hold more than the models look back
_USUAL_DOUBT = 0.2  # nats a character that the best path costs; clean print has 0.07
_LEAST_SHARE, _GREATEST_SHARE = 0.6, 1.35  # of the model's weight


def text_before(previous: str, guess: str) -> str:
    """Return the end of the line before, if the one that reads as `guess` goes on from it."""
    if start := broken_word(previous, guess):
        return previous[:-1][-max(_REMEMBERED, len(start)) :]
    if len(previous) < _RUNNING_TEXT or previous[-1] in HYPHENS:
        return ""
    return f"{previous[-_REMEMBERED:]} "


def for_page(weights: Weights, lines: Sequence[Posteriors], characters: int) -> Weights:
    """Trust the language model more on a hard hand, and less on clear print."""
    if not weights.doubt_power or not characters:
        return weights
    cost = sum(int(line.costs[line.offsets[:-1]].sum()) for line in lines) / COST_SCALE
    share = (max(cost / characters, 1e-3) / _USUAL_DOUBT) ** weights.doubt_power
    share = min(max(share, _LEAST_SHARE), _GREATEST_SHARE)
    return weights._replace(model_weight=weights.model_weight * share)
