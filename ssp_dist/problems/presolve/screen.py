"""One pass that says whether an LP has enough to remove, at a byte for each short-side item."""

from typing import NamedTuple

import numpy as np

from ssp_dist.kernels.presolve.counts import count_to_three
from ssp_dist.problems.passes import Passes
from ssp_dist.store.base import Side


class Screening(NamedTuple):
    removable: int  # singleton, empty and free rows; fixed and empty columns
    substitutable: int  # equations and columns of two entries; free columns of one
    constants: int  # columns fixed at a value other than 0, by their bounds or by a row
    crossed: int  # lower bounds above their upper ones


def screen(passes: Passes) -> Screening:
    short_side, shared = passes.short_side, passes.store.manifest.shared
    entries, totals = np.zeros(passes.length(short_side), np.uint8), np.zeros(4, np.int64)
    for placed in passes.blocks():
        for (_, short, _), _ in passes.entries(placed):
            count_to_three(short, entries[:shared], entries[placed.private])
        if placed.part is not None or not passes.store.manifest.linking:
            totals += count_removable(
                passes.long_side, placed.block.vectors, np.diff(placed.block.indptr)
            )
    bounds = ("row_lower", "row_upper") if short_side == "rows" else ("lower", "upper")
    for part, vectors in passes.data(short_side, *bounds):
        totals += count_removable(short_side, vectors, entries[part])
    return Screening(*totals.tolist())


def count_removable(side: Side, vectors: dict[str, np.ndarray], entries: np.ndarray) -> list[int]:
    if side == "rows":
        lower, upper = vectors["row_lower"], vectors["row_upper"]
        fixes = (entries == 1) & (lower == upper)
        removable = (entries < 2) | ((lower == -np.inf) & (upper == np.inf))
        substitutable = (entries == 2) & (lower == upper)
    else:
        lower, upper = vectors["lower"], vectors["upper"]
        fixes = lower == upper
        removable = fixes | (entries == 0)
        substitutable = (entries == 2) & ~fixes
        substitutable |= (entries == 1) & (lower == -np.inf) & (upper == np.inf)
    found = removable, substitutable, lower[fixes], lower > upper
    return [int(np.count_nonzero(each)) for each in found]
