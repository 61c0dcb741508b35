"""The coordinates: their terms, their sizes in the data, and the centring that hides far origins.

Inside, x always ends with an intercept. A constant column of the user's, if it is free, hands its
work to that. Where there is neither, bounds hold the intercept at 0.
"""

import math

import numpy as np

from ssp_dist.kernels.fits.newton_model import value_and_slopes
from ssp_dist.kernels.fits.newton_products import COUNT, EXPONENTS, SQUARES, SUM
from ssp_dist.kernels.fits.newton_rows import OUTLYING
from ssp_dist.kernels.losses import HINGE, LOGISTIC, SQUARED
from ssp_dist.kernels.terms import Terms
from ssp_dist.methods.newton import tuning
from ssp_dist.methods.newton.shard import NewtonShard, Reading
from ssp_dist.methods.newton.workers import Workers


class Centring:
    """Σ a_j·x_j + b − target = Σ (a_j − centre_j)·x_j + b' − (target − the targets' centre).

    It is held in two arrays of the method's state: `centres`, which ends with that of the targets,
    and `constant`, which is the position and the entry of the user's constant column, or zeros.
    """

    def __init__(self, intercept: bool, centres: np.ndarray, constant: np.ndarray):
        """`intercept` says whether the user's x ends with one."""
        self.intercept, self.centres, self.constant = intercept, centres, constant

    @property
    def has_intercept(self) -> bool:
        return self.intercept or bool(self.constant[1])

    def from_user(self, given: np.ndarray) -> np.ndarray:
        x = given.copy() if self.intercept else np.append(given, 0.0)
        position, entry = int(self.constant[0]), self.constant[1]
        if entry:
            x[-1], x[position] = entry * x[position], 0.0
        x[-1] += self.centres[:-1] @ x[:-1] - self.centres[-1]
        return x

    def to_user(self, inside: np.ndarray, is_ray: bool = False) -> np.ndarray:
        x = inside.copy()
        x[-1] += (0.0 if is_ray else self.centres[-1]) - self.centres[:-1] @ x[:-1]
        return self.without_intercept(x) + 0.0  # which leaves no −0

    def without_intercept(self, x: np.ndarray) -> np.ndarray:
        """Hands the intercept back to the constant column, in place, unless it is the user's."""
        position, entry = int(self.constant[0]), self.constant[1]
        if entry:
            x[position] = x[-1] / entry
        return x if self.intercept else x[:-1]


