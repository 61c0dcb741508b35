"""A window: a piece of an LP in memory, in a form from which entries can come and go.

A *line* is a row or a column; the rows are numbered first. Each line has a linked list of its
entries. An entry is two *links*, 2k in its row's list and 2k + 1 in its column's. Links
that are not in use have the value 0.

A line on the *border* has further entries outside the window. It is never removed, and nothing is
concluded from its entries, but its bounds, its cost and its entries here may change.
"""

from typing import Any, NamedTuple

import numpy as np

from ssp_dist.kernels.jit import inline, lean_exact_kernel
from ssp_dist.kernels.presolve.verdicts import Pair, without_noise

END = -1  # of a list
LINK = np.dtype([("value", "f8"), ("other", "i4"), ("next", "i4"), ("previous", "i4")])
LINE = np.dtype(
    [
        ("lower", "f8"),
        ("upper", "f8"),
        ("cost", "f8"),  # to minimise
        ("quadratic", "f8"),
        # The sum of the |changes| to a row's bounds or a column's cost bounds their rounding error.
        ("size", "f4"),
        ("first", "i4"),
        ("count", "i4"),
        ("kept", "?"),
        ("border", "?"),
    ],
    align=True,
)
# What a row's last visit found. It holds until the row is marked as changed.
RANGES = np.dtype(
    [
        # The finite terms of the least and of the most activity, and the number of infinite ones.
        ("least", "f8"),
        ("most", "f8"),
        ("least_infinite", "i4"),
        ("most_infinite", "i4"),
    ]
)
TOTALS = np.dtype(
    [
        ("offset", "f8"),
        ("entries", "i8"),
        ("loaded", "i8"),  # entries
        ("removed", "i8"),  # lines
        ("links", "i8"),  # ever used
        ("free", "i8"),  # the first of a list of links to use again
        ("steps", "i8"),
        ("terms", "i8"),
        ("conflict", "i8"),
        # Until this is set, only reductions that need no ranges are made, and none are kept.
        ("thorough", "i8"),
    ]
)
# A kernel returns once the tape holds this many steps or terms, so that it can be emptied.
TAPE_LENGTH = 2**16


class Window(NamedTuple):
    lines: np.ndarray
    links: np.ndarray
    ranges: np.ndarray  # of the rows
    changed: np.ndarray  # whether each line is due for a visit
    steps: np.ndarray
    terms: np.ndarray
    totals: np.ndarray  # one record


@inline
def scaled(factor: float, lower: float, upper: float) -> Pair:
    """The range of factor·x for lower ≤ x ≤ upper."""
    return (factor * lower, factor * upper) if factor > 0 else (factor * upper, factor * lower)


@inline
def divided(lower: float, upper: float, factor: float) -> Pair:
    """The range of x for lower ≤ factor·x ≤ upper."""
    return (lower / factor, upper / factor) if factor > 0 else (upper / factor, lower / factor)


@inline
def must_pause(w: Window) -> bool:
    totals = w.totals[0]
    return max(totals.steps, totals.terms) >= TAPE_LENGTH or totals.conflict != 0


@inline
def add_entry(w: Window, row: int, column: int, value: float) -> None:
    totals = w.totals[0]
    at = totals.free
    if at == END:
        at = totals.links
        totals.links += 2
    else:
        totals.free = w.links[at].next
    for side in range(2):
        owner, other = (column, row) if side else (row, column)
        line, link = w.lines[owner], w.links[at + side]
        link.value, link.other, link.next, link.previous = value, other, line.first, END
        if line.first != END:
            w.links[line.first].previous = at + side
        line.first = at + side
        line.count += 1
        w.changed[owner] = True
    totals.entries += 1


@inline
def remove_entry(w: Window, at: int) -> None:
    """`at` is either of the entry's links."""
    totals = w.totals[0]
    for side in range(2):
        link, owner = w.links[at ^ side], w.links[at ^ side ^ 1].other
        if link.previous == END:
            w.lines[owner].first = link.next
        else:
            w.links[link.previous].next = link.next
        if link.next != END:
            w.links[link.next].previous = link.previous
        w.lines[owner].count -= 1
        w.changed[owner] = True
        link.value = 0.0
    w.links[at & ~1].next, totals.free = totals.free, at & ~1
    totals.entries -= 1


@inline
def find_entry(w: Window, row: int, column: int) -> int:
    """Gives a link, or END. Both lists are searched in step, so the shorter one sets the cost."""
    in_row, in_column = w.lines[row].first, w.lines[column].first
    while in_row != END and in_column != END:
        if w.links[in_row].other == column:
            return in_row
        if w.links[in_column].other == row:
            return in_column
        in_row, in_column = w.links[in_row].next, w.links[in_column].next
    return END


@inline
def remove_line(w: Window, index: int) -> None:
    line = w.lines[index]
    while line.first != END:
        remove_entry(w, line.first)
    line.kept = w.changed[index] = False
    w.totals[0].removed += 1


@inline
def mark_neighbours(w: Window, index: int) -> None:
    at = w.lines[index].first if w.totals[0].thorough else END
    while at != END:
        w.changed[w.links[at].other] = True
        at = w.links[at].next


@inline
def shift_row(row: Any, low: float, high: float) -> None:
    """Takes a term that lies between `low` and `high` out of the row's activity."""
    row.size += max(abs(low) if low > -np.inf else 0.0, abs(high) if high < np.inf else 0.0)
    lower, upper = row.lower - high, row.upper - low
    row.lower = without_noise(lower, abs(high)) if lower > -np.inf else lower
    row.upper = without_noise(upper, abs(low)) if upper < np.inf else upper


@inline
def record(w: Window, kind: int, line: int, other: int, value: float) -> Any:
    """Gives a new step, without terms."""
    step = w.steps[w.totals[0].steps]
    w.totals[0].steps += 1
    step.kind, step.line, step.other, step.value, step.terms = kind, line, other, value, 0
    return step


@inline
def record_term(w: Window, step: Any, line: int, value: float) -> None:
    term = w.terms[w.totals[0].terms]
    w.totals[0].terms += 1
    term.line, term.value = line, value
    step.terms += 1


@inline
def record_entries(w: Window, step: Any, index: int, but: int) -> None:
    """Gives the step a line's entries as its terms, except the one in the line `but`."""
    at = w.lines[index].first
    while at != END:
        link = w.links[at]
        if link.other != but:
            record_term(w, step, link.other, link.value)
        at = link.next


@lean_exact_kernel
def load_entries(w: Window, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
    """Leaves out the entries of lines that are gone."""
    for k in range(values.size):
        if w.lines[rows[k]].kept and w.lines[columns[k]].kept:
            add_entry(w, rows[k], columns[k], values[k])
            w.totals[0].loaded += 1
