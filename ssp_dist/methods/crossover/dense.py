"""A small LP as a dense matrix in the user's order, and the usual tests of its points and rays."""

import numpy as np

from ssp_dist.kernels.terms import Terms
from ssp_dist.methods.saddle.certificates import RayQuality, quality_of
from ssp_dist.methods.saddle.termination import Tallies, column_floors, column_tally
from ssp_dist.problems.saddle import domain, recession, terms
from ssp_dist.store.base import Store


class DenseLp:
    """It is minimised: `cost`, and every y here, have the sign that makes it so."""

    def __init__(self, store: Store, sense: float):
        manifest = store.manifest
        matrix = np.zeros((manifest.long, manifest.short))
        vectors = {name: np.empty(manifest.long) for name in manifest.long_vectors}
        for index in range(len(manifest.block_rows)):
            block, origin = store.block(index), store.origin(index)
            matrix[np.repeat(origin, np.diff(block.indptr)), block.indices] = block.data
            for name in manifest.long_vectors:
                vectors[name][origin] = block.vectors[name]
        vectors |= {name: store.short_vector(name) for name in manifest.short_vectors}
        self._transposed = manifest.transposed
        self.matrix = np.ascontiguousarray(matrix.T) if manifest.transposed else matrix
        cost, (rows, columns) = sense * vectors["cost"], manifest.shape
        self.variables = terms(columns, cost, cost, 0.0, vectors["lower"], vectors["upper"])
        self.rows = terms(rows, vectors["row_lower"], vectors["row_upper"])

    def tallies(self, x: np.ndarray, y: np.ndarray) -> Tallies:
        of_rows = _tally(self.rows, -y, self.matrix, x, floored=True)
        of_columns = _tally(self.variables, x, self.matrix.T, y, floored=True)
        return Tallies(of_columns, of_rows) if self._transposed else Tallies(of_rows, of_columns)

    def farkas_quality(self, y: np.ndarray) -> RayQuality:
        x = np.zeros(self.matrix.shape[1])
        along = _tally(recession(self.rows), -y, self.matrix, x)
        return quality_of(along, _tally(domain(self.variables), x, self.matrix.T, y))

    def ray_quality(self, x: np.ndarray) -> RayQuality:
        y = np.zeros(len(self.matrix))
        along = _tally(recession(self.variables), x, self.matrix.T, y)
        return quality_of(along, _tally(domain(self.rows), y, self.matrix, x))


def _tally(
    side: Terms, own: np.ndarray, matrix: np.ndarray, other: np.ndarray, floored: bool = False
) -> np.ndarray:
    sizes = abs(matrix)
    product = np.column_stack([-(matrix @ other), sizes @ abs(other)])
    floors = column_floors(sizes.max(axis=1, initial=0.0)) * floored
    return column_tally(side, np.ascontiguousarray(own), product, floors)
