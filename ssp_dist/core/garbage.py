"""Keeping Python's collector from searching many new objects, few of which are garbage."""

import contextlib
import gc
from collections.abc import Iterator


@contextlib.contextmanager
def collector_paused() -> Iterator[None]:
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextlib.contextmanager
def importing() -> Iterator[None]:
    """Wraps a command's imports, whose objects the garbage collector then never searches."""
    with collector_paused():
        yield
        gc.freeze()
