"""The reductions that begin at a column of a window."""

import numpy as np

from ssp_dist.kernels.jit import inline, lean_exact_kernel
from ssp_dist.kernels.presolve.operations import absorb, eliminate, fix_column
from ssp_dist.kernels.presolve.verdicts import NO_BOUND, Pair
from ssp_dist.kernels.presolve.window import (
    END,
    Window,
    divided,
    must_pause,
    scaled,
)

# A pivot is at least this share of the largest entry in its column, or else in its row. So is an
# entry through which a row implies a bound, or a small violation of the row would be a large one.
_LEAST_PIVOT = 0.01
# Substitution is tried on columns of up to this many entries, and moves rows of up to this many.
_LONGEST_COLUMN, _LONGEST_ROW = 8, 64
# It may add this many entries, if none of its fill meets an entry that is there.
_MOST_GROWTH = 6
# A bound counts as implied if it may be missed by this share of itself.
_IMPLIED = 1e-13
# What the screening of a column's entries may show.
_DOWN_LOCKED, _UP_LOCKED, _HAS_PIVOT, _LOWER_IMPLIED, _UPPER_IMPLIED = 1, 2, 4, 8, 16
_HELD, _FREE = _DOWN_LOCKED | _UP_LOCKED, _HAS_PIVOT | _LOWER_IMPLIED | _UPPER_IMPLIED


@lean_exact_kernel
def reduce_columns(w: Window, start: int) -> int:
    """Visits the changed columns from `start`. Gives the line at which it paused, or the end."""
    for j in range(max(start, w.ranges.size), w.lines.size):
        if not (w.changed[j] and w.lines[j].kept) or w.lines[j].border:
            continue
        if must_pause(w):
            return j
        w.changed[j] = False
        column = w.lines[j]
        if not (w.totals[0].thorough or column.lower == column.upper):
            continue
        value = column.lower if column.lower == column.upper else _dominant_value(w, j)
        if abs(value) < NO_BOUND:
            fix_column(w, j, value)
        elif column.quadratic == 0 and column.count > 0:
            at, is_free = _choose_pivot(w, j)
            if at != END:
                eliminate(w, w.links[at].other, j, w.links[at].value)
            if at != END or (column.cost == 0 and _is_slack(w, j)):
                absorb(w, j, is_free)
    return w.lines.size


@lean_exact_kernel
def screen_columns(w: Window, facts: np.ndarray) -> None:
    """Unmarks the columns that a visit would leave as they are. `facts` has a 0 for each line.

    It reads the entries in the order of memory, which is far quicker than following each list.
    """
    for at in range(0, w.totals[0].links, 2):
        i, j, a = w.links[at + 1].other, w.links[at].other, w.links[at].value
        if a == 0 or not w.changed[j]:
            continue
        column = w.lines[j]
        down_locked, up_locked = _locks(w, i, a)
        lower, upper = _implied_range(w, i, j, a)
        facts[j] |= (
            _DOWN_LOCKED * down_locked
            + _UP_LOCKED * up_locked
            + _HAS_PIVOT * _may_substitute(w, i, j)
            + _LOWER_IMPLIED * _is_at_least(lower, column.lower)
            + _UPPER_IMPLIED * _is_at_least(-upper, -column.upper)
        )
    for j in range(w.ranges.size, w.lines.size):
        column = w.lines[j]
        is_held = facts[j] & _HELD == _HELD and column.count > 1 and column.lower < column.upper
        if is_held and facts[j] & _FREE != _FREE:
            w.changed[j] = False


@inline
def _locks(w: Window, i: int, a: float) -> tuple[bool, bool]:
    """Whether row i may be violated by a fall, and by a rise, of a column whose entry is `a`."""
    has_lower, has_upper = w.lines[i].lower > -np.inf, w.lines[i].upper < np.inf
    return (has_lower, has_upper) if a > 0 else (has_upper, has_lower)


@inline
def _implied_range(w: Window, i: int, j: int, a: float) -> Pair:
    """The range to which row i keeps column j, given the bounds of its other columns."""
    if w.changed[i] or w.lines[i].border:
        return -np.inf, np.inf
    row, ranges = w.lines[i], w.ranges[i]
    low, high = scaled(a, w.lines[j].lower, w.lines[j].upper)
    least = ranges.least - (low if low > -np.inf else 0.0)
    most = ranges.most - (high if high < np.inf else 0.0)
    least = -np.inf if ranges.least_infinite > (low == -np.inf) else least
    most = np.inf if ranges.most_infinite > (high == np.inf) else most
    return divided(row.lower - most, row.upper - least, a)


