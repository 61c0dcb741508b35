"""The table in which a worker keeps the coordinates while it sweeps, one *line* for each.

A row's step does not depend on the row's scale, so all scaling lies in `step`, the diagonal metric
on x. With g = Kᵀy, a coordinate's next value is

    prox(x − step·g) = clip(u − clip(u, gain·left, gain·right), lower, upper)

where gain = step / (1 + step·curvature) and u = gain·(x/step − g). Most problems need only some of
this, and a line holds no more than the *form* of their terms needs.
"""

from typing import NamedTuple

import numpy as np

from ssp_dist.kernels.integers import unsigned
from ssp_dist.kernels.jit import inline, lean_kernel
from ssp_dist.kernels.lanes import Lanes, Places, clip_lanes, load_pairs
from ssp_dist.kernels.terms import Terms, clip

# One slope; one slope between bounds; two slopes and no bounds; anything.
FREE, BOXED, KINKED, GENERAL = range(4)
LINE_LENGTHS = 2, 4, 4, 8
# u falls by PUSH for each unit that g rises. LOW and HIGH belong to the inner clip, or for BOXED,
# whose slope is taken out of u beforehand, to the outer. KEPT is gain / step.
U, PUSH, LOW, HIGH, LOWER, UPPER, KEPT = range(7)


class Steps(NamedTuple):
    """Along some coordinates: the product of the three."""

    scale: np.ndarray
    factor: np.ndarray
    multiple: float


@inline
def value(table: np.ndarray, line: int, form: int) -> float:
    u = table[line]
    if form == FREE:
        return u
    inside = clip(u, table[line + unsigned(LOW)], table[line + unsigned(HIGH)])
    if form == BOXED:
        return inside
    if form == KINKED:
        return u - inside
    return clip(u - inside, table[line + unsigned(LOWER)], table[line + unsigned(UPPER)])


@inline
def values(table: np.ndarray, lines: Places, u: Lanes, form: int) -> Lanes:
    """The same for four lines, whose u is given."""
    if form == FREE:
        return u
    low, high = load_pairs(table, lines, LOW)
    inside = clip_lanes(u, low, high)
    if form == BOXED:
        return inside
    if form == KINKED:
        return u - inside
    lower, upper = load_pairs(table, lines, LOWER)
    return clip_lanes(u - inside, lower, upper)


@inline
def line_of(j: int, form: int) -> int:
    """Where it begins in the flattened table."""
    return unsigned(j) * unsigned(2 if form == FREE else 8 if form == GENERAL else 4)


@lean_kernel
def load(
    table: np.ndarray, form: int, terms: Terms, x: np.ndarray, g: np.ndarray, steps: Steps
) -> None:
    scale, factor, multiple = steps
    left, right, curvature, lower, upper = terms
    for j in range(x.size):
        line, gain = table[j], scale[j] * factor[j] * multiple
        if form == GENERAL:
            line[KEPT] = kept = 1 / (1 + gain * curvature[j])
            gain *= kept
            line[U], line[LOWER], line[UPPER] = kept * x[j] - gain * g[j], lower[j], upper[j]
        else:
            line[U] = x[j] - gain * (g[j] if form == KINKED else g[j] + left[j])
        line[PUSH] = gain
        if form == BOXED:
            line[LOW], line[HIGH] = lower[j], upper[j]
        elif form != FREE:
            line[LOW], line[HIGH] = gain * left[j], gain * right[j]


@lean_kernel
def unload(table: np.ndarray, form: int, terms: Terms, x: np.ndarray, g: np.ndarray) -> None:
    """Sets g to what the table has made of it."""
    for j in range(x.size):
        kept = table[j, KEPT] if form == GENERAL else 1.0
        slope = terms.left[j] if form <= BOXED else 0.0
        g[j] = (kept * x[j] - table[j, U]) / table[j, PUSH] - slope


@lean_kernel
def take_lines(source: np.ndarray, slots: np.ndarray, table: np.ndarray) -> None:
    for j in range(slots.size):
        for column in range(table.shape[1]):
            table[j, column] = source[slots[j], column]


@lean_kernel
def return_lines(table: np.ndarray, slots: np.ndarray, source: np.ndarray) -> None:
    for j in range(slots.size):
        source[slots[j], U] = table[j, U]


@inline
def step_coordinates(
    table: np.ndarray, form: int, first: int, x: np.ndarray, mean: np.ndarray, weight: float
) -> None:
    """x = prox(x − step·g), for the lines from `first` on. `weight` is its share of the mean."""
    for j in range(x.size):
        line = line_of(first + j, form)
        stepped = value(table, line, form)
        table[line] += (stepped - x[j]) * (table[line + unsigned(KEPT)] if form == GENERAL else 1)
        x[j] = stepped
        mean[j] += weight * (stepped - mean[j])


@lean_kernel
def advance(table: np.ndarray, form: int, x: np.ndarray, mean: np.ndarray, weight: float) -> None:
    step_coordinates(table, form, 0, x, mean, weight)
