"""The SVMs as saddle problems in x = (w, d, t), with one t for each cone.

Here d is the intercept of the samples less their `centres`. The cones ‖D_c·w‖ ≤ t_c are the last
rows, which the store has with no entries and the label 0.
"""

from collections.abc import Callable

import numpy as np

from ssp_dist.core.buffers import allocate
from ssp_dist.kernels.cones.geometry import TAIL
from ssp_dist.kernels.fits.svm import margin_rows
from ssp_dist.kernels.terms import Rows, Terms
from ssp_dist.problems.saddle import INF, Saddle, terms
from ssp_dist.store.base import Block
from ssp_dist.store.cache import pointers

MOST_ZEROS_IN_SHIFTED = 0.2  # as a share of the samples
_OUTLYING_OCTAVES = 6.0
_NEGLIGIBLE = 1e-100  # a deviation whose σ would overflow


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
        self.has_cones = count > 0

    def rows(self, block: Block) -> Rows:
        labels = block.vectors["label"]
        if labels[-1:].all():
            return self._samples(block, labels)
        samples, cones = self._samples(block, labels[labels != 0]), self._cones()
        indptr = np.concatenate([samples.indptr, samples.indptr[-1] + cones.indptr[1:]])
        indices, data = (np.concatenate([samples[part], cones[part]]) for part in (1, 2))
        both = map(np.concatenate, zip(samples.terms, cones.terms, strict=True))
        return Rows(indptr, indices, data, Terms(*both))

    def _cones(self) -> Rows:
        count, features = self._deviations.shape
        data = np.c_[np.ones(count), self._deviations]
        indices = np.c_[features + 1 + np.arange(count), np.tile(np.arange(features), (count, 1))]
        is_entry, is_head = data > _NEGLIGIBLE, (indices > features).ravel()
        own = terms(data.size, 0.0, np.where(is_head, INF, 0.0), np.where(is_head, 0.0, TAIL))
        indptr = pointers(is_entry.ravel())
        return Rows(indptr, indices[is_entry].astype(np.uint32), data[is_entry], own)

    def _samples(self, block: Block, labels: np.ndarray) -> Rows:
        count = len(self._deviations)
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

    def limit_scales(self, log_scales: np.ndarray) -> np.ndarray:
        """A geometric mean overlooks an outlier, but the cones' entries grow with it."""
        entries = np.linalg.norm(self._deviations, axis=0)
        with np.errstate(divide="ignore"):
            most = log_scales[-1] - np.log2(np.pad(entries, (0, self.extra_coordinates)))
        return np.where(log_scales > most + _OUTLYING_OCTAVES, most, log_scales)

    def polish(self, x: np.ndarray, stepped: Callable[[], np.ndarray]) -> np.ndarray:
        """A mean of iterates keeps traces of weights that have gone to 0 since."""
        features = self._deviations.shape[1]
        weights = np.where(stepped()[:features] == 0, 0.0, x[:features])
        t = np.maximum(1.0, np.linalg.norm(self._deviations * weights, axis=1))
        return np.concatenate([weights, x[features : features + 1], t])
