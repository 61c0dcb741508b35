"""The passes over a worker's rows that every method on a saddle problem needs."""

from collections.abc import Iterator

import numpy as np

from ssp_dist.kernels import scaling
from ssp_dist.kernels.survey import TALLY_LENGTH, survey_rows
from ssp_dist.kernels.terms import Rows
from ssp_dist.methods.shard import Assignment, Shard
from ssp_dist.problems.saddle import Saddle, domain, effective_bounds
from ssp_dist.store.cache import BlockCache, Piece


class Survey:
    """Adds up the tally of the rows at x, and the columns (Kᵀy, |K|ᵀ|y|)."""

    def __init__(self, x: np.ndarray, step: np.ndarray | float = 1.0, floor: float = 1.0):
        self._point = np.empty((x.size, 2))
        self._point[:, 0], self._point[:, 1] = x, step
        self._floor = floor
        self.tally = np.zeros(TALLY_LENGTH)
        self.product = np.zeros((x.size, 2))

    def add(self, rows: Rows, y: np.ndarray) -> np.ndarray:
        """Returns the rows' slacks."""
        slack = np.empty(y.size)
        survey_rows(rows, y, self._point, self._floor, self.tally, self.product, slack)
        return slack


class SaddleShard(Shard):
    def __init__(self, saddle: Saddle, assignment: Assignment, cache_share: float = 0.7):
        super().__init__(assignment)
        self.saddle = saddle
        store, share = assignment.stores[0], assignment.shares[0]
        growth = saddle.growth(store.manifest.nonzeros / max(store.manifest.long, 1))
        budget = int(cache_share * assignment.data_bytes)
        self.cache = BlockCache(store, share, budget, saddle.rows, growth)
        self.caches.append(self.cache)

    def geometric_sums(self, log_scale: np.ndarray) -> np.ndarray:
        sums = np.zeros((log_scale.size, 2))
        for _, rows in self.cache.visit():
            scaling.geometric_sums(rows, log_scale, sums)
        return sums

    def square_sums(self, step: np.ndarray) -> tuple[np.ndarray, float]:
        sums = np.zeros((step.size, 2))
        return sums, sum(scaling.square_sums(rows, step, sums) for _, rows in self.cache.visit())

    def survey(self, x: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Measures x and the vector `name`, moved into its domain."""
        survey = Survey(x)
        for piece, rows in self.cache.visit():
            survey.add(rows, np.clip(self.vector(name)[piece.rows], *effective_bounds(rows.terms)))
        return survey.tally, survey.product

    def survey_short_ray(self, ray: np.ndarray) -> np.ndarray:
        """The tally of the rows along a ray of x."""
        survey = Survey(ray, floor=0.0)
        for _, rows in self.cache.visit():
            survey.add(rows._replace(terms=domain(rows.terms)), np.zeros(len(rows.indptr) - 1))
        return survey.tally

    def survey_long_ray(self) -> tuple[np.ndarray, np.ndarray]:
        """The tally and the products of the vector "ray"."""
        survey = Survey(np.zeros(len(self.saddle.short.left)))
        for piece, rows in self._along_rays():
            ray = np.clip(self.vector("ray")[piece.rows], *effective_bounds(rows.terms))
            survey.add(rows, ray)
            self.vector("ray")[piece.rows] = ray
        return survey.tally, survey.product

    def _along_rays(self) -> Iterator[tuple[Piece, Rows]]:
        for piece, rows in self.cache.visit():
            yield piece, rows._replace(terms=self.saddle.ray_terms(rows.terms))
