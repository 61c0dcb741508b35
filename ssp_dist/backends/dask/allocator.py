"""Undoing, during a solve, what Dask's nanny tells glibc's malloc.

The nanny sets MALLOC_TRIM_THRESHOLD_ to 64 kB. Every larger temporary array then comes from the
kernel anew, and is faulted in page by page.
"""

import contextlib
import ctypes
import functools
import os
import threading
from collections.abc import Iterator
from typing import Any

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
# Left alone, glibc raises its thresholds to the arrays in use. These hold 500,000 numbers.
_TRIM_BYTES, _MMAP_BYTES = 2**24, 2**22
_GLIBC_MMAP_BYTES = 2**17

_lock = threading.Lock()
_solves = 0


@contextlib.contextmanager
def reusing_pages() -> Iterator[None]:
    _count_solve(+1)
    try:
        yield
    finally:
        _count_solve(-1)
        return_free_pages()


def return_free_pages() -> None:
    if libc := _glibc():
        libc.malloc_trim(0)


def _count_solve(change: int) -> None:
    global _solves
    nannys, libc = os.environ.get("MALLOC_TRIM_THRESHOLD_", ""), _glibc()
    with _lock:
        _solves += change
        if libc and nannys.isdecimal() and int(nannys) < _TRIM_BYTES:
            libc.mallopt(_M_TRIM_THRESHOLD, _TRIM_BYTES if _solves else int(nannys))
            if "MALLOC_MMAP_THRESHOLD_" not in os.environ:
                libc.mallopt(_M_MMAP_THRESHOLD, _MMAP_BYTES if _solves else _GLIBC_MMAP_BYTES)


@functools.cache
def _glibc() -> Any:
    try:
        return ctypes.CDLL("libc.so.6")
    except OSError:
        return None
