"""The one way that kernels are compiled: cached on disk, and without the GIL."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"cache": True, "nogil": True, "error_model": "numpy"}


def kernel(function: Function) -> Function:
    """Compiles with strict IEEE arithmetic."""
    return cast(Function, numba.njit(**_OPTIONS)(function))


def fast_kernel(function: Function) -> Function:
    """Lets sums be reordered and fused. Infinities and NaN keep their meaning."""
    return cast(Function, numba.njit(fastmath={"reassoc", "contract"}, **_OPTIONS)(function))


def inline(function: Function) -> Function:
    """For a small helper of an inner loop; it takes on its caller's arithmetic."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))
