"""Scaling from a laptop to a cluster, for each stage from an LP's tables to its checked answer.

\b
    python -m benchmarks scaling curves --nonzeros 1e7 --workers 1 --workers 4 --plot curves.png
    python -m benchmarks scaling curves --nonzeros 1e10 --scheduler ADDRESS --folder SHARED
    python -m benchmarks scaling coordinator [--hosts 4]
    python -m benchmarks scaling build
    python -m benchmarks scaling rounds
    python -m benchmarks scaling threads DATA

The critical path is the coordinator's CPU time, and for each call the most CPU time that any worker
took. Unlike wall time, it can be measured with more workers than cores. No time includes starting
the workers. Run `ssp-dist compile` first. A command exits with 1 if it misses a target.
"""

import contextlib
import json
import logging
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import geometric_mean

import click
import dask.config
from distributed import Client

from benchmarks.common.printing import Targets, print_head, print_row
from benchmarks.common.watch import measure, scratch
from benchmarks.lp import parts
from benchmarks.systems._job import MAKERS, SIZES, STAGES, maker, write_tables
from ssp_dist.backends.dask.local_cluster import LocalCluster
from ssp_dist.core.workspace import Workspace
from ssp_dist.run.placement import Placement
from ssp_dist.store import build_store
from tests.support.clusters import threaded_cluster

JOB = "-m", "benchmarks.systems._job"
SCRATCH_BYTES_A_NONZERO = 300
TIMES = {
    "wall": "Wall, s",
    "critical_path": "Critical path, s",
    "coordinator_cpu": "Coordinator's CPU, s",
    "worker_cpu": "Workers' CPU, s",
}


@click.group(help=__doc__)
def main() -> None:
    pass


@contextlib.contextmanager
def tables_of(problem: str, nonzeros: float, folder: Path | None = None, scheduler=None):
    shared = folder and tempfile.TemporaryDirectory(dir=folder)
    with shared or scratch(SCRATCH_BYTES_A_NONZERO * nonzeros) as root:
        if problem in MAKERS:
            place = Placement(scheduler=scheduler)
            write_tables(maker(problem, nonzeros), Path(root, "tables"), place)
        yield Path(root, "tables")


@contextlib.contextmanager
def started(workers: int):
    """A local cluster's address."""
    with LocalCluster(workers) as cluster:
        with Client(cluster.start(), set_as_default=False) as client:
            client.wait_for_workers(workers)
        yield cluster.start()


def job(problem: str, nonzeros: float, tables: Path, address: str, *options: object) -> dict:
    words = problem, nonzeros, tables, "--scheduler", address, *options
    if not (report := measure(*JOB, *words, one_thread=True).report):
        raise click.ClickException(f"the job on {problem} failed")
    return with_total(report | {"problem": problem})


def with_total(report: dict) -> dict:
    stages = list(report["stages"].values())
    report["stages"]["all"] = {name: sum(each[name] for each in stages) for name in stages[0]}
    return report


def print_stages(reports: list[dict]) -> None:
    counts = "Calls", "Coordinator's MB", "On sockets", "Rounds"
    print_head("Problem", "Nonzeros", "Workers", "Stage", *TIMES.values(), *counts)
    for report in reports:
        for stage, costs in report["stages"].items():
            print_row(
                report["problem"],
                f"{report['nonzeros']:,}",
                report["size"],
                stage,
                *(f"{costs[name]:.1f}" for name in TIMES),
                costs["calls"],
                *(f"{costs[n] / 1e6:.1f}" for n in ("coordinator_bytes", "of_which_on_sockets")),
                f"{report['rounds']:,}, {report['status']}" if stage == "solve" else "",
            )


