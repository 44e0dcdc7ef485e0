"""The decoder's weights: what `inkbeam tune` fits, and a model folder's `tuning.json` holds."""

import json
import math
from dataclasses import asdict, dataclass, field
from typing import NamedTuple

from inkbeam.schemas.faults import BadFileError

FORMAT_VERSION = 1


class Weights(NamedTuple):
    """Scores are natural logarithms. A word scores the best of three ways to explain it:

        unknown     spelling - unknown_price
        known       (1 - word_share) * spelling + word_share * log P(word | the word before)
        listed      (1 - lexicon_share) * spelling - lexicon_share * (log entries + lexicon_price)

    where `spelling` is the character model's log probability of its letters.
    """

    model_weight: float = 0.5  # of the text's score against the recogniser's
    insertion_bonus: float = 0.5  # a character; offsets the model's liking for short texts
    prior_weight: float = 0.0  # Bluche's kappa: posteriors are divided by prior ** kappa
    word_share: float = 0.4
    unknown_price: float = 2.0
    lexicon_share: float = 0.4
    lexicon_price: float = 2.0


@dataclass(frozen=True)
class Tuning:
    weights: Weights = field(default_factory=Weights)
    priors: dict[str, float] = field(default_factory=dict)  # by character; "" is the blank

    def to_json(self) -> bytes:
        content = {
            "format_version": FORMAT_VERSION,
            **asdict(self),
            "weights": self.weights._asdict(),
        }
        return f"{json.dumps(content, indent=1, ensure_ascii=False)}\n".encode()

    @classmethod
    def from_json(cls, data: bytes, path: str) -> "Tuning":
        try:
            content = json.loads(data)
            if content["format_version"] > FORMAT_VERSION:
                raise BadFileError(path, "its format needs a newer inkbeam; upgrade it")
            weights = Weights(**{name: float(value) for name, value in content["weights"].items()})
            priors = {character: float(prior) for character, prior in content["priors"].items()}
            if not all(map(math.isfinite, weights)) or not all(0 < p <= 1 for p in priors.values()):
                raise ValueError("a number is out of range")
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise BadFileError(path, f"not a file written by `inkbeam tune` ({error})") from error
        return cls(weights, priors)
