"""The runs of parts.py, each in a process of its own. A timed one prints a JSON object.

A peer's process never imports ssp_dist, which would add to its memory.
"""

import contextlib
import json
import pickle
import time
from pathlib import Path

import click
import numpy as np

from benchmarks.peers._solvers import SOLVERS, linear_program

TOL = 1e-4
WARM_UP = ("supply", 400)  # large enough to be cut
WARM_UP_PASSES = 60


@click.group(help=__doc__)
def main() -> None:
    pass


def load(case: Path) -> dict:
    with case.open("rb") as file:
        return pickle.load(file)


def warm_up(passes: float | None = WARM_UP_PASSES, **where) -> None:
    """Imports the package and loads its kernels, which no solver's time includes."""
    import ssp_dist
    from benchmarks.common.in_memory import generated_case

    ssp_dist.solve(linear_program(generated_case(*WARM_UP)), max_passes=passes, **where)


def warm_up_on(problem, **where) -> None:
    """The sweep's kernel depends on the form of an LP's terms."""
    import ssp_dist

    ssp_dist.solve(problem, max_passes=WARM_UP_PASSES / 4, **where)


def timed_solve(problem, limit: float, **where) -> tuple:
    import ssp_dist

    began = time.perf_counter()
    result = ssp_dist.solve(problem, tol=TOL, time_limit=limit, **where)
    x, y = result.x, result.y
    report = result.to_dict() | {"seconds": time.perf_counter() - began, "costs": result._costs}
    return report, {"x": x, "y": y}


@main.command("compile")
def compile_kernels() -> None:
    """Solves to the end, so that the kernels of every phase are in the cache."""
    warm_up(None, threads=2)


@main.command()
@click.argument("name")
@click.argument("case", type=Path)
@click.argument("answer", type=Path)
@click.argument("limit", type=float)
def peer(name: str, case: Path, answer: Path, limit: float) -> None:
    run = SOLVERS[name](load(case), TOL, limit)  # our copy of the arrays is freed here
    began = time.perf_counter()
    ended, x = run()
    seconds = time.perf_counter() - began
    np.save(answer, x)
    print(json.dumps({"ended": ended, "seconds": seconds}))


@main.command()
@click.argument("case", type=Path)
@click.argument("store", type=Path)
@click.argument("answer", type=Path)
@click.argument("limit", type=float)
def arrays(case: Path, store: Path, answer: Path, limit: float) -> None:
    """From arrays to the answer on one thread. The store and the answer are saved afterwards."""
    data = load(case)
    warm_up(threads=1)
    warm_up_on(linear_program(data), threads=1)
    began = time.perf_counter()
    problem = linear_program(data)
    cutting = time.perf_counter() - began
    report, vectors = timed_solve(problem, limit, threads=1)
    problem.save(store)
    np.savez(answer, **{name: vector for name, vector in vectors.items() if vector is not None})
    print(json.dumps(report | {"cutting": cutting}))


@main.command()
@click.argument("store", type=Path)
@click.argument("limit", type=float)
@click.option("--threads", default=1)
@click.option("--workers", type=int, help="Dask workers, which are started before the clock is.")
def stored(store: Path, limit: float, threads: int, workers: int | None) -> None:
    from distributed import Client

    import ssp_dist
    from ssp_dist.backends.dask.local_cluster import LocalCluster

    with contextlib.ExitStack() as stack:
        where: dict = {"threads": threads}
        if workers:
            address = stack.enter_context(LocalCluster(workers)).start()
            where = {"client": stack.enter_context(Client(address))}
        warm_up(**where)
        warm_up_on(ssp_dist.read(store), **where)
        print(json.dumps(timed_solve(ssp_dist.read(store), limit, **where)[0]))


if __name__ == "__main__":
    main()
