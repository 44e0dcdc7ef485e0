"""The settings that shape a run's text. How and where it runs is no part of them."""

import os
from collections.abc import Mapping
from dataclasses import dataclass

from inkbeam.schemas.errors import UsageError
from inkbeam.schemas.limits import USUAL_LIMITS, Limits

# What each decoder uses: a character model, a word model, a lexicon.
DECODERS = {
    "default": ("characters", "words", "lexicon"),
    "greedy": (),
    "beam": (),
    "beam-characters": ("characters",),
    "words": ("words", "lexicon"),
    "ngrams": ("words", "lexicon"),
    "forecast": ("words", "lexicon"),
    "forecast-sample": ("words", "lexicon"),
    "token-passing": ("words", "lexicon"),
    "nearest": ("words", "lexicon"),
}
_MAX_BEAM_WIDTH = 1000


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What shapes a run's text. Each field is the `inkbeam run` flag of the same name."""

    model: str = "default"
    lines_from_xml: bool = False
    decoder: str = "default"
    lexicon: str | None = None
    lm: str | None = None
    language: str | None = None
    tuning: str | None = None
    beam_width: int = 64
    beam_margin: float = 7.5  # nats; twice as much gained nothing on dev
    authorities: Mapping[str, str] | tuple[tuple[str, str], ...] = ()  # kept as sorted pairs
    form: str | None = None
    limits: Limits = USUAL_LIMITS  # these shape no text: they only turn pages away

    def __post_init__(self) -> None:
        for name in ("model", "lexicon", "lm", "tuning", "form"):
            if isinstance(path := getattr(self, name), os.PathLike):
                object.__setattr__(self, name, os.fspath(path))
        given = self.authorities
        pairs = given.items() if isinstance(given, Mapping) else given
        lists = tuple(sorted((kind.upper(), os.fspath(path)) for kind, path in pairs))
        object.__setattr__(self, "authorities", lists)
        if len(dict(lists)) < len(lists):
            raise UsageError("--authority takes one list a type; put several in one folder")
        if self.decoder not in DECODERS:
            raise UsageError(
                f"no decoder is called `{self.decoder}`; choose from {', '.join(DECODERS)}"
            )
        if not 1 <= self.beam_width <= _MAX_BEAM_WIDTH:
            raise UsageError(f"--beam-width must be from 1 to {_MAX_BEAM_WIDTH}")
        if not self.beam_margin > 0:
            raise UsageError("--beam-margin must be above 0")
        for flag in ("lexicon", "lm"):
            if getattr(self, flag) and not self.uses("lexicon" if flag == "lexicon" else None):
                raise UsageError(f"the decoder `{self.decoder}` has no use for --{flag}")

    def uses(self, part: str | None = None) -> bool:
        """Tell whether the decoder uses `characters`, `words` or `lexicon`; with no part, any."""
        return part in DECODERS[self.decoder] if part else bool(DECODERS[self.decoder])
