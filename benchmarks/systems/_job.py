"""One job of scaling.py, from its tables to a checked answer. This process is the coordinator.

It prints a JSON object with what each stage cost.
"""

import contextlib
import json
import socket
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import click
import numpy as np
import psutil
import pyarrow
import pyarrow.parquet

import ssp_dist
from ssp_dist.api.check import check_solution
from ssp_dist.api.conversion import conversion_site
from ssp_dist.backends.meter import metering
from ssp_dist.core.crew import Threads
from ssp_dist.core.settings import Settings
from ssp_dist.core.workspace import Workspace
from ssp_dist.formats.solution.files import read_solution
from ssp_dist.problems.building import crew_of
from ssp_dist.problems.generators.poisson import generate_poisson
from ssp_dist.problems.generators.qap import qap_table
from ssp_dist.problems.generators.two_sided import FAMILIES
from ssp_dist.problems.reading import Inputs
from ssp_dist.run.answer_files import read_on_workers
from ssp_dist.run.delegation import Delegation
from ssp_dist.run.placement import Placement
from ssp_dist.store import build_store
from ssp_dist.store.striped.source import source_of

# For each problem, its `size` for about so many nonzeros.
SIZES = {
    "supply": lambda nonzeros: nonzeros / 780,
    "seasonal": lambda nonzeros: nonzeros / 364,
    "qap": lambda nonzeros: (nonzeros / 2) ** (1 / 4) + 0.5,
    "poisson": lambda nonzeros: (nonzeros / 7) ** (1 / 3),
}
MAKERS = {
    "supply": FAMILIES["supply"],
    "seasonal": partial(FAMILIES["energy"], seasonal=True),
    "qap": qap_table,
}
STAGES = ("build", "solve", "write", "check")
WARM_UP_NONZEROS = 3e5  # enough for a cut


def maker(problem: str, nonzeros: float):
    return partial(MAKERS[problem], round(SIZES[problem](nonzeros)), 0)


def write_tables(make, folder: Path, placement: Placement) -> None:
    """As a generator of the user's would: each task writes some files."""
    workspace = Workspace()
    source = source_of(make(workspace), make)
    shares = {"entries": source.entries} | {side: s.shares for side, s in source.sides.items()}

    def write(table: str, number: int, read, *arguments) -> None:
        for batch, data in enumerate(read(*arguments)):
            if table == "entries":
                columns = dict(zip(("row", "column", "value"), data, strict=True))
            else:
                vectors = {name.removeprefix("row_"): v for name, v in data.vectors.items()}
                columns = {table[:-1]: data.positions} | vectors
            arrays = {name: np.ascontiguousarray(each) for name, each in columns.items()}
            path = folder / table / f"part-{number}-{batch}.parquet"
            pyarrow.parquet.write_table(pyarrow.table(arrays), path)

    with crew_of(conversion_site(placement, None, workspace)) as crew:
        for table, own in shares.items():
            (folder / table).mkdir(parents=True)
            own.run(crew or Threads(workspace), workspace, "writing tables", partial(write, table))


class Stages:
    """What each stage costs. The bytes are all that this process moves, in files and on sockets."""

    def __init__(self) -> None:
        self.costs: dict[str, dict] = {}
        self._on_sockets = 0
        for name in ("send", "recv_into"):
            setattr(socket.socket, name, self._counting(getattr(socket.socket, name)))

    @contextlib.contextmanager
    def __call__(self, name: str):
        wall, cpu, moved = time.perf_counter(), time.process_time(), self._bytes()
        sent = self._on_sockets
        with metering() as reading:
            yield
        cpu = time.process_time() - cpu
        self.costs[name] = {
            "wall": time.perf_counter() - wall,
            "critical_path": cpu + reading.slowest_seconds,
            "coordinator_cpu": cpu,
            "worker_cpu": reading.worker_seconds,
            "calls": reading.calls,
            "coordinator_bytes": self._bytes() - moved,
            "of_which_on_sockets": self._on_sockets - sent,
        }

    def _counting(self, call):
        def counted(*arguments):
            size = call(*arguments)
            self._on_sockets += size
            return size

        return counted

    def _bytes(self) -> int:
        counts = psutil.Process().io_counters()
        return counts.read_chars + counts.write_chars + self._on_sockets


def run_job(problem, nonzeros, tables, folder, scheduler, memory, stages, max_passes) -> dict:
    workspace, placement, stage = Workspace(memory), Placement(scheduler=scheduler), Stages()
    store, answer = folder / "problem.zarr", folder / "answer.zarr"
    with stage("build"):
        site = conversion_site(placement, None, workspace)
        if problem == "poisson":
            generate_poisson(store, round(SIZES[problem](nonzeros)), 3, site=site)
        else:
            Inputs(tables).load(workspace, replace(site, destination=store))
        lp = ssp_dist.read(store, memory=memory)
    report = {
        "nonzeros": lp.nonzeros,
        "shared": lp._store.manifest.shared,
        "store_bytes": sum(each.stat().st_size for each in store.rglob("*") if each.is_file()),
        "stages": stage.costs,
    }
    if stages == 1:
        return report
    marks: dict[int, float] = {}  # this process's CPU time at each measurement, by round

    def note(progress) -> None:
        marks.setdefault(progress.rounds, time.process_time())

    with stage("solve"):
        limits = {"memory": memory, "max_passes": max_passes}
        result = ssp_dist.solve(lp, scheduler=scheduler, callback=note, **limits)
    first, last = min(marks), max(marks)
    report |= {name: getattr(result, name) for name in ("status", "rounds", "passes", "workers")}
    report["coordinator_cpu_a_round"] = (marks[last] - marks[first]) / max(last - first, 1)
    if stages == 2:
        return report
    with stage("write"):
        result.save(answer)
    with stage("check"):
        delegation = Delegation(placement, workspace, memory)
        found = read_on_workers(answer, lp._store, delegation)
        found = found or read_solution(answer, workspace, lp._store.names)
        report["holds"] = bool(check_solution(lp, found, Settings(), workspace, delegation).holds)
    return report


def warm_up(problem: str, scheduler: str, parent: Path) -> None:
    """Loads the modules and the kernels, here and on the workers. That is no part of a job."""
    with tempfile.TemporaryDirectory(dir=parent) as folder:
        store, workspace = Path(folder, "store"), Workspace()
        if problem == "poisson":
            generate_poisson(store, round(SIZES[problem](WARM_UP_NONZEROS)), 3)
        else:
            build_store(maker(problem, WARM_UP_NONZEROS)(workspace), workspace, store)
        result = ssp_dist.solve(ssp_dist.read(store), scheduler=scheduler, max_passes=60)
        result.save(Path(folder, "answer.zarr"))


@click.command(help=__doc__)
@click.argument("problem", type=click.Choice(list(SIZES)))
@click.argument("nonzeros", type=float)
@click.argument("tables", type=Path)
@click.option("--scheduler", required=True)
@click.option("--memory")
@click.option("--stages", default=len(STAGES), help="Only the first so many.")
@click.option("--max-passes", type=float)
def main(tables: Path, **options) -> None:
    warm_up(options["problem"], options["scheduler"], tables.parent)
    with tempfile.TemporaryDirectory(dir=tables.parent) as folder:
        report = run_job(tables=tables, folder=Path(folder), **options)
    print(json.dumps(report | {"whole_coordinator_cpu": time.process_time()}))


if __name__ == "__main__":
    main()
