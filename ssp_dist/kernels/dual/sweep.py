"""The sweeps of ssp-dual on min_x max_y G(x) + yᵀKx − H(y), on the unscaled K."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ssp_dist.kernels.dual.lines import BOXED, KINKED, LINE_LENGTHS, PUSH, line_of, step_coordinates
from ssp_dist.kernels.dual.row_order import GROUPS, RowOrder, shuffle_runs, sort_runs
from ssp_dist.kernels.dual.row_products import dot, push
from ssp_dist.kernels.integers import signed, unsigned
from ssp_dist.kernels.jit import inline, lean_kernel
from ssp_dist.kernels.lanes import prefetch
from ssp_dist.kernels.terms import EMPTY_ROW_NORM, Rows, Terms, clip, prox

_AHEAD = 8  # rows, whose entries are asked for: the processor cannot guess the order


class Multipliers(NamedTuple):
    y: np.ndarray
    mean: np.ndarray  # of y, since the last restart
    anchor: np.ndarray  # y at the last restart
    sigma: np.ndarray  # 1 / Σ_j K_ij² push_j, or 0 until a sweep needs it


class Schedule(NamedTuple):
    """Some sweeps. Only a *review* takes the rows that rest at a kink or a bound."""

    sweeps: int
    done: int  # since the last restart
    until_review: int  # sweeps, the review included
    review_every: int
    key: int  # fixes the order
    overlap: float
    damping: float


class _Work(NamedTuple):
    rows: Rows
    sorted_rows: np.ndarray
    y: np.ndarray
    sigmas: np.ndarray
    table: np.ndarray
    share: float  # of each σ
    overlap: float
    form: int
    row_form: int


@inline
def mean_weight(done: int, count: int) -> float:
    """The share of `count` sweeps after `done` in a mean that weighs each by its number."""
    return 1 - (done / (done + count)) ** 2


@inline
def _prox(terms: Terms, i: int, t: float, sigma: float, row_form: int) -> float:
    left, right, curvature, lower, upper = terms
    if row_form == BOXED:
        return clip(t - sigma * left[i], lower[i], upper[i])
    if row_form == KINKED:
        return t - clip(t, sigma * left[i], sigma * right[i])
    return prox(t, sigma, (left[i], right[i], curvature[i], lower[i], upper[i]))


@inline
def _step_rows(work: _Work, begin: int, end: int, length: int, is_moving: bool) -> int:
    """Some of the sorted rows, whose `length` is 0 if it varies. Gives their nonzeros."""
    (
        (indptr, indices, data, terms),
        sorted_rows,
        y,
        sigmas,
        table,
        share,
        overlap,
        form,
        row_form,
    ) = work
    visited = length * signed(end - begin)
    for place in range(unsigned(begin), unsigned(end)):
        i = unsigned(sorted_rows[place])
        start = unsigned(indptr[i])
        stop = start + unsigned(length)
        if not length:
            stop = unsigned(indptr[i + unsigned(1)])
            visited += signed(stop - start)
            ahead = min(place + unsigned(_AHEAD), unsigned(y.size - 1))
            coming = unsigned(indptr[sorted_rows[ahead]])
            prefetch(indices, coming)
            prefetch(data, coming)
        sigma = sigmas[i] * share
        t = y[i] + sigma * dot(indices, data, start, stop, table, form)
        t = _prox(terms, i, t, sigma, row_form)
        # Whether a moving row stops is too hard to guess for a branch to pay.
        if is_moving or t != y[i]:
            change, y[i] = (t - y[i]) * overlap, t
            push(indices, data, start, stop, table, form, change)
    return visited


@inline
def _find_sigmas(rows: Rows, sigmas: np.ndarray, table: np.ndarray, form: int) -> None:
    indptr, indices, data, _ = rows
    for i in range(sigmas.size):
        norm = 0.0
        for k in range(indptr[i], indptr[i + 1]):
            norm += data[k] * data[k] * table[line_of(indices[k], form) + unsigned(PUSH)]
        sigmas[i] = 1 / (norm if norm > 0 else EMPTY_ROW_NORM)


@functools.cache
def sweeps_for(form: int, row_form: int) -> Callable[..., int]:
    """A kernel for these forms of G and of H, which has none of the others' arithmetic."""

    def sweeps(
        rows: Rows,
        state: Multipliers,
        table: np.ndarray,
        x: np.ndarray,
        mean_x: np.ndarray,
        schedule: Schedule,
        order: RowOrder,
    ) -> int:
        """After each sweep the table's last coordinates, x, step. Gives the nonzeros visited."""
        count, done, until_review, review_every, key, overlap, damping = schedule
        (y, mean, _, sigmas), starts, runs = state, order.starts, order.runs
        if y.size and sigmas[0] == 0:
            _find_sigmas(rows, sigmas, table, form)
        share, first = 1 / (overlap * damping), table.size // LINE_LENGTHS[form] - x.size
        work = _Work(rows, order.rows, y, sigmas, table, share, overlap, form, row_form)
        visited = averaged = 0
        for sweep in range(count):
            if sweep == averaged:
                sort_runs(order, rows, y, row_form)
            shuffle_runs(runs, key + sweep)
            until_review -= 1
            for run in runs:
                for half in range(1 + (until_review == 0)):
                    at, is_moving = GROUPS * (2 * run + half), half == 0
                    visited += _step_rows(work, starts[at], starts[at + 1], 1, is_moving)
                    visited += _step_rows(work, starts[at + 1], starts[at + 2], 2, is_moving)
                    visited += _step_rows(work, starts[at + 2], starts[at + 3], 3, is_moving)
                    visited += _step_rows(work, starts[at + 3], starts[at + 4], 0, is_moving)
            step_coordinates(table, form, first, x, mean_x, mean_weight(done + sweep, 1))
            if until_review == 0 or sweep == count - 1:  # y is sampled only here, for its mean
                weight = mean_weight(done + averaged, sweep + 1 - averaged)
                for j in range(y.size):
                    mean[j] += weight * (y[j] - mean[j])
                averaged, until_review = sweep + 1, review_every
        return visited

    sweeps.__qualname__ = f"sweeps_{form}_{row_form}"  # each has its own cache
    return lean_kernel(sweeps)
