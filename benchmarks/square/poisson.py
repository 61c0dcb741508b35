"""Counts the passes on 3-D Poisson as grid and workers grow, and solves one beyond memory."""

import click

import ssp_dist
from benchmarks.common.printing import Targets
from benchmarks.common.watch import scratch, watch

_BYTES_PER_UNKNOWN = 450  # for the store and for scratch space


@click.command(help=__doc__)
@click.option("--size", default=64, help="The side of the grid that is doubled.")
@click.option("--large", default=311, help="The side of the grid beyond memory; 0 leaves it out.")
@click.option("--megabytes", default=512, help="The budget for that grid.")
@click.option("--sixteen", is_flag=True, help="Solve that grid on 16 workers too, in 8 GB.")
def main(size, large, megabytes, sixteen):
    targets, budget = Targets(), ("--memory", f"{megabytes}MB")
    with scratch(_BYTES_PER_UNKNOWN * max(large, 2 * size) ** 3) as folder:

        def generated(side):
            store = folder / str(side)
            run = watch("generate", "poisson", store, "--size", side, "--dimensions", 3, *budget)
            targets.at_most(f"peak MB to generate {side}³", run.peak_mb, megabytes)
            return store

        def passes(store, threads):
            result = ssp_dist.solve(ssp_dist.read(store), tol=1e-8, threads=threads)
            print(f"{store.name}³ on {result.workers}: {result.status}, {result.passes:.0f} passes")
            return result.passes if result.status == "optimal" else float("nan")

        small, doubled = generated(size), generated(2 * size)
        alone = passes(doubled, 1)
        targets.at_most("passes at eight times the unknowns", alone / passes(small, 1), 1.5)
        targets.at_most("passes on 16 threads over one", passes(doubled, 16) / alone, 1.5)
        if large:
            store, counts = generated(large), {}
            for where in [("--threads", 1), ("--workers", 2), *[("--workers", 16)] * sixteen]:
                run = watch("solve", store, "--tol", 1e-8, "--json", *budget, *where)
                name, counts[where[1]] = " ".join(map(str, where)), run.report.get("passes")
                targets.holds(f"optimal with {name}", run.report.get("status") == "optimal")
                targets.at_most(f"peak MB with {name}", run.peak_mb, megabytes)
            if sixteen:
                targets.at_most("passes on 16 workers over one", counts[16] / counts[1], 1.5)
    targets.exit()


if __name__ == "__main__":
    main()