@inline
def _is_at_least(implied: float, bound: float) -> bool:
    return implied >= bound - _IMPLIED * abs(bound)


@inline
def _dominant_value(w: Window, j: int) -> float:
    """The column's cheapest value if no row is in the way of it, or else an infinity."""
    column, down_locked, up_locked = w.lines[j], False, False
    at = column.first
    while at != END and not (down_locked and up_locked):
        down, up = _locks(w, w.links[at].other, w.links[at].value)
        down_locked, up_locked, at = down_locked or down, up_locked or up, w.links[at].next
    if column.cost != 0 or column.quadratic != 0:
        cheapest = -column.cost / abs(column.quadratic)
    else:
        cheapest = np.inf if down_locked else -np.inf if up_locked else 0.0
    best = min(max(cheapest, column.lower), column.upper)
    is_blocked = (down_locked and best < column.upper) or (up_locked and best > column.lower)
    return np.inf if is_blocked else best


@inline
def _is_slack(w: Window, j: int) -> bool:
    """Whether the column has one row, or can satisfy all its rows by going far in one direction."""
    column = w.lines[j]
    may_fall, may_rise = column.lower == -np.inf, column.upper == np.inf
    at = column.first
    while at != END:
        i, a, at = w.links[at].other, w.links[at].value, w.links[at].next
        down_locked, up_locked = _locks(w, i, a)
        may_fall, may_rise = may_fall and not down_locked, may_rise and not up_locked
        if w.lines[i].border or not (may_fall or may_rise or column.count == 1):
            return False
    return True


@inline
def _implied_bounds(w: Window, j: int) -> tuple[bool, bool, float]:
    """Whether the column's rows make each of its bounds needless, and its largest |entry|."""
    column, largest = w.lines[j], 0.0
    at = column.first
    while at != END:
        largest, at = max(largest, abs(w.links[at].value)), w.links[at].next
    lower, upper = -np.inf, np.inf
    at = column.first
    while at != END:
        i, a, at = w.links[at].other, w.links[at].value, w.links[at].next
        if abs(a) >= _LEAST_PIVOT * largest:
            low, high = _implied_range(w, i, j, a)
            lower, upper = max(lower, low), min(upper, high)
    return _is_at_least(lower, column.lower), _is_at_least(-upper, -column.upper), largest


@inline
def _choose_pivot(w: Window, j: int) -> tuple[int, bool]:
    """The link to an equation by which to substitute the column, or END; and if it is free."""
    column = w.lines[j]
    if column.count > _LONGEST_COLUMN:
        return END, False
    lower_is_implied, upper_is_implied, largest = _implied_bounds(w, j)
    is_free = lower_is_implied and upper_is_implied
    if column.count == 1:
        row, a = w.lines[w.links[column.first].other], w.links[column.first].value
        # A cost pushes the column against one bound of its row, unless its own comes first.
        side = row.lower if column.cost * a > 0 else row.upper
        is_pushed = lower_is_implied if column.cost > 0 else upper_is_implied and column.cost < 0
        if row.border or not is_pushed or abs(side) == np.inf:
            return END, False
        if row.lower < row.upper:
            row.lower = row.upper = side
            column.lower = -np.inf if column.cost > 0 else column.lower
            column.upper = np.inf if column.cost < 0 else column.upper
            is_free = column.lower == -np.inf and column.upper == np.inf
        return column.first, is_free
    best, shortest = END, w.lines.size
    at = column.first
    while at != END and is_free:
        i, a = w.links[at].other, w.links[at].value
        row = w.lines[i]
        if row.count < shortest and _may_substitute(w, i, j) and _is_fair_pivot(w, i, a, largest):
            best, shortest = at, row.count
        at = w.links[at].next
    return best, best != END


@inline
def _is_fair_pivot(w: Window, i: int, pivot: float, largest_in_column: float) -> bool:
    at = w.lines[i].first
    while at != END and abs(pivot) < _LEAST_PIVOT * largest_in_column:
        if abs(pivot) < _LEAST_PIVOT * abs(w.links[at].value):
            return False
        at = w.links[at].next
    return True


@inline
def _may_substitute(w: Window, i: int, j: int) -> bool:
    """Whether row i is an equation that can replace column j with little fill.

    The window never holds more entries than it began with.
    """
    row, column = w.lines[i], w.lines[j]
    growth = (row.count - 1) * (column.count - 1) - (row.count + column.count - 1)
    fits = growth <= _MOST_GROWTH and w.totals[0].entries + growth <= w.totals[0].loaded
    return fits and row.lower == row.upper and row.count <= _LONGEST_ROW and not row.border
