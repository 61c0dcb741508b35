"""Products with the part of A that lies in some rows and some columns."""

from typing import NamedTuple

import numpy as np

from ssp_dist.kernels.jit import inline, lean_exact_kernel


class Tile(NamedTuple):
    """Entries of A, with positions in the slices of the vectors that a kernel is given."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    # The slice along the rows is some shared rows, and then a run of the block's own.
    first_shared_row: int
    shared_rows: int
    first_own_row: int


@inline
def stored_row(tile: Tile, i: int) -> int:
    if i < tile.shared_rows:
        return tile.first_shared_row + i
    return tile.first_own_row + i - tile.shared_rows


@lean_exact_kernel
def add_product(tile: Tile, activity: np.ndarray, x: np.ndarray) -> None:
    for k in range(tile.values.size):
        activity[tile.rows[k]] += tile.values[k] * x[tile.columns[k]]


@lean_exact_kernel
def subtract_transposed_product(tile: Tile, y: np.ndarray, costs: np.ndarray) -> None:
    for k in range(tile.values.size):
        costs[tile.columns[k]] -= tile.values[k] * y[tile.rows[k]]
