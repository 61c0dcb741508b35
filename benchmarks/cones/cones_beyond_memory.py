"""A robust LP whose cones take many times the memory budget, alone and on two workers.

Each cone has four dense rows of 50 entries, at 12 bytes an entry. One process builds the
CompositeProblem from a stream of blocks and solves it both ways. Peaks are measured from outside.
Data goes to TMPDIR, and is removed. Exits with 1 if a target is missed.
"""

import json
import time
from collections.abc import Iterator

import click
import numpy as np

from benchmarks.common.printing import Targets
from benchmarks.common.watch import measure, scratch
from ssp_dist import CompositeProblem, solve
from ssp_dist.composite import ConeConstraints, LinearCost

_SIZE, _HEIGHT, _CONES_A_BLOCK = 50, 3, 2000
_BYTES_A_CONE = 12 * _SIZE * (_HEIGHT + 1)
_DISK_GROWTH = 5  # the given blocks, the sort, and the two stores


def _blocks(count: int, height: int, size: float) -> Iterator[np.ndarray]:
    rng = np.random.default_rng(height)
    for _ in range(count):
        yield size * rng.standard_normal((height * _CONES_A_BLOCK, _SIZE))


def _solve(count: int, memory: str) -> None:
    began = time.perf_counter()
    cones = ConeConstraints(_blocks(count, _HEIGHT, 0.3), 0.0, _blocks(count, 1, 1.0), 1.0)
    problem = CompositeProblem(LinearCost(np.cos(np.arange(_SIZE))), cones, memory=memory)
    report: dict = {"building": time.perf_counter() - began}
    for name, place in (("alone", {"threads": 1}), ("on two workers", {"workers": 2})):
        result = solve(problem, memory=memory, **place)
        worst = -np.inf
        for A, C in zip(_blocks(count, _HEIGHT, 0.3), _blocks(count, 1, 1.0), strict=True):
            norms = np.linalg.norm((A @ result.x).reshape(-1, _HEIGHT), axis=1)
            worst = max(worst, (norms - C @ result.x - 1).max())
        report[name] = result.to_dict() | {"worst": worst}
    print(json.dumps(report))


@click.command(help=__doc__)
@click.option("--times", default=10.0, help="The cones' size, over the budget.")
@click.option("--megabytes", default=512, help="The budget.")
@click.option("--inner", is_flag=True, hidden=True)
def main(times: float, megabytes: int, inner: bool) -> None:
    count = int(times * megabytes * 1e6 / (_BYTES_A_CONE * _CONES_A_BLOCK)) + 1
    if inner:
        _solve(count, f"{megabytes}MB")
        return
    with scratch(_DISK_GROWTH * times * megabytes * 1e6):
        options = "--times", times, "--megabytes", megabytes, "--inner"
        run = measure("-m", "benchmarks", "cones_beyond_memory", *options, one_thread=True)
    print(
        f"{count * _CONES_A_BLOCK:,} cones: {run}; building {run.report.get('building', 0):.0f} s"
    )
    targets = Targets()
    for name in ("alone", "on two workers"):
        found = run.report.get(name, {})
        shown = {k: found.get(k) for k in ("status", "objective", "passes", "seconds", "worst")}
        targets.holds(name, shown["status"] == "optimal" and found["worst"] < 1e-6, str(shown))
    targets.at_most("the largest peak, in MB", run.peak_mb, megabytes)
    targets.exit()


if __name__ == "__main__":
    main()
