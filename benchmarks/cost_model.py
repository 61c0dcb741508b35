"""Fits the time of ssp-ls to runs on separate hosts, checks the fit, and projects. Needs root.

With W workers, a short side of n, and R rounds that visit V nonzeros in all:

    seconds = a·V/min(W, cores) + R·(b·W + c·W·n)

a is a worker's time for a nonzero, read from the page cache. b and c are the coordinator's time
for a message and for a number in it, which it spends on one worker after another.
"""

import json
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.optimize import nnls

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "cluster"))
import netns

# For each number of workers, (nonzeros, short side). The last run is left out of the fit.
RUNS = {
    1: [(2e7, 10**3), (4e7, 10**5)],
    2: [(4e7, 10**4), (4e7, 10**5)],
    4: [(2e7, 10**3), (4e7, 10**5)],
    3: [(6e7, 50_000)],
}
TERMS = ("the workers' sweeps", "the coordinator's messages", "the coordinator's sums")


def terms(visited: float, rounds: float, workers: int, short: int, cores: int) -> np.ndarray:
    return np.array([visited / min(workers, cores), rounds * workers, rounds * workers * short])


def measure(cluster: netns.Cluster, nonzeros: float, short: int) -> dict:
    command = [
        sys.executable,
        str(Path(__file__).with_name("scale.py")),
        "--json",
        "--repeats",
        "1",
    ]
    command += [
        "--nonzeros",
        str(nonzeros),
        "--short",
        str(short),
        "--folder",
        tempfile.gettempdir(),
    ]
    done = cluster.run([*command, "--scheduler", cluster.address])
    if done.returncode:
        sys.exit(done.stderr)
    return json.loads(done.stdout)["cluster"] | {"short": short}


def main() -> None:
    runs = []
    for workers, sizes in RUNS.items():
        with netns.Cluster(workers) as cluster:
            runs += [measure(cluster, *size) for size in sizes]
    visited = np.array([run["passes"] * run["nonzeros"] for run in runs])
    seconds = np.array([run["seconds"] for run in runs])
    X = np.array(
        [
            terms(v, r["rounds"], r["workers"], r["short"], os.cpu_count())
            for v, r in zip(visited, runs, strict=True)
        ]
    )
    relative = (X / seconds[:, None])[:-1]
    costs = nnls(relative / relative.max(axis=0), np.ones(len(relative)))[0] / relative.max(axis=0)
    print("a = {:.2g} s, b = {:.2g} s, c = {:.2g} s".format(*costs))
    for run, predicted in zip(runs, X @ costs, strict=True):
        print(
            f"W={run['workers']} n={run['short']:,} nonzeros={run['nonzeros']:.0e}: "
            f"{run['seconds']:.2f} s, model {predicted:.2f} s{' (left out)' * (run is runs[-1])}"
        )
    # A round's length on each worker depends on the short side alone.
    longest = max(runs, key=lambda run: run["short"] * run["workers"])
    per_round = (
        (longest["passes"] - 1) * longest["nonzeros"] / longest["rounds"] / longest["workers"]
    )
    parts = costs * terms(1e11, 1e11 / (256 * per_round), 256, longest["short"], 256)
    print(
        f"projection: a pass over 1e11 nonzeros on 256 workers, n = {longest['short']:,}: "
        f"{parts.sum():.0f} s"
    )
    print(", ".join(f"{name} {part:.0f} s" for name, part in zip(TERMS, parts, strict=True)))


if __name__ == "__main__":
    main()
