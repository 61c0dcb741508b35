"""The one way that kernels are compiled: cached on disk, and without the GIL."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"cache": True, "nogil": True, "error_model": "numpy"}


def kernel(function: Function) -> Function:
    """Compiles with strict IEEE arithmetic."""
    return cast(Function, _quick_to_load(numba.njit(**_OPTIONS)(function)))


def fast_kernel(function: Function) -> Function:
    """Fuses products with sums. Reordered sums would be vector gathers, which slow short rows."""
    return cast(Function, _quick_to_load(numba.njit(fastmath={"contract"}, **_OPTIONS)(function)))


def inline(function: Function) -> Function:
    """For a small helper of an inner loop; it takes on its caller's arithmetic."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def _quick_to_load(dispatcher: Any) -> Any:
    """Loads a cached kernel without first importing numba's whole compiler, which takes a second.

    This leans on numba's internals, so any failure falls back on the usual way.
    """
    cache: Any = getattr(dispatcher, "_cache", None)
    usual = getattr(cache, "load_overload", None)
    if usual is None:
        return dispatcher

    def load_overload(signature: Any, context: Any) -> Any:
        try:
            from numba.core.runtime import rtsys

            rtsys.initialize(context)
            return cache._load_overload(signature, context) or usual(signature, context)
        except Exception:
            return usual(signature, context)

    cache.load_overload = load_overload
    return dispatcher
