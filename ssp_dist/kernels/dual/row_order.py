"""The order in which a sweep takes its rows: runs of neighbours, drawn at random.

Within a run the moving rows come first, and then those whose multiplier *rests* at a kink or a
bound. Each half is sorted by length, so that the processor can guess where each row ends. That
gives a half four *groups*: the rows of 1, 2 and 3 entries, and the others.
"""

from typing import NamedTuple

import numpy as np

from ssp_dist.kernels.dual.lines import BOXED, KINKED
from ssp_dist.kernels.integers import signed, unsigned
from ssp_dist.kernels.jit import inline
from ssp_dist.kernels.lanes import LANES
from ssp_dist.kernels.terms import Rows

FEWEST_RUNS, LONGEST_RUN = 16, 1024  # a run stays in the processor's cache while it is sorted
GROUPS = LANES
_CLASSES = 16  # of length, in each half; the last group has all but three


class RowOrder(NamedTuple):
    starts: np.ndarray  # of each group of each half of each run, and then the end
    runs: np.ndarray
    rows: np.ndarray
    classes: np.ndarray  # this and the next are room for a counting sort
    places: np.ndarray


def new_order(row_count: int) -> RowOrder:
    runs = max(FEWEST_RUNS, -(-row_count // LONGEST_RUN))
    lengths = 2 * GROUPS * runs + 1, runs, row_count, LONGEST_RUN, 2 * _CLASSES + 1
    return RowOrder(*[np.empty(length, np.uint32) for length in lengths])


@inline
def sort_runs(order: RowOrder, rows: Rows, y: np.ndarray, row_form: int) -> None:
    starts, runs, sorted_rows, classes, places = order
    indptr, _, _, (left, right, _, lower, upper) = rows
    starts[starts.size - 1] = y.size
    for run in range(runs.size):
        first, last = unsigned(run * y.size // runs.size), unsigned((run + 1) * y.size // runs.size)
        for each in range(places.size):
            places[each] = 0
        for i in range(first, last):
            at_bound = row_form != KINKED and (y[i] == lower[i]) | (y[i] == upper[i])
            at_kink = row_form != BOXED and (y[i] == 0) & (left[i] != right[i])
            length = signed(indptr[i + unsigned(1)] - indptr[i])
            # Longer rows take the same branches if they fill the lanes as often.
            of_length = length - 1 if 0 < length < LANES else GROUPS - 1 + ((length + 3) >> 2)
            classes[i - first] = min(of_length, _CLASSES - 1) + _CLASSES * (at_bound | at_kink)
        for at in range(last - first):
            places[classes[at] + np.uint32(1)] += 1
        places[0] = first
        for each in range(2 * _CLASSES):
            places[each + 1] += places[each]
        for group in range(GROUPS):
            starts[2 * GROUPS * run + group] = places[group]
            starts[2 * GROUPS * run + GROUPS + group] = places[_CLASSES + group]
        for i in range(first, last):
            sorted_rows[places[classes[i - first]]] = i
            places[classes[i - first]] += 1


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
