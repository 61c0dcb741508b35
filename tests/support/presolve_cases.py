"""Seeded LPs as modelling tools write them, with much for presolve to remove."""

from unittest import mock

import numpy as np
import scipy.linalg

from ssp_dist import LinearProgram
from ssp_dist.core.workspace import Workspace
from ssp_dist.problems.passes import Passes
from ssp_dist.problems.presolve.reduced import reduced_table
from ssp_dist.problems.presolve.reductions import find_reductions
from ssp_dist.store import build_store, cut
from tests.support.random_lps import Lp, any_lp, solvable_lp


def reductions_of(problem, workspace=None, window_bytes=None):
    passes = Passes(problem._store, workspace or Workspace())
    return find_reductions(passes, lambda: False, window_bytes)


def reduced_of(reductions):
    return LinearProgram._of(build_store(reduced_table(reductions), Workspace()))


def with_rows(lp, A, lower, upper):
    return lp._replace(
        A=np.vstack([lp.A, A]),
        row_lower=np.r_[lp.row_lower, lower],
        row_upper=np.r_[lp.row_upper, upper],
    )


def with_columns(lp, A, c, lower, upper):
    return lp._replace(
        A=np.hstack([lp.A, A]),
        c=np.r_[lp.c, c],
        lower=np.r_[lp.lower, lower],
        upper=np.r_[lp.upper, upper],
    )


def bounds_as_rows(lp, rng, share=1.0):
    for side in ("lower", "upper"):
        bound, none = getattr(lp, side), -np.inf if side == "lower" else np.inf
        moved = np.isfinite(bound) & (rng.random(bound.size) < share)
        scale = rng.choice([-3, -1, 0.1, 1, 7], moved.sum())
        ends = np.sort([scale * bound[moved], scale * -none], axis=0)
        lp = with_rows(lp, scale[:, None] * np.eye(bound.size)[moved], *ends)
        lp = lp._replace(**{side: np.where(moved, none, bound)})
    return lp


def with_fixed_columns(lp, rng, count, size=1):
    A = rng.integers(-2, 3, (len(lp.A), count)) * (rng.random((len(lp.A), count)) < 0.3) * size
    value = rng.integers(-2, 3, count) * 1.0
    lp = lp._replace(row_lower=lp.row_lower + A @ value, row_upper=lp.row_upper + A @ value)
    return with_columns(lp, A, rng.normal(size=count), value, value)


def with_forced_columns(lp, rng, count):
    """Columns that the other rows would like to use, and a row that holds them at a bound."""
    weights, A = rng.choice([-2, -1, 1, 3], count), rng.integers(-1, 2, (len(lp.A), count))
    bounds = np.where(weights > 0, 0, -4.0), np.where(weights > 0, np.inf, 0)
    row, sign = np.r_[0 * lp.c, weights], rng.choice([-1, 1])
    lp = with_columns(lp, A, rng.normal(size=count), *bounds)
    return with_rows(lp, sign * row, *np.sort([-sign * np.inf, 0]))


def padded_lp(seed):
    """About half are optimal, and the rest infeasible or unbounded. The fixing comes in chains."""
    rng = np.random.default_rng([seed, 1])
    lp = any_lp(seed) if seed % 4 else solvable_lp(seed, *rng.integers(2, 20, 2))
    for _ in range(rng.integers(4)):
        lp = with_forced_columns(lp, rng, rng.integers(1, 4))
        lp = with_fixed_columns(lp, rng, rng.integers(3))
        lp = bounds_as_rows(lp, rng, rng.random())
    return lp.reordered(rng)


