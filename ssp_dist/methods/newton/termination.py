"""When a fit is optimal: its duality gap, from a dual point that is feasible.

The rows' slopes y are the dual point of the optimum. Elsewhere they are made feasible by shrinking:
those of one sign until they balance on the intercept, and then all until the penalties hold them.

With unit columns whose least singular value is σ, an error g in Aᵀy hides (g/σ)² of the objective,
and σ is near 1e-8 for timestamps beside a constant. So Aᵀy must be exact, nearly to rounding. No x
can be written down that makes it so, which is why y comes from the residuals that are carried.
"""

import math
from typing import NamedTuple

import numpy as np

from ssp_dist.kernels.fits import newton_rows as t
from ssp_dist.kernels.fits.newton_model import columns_gap
from ssp_dist.methods.newton.columns import Columns
from ssp_dist.methods.newton.shard import Evaluation, NewtonShard
from ssp_dist.methods.newton.state import NewtonState
from ssp_dist.methods.newton.workers import Workers
from ssp_dist.methods.saddle.tolerances import ratio

EXACT = 1e-12  # Aᵀy counts as exact to this share of its terms: a gap of 1e-4 where σ is 1e-10.
_SHARE_OF_NORMS = 1e-3  # of ‖column‖·‖y‖, added to those terms, which may all tend to 0
_OBJECTIVE_ROUNDING = 1e-13
_ZERO_COST = 1e-10  # of the costs' terms, or of the largest that they have been, up to 1


class Gap(NamedTuple):
    objective: float
    size: float  # of the objective, with each outlier counted as a typical row
    gap: float  # infinite if there is no feasible dual point
    rows: float  # the part that only new multipliers can close
    rounding: float  # what an objective of 0 would be mistaken by

    def relative(self, part: float) -> float:
        return ratio(max(part - self.rounding, 0.0), self.size)


def gradient_sizes(columns: Columns, at: Evaluation) -> np.ndarray:
    """What each entry of Aᵀy is measured against: mainly its own terms, |A|ᵀ|y|."""
    norms = np.sqrt(at.tally[t.SLOPE_SQUARES] * columns.loss_squares)
    if columns.has_constraints:
        norms += np.sqrt(at.tally[t.ACTIVE_SQUARES] * columns.constraint_squares)
    return at.products[:, 2] + _SHARE_OF_NORMS * norms


def duality_gap(
    columns: Columns,
    workers: Workers,
    s: NewtonState,
    at: Evaluation,
    allowance: np.ndarray,
    goal: float,
) -> Gap:
    """Aᵀy counts as exact to within `allowance`."""
    x, tally, (signed, unsigned, _) = s.x, at.tally.tolist(), at.products.T
    up = down = 1.0
    if columns.has_intercept and abs(signed[-1]) > allowance[-1]:
        balance = (unsigned[-1] - abs(signed[-1])) / (unsigned[-1] + abs(signed[-1]))
        up, down = (balance, 1.0) if signed[-1] > 0 else (1.0, balance)
    dual = (down - up) / 2 * unsigned - (up + down) / 2 * signed
    dual[-1] = 0.0
    factor, gap = columns_gap(columns.terms, x, dual, allowance)
    of_columns = columns.value(x)
    objective, rounding = tally[t.LOSS] + of_columns, _OBJECTIVE_ROUNDING * tally[t.SIZE]
    size = min(abs(objective), tally[t.CAPPED_LOSS] + abs(of_columns))
    if not columns.weight or columns.has_cost:
        steepness = np.linalg.norm((abs(columns.cost) + columns.l1) * columns.scales)
        rounding += _ZERO_COST * (abs(columns.cost) @ abs(x) + min(steepness * s.reach, 1.0))
    gap += factor * tally[t.SLACKNESS] if tally[t.LOST] <= 0 and columns.is_in_range else math.inf
    # A row's term is convex in the factor, and is its loss at 0. The exact one needs a visit.
    least = factor * min(up, down)
    of_losses = tally[t.GAP] + (1 - least) * tally[t.LOSS]
    allowed = goal * size + rounding - gap
    if tally[t.GAP] + (1 - least) ** 2 * tally[t.LOSS] / 4 < allowed < of_losses:
        of_losses = workers.team.total(NewtonShard.shrunk_gap, factor * up, factor * down)
        of_losses = abs(of_losses) + 1e-15 * tally[t.LOSS]
    return Gap(objective, size, gap + of_losses, tally[t.GAP] + tally[t.SLACKNESS], float(rounding))
