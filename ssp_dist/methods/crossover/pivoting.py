"""Runs the simplex kernels on a scaled copy of a dense LP, and refines what they find."""

from typing import NamedTuple

import numpy as np

from ssp_dist.kernels.dual import simplex
from ssp_dist.kernels.dual.simplex import Basis
from ssp_dist.kernels.terms import Terms
from ssp_dist.methods.crossover.dense import DenseLp
from ssp_dist.problems.saddle import effective_bounds, recession

_SCALING_ROUNDS = 4
_MOST_REBUILDS = 10
_WIDENING = 1e-6


class Vertex(NamedTuple):
    """What the pivots claim of an LP. The judge has yet to test it."""

    lp: DenseLp
    outcome: int
    x: np.ndarray
    y: np.ndarray  # a Farkas ray if the outcome is INFEASIBLE
    ray: np.ndarray  # of x, if it is UNBOUNDED
    is_first: bool = True  # whether it comes from the run's first try


def pivot_from(lp: DenseLp, start: np.ndarray, allowed: float) -> Vertex | None:
    """None if `allowed` work does not suffice, or the basis turns singular."""
    m, n = lp.matrix.shape
    of_rows, of_columns = _scales(lp.matrix)
    matrix, units = of_rows[:, None] * lp.matrix * of_columns, np.r_[of_columns, 1 / of_rows]
    cost = np.r_[lp.variables.left, np.zeros(m)] * units
    lower, upper = np.r_[lp.variables.lower, lp.rows.left], np.r_[lp.variables.upper, lp.rows.right]
    terms = np.stack([cost, lower / units, upper / units])
    value = np.r_[_inside(start, lp.variables), np.zeros(m)] / units
    proof, wanted = np.zeros(n + m), np.arange(n + m) >= n
    outcome, room = simplex.GAVE_UP, (np.empty(m), np.empty((3, n)))
    # Updates gather rounding, so an answer stands only if a fresh tableau takes no step from it.
    for _ in range(_MOST_REBUILDS):
        basis = Basis(matrix.copy(), np.arange(n, n + m), np.arange(n))
        allowed -= simplex.rebuild(basis, wanted)
        is_widened = outcome == simplex.STALLED
        used = _widened(terms, value) if is_widened else terms
        value = np.clip(value, used[1], used[2])
        outcome, work = simplex.iterate(basis, value, used, allowed, proof, *room)
        allowed -= work
        before, wanted = wanted, np.zeros(n + m, bool)
        wanted[basis.basic] = True
        if allowed < 0 or (not is_widened and (wanted == before).all()):
            break
    if is_widened or outcome in (simplex.STALLED, simplex.GAVE_UP):
        return None

    solved, held = wanted[:n], ~wanted[n:]
    x, y, ray = value[:n], np.zeros(m), np.zeros(n)
    try:
        _refine(x, solved, matrix[held], value[n:][held])
        if outcome == simplex.UNBOUNDED:
            ray = _refine(proof[:n], solved, matrix[held], proof[n:][held])
        else:
            costs = cost[:n] if outcome == simplex.OPTIMAL else -proof[:n]
            y = _refine(proof[n:], held, matrix.T[solved], costs[solved])
    except np.linalg.LinAlgError:
        return None
    return Vertex(
        lp,
        outcome,
        _inside(x * of_columns, lp.variables),
        0.0 - _inside(-y * of_rows, lp.rows),
        _inside(ray * of_columns, recession(lp.variables)),
    )


def _widened(terms: np.ndarray, value: np.ndarray) -> np.ndarray:
    """Each bound moved out by its own small amount, so that no two are met at once."""
    sizes = abs(value) + (np.median(abs(value[value != 0])) if value.any() else 1.0)
    moves = _WIDENING * sizes * np.random.default_rng(0).uniform(1, 2, (3, value.size))
    return terms + moves * np.array([[0], [-1], [1]])


def _inside(values: np.ndarray, side: Terms) -> np.ndarray:
    return np.clip(values, *effective_bounds(side)) + 0.0  # which leaves no −0


def _scales(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Powers of 2, which change no digit, for geometric means near 1 along rows and columns."""
    (m, n), (i, j) = matrix.shape, np.nonzero(matrix)
    logs, rows, columns = np.log2(abs(matrix[i, j])), np.zeros(m), np.zeros(n)
    in_row, in_column = np.bincount(i, minlength=m).clip(1), np.bincount(j, minlength=n).clip(1)
    for _ in range(_SCALING_ROUNDS):
        rows = -np.bincount(i, logs + columns[j], m) / in_row
        columns = -np.bincount(j, logs + rows[i], n) / in_column
    return np.exp2(rows.round()), np.exp2(columns.round())


def _refine(
    values: np.ndarray, unknown: np.ndarray, matrix: np.ndarray, targets: np.ndarray
) -> np.ndarray:
    """Corrects the `unknown` values in place, for matrix·values = targets. Zeros stay exact."""
    i, j = np.nonzero(matrix)
    residual = targets.astype(np.longdouble)
    np.subtract.at(residual, i, matrix[i, j].astype(np.longdouble) * values[j])
    if residual.any():
        correction = np.linalg.solve(matrix[:, unknown], residual.astype(np.float64))
        values[unknown] += np.where(values[unknown] == 0, 0.0, correction)
    return values
