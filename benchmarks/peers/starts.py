"""The suites of peers.py about how a solve begins: from an earlier answer, or with no kernels."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from statistics import geometric_mean, median

import numpy as np

import ssp_dist
from benchmarks.common.printing import Targets
from benchmarks.common.watch import ONE_THREAD
from benchmarks.peers._solvers import linear_program

_MOST_PASSES = 10_000  # a change can make an LP far harder; it counts only if a cold run solves it


def changes(case: dict) -> Iterator[tuple[str, dict]]:
    """Every number changes, each by its own random share."""
    rng, width = np.random.default_rng(0), case["c"].size
    for share in (0.01, 0.1):
        yield f"costs {share:.0%}", {"c": case["c"] * rng.uniform(1 - share, 1 + share, width)}
    # The rows' bounds follow a moved x, which keeps the LP feasible.
    moved = np.clip(case["x"] * rng.uniform(0.95, 1.05, width), case["lower"], case["upper"])
    before = np.clip(case["A"] @ case["x"], case["row_lower"], case["row_upper"])
    shift = case["A"] @ moved - before
    yield "bounds 5%", {name: case[name] + shift for name in ("row_lower", "row_upper")}


def warm_starts(cases: Iterable[tuple[str, dict]], targets: Targets) -> None:
    ratios: dict[str, list[float]] = {}
    options = {"threads": 1, "max_passes": _MOST_PASSES}
    for name, case in cases:
        before, cells = ssp_dist.solve(linear_program(case), **options), []
        for label, changed in changes(case | {"x": before.x}):
            problem = linear_program(case | changed)
            cold = ssp_dist.solve(problem, **options)
            warm = ssp_dist.solve(problem, warm_start=(before.x, before.y), **options)
            cells.append(f"{label}: {warm.passes:,.0f} of {cold.passes:,.0f}, {warm.status}")
            if cold.status == "optimal":
                ratios.setdefault(label, []).append(warm.passes / cold.passes)
        print(f"{name:12}", " | ".join(cells), flush=True)
    for label, each in ratios.items():
        print(f"{label}: {geometric_mean(each):.2f} over {len(each)} LPs")
    overall = geometric_mean(ratio for each in ratios.values() for ratio in each)
    targets.at_most("a warm start's passes over a cold one's", overall, 0.5)


def first_solve(path: Path, repeats: int) -> None:
    """Times the whole command, each time with an empty cache of kernels."""
    seconds = []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as cache:
            environment = os.environ | ONE_THREAD | {"NUMBA_CACHE_DIR": cache}
            command, began = [sys.executable, "-m", "ssp_dist", "solve", path], time.perf_counter()
            subprocess.run(command, env=environment, check=True, capture_output=True)
            seconds.append(time.perf_counter() - began)
    print(f"the first solve, which compiles its kernels, takes {median(seconds):.1f} s")
