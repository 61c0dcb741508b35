"""L·D·Lᵀ of a sparse quasi-definite matrix, which needs no pivoting (Vanderbei, 1995).

The method is multifrontal (Duff and Reid, 1983). Each supernode has a *front*, a dense square on
its rows. The front takes in the matrix's entries and its children's updates, eliminates its own
columns, and adds what is left to its parent. The last front is the border's, and eliminates
nothing: it ends as the Schur complement.

A *single* is an unknown that goes before all fronts. No two of them meet, so the column of L for
each is that of the matrix, over its pivot, and is not stored.
"""

from typing import Any, NamedTuple

import numpy as np

from ssp_dist.kernels.factor.blas import subtract_product
from ssp_dist.kernels.integers import signed, unsigned
from ssp_dist.kernels.jit import inline, lean_kernel
from ssp_dist.kernels.lanes import LANES, Lanes, load, spread, store

BLOCK = 64  # columns that update the rest of a front together, while they stay in the cache
# BLAS does that for a block at least this wide with so many rows below it, in strips of columns.
LEAST_BLAS_WIDTH, LEAST_BLAS_HEIGHT, _STRIP = 16, 128, 96
_ROUNDING = 1e-15  # of a pivot's terms
_ONE = unsigned(1)


class Lower(NamedTuple):
    """A symmetric matrix below its diagonal, by columns, with rising indices."""

    indptr: np.ndarray
    indices: np.ndarray
    data: np.ndarray


class Supernodes(NamedTuple):
    """The first two say where each one's columns and rows begin, and have one more for the end."""

    columns: np.ndarray
    row_starts: np.ndarray
    rows: np.ndarray


class Assembly(NamedTuple):
    """What each front takes in, and where it lies."""

    singles: np.ndarray  # where those of each front begin
    places: np.ndarray  # of each entry of the matrix, its row in its front
    parents: np.ndarray
    in_parent: np.ndarray  # of each row of a front
    offsets: np.ndarray  # in the stack
    opened_by: np.ndarray  # the supernode in whose turn a front is cleared


class Factor(NamedTuple):
    panels: np.ndarray  # the columns of L below the diagonal, one after another
    inverses: np.ndarray  # of the pivots


@inline
def _stride(height: int) -> int:
    return (signed(height) + LANES - 1) & -LANES


@inline
def _clear(stack: np.ndarray, front: int, stride: int) -> None:
    for j in range(0, stride, LANES):
        for i in range(j, stride, LANES):
            for c in range(LANES):
                store(stack, front + (j + c) * stride + i, spread(0.0))


@inline
def _subtract_block(
    stack: np.ndarray,
    block: int,
    width: int,
    target: int,
    height: int,
    stride: int,
    multipliers: np.ndarray,
) -> None:
    """Takes a block of `height` × `width`, times `multipliers`, from four columns at `target`."""
    i = 0
    while i + 3 * LANES <= height:
        t0 = target + i
        t1, t2, t3 = t0 + stride, t0 + 2 * stride, t0 + 3 * stride
        a0, b0, c0 = load(stack, t0), load(stack, t0 + LANES), load(stack, t0 + 2 * LANES)
        a1, b1, c1 = load(stack, t1), load(stack, t1 + LANES), load(stack, t1 + 2 * LANES)
        a2, b2, c2 = load(stack, t2), load(stack, t2 + LANES), load(stack, t2 + 2 * LANES)
        a3, b3, c3 = load(stack, t3), load(stack, t3 + LANES), load(stack, t3 + 2 * LANES)
        for k in range(width):
            at, first = block + k * stride + i, unsigned(LANES * k)
            a, b, c = load(stack, at), load(stack, at + LANES), load(stack, at + 2 * LANES)
            m = multipliers[first]
            a0, b0, c0 = a0 - m * a, b0 - m * b, c0 - m * c
            m = multipliers[first + unsigned(1)]
            a1, b1, c1 = a1 - m * a, b1 - m * b, c1 - m * c
            m = multipliers[first + unsigned(2)]
            a2, b2, c2 = a2 - m * a, b2 - m * b, c2 - m * c
            m = multipliers[first + unsigned(3)]
            a3, b3, c3 = a3 - m * a, b3 - m * b, c3 - m * c
        _store_three(stack, t0, a0, b0, c0)
        _store_three(stack, t1, a1, b1, c1)
        _store_three(stack, t2, a2, b2, c2)
        _store_three(stack, t3, a3, b3, c3)
        i += 3 * LANES
    while i < height:
        t0 = target + i
        a0, a1 = load(stack, t0), load(stack, t0 + stride)
        a2, a3 = load(stack, t0 + 2 * stride), load(stack, t0 + 3 * stride)
        for k in range(width):
            a, first = load(stack, block + k * stride + i), unsigned(LANES * k)
            a0, a1 = a0 - multipliers[first] * a, a1 - multipliers[first + unsigned(1)] * a
            a2 = a2 - multipliers[first + unsigned(2)] * a
            a3 = a3 - multipliers[first + unsigned(3)] * a
        store(stack, t0, a0)
        store(stack, t0 + stride, a1)
        store(stack, t0 + 2 * stride, a2)
        store(stack, t0 + 3 * stride, a3)
        i += LANES


@inline
def _store_three(stack: np.ndarray, at: int, a: Lanes, b: Lanes, c: Lanes) -> None:
    store(stack, at, a)
    store(stack, at + LANES, b)
    store(stack, at + 2 * LANES, c)