def plot(reports: list[dict], path: Path, is_weak: bool) -> None:
    from matplotlib.figure import Figure

    problems = list(dict.fromkeys(report["problem"] for report in reports))
    figure = Figure((3.2 * len(problems), 3.2), layout="constrained")
    figure.subplots(1, len(problems))
    for axes, problem in zip(figure.axes, problems, strict=True):
        own = {each["size"]: each["stages"] for each in reports if each["problem"] == problem}
        for stage in (*STAGES, "all"):
            axes.loglog(own, [s[stage]["critical_path"] for s in own.values()], "o-", label=stage)
        axes.loglog(own, [s["all"]["wall"] for s in own.values()], "k:", label="all, wall time")
        axes.set(title=f"{problem}, {'weak' if is_weak else 'strong'}", xlabel="workers")
        axes.set_xticks(list(own), list(map(str, own)))
        axes.set_xticks([], minor=True)
    figure.axes[0].set(ylabel="critical path, s")
    figure.axes[0].legend(fontsize="x-small")
    figure.savefig(path)


@main.command()
@click.option("--problem", "problems", multiple=True, type=click.Choice(SIZES), default=list(SIZES))
@click.option("--nonzeros", default=1e7, help="In all, or with --weak for each worker.")
@click.option("--workers", "counts", multiple=True, type=int, help="Local.  [default: 1 4 16]")
@click.option("--scheduler", "schedulers", multiple=True, help="Its workers must see --folder.")
@click.option("--folder", type=click.Path(exists=True, path_type=Path))
@click.option("--weak", is_flag=True)
@click.option("--memory", default="4GB", show_default=True)
@click.option("--max-passes", default=10**4, show_default=True)
@click.option("--json", "json_file", type=Path)
@click.option("--plot", "plot_file", type=Path)
def curves(
    problems, nonzeros, counts, schedulers, folder, weak, memory, max_passes, json_file, plot_file
) -> None:
    """Strong or weak scaling."""
    places = [(count, None) for count in counts or (() if schedulers else (1, 4, 16))]
    for address in schedulers:
        with Client(address, set_as_default=False) as client:
            places.append((len(client.nthreads()), address))
    reports, targets = [], Targets()
    for problem in problems:
        for count, given in places:
            size, options = nonzeros * (count if weak else 1), ("--max-passes", max_passes)
            with (
                contextlib.nullcontext(given) if given else started(count) as address,
                tables_of(problem, size, folder, given) as tables,
            ):
                report = job(problem, size, tables, address, "--memory", memory, *options)
            reports.append(report | {"size": count})
            if json_file:
                json_file.write_text(json.dumps(reports, indent=1))
    print_stages(reports)
    if plot_file:
        plot(reports, plot_file, weak)
    paths = {(r["problem"], r["size"]): r["stages"]["all"]["critical_path"] for r in reports}
    for report in reports:
        targets.holds("{problem} on {size}, optimal and checked".format(**report), report["holds"])
    for problem in () if weak else ("supply", "poisson"):
        if (problem, 1) in paths and (problem, 16) in paths:
            gain = paths[problem, 1] / paths[problem, 16]
            targets.at_least(f"{problem}, one worker's critical path over that of 16", gain, 8)
    targets.exit()


@main.command()
@click.option("--nonzeros", default=3e7, show_default=True)
@click.option("--hosts", type=int, help="Namespace hosts, one of which is killed. Needs root.")
def coordinator(nonzeros: float, hosts: int | None) -> None:
    """The coordinator's share of a whole job on `supply`, by default on two workers."""
    targets, options = Targets(), ("--memory", "512MB")
    with tables_of("supply", nonzeros) as tables:
        if hosts is None:
            with started(2) as address:
                report = job("supply", nonzeros, tables, address, *options)
        else:
            words = ["supply", str(nonzeros), str(tables), *options]
            report = on_hosts(hosts, words, tables.parent)
    print_stages([report | {"size": hosts or 2}])
    whole, own = report["stages"]["all"], report["whole_coordinator_cpu"]
    targets.holds("optimal and checked", report["holds"])
    targets.at_most("the coordinator's % of CPU time", 100 * own / (own + whole["worker_cpu"]), 15)
    moved = 100 * whole["coordinator_bytes"] / report["store_bytes"]
    targets.at_most(f"its bytes, in % of the store's {report['store_bytes'] / 1e6:.0f}MB", moved, 2)
    targets.exit()


