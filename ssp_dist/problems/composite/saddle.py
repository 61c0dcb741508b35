"""A fit as a saddle problem: G is the penalties and the box, and each store gives rows of K."""

import numpy as np

from ssp_dist.core.buffers import constant
from ssp_dist.kernels.fits.newton_rows import CONSTRAINT, RowTerms, multiplier_terms
from ssp_dist.kernels.losses import SQUARED
from ssp_dist.kernels.ssp.constraints import BOX
from ssp_dist.kernels.terms import Rows, Terms
from ssp_dist.problems.composite.formulation import Formulation
from ssp_dist.problems.composite.rows import LossView
from ssp_dist.problems.saddle import Saddle
from ssp_dist.store.base import Block


class FitSaddle(Saddle):
    """The rows of one store: losses where there is a view of them, and otherwise constraints.

    In `least_squares`, the equations among those are squared losses.
    """

    def __init__(self, short: Terms, losses: LossView | None, least_squares: bool = False):
        self.short, self._losses, self.least_squares = short, losses, least_squares

    def row_terms(self, block: Block) -> RowTerms:
        if self._losses is not None:
            return RowTerms(*self._losses.rows(block)[3:])
        lower, upper = block.vectors["row_lower"], block.vectors["row_upper"]
        is_loss, count = (lower == upper) & self.least_squares, len(lower)
        if is_loss.all():
            return RowTerms(constant(SQUARED, count), upper, *(constant(v, count) for v in (1, 0)))
        # A residual has its digits near the target, so that is the bound nearer to 0.
        near, far = np.where(abs(lower) <= abs(upper), (lower, upper), (upper, lower))
        has_bound = np.isfinite(near)
        near, kind = np.where(has_bound, near, 0.0), np.where(is_loss, SQUARED, float(CONSTRAINT))
        return RowTerms(kind, near, has_bound.astype(np.float64), far - near)

    def rows(self, block: Block) -> Rows:
        return Rows(*block[:3], Terms(*multiplier_terms(self.row_terms(block))))


def coordinate_terms(form: Formulation) -> Terms:
    """Of a separable problem."""
    cost, l1, ridge = (v if v.size else np.zeros(form.size) for v in form.penalties[:3])
    boxes = form.sets.vectors[form.sets.kind == BOX]
    lower, upper = boxes[:, 0].max(axis=0, initial=-np.inf), boxes[:, 1].min(axis=0, initial=np.inf)
    return Terms(cost - l1, cost + l1, ridge, lower, upper)
