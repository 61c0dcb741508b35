"""A row's products with the table of lines: one entry at a time up to three, and then four.

A long row ends with its last four entries, of which those that have had their turn count as 0.
"""

import numpy as np

from ssp_dist.kernels.dual.lines import PUSH, U, line_of, value, values
from ssp_dist.kernels.integers import unsigned
from ssp_dist.kernels.jit import inline
from ssp_dist.kernels.lanes import LANES, Lanes, Places, load, load_pairs, store_pairs, total

_ONE, _TWO, _THREE, _FOUR = map(unsigned, range(1, LANES + 1))
_NEW_LANES = np.repeat([0.0, 1.0], [LANES - 1, LANES])


@inline
def _lines(indices: np.ndarray, at: int, form: int) -> Places:
    return (
        line_of(indices[at], form),
        line_of(indices[at + _ONE], form),
        line_of(indices[at + _TWO], form),
        line_of(indices[at + _THREE], form),
    )


@inline
def _last_entries(data: np.ndarray, start: int, stop: int) -> Lanes:
    return load(data, stop - _FOUR) * load(_NEW_LANES, (stop - start - _ONE) & _THREE)


@inline
def _values(indices: np.ndarray, at: int, table: np.ndarray, form: int) -> Lanes:
    lines = _lines(indices, at, form)
    return values(table, lines, load_pairs(table, lines, U)[0], form)


@inline
def dot(
    indices: np.ndarray, data: np.ndarray, start: int, stop: int, table: np.ndarray, form: int
) -> float:
    """With the coordinates' next values."""
    length = stop - start
    if length >= _FOUR:
        last = stop - _FOUR
        sums = _last_entries(data, start, stop) * _values(indices, last, table, form)
        while start < last:
            sums = sums + load(data, start) * _values(indices, start, table, form)
            start += _FOUR
        return total(sums)
    if not length:
        return 0.0
    activity = data[start] * value(table, line_of(indices[start], form), form)
    if length > _ONE:
        activity += data[start + _ONE] * value(table, line_of(indices[start + _ONE], form), form)
        if length > _TWO:
            activity += data[start + _TWO] * value(
                table, line_of(indices[start + _TWO], form), form
            )
    return activity


@inline
def _push_four(indices: np.ndarray, at: int, table: np.ndarray, form: int, changes: Lanes) -> None:
    lines = _lines(indices, at, form)
    u, pushes = load_pairs(table, lines, U)
    store_pairs(table, lines, u - changes * pushes, pushes)


@inline
def _push_one(indices: np.ndarray, at: int, table: np.ndarray, form: int, change: float) -> None:
    line = line_of(indices[at], form)
    table[line] -= change * table[line + unsigned(PUSH)]


@inline
def push(
    indices: np.ndarray,
    data: np.ndarray,
    start: int,
    stop: int,
    table: np.ndarray,
    form: int,
    change: float,
) -> None:
    """Tells the table that g has risen by `change` times the row."""
    length = stop - start
    if length >= _FOUR:
        last = stop - _FOUR
        _push_four(indices, last, table, form, change * _last_entries(data, start, stop))
        while start < last:
            _push_four(indices, start, table, form, change * load(data, start))
            start += _FOUR
    elif length:
        _push_one(indices, start, table, form, change * data[start])
        if length > _ONE:
            _push_one(indices, start + _ONE, table, form, change * data[start + _ONE])
            if length > _TWO:
                _push_one(indices, start + _TWO, table, form, change * data[start + _TWO])
