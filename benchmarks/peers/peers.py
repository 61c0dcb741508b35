"""Times ssp-dist beside its peers, on one thread each. Needs the extra `peers`, and Linux.

    python -m benchmarks peers DATA [--suite NAME ...] [--out FOLDER]

A time runs from arrays in memory to the answer, without compiling. Solvers take turns, and each
time is a median. Writes peers.json and one plot a suite, and exits with 1 if a target is missed.
"""

import json
import math
import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean
from typing import NamedTuple

import click
import numpy as np

from benchmarks.common import public_lps
from benchmarks.common.printing import Targets
from benchmarks.common.watch import ONE_THREAD
from benchmarks.lp import parts
from benchmarks.peers import cases as peer_cases
from benchmarks.peers import starts
from benchmarks.peers._solvers import Outcome
from benchmarks.peers.plots import plot
from benchmarks.peers.targets import FIRST_ORDER, INTERIOR, SIMPLEX, US, judge, summarise


class Suite(NamedTuple):
    peers: tuple[str, ...]
    limit: float  # seconds for each peer
    tol: float = 1e-4


ALL_PEERS = (*FIRST_ORDER, SIMPLEX, INTERIOR, "highs-pdlp", "scs")
RACES = {
    "lps": Suite(("pdlp", SIMPLEX), 10),
    "infeasible": Suite((), 10),
    "large": Suite((*FIRST_ORDER, INTERIOR), 10),
    "energy": Suite((*FIRST_ORDER, INTERIOR), 30),
    "pds-100": Suite((SIMPLEX,), 100),
    "headline": Suite(ALL_PEERS, 10),
    "svm": Suite(ALL_PEERS, 10),
    "system": Suite(("lsqr", "lsq_linear"), 30, 1e-6),
}
SUITES = (*RACES, "two-sided", "warm", "first")
OUR_LIMIT = 30
SECONDS_FOR_REPEATS = 1.0  # a longer run is not repeated


def cases(suite: str, data: Path) -> Iterator[tuple[str, dict]]:
    if suite == "system":
        yield "1,000,000 x 10,000", peer_cases.system_case()
    elif suite == "svm":
        for name in ("a9a", "phishing"):
            yield name, peer_cases.svm_case(data / "svm" / f"{name}.libsvm.gz")
    else:
        optima = public_lps.optima(data)
        for name, path in lp_files(suite, data).items():
            yield name, peer_cases.lp_case(path, optima.get(name, math.inf))


def lp_files(suite: str, data: Path) -> dict[str, Path]:
    if suite in ("large", "energy"):
        return public_lps.files(data, suite)
    if suite == "pds-100":
        return {suite: public_lps.files(data, "large")[suite]}
    files, optima = public_lps.files(data), public_lps.optima(data)
    if suite == "headline":
        return {name: files[name] for name in ("qap15", "osa-07")}
    return {name: path for name, path in files.items() if (name in optima) == (suite == "lps")}


class Server:
    def __init__(self, name: str, tol: float, limit: float):
        command = [sys.executable, Path(__file__).with_name("_solvers.py"), name]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self.process = subprocess.Popen(command, env=os.environ | ONE_THREAD, **pipes)
        self._options = tol, limit

    def solve(self, case: dict | None) -> Outcome:
        """None is the last case again."""
        pickle.dump((case, *self._options), self.process.stdin)
        self.process.stdin.flush()
        return Outcome(*pickle.load(self.process.stdout))


def race(servers: dict[str, Server], case: dict, tol: float, repeats: int) -> dict:
    first = {name: server.solve(case) for name, server in servers.items()}
    seconds = {name: [outcome.seconds] for name, outcome in first.items()}
    for _ in range(repeats - 1):
        for name, server in servers.items():
            if first[name].seconds < SECONDS_FOR_REPEATS:
                seconds[name].append(server.solve(None).seconds)
    answers = {name: each.x for name, each in first.items() if each.ended and len(each.x)}
    if case["kind"] == "svm":  # any point's objective is an upper bound
        case["optimum"] = min(peer_cases.svm_objective(case, x) for x in answers.values())
    verdicts = {
        name: "right" if peer_cases.is_right(case, x, tol) else "inexact"
        for name, x in answers.items()
    }
    return {
        name: {
            "seconds": np.median(seconds[name]),
            "verdict": verdicts.get(name, "limit"),
            "peak_mb": first[name].peak_mb,
        }
        for name in servers
    }


def run_races(suite: str, data: Path, repeats: int) -> dict[str, dict]:
    peers, limit, tol = RACES[suite]
    servers = {US: Server(US, tol, max(limit, OUR_LIMIT))}
    servers |= {name: Server(name, tol, limit) for name in peers}
    table = {}
    for case_name, case in cases(suite, data):
        row = table[case_name] = race(servers, case, tol, repeats)
        cells = (
            "{} {seconds:.3f} s {peak_mb:.0f} MB {verdict}".format(name, **cell)
            for name, cell in row.items()
        )
        print(f"{case_name:12}", " | ".join(cells), flush=True)
    for server in servers.values():
        server.process.communicate()
    return table


@click.command(help=__doc__)
@click.argument("data", type=click.Path(exists=True, path_type=Path))
@click.option("--suite", "suites", multiple=True, type=click.Choice(SUITES), default=SUITES)
@click.option("--repeats", default=3)
@click.option(
    "--out", type=click.Path(path_type=Path), default=Path(__file__).parents[1] / "results"
)
@parts.PEER_RUNS
def main(data: Path, suites: tuple, repeats: int, out: Path, peer_runs: Path | None) -> None:
    out.mkdir(parents=True, exist_ok=True)
    results, targets = {}, Targets()
    for suite in suites:
        if suite == "two-sided":
            speedups = parts.run_trials(data, targets, ("peers", "thread"), peer_runs=peer_runs)
            targets.at_least("two-sided, speed over the faster peer", geometric_mean(speedups), 5)
        elif suite == "warm":
            starts.warm_starts(cases("large", data), targets)
        elif suite == "first":
            starts.first_solve(public_lps.files(data)["afiro"], repeats, targets)
        else:
            table = results[suite] = run_races(suite, data, repeats)
            summarise(table)
            judge(suite, table, RACES[suite].limit, targets)
            (out / "peers.json").write_text(json.dumps(results, indent=1))
            plot(table, out / f"peers-{suite}.png")
    targets.exit()


if __name__ == "__main__":
    main()