@inline
def _update_group(
    stack: np.ndarray,
    front: int,
    stride: int,
    begin: int,
    end: int,
    group: int,
    inverses: np.ndarray,
    first: int,
    multipliers: np.ndarray,
) -> None:
    """Updates the four columns from `group` on, by the eliminated columns from `begin` to `end`."""
    block = front + begin * stride + group
    for k in range(end - begin):
        inverse = inverses[unsigned(first + begin + k)]
        store(multipliers, LANES * k, inverse * load(stack, block + k * stride))
    target = front + group * stride + group
    _subtract_block(stack, block, end - begin, target, stride - group, stride, multipliers)


@lean_kernel
def factorise(
    matrix: Lower,
    supernodes: Supernodes,
    assembly: Assembly,
    factor: Factor,
    sizes: np.ndarray,
    stack: np.ndarray,
    multipliers: np.ndarray,
    gemm: Any,
    gemm_arguments: np.ndarray,
    is_quasi_definite: bool,
) -> None:
    """`factor.inverses` starts as the diagonal. `sizes` gains each pivot's sum of |terms|.

    `multipliers` has room for a block of the tallest front. If the matrix `is_quasi_definite`,
    each pivot takes the sign of its diagonal entry, whatever rounding has made of it.
    """
    indptr, indices, data = matrix
    columns, row_starts, rows = supernodes
    singles, places, parents, in_parent, offsets, opened_by = assembly
    panels, inverses = factor
    border, filled = parents.size - 1, unsigned(0)
    for s in range(border + 1):
        first, top, front = signed(columns[s]), signed(row_starts[s]), offsets[s]
        width, height = signed(columns[s + 1]) - first, signed(row_starts[s + 1]) - top
        stride = _stride(height)
        if opened_by[s] == s:
            _clear(stack, front, stride)

        for j in range(singles[s], singles[s + 1]):
            inverse = inverses[j] = 1 / inverses[j]
            for a in range(indptr[j], indptr[j + _ONE]):
                multiplier, column = data[a] * inverse, unsigned(front + places[a] * stride)
                sizes[indices[a]] += abs(multiplier * data[a])
                for b in range(a, indptr[j + _ONE]):
                    stack[column + places[b]] -= multiplier * data[b]
        for c in range(width):
            column = unsigned(front + c * stride)
            for a in range(indptr[unsigned(first + c)], indptr[unsigned(first + c + 1)]):
                stack[column + places[a]] += data[a]
        if s == border:
            return

        for begin in range(0, width, BLOCK):
            end = min(begin + BLOCK, width)
            rest = _stride(end)
            is_large = end - begin >= LEAST_BLAS_WIDTH and height - rest >= LEAST_BLAS_HEIGHT
            for group in range(begin, rest if is_large else stride, LANES):
                if group > begin:
                    last = min(group, end)
                    _update_group(
                        stack, front, stride, begin, last, group, inverses, first, multipliers
                    )
                for c in range(group, min(group + LANES, end)):
                    j, column = unsigned(first + c), front + c * stride
                    # A pivot is at least its own rounding.
                    found = inverses[j] + stack[unsigned(column + c)]
                    pivot = abs(found) + _ROUNDING * sizes[j]
                    sign = inverses[j] if is_quasi_definite else found
                    inverse = inverses[j] = np.copysign(1 / pivot, sign)
                    for i in range(unsigned(c + 1), unsigned(height)):
                        entry = stack[unsigned(column) + i]
                        panels[filled] = entry * inverse
                        sizes[rows[unsigned(top) + i]] += abs(entry * panels[filled])
                        filled += _ONE
                    for later in range(c + 1, group + LANES):
                        multiplier = stack[unsigned(column + later)] * inverse
                        for i in range(group, stride, LANES):
                            at = front + later * stride + i
                            store(stack, at, load(stack, at) - multiplier * load(stack, column + i))
            if is_large:
                block = stack[front + begin * stride :]
                for k in range(end - begin):
                    inverse = inverses[unsigned(first + begin + k)]
                    for i in range(k * stride + rest, (k + 1) * stride, LANES):
                        store(multipliers, i, inverse * load(block, i))
                for j0 in range(rest, height, _STRIP):
                    shape = height - j0, min(_STRIP, height - j0), end - begin
                    target_strip = stack[front + j0 * stride + j0 :]
                    factors = block[j0:], multipliers[j0:]
                    subtract_product(
                        gemm, gemm_arguments, shape, stride, target_strip, factors[0], factors[1]
                    )

        above = parents[s]
        target, its_stride = offsets[above], _stride(row_starts[above + _ONE] - row_starts[above])
        if opened_by[above] == s:
            _clear(stack, target, its_stride)
        for c in range(width, height):
            source = unsigned(front + c * stride)
            column = unsigned(target + in_parent[unsigned(top + c)] * its_stride)
            for i in range(unsigned(c), unsigned(height)):
                stack[column + in_parent[unsigned(top) + i]] += stack[source + i]


@lean_kernel
def add_update(update: np.ndarray, slots: np.ndarray, front: np.ndarray) -> None:
    """Adds a Schur complement to these rows and columns of a front. Both lie by columns."""
    for c in range(slots.size):
        for i in range(c, slots.size):
            front[min(slots[c], slots[i]), max(slots[c], slots[i])] += update[c, i]
