"""The coordinates: their terms, their sizes in the data, and the centring that hides far origins.

Inside, x always ends with an intercept. A constant column of the user's, if it is free, hands its
work to that. Where there is neither, the intercept stays at 0.
"""

import math

import numpy as np

from ssp_dist.kernels.fits.newton_model import Kinks
from ssp_dist.kernels.losses import HINGE, LARGEST_CURVATURE, LOGISTIC, SQUARED
from ssp_dist.kernels.ssp.constraints import BOX
from ssp_dist.methods.newton import tuning
from ssp_dist.methods.newton.shard import CONSTRAINTS, LOSSES, NewtonShard
from ssp_dist.methods.newton.sums import Moments
from ssp_dist.methods.newton.workers import Workers
from ssp_dist.problems.composite.formulation import Formulation


class Centring:
    """Σ a_j·x_j + b − target = Σ (a_j − centre_j)·x_j + b' − (target − the targets' centre).

    It is held in two arrays of the method's state: `centres`, which ends with that of the targets,
    and `constant`, which is the position and the entry of the user's constant column, or zeros.
    """

    def __init__(self, form: Formulation, centres: np.ndarray, constant: np.ndarray):
        self._form, self.centres, self.constant = form, centres, constant

    @property
    def has_intercept(self) -> bool:
        return self._form.intercept or bool(self.constant[1])

    def from_user(self, given: np.ndarray) -> np.ndarray:
        x = given.copy() if self._form.intercept else np.append(given, 0.0)
        position, entry = int(self.constant[0]), self.constant[1]
        if entry:
            x[-1], x[position] = entry * x[position], 0.0
        x[-1] += self.centres[:-1] @ x[:-1] - self.centres[-1]
        return x

    def to_user(self, inside: np.ndarray, is_ray: bool = False) -> np.ndarray:
        x = inside + 0.0  # a copy, without −0
        x[-1] += (0.0 if is_ray else self.centres[-1]) - self.centres[:-1] @ x[:-1]
        position, entry = int(self.constant[0]), self.constant[1]
        if entry:
            x[position] = x[-1] / entry
        return x if self._form.intercept else x[:-1]


class Columns:
    """Made by a pass over each store, and by two more where some columns lie far from 0."""

    def __init__(self, form: Formulation, workers: Workers, centring: Centring, is_new: bool):
        """A `centring` that `is_new` is filled in here."""
        size, self._workers = form.size, workers
        self.cost, l1, self.ridge = (
            vector if vector.size else np.zeros(size) for vector in form.penalties[:3]
        )
        boxes = form.sets.vectors[form.sets.kind == BOX]
        lower = boxes[:, 0].max(axis=0, initial=-np.inf)
        upper = boxes[:, 1].min(axis=0, initial=np.inf)
        self.kinks = Kinks(l1, lower, upper)
        losses, constraints = self._moments(LOSSES), self._moments(CONSTRAINTS)
        self.kinds, self.constraint_weight = losses.kinds, 0.0
        if is_new:
            self._find_centres(form, centring, losses, constraints)
        if centring.centres.any():
            shifts, target = centring.centres[:-1], float(centring.centres[-1])
            workers.team.call(NewtonShard.centre, shifts if shifts.any() else shifts[:0], target)
            losses = self._moments(LOSSES)
        if centring.constant[1]:
            position = int(centring.constant[0])
            lower[position] = upper[position] = 0.0
        self.has_intercept = centring.has_intercept
        self.counts = (losses.columns + constraints.columns)[:-1, 0]
        self.loss_squares = losses.columns[:, 2].copy()
        self.weight = float(self.kinds.sum())
        self.means = losses.columns[:-1, 1] / (self.weight or 1.0)
        self.mean_target = losses.targets[0] / (self.weight or 1.0)
        self.scales = self._scales(constraints)
        self.target_norm = math.sqrt(losses.targets[1])
        if CONSTRAINTS in workers.stores:
            workers.team.call(NewtonShard.normalise, self.scales)
            constraints = self._moments(CONSTRAINTS)
            self.constraint_weight = float(constraints.kinds.sum())
        self.constraint_squares = constraints.columns[:, 2].copy()
        self.bound_norm = math.sqrt(constraints.targets[1])

    @property
    def has_kinked_losses(self) -> bool:
        return bool(np.delete(self.kinds, [SQUARED, LOGISTIC]).any())

    @property
    def is_quadratic(self) -> bool:
        return self.kinds[SQUARED] == self.weight and CONSTRAINTS not in self._workers.stores

    def first_intercept(self) -> float:
        mean = self.mean_target if self.has_intercept else 0.0
        return 2 * math.atanh(mean) if self.kinds[LOGISTIC] and abs(mean) < 1 else mean

    def drop_cost(self) -> None:
        self.cost = np.zeros_like(self.cost)

    def penalty(self, x: np.ndarray) -> float:
        w = x[:-1]
        return float((self.cost + self.ridge / 2 * w) @ w + self.kinks.l1 @ abs(w))

    def _moments(self, role: str) -> Moments:
        if role in self._workers.stores:
            return self._workers.full_pass(NewtonShard.moments, role)
        columns = np.zeros((len(self.cost) + 1, 3))
        return Moments(columns, np.zeros(2), np.zeros_like(LARGEST_CURVATURE))

    def _find_centres(
        self, form: Formulation, centring: Centring, losses: Moments, constraints: Moments
    ) -> None:
        """Only a column with no gaps can be far from 0, so sparse data stays sparse."""
        rows, weight, _ = losses.columns[-1]
        if not weight:
            return
        mean, squares = np.vstack([losses.columns[:-1, 1:], losses.targets]).T / weight
        is_far = squares < mean**2 * (1 + tuning.FAR_FROM_ZERO**-2)
        is_far[:-1] &= losses.columns[:-1, 0] == rows
        is_far[-1] &= not losses.kinds[[HINGE, LOGISTIC]].any()
        if is_far[:-1].any():
            largest, negated = self._workers.full_pass(NewtonShard.ranges).extremes.T
            mean[:-1] = np.clip(mean[:-1], -negated, largest)  # a constant column becomes 0
            l1, lower, upper = self.kinks
            is_free = (lower == -np.inf) & (upper == np.inf) & (constraints.columns[:-1, 0] == 0)
            is_free &= (l1 == 0) & (self.ridge == 0) & (self.cost == 0)
            found = np.flatnonzero(is_far[:-1] & is_free & (largest == -negated))
            if found.size and not form.intercept:
                centring.constant[:] = found[0], largest[found[0]]
                is_far[found[0]] = False
        if centring.has_intercept:
            centring.centres[is_far] = mean[is_far]

    def _scales(self, constraints: Moments) -> np.ndarray:
        """Each coordinate's unit: the move that changes the losses' rows by 1, in norm."""
        own, other = self.loss_squares, constraints.columns[:, 2]
        if not self.weight:
            own = np.append(self.ridge, 0.0)
        both = (own > 0) & (other > 0)
        ratio = np.exp(np.log(own[both] / other[both]).mean()) if both.any() else 1.0
        squares = np.where(own > 0, own, ratio * other)
        return 1 / np.sqrt(np.where(squares > 0, squares, 1.0))
