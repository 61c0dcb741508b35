"""The first step lengths: equilibrate the matrix, then balance x against y."""

from typing import NamedTuple

import numpy as np

from ssp_dist.kernels.terms import Terms
from ssp_dist.methods.saddle.shard import SaddleShard
from ssp_dist.methods.saddle.termination import column_floors
from ssp_dist.methods.team import Team
from ssp_dist.problems.saddle import effective_bounds

_MOST_GEOMETRIC_PASSES = 20
_SETTLED_OCTAVES = 0.5
# Scaling may visit this many nonzeros, but always has its one pass. Restarts mend what it leaves.
_WORK = 10**8
# A fixed coordinate takes up none of the step of the rows that it is in.
_FIXED_WEIGHT = 1e-6


class Scaling(NamedTuple):
    step: np.ndarray  # the square of each column's scale
    balance: float  # the expected size of the scaled x over that of the scaled y
    floors: np.ndarray
    empty: np.ndarray  # columns with no entry
    passes: int


def equilibrate(
    team: Team, terms: Terms, nonzeros: int, passes_allowed: float, penalised: bool = False
) -> Scaling:
    """Geometric means of 1 along rows and columns, and then unit norms. Needs SaddleShards.

    `penalised` says that the slopes of `terms` are costs and penalties, and not bounds.
    """
    log_scale = np.zeros(len(terms.left))
    passes = 0
    while passes < min(_MOST_GEOMETRIC_PASSES, _WORK // (nonzeros + 1), passes_allowed - 1):
        sums = team.total(SaddleShard.geometric_sums, log_scale)
        change = sums[:, 0] / np.maximum(sums[:, 1], 1)
        log_scale = log_scale - change
        passes += 1
        if abs(change).max(initial=0) < _SETTLED_OCTAVES:
            break
    step = np.exp2(2 * log_scale)
    answers = team.call(SaddleShard.square_sums, step)
    squares = np.sum([sums[:, 0] for sums, _ in answers], axis=0)
    largest = np.max([sums[:, 1] for sums, _ in answers], axis=0)
    step = step / np.where(squares > 0, squares, 1.0)
    lower, upper = effective_bounds(terms)
    step[lower == upper] *= _FIXED_WEIGHT

    # A bound that 0 satisfies may be huge, and says little about the size of the solution.
    slopes = np.clip(0.0, terms.left, terms.right)
    if penalised:
        slopes = terms.right
    of_columns = np.sqrt((step * slopes**2)[squares > 0].sum())
    of_rows = np.sqrt(sum(total for _, total in answers))
    balance = float(of_rows / of_columns) if of_rows > 0 and of_columns > 0 else 1.0
    return Scaling(step, balance, column_floors(largest), largest == 0, passes + 1)
