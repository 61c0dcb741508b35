"""The changes that reductions make to a window. Each leaves an equivalent LP, and its steps."""

import numpy as np

from ssp_dist.kernels.jit import inline
from ssp_dist.kernels.presolve import tape
from ssp_dist.kernels.presolve.verdicts import ROUNDING, without_noise
from ssp_dist.kernels.presolve.window import (
    END,
    Window,
    add_entry,
    divided,
    find_entry,
    mark_neighbours,
    record,
    record_entries,
    remove_entry,
    remove_line,
    scaled,
    shift_row,
)

# A sum of two entries that is below this share of either is 0. Each may be a long product.
_CANCELLED = 1e-13


@inline
def fix_column(w: Window, j: int, value: float) -> None:
    column = w.lines[j]
    step = record(w, tape.FIX, j, END, column.cost)
    step.lower = value
    record_entries(w, step, j, END)
    w.totals[0].offset += value * (column.cost + 0.5 * column.quadratic * value)
    at = column.first
    while at != END and value != 0:
        link = w.links[at]
        shift_row(w.lines[link.other], link.value * value, link.value * value)
        at = link.next
    remove_line(w, j)


@inline
def tighten(w: Window, target: int, i: int, factor: float) -> None:
    """Row i is `factor` times the target, a variable or a row, which takes over its bounds.

    For each bound taken over, the step holds the slope there of the target's quadratic cost. It
    holds an infinity for a bound that is not.
    """
    line, row = w.lines[target], w.lines[i]
    lower, upper = divided(row.lower, row.upper, factor)
    raises, lowers = lower > line.lower, upper < line.upper
    remove_line(w, i)
    if raises or lowers:
        line.lower = min(max(line.lower, lower), line.upper)
        line.upper = max(min(line.upper, upper), line.lower)
        if line.upper - line.lower < ROUNDING * min(abs(line.lower), abs(line.upper)):
            line.lower = line.upper = line.upper if raises else line.lower
        step = record(w, tape.BOUND, i, target, factor)
        step.lower = line.quadratic * line.lower if raises else -np.inf
        step.upper = line.quadratic * line.upper if lowers else np.inf
        w.changed[target] = True
        mark_neighbours(w, target)


@inline
def eliminate(w: Window, i: int, j: int, pivot: float) -> None:
    """Subtracts multiples of equation i, so that column j leaves the costs and the other rows."""
    row, column = w.lines[i], w.lines[j]
    step = record(w, tape.ELIMINATE, i, END, pivot)
    step.lower = column.cost
    record_entries(w, step, j, i)
    for t in range(w.totals[0].terms - step.terms, w.totals[0].terms):
        target, factor = w.terms[t].line, w.terms[t].value / pivot
        shift_row(w.lines[target], factor * row.lower, factor * row.lower)
        at = row.first
        while at != END:
            k, value = w.links[at].other, -factor * w.links[at].value
            old = find_entry(w, target, k)
            if old != END:
                total = value + w.links[old].value
                value = 0.0 if k == j or abs(total) <= _CANCELLED * abs(value) else total
                remove_entry(w, old)
            if value != 0:
                add_entry(w, target, k, value)
            at = w.links[at].next
    factor, at = column.cost / pivot, row.first
    w.totals[0].offset += factor * row.lower
    while at != END and factor != 0:
        link = w.links[at]
        other, change = w.lines[link.other], factor * link.value
        other.size += abs(change)
        other.cost = without_noise(other.cost - change, other.size)
        w.changed[link.other] = True
        at = link.next
    column.cost = 0.0


@inline
def absorb(w: Window, j: int, is_free: bool) -> None:
    """Removes a column without a cost, as a slack: its rows widen by what it could have added.

    That is right for a single row, and for rows that the column can all satisfy at once. If it
    `is_free`, other rows imply its bounds.
    """
    column = w.lines[j]
    at = column.first
    while at != END:
        i, pivot = w.links[at].other, w.links[at].value
        row, step = w.lines[i], record(w, tape.ABSORB, j, i, pivot)
        step.lower, step.upper = column.lower, column.upper
        step.other_lower, step.other_upper = row.lower, row.upper
        record_entries(w, step, i, j)
        low, high = scaled(pivot, column.lower, column.upper)
        shift_row(row, low, high)
        at = w.links[at].next
        if is_free:
            remove_line(w, i)
    remove_line(w, j)
