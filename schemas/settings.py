"""The settings that shape a run's text. How and where it runs is no part of them."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Each field is the `inkbeam run` flag of the same name."""

    model: str = "default"
    lines_from_xml: bool = False
