"""The order in which a sweep takes its rows: runs of neighbours, drawn at random.

Within a run the moving rows come first, and then those whose multiplier *rests* at a kink or a
bound. Each kind is sorted by length, so that the processor can guess where each row ends.
"""

from typing import NamedTuple

import numpy as np

from ssp_dist.kernels.integers import signed
from ssp_dist.kernels.jit import inline
from ssp_dist.kernels.lanes import LANES
from ssp_dist.kernels.lines import BOXED, KINKED
from ssp_dist.kernels.terms import Rows

FEWEST_RUNS, LONGEST_RUN = 16, 1024  # a run stays in the processor's cache while it is sorted
LONGEST_SORTED = 15
_LENGTHS = LONGEST_SORTED + 1


class RowOrder(NamedTuple):
    ends: np.ndarray  # run r begins at [2r], its resting rows at [2r + 1], and it ends at [2r + 2]
    runs: np.ndarray
    rows: np.ndarray
    groups: np.ndarray  # this and the next are room for a counting sort
    places: np.ndarray


def new_order(row_count: int) -> RowOrder:
    runs = max(FEWEST_RUNS, -(-row_count // LONGEST_RUN))
    ends = np.arange(2 * runs + 1) // 2 * row_count // runs
    lengths = runs, row_count, LONGEST_RUN, 2 * _LENGTHS + 1
    return RowOrder(ends.astype(np.uint32), *(np.empty(n, np.uint32) for n in lengths))


@inline
def sort_runs(order: RowOrder, rows: Rows, y: np.ndarray, row_form: int) -> None:
    ends, runs, sorted_rows, groups, places = order
    indptr, _, _, (left, right, _, lower, upper) = rows
    for run in range(runs.size):
        first, last = np.uint64(ends[2 * run]), np.uint64(ends[2 * run + 2])
        for group in range(places.size):
            places[group] = 0
        for i in range(first, last):
            at_bound = row_form != KINKED and (y[i] == lower[i]) | (y[i] == upper[i])
            at_kink = row_form != BOXED and (y[i] == 0) & (left[i] != right[i])
            length = signed(indptr[i + np.uint64(1)] - indptr[i])
            # Rows with as many groups of lanes take the same branches.
            length = length if length < LANES else LANES + ((length - 1) >> 2)
            groups[i - first] = min(length, LONGEST_SORTED) + _LENGTHS * (at_bound | at_kink)
        for at in range(last - first):
            places[groups[at] + np.uint32(1)] += 1
        places[0] = first
        for group in range(2 * _LENGTHS):
            places[group + 1] += places[group]
        ends[2 * run + 1] = places[_LENGTHS]
        for i in range(first, last):
            sorted_rows[places[groups[i - first]]] = i
            places[groups[i - first]] += 1


@inline
def _mix(state: np.uint64) -> np.uint64:
    """SplitMix64 (Steele, Lea and Flood, 2014)."""
    state += np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@inline
def shuffle_runs(runs: np.ndarray, key: int) -> None:
    random = np.uint64(key)
    for draw in range(runs.size):
        random = _mix(random)
        other = random % np.uint64(draw + 1)
        runs[draw] = runs[other]
        runs[other] = draw
