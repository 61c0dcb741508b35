"""L·D·Lᵀ of a sparse quasi-definite matrix, which needs no pivoting (Vanderbei, 1995).

Each supernode is a dense *panel* of L·D, column after column. It takes the updates of the panels
before it, and is then factorised itself (Ng and Peyton, 1993).
"""

from typing import NamedTuple

import numpy as np

from ssp_dist.kernels.factor.fill import WIDEST
from ssp_dist.kernels.integers import signed, unsigned
from ssp_dist.kernels.jit import inline, lean_kernel, summing_kernel
from ssp_dist.kernels.lanes import LANES, load, spread, store

_ROUNDING = 1e-15  # of a pivot's terms
_NONE = -1
OVERHANG = 2 * LANES  # an update reads and writes this far past a column's end


class Sparse(NamedTuple):
    indptr: np.ndarray
    indices: np.ndarray
    data: np.ndarray


class Schur(NamedTuple):
    """direct + links·diag(weights)·linksᵀ. `linked` is linksᵀ, with rising indices."""

    direct: Sparse
    links: Sparse
    linked: Sparse
    weights: np.ndarray


class Factor(NamedTuple):
    """The first three say where each supernode begins, and have one more for the end."""

    columns: np.ndarray
    row_starts: np.ndarray
    panel_starts: np.ndarray
    owners: np.ndarray  # the supernode of each column
    rows: np.ndarray
    panels: np.ndarray
    pivots: np.ndarray


class Scratch(NamedTuple):
    places: np.ndarray  # of each row, in the panel at work
    cursors: np.ndarray  # in each row of `linked`: its first entry that is still needed
    # A panel waits in the queue of the next that it updates, having used some of its rows.
    queues: np.ndarray
    behind: np.ndarray
    used: np.ndarray
    sizes: np.ndarray  # of each pivot: the sum of its |terms|
    multipliers: np.ndarray
    update: np.ndarray


def new_scratch(factor: Factor, matrix: Schur) -> Scratch:
    size, supernodes = factor.pivots.size, factor.columns.size - 1
    height = int(np.diff(factor.row_starts).max(initial=0))
    return Scratch(
        np.empty(size, np.uint32),
        matrix.linked.indptr[:-1].copy(),
        np.full(supernodes, _NONE),
        np.empty(supernodes, np.int64),
        np.empty(supernodes, np.int64),
        abs(factor.pivots),
        np.zeros(LANES * WIDEST),
        np.empty(LANES * (height + OVERHANG)),
    )


@inline
def _shape(factor: Factor, s: int) -> tuple[int, int, int, int, int]:
    """Its first column, its width and height, and where its rows and its panel begin."""
    first, rows = factor.columns[s], factor.row_starts[s]
    width, height = factor.columns[s + 1] - first, factor.row_starts[s + 1] - rows
    return first, width, height, rows, factor.panel_starts[s]


@inline
def _assemble(matrix: Schur, j: int, panels: np.ndarray, column: int, scratch: Scratch) -> None:
    """Adds the matrix's column j, from the diagonal down."""
    direct, links, linked, weights = matrix
    places, cursors, start = scratch.places, scratch.cursors, unsigned(column)
    for at in range(direct.indptr[j], direct.indptr[j + 1]):
        if direct.indices[at] > j:
            panels[start + places[direct.indices[at]]] = direct.data[at]
    for at in range(links.indptr[j], links.indptr[j + 1]):
        link = links.indices[at]
        multiplier = links.data[at] * weights[link]
        for k in range(cursors[link], linked.indptr[link + 1]):
            panels[start + places[linked.indices[k]]] += multiplier * linked.data[k]
        cursors[link] += 1
    scratch.sizes[j] += abs(panels[start + places[j]])


@inline
def _multiply(
    panels: np.ndarray, top: int, width: int, height: int, count: int, scratch: Scratch
) -> None:
    """`update` = `count` rows of a panel from `top` on, times `multipliers`, of four columns."""
    multipliers, update, stride = scratch.multipliers, scratch.update, count + OVERHANG
    for i in range(0, count, 2 * LANES):
        a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = spread(0.0)
        for k in range(width):
            a, b = load(panels, top + k * height + i), load(panels, top + k * height + i + LANES)
            at = unsigned(LANES * k)
            m0, m1 = multipliers[at], multipliers[at + unsigned(1)]
            m2, m3 = multipliers[at + unsigned(2)], multipliers[at + unsigned(3)]
            a0, a1, a2, a3 = a0 + m0 * a, a1 + m1 * a, a2 + m2 * a, a3 + m3 * a
            b0, b1, b2, b3 = b0 + m0 * b, b1 + m1 * b, b2 + m2 * b, b3 + m3 * b
        store(update, i, a0)
        store(update, i + LANES, b0)
        store(update, stride + i, a1)
        store(update, stride + i + LANES, b1)
        store(update, 2 * stride + i, a2)
        store(update, 2 * stride + i + LANES, b2)
        store(update, 3 * stride + i, a3)
        store(update, 3 * stride + i + LANES, b3)


