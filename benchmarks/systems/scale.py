"""Strong and weak scaling, on a laptop or on a cluster.

\b
    python -m benchmarks scale --nonzeros 1e8 --threads 1 --threads 2 --workers 1 --workers 2
    python -m benchmarks scale --nonzeros 1e10 --scheduler ADDRESS --folder SHARED [--weak]

With --weak, --nonzeros is for each worker. A cluster's workers must see --folder. The places take
turns. Figures are the median run's, without starting the workers, and a ratio is to the first place
of the same kind. "sending" is what the calls took beyond the slowest worker's own time, and
"reducing" is the coordinator's time between calls, with its sweeps of any working set.
"""

import contextlib
import functools
import json
import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import click
from distributed import Client

import ssp_dist
from ssp_dist.backends.dask.local_cluster import LocalCluster
from ssp_dist.problems.generators.lopsided import generate_cover, generate_system

PARTS = ("reading", "computing", "sending", "reducing")


@functools.cache
def problem_of(kind: str, nonzeros: float, short: int | None, folder: Path | None, copy: int = 0):
    path = folder and folder / f"{nonzeros:.0f}-{copy}.zarr"
    if path and path.exists():
        return ssp_dist.read(path)
    if kind == "system":
        store = generate_system(path, int(nonzeros / 20), short or 10**4, 20)
        return ssp_dist.LeastSquares._of(store)
    return ssp_dist.LinearProgram._of(generate_cover(path, short or 2000, int(nonzeros / 8), 8))


def timed(case: tuple, **where) -> dict:
    problem, cpu_after_round = problem_of(*case), {}

    def note(progress) -> None:
        cpu_after_round.setdefault(progress.rounds, time.process_time())  # before any check

    result = ssp_dist.solve(
        problem,
        tol=1e-6 if case[0] == "system" else 1e-4,
        callback=note,
        **where,
    )
    costs = result._costs
    seconds = costs["finished"] - costs["started"] - costs["snapshots"]
    parts = (
        costs["reading"],
        costs["workers"] - costs["reading"],
        costs["calls"] - costs["workers"],
        seconds - costs["calls"],
    )
    first, last = min(cpu_after_round), max(cpu_after_round)
    return result.to_dict() | {
        "nonzeros": problem.nonzeros,
        "seconds": seconds,
        "speed": result.passes * problem.nonzeros / seconds,
        "own_cpu_a_round": (cpu_after_round[last] - cpu_after_round[first]) / max(last - first, 1),
        **dict(zip(PARTS, parts, strict=True)),
    }


def timed_copies(case: tuple, processes: list[ProcessPoolExecutor]) -> dict:
    """Each has its own data, or one would read what the other has brought into the caches."""
    started = [each.submit(timed, (*case, i), threads=1) for i, each in enumerate(processes)]
    runs = [run.result() for run in started]
    slowest = max(runs, key=lambda run: run["seconds"])
    return slowest | {"speed": slowest["speed"] * len(runs)}


def describe(label: str, runs: list[dict], baseline: list[dict]) -> str:
    """Both lists run from the fastest to the slowest."""
    run, base = runs[len(runs) // 2], baseline[len(runs) // 2]
    split = ", ".join(f"{part} {1e3 * run[part] / max(run['rounds'], 1):.2f}" for part in PARTS)
    return (
        f"{label:12} {run['status']} in {run['seconds']:.2f} s and {run['passes']:.2f} passes; "
        f"{run['speed'] / 1e6:.0f} M nonzeros a second: {run['speed'] / base['speed']:.2f} x, "
        f"or {runs[0]['speed'] / baseline[0]['speed']:.2f} x between the fastest runs\n"
        f"{'':12} {run['rounds']} rounds, in ms each: {split}"
    )


@click.command(help=__doc__)
@click.option("--problem", "kind", type=click.Choice(["system", "cover"]), default="system")
@click.option("--nonzeros", default=1e8)
@click.option("--short", type=int, help="The length of the short side.")
@click.option("--threads", multiple=True, type=int, help="0 is the default number.")
@click.option("--workers", multiple=True, type=int)
@click.option("--scheduler")
@click.option(
    "--copies", type=int, help="Unrelated one-thread solves at once: the machine's limit."
)
@click.option("--weak", is_flag=True)
@click.option("--in-memory", is_flag=True, help="Without a store, and so without reading.")
@click.option("--repeats", default=3, type=click.IntRange(1))
@click.option("--folder", type=click.Path(exists=True, path_type=Path))
@click.option("--json", "as_json", is_flag=True)
def main(
    kind,
    nonzeros,
    short,
    threads,
    workers,
    scheduler,
    copies,
    weak,
    in_memory,
    repeats,
    folder,
    as_json,
) -> None:
    with contextlib.ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=folder)))

        def case(count: int) -> tuple:
            size = nonzeros * (count if weak else 1)
            return kind, size, short, None if in_memory else scratch

        here = {
            f"threads={n or 'auto'}": functools.partial(timed, case(n or 1), threads=n or None)
            for n in threads
        }
        if copies:
            spawn = multiprocessing.get_context("spawn")
            processes = [stack.enter_context(ProcessPoolExecutor(1, spawn)) for _ in range(copies)]
            here[f"copies={copies}"] = functools.partial(timed_copies, case(1), processes)
        clusters = {
            f"workers={n}": (n, stack.enter_context(LocalCluster(n)).start()) for n in workers
        }
        if scheduler:
            with Client(scheduler, set_as_default=False) as client:
                clusters["cluster"] = len(client.nthreads()), scheduler
        on_dask = {
            label: functools.partial(timed, case(count), scheduler=address)
            for label, (count, address) in clusters.items()
        }
        places = here | on_dask
        if not places:
            raise click.UsageError("give --threads, --workers or --scheduler")
        # The first turn loads the kernels, and is dropped.
        _, *turns = [{label: run() for label, run in places.items()} for _ in range(repeats + 1)]
    runs = {
        label: sorted((turn[label] for turn in turns), key=lambda run: run["seconds"])
        for label in places
    }
    if as_json:
        print(json.dumps({label: each[len(each) // 2] for label, each in runs.items()}))
        return
    for group in map(list, (here, on_dask)):
        for label in group:
            print(describe(label, runs[label], runs[group[0]]))


if __name__ == "__main__":
    main()
