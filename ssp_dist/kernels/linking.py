"""The entries that linking rows have on some coordinates, and sums over them."""

from typing import NamedTuple

import numpy as np

from ssp_dist.kernels.jit import lean_kernel

# What an entry a and a value v add to a sum: a·v, |a·v| or a²·v. LARGEST keeps the largest |a|.
PRODUCT, ABSOLUTE, SQUARED, LARGEST = range(4)


class LinkingEntries(NamedTuple):
    """Sorted by coordinate, with neither repeats nor zeros. Never write to the arrays."""

    rows: np.ndarray  # uint32, counted among the linking rows
    indices: np.ndarray  # uint32, counted among these coordinates
    data: np.ndarray  # float64

    def add_to_rows(self, sums: np.ndarray, x: np.ndarray, term: int = PRODUCT) -> None:
        """`sums` lies along all linking rows, and x along these coordinates."""
        if self.data.size:
            _accumulate(sums, self.rows, self.data, x, self.indices, term)

    def add_to_coordinates(self, sums: np.ndarray, y: np.ndarray, term: int = PRODUCT) -> None:
        """`sums` lies along these coordinates, and y along all linking rows."""
        if self.data.size:
            _accumulate(sums, self.indices, self.data, y, self.rows, term)

    def on(self, chosen: np.ndarray) -> "LinkingEntries":
        """The entries on the `chosen` coordinates, which rise, and are numbered afresh."""
        kept = np.isin(self.indices, chosen)
        indices = np.searchsorted(chosen, self.indices[kept]).astype(np.uint32)
        return LinkingEntries(self.rows[kept], indices, self.data[kept])


NO_ENTRIES = LinkingEntries(np.zeros(0, np.uint32), np.zeros(0, np.uint32), np.zeros(0))


@lean_kernel
def _accumulate(
    sums: np.ndarray,
    targets: np.ndarray,
    data: np.ndarray,
    values: np.ndarray,
    sources: np.ndarray,
    term: int,
) -> None:
    for k in range(data.size):
        target, product = targets[k], data[k] * values[sources[k]]
        if term == PRODUCT:
            sums[target] += product
        elif term == ABSOLUTE:
            sums[target] += abs(product)
        elif term == SQUARED:
            sums[target] += data[k] * product
        else:
            sums[target] = max(sums[target], abs(data[k]))
