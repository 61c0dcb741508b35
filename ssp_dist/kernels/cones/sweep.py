"""The sweeps of ssp-dual where some rows form cones, and the length of their next step.

A cone's rows step together: y' is the projection of y + σ∘(Kx − b), at one x. They all push the
same coordinates, so each σ is that of a single row, divided by how far the rows overlap.
"""

import numpy as np

from ssp_dist.kernels.cones.geometry import TAIL, cone_end, project
from ssp_dist.kernels.dual.lines import GENERAL, LINE_LENGTHS, PUSH, line_of, step_coordinates
from ssp_dist.kernels.dual.row_order import RowOrder, shuffle_runs
from ssp_dist.kernels.dual.row_products import dot, push
from ssp_dist.kernels.dual.sweep import Multipliers, Schedule, mean_weight
from ssp_dist.kernels.integers import signed, unsigned
from ssp_dist.kernels.jit import fast_kernel, inline, lean_kernel
from ssp_dist.kernels.terms import EMPTY_ROW_NORM, Rows, prox

_LINE = LINE_LENGTHS[GENERAL]
_SPARE = _LINE - 1  # No other kernel uses this number of a line.
# Gershgorin's bound on the overlap can be far too high for dense rows. Above this it is measured.
_FAIR_BOUND = 4.0
_MARGIN = 1.1  # The power method approaches the overlap from below. Half of it would still do.
_EVEN = 4.0  # Steps within this factor of each other are made equal, which is quicker to project.


@inline
def _times_gram(
    rows: Rows, head: int, scales: np.ndarray, table: np.ndarray, v: np.ndarray, with_signs: bool
) -> None:
    """Multiplies v by M·τ·Mᵀ, where M is a cone's rows times `scales`, or their absolute values."""
    indptr, indices, data, _ = rows
    for k in range(indptr[head], indptr[head + v.size]):
        table[line_of(indices[k], GENERAL) + unsigned(_SPARE)] = 0.0
    for i in range(v.size):
        for k in range(indptr[head + i], indptr[head + i + 1]):
            entry = data[k] if with_signs else abs(data[k])
            table[line_of(indices[k], GENERAL) + unsigned(_SPARE)] += entry * scales[i] * v[i]
    for i in range(v.size):
        total = 0.0
        for k in range(indptr[head + i], indptr[head + i + 1]):
            line, entry = line_of(indices[k], GENERAL), data[k] if with_signs else abs(data[k])
            total += entry * table[line + unsigned(PUSH)] * table[line + unsigned(_SPARE)]
        v[i] = scales[i] * total


@lean_kernel
def find_sigmas(rows: Rows, head: int, table: np.ndarray, sigma: np.ndarray, v: np.ndarray) -> None:
    """Sets the steps of a cone, or of an ordinary row. `v` is as long as they are, and is spare."""
    indptr, indices, data, _ = rows
    for i in range(sigma.size):
        norm = 0.0
        for k in range(indptr[head + i], indptr[head + i + 1]):
            norm += data[k] * data[k] * table[line_of(indices[k], GENERAL) + unsigned(PUSH)]
        sigma[i], v[i] = 1 / np.sqrt(norm if norm > 0 else EMPTY_ROW_NORM), 1.0
    overlap = 1.0
    for turn in range(0 if sigma.size == 1 else 4 + int(np.log(sigma.size))):
        _times_gram(rows, head, sigma, table, v, turn > 0)
        squares = largest = 0.0
        for i in range(v.size):
            squares, largest = squares + v[i] * v[i], max(largest, v[i])
        if turn == 0 and largest <= _FAIR_BOUND:
            overlap = max(largest, 1.0)
            break
        if turn == 0:  # The power method starts with entries of both signs and of no pattern.
            for i in range(v.size):
                v[i] = np.sin(1.0 + i * i)
            continue
        overlap = max(_MARGIN * np.sqrt(squares), 1.0)
        for i in range(v.size):
            v[i] /= max(np.sqrt(squares), 1e-300)
    least, most = np.inf, 0.0
    for i in range(sigma.size):
        sigma[i] *= sigma[i] / overlap
        if i:
            least, most = min(least, sigma[i]), max(most, sigma[i])
    if most <= _EVEN * least:
        for i in range(1, sigma.size):
            sigma[i] = least


@lean_kernel
def step_cone(
    y: np.ndarray, s: np.ndarray, sigma: np.ndarray, share: float, bounds: tuple[float, float]
) -> None:
    """Turns a cone's s = Kx − b into its next multipliers."""
    for i in range(s.size):
        s[i] = y[i] + share * sigma[i] * s[i]
    project(s, sigma, bounds[0], bounds[1])


@inline
def _is_met(s: np.ndarray) -> bool:
    squares = 0.0
    for i in range(1, s.size):
        squares += s[i] * s[i]
    return s[0] >= 0 and squares <= s[0] * s[0]


