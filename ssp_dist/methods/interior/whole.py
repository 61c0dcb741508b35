"""A whole LP in the coordinator's memory: as it is stored, and scaled for Newton steps."""

import math
from typing import TypeVar

import numpy as np
import scipy.sparse as sp

from ssp_dist.kernels.terms import Rows, Terms
from ssp_dist.methods.interior.mehrotra import Program
from ssp_dist.methods.saddle.survey import Survey, survey_inputs
from ssp_dist.methods.saddle.termination import Tallies, column_tally
from ssp_dist.problems.saddle import Saddle, effective_bounds
from ssp_dist.store.base import Store
from ssp_dist.store.cache import joined_blocks

Role = TypeVar("Role")
Point = tuple[np.ndarray, np.ndarray]  # along the coordinates and along the rows, as stored


class WholeLp:
    def __init__(self, store: Store, saddle: Saddle, scale: np.ndarray, floors: np.ndarray):
        """`scale` and `floors` are the coordinates' vectors of those names."""
        manifest, parts = store.manifest, (None, *range(store.manifest.parts))
        blocks = [store.whole_block(index) for index in range(len(manifest.block_rows))]
        self._rows: Rows = saddle.rows(joined_blocks(blocks))
        self._terms: Terms = saddle.short_terms(
            lambda name: np.concatenate([store.short_part(name, part) for part in parts])
        )
        self.saddle, self._transposed, self._floors = saddle, saddle.transposed, floors
        indptr, indices, data, _ = self._rows
        pattern = indices.astype(np.int32), indptr.astype(np.int32)
        of_short = np.sqrt(scale)
        K = sp.csr_array((data * of_short[indices], *pattern), (manifest.long, manifest.short))
        norms = np.sqrt(K.power(2).sum(axis=1))
        of_long = 1 / np.where(norms > 0, norms, 1.0)
        K.data *= np.repeat(of_long, np.diff(indptr))
        self.A = K.T.tocsr() if self._transposed else K
        # One unit of the scaled x and of the scaled y, whose sign makes c − Aᵀy the reduced cost.
        self._units = (of_long, of_short) if self._transposed else (of_short, -of_long)

    def scaled(self, point: Point) -> tuple[Program, np.ndarray, np.ndarray]:
        """The LP, x and y, in units in which this point is about 1. `unscaled` then uses them."""
        x, y = (v / unit for v, unit in zip(self._by_role(*point), self._units, strict=True))
        x_size, y_size = _size(x), _size(y)
        x_unit, y_unit = self._point_units = self._units[0] * x_size, self._units[1] * y_size
        self.objective_unit = x_size * y_size
        variables, rows = self._by_role(self._terms, self._rows.terms)
        low, high = (-rows.right, -rows.left) if self._transposed else (rows.left, rows.right)
        of_rows, per_cost = abs(self._units[1]) / x_size, self._units[0] / y_size
        zeros = np.zeros(y.size)
        program = Program(
            self.A,
            np.concatenate([variables.left * per_cost, zeros]),
            np.concatenate([variables.curvature * per_cost * x_unit, zeros]),
            np.concatenate([variables.lower / x_unit, low * of_rows]),
            np.concatenate([variables.upper / x_unit, high * of_rows]),
        )
        return program, x / x_size, y / y_size

    def unscaled(self, x: np.ndarray, y: np.ndarray) -> Point:
        """Within the domain of each side."""
        short, long = self._by_role(x * self._point_units[0], y * self._point_units[1])
        return (
            np.clip(short, *effective_bounds(self._terms)),
            np.clip(long, *effective_bounds(self._rows.terms)),
        )

    def tallies(self, point: Point) -> Tallies:
        (short, long), product = point, np.zeros((point[0].size, 2))
        survey = Survey(survey_inputs(short), product)
        survey.add(self._rows, long)
        return Tallies(survey.tally, column_tally(self._terms, short, product, self._floors))

    def _by_role(self, first: Role, second: Role) -> tuple[Role, Role]:
        """(short, long) to (x, y), and back."""
        return (second, first) if self._transposed else (first, second)


def _size(values: np.ndarray) -> float:
    size = math.sqrt(np.square(values).mean())
    return size if 0 < size < math.inf else 1.0