class Columns:
    """Made by one pass, by two more where columns lie far from 0, and by one for constraints.

    A *typical* size is a geometric mean, which a few huge numbers hardly move.
    """

    def __init__(self, workers: Workers, centring: Centring, is_new: bool, reading: Reading):
        """A `centring` that `is_new` is filled in here."""
        self._workers, self.centring = workers, centring
        padded = np.zeros((5, len(centring.centres)))
        padded[:, :-1] = workers.terms
        self.terms = Terms(*padded)
        left, right, self.ridge, lower, upper = self.terms
        self.cost, self.l1 = (right + left) / 2, (right - left) / 2
        self.has_cost = bool(self.cost.any())
        (losses, constraints), self.kinds = workers.full_pass(NewtonShard.moments)
        self.has_constraints = bool(constraints[-2, COUNT])
        if is_new:
            self._find_centres(losses, constraints)
        if centring.centres.any():
            workers.read_as(reading := reading._replace(centres=centring.centres))
            (losses, _), _ = workers.full_pass(NewtonShard.moments)
        if centring.constant[1]:
            position = int(centring.constant[0])
            lower[position] = upper[position] = 0.0
        self.has_intercept = centring.has_intercept
        if self.has_intercept:
            lower[-1], upper[-1] = -np.inf, np.inf
        self._describe(losses)
        constraints[-2] = 0.0  # They have no entry for the intercept.
        self.counts, squares = (losses[:-2, k] + constraints[:-2, k] for k in (COUNT, SQUARES))
        # Beyond about 1e±154 a column has no square, and so nothing can be proved of it.
        self.is_in_range = bool(((self.counts == 0) | ((squares > 0) & (squares < np.inf))).all())
        self.scales = self._scales(constraints[:-1, SQUARES])
        if self.has_constraints:
            workers.read_as(reading._replace(scales=self.scales))
            (_, constraints), _ = workers.full_pass(NewtonShard.moments)
            constraints[-2] = 0.0
        self.constraint_squares = constraints[:-1, SQUARES].copy()
        self.bound_norm = math.sqrt(constraints[-1, SQUARES])
        self.has_kinked_losses = bool(self.kinds[SQUARED] + self.kinds[LOGISTIC] < self.weight)
        self.is_quadratic = self.kinds[SQUARED] == self.weight and not self.has_constraints

    @property
    def spread(self) -> float:
        """A typical column's squares, over those that it would have with typical entries alone."""
        squares, usual = (each[:-1][self.counts > 0] for each in self._squares)
        return float(np.exp(np.log(squares / usual).mean())) if squares.size else 1.0

    def first_intercept(self) -> float:
        mean = self.mean_target if self.has_intercept else 0.0
        if self.kinds[LOGISTIC] and abs(mean) < 1:
            return 2 * math.atanh(mean)
        return mean if abs(mean) <= OUTLYING * self.typical_target else 0.0

    def drop_cost(self) -> None:
        self.cost, self.has_cost = np.zeros_like(self.cost), False
        self.terms = self.terms._replace(left=-self.l1, right=self.l1)

    def norm(self, x: np.ndarray) -> float:
        """In the coordinates' own units."""
        scaled = x / self.scales[: len(x)]
        return math.sqrt(scaled @ scaled)

    def value(self, x: np.ndarray) -> float:
        """Of the coordinates' terms."""
        return value_and_slopes(self.terms, x, x)[0]

    def _describe(self, losses: np.ndarray) -> None:
        counts, sums, squares, exponents = losses.T
        self.weight = float(self.kinds.sum())
        means, typical = sums / (self.weight or 1.0), np.exp2(exponents / np.maximum(counts, 1))
        self.means, self.mean_target = means[:-1], float(means[-1])
        self.typical_weight, self.target_norm = float(typical[-2]), math.sqrt(squares[-1])
        self.typical_target = float(typical[-1]) if counts[-1] else math.inf
        typical[-2] = 1.0  # The intercept's exponents were the weights'.
        self._squares = squares[:-1].copy(), self.typical_weight * counts[:-1] * typical[:-1] ** 2
        most = tuning.MOST_SQUARES * self._squares[1]
        self.has_outliers = bool((squares[:-1] > tuning.MOST_SQUARES * most).any())
        self.loss_squares = np.minimum(squares[:-1], most)  # Σ weight·a², without outliers

    def _find_centres(self, losses: np.ndarray, constraints: np.ndarray) -> None:
        """Only a column with no gaps can be far from 0, so sparse data stays sparse."""
        centring, (rows, weight, _, _) = self.centring, losses[-2]
        if not weight:
            return
        losses = np.concatenate([losses[:-2], losses[-1:]])
        mean, squares = losses[:, SUM] / weight, losses[:, SQUARES] / weight
        is_far = (squares < mean**2 * (1 + tuning.FAR_FROM_ZERO**-2)) & (losses[:, COUNT] == rows)
        is_far[-1] &= not (self.kinds[HINGE] or self.kinds[LOGISTIC])
        if not is_far.any():
            return
        is_far &= abs(np.log2(abs(mean)) - losses[:, EXPONENTS] / rows) < 1  # not by one heavy row
        # Least squares keeps its x of least norm unless there is an offset to remove.
        if is_far.sum() < 2 and self._workers.is_least_squares:
            return
        if is_far[:-1].any():
            largest, negated = self._workers.ranges().T
            mean[:-1] = np.clip(mean[:-1], -negated, largest)  # a constant column becomes 0
            left, right, ridge, lower, upper = self._workers.terms
            is_free = (lower == -np.inf) & (upper == np.inf) & (constraints[:-2, COUNT] == 0)
            is_free &= (left == 0) & (right == 0) & (ridge == 0)
            found = np.flatnonzero(is_far[:-1] & is_free & (largest == -negated))
            if found.size and not centring.intercept:
                centring.constant[:] = found[0], largest[found[0]]
                is_far[found[0]] = False
        if centring.has_intercept:
            centring.centres[is_far] = mean[is_far]

    def _scales(self, of_constraints: np.ndarray) -> np.ndarray:
        """Each coordinate's unit: the move that changes the losses' rows by 1, in norm."""
        squares = self.loss_squares if self.weight else self.ridge
        if self.has_constraints:
            both = (squares > 0) & (of_constraints > 0)
            ratio = np.exp(np.log(squares[both] / of_constraints[both]).mean()) if both.any() else 1
            squares = np.where(squares > 0, squares, ratio * of_constraints)
        return 1 / np.sqrt(np.where(squares > 0, squares, 1.0))
