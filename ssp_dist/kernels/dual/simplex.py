"""The primal simplex method on a dense tableau, for the crossover of small LPs.

The variables are x and the rows' activities Ax, each between bounds. The tableau gives the basic
ones from the others: value[basic] = tableau · value[nonbasic]. A nonbasic variable may lie between
its bounds, so the method can start from any point. Its tolerances are shares of a sum's own terms.
"""

from typing import NamedTuple

import numpy as np

from ssp_dist.kernels.jit import inline, lean_exact_kernel

OPTIMAL, INFEASIBLE, UNBOUNDED, STALLED, GAVE_UP = range(5)
_ROUNDING = 1e-13
_CANCELLED = 1e-11  # an entry that an update leaves at this share of its size is 0
_MOST_IDLE_STEPS = 50  # in a row, of length 0


class Basis(NamedTuple):
    tableau: np.ndarray
    basic: np.ndarray  # the variable of each row of the tableau
    nonbasic: np.ndarray  # and of each column


@inline
def exchange(basis: Basis, row: int, column: int) -> int:
    """Swaps a basic variable with a nonbasic one. Returns the number of entries that it updates."""
    tableau, basic, nonbasic = basis
    solved, pivot = tableau[row], tableau[row, column]
    for j in range(solved.size):
        solved[j] /= -pivot
    solved[column] = 1 / pivot
    work = 0
    for i in range(basic.size):
        factor = tableau[i, column]
        if factor != 0 and i != row:
            line = tableau[i]
            line[column] = 0.0
            for j in range(solved.size):
                entry = line[j] + factor * solved[j]
                line[j] = entry if abs(entry) > _CANCELLED * abs(line[j]) else 0.0
            work += solved.size
    basic[row], nonbasic[column] = nonbasic[column], basic[row]
    return work


@lean_exact_kernel
def rebuild(basis: Basis, wanted: np.ndarray) -> int:
    """Makes the `wanted` variables basic, each on its largest pivot. Returns the work."""
    tableau, basic, nonbasic = basis
    work = 0
    for column in range(nonbasic.size):
        row, largest = -1, 0.0
        if wanted[nonbasic[column]]:
            for i in range(basic.size):
                if not wanted[basic[i]] and abs(tableau[i, column]) > largest:
                    row, largest = i, abs(tableau[i, column])
        if row >= 0:
            work += exchange(basis, row, column)
    return work


@inline
def _side(value: float, lower: float, upper: float, slack: float) -> float:
    """−1 below the bounds, 0 within them, and 1 above."""
    return 0.0 if lower - slack <= value <= upper + slack else 1.0 if value > upper else -1.0


@inline
def _price(
    basis: Basis, value: np.ndarray, terms: np.ndarray, slack: np.ndarray, prices: np.ndarray
) -> bool:
    """Sets the basic values, with their `slack` for rounding, and says whether they are feasible.

    `terms` has the rows cost, lower and upper. `prices` gets each column's reduced cost, the size
    of its terms, and its squared norm. Until the point is feasible, the cost is its violations.
    """
    tableau, basic, nonbasic = basis
    cost, lower, upper = terms[0], terms[1], terms[2]
    for i in range(basic.size):
        value[basic[i]] = slack[i] = 0.0
    for j in range(nonbasic.size):
        if value[nonbasic[j]] != 0:
            for i in range(basic.size):
                part = tableau[i, j] * value[nonbasic[j]]
                value[basic[i]] += part
                slack[i] += abs(part)
    feasible = True
    for i in range(basic.size):
        k = basic[i]
        slack[i] *= _ROUNDING
        feasible &= _side(value[k], lower[k], upper[k], slack[i]) == 0
    reduced, size, norm = prices[0], prices[1], prices[2]
    for j in range(nonbasic.size):
        reduced[j] = cost[nonbasic[j]] if feasible else 0.0
        size[j], norm[j] = abs(reduced[j]), 1.0
    for i in range(basic.size):
        k, line = basic[i], tableau[i]
        weight = cost[k] if feasible else _side(value[k], lower[k], upper[k], slack[i])
        for j in range(nonbasic.size):
            reduced[j] += weight * line[j]
            size[j] += abs(weight * line[j])
            norm[j] += line[j] * line[j]
    return feasible


@lean_exact_kernel
def iterate(
    basis: Basis,
    value: np.ndarray,
    terms: np.ndarray,
    allowed: float,
    proof: np.ndarray,
    slack: np.ndarray,
    prices: np.ndarray,
) -> tuple[int, int]:
    """Takes steepest-edge steps, for `allowed` work at most. Returns the outcome and the work.

    `proof` gets a number for each variable: its step along a ray if the outcome is UNBOUNDED, and
    otherwise its reduced cost. `slack` and `prices` are room for `_price`.
    """
    tableau, basic, nonbasic = basis
    lower, upper = terms[1], terms[2]
    work = idle = 0
    while work <= allowed and idle < _MOST_IDLE_STEPS:
        feasible = _price(basis, value, terms, slack, prices)
        work += tableau.size + value.size
        column, steepest = -1, 0.0
        for j in range(nonbasic.size):
            k, reduced = nonbasic[j], prices[0, j]
            may_move = value[k] < upper[k] if reduced < 0 else value[k] > lower[k]
            if may_move and abs(reduced) > _ROUNDING * prices[1, j]:
                slope = reduced * reduced / prices[2, j]
                if slope > steepest:
                    column, steepest = j, slope
        if column < 0:
            for j in range(nonbasic.size):
                proof[nonbasic[j]] = prices[0, j]
            for i in range(basic.size):
                k = basic[i]
                proof[k] = 0.0 - _side(value[k], lower[k], upper[k], slack[i])
            return OPTIMAL if feasible else INFEASIBLE, work

        # Harris's ratio test: of the bounds that are met first, to rounding, the largest pivot.
        entering, sign = nonbasic[column], 1.0 if prices[0, column] < 0 else -1.0
        own_bound = upper[entering] if sign > 0 else lower[entering]
        longest = own_length = abs(own_bound - value[entering])
        row, pivot, reached, length = -1, 0.0, 0.0, 0.0
        for choosing in range(2):
            for i in range(basic.size):
                k, rate = basic[i], sign * tableau[i, column]
                below, above = value[k] < lower[k] - slack[i], value[k] > upper[k] + slack[i]
                if rate == 0 or (above if rate > 0 else below):
                    continue
                bound = lower[k] if below or (rate < 0 and not above) else upper[k]
                way = (bound - value[k]) / rate
                if not choosing:
                    longest = min(longest, max(way + 0.5 * slack[i] / abs(rate), 0.0))
                elif way <= longest and abs(rate) > pivot:
                    row, pivot, reached, length = i, abs(rate), bound, way
        if longest == np.inf:
            for j in range(nonbasic.size):
                proof[nonbasic[j]] = sign if j == column else 0.0
            for i in range(basic.size):
                proof[basic[i]] = sign * tableau[i, column]
            return UNBOUNDED if feasible else GAVE_UP, work
        if row < 0 or own_length <= longest:
            value[entering], idle = own_bound, 0
        else:
            value[basic[row]] = reached
            idle = 0 if length * pivot > slack[row] else idle + 1
            work += exchange(basis, row, column)
    return STALLED if work <= allowed else GAVE_UP, work
