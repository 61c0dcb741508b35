"""Solves on separate hosts, with faults, and measures what surviving them costs.

    python -m benchmarks faults {hosts,trials,kills,cost,bytes} DATA [--seed N] [--count N]
    python -m benchmarks faults {mixed,beyond,lifetimes} [--seed N] [--count N]

DATA holds lp/osa-07.mps.gz and lp/qap15.mps.gz. All but `kills`, `cost` and `lifetimes` need root,
for cluster/netns.py. Stores go to a scratch folder, 2 GB for `hosts`. A missed target exits with 1.
"""

import argparse
import itertools
import json
import logging
import multiprocessing
import os
import signal
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import ssp_dist
from benchmarks.common.watch import high_water_mark
from benchmarks.faults._client import Client, Messages
from benchmarks.faults._forks import ForkedCluster
from benchmarks.faults.beyond import run_beyond
from benchmarks.faults.kills import newest, run_kills
from benchmarks.faults.mixed import FAILURES, WORKERS, Trials, make_lps
from benchmarks.faults.trials import Case, make_cases, run_trials
from cluster import netns
from ssp_dist.problems.generators.lopsided import generate_cover, generate_system

MEMORY = 340 * 10**6
TRIALS_PER_CLUSTER = 50  # each new worker takes one of a subnet's 254 addresses
OSA_07 = 535722.5173
BARE_CLIENT = """
import socket, ssl, sys
context = ssl.create_default_context(cafile=sys.argv[1])
context.check_hostname = False
context.wrap_socket(socket.create_connection((sys.argv[2], 8786), 10)).recv(1)
"""


def osa_07(options, folder: Path) -> Case:
    ssp_dist.read(options.data / "lp" / "osa-07.mps.gz").save(folder / "osa-07.zarr")
    return Case(folder / "osa-07.zarr", OSA_07)


def hosts(options, folder: Path) -> bool:
    """Four workers over TLS solve osa-07, and a system larger than their memory together."""
    store = generate_system(folder / "system.zarr", 8_000_000, 10_000, 20, seed=options.seed)
    np.save(folder / "planted.npy", store.short_vector("planted"))
    size = sum(path.stat().st_size for path in (folder / "system.zarr").rglob("*"))
    system = Case(folder / "system.zarr", None, {"x": str(folder / "planted.npy")})
    met = size > 4 * MEMORY
    with netns.Cluster(4, tls=True) as cluster:
        client = Client(cluster)
        for case in (osa_07(options, folder), system):
            answer = client.solve(case.store, memory=MEMORY, **case.options)
            print(case.store.name, json.dumps(answer), flush=True)
            met &= case.is_right(answer) and answer["workers"] == 4
        peaks = [high_water_mark(worker.pid) for worker in cluster.workers]
        print(f"store {size / 1e6:.0f}MB; workers' peaks in MB {[p // 10**6 for p in peaks]}")
        met &= refuses_strangers(cluster, folder / "osa-07.zarr")
    return met and max(peaks) <= MEMORY


def refuses_strangers(cluster: netns.Cluster, store: Path) -> bool:
    """Each client trusts the scheduler, so the scheduler is the one that refuses."""
    authority = str(cluster.folder / "certificate.pem")
    trusting = {"DASK_DISTRIBUTED__COMM__TLS__CA_FILE": authority}
    stranger = {k: v for k, v in netns.tls_environment(store.parent).items() if "CLIENT" in k}
    solve = [sys.executable, "-m", "ssp_dist", "solve", str(store), "--scheduler"]
    bare = [sys.executable, "-c", BARE_CLIENT, authority, cluster.scheduler_host.ip]
    met = True
    for command, settings, words in (
        (bare, {}, "CERTIFICATE_REQUIRED"),  # the command itself does not try without one
        ([*solve, cluster.address], trusting, "needs a TLS certificate"),
        ([*solve, cluster.address], trusting | stranger, "cannot reach"),
        ([*solve, cluster.address.replace("tls://", "tcp://")], {}, "cannot reach"),
    ):
        settings = settings | {"DASK_SSP_DIST__WORKER_TIMEOUT": "3"}
        done = cluster.run(command, certificate=False, env=settings)
        print(f"exit code {done.returncode}:", *done.stderr.splitlines()[-1:])
        met &= done.returncode == 1 and words in done.stderr
    return met


def trials(options, folder: Path) -> bool:
    """A worker is killed, frozen or cut off during each of 50 solves."""
    cases, count = [osa_07(options, folder), *make_cases(folder, options.seed)], options.count or 50
    with netns.Cluster(4, tls=True) as cluster:
        tally = run_trials(cluster, cases, count, options.seed, timeout=1.5)
    print(dict(tally))
    return tally["landed"] == count and not tally["wrong"]


def mixed(options, folder: Path) -> bool:
    """300 solves meet lost, retired and new workers, storage outages and killed coordinators."""
    lps, tally = make_lps(folder, seed=1), Counter()
    seeds = range(options.seed, options.seed + (options.count or 300))
    for start in range(0, len(seeds), TRIALS_PER_CLUSTER):
        with ForkedCluster(WORKERS, [lp.store for lp in lps], tls=True) as cluster:
            runner = Trials(cluster, lps, folder)
            for seed in seeds[start : start + TRIALS_PER_CLUSTER]:
                tally += runner.run(seed)
        print(dict(tally), flush=True)
    return not any(tally[name] for name in FAILURES)


