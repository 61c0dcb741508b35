"""Times ssp-dist beside its peers, on one thread each. Needs the extra `peers`, and Linux.

    python -m benchmarks peers DATA [--suite NAME ...] [--out FOLDER]

A time runs from arrays in memory to the answer, without compiling. Solvers take turns, and each
time is a median. Writes peers.json and one plot a suite, and exits with 1 if a target is missed.
"""

import json
import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import NamedTuple

import click

from benchmarks.common import public_lps
from benchmarks.common.printing import Targets
from benchmarks.lp import parts
from benchmarks.peers import cases as peer_cases
from benchmarks.peers import starts
from benchmarks.peers.plots import plot
from benchmarks.peers.race import Race, Rules
from benchmarks.peers.targets import FIRST_ORDER, INTERIOR, SIMPLEX, judge, summarise


class Suite(NamedTuple):
    peers: tuple[str, ...]
    limit: float  # seconds for each peer
    tol: float = 1e-4


ALL_PEERS = (*FIRST_ORDER, SIMPLEX, *INTERIOR, "highs-pdlp", "scs")
RACES = {
    "lps": Suite(("pdlp", SIMPLEX), 10),
    "infeasible": Suite((), 10),
    "large": Suite((*FIRST_ORDER, *INTERIOR), 10),
    "energy": Suite((*INTERIOR, SIMPLEX, "highs-hipdlp"), 120),
    "pds-100": Suite((SIMPLEX,), 100),
    "headline": Suite(ALL_PEERS, 10),
    "svm": Suite(ALL_PEERS, 10),
    "system": Suite(("lsqr", "lsq_linear"), 30, 1e-6),
}
SUITES = (*RACES, "two-sided", "warm", "first")
OUR_LIMIT = 30


def cases(suite: str, data: Path) -> dict[str, Callable[[], dict]]:
    """Gives each problem's name, and a function that loads it."""
    if suite == "system":
        return {"1,000,000 x 10,000": peer_cases.system_case}
    if suite == "svm":
        paths = {name: data / "svm" / f"{name}.libsvm.gz" for name in ("a9a", "phishing")}
        return {name: partial(peer_cases.svm_case, path) for name, path in paths.items()}
    optima = public_lps.optima(data)
    return {
        name: partial(peer_cases.lp_case, path, optima.get(name, math.inf))
        for name, path in lp_files(suite, data).items()
    }


def lp_files(suite: str, data: Path) -> dict[str, Path]:
    if suite in ("large", "energy"):
        return public_lps.files(data, suite)
    if suite == "pds-100":
        return {suite: public_lps.files(data, "large")[suite]}
    files, optima = public_lps.files(data), public_lps.optima(data)
    if suite == "headline":
        return {name: files[name] for name in ("qap15", "osa-07")}
    return {name: path for name, path in files.items() if (name in optima) == (suite == "lps")}


def run_races(suite: str, data: Path, names: tuple[str, ...], rules: Rules) -> dict[str, dict]:
    """Races on the problems with these names, or on all if there are none."""
    peers, limit, tol = RACES[suite]
    table = {}
    with Race(peers, tol, limit, max(limit, OUR_LIMIT), rules) as race:
        for case_name, load in cases(suite, data).items():
            if names and case_name not in names:
                continue
            row = table[case_name] = race.run(case_name, load())
            cells = (
                "{} {seconds:.3f} s {peak_mb:.0f} MB {verdict}".format(name, **cell)
                for name, cell in row.items()
            )
            print(f"{case_name:12}", " | ".join(cells), flush=True)
    if not table:
        raise click.UsageError(f"the suite {suite} has no such problem")
    return table


@click.command(help=__doc__)
@click.argument("data", type=click.Path(exists=True, path_type=Path))
@click.option("--suite", "suites", multiple=True, type=click.Choice(SUITES), default=SUITES)
@click.option("--problem", "names", multiple=True, help="Race only on this problem of the suite.")
@click.option("--repeats", default=3)
@click.option(
    "--fastest-only",
    is_flag=True,
    help="Stop a peer once it is slower than the fastest peer that was right on the problem.",
)
@click.option("--peers-only", is_flag=True, help="Only fill the file of --peer-runs.")
@click.option(
    "--out", type=click.Path(path_type=Path), default=Path(__file__).parents[1] / "results"
)
@parts.PEER_RUNS
def main(data: Path, suites: tuple, names: tuple, out: Path, **options) -> None:
    results, targets, rules = {}, Targets(), Rules(**options)
    if rules.fastest_only and set(suites) != {"energy"}:
        raise click.UsageError(
            "--fastest-only suits only --suite energy, which judges by that peer"
        )
    if rules.peers_only and not (rules.peer_runs and set(suites) <= set(RACES) - {"svm"}):
        raise click.UsageError("--peers-only needs --peer-runs, and a suite with known optima")
    for suite in suites:
        if suite == "two-sided":
            sections = "peers", "thread"
            speedups = parts.run_trials(data, targets, sections, peer_runs=rules.peer_runs)
            targets.at_least("two-sided, speed over the faster peer", geometric_mean(speedups), 5)
        elif suite == "warm":
            starts.warm_starts(((n, load()) for n, load in cases("large", data).items()), targets)
        elif suite == "first":
            starts.first_solve(public_lps.files(data)["afiro"], rules.repeats)
        else:
            table = results[suite] = run_races(suite, data, names, rules)
            if not rules.peers_only:
                if not rules.fastest_only:
                    summarise(table)
                judge(suite, table, RACES[suite].limit, targets)
                out.mkdir(parents=True, exist_ok=True)
                (out / "peers.json").write_text(json.dumps(results, indent=1))
                plot(table, out / f"peers-{suite}.png")
    targets.exit()


if __name__ == "__main__":
    main()
