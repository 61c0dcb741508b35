"""Random rows for the generators."""

import numpy as np

from ssp_dist.kernels.jit import kernel


@kernel
def choose_distinct(draws: np.ndarray, taken: np.ndarray, out: np.ndarray) -> None:
    """Floyd's algorithm: turns each row of U[0, 1) draws into a uniform subset of range(n).

    `taken` is n times False, before and after.
    """
    rows, count = draws.shape
    for row in range(rows):
        for k in range(count):
            last = np.uint64(len(taken) - count + k)
            choice = np.uint64(np.int64(draws[row, k] * (len(taken) - count + k + 1)))
            if taken[choice]:
                choice = last
            taken[choice] = True
            out[row, k] = choice
        for k in range(count):
            taken[out[row, k]] = False


@kernel
def row_products(indices: np.ndarray, values: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    """out = A x, where A has equally many entries in every row."""
    for row in range(len(out)):
        total = 0.0
        for k in range(indices.shape[1]):
            total += values[row, k] * x[indices[row, k]]
        out[row] = total
