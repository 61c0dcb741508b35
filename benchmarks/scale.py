"""Strong and weak scaling, on a laptop or on a cluster.

    python benchmarks/scale.py --nonzeros 1e8 --threads 1 --threads 2 --workers 1 --workers 2
    python benchmarks/scale.py --nonzeros 1e10 --scheduler ADDRESS --folder SHARED [--weak]

With --weak, --nonzeros is for each worker. A cluster's workers must see --folder. Figures are the
median run's, without starting the workers. "sending" is what the calls took beyond the slowest
worker's own time, and "reducing" is the coordinator's time between calls.
"""

import contextlib
import json
import tempfile
from pathlib import Path

import click
from distributed import Client

import ssp_dist
from ssp_dist.backends.local_cluster import LocalCluster
from ssp_dist.problems.generators import generate_cover, generate_system

PARTS = ("reading", "computing", "sending", "reducing")


def generate(kind: str, path: Path | None, nonzeros: float, short: int | None):
    if kind == "system":
        return ssp_dist.LeastSquares._of(
            generate_system(path, int(nonzeros / 20), short or 10**4, 20)
        )
    return ssp_dist.LinearProgram._of(generate_cover(path, short or 2000, int(nonzeros / 8), 8))


def timed(problem, **options) -> dict:
    result = ssp_dist.solve(problem, **options)
    costs = result._costs
    seconds = costs["finished"] - costs["started"] - costs["snapshots"]
    parts = (
        costs["reading"],
        costs["workers"] - costs["reading"],
        costs["calls"] - costs["workers"],
        seconds - costs["calls"],
    )
    speed = result.passes * problem.nonzeros / seconds
    return (
        result.to_dict()
        | {"seconds": seconds, "speed": speed}
        | dict(zip(PARTS, parts, strict=True))
    )


def describe(label: str, run: dict, first: dict) -> str:
    split = ", ".join(f"{part} {1e3 * run[part] / run['rounds']:.2f}" for part in PARTS)
    return (
        f"{label:10} {run['status']} in {run['seconds']:.2f} s and {run['passes']:.2f} passes; "
        f"{run['speed'] / 1e6:.0f} million nonzeros a second "
        f"({run['speed'] / first['speed']:.2f} x); {run['rounds']} rounds, in ms each: {split}"
    )


@click.command(help=__doc__)
@click.option("--problem", "kind", type=click.Choice(["system", "cover"]), default="system")
@click.option("--nonzeros", default=1e8)
@click.option("--short", type=int, help="The length of the short side.")
@click.option("--threads", multiple=True, type=int, help="0 is the default number.")
@click.option("--workers", multiple=True, type=int)
@click.option("--scheduler")
@click.option("--weak", is_flag=True)
@click.option(
    "--in-memory", is_flag=True, help="No reading, for which one worker uses a second core."
)
@click.option("--repeats", default=3)
@click.option("--folder", type=click.Path(exists=True, path_type=Path))
@click.option("--json", "as_json", is_flag=True)
def main(
    kind, nonzeros, short, threads, workers, scheduler, weak, in_memory, repeats, folder, as_json
) -> None:
    with contextlib.ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=folder)))
        places = {f"threads={n or 'auto'}": (n or 1, {"threads": n or None}) for n in threads}
        for count in workers:
            address = stack.enter_context(LocalCluster(count)).start()
            places[f"workers={count}"] = count, {"scheduler": address}
        if scheduler:
            with Client(scheduler, set_as_default=False) as client:
                places["cluster"] = len(client.nthreads()), {"scheduler": scheduler}
        if not places:
            raise click.UsageError("give --threads, --workers or --scheduler")
        runs: dict[str, list[dict]] = {label: [] for label in places}
        problems = {}
        for _ in range(repeats + 1):  # the first turn loads the kernels, and is dropped
            for label, (count, where) in places.items():
                size = nonzeros * (count if weak else 1)
                if size not in problems:
                    path = None if in_memory else scratch / f"{size:.0f}.zarr"
                    problems[size] = generate(kind, path, size, short)
                tol = 1e-6 if kind == "system" else 1e-4
                runs[label].append(timed(problems[size], tol=tol, **where) | {"nonzeros": size})
    medians = {
        label: sorted(each[1:], key=lambda run: run["seconds"])[repeats // 2]
        for label, each in runs.items()
    }
    first = next(iter(medians.values()))
    lines = (describe(label, run, first) for label, run in medians.items())
    print(json.dumps(medians) if as_json else "\n".join(lines))


if __name__ == "__main__":
    main()
