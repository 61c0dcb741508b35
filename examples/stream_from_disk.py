"""Writes a tall system to a store a block at a time, and solves it from there.

    python examples/stream_from_disk.py [ROWS]

The memory used stays within the budget for any number of rows, apart from b, which is held here.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import scipy.sparse

import ssp_dist

ROWS = int(sys.argv[1]) if sys.argv[1:] else 200_000
COLUMNS, BLOCK, MEMORY = 1000, 20_000, "400MB"


def row_blocks():
    rng = np.random.default_rng(0)
    for start in range(0, ROWS, BLOCK):
        shape = min(BLOCK, ROWS - start), COLUMNS
        yield scipy.sparse.random_array(shape, density=0.01, rng=rng, data_sampler=rng.normal)


planted = np.linspace(-1, 1, COLUMNS)
b = np.concatenate([block @ planted for block in row_blocks()])

with tempfile.TemporaryDirectory() as folder:
    store = Path(folder, "system.zarr")
    ssp_dist.LeastSquares(row_blocks(), b, memory=MEMORY).save(store)
    result = ssp_dist.solve(ssp_dist.read(store), tol=1e-8, memory=MEMORY)

print(result)
print(f"largest error in x: {abs(result.x - planted).max():.1e}")