@inline
def _update(
    factor: Factor, source: int, width: int, begin: int, end: int, target: int, scratch: Scratch
) -> None:
    """Up to four columns of `target`, which are rows of `source`, by its first `width` columns."""
    first, _, height, rows, panel = _shape(factor, source)
    target_first, _, target_height, _, target_panel = _shape(factor, target)
    panels, places, update = factor.panels, scratch.places, scratch.update
    for c in range(end - begin):
        size = 0.0
        for k in range(width):
            entry = panels[unsigned(panel + k * height + begin + c)]
            multiplier = entry / factor.pivots[unsigned(first + k)]
            scratch.multipliers[unsigned(LANES * k + c)] = multiplier
            size += abs(entry * multiplier)
        scratch.sizes[factor.rows[rows + begin + c]] += size
    count, rows = height - begin, rows + begin
    _multiply(panels, panel + begin, width, height, count, scratch)
    top = signed(places[factor.rows[rows]])
    is_dense = places[factor.rows[rows + count - 1]] == top + count - 1
    for c in range(end - begin):
        column = target_panel + (factor.rows[rows + c] - target_first) * target_height
        at = unsigned(c * (count + OVERHANG))
        if is_dense:
            for i in range(unsigned(c), unsigned(count)):
                panels[unsigned(column + top) + i] -= update[at + i]
        else:
            for i in range(unsigned(c), unsigned(count)):
                place = places[factor.rows[unsigned(rows) + i]]
                panels[unsigned(column) + place] -= update[at + i]


@inline
def _factorise_columns(factor: Factor, s: int, begin: int, end: int, sizes: np.ndarray) -> None:
    """Some of a panel's, which have had all updates but their own."""
    first, _, height, _, panel = _shape(factor, s)
    panels, pivots = factor.panels, factor.pivots
    for c in range(begin, end):
        column = unsigned(panel + c * height)
        for k in range(begin, c):
            source = unsigned(panel + k * height)
            multiplier = panels[source + unsigned(c)] / pivots[first + k]
            sizes[first + c] += abs(multiplier * panels[source + unsigned(c)])
            for i in range(unsigned(c), unsigned(height)):
                panels[column + i] -= multiplier * panels[source + i]
        # Each pivot has the sign of its diagonal entry, and is at least its own rounding error.
        sign = 1.0 if pivots[first + c] > 0 else -1.0
        pivot = sign * (pivots[first + c] + panels[column + unsigned(c)])
        pivots[first + c] = sign * (max(pivot, 0.0) + _ROUNDING * sizes[first + c])


@inline
def _wait(factor: Factor, s: int, used: int, scratch: Scratch) -> None:
    scratch.used[s], at = used, factor.row_starts[s] + used
    if at < factor.row_starts[s + 1]:
        target = factor.owners[factor.rows[at]]
        scratch.behind[s], scratch.queues[target] = scratch.queues[target], s


@lean_kernel
def factorise(matrix: Schur, factor: Factor, scratch: Scratch) -> None:
    """`pivots` holds a diagonal to add to the matrix, and is turned into D."""
    for s in range(factor.columns.size - 1):
        first, width, height, rows, panel = _shape(factor, s)
        for i in range(height):
            scratch.places[factor.rows[rows + i]] = i
        for at in range(unsigned(panel), unsigned(panel + width * height)):
            factor.panels[at] = 0
        for c in range(width):
            _assemble(matrix, first + c, factor.panels, panel + c * height, scratch)
        while scratch.queues[s] != _NONE:
            source = scratch.queues[s]
            scratch.queues[s] = scratch.behind[source]
            _, its_width, its_height, its_rows, _ = _shape(factor, source)
            begin = end = scratch.used[source]
            while end < its_height and factor.rows[its_rows + end] < first + width:
                end += 1
            for row in range(begin, end, LANES):
                _update(factor, source, its_width, row, min(row + LANES, end), s, scratch)
            _wait(factor, source, end, scratch)
        for begin in range(0, width, LANES):
            end = min(begin + LANES, width)
            if begin:
                _update(factor, s, begin, begin, end, s, scratch)
            _factorise_columns(factor, s, begin, end, scratch.sizes)
        _wait(factor, s, width, scratch)


@summing_kernel
def substitute(factor: Factor, vector: np.ndarray, dense: np.ndarray) -> None:
    """Divides `vector` by L·D·Lᵀ. `dense` has room for any panel's rows."""
    panels, pivots, supernodes = factor.panels, factor.pivots, factor.columns.size - 1
    for turn in range(2 * supernodes):
        is_forward = turn < supernodes
        first, width, height, rows, panel = _shape(
            factor, turn if is_forward else 2 * supernodes - 1 - turn
        )
        for i in range(unsigned(height)):
            dense[i] = vector[factor.rows[unsigned(rows) + i]]
        for k in range(width):
            c = k if is_forward else width - 1 - k
            column, value = unsigned(panel + c * height), dense[c]
            if is_forward:
                value /= pivots[first + c]
                for i in range(unsigned(c + 1), unsigned(height)):
                    dense[i] -= value * panels[column + i]
            else:
                for i in range(unsigned(c + 1), unsigned(height)):
                    value -= dense[i] * panels[column + i]
                dense[c] = value / pivots[first + c]
        for i in range(unsigned(height if is_forward else width)):
            vector[factor.rows[unsigned(rows) + i]] = dense[i]
