"""Keeps Python's garbage collector off the objects that live as long as a job's process."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

# Python's 10 would walk the vocabularies and numba's tables every 20 pages, and find nothing.
_YOUNG_PASSES_A_FULL_ONE = 100


@contextmanager
def lasting_imports() -> Iterator[None]:
    """Import modules that live for ever, such as Beam's, without collecting among them."""
    gc.disable()
    yield
    gc.freeze()
    gc.set_threshold(*gc.get_threshold()[:2], _YOUNG_PASSES_A_FULL_ONE)
    gc.enable()
