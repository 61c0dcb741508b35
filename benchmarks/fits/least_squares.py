"""Least squares on raw data against LAPACK, BVLS and Clarabel. Exits with 1 on a false status."""

import collections

import click

import ssp_dist
from tests.support.random_fits import any_fit, verdict


@click.command(help=__doc__)
@click.option("--seeds", default=1000, help="Each gives a problem, and the same in other units.")
@click.option("--first", default=0, help="The first seed.")
@click.option("--columns", default=30, help="The most that a problem has.")
@click.option("--method", default="auto")
@click.option("--threads", type=int)
@click.option("--time-limit", default=5.0)
def main(seeds: int, first: int, columns: int, **options: object) -> None:
    for seed in range(20):  # compiles
        ssp_dist.solve(any_fit(seed)[1].problem(), max_passes=500)
    counts, seconds = collections.Counter(), []
    for seed in range(first, first + seeds):
        name, *fits, optimum = any_fit(seed, columns)
        for form, fit in zip(("as given", "in other units"), fits, strict=True):
            result = ssp_dist.solve(fit.problem(), **options)
            outcome = verdict(fit, optimum, result)
            counts[outcome] += 1
            seconds.append(result.seconds)
            if outcome != "right":
                print(
                    f"{outcome}: seed {seed} {form} ({name}, {fit.A.shape}): {result.method} ended "
                    f"{result.status} at {result.objective} after {result.passes:.0f} passes, "
                    f"against {optimum}",
                    flush=True,
                )
    seconds.sort()
    print(f"{dict(counts)}; median {seconds[len(seconds) // 2]:.3f} s, longest {seconds[-1]:.2f} s")
    raise SystemExit(bool(counts["wrong"]))


if __name__ == "__main__":
    main()
