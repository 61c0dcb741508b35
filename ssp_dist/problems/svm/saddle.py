"""The SVMs as saddle problems in x = (w, d, t), with one t for each cone.

Here d is the intercept of the samples less their `centres`.
"""

import math
from collections.abc import Callable

import numpy as np

from ssp_dist.core.buffers import allocate
from ssp_dist.kernels.fits.svm import margin_rows, step_cones
from ssp_dist.kernels.terms import Rows
from ssp_dist.problems.saddle import INF, Saddle, terms
from ssp_dist.store.base import Block

MOST_ZEROS_IN_SHIFTED = 0.2  # as a share of the samples


class NoiseCones:
    """‖D_c·w‖ ≤ t_c, as the rows (D_c·w, −t_c) with multipliers (u, r) for which ‖u‖ ≤ r."""

    def __init__(self, deviations: np.ndarray):
        self._deviations = deviations
        self._shape = len(deviations), deviations.shape[1] + 1
        self.size = math.prod(self._shape)

    def step(self, v: np.ndarray, x: np.ndarray, step: np.ndarray) -> tuple[np.ndarray, float]:
        after = np.empty(self._shape)
        moved = step_cones(self._deviations, v.reshape(self._shape), x, step, after)
        return after.ravel(), moved

    def product(self, v: np.ndarray, power: int = 1) -> np.ndarray:
        v = v.reshape(self._shape)
        along_w = ((self._deviations * v[:, :-1]) ** power).sum(axis=0)
        return np.concatenate([along_w, [0.0], (-v[:, -1]) ** power])


class SvmSaddle(Saddle):
    """A sample's loss is penalty·max(0, t − y(wᵀz + d)), where t is 1 without cones."""

    def __init__(self, penalty: float, deviations: np.ndarray, centres: np.ndarray):
        self._penalty, self._deviations, self._centres = penalty, deviations, centres
        self._shifted = np.flatnonzero(centres)
        count, features = deviations.shape
        weight = np.repeat([1.0, 0.0], [features, 1 + count])
        lower = np.repeat([-INF, 1.0], [features + 1, count])
        self.short = terms(len(weight), -weight, weight, lower=lower)
        self.extra_coordinates = 1 + count
        self.cones = NoiseCones(deviations) if count else None

    def rows(self, block: Block) -> Rows:
        labels, count = block.vectors["label"], len(self._deviations)
        gaps = len(labels) * len(self._shifted)
        if gaps:
            gaps -= int(np.count_nonzero((self._centres != 0)[block.indices]))
        room = len(block.data) + gaps + len(labels) * (2 if count else 1)
        indptr = allocate(len(labels) + 1, np.uint32)
        indices, data = allocate(room, np.uint32), allocate(room, np.float64)
        margin_rows(block[:3], labels, self._centres, self._shifted, count, (indptr, indices, data))
        slope = 0.0 if count else 1.0
        hinge = terms(len(labels), slope, slope, 0.0, -self._penalty, 0.0)
        return Rows(indptr, indices[: indptr[-1]], data[: indptr[-1]], hinge)

    def growth(self, entries_per_row: float) -> float:
        # The entries for d and t take the place of a row's label and origin.
        added = 1 + MOST_ZEROS_IN_SHIFTED * len(self._shifted)
        return 1 + added / (entries_per_row + 1)

    def polish(self, x: np.ndarray, stepped: Callable[[], np.ndarray]) -> np.ndarray:
        """A mean of iterates keeps traces of weights that have gone to 0 since."""
        features = self._deviations.shape[1]
        weights = np.where(stepped()[:features] == 0, 0.0, x[:features])
        t = np.maximum(1.0, np.linalg.norm(self._deviations * weights, axis=1))
        return np.concatenate([weights, x[features : features + 1], t])