def modelled_lp(seed=0, rows=30, columns=40):
    """Optimal, and with a reduced LP that takes some hundred passes."""
    rng = np.random.default_rng(seed)
    lp = with_fixed_columns(solvable_lp(seed, rows, columns), rng, columns // 3)
    return Lp(*bounds_as_rows(lp, rng).reordered(rng))


def linked_lp(rows, columns, count=12):
    """Padded LPs along the diagonal, with a few rows and columns that link them."""
    rng, pieces = np.random.default_rng(0), []
    for seed in range(count):
        lp = with_forced_columns(solvable_lp(seed, rows, columns), rng, 3)
        pieces.append(bounds_as_rows(with_fixed_columns(lp, rng, 3), rng, 0.1))
    c, blocks, *bounds = zip(*pieces, strict=True)
    lp = Lp(np.concatenate(c), scipy.linalg.block_diag(*blocks), *map(np.concatenate, bounds))
    links = 1.0 * (rng.random((8, lp.c.size)) < 0.03)
    activity = links @ lp.highs_point()[0]
    lp = with_rows(lp, links, activity - 1, activity + 1)
    return with_forced_columns(with_fixed_columns(lp, rng, 4), rng, 4).reordered(rng)


def cutting_small_problems():
    return mock.patch.multiple(
        cut, LEAST_SHORT=1, LEAST_NONZEROS=1, _FEWEST_PARTS=4, _MOST_SHARED=1
    )


def with_aliases(lp, rng, count, decades):
    """Chains of aliases: x_new = factor·x + shift takes over some of a column's entries and cost.

    The factors are powers of 2 within 10^±decades, so that the new LP is exactly the old one.
    """
    j, scales = None, np.ones(lp.c.size)
    for _ in range(count):
        j = rng.integers(lp.c.size) if j is None or rng.random() < 0.4 else lp.c.size - 1
        power = round(np.log2(10) * decades * rng.uniform(-1, 1))
        scale = rng.choice([-1, 1]) * 2.0**power
        factor = np.clip(abs(scale / scales[j]), 2.0**-20, 2.0**20) * np.sign(scale)
        scales = np.r_[scales, factor * scales[j]]
        shift = scales[-1] * rng.integers(-2, 3) * (rng.random() < 0.3)
        entries = lp.A[:, j] * (rng.random(len(lp.A)) < 0.5)
        A, lower, upper = lp.A.copy(), lp.lower.copy(), lp.upper.copy()
        A[:, j] -= entries
        cost = lp.c[j] * (shift == 0 and rng.random() < 0.5)
        bounds = -np.inf, np.inf
        if rng.random() < 0.7:
            bounds = np.sort(factor * np.r_[lower[j], upper[j]]) + shift
            if rng.random() < 0.5:
                lower[j], upper[j] = -np.inf, np.inf
        unit, moved = np.arange(lp.c.size) == j, entries * shift / factor
        lp = Lp(lp.c - cost * unit, A, lp.row_lower + moved, lp.row_upper + moved, lower, upper)
        lp = with_columns(lp, entries[:, None] / factor, cost / factor, *bounds)
        lp = with_rows(lp, np.r_[-factor * unit, 1.0], shift, shift)
    return lp


def with_parallel_lines(lp, rng, count):
    """Multiples of some rows, with nearby bounds, and of some columns, with nearby costs."""
    for _ in range(count):
        factor, j = rng.choice([-4, -1, 0.5, 1, 3]), rng.integers(lp.c.size)
        bounds = rng.choice([0, 0, -1, -np.inf]), rng.choice([0.0, 2, 2, np.inf])
        cost = factor * lp.c[j] + rng.choice([0, 0, 1, -1])
        lp = with_columns(lp, factor * lp.A[:, [j]], cost, *bounds)
        if len(lp.A):
            i = rng.integers(len(lp.A))
            moves = (
                rng.choice([0, -1, 1, -np.inf], p=(0.4, 0.2, 0.1, 0.3)),
                rng.choice([0, 1, np.inf]),
            )
            ends = np.sort([lp.row_lower[i] + moves[0], lp.row_upper[i] + moves[1]])
            lp = with_rows(lp, factor * lp.A[i], *np.sort(factor * ends))
    return lp


def with_totals(lp, rng, count):
    """Columns that an equation defines as a sum of others, and that take its place in a row."""
    for _ in range(count * bool(len(lp.A))):
        i = rng.integers(len(lp.A))
        terms = lp.A[i] * (rng.random(lp.c.size) < 0.6)
        is_row = np.arange(len(lp.A)) == i
        least = np.where(terms > 0, lp.lower, np.where(terms < 0, lp.upper, 0)) @ terms
        cost = rng.choice([0, 1, -2])
        lp = lp._replace(A=lp.A - np.outer(is_row, terms), c=lp.c - cost * terms)
        lp = with_columns(lp, is_row[:, None], cost, rng.choice([least, -np.inf]), np.inf)
        lp = with_rows(lp, np.r_[terms, -1.0], 0.0, 0.0)
    return lp


def with_slacks(lp, rng, count):
    """Columns of one entry."""
    for _ in range(count * bool(len(lp.A))):
        entries = rng.choice([-2, -1, 1]) * (np.arange(len(lp.A)) == rng.integers(len(lp.A)))
        bounds = rng.choice([0, 0, 0, -1, -np.inf]), rng.choice([3, np.inf])
        lp = with_columns(lp, entries[:, None], rng.choice([0, 0, 1, 5]), *bounds)
    return lp


def aliased_lp(seed):
    """An LP in plain units, and the same one with totals and with aliases in units of 1e±6."""
    rng = np.random.default_rng([seed, 2])
    lp = any_lp(seed) if seed % 3 else solvable_lp(seed, *rng.integers(2, 25, 2))
    if seed % 3 == 0:
        lp = lp._replace(A=lp.A * (rng.random(lp.A.shape) < rng.choice([0.4, 1])))
    plain = lp = with_parallel_lines(with_slacks(lp, rng, rng.integers(4)), rng, rng.integers(4))
    lp = with_totals(lp, rng, rng.integers(4))
    lp = with_aliases(lp, rng, rng.integers(12), decades=rng.choice([0, 2, 6]))
    return plain, bounds_as_rows(lp, rng, rng.choice([0, 0.3])).reordered(rng)


def support(multipliers, lower, upper):
    """The least of multipliersᵀv over the bounds on v, and the part that no bound supports."""
    bound = np.where(multipliers > 0, lower, upper)
    finite = np.isfinite(bound)
    return multipliers[finite] @ bound[finite], abs(multipliers[~finite]).max(initial=0)


def dual_objective(lp, y, c):
    rows, columns = support(y, *lp[2:4]), support(c - lp.A.T @ y, lp.lower, lp.upper)
    return rows[0] + columns[0], max(rows[1], columns[1])


def violation(lp, x):
    activity = lp.A @ x
    return np.r_[lp.row_lower - activity, activity - lp.row_upper, lp.lower - x, x - lp.upper].max()


def fault_of(lp, status, optimum, result, tol, sense=1):
    """What is wrong with a result, by the LP's own numbers, given its true status and optimum."""
    if result.status != status:
        return f"it is {status}, not {result.status}"
    if status == "infeasible":
        gain = _supported_dual_objective(lp._replace(c=0 * lp.c), result.certificate)
        return None if gain > 0 else "the certificate proves nothing"
    if not _is_feasible(lp, result.x, 1.0):
        return "x is not feasible"
    if status == "unbounded":
        cone = Lp(lp.c, lp.A, *(np.where(np.isfinite(v), 0, v) for v in lp[2:]))
        ray = result.certificate
        return None if lp.c @ ray < 0 and _is_feasible(cone, ray, 0.0) else "the ray proves nothing"
    dual = _supported_dual_objective(lp, sense * result.y)
    objectives = np.array([sense * result.objective, lp.c @ result.x, dual])
    is_close = (abs(objectives - optimum) <= 10 * tol * (1 + abs(optimum))).all()
    return None if is_close else f"the objectives are {objectives}, not {optimum}"


def _is_feasible(lp, x, floor):
    activity, size = lp.A @ x, floor + abs(lp.A) @ abs(x)
    rows = np.maximum(lp.row_lower - activity, activity - lp.row_upper) <= 1e-6 * size
    return rows.all() and (np.maximum(lp.lower - x, x - lp.upper) <= 1e-6 * (floor + abs(x))).all()


def _supported_dual_objective(lp, y):
    """It is −∞ if more than rounding of y, or of a reduced cost, has no bound to rest on."""
    slopes, size = lp.c - lp.A.T @ y, lp.c.any() + abs(lp.c) + abs(lp.A.T) @ abs(y)
    is_unsupported = np.isinf(np.where(slopes > 0, lp.lower, lp.upper))
    if (abs(slopes) > 1e-6 * size)[is_unsupported].any() or support(y, *lp[2:4])[1] > 1e-6:
        return -np.inf
    return dual_objective(lp, y, lp.c)[0]
