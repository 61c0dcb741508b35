"""Reducing one window: loading it, calling the kernels in turn, and keeping what they leave."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ssp_dist.core.workspace import slices
from ssp_dist.kernels.presolve import tape
from ssp_dist.kernels.presolve import window as k
from ssp_dist.kernels.presolve.columns import reduce_columns, screen_columns
from ssp_dist.kernels.presolve.parallel import hash_lines, merge_parallel
from ssp_dist.kernels.presolve.rows import reduce_rows
from ssp_dist.problems.presolve.remainder import PROGRESS_SHARE

_MOST_ROUNDS = 20
# A pass over all entries costs less than visits to this share of the columns.
_SCREENED_SHARE = 0.1
# A substitution adds its entries before it removes as many. This is room for them.
_SPARE_ENTRIES = 1024
_BYTES_PER_ENTRY = 2 * k.LINK.itemsize
_BYTES_PER_LINE = k.LINE.itemsize + k.RANGES.itemsize + 32  # the last, to find parallel lines


def window_bytes(lines: int, entries: int) -> int:
    return _BYTES_PER_LINE * lines + _BYTES_PER_ENTRY * entries


def new_window(rows: int, lines: int, entries: int) -> k.Window:
    """It has no entries yet. Of the tape's room for the longest step, little is ever touched."""
    window = k.Window(
        np.zeros(lines, k.LINE),
        np.empty(2 * (entries + _SPARE_ENTRIES), k.LINK),
        np.empty(rows, k.RANGES),
        np.ones(lines, bool),
        np.empty(k.TAPE_LENGTH + lines + 2, tape.STEP),
        np.empty(k.TAPE_LENGTH + entries + lines, tape.TERM),
        np.zeros(1, k.TOTALS),
    )
    window.lines["first"] = window.totals["free"] = k.END
    return window


def reduce_window(window: k.Window, empty_tape: Callable[[], None]) -> None:
    """Visits the changed rows and columns in rounds, and seeks parallel ones when those stall."""
    totals, lines = window.totals[0], window.lines
    least_progress = PROGRESS_SHARE * np.count_nonzero(lines["kept"])
    rows = window.ranges.size
    many_columns = _SCREENED_SHARE * (lines.size - rows)

    def run(kernel: Callable[..., int], end: int, *arguments: Any) -> int:
        """Gives the number of lines that the kernel removed."""
        before, start = totals["removed"], 0
        while start < end and not totals["conflict"]:
            start = kernel(window, start, *arguments)
            empty_tape()
        return totals["removed"] - before

    def visit_changed() -> int:
        removed = run(reduce_rows, rows)
        if totals["thorough"] and np.count_nonzero(window.changed[rows:]) > many_columns:
            screen_columns(window, np.zeros(lines.size, np.uint8))
        return removed + run(reduce_columns, lines.size)

    def visit_until_stalled() -> int:
        before = totals["removed"]
        for _ in range(_MOST_ROUNDS):
            if visit_changed() <= least_progress:
                break
        return totals["removed"] - before

    visit_until_stalled()  # The cheap reductions go first, and shorten the lists for the rest.
    totals["thorough"], window.changed[:] = True, lines["kept"]
    visit_until_stalled()
    for _ in range(_MOST_ROUNDS):
        alike, groups, leading = _alike_lines(window)
        merged = run(merge_parallel, alike.size, alike, groups, leading, np.zeros(lines.size))
        if merged <= least_progress or visit_until_stalled() <= least_progress:
            break


def _alike_lines(window: k.Window) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The lines that share a key with another, by key and then by cost; their keys; and a scale."""
    lines = window.lines
    keys, leading = np.empty(lines.size, np.uint32), np.empty(lines.size)
    hash_lines(window, keys, leading)
    found = np.flatnonzero((lines["count"] > 0) & ~lines["border"] & (lines["quadratic"] == 0))
    # One sort of plain integers, each a key and then a line, is far quicker than an argsort.
    found |= keys[found].astype(np.int64) << 32
    found.sort()
    is_same = (found[1:] ^ found[:-1]) >> 32 == 0
    has_twin = np.zeros(found.size, bool)
    has_twin[1:] |= is_same
    has_twin[:-1] |= is_same
    alike = found[has_twin] & (2**32 - 1)
    alike = alike[np.lexsort((lines["cost"][alike] / leading[alike], keys[alike]))]
    return alike, keys[alike], leading


def entries_left(window: k.Window, chunk: int) -> Iterator[tuple[np.ndarray, ...]]:
    """Their rows, their columns and their values."""
    pairs = window.links[: window.totals[0]["links"]].reshape(-1, 2)
    for part in slices(len(pairs), chunk):
        in_row, in_column = pairs[part].T
        used = np.flatnonzero(in_row["value"])
        yield in_column["other"][used], in_row["other"][used], in_row["value"][used]