def beyond(options, folder: Path) -> bool:
    """A two-sided LP too large for two of four hosts loses a worker, and then its coordinator."""
    with netns.Cluster(4, tls=True) as cluster:
        return run_beyond(cluster, folder, MEMORY, options.seed)


def lifetimes(options, folder: Path) -> bool:
    """Workers that live for 18 s finish a solve that takes lasting ones 34 s or more."""
    import dask.config
    from distributed import Client, LocalCluster

    # So long that, while no worker is lost, its first snapshot is not due within a lifetime.
    generate_cover(folder / "cover.zarr", 1000, 2_000_000, 5, seed=options.seed)
    problem = ssp_dist.read(folder / "cover.zarr")
    steady = ssp_dist.solve(problem, threads=2, presolve=False)
    pause = 34 / len(steady.history)  # at each measurement, for a machine of any speed
    places = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    messages = Messages()
    logging.getLogger("ssp_dist").addHandler(messages)
    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1s"}),
        LocalCluster(n_workers=2, threads_per_worker=1, lifetime=18, **places) as cluster,
        Client(cluster) as client,
    ):
        cluster.adapt(minimum=2, maximum=2)  # replaces each worker that ends, as on SLURM
        result = ssp_dist.solve(
            problem,
            client=client,
            presolve=False,
            time_limit=600,
            callback=lambda _: time.sleep(pause),
        )
    losses = [each for each in messages.warnings if "going back" in each]
    print(*messages.warnings, sep="\n")
    for name, each in (("lasting threads, no pauses", steady), ("short-lived workers", result)):
        print(f"{name}: {each.status} in {each.seconds:.0f} s and {each.passes:.0f} passes")
    is_right = result.status == "optimal" and abs(result.objective / steady.objective - 1) <= 1e-3
    return is_right and len(losses) >= 2


def kills(options, folder: Path) -> bool:
    """The coordinator is killed 20 times, and each rerun must equal the uninterrupted run."""
    cases, count = [osa_07(options, folder), *make_cases(folder, options.seed)], options.count or 20
    tally = run_kills(cases, folder, count, options.seed)
    print(dict(tally))
    return tally["in a write"] > 0 and all(tally[k] == count for k in ("resumed", "right", "equal"))


def timed(path: Path, **options) -> tuple[float, float, int]:
    result = ssp_dist.solve(ssp_dist.read(path, memory=MEMORY), memory=MEMORY, **options)
    return result.seconds, result._costs["snapshots"], high_water_mark(os.getpid())


def cost(options, folder: Path) -> bool:
    """Checkpoints at the default interval take under 5% of the time, and keep within the memory."""
    qap, cover, met = options.data / "lp" / "qap15.mps.gz", folder / "cover.zarr", True
    generate_cover(cover, 1000, 2_000_000, 5, seed=options.seed)
    places = ({"threads": 1}, {"workers": 2})
    runs = itertools.product(((cover, 110), (qap, 15)), places)
    for number, ((path, seconds), place) in enumerate(runs):
        checkpoints = folder / f"checkpoints-{number}"
        run = place | {"tol": 1e-300, "time_limit": seconds, "checkpoint": checkpoints}
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            total, saving, most = fresh.submit(timed, path, **run).result()
        print(
            f"{path.name} with {place}: {newest(checkpoints)} checkpoints took {saving:.2f} s of "
            f"{total:.1f} s, {saving / total:.1%}; peak {most / 1e6:.0f}MB of {MEMORY / 1e6:.0f}MB",
            flush=True,
        )
        met &= saving < 0.05 * total and newest(checkpoints) > 1 and most <= MEMORY
    return met


def bytes_per_round(options, folder: Path) -> bool:
    """The traffic at the coordinator's interface, without snapshots, as the long side grows."""
    met = True
    with netns.Cluster(2, tls=True) as cluster:
        client = Client(cluster)
        for method in ("ssp-dual", "ssp-ls"):
            figures = []
            for long in (20_000, 200_000, 2_000_000):
                path = folder / f"{method}-{long}.zarr"
                if method == "ssp-dual":
                    generate_cover(path, 1000, long, 5, seed=options.seed)
                else:
                    generate_system(path, long, 1000, 5, seed=options.seed)
                run = {"method": method, "tol": 1e-300, "max_passes": 25, "snapshots": "never"}
                answer = client.solve(path, **run)
                figures.append(answer["bytes_per_round"])
                print(f"{method} 1,000 x {long:,}: {figures[-1]:,.0f} in {answer['rounds']} rounds")
            met &= 0 < max(figures) < 1.25 * figures[0]
    return met


def main() -> int:
    runs = {
        "hosts": hosts,
        "trials": trials,
        "mixed": mixed,
        "beyond": beyond,
        "lifetimes": lifetimes,
        "kills": kills,
        "cost": cost,
        "bytes": bytes_per_round,
    }
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    commands = parser.add_subparsers(dest="name", required=True)
    for name, run in runs.items():
        command = commands.add_parser(name, help=run.__doc__.replace("%", "%%"))
        if run not in (mixed, beyond, lifetimes):
            command.add_argument("data", type=Path)
        command.add_argument("--seed", type=int, default=0)
        if run in (trials, mixed, kills):
            command.add_argument("--count", type=int)
    options = parser.parse_args()
    if options.name not in ("kills", "cost", "lifetimes") and not netns.available():
        parser.error("this needs Linux, root, iproute2 and util-linux")
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))  # so that the stores are removed
    with tempfile.TemporaryDirectory(prefix="faults-") as folder:
        met = runs[options.name](options, Path(folder))
    print("met" if met else "MISSED")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
