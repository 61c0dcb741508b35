"""Solves an LP from an MPS file, and shows what each binding constraint is worth.

python examples/lp_from_file.py [FILE]
"""

import sys
from pathlib import Path

import numpy as np

import ssp_dist

problem = ssp_dist.read(sys.argv[1] if sys.argv[1:] else Path(__file__).with_name("bakery.mps"))
result = ssp_dist.solve(problem, tol=1e-8)
print(problem, result, sep="\n")
if result.status == "optimal":
    print("x =", result.x.round(4))
    for row in np.flatnonzero(abs(result.y) > 1e-6)[:10]:
        print(f"one more unit in row {row} changes the objective by {result.y[row]:.4g}")
