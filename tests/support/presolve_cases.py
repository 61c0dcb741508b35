"""Seeded LPs as modelling tools write them, with much for presolve to remove."""

from unittest import mock

import numpy as np
import scipy.linalg

from ssp_dist.store import cut
from tests.support.random_lps import Lp, any_lp, solvable_lp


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
