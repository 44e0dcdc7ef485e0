"""inkbeam reads scanned pages into Parquet tables. `docs/python.md` is the manual."""

from typing import TYPE_CHECKING

from inkbeam.schemas.errors import InkbeamError, SetupError, UsageError
from inkbeam.schemas.limits import Limits
from inkbeam.schemas.settings import Settings
from inkbeam.schemas.summary import Summary
from inkbeam.schemas.triton import Triton

__version__ = "0.1.0"
__all__ = [
    "Failure",
    "InkbeamError",
    "Limits",
    "Page",
    "Runner",
    "Settings",
    "SetupError",
    "Summary",
    "Triton",
    "UsageError",
    "publishing",
    "recipe_of",
    "redecode",
    "run",
    "search",
]

if TYPE_CHECKING:
    from inkbeam.keyword_search import search
    from inkbeam.pipelines.launcher.entry_points import redecode, run
    from inkbeam.pipelines.launcher.recipe import recipe_of
    from inkbeam.pipelines.runners.options import Runner
    from inkbeam.schemas.records import Failure, Page
    from inkbeam.transaction import write_transaction as publishing
else:

    def __getattr__(name: str) -> object:
        """Import the heavy names at first use, so that `inkbeam --help` starts at once."""
        match name:
            case "search":
                from inkbeam import keyword_search as module
            case "redecode" | "run":
                from inkbeam.pipelines.launcher import entry_points as module
            case "recipe_of":
                from inkbeam.pipelines.launcher import recipe as module
            case "Runner":
                from inkbeam.pipelines.runners import options as module
            case "Failure" | "Page":
                from inkbeam.schemas import records as module
            case "publishing":
                from inkbeam.transaction import write_transaction

                return write_transaction
            case _:
                raise AttributeError(f"module 'inkbeam' has no attribute '{name}'")
        return getattr(module, name)
