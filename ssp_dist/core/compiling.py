"""Telling the user why a first run is slow."""

import functools
import logging

log = logging.getLogger("ssp_dist.compiling")


@functools.cache
def announce_compiling() -> None:
    """Speaks once in a process. Unless logging is configured, a warning goes to stderr."""
    log.warning(
        "Compiling kernels. This is done once, and `ssp-dist compile` does it ahead of time."
    )
