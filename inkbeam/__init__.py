"""inkbeam reads scanned handwritten pages into Parquet tables. `docs/python.md` is the manual."""

import importlib
from typing import Any

__version__ = "0.1.0"

# Imported at first use, so that `inkbeam --help` starts at once.
_PUBLIC = {
    "run": "pipelines.launch",
    "redecode": "pipelines.launch",
    "search": "results.search",
    "Runner": "pipelines.runners",
    "Triton": "schemas.triton",
    "Limits": "schemas.limits",
    "recipe_of": "pipelines.recipe",
    "publishing": "storage.publisher",
    "Settings": "schemas.settings",
    "Summary": "schemas.summary",
    "Page": "schemas.records",
    "Failure": "schemas.records",
    "InkbeamError": "schemas.faults",
    "SetupError": "schemas.faults",
    "UsageError": "schemas.faults",
}
__all__ = sorted(_PUBLIC)


def __getattr__(name: str) -> Any:
    if name not in _PUBLIC:
        raise AttributeError(f"module 'inkbeam' has no attribute '{name}'")
    return getattr(importlib.import_module(f"inkbeam.{_PUBLIC[name]}"), name)
