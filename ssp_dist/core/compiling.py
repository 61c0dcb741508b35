"""Telling the user why a first run is slow."""

import functools
import logging

log = logging.getLogger("ssp_dist.compiling")


@functools.cache
def announce_compiling() -> None:
    """Says once in a process that kernels are being compiled. By default, that goes to stderr."""
    log.warning(
        "Compiling kernels. This is done once, and `ssp-dist compile` does it ahead of time."
    )
