"""Interior-point steps on `generate energy --seasonal`: beyond memory, and on many workers."""

import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from unittest import mock

import click

import ssp_dist
from benchmarks.common.watch import scratch, watch
from ssp_dist.backends.base import attempt
from ssp_dist.backends.threads import ThreadBackend
from ssp_dist.methods.interior.course import Course
from ssp_dist.problems.generators.two_sided import generate_family
from ssp_dist.run import placement

_SCRATCH_BYTES_PER_HOUR = 150_000


@click.group(help=__doc__)
def main() -> None:
    pass


@main.command()
@click.option("--hours", "sizes", default=[4200, 42_000], multiple=True, show_default=True)
@click.option("--memory", "budget", default="512MB", show_default=True)
@click.option("--workers", "counts", default=[0, 2], multiple=True, help="0 is one thread.")
def memory(sizes: tuple[int, ...], budget: str, counts: tuple[int, ...]) -> None:
    """Whole commands, with their peaks read from outside."""
    for hours in sizes:
        with scratch(_SCRATCH_BYTES_PER_HOUR * hours) as folder:
            store, limit = folder / "seasonal.zarr", ("--memory", budget)
            watch("generate", "energy", store, "--size", hours, "--seasonal", *limit)
            for count in counts:
                where = ("--workers", count) if count else ("--threads", 1)
                costs = watch("solve", store, *limit, *where, "--json").report["costs"]
                steps = costs.get("interior_steps", 0)
                print(
                    f"    {steps:.0f} steps of {costs['interior_seconds'] / steps:.2f} s; "
                    f"{costs['factor_entries']:,} entries of L, and "
                    f"{costs['factor_bytes'] / 1e6:,.0f} MB with what goes with them",
                    flush=True,
                )


class InTurn(ThreadBackend):
    """Calls the shards one by one, and adds up the CPU time that each call's slowest would hide."""

    hidden_seconds = 0.0

    def _run(self, jobs: Mapping[int, Any]) -> list[Any]:
        outcomes, seconds = [], []
        for job in jobs.values():
            began = time.process_time()
            outcomes.append(attempt(job))
            seconds.append(time.process_time() - began)
        InTurn.hidden_seconds += sum(seconds) - max(seconds)
        return outcomes


def critical_path(problem: ssp_dist.LinearProgram, workers: int) -> tuple[int, float, float]:
    """The steps, and the CPU seconds of the longest chain of work in one step and in the solve."""
    marks, follow = [], Course.follow

    def now() -> float:
        return time.process_time() - InTurn.hidden_seconds

    def marking(*arguments: Any) -> Any:
        marks.append(now())
        return follow(*arguments)

    began = now()
    in_turn = mock.patch.object(placement, "ThreadBackend", InTurn)
    with in_turn, mock.patch.object(Course, "follow", marking):
        result = ssp_dist.solve(problem, threads=workers, presolve=False)
    assert result.status == "optimal" and result.workers == workers
    return len(marks), (marks[-1] - marks[0]) / (len(marks) - 1), now() - began


def two_workers(store: Path) -> None:
    from distributed import Client

    problem = ssp_dist.read(store)
    with Client(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as pair:
        ssp_dist.solve(problem, client=pair, presolve=False, max_passes=400)  # loads the kernels
        runs = [ssp_dist.solve(problem, client=pair, presolve=False)]
    runs.append(ssp_dist.solve(problem, threads=1, presolve=False))
    step = [each._costs["interior_seconds"] / each._costs["interior_steps"] for each in runs]
    print(
        f"two Dask workers: {runs[0].seconds:.1f} s against one thread's {runs[1].seconds:.1f} s, "
        f"or {runs[1].seconds / runs[0].seconds:.2f} times as fast; a step, {step[1] / step[0]:.2f}"
    )


@main.command()
@click.option("--hours", default=4800, show_default=True)
@click.option("--count", "counts", default=[1, 2, 16, 64], multiple=True, show_default=True)
@click.option("--dask/--no-dask", default=True, help="Also time two Dask workers.")
def workers(hours: int, counts: tuple[int, ...], dask: bool) -> None:
    """The steps and the critical path for each count of workers, which take turns on one core."""
    with scratch(_SCRATCH_BYTES_PER_HOUR * hours) as folder:
        generate_family(store := folder / "seasonal.zarr", "energy", hours, seasonal=True)
        ssp_dist.solve(problem := ssp_dist.read(store), presolve=False, threads=1, max_passes=400)
        for count in counts:
            steps, step, whole = critical_path(problem, count)
            path = f"{step:.4f} s a step, {whole:.2f} s in all"
            print(f"{count:3} workers: {steps} steps; the critical path is {path}", flush=True)
        if dask:
            two_workers(store)


if __name__ == "__main__":
    main()
