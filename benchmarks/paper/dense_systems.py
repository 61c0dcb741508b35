"""The random systems of the paper's Table 3. Some exceed memory, so all are drawn in blocks."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ssp_dist.core.workspace import Workspace
from ssp_dist.kernels.jit import summing_kernel
from ssp_dist.store.base import Block
from ssp_dist.store.blocks import ENTRY_BYTES, block_count
from ssp_dist.store.write import Header, new_store


class Rows(NamedTuple):
    positions: np.ndarray  # in [A; C]
    values: np.ndarray
    targets: np.ndarray


class DenseSystem(NamedTuple):
    """A is m × n and C is p × n. They and x* are standard normal, with b = Ax* and d = Cx*."""

    m: int
    p: int
    n: int

    @property
    def entries(self) -> int:
        return (self.m + self.p) * self.n

    def blocks(self) -> Iterator[Rows]:
        """Gives the rows in a random order, as a store holds them, and the same ones each time."""
        random = np.random.default_rng(0)
        planted, order = random.standard_normal(self.n), random.permutation(self.m + self.p)
        count = min(block_count(ENTRY_BYTES * self.entries), order.size)
        for positions in np.array_split(order, count):
            values = random.standard_normal((positions.size, self.n))
            yield Rows(positions, values, values @ planted)

    def residual(self, x: np.ndarray) -> float:
        excess = np.empty(self.m + self.p)
        for positions, values, targets in self.blocks():
            excess[positions] = values @ x - targets
        return papers_error(excess, self.m)

    def write_store(self, path: Path) -> None:
        header = Header("system", (self.m + self.p, self.n), False, {"equations": self.m})
        with new_store(header, ENTRY_BYTES * self.entries, Workspace(), path, False) as writer:
            for index, (positions, values, targets) in enumerate(self.blocks()):
                indptr = np.arange(0, values.size + 1, self.n, dtype=np.uint32)
                indices = np.tile(np.arange(self.n, dtype=np.uint32), positions.size)
                lower = np.where(positions < self.m, targets, -np.inf)
                bounds = {"row_lower": lower, "row_upper": targets}
                writer.add_block(index, Block(indptr, indices, values.ravel(), bounds), positions)
            for name, bound in (("lower", -np.inf), ("upper", np.inf)):
                writer.add_short_vector(name, np.full(self.n, bound))

    def write_array(self, path: Path) -> tuple[np.ndarray, np.ndarray]:
        """Gives [A; C], mapped from a file, and [b; d]."""
        matrix = np.memmap(path, np.float64, "w+", shape=(self.m + self.p, self.n))
        rhs = np.empty(self.m + self.p)
        for positions, values, targets in self.blocks():
            matrix[positions], rhs[positions] = values, targets
        return np.asarray(matrix), rhs


def papers_error(excess: np.ndarray, equations: int) -> float:
    violations = excess[:equations], np.maximum(excess[equations:], 0)
    return float(max(map(np.linalg.norm, violations)))


@summing_kernel
def project_dense(
    matrix: np.ndarray, rhs: np.ndarray, norms: np.ndarray, m: int, drawn: np.ndarray, x: np.ndarray
) -> None:
    for i in drawn:
        excess = -rhs[i]
        for j in range(x.size):
            excess += matrix[i, j] * x[j]
        if i < m or excess > 0:
            length = excess / norms[i]
            for j in range(x.size):
                x[j] -= length * matrix[i, j]