@lean_kernel
def _step_run(
    rows: Rows,
    state: Multipliers,
    table: np.ndarray,
    span: tuple[int, int],
    rests: np.ndarray,
    is_review: bool,
    schedule: Schedule,
    spare: np.ndarray,
) -> int:
    """Steps the cones and rows of a run, and gives the nonzeros visited."""
    indptr, indices, data, (left, right, curvature, lower, upper) = rows
    (y, _, _, sigmas), (end, last), visited = state, span, 0
    share = 1 / (schedule.overlap * schedule.damping)
    while end < last:
        head, end = end, cone_end(curvature, end)
        if rests[head] and not is_review:
            continue
        s = spare[0, : end - head]
        for i in range(unsigned(head), unsigned(end)):
            start, stop = unsigned(indptr[i]), unsigned(indptr[i + unsigned(1)])
            s[i - unsigned(head)] = dot(indices, data, start, stop, table, GENERAL)
        visited += indptr[end] - indptr[head]
        if s.size > 1:
            for i in range(s.size):
                s[i] -= left[head + i]
            if y[head] == 0 and _is_met(s):
                continue
        if sigmas[head] == 0:
            find_sigmas(rows, head, table, sigmas[head:end], spare[1, : s.size])
        if s.size > 1:
            step_cone(y[head:end], s, sigmas[head:end], share, (lower[head], upper[head]))
        else:
            term = left[head], right[head], curvature[head], lower[head], upper[head]
            s[0] = prox(y[head] + share * sigmas[head] * s[0], share * sigmas[head], term)
        for i in range(unsigned(head), unsigned(end)):
            change, y[i] = s[i - unsigned(head)] - y[i], s[i - unsigned(head)]
            if change != 0:
                start, stop = unsigned(indptr[i]), unsigned(indptr[i + unsigned(1)])
                push(indices, data, start, stop, table, GENERAL, change * schedule.overlap)
    return visited


@inline
def _run_start(curvature: np.ndarray, run: int, runs: int) -> int:
    start = run * curvature.size // runs
    while start < curvature.size and curvature[start] == TAIL:
        start += 1
    return start


@fast_kernel
def sweeps(
    rows: Rows,
    state: Multipliers,
    table: np.ndarray,
    x: np.ndarray,
    mean_x: np.ndarray,
    schedule: Schedule,
    order: RowOrder,
) -> int:
    """Does what the sweeps of ordinary rows do, on a table of the general form."""
    count, done, until_review, review_every, key, _, _ = schedule
    (left, right, curvature, lower, upper), (y, mean, _, _) = rows.terms, state
    starts, runs, rests, spare = order.starts, order.runs, order.rows, np.empty((2, y.size))
    for run in range(runs.size + 1):
        starts[run] = _run_start(curvature, run, runs.size)
    first, visited, averaged = table.size // _LINE - x.size, 0, 0
    for sweep in range(count):
        if sweep == averaged:
            for i in range(y.size):
                at_bound = ((y[i] == lower[i]) | (y[i] == upper[i])) & (lower[i] < upper[i])
                is_head = i + 1 < y.size and curvature[i + 1] == TAIL
                rests[i] = (at_bound and not is_head) or (y[i] == 0 and left[i] != right[i])
        shuffle_runs(runs, key + sweep)
        until_review -= 1
        for run in runs:
            span = signed(starts[run]), signed(starts[run + 1])
            visited += _step_run(
                rows, state, table, span, rests, until_review == 0, schedule, spare
            )
        step_coordinates(table, GENERAL, first, x, mean_x, mean_weight(done + sweep, 1))
        if until_review == 0 or sweep == count - 1:
            weight = mean_weight(done + averaged, sweep + 1 - averaged)
            for i in range(y.size):
                mean[i] += weight * (y[i] - mean[i])
            averaged, until_review = sweep + 1, review_every
    return visited


@fast_kernel
def residuals(
    rows: Rows, state: Multipliers, points: np.ndarray, to_mean: np.ndarray
) -> tuple[float, float]:
    """As for ordinary rows. Any steps measure a cone, so it takes those of its single rows."""
    indptr, indices, data, (left, right, curvature, lower, upper) = rows
    spare, totals, end = np.empty((3, state.y.size)), np.zeros(2), 0
    while end < state.y.size:
        head, end = end, cone_end(curvature, end)
        sigma = spare[2, : end - head]
        for i in range(head, end):
            current = averaged = norm = 0.0
            for k in range(indptr[i], indptr[i + 1]):
                current += data[k] * points[indices[k], 0]
                averaged += data[k] * points[indices[k], 1]
                norm += data[k] * data[k] * points[indices[k], 2]
                to_mean[indices[k]] += data[k] * (state.mean[i] - state.y[i])
            spare[0, i - head], spare[1, i - head] = current, averaged
            sigma[i - head] = 1 / (norm if norm > 0 else EMPTY_ROW_NORM)
        term = left[head], right[head], curvature[head], lower[head], upper[head]
        for which in range(2):
            y, s = (state.mean if which else state.y)[head:end], spare[which, : end - head]
            if s.size == 1:
                s[0] = prox(y[0] + sigma[0] * s[0], sigma[0], term)
            else:
                for i in range(s.size):
                    s[i] -= left[head + i]
                step_cone(y, s, sigma, 1.0, (lower[head], upper[head]))
            for i in range(s.size):
                totals[which] += (s[i] - y[i]) ** 2 / sigma[i]
    return totals[0], totals[1]
