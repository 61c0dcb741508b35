"""Solves with a sparse Gram matrix G = AᵀWA, at the coordinator, for the steps of least squares.

The signs of some unknowns are turned first. That makes a graph's Laplacian of a two-way
fixed-effects fit, which multigrid then solves whatever the graph.
"""

from collections.abc import Iterable

import numpy as np
import scipy.sparse as sp

from ssp_dist.core.workspace import Workspace
from ssp_dist.kernels.square import matrix, normal
from ssp_dist.kernels.square.matrix import Csr, Outer
from ssp_dist.methods.square.level import Crew, Level
from ssp_dist.methods.square.measure import find_residual
from ssp_dist.methods.square.part import part_of_rows
from ssp_dist.methods.square.solver import Solver, Standing, Work
from ssp_dist.methods.square.strip import Holder, Strip
from ssp_dist.methods.square.survey import facts_of

BYTES_PER_PAIR = 200  # of entries in one row of A, for all that is made of them
_FAIR = 1e-3  # A solve that leaves more of its residual has failed.
_LONG_ROW = 0.2  # of the unknowns, as a covariate touches them


def upper_half(blocks: Iterable[tuple[Csr, np.ndarray]], size: int) -> sp.csr_array:
    """A matrix H with H + Hᵀ = G, for rows with their weights."""
    diagonal, found = np.zeros(size), []
    for rows, weights in blocks:
        room = pair_count(rows)
        pairs = Outer(np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room))
        count = normal.list_pairs(rows, weights, diagonal, pairs)
        found.append(Outer(*(each[:count] for each in pairs)))
    own = np.arange(size, dtype=np.int32)
    listed = Outer(*map(np.concatenate, zip(*found, (own, own, diagonal / 2), strict=True)))
    return sp.csr_array((listed.data, listed[:2]), (size, size))


def pair_count(rows: Csr) -> int:
    lengths = np.diff(rows.indptr).astype(np.int64)
    return int((lengths * (lengths - 1)).sum()) // 2


class NormalEquations:
    """`work` counts the nonzeros that have been visited."""

    def __init__(self, half: sp.csr_array, workspace: Workspace):
        gram, size = half + half.T, half.shape[0]
        rows = Csr(gram.indptr.astype(np.uint32), gram.indices.astype(np.uint32), gram.data)
        self._signs = np.zeros(size)
        longest = max(int(_LONG_ROW * size), 1000)
        normal.find_signs(rows, longest, self._signs, np.empty(size, np.uint32))
        rows.data[:] *= self._signs[gram.indices] * self._signs.repeat(np.diff(gram.indptr))

        crew = Crew(Holder(workspace.data_bytes // 4, workspace.scratch)).at_home()
        strip, sums, hashes = Strip(crew.here, 0, range(size)), *matrix.empty_survey()
        weights, strict = np.empty((2, size))
        matrix.survey(rows, rows.data.view(np.int64), 0, weights, strict, sums, hashes)
        strip.add(part_of_rows([rows], range(size), gram.nnz))
        self._level = Level(crew, 0, 1)
        self._level.push("weights", weights)
        self._level.push("strict", strict)
        self._solver = Solver(self._level, facts_of([(sums, hashes)], size, gram.nnz), False)

    @property
    def work(self) -> float:
        return self._level.counter.work

    def solve(self, target: np.ndarray, accuracy: float) -> Work[np.ndarray | None]:
        """The x of least norm with Gx = target, to this share of that. None if that fails."""
        level, solver, left = self._level, self._solver, 1.0

        def judge() -> Standing:
            nonlocal left
            residual = find_residual(level, "x", "b")
            left = residual.norm and residual.norm / residual.target_norm
            return Standing(left / accuracy, left, residual.is_rounding)

        if not (yield from solver.begin()) or not (yield from solver.probe()):
            return None
        level.push("b", self._signs * target)
        level.fill("x", 0.0)
        solver.remove_null_part("b")  # Rounding puts some there.
        yield from solver.reduce("x", judge)
        solver.remove_null_part("x")
        return self._signs * level.pull("x") if left <= _FAIR and not solver.is_undecided else None
