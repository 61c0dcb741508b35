"""The scalar terms that every saddle problem is made of, and rows that carry them."""

from typing import NamedTuple

import numpy as np

from ssp_dist.kernels.jit import inline, kernel

EMPTY_ROW_NORM = 1e-12  # so long a step takes an empty row's multiplier to its optimum at once

Term = tuple[float, float, float, float, float]  # one coordinate of Terms


class Terms(NamedTuple):
    """Per coordinate: left·min(t,0) + right·max(t,0) + curvature·t²/2 on [lower, upper]."""

    left: np.ndarray
    right: np.ndarray
    curvature: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


class Rows(NamedTuple):
    """CSR rows with uint32 indices, and the term of each row's multiplier."""

    indptr: np.ndarray
    indices: np.ndarray
    data: np.ndarray
    terms: Terms


@inline
def clip(t: float, low: float, high: float) -> float:
    t = low if t < low else t
    return high if t > high else t


@inline
def prox(t: float, step: float, term: Term) -> float:
    left, right, curvature, lower, upper = term
    t -= clip(t, step * left, step * right)
    if curvature != 0:
        t /= 1 + step * curvature
    return clip(t, lower, upper)


@kernel
def prox_step(terms: Terms, x: np.ndarray, g: np.ndarray, step: np.ndarray) -> np.ndarray:
    """prox(x − step·g), with one step length a coordinate."""
    left, right, curvature, lower, upper = terms
    out = np.empty(x.size)
    for j in range(x.size):
        t = x[j] - step[j] * g[j]
        out[j] = prox(t, step[j], (left[j], right[j], curvature[j], lower[j], upper[j]))
    return out


@kernel
def gather_entries(
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
    chosen: np.ndarray,
    out_indices: np.ndarray,
    out_data: np.ndarray,
) -> None:
    """Copies the entries of the chosen rows, one row after another."""
    at = np.uint64(0)
    for i in chosen:
        for k in range(indptr[i], indptr[i + 1]):
            out_indices[at] = indices[k]
            out_data[at] = data[k]
            at += np.uint64(1)