def on_hosts(count: int, words: list[str], root: Path) -> dict:
    """Kills a worker while the matrix is being cut."""
    from cluster import netns

    with netns.Cluster(count) as cluster:
        command = [sys.executable, *JOB, *words, "--scheduler", cluster.address]
        running = cluster.popen(command, stdout=subprocess.PIPE)
        while running.poll() is None and not list(root.glob("*/problem.zarr/.*/round1")):
            time.sleep(0.05)
        cluster.kill(0)
        printed = running.communicate()[0]
    if running.returncode:
        raise click.ClickException("the job failed")
    return with_total(json.loads(printed.splitlines()[-1]) | {"problem": "supply"})


@main.command()
@click.option("--nonzeros", default=9e6, show_default=True)
def build(nonzeros: float) -> None:
    """A build on two workers beside one, and its cut beside that of one stream."""
    targets = Targets()
    for problem in ("supply", "seasonal"):
        reports = []
        with tables_of(problem, nonzeros) as tables:
            for count in (1, 2):
                with started(count) as address:
                    report = job(problem, nonzeros, tables, address, "--stages", 1)
                reports.append(report | {"size": count})
        print_stages(reports)
        one, two = (report["stages"]["build"]["wall"] for report in reports)
        targets.at_least(f"{problem}, two workers' speed over one's", one / two, 1.4)
        workspace = Workspace()
        streamed = build_store(maker(problem, nonzeros)(workspace), workspace).manifest.shared
        ratio = reports[1]["shared"] / streamed
        targets.at_most(f"{problem}, shared coordinates over one stream's {streamed:,}", ratio, 1.2)
    targets.exit()


@main.command()
@click.option("--nonzeros", default=4e5, show_default=True)
def rounds(nonzeros: float) -> None:
    """The coordinator's CPU time for a round of `supply`, with its checks, on 4 and 64 workers.

    The workers are threads of this process, as 64 processes would crowd out the scheduler.
    """
    quiet = {"tick.interval": "1s", "system-monitor.interval": "10s"}
    settings = {f"distributed.admin.{name}": value for name, value in quiet.items()}
    dask.config.set(settings | {"distributed.worker.profile.enabled": False})
    targets, seconds, options = (
        Targets(),
        {},
        ("--stages", 2, "--max-passes", 150, "--memory", "400MB"),
    )
    with tables_of("supply", nonzeros) as tables:
        for count in (4, 64):
            with threaded_cluster(count, silence_logs=logging.ERROR) as cluster:
                report = job("supply", nonzeros, tables, cluster.scheduler_address, *options)
            seconds[count] = report["coordinator_cpu_a_round"]
            click.echo(f"{report['workers']} workers: {1e3 * seconds[count]:.1f} ms a round")
    targets.at_most("64 workers over 4", seconds[64] / seconds[4], 4)
    targets.exit()


@main.command()
@click.argument("data", type=click.Path(exists=True, path_type=Path))
@click.option("--problem", "problems", multiple=True, default=parts.PROBLEMS, show_default=True)
def threads(data: Path, problems: tuple[str, ...]) -> None:
    """Two Dask workers that are already running beside one thread, on a store that is cut."""
    targets, gains = Targets(), []
    parts.run_apart("compile")
    for name in problems:
        case = parts.load_case(name, data)
        with scratch(SCRATCH_BYTES_A_NONZERO * case["A"].nnz) as folder:
            trial = parts.Trial(name, case, folder, parts.LIMIT, targets)
            one = trial.from_store("1 thread", "--threads", 1)
            two = trial.from_store("2 Dask workers", "--workers", 2)
        gains.append(parts.if_optimal(one, "seconds") / parts.if_optimal(two, "seconds"))
        targets.at_least(f"{name}, two workers' speed over one thread's", gains[-1], 1)
    targets.at_least("their geometric mean", geometric_mean(gains), 1.3)
    targets.exit()


if __name__ == "__main__":
    main()
