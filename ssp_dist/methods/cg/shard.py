"""A worker's part of cg: the residual of each of its rows, and each inequality's multiplier."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ssp_dist.kernels.fits import cg
from ssp_dist.kernels.fits.cg import RowVectors
from ssp_dist.kernels.ssp import ls
from ssp_dist.methods.shard import Assignment, Shard
from ssp_dist.store.base import Block
from ssp_dist.store.blocks import ENTRY_BYTES, bytes_per_row
from ssp_dist.store.cache import BlockCache, Piece

_CACHE_SHARE, _SHARE = 0.65, 0.75  # of the budget; the row vectors take the last quarter


class Measured(NamedTuple):
    system: np.ndarray  # the sums of kernels.ls
    sums: np.ndarray  # those of kernels.cg
    columns: np.ndarray


def _system(block: Block) -> ls.System:
    return ls.System(*block[:3], block.vectors["row_lower"], block.vectors["row_upper"])


def _equations(rows: ls.System) -> np.ndarray:
    return (rows.low == rows.high).astype(np.float64)


class CgShard(Shard):
    """A `step` argument is the length of the last step, which the residuals take first."""

    def __init__(self, has_inequalities: bool, assignment: Assignment):
        super().__init__(assignment)
        self._names = RowVectors._fields[: 4 if has_inequalities else 2]
        store, share = assignment.stores[0], assignment.shares[0]
        self._short = store.manifest.short
        self._cache = BlockCache(store, share, int(_CACHE_SHARE * assignment.data_bytes), _system)
        self.caches.append(self._cache)

    def spare_bytes(self) -> float:
        """What the cache leaves for a preconditioner."""
        budget, pieces = self.assignment.data_bytes, self._cache.pieces
        rows = bytes_per_row(2) * len(self.assignment.shares[0])
        size = ENTRY_BYTES * sum(piece.nonzeros for piece in pieces) + rows
        return _SHARE * budget - min(size, _CACHE_SHARE * budget)

    def begin(self, x: np.ndarray, has_y: bool) -> np.ndarray:
        """Returns the kernel's three columns. A warm start's forces lie in "best"."""
        x, columns = _writable(x), np.zeros((self._short, 3))
        for piece, rows, vectors in self._visit():
            cg.begin(rows, x, vectors.residual, columns)
            if has_y:
                forces, is_equation = self.vector("best")[piece.rows], rows.low == rows.high
                np.copyto(vectors.residual, forces, where=is_equation)
                if vectors.multiplier.size:
                    bounded = ~is_equation & (rows.high < np.inf)
                    vectors.multiplier[:] = np.where(bounded, np.maximum(forces, 0.0), 0.0)
        return columns

    def weigh(self, squares: np.ndarray) -> None:
        for _, rows, vectors in self._visit():
            cg.weigh(rows, _writable(squares), vectors.weight)

    def multiply(self, direction: np.ndarray) -> float:
        direction = _writable(direction)
        return sum(cg.multiply(rows, direction, each.change) for _, rows, each in self._visit())

    def multiply_both_ways(self, step: float, direction: np.ndarray) -> np.ndarray:
        """The columns Aᵀ·residual and Aᵀ·change, and a last row with the vectors' squared norms."""
        direction, columns = _writable(direction), np.zeros((self._short + 1, 2))
        for _, rows, vectors in self._visit():
            columns[-1] += cg.multiply_both_ways(rows, vectors, step, direction, columns)
        return columns

    def gradient(self, step: float, penalty: float) -> np.ndarray:
        """The gradient, followed by the kernel's two sums."""
        out = np.zeros(self._short + 2)
        for _, rows, vectors in self._visit(step):
            out[-2:] += cg.gradient(rows, vectors, penalty, out)
        return out

    def along_line(self, penalty: float, step: float) -> np.ndarray:
        sums = np.zeros(4)
        for piece in self._cache.pieces:
            cg.along_line(self._vectors_of(piece), penalty, step, sums)
        return sums

    def measure(self, step: float, x: np.ndarray, penalty: float) -> Measured:
        """Leaves the forces in "forces"."""
        x = _writable(x)
        answer = Measured(ls.empty_sums(), np.zeros(cg.MEASURE_SUMS), np.zeros((self._short, 2)))
        for piece, rows, vectors in self._visit(step):
            forces = np.empty(len(rows.high))
            ls.check(rows, x, True, answer.system)
            cg.measure(rows, vectors, x, penalty, forces, answer.columns, answer.sums)
            self.vector("forces")[piece.rows] = forces
        return answer

    def keep_best(self) -> None:
        for piece in self._cache.pieces:
            self.vector("best")[piece.rows] = self.vector("forces")[piece.rows]

    def update_multipliers(self) -> None:
        """To the forces of the last measurement."""
        for piece in self._cache.pieces:
            is_inequality = self.vector("weight")[piece.rows] > 0
            self.vector("multiplier")[piece.rows] = (
                self.vector("forces")[piece.rows] * is_inequality
            )

    def propose_ray(self, least: float) -> float:
        """Sets "ray" to the inequalities' forces that exceed `least` in unit rows. Returns the
        largest of those."""
        largest = 0.0
        for piece in self._cache.pieces:
            forces, weight = (self.vector(name)[piece.rows] for name in ("forces", "weight"))
            sizes = forces / np.sqrt(np.where(weight > 0, weight, np.inf))
            self.vector("ray")[piece.rows] = np.where(sizes > least, forces, 0.0)
            largest = max(largest, sizes.max(initial=0.0))
        return largest

    def sketch(self, chosen: np.ndarray, height: int, copies: int, penalty: float) -> np.ndarray:
        """Of the chosen columns: over the equations, or with a penalty over the inequalities."""
        out, first = np.zeros((height, chosen.size)), self.assignment.shares[0].start
        places = np.full(self._short, -1, np.int32)
        places[chosen] = np.arange(chosen.size)
        for piece, rows in self._cache.visit(then=0):
            factors = self._stiffness_roots(piece, penalty) if penalty else _equations(rows)
            cg.sketch(rows, factors, first + piece.rows.start, copies, places, out)
        return out

    def hessian(self, penalty: float) -> np.ndarray:
        """Its lower triangle."""
        out = np.zeros((self._short, self._short))
        for piece, rows in self._cache.visit(then=0):
            roots = self._stiffness_roots(piece, penalty) if penalty else 0.0
            cg.gram(rows, _equations(rows) + roots, out)
        return out

    def _stiffness_roots(self, piece: Piece, penalty: float) -> np.ndarray:
        """√(ρ·w) for each inequality that exerts a force, and 0 for other rows."""
        residual, _, multiplier, weight = self._vectors_of(piece)
        stiffness = penalty * weight
        with np.errstate(invalid="ignore"):
            return np.sqrt(stiffness) * (multiplier + stiffness * residual > 0)

    def _vectors_of(self, piece: Piece) -> RowVectors:
        held = [self.vector(name)[piece.rows] for name in self._names]
        return RowVectors(*held, *[np.zeros(0)] * (4 - len(held)))

    def _visit(self, step: float = 0.0) -> Iterator[tuple[Piece, ls.System, RowVectors]]:
        """Each piece with its part of the vectors, which may be changed in place."""
        for piece, rows in self._cache.visit(then=0):
            vectors = self._vectors_of(piece)
            if step:
                vectors.residual[:] += step * vectors.change
            yield piece, rows, vectors
            for name, values in zip(self._names, vectors, strict=False):
                if values.base is None:  # a copy, read from scratch
                    self.vector(name)[piece.rows] = values


def _writable(vector: np.ndarray) -> np.ndarray:
    """One that came over the network is not, and would need kernels of its own."""
    return np.require(vector, requirements="W")
