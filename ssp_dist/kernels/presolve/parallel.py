"""Finding and merging the rows, or the columns, of a window that are multiples of one another."""

import numpy as np

from ssp_dist.kernels.jit import inline, lean_exact_kernel
from ssp_dist.kernels.presolve import tape
from ssp_dist.kernels.presolve.operations import fix_column, tighten
from ssp_dist.kernels.presolve.verdicts import ROUNDING, is_missed, without_noise
from ssp_dist.kernels.presolve.window import (
    END,
    Window,
    must_pause,
    record,
    record_term,
    remove_line,
    scaled,
)

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_HALF = np.uint64(32)


@inline
def _mixed(number: np.int64) -> np.uint64:
    product = (np.uint64(number) + np.uint64(1)) * _GOLDEN
    return (product ^ (product >> _HALF)) * _GOLDEN


@inline
def _bits(value: float) -> np.uint32:
    """Single precision hides most rounding errors. Adding 0 turns −0 into 0."""
    return np.float32(value + 0.0).view(np.uint32)


@lean_exact_kernel
def hash_lines(w: Window, keys: np.ndarray, leading: np.ndarray) -> None:
    """Sets a key that multiples share, and each line's entry in the first line that it meets.

    The entries are read in the order of memory.
    """
    keys[:] = w.lines.size
    for at in range(w.totals[0].links):
        link, owner = w.links[at], w.links[at ^ 1].other
        if link.value != 0 and link.other < keys[owner]:
            keys[owner], leading[owner] = link.other, link.value
    keys[:] = 0
    for at in range(w.totals[0].links):
        link, owner = w.links[at], w.links[at ^ 1].other
        if link.value != 0:
            entry = (np.int64(link.other) << 32) + _bits(link.value / leading[owner])
            keys[owner] += _mixed(entry) >> _HALF


@lean_exact_kernel
def merge_parallel(
    w: Window,
    start: int,
    lines: np.ndarray,
    groups: np.ndarray,
    leading: np.ndarray,
    spread: np.ndarray,
) -> int:
    """Compares each of `lines` with the last one kept before it in its group.

    The columns of a group come in the order of their scaled costs. `spread` holds a 0 for each
    line. Gives the place at which it paused, or the end.
    """
    for place in range(max(start, 1), lines.size):
        if must_pause(w):
            return place
        first, second = lines[place - 1], lines[place]
        if groups[place - 1] != groups[place]:
            continue
        factor = leading[second] / leading[first]
        if not _is_multiple(w, first, second, factor, spread):
            continue
        if second < w.ranges.size:
            _merge_rows(w, first, second, factor)
        elif first >= w.ranges.size:
            _merge_columns(w, first, second, factor)
        if not w.lines[second].kept:
            lines[place] = first
    return lines.size


@inline
def _is_multiple(w: Window, first: int, second: int, factor: float, spread: np.ndarray) -> bool:
    is_multiple = w.lines[first].count == w.lines[second].count > 0
    for turn in range(3):
        at = w.lines[second if turn == 1 else first].first
        while at != END:
            link = w.links[at]
            if turn == 1:
                is_multiple &= abs(spread[link.other] - link.value) <= ROUNDING * abs(link.value)
            else:
                spread[link.other] = 0.0 if turn else factor * link.value
            at = link.next
    return is_multiple


@inline
def _merge_rows(w: Window, kept: int, i: int, factor: float) -> None:
    """Row i is `factor` times the row `kept`."""
    row = w.lines[i]
    least, most = scaled(factor, w.lines[kept].lower, w.lines[kept].upper)
    size = row.size + abs(factor) * w.lines[kept].size
    is_above = is_missed(least - row.upper, size + abs(least))
    if is_above or is_missed(row.lower - most, size + abs(most)):
        record_term(w, record(w, tape.CONFLICT, i, END, -1.0 if is_above else 1.0), kept, factor)
        w.totals[0].conflict = 1
    else:
        tighten(w, kept, i, factor)


@inline
def _merge_columns(w: Window, j: int, k: int, factor: float) -> None:
    """Column k is `factor` times column j, so the rows see only x_j + factor·x_k.

    At equal costs that sum becomes one variable. Otherwise, if one of the two can take over
    from the other without limit and gain by it, the other is fixed.
    """
    first, second = w.lines[j], w.lines[k]
    low, high = scaled(factor, second.lower, second.upper)
    # The objective gains this much for each unit that passes from factor·x_k to x_j.
    gain = without_noise(second.cost / factor - first.cost, abs(first.cost))
    if gain == 0:
        step = record(w, tape.MERGE, k, j, factor)
        step.lower, step.upper = second.lower, second.upper
        step.other_lower, step.other_upper = first.lower, first.upper
        first.lower, first.upper = first.lower + low, first.upper + high
        w.changed[j] = True
        remove_line(w, k)
        return
    end_of_first = first.upper if gain > 0 else first.lower
    end_of_second = second.lower if gain * factor > 0 else second.upper
    if (abs(end_of_first) == np.inf) != (abs(end_of_second) == np.inf):
        is_first = abs(end_of_first) < np.inf
        fix_column(w, j if is_first else k, end_of_first if is_first else end_of_second)
