"""The Newton step: the minimum of the rows' quadratic model, beside the coordinates' exact terms.

The intercept is eliminated from the model first, which centres every column without touching it.
"""

import numpy as np

from ssp_dist.kernels.fits.newton_model import Factored, Kinks, eliminate_intercept
from ssp_dist.kernels.fits.newton_rows import Smoothing
from ssp_dist.methods.newton import tuning
from ssp_dist.methods.newton.columns import Columns
from ssp_dist.methods.newton.model import (
    GatheredHessian,
    GramHessian,
    ImplicitHessian,
    Work,
    minimise,
)
from ssp_dist.methods.newton.shard import NewtonShard
from ssp_dist.methods.newton.workers import Workers
from ssp_dist.methods.newton.working_set import Chooser, WorkingSet


class Newton:
    def __init__(self, columns: Columns, workers: Workers):
        self._columns, self._workers = columns, workers
        self._chooser = Chooser(columns, workers)
        self._moments: np.ndarray | None = None

    def target(
        self,
        x: np.ndarray,
        gradient: np.ndarray,
        smoothing: Smoothing,
        accuracy: float,
        cg_passes: float,
    ) -> Work[tuple[np.ndarray, float]]:
        """Where a full step leads, and the passes that conjugate gradients last took."""
        columns, target = self._columns, x.copy()
        centred = gradient[:-1] - columns.has_intercept * gradient[-1] * columns.means
        chosen = self._chooser.choose(x[:-1], centred, cg_passes)
        floor = self._least_curvature(smoothing)
        hessian: GramHessian | ImplicitHessian
        if chosen is None:
            moving: np.ndarray | slice = slice(-1)
            hessian, means, inverse = self._implicit(floor)
            kinks = columns.kinks
        else:
            moving = chosen.columns
            if chosen.is_gathered:
                hessian, means, inverse = self._gathered(moving, floor)
            else:
                accuracy *= tuning.GRAM_ACCURACY
                hessian, means, inverse = self._gram(chosen, floor)
            kinks = Kinks(*(vector[moving] for vector in columns.kinks))
        yield
        slope = gradient[moving] - means * gradient[-1]
        target[moving] = yield from minimise(hessian, kinks, x[moving], slope, accuracy)
        if chosen is None and isinstance(hessian, ImplicitHessian):
            cg_passes = hessian.products
        target[-1] -= inverse * gradient[-1] + means @ (target - x)[moving]
        return target, cg_passes

    def _least_curvature(self, smoothing: Smoothing) -> np.ndarray:
        """Added to the diagonal: the ridge, and enough to bound a step where no row is curved."""
        columns, (width, stiffness, damping, *_) = self._columns, smoothing
        floor = tuning.SHIFT / 100 * min(1.0, 1 / width) * columns.loss_squares
        floor += stiffness * (
            tuning.CONSTRAINT_DAMPING * damping**2 * columns.constraint_squares
            + tuning.SHIFT / 100 / columns.scales**2
        )
        floor[floor == 0] = tuning.SHIFT**2
        floor[:-1] += columns.ridge
        return floor

    def _inverse(self, curvature: float) -> float:
        return 1 / curvature if self._columns.has_intercept else 0.0

    def _gram(self, chosen: WorkingSet, floor: np.ndarray) -> tuple[GramHessian, np.ndarray, float]:
        """With the columns' means by curvature, and 1 over the intercept's curvature."""
        gram = self._workers.full_pass(NewtonShard.gram, chosen.columns, chosen.by_blas)
        inverse, sums = self._inverse(gram[-1, -1] + floor[-1]), gram[:-1, -1].copy()
        matrix = np.empty((len(sums),) * 2)
        added = floor[chosen.columns] + tuning.SHIFT * gram.diagonal()[:-1]
        eliminate_intercept(gram, inverse, added, matrix)
        return GramHessian(matrix), inverse * sums, inverse

    def _gathered(
        self, chosen: np.ndarray, floor: np.ndarray
    ) -> tuple[GatheredHessian, np.ndarray, float]:
        import scipy.sparse

        runs = self._workers.full_pass(NewtonShard.weighted_columns, chosen)
        matrix = scipy.sparse.vstack(runs, "csr").tocsc()
        del runs
        ones, matrix = matrix[:, [-1]].toarray().ravel(), matrix[:, :-1]
        transposed, inverse = matrix.T, self._inverse(ones @ ones + floor[-1])
        sums, squares = transposed @ ones, transposed.power(2).sum(axis=1)
        means, added = inverse * sums, floor[chosen] + tuning.SHIFT * squares

        def times(direction: np.ndarray) -> np.ndarray:
            product = transposed @ (matrix @ direction)
            return product + added * direction - (means @ direction) * sums

        indptr, indices = (each.astype(np.uint32) for each in (matrix.indptr, matrix.indices))
        factored = Factored(indptr, indices, matrix.data, len(ones), means, sums, added)
        diagonal = np.maximum(squares - means * sums, 0) + added
        return GatheredHessian(factored, times, diagonal), means, inverse

    def _implicit(self, floor: np.ndarray) -> tuple[ImplicitHessian, np.ndarray, float]:
        workers = self._workers
        if self._moments is None or not self._columns.is_quadratic:
            self._moments = workers.full_pass(NewtonShard.hessian_moments)
        _, sums, squares = self._moments[:-1].T
        inverse = self._inverse(self._moments[-1, 2] + floor[-1])
        means, added = inverse * sums, floor[:-1] + tuning.SHIFT * squares

        def times(direction: np.ndarray) -> np.ndarray:
            product = workers.full_pass(NewtonShard.hessian_product, direction)
            return product + added * direction - (means @ direction) * sums

        diagonal = np.maximum(squares - means * sums, 0) + added
        ridge, (_, lower, upper) = self._columns.ridge, self._columns.kinks
        if workers.rows < len(ridge) and ridge[lower < upper].all():
            diagonal = added  # which leaves only as many distinct eigenvalues as there are rows
        return ImplicitHessian(times, diagonal), means, inverse
