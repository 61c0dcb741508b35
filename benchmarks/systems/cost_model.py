"""Fits a cost model of ssp-ls to runs on separate hosts, checks the fit, and projects. Needs root.

With W workers, a short side of n, and R rounds that sweep S nonzeros before a check of all N:

    seconds = (a·S + a'·N)/min(W, cores) + R·W·(b + c·n)

a and a' are a worker's time for a nonzero, read from the page cache. b and c are the coordinator's
time for a message and for a number in it, which it spends on one worker after another. The hosts
share this machine's cores, so b and c are fitted to the coordinator's CPU time, which leaves out
its waiting, and a and a' to the rest of the run.
"""

import json
import os
import sys
from pathlib import Path

import numpy as np
from scipy.optimize import nnls

from cluster import netns
from ssp_dist.methods.ls.shard import round_nonzeros

# For each number of workers, (nonzeros, short side). The last run is left out of the fit.
RUNS = {
    1: [(1e8, 10**4), (1e8, 10**5)],
    2: [(2e8, 10**4), (2e8, 10**5)],
    4: [(1e8, 10**4), (2e8, 10**5)],
    6: [(2e8, 10**4), (3e8, 10**5)],
    3: [(2.5e8, 50_000)],
}
NONZEROS, WORKERS, SHORT = 1e11, 256, 10**5


def measure(cluster: netns.Cluster, nonzeros: float, short: int) -> dict:
    script = Path(__file__).with_name("scale.py")
    size = "--nonzeros", nonzeros, "--short", short, "--repeats", 7
    command = sys.executable, script, "--json", *size, "--scheduler", cluster.address
    done = cluster.run(list(map(str, command)))
    if done.returncode:
        sys.exit(done.stderr)
    return json.loads(done.stdout)["cluster"] | {"short": short}


def fit(terms: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """Costs of at least 0 with the least relative error, on all runs but the last."""
    relative = (terms / seconds[:, None])[:-1]
    scale = relative.max(axis=0)
    return nnls(relative / scale, np.ones(len(relative)))[0] / scale


def project(a: float, a_check: float, b: float, c: float) -> None:
    share = NONZEROS / WORKERS
    rounds = share / round_nonzeros(SHORT, WORKERS)
    sweeps, coordinator = a * share, rounds * WORKERS * (b + c * SHORT)
    print(
        f"Projection for {NONZEROS:.0e} nonzeros on {WORKERS} workers with n = {SHORT:,}: a pass "
        f"of {rounds:.1f} rounds takes {sweeps + coordinator:.1f} s, of which the coordinator "
        f"{coordinator:.1f} s; a check takes {a_check * share:.1f} s. In a pass the coordinator "
        f"sends and receives {rounds * WORKERS * 16 * SHORT / 1e9:.1f} GB."
    )


def main() -> None:
    runs = []
    for workers, sizes in RUNS.items():
        with netns.Cluster(workers) as cluster:
            runs += [measure(cluster, *size) for size in sizes]
    names = "workers", "short", "rounds", "nonzeros", "passes", "seconds", "own_cpu_a_round"
    W, n, R, N, passes, seconds, own = (np.array([run[name] for run in runs]) for name in names)
    messages = np.column_stack([W, W * n])
    b, c = fit(messages, own)
    coordinator = R * (messages @ (b, c))
    visits = np.column_stack([(passes - 1) * N, N]) / np.minimum(W, os.cpu_count())[:, None]
    a, a_check = fit(visits, seconds - coordinator)
    print(f"a = {a * 1e9:.1f} ns, a' = {a_check * 1e9:.1f} ns", end=", ")
    print(f"b = {b * 1e3:.2f} ms, c = {c * 1e9:.1f} ns")
    for i, predicted in enumerate(visits @ (a, a_check) + coordinator):
        print(
            f"W={W[i]} n={n[i]:,} N={N[i]:.1e}, {passes[i]:.2f} passes: {seconds[i]:.2f} s, model "
            f"{predicted:.2f} s; the coordinator's round {own[i] * 1e3:.1f} ms, model "
            f"{coordinator[i] / R[i] * 1e3:.1f} ms{' (left out)' * (i == len(runs) - 1)}"
        )
    project(a, a_check, b, c)


if __name__ == "__main__":
    main()
