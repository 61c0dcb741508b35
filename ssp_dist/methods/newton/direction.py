"""The Newton step: the minimum of the rows' quadratic model, beside the coordinates' exact terms.

The intercept is eliminated from the model first, which centres every column without touching it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
import xxhash

from ssp_dist.kernels.fits.newton_model import Factored, eliminate_intercept
from ssp_dist.kernels.terms import Terms
from ssp_dist.methods.newton import tuning
from ssp_dist.methods.newton.columns import Columns
from ssp_dist.methods.newton.model import (
    GatheredHessian,
    GramHessian,
    Hessian,
    ImplicitHessian,
    Recurrence,
    Work,
    minimise,
)
from ssp_dist.methods.newton.shard import NewtonShard
from ssp_dist.methods.newton.sketch import Sketch, SketchedHessian, sketch_shape
from ssp_dist.methods.newton.state import NewtonState
from ssp_dist.methods.newton.workers import Workers
from ssp_dist.methods.newton.working_set import Chooser, WorkingSet
from ssp_dist.methods.square.normal import BYTES_PER_PAIR, NormalEquations

Made = TypeVar("Made")


class Model(NamedTuple):
    """Over the coordinates `moving`. Unless it is among them, the intercept follows their move d
    by −inverse·(its own gradient) − meansᵀd."""

    hessian: Hessian
    moving: np.ndarray | slice
    means: np.ndarray
    inverse: float


class Target(NamedTuple):
    """A full step, and what the next one should know."""

    point: np.ndarray
    move: np.ndarray  # to that point, with digits that the point itself cannot hold
    cg_passes: float
    was_blind: bool  # whether a Gram matrix had directions too weak for it
    recurrence: Recurrence | None  # of conjugate gradients that are to go on
    normal_steps: int = 0  # to add to those of the state


class Newton:
    """It reads the state, and never writes it."""

    def __init__(self, state: NewtonState, columns: Columns, workers: Workers):
        self._state, self._columns, self._workers = state, columns, workers
        self._chooser = Chooser(columns, workers)
        self.kept: dict[str, Any] = {}
        self.solving: Hessian | None = None
        self._is_fine = False
        left, right, _, lower, upper = (vector[:-1] for vector in columns.terms)
        is_smooth = (left == right) & (lower == -np.inf) & (upper == np.inf)
        self._is_linear = columns.is_quadratic and bool((is_smooth | (lower == upper)).all())

    def target(
        self, gradient: np.ndarray, sizes: np.ndarray, accuracy: float, is_fine: bool
    ) -> Work[Target]:
        """`sizes` are those of the terms that add up to the gradient.

        A step that `is_fine` may be below the rounding of x. It can reach a kink, but not cross it.
        """
        self._is_fine = is_fine
        s, columns, floor = self._state, self._columns, self._least_curvature()
        centred = gradient - columns.has_intercept * gradient[-1] * columns.means
        chosen = self._chooser.choose(s.x, centred, s.cg_passes, s.blind_steps > 0)
        if chosen is None and self._may_use_sparse_gram():
            if (target := (yield from self._by_sparse_gram(gradient, sizes))) is not None:
                return target
            target = yield from self._by_products(gradient, sizes, floor, accuracy)
            return target._replace(normal_steps=tuning.NORMAL_STEPS)
        if chosen is None:
            return (yield from self._by_products(gradient, sizes, floor, accuracy))
        if chosen.is_gathered:
            step = yield from self._minimum(self._gathered(chosen, floor), gradient, accuracy)
            return Target(*step, s.cg_passes, False, None)
        blind_steps, patience = s.blind_steps, self._chooser.patience(chosen)
        if blind_steps <= patience:
            model = self._keep("gram", chosen.columns, lambda: self._gram(chosen, floor))
            if not (model.hessian.is_blind and blind_steps == patience):
                accuracy *= 0.0 if is_fine else tuning.GRAM_ACCURACY
                step = yield from self._minimum(model, gradient, accuracy)
            blind_steps += model.hessian.is_blind
        if blind_steps > patience:
            model = self._sketched(chosen.columns, sizes, floor)
            step = yield from self._minimum(model, gradient, 0.0)
        return Target(*step, s.cg_passes, blind_steps > s.blind_steps, None)

    def _may_use_sparse_gram(self) -> bool:
        """Short rows take it at once, and longer ones once conjugate gradients have cost more."""
        s, workers, (*_, lower, upper) = self._state, self._workers, self._columns.terms
        if (
            not (self._is_linear and workers.is_least_squares)
            or s.normal_steps >= tuning.NORMAL_STEPS
        ):
            return False
        if not (lower < upper)[:-1].all() or self._columns.centring.centres.any():
            return False
        pairs = self._keep("pairs of moments", np.zeros(0), self._count_pairs)
        fits = BYTES_PER_PAIR * (pairs + len(lower)) <= workers.team.workspace.data_bytes / 4
        cost = tuning.PASSES_PER_PAIR * pairs / max(workers.nonzeros, 1)
        return fits and pairs < 2**30 and cost <= max(s.cg_passes, tuning.CHEAP_NORMAL_PASSES)

    def _count_pairs(self) -> int:
        return self._workers.full_pass(NewtonShard.pair_count)

    def _by_sparse_gram(self, gradient: np.ndarray, sizes: np.ndarray) -> Work[Target | None]:
        """Solves the normal equations as a square system, a little beyond what a proof needs."""
        s, workers = self._state, self._workers

        def make() -> NormalEquations:
            half = workers.full_pass(NewtonShard.sparse_gram)
            return NormalEquations(half, workers.team.workspace)

        equations, slope = self._keep("normal", np.zeros(0), make), gradient[:-1]
        excess = np.divide(abs(slope), sizes[:-1], out=np.zeros(len(slope)), where=slope != 0).max()
        accuracy = min(max(tuning.NORMAL_AIM / (excess or 1.0), tuning.NORMAL_DIGITS), 0.01)
        solving, counted = equations.solve(-slope, accuracy), equations.work
        try:
            while True:
                next(solving)
                workers.count((equations.work - counted) / (2 * workers.nonzeros))
                counted = equations.work
                yield
        except StopIteration as end:
            move = end.value
        if move is None:
            return None
        return Target(s.x + np.append(move, 0.0), np.append(move, 0.0), s.cg_passes, False, None, 1)

    def _by_products(
        self, gradient: np.ndarray, sizes: np.ndarray, floor: np.ndarray, accuracy: float
    ) -> Work[Target]:
        """A linear system is solved by one run of conjugate gradients, over many rounds."""
        s, far = self._state, self._chooser.far
        model = self._implicit(floor) if far is None else self._sketched(far, sizes, floor, True)
        hessian = model.hessian
        assert isinstance(hessian, ImplicitHessian)
        if self._is_linear:
            hessian.most_steps, accuracy = tuning.CG_STEPS_PER_ROUND, accuracy**2
            if s.cg_size:
                hessian.recurrence = Recurrence(s.cg_direction[model.moving], s.cg_size)
        step = yield from self._minimum(model, gradient, accuracy)
        passes = float(hessian.products)
        if self._columns.is_quadratic and self._workers.is_least_squares:
            passes += (
                s.cg_passes
            )  # All rounds solve one model, so a factor would have saved them all.
        return Target(*step, passes, False, hessian.recurrence if self._is_linear else None)

    def _minimum(
        self, model: Model, gradient: np.ndarray, accuracy: float
    ) -> Work[tuple[np.ndarray, np.ndarray]]:
        (hessian, moving, means, inverse), x = model, self._state.x
        terms, start = Terms(*(vector[moving] for vector in self._columns.terms)), x[moving]
        target, move = x.copy(), np.zeros(len(x))
        yield
        self.solving, slope = hessian, gradient[moving] - means * gradient[-1]
        if self._is_fine:  # The model's origin moves to x, and its kinks become bounds.
            left, right, curvature, lower, upper = terms
            lower = np.where((left < right) & (start > 0), np.maximum(lower, 0.0), lower)
            upper = np.where((left < right) & (start < 0), np.minimum(upper, 0.0), upper)
            slopes = np.where(start > 0, right, left), np.where(start < 0, left, right)
            terms = Terms(*slopes, curvature, lower - start, upper - start)
            move[moving] = d = yield from minimise(hessian, terms, 0 * start, slope, accuracy)
            point = np.where(d >= terms.upper, upper, np.clip(start + d, lower, upper))
            target[moving] = np.where(d <= terms.lower, lower, point)
        else:
            target[moving] = yield from minimise(hessian, terms, start, slope, accuracy)
            move = target - x
        self.solving, follows = None, -(inverse * gradient[-1] + means @ move[moving])
        target[-1] += follows
        move[-1] += follows
        return target, move

    def _keep(self, name: str, columns: np.ndarray, make: Callable[[], Made]) -> Made:
        """The Hessian of a quadratic never changes, so what was last made of it is reused."""
        if not self._columns.is_quadratic:
            return make()
        key = f"{name} {xxhash.xxh64_hexdigest(columns.tobytes())}"
        if key not in self.kept:
            self.kept = {k: v for k, v in self.kept.items() if "moments" in k or "moments" in key}
            with self._workers.repeating(key in self._state.kept):
                self.kept[key] = make()
        return self.kept[key]

    def _least_curvature(self) -> np.ndarray:
        """Added to the diagonal with the ridge, it bounds a step where no row is curved."""
        columns, s = self._columns, self._state
        floor = tuning.SHIFT / 100 * min(1.0, 1 / s.smoothing) * columns.loss_squares
        if columns.has_constraints:
            floor += s.penalty * tuning.SHIFT / 100 / columns.scales**2
            damping = tuning.CONSTRAINT_DAMPING * s.damping**2
            floor += s.penalty * damping * columns.constraint_squares
        floor[floor == 0] = tuning.SHIFT**2
        return floor

    def _inverse(self, curvature: float) -> float:
        return 1 / curvature if self._columns.has_intercept else 0.0

    def _gram(self, chosen: WorkingSet, floor: np.ndarray) -> Model:
        gram = self._workers.full_pass(NewtonShard.gram, chosen.columns, chosen.by_blas)
        inverse, sums = self._inverse(gram[-1, -1] + floor[-1]), gram[:-1, -1].copy()
        matrix = np.empty((len(sums),) * 2)
        shift = floor[chosen.columns] + tuning.SHIFT * gram.diagonal()[:-1]
        eliminate_intercept(gram, inverse, shift + self._columns.ridge[chosen.columns], matrix)
        matters = self._chooser.fears_blindness or not self._state.damping
        hessian = GramHessian(matrix, tuning.BLIND_PIVOT * matters * shift)
        if self._workers.is_least_squares and len(sums):
            hessian.factor(np.arange(len(sums)))  # which shows any blindness before x drifts
        return Model(hessian, chosen.columns, inverse * sums, inverse)

    def _gathered(self, chosen: WorkingSet, floor: np.ndarray) -> Model:
        import scipy.sparse

        runs = self._workers.full_pass(NewtonShard.weighted_columns, chosen.columns)
        matrix = scipy.sparse.vstack(runs, "csr").tocsc()
        del runs
        ones, matrix = matrix[:, [-1]].toarray().ravel(), matrix[:, :-1]
        transposed, inverse = matrix.T, self._inverse(ones @ ones + floor[-1])
        sums, squares = transposed @ ones, transposed.power(2).sum(axis=1)
        means = inverse * sums
        added = (floor + self._columns.ridge)[chosen.columns] + tuning.SHIFT * squares

        def times(direction: np.ndarray) -> np.ndarray:
            product = transposed @ (matrix @ direction)
            return product + added * direction - (means @ direction) * sums

        indptr, indices = (each.astype(np.uint32) for each in (matrix.indptr, matrix.indices))
        factored = Factored(indptr, indices, matrix.data, len(ones), means, sums, added)
        diagonal = np.maximum(squares - means * sums, 0) + added
        return Model(GatheredHessian(factored, times, diagonal), chosen.columns, means, inverse)

    def _moments(self) -> tuple[np.ndarray, np.ndarray]:
        return self._keep(
            "moments", np.zeros(0), lambda: self._workers.full_pass(NewtonShard.hessian_moments)
        )

    def _implicit(self, floor: np.ndarray) -> Model:
        workers, columns, (sums, squares) = self._workers, self._columns, self._moments()
        inverse, added = self._inverse(squares[-1] + floor[-1]), (floor + columns.ridge)[:-1]
        means = inverse * sums[:-1]
        diagonal = np.maximum(squares[:-1] - means * sums[:-1], 0) + tuning.SHIFT * squares[:-1]
        diagonal += added
        if not workers.is_least_squares:
            added = added + tuning.SHIFT * squares[:-1]

        def times(direction: np.ndarray) -> np.ndarray:
            whole = np.append(direction, -(means @ direction))
            product = workers.full_pass(NewtonShard.hessian_product, whole)
            return product[:-1] - means * product[-1] + added * direction

        _, _, ridge, lower, upper = (vector[:-1] for vector in columns.terms)
        if workers.rows < len(ridge) and ridge[lower < upper].all():
            diagonal = added  # which leaves only as many distinct eigenvalues as there are rows
        return Model(ImplicitHessian(times, diagonal), slice(-1), means, inverse)

    def _sketched(
        self, chosen: np.ndarray, sizes: np.ndarray, floor: np.ndarray, of_all: bool = False
    ) -> Model:
        """A model of the `chosen` columns, or else `of_all`, with a sketch of the chosen ones."""
        workers, columns, everything = self._workers, self._columns, np.arange(len(floor))
        sketched = np.append(chosen, everything[-1])
        moving = everything if of_all else sketched
        # The gradient of least squares has no part where there is no curvature.
        added = columns.ridge + floor * tuning.SKETCH_FLOOR * (not workers.is_least_squares)
        height, copies = sketch_shape(workers.rows, len(sketched))

        def make() -> Sketch:
            rows = workers.full_pass(NewtonShard.sketch, chosen, height, copies)
            places = np.searchsorted(moving, sketched)
            rows[:, -1] *= columns.has_intercept
            return Sketch(rows, places, columns.scales[sketched], added[sketched])

        def times(direction: np.ndarray) -> np.ndarray:
            whole = np.zeros(len(floor))
            whole[moving] = direction
            return (workers.full_pass(NewtonShard.hessian_product, whole) + added * whole)[moving]

        sketch, is_exact = self._keep("sketch", chosen, make), copies == 1 and not of_all
        squares = self._moments()[1] if of_all else (sketch.root**2).sum(axis=0) * sketch.scale**2
        hessian = SketchedHessian(
            sketch.times if is_exact else times,
            squares + (floor + columns.ridge)[moving],
            sketch,
            tuning.GRADIENT_ROUNDING * sizes[moving],
        )
        return Model(hessian, moving, np.zeros(len(moving)), 0.0)
