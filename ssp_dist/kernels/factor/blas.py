"""SciPy's dgemm, as a pointer that a kernel can take. Only a large front needs it."""

import contextlib
import ctypes
import functools
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address

from ssp_dist.kernels.integers import unsigned
from ssp_dist.kernels.jit import inline

_Gemm = ctypes.CFUNCTYPE(None, *[ctypes.c_size_t] * 13)
NO_GEMM = _Gemm(1)  # It is never called, and numba takes no null pointer.


@functools.cache
def gemm() -> Any:
    return _Gemm(get_cython_function_address("scipy.linalg.cython_blas", "dgemm"))


def blas_threads(count: int) -> contextlib.AbstractContextManager[Any]:
    """Holds the whole process's BLAS to so many threads, which would otherwise take all cores."""
    return _controller().limit(limits=count, user_api="blas")


@functools.cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    gemm()  # The controller knows only the libraries that are loaded.
    return ThreadpoolController()


def gemm_arguments() -> np.ndarray:
    """Room for what Fortran takes by address: −1, 1, "N", "T", three sizes and a stride."""
    arguments = np.zeros(10, np.int32)
    arguments.view(np.float64)[:2] = -1.0, 1.0
    arguments.view(np.uint8)[[16, 20]] = ord("N"), ord("T")
    return arguments


@inline
def subtract_product(
    call: Any,
    arguments: np.ndarray,
    shape: tuple[int, int, int],
    stride: int,
    c: np.ndarray,
    a: np.ndarray,
    b: np.ndarray,
) -> None:
    """C −= A·Bᵀ. All lie by columns with one stride, and `shape` is C's and then A's width."""
    arguments[6], arguments[7], arguments[8], arguments[9] = shape[0], shape[1], shape[2], stride
    at = arguments.ctypes.data
    sizes, lead = at + unsigned(24), at + unsigned(36)
    call(
        at + unsigned(16),
        at + unsigned(20),
        sizes,
        sizes + unsigned(4),
        sizes + unsigned(8),
        at,
        a.ctypes.data,
        lead,
        b.ctypes.data,
        lead,
        at + unsigned(8),
        c.ctypes.data,
        lead,
    )
