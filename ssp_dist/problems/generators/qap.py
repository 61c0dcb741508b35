"""The Adams-Johnson relaxation of a quadratic assignment, computed a slice at a time.

x[i, j] puts facility i at site j, and y[i, j, k, l] stands for x[i, j]·x[k, l]. As it is one
variable with y[k, l, i, j], only those with i < k and j ≠ l are columns. All are nonnegative.

    Σ_j x[i, j] = 1,  Σ_i x[i, j] = 1
    Σ_l y[i, j, k, l] = x[i, j]   for each k ≠ i
    Σ_k y[i, j, k, l] = x[i, j]   for each l ≠ j
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ssp_dist.core.table import Entries, Table
from ssp_dist.core.workspace import Vector, Workspace, slices
from ssp_dist.store.blocks import require_sides
from ssp_dist.store.striped.source import run_of

_LARGEST_FLOW = 10
_SHARE_WITHOUT_FLOW = 0.3


def qap_table(size: int, seed: int, workspace: Workspace) -> Table:
    """As in Nugent's instances, distances are along a grid and flows are small integers."""
    matrix = _Relaxation(size)
    rows, columns = matrix.shape
    require_sides(columns, rows, workspace)
    random = np.random.default_rng(seed)
    flow = random.integers(1, _LARGEST_FLOW + 1, (size, size))
    flow[random.random((size, size)) < _SHARE_WITHOUT_FLOW] = 0
    down, across = np.divmod(np.arange(size), -(-size // math.isqrt(size)))
    distance = abs(down[:, None] - down) + abs(across[:, None] - across)

    rhs = np.zeros(rows)
    rhs[: 2 * size] = 1
    column_vectors: dict[str, Vector] = {
        "cost": _Costs(matrix, flow, distance),
        "lower": np.broadcast_to(0.0, (columns,)),
        "upper": np.broadcast_to(np.inf, (columns,)),
    }
    attributes = {"name": f"qap{size}", "offset": 0.0, "maximize": False}
    return Table("lp", matrix, {"row_lower": rhs, "row_upper": rhs}, column_vectors, attributes)


_Placement = tuple[np.ndarray, np.ndarray]  # facilities and their sites


class _Relaxation:
    """The x come first. After the 2n assignment rows, each x has its 2(n − 1) rows together."""

    def __init__(self, size: int):
        self._size = size
        self._product_count = (size * (size - 1)) ** 2 // 2
        self.shape = (2 * size + 2 * size**2 * (size - 1), size**2 + self._product_count)
        self.entry_count = 2 * size**3 + 4 * self._product_count

    def products(self, numbers: range) -> tuple[np.ndarray, _Placement, _Placement]:
        """The columns of some y, with their (i, j) and their (k, l)."""
        n, number = self._size, np.arange(numbers.start, numbers.stop)
        firsts, seconds = np.triu_indices(n, 1)
        facilities, sites = np.divmod(number, n * (n - 1))
        site, other = np.divmod(sites, n - 1)
        other += other >= site
        return n**2 + number, (firsts[facilities], site), (seconds[facilities], other)

    def entries(self, chunk: int) -> Iterator[Entries]:
        return self.share(0, 1, chunk)

    def share(self, index: int, count: int, chunk: int) -> Iterator[Entries]:
        """Those of the index-th of `count` runs of the x, and of the y."""
        n = self._size
        x = np.arange(n**2)[run_of(n**2, index, count)]
        yield _equal_entries(x // n, x, 1)
        yield _equal_entries(n + x % n, x, 1)
        for link in range(2 * (n - 1)):
            yield _equal_entries(self._first_link(x) + link, x, -1)
        own = range(self._product_count)[run_of(self._product_count, index, count)]
        for columns, first, second in (self.products(own[p]) for p in slices(len(own), chunk)):
            for (facility, site), (partner, its_site) in ((first, second), (second, first)):
                links = self._first_link(facility * n + site)
                yield _equal_entries(links + partner - (partner > facility), columns, 1)
                yield _equal_entries(links + n - 1 + its_site - (its_site > site), columns, 1)

    def _first_link(self, x: np.ndarray) -> np.ndarray:
        return 2 * self._size + 2 * (self._size - 1) * x


@dataclass(frozen=True)
class _Costs:
    matrix: _Relaxation
    flow: np.ndarray
    distance: np.ndarray
    dtype: np.dtype = np.dtype(np.float64)

    @property
    def shape(self) -> tuple[int]:
        return self.matrix.shape[1:]

    def __getitem__(self, part: slice) -> np.ndarray:
        columns, free = range(self.shape[0])[part], self.flow.size  # The x cost nothing.
        numbers = range(max(columns.start - free, 0), max(columns.stop - free, 0))
        _, (first, first_site), (second, second_site) = self.matrix.products(numbers)
        of_y = 2.0 * self.flow[first, second] * self.distance[first_site, second_site]
        return np.append(np.zeros(len(columns) - len(numbers)), of_y)


def _equal_entries(rows: np.ndarray, columns: np.ndarray, value: float) -> Entries:
    return Entries(rows, columns, np.full(len(rows), value, np.float64))
