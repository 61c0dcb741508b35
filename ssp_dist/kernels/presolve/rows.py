"""The reductions that begin at a row of a window."""

import numpy as np

from ssp_dist.kernels.jit import inline, lean_exact_kernel
from ssp_dist.kernels.presolve import tape
from ssp_dist.kernels.presolve import verdicts as v
from ssp_dist.kernels.presolve.operations import absorb, eliminate, tighten
from ssp_dist.kernels.presolve.window import (
    END,
    Window,
    mark_neighbours,
    must_pause,
    record,
    record_entries,
    remove_line,
    scaled,
)

# In an equation of two entries, a pivot may be this share of the other entry.
_LEAST_PIVOT = 1e-3


@lean_exact_kernel
def reduce_rows(w: Window, start: int) -> int:
    """Visits the changed rows from `start`. Gives the row at which it paused, or their number."""
    for i in range(start, w.ranges.size):
        row = w.lines[i]
        while w.changed[i] and row.kept and not row.border:
            if not (w.totals[0].thorough or row.count <= 1 + (row.lower == row.upper)):
                break
            if must_pause(w):
                return i
            w.changed[i] = False
            verdict = _measure(w, i)
            if verdict == v.KEPT:
                if row.count == 2 and row.lower == row.upper:
                    _substitute_alias(w, i)
            elif verdict == v.SINGLETON:
                link = w.links[row.first]
                if _is_within_reach(row.lower / link.value, row.upper / link.value):
                    tighten(w, link.other, i, link.value)
            elif verdict >= v.ABOVE_UPPER:
                sign = -1.0 if verdict == v.ABOVE_UPPER else 1.0
                record_entries(w, record(w, tape.CONFLICT, i, END, sign), i, END)
                w.totals[0].conflict = 1
            else:
                if verdict != v.DROPPED:
                    _force(w, i, -1.0 if verdict == v.FORCES_LEAST else 1.0)
                remove_line(w, i)
    return w.ranges.size


@inline
def _is_within_reach(first: float, second: float) -> bool:
    """A finite bound beyond NO_BOUND would be read as no bound."""
    return not (v.NO_BOUND <= abs(first) < np.inf or v.NO_BOUND <= abs(second) < np.inf)


@inline
def _measure(w: Window, i: int) -> int:
    """Sets the row's ranges, drops a bound that cannot be reached, and gives the verdict."""
    row, ranges = w.lines[i], w.ranges[i]
    least = most = 0.0
    least_size = most_size = np.float64(row.size)
    least_infinite = most_infinite = 0
    at = row.first
    while at != END:
        link = w.links[at]
        column, at = w.lines[link.other], link.next
        w.changed[link.other] = True
        low, high = scaled(link.value, column.lower, column.upper)
        if low == -np.inf:
            least_infinite += 1
        else:
            least, least_size = least + low, least_size + abs(low)
        if high == np.inf:
            most_infinite += 1
        else:
            most, most_size = most + high, most_size + abs(high)
    ranges.least, ranges.least_infinite = least, least_infinite
    ranges.most, ranges.most_infinite = most, most_infinite
    least, most = -np.inf if least_infinite else least, np.inf if most_infinite else most
    bounds, sizes = (row.lower, row.upper), (least_size, most_size)
    verdict = v.verdict_on_row(bounds, (least, most), sizes, row.count)
    if verdict == v.KEPT and row.lower < row.upper:
        row.lower = -np.inf if least >= row.lower else row.lower
        row.upper = np.inf if most <= row.upper else row.upper
    return verdict


@inline
def _force(w: Window, i: int, sign: float) -> None:
    """Pins each column of the row to the bound that makes sign·activity largest."""
    at = w.lines[i].first
    while at != END:
        j, a, at = w.links[at].other, w.links[at].value, w.links[at].next
        column = w.lines[j]
        value = column.lower = column.upper = column.upper if sign * a > 0 else column.lower
        mark_neighbours(w, j)
        if column.quadratic != 0:
            slope = record(w, tape.LINEARISE, j, END, column.quadratic * value).value
            w.totals[0].offset -= 0.5 * slope * value
            column.cost, column.quadratic = column.cost + slope, 0.0
    record_entries(w, record(w, tape.FORCE, i, END, sign), i, END)


@inline
def _substitute_alias(w: Window, i: int) -> None:
    """Removes a column of an equation with two entries, if it can.

    The shorter column is the cheaper to move. The row then holds its bounds, on the other column.
    """
    row, best, pivot = w.lines[i], END, 0.0
    first = w.links[row.first]
    second = w.links[first.next]
    largest = max(abs(first.value), abs(second.value))
    for link in (first, second):
        column = w.lines[link.other]
        if column.border or column.quadratic != 0 or abs(link.value) < _LEAST_PIVOT * largest:
            continue
        if best == END or column.count * abs(pivot) < w.lines[best].count * abs(link.value):
            best, pivot = link.other, link.value
    if best != END:
        eliminate(w, i, best, pivot)
        absorb(w, best, False)
