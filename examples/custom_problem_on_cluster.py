"""A robust fit under endlessly many constraints, on a Dask cluster.

    python examples/custom_problem_on_cluster.py [SCHEDULER_ADDRESS]

Fits a polynomial p to noisy samples of a step, while p(t) stays within [0, 1] for every t in
[-1, 1]. Without an address it starts two local workers.
"""

import sys

import numpy as np
from numpy.polynomial.chebyshev import chebval, chebvander

import ssp_dist
from ssp_dist.composite import AbsoluteLoss, Constraint

DEGREE = 5


def main():
    rng = np.random.default_rng(0)
    times = rng.uniform(-1, 1, 500)
    samples = (times > 0) + rng.laplace(scale=0.05, size=500)

    in_range = Constraint(
        value=lambda x, row: abs(row @ x - 0.5) - 0.5,
        subgradient=lambda x, row: np.sign(row @ x - 0.5) * row,
        sample=lambda rng: np.cos(np.arange(DEGREE + 1) * rng.uniform(0, np.pi)),
    )
    problem = ssp_dist.CompositeProblem(AbsoluteLoss(chebvander(times, DEGREE), samples), in_range)
    where = {"scheduler": sys.argv[1]} if len(sys.argv) > 1 else {"workers": 2}
    result = ssp_dist.solve(problem, **where)

    values = chebval(np.linspace(-1, 1, 1001), result.x)
    print(result)
    print(f"p ranges from {values.min():.3f} to {values.max():.3f}")


if __name__ == "__main__":
    main()
