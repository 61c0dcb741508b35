"""The SVMs as saddle problems in x = (w, d, t), with one t for each cone."""

import numpy as np

from ssp_dist.kernels.svm import margin_rows, project_cone
from ssp_dist.kernels.terms import Rows
from ssp_dist.problems.saddle import INF, Saddle, terms
from ssp_dist.store.base import Block


class NoiseCones:
    """‖D_c·w‖ ≤ t_c, as the rows (D_c·w, −t_c) with multipliers (u, r) for which ‖u‖ ≤ r."""

    def __init__(self, deviations: np.ndarray):
        count, self._features = deviations.shape
        self._entries = np.column_stack([deviations, np.full(count, -1.0)])
        self.size = self._entries.size
        # 1/σ = entry²·step, times the number of cones that move that coordinate at once.
        self._weights = self._entries**2
        self._weights[:, :-1] *= count
        # A row without an entry keeps its multiplier of 0, whatever its σ.
        self._weights[self._weights < 1e-200] = 1.0

    def step(self, v: np.ndarray, x: np.ndarray, step: np.ndarray) -> tuple[np.ndarray, float]:
        before = v.reshape(self._entries.shape)
        sigma = 1 / (self._weights * self._by_row(step))
        after = before + sigma * self._entries * self._by_row(x)
        for cone in range(len(after)):
            project_cone(after[cone], sigma[cone])
        return after.ravel(), float(((after - before) ** 2 / sigma).sum())

    def product(self, v: np.ndarray, power: int = 1) -> np.ndarray:
        parts = (self._entries * v.reshape(self._entries.shape)) ** power
        return np.concatenate([parts[:, :-1].sum(axis=0), [0.0], parts[:, -1]])

    def _by_row(self, vector: np.ndarray) -> np.ndarray:
        """Each row's one coordinate of `vector`."""
        values = np.empty(self._entries.shape)
        values[:, :-1], values[:, -1] = vector[: self._features], vector[self._features + 1 :]
        return values


class SvmSaddle(Saddle):
    """A sample's loss is penalty·max(0, t − y(wᵀz + d)), where t is 1 without cones."""

    def __init__(self, penalty: float, deviations: np.ndarray):
        self._penalty, self._deviations = penalty, deviations
        count, features = deviations.shape
        weight = np.repeat([1.0, 0.0], [features, 1 + count])
        lower = np.repeat([-INF, 1.0], [features + 1, count])
        self.short = terms(len(weight), -weight, weight, lower=lower)
        self.cones = NoiseCones(deviations) if count else None

    def rows(self, block: Block) -> Rows:
        labels, (count, features) = block.vectors["label"], self._deviations.shape
        indptr = block.indptr + np.arange(len(labels) + 1, dtype=np.uint32) * (2 if count else 1)
        indices, data = np.empty(indptr[-1], np.uint32), np.empty(indptr[-1])
        margin_rows(*block[:3], labels, features, count, indices, data)
        slope = 0.0 if count else 1.0
        return Rows(
            indptr, indices, data, terms(len(labels), slope, slope, 0.0, -self._penalty, 0.0)
        )

    def growth(self, entries_per_row: float) -> float:
        # A stored row takes 20 bytes beside its entries, of which only the pointer is kept.
        return max(1.0, (12 * entries_per_row + 28) / (12 * entries_per_row + 20))

    def polish(self, x: np.ndarray, stepped: np.ndarray) -> np.ndarray:
        """A mean of iterates keeps traces of weights that have gone to 0 since."""
        features = self._deviations.shape[1]
        weights = np.where(stepped[:features] == 0, 0.0, x[:features])
        t = np.maximum(1.0, np.linalg.norm(self._deviations * weights, axis=1))
        return np.concatenate([weights, x[features : features + 1], t])
