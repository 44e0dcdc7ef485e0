"""What the converters give, and how they refuse a layer."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from inkbeam.conversion.graph import Gates
from inkbeam.models.strip_format import StripFormat
from inkbeam.schemas.errors import BadFileError
from inkbeam.schemas.geometry import Array


@dataclass(frozen=True)
class Converted:
    tool: str
    source: Path  # of the weights
    network: bytes  # ONNX
    labels: list[str]  # from label 1; label 0 is the blank
    strips: StripFormat
    arpa: Path | None = None


@contextmanager
def layer_of(path: Path, layer: str) -> Iterator[None]:
    """Blame this layer for what does not fit."""
    try:
        yield
    except KeyError as error:
        cause = f"the layer `{layer}` cannot be converted: the file lacks {error}"
        raise BadFileError(str(path), cause) from error
    except (ValueError, TypeError, IndexError, ZeroDivisionError) as error:
        cause = f"the layer `{layer}` cannot be converted: {error}"
        raise BadFileError(str(path), cause) from error


def gates_of(weights: Mapping[str, Array], prefix: str, depth: int, both: bool) -> list[Gates]:
    """Collect a recurrent layer's weights by torch's names, for one direction or both."""
    return [
        (
            weights[f"{prefix}.weight_ih_l{depth}{way}"],
            weights[f"{prefix}.weight_hh_l{depth}{way}"],
            weights[f"{prefix}.bias_ih_l{depth}{way}"],
            weights[f"{prefix}.bias_hh_l{depth}{way}"],
        )
        for way in ("", "_reverse")[: 1 + both]
    ]
