"""What going without METIS costs: cutting, and whole solves that may dissect, with it and without.

Times are CPU seconds on one thread, with those of METIS's own process.
"""

import os
from pathlib import Path
from statistics import geometric_mean
from unittest import mock

import click

import ssp_dist
from benchmarks.common.printing import print_head, print_row
from ssp_dist.graphs import splitting
from ssp_dist.problems.base import store_of


def cpu_seconds() -> float:
    return sum(os.times()[:4])


def run(path: Path, has_metis: bool, seconds: float) -> tuple[float, float, float, str]:
    """Gives the shared coordinates, the seconds to read and to solve, and the status."""
    with mock.patch.object(splitting, "has_metis", lambda: has_metis):
        began = cpu_seconds()
        problem = ssp_dist.read(path)
        read = cpu_seconds()
        status = ssp_dist.solve(problem, threads=1, time_limit=seconds).status
        return store_of(problem).manifest.shared, read - began, cpu_seconds() - read, status


@click.command(help=__doc__)
@click.argument("paths", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
@click.option("--seconds", default=120.0, help="The limit of a solve.")
def main(paths: tuple[Path, ...], seconds: float) -> None:
    if not splitting.has_metis():
        raise click.ClickException("the comparison needs pymetis")
    for has_metis in (True, False):  # This compiles the kernels.
        run(paths[0], has_metis, seconds)
    print_head("LP, with METIS → without", "Shared", "Reading and cutting", "Solving", "Status")
    ratios = []
    for path in paths:
        pairs = list(zip(run(path, True, seconds), run(path, False, seconds), strict=True))
        cells = (
            f"{a:{form}} → {b:{form}}"
            for (a, b), form in zip(pairs, (",", ".1f", ".1f", ""), strict=True)
        )
        print_row(path.name.partition(".")[0], *cells)
        ratios.append([max(own, 0.01) / max(metis, 0.01) for metis, own in pairs[:3]])
    print_row(
        "Geometric mean of the ratios",
        *(f"{geometric_mean(each):.2f}" for each in zip(*ratios, strict=True)),
        "",
    )


if __name__ == "__main__":
    main()
