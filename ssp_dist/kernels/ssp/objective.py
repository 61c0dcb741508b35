"""The objective's half of Algorithm 1: subgradient steps on f, and the prox of g."""

import math
from typing import NamedTuple

import numpy as np

from ssp_dist.kernels.jit import fast_kernel, inline
from ssp_dist.kernels.losses import Losses, value_and_slope

SEPARABLE, GROUPS = range(2)  # the ready-made kinds of g


class Penalties(NamedTuple):
    """The terms along x. Those that are absent have no items; `l1` and `ridge` go together."""

    cost: np.ndarray
    l1: np.ndarray
    ridge: np.ndarray
    group_ends: np.ndarray  # from 0, into `members`
    members: np.ndarray
    group_weight: np.ndarray


@inline
def row_dot(
    indptr: np.ndarray, indices: np.ndarray, data: np.ndarray, row: int, x: np.ndarray
) -> float:
    total = 0.0
    for k in range(indptr[row], indptr[row + 1]):
        total += data[np.uint64(k)] * x[indices[np.uint64(k)]]
    return total


@inline
def row_add(
    indptr: np.ndarray, indices: np.ndarray, data: np.ndarray, row: int, by: float, x: np.ndarray
) -> None:
    for k in range(indptr[row], indptr[row + 1]):
        x[indices[np.uint64(k)]] += by * data[np.uint64(k)]


@fast_kernel
def descend(
    f: Losses, rows: np.ndarray, at: int, step: float, x: np.ndarray, u: np.ndarray
) -> None:
    """u −= step·Σ ∇loss(x) over the batch rows[at]."""
    indptr, indices, data, kind, target, weight, parameter = f
    for draw in range(rows.shape[1]):
        row = rows[at, draw]
        product = row_dot(indptr, indices, data, row, x)
        _, slope = value_and_slope(kind[row], target[row], parameter[row], product)
        if slope != 0:
            row_add(indptr, indices, data, row, -step * weight[row] * slope, u)


@fast_kernel
def shrink(
    g: Penalties, kind: int, groups: np.ndarray, at: int, step: float, u: np.ndarray
) -> None:
    """u = prox_{step·g}(u), where the batch groups[at] stands for all the groups."""
    _, l1, ridge, ends, members, weight = g
    if kind == SEPARABLE:
        for j in range(len(l1)):
            reach = step * l1[j]
            u[j] = (u[j] - min(max(u[j], -reach), reach)) / (1 + step * ridge[j])
        return
    for draw in range(groups.shape[1]):
        group = groups[at, draw]
        squares = 0.0
        for k in range(ends[group], ends[group + 1]):
            squares += u[members[k]] * u[members[k]]
        norm, reach = math.sqrt(squares), step * weight[group] * len(weight) / groups.shape[1]
        factor = 1 - reach / norm if norm > reach else 0.0
        for k in range(ends[group], ends[group + 1]):
            u[members[k]] *= factor


@fast_kernel
def total_loss(f: Losses, x: np.ndarray) -> float:
    total = 0.0
    for row in range(len(f.target)):
        product = row_dot(f.indptr, f.indices, f.data, row, x)
        loss, _ = value_and_slope(f.kind[row], f.target[row], f.parameter[row], product)
        total += f.weight[row] * loss
    return total
