"""Times a two-way fixed-effects fit beside SciPy's lsmr."""

import time

import click
import numpy as np
import scipy.sparse.linalg

import ssp_dist
from benchmarks.common.printing import Targets, print_head, print_row
from tests.support.square_cases import fixed_effects

# The chance that a worker changes firms in a year, and how many firms are within reach.
MARKETS = {"random": (1.0, 1.0), "sticky": (0.1, 1.0), "local": (0.1, 0.01), "rare": (0.02, 0.002)}


@click.command(help=__doc__)
@click.argument("markets", nargs=-1, type=click.Choice(list(MARKETS)))
@click.option("--workers", default=100_000, help="Each has ten rows, and there is a firm for ten.")
def main(markets, workers):
    ssp_dist.solve(ssp_dist.LeastSquares(*fixed_effects(30_000, *MARKETS["local"])))  # compiles
    print_head(
        "Market", "Status", "Passes", "Seconds", "lsmr at 1e-8", "Its iterations", "Lower by"
    )
    ratios, targets = {}, Targets()
    for name in markets or MARKETS:
        A, b = fixed_effects(workers, *MARKETS[name])
        began = time.process_time()
        result = ssp_dist.solve(ssp_dist.LeastSquares(A, b), threads=1, time_limit=120)
        middle = time.process_time()
        x, _, iterations, *_ = scipy.sparse.linalg.lsmr(A, b, atol=1e-8, btol=1e-8)
        ours, theirs = middle - began, time.process_time() - middle
        lower = 1 - (np.linalg.norm(A @ result.x - b) / np.linalg.norm(A @ x - b)) ** 2
        figures = f"{result.passes:.0f}", f"{ours:.2f}", f"{theirs:.2f}", iterations, f"{lower:.0e}"
        print_row(name, result.status, *figures)
        ratios[name] = ours / theirs if result.status == "optimal" else float("nan")
    for name, ratio in ratios.items():
        targets.at_most(f"{name}, our time over lsmr's", ratio, 1)
    targets.exit()


if __name__ == "__main__":
    main()
