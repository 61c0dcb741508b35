"""Seeded square systems against LAPACK. Exits with 1 on a false status."""

import collections
import contextlib
from unittest import mock

import click

import ssp_dist
from ssp_dist.methods.square import method
from tests.support.random_squares import any_square, verdict


@click.command(help=__doc__)
@click.option("--seeds", default=2000)
@click.option("--first", default=0, help="The first seed.")
@click.option("--size", default=200, help="The most unknowns that a system has.")
@click.option("--max-passes", default=10_000)
def main(seeds, first, size, max_passes):
    for seed in range(26):  # compiles
        ssp_dist.solve(ssp_dist.LeastSquares(*any_square(seed)[1:]), max_passes=2000)
    counts = collections.Counter()
    for seed in range(first, first + seeds):
        name, A, b = any_square(seed, size)
        # Every other one is solved as a large one would be: by sweeps first, and some on threads.
        is_large, tol = seed // 2 % 2, (1e-4, 1e-8, 1e-10)[seed % 3]
        as_large = mock.patch.object(method, "is_small", return_value=False)
        with as_large if is_large else contextlib.nullcontext():
            options = {"tol": tol, "threads": 3 if seed % 20 == 2 else 1, "max_passes": max_passes}
            result = ssp_dist.solve(ssp_dist.LeastSquares(A, b), **options)
        found = verdict(A, b, result, tol)
        counts[f"{found}, by {result.method}"] += 1
        if found not in ("agrees", "in doubt"):
            print(f"seed {seed} ({name}, {b.size} unknowns): {found}; {result._shortfall}")
    for found, count in counts.most_common():
        print(f"{count:6,}  {found}")
    if any(found.startswith("WRONG") for found in counts):
        raise click.ClickException("a status was false")


if __name__ == "__main__":
    main()
