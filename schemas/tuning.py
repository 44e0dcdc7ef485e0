"""Reads and writes `tuning.json`: the decoder's weights and its confidence calibration."""

import json
import math
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

from inkbeam.schemas.compatibility import parse_versioned
from inkbeam.schemas.errors import BadFileError

FORMAT_VERSION = 2  # adds `doubt_power`
# The file's keys are hashed into the recipe, so they stay as they were first written.
_STORED_KEYS = {"unknown_penalty": "unknown_price", "lexicon_penalty": "lexicon_price"}
Value = TypeVar("Value")


class Weights(NamedTuple):
    """The decoder's weights. A word gets the best of three scores, in natural logarithms:

        unknown     spelling - unknown_penalty
        known       (1 - word_share) * spelling + word_share * log P(word | the word before)
        listed      (1 - lexicon_share) * spelling - lexicon_share * (log entries + lexicon_penalty)

    where `spelling` is the character model's log probability of its letters.
    """

    model_weight: float = 0.5  # of the text's score against the recogniser's
    insertion_bonus: float = 0.5  # a character; offsets the model's liking for short texts
    prior_weight: float = 0.0  # Bluche's kappa: posteriors are divided by prior ** kappa
    word_share: float = 0.4
    unknown_penalty: float = 2.0
    lexicon_share: float = 0.4
    lexicon_penalty: float = 2.0
    doubt_power: float = 0.0  # `model_weight` grows with the page's doubt, to this power


class ConfidenceFeatures(NamedTuple, Generic[Value]):
    """The features of a word's confidence, or the coefficient of each in its log odds."""

    level: Value  # always 1
    cost: Value  # log of the nats that the word's path through its frames costs
    overruled: Value  # nats a character by which the best path beats that one
    entropy: Value  # log of its frames' entropy a character
    probability: Value  # mean over its characters
    spaces: Value  # the probability of the less sure space beside it
    length: Value  # log of its characters
    at_edge: Value  # first or last in its line
    no_letters: Value
    unknown: Value  # to the word model, if the decoder has one


class Calibration(NamedTuple):
    word: ConfidenceFeatures[float]  # for the probability that a word is right
    characters: ConfidenceFeatures[float]  # for the share of its characters that are right


@dataclass(frozen=True)
class Tuning:
    weights: Weights = field(default_factory=Weights)
    priors: dict[str, float] = field(default_factory=dict)  # by character; "" is the blank
    confidence: dict[str, Calibration] = field(default_factory=dict)  # by decoder

    def to_json(self) -> bytes:
        weights = self.weights._asdict()
        if not self.weights.doubt_power:  # a file without it keeps its hash
            del weights["doubt_power"]
        content = {
            "format_version": FORMAT_VERSION if "doubt_power" in weights else 1,
            "weights": {_STORED_KEYS.get(k, k): v for k, v in weights.items()},
            "priors": self.priors,
            "confidence": {
                decoder: {
                    name: features._asdict() for name, features in calibration._asdict().items()
                }
                for decoder, calibration in self.confidence.items()
            },
        }
        return f"{json.dumps(content, indent=1, ensure_ascii=False)}\n".encode()

    @classmethod
    def from_json(cls, data: bytes, path: str) -> "Tuning":
        foreign = "not a file written by `inkbeam tune`"
        content = parse_versioned(data, path, FORMAT_VERSION, foreign)
        try:
            fields = {key: name for name, key in _STORED_KEYS.items()}
            stored = _numbers(content["weights"]).items()
            weights = Weights(**{fields.get(key, key): value for key, value in stored})
            priors = _numbers(content["priors"])
            if not all(0 < prior <= 1 for prior in priors.values()):
                raise ValueError("a number is out of range")
            confidence = {
                decoder: Calibration(
                    **{name: ConfidenceFeatures(**_numbers(own[name])) for name in own}
                )
                for decoder, own in content.get("confidence", {}).items()
            }
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise BadFileError(path, f"{foreign} ({error})") from error
        return cls(weights, priors, confidence)


def _numbers(content: dict[str, Any]) -> dict[str, float]:
    numbers = {name: float(value) for name, value in content.items()}
    if not all(map(math.isfinite, numbers.values())):
        raise ValueError("a number is out of range")
    return numbers
