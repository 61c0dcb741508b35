"""Times ssp-dist beside its peers, on one thread each. Needs the extra `peers`.

    python benchmarks/peers.py DATA [--suite lps|headline|svm|system ...] [--out FOLDER]

A time includes scaling and checks, but not reading the input or the first compilation. Solvers
take turns, and each time is a median. Writes peers.json and one plot a suite.
"""

import json
import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import click
import numpy as np
import peer_cases
import public_lps
from peer_plots import plot
from watch import ONE_THREAD

US = "ssp-dist"
LP_SOLVERS = [US, "pdlp", "highs-simplex", "highs-ipm", "highs-pdlp", "highs-hipdlp", "scs"]
# (solvers, tolerance, seconds allowed)
SUITES = {
    "lps": (LP_SOLVERS[:3], 1e-4, 10),
    "headline": (LP_SOLVERS, 1e-4, 10),
    "svm": (LP_SOLVERS, 1e-4, 10),
    "system": ([US, "lsqr", "lsq_linear"], 1e-6, 30),
}
SECONDS_FOR_REPEATS = 2.5  # a longer run is not repeated


def cases(suite: str, data: Path) -> Iterator[tuple[str, dict]]:
    if suite == "system":
        yield "1,000,000 x 10,000", peer_cases.system_case()
    elif suite == "svm":
        for name in ("a9a", "phishing"):
            yield name, peer_cases.svm_case(data / "svm" / f"{name}.libsvm.gz")
    else:
        files, optima = public_lps.files(data), public_lps.optima(data)
        for name in sorted(optima.keys() & files) if suite == "lps" else ("qap15", "osa-07"):
            yield name, peer_cases.lp_case(files[name], optima[name])


class Server:
    def __init__(self, name: str):
        command = [sys.executable, Path(__file__).with_name("peer_solvers.py"), name]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self.process = subprocess.Popen(command, env=os.environ | ONE_THREAD, **pipes)

    def solve(self, case: dict | None, tol: float, limit: float) -> tuple:
        """None is the last case again."""
        pickle.dump((case, tol, limit), self.process.stdin)
        self.process.stdin.flush()
        return pickle.load(self.process.stdout)


def race(servers: dict[str, Server], case: dict, tol: float, limit: float, repeats: int) -> dict:
    runs = {name: [server.solve(case, tol, limit)] for name, server in servers.items()}
    for _ in range(repeats - 1):
        for name, server in servers.items():
            if runs[name][0][0] < SECONDS_FOR_REPEATS:
                runs[name].append(server.solve(None, tol, limit))
    answers = {name: each[0][2] for name, each in runs.items() if each[0][1] and len(each[0][2])}
    if case["kind"] == "svm":  # any point's objective is an upper bound
        case["optimum"] = min(peer_cases.svm_objective(case, x) for x in answers.values())
    verdicts = {
        name: "right" if peer_cases.is_right(case, x, tol) else "inexact"
        for name, x in answers.items()
    }
    return {
        name: {
            "seconds": np.median([run[0] for run in each]),
            "verdict": verdicts.get(name, "limit"),
        }
        for name, each in runs.items()
    }


def summarise(table: dict[str, dict]) -> None:
    """A miss counts at the time that it took, which flatters whoever missed."""
    for name in next(iter(table.values())):
        misses = {
            case: row[name]["verdict"]
            for case, row in table.items()
            if row[name]["verdict"] != "right"
        }
        slow = [row for row in table.values() if row[name]["seconds"] > 0.1] or list(table.values())
        ratios = [row[name]["seconds"] / row[US]["seconds"] for row in slow]
        ratio = np.exp(np.mean(np.log(ratios)))
        print(
            f"{name}: {len(table) - len(misses)} right; {ratio:.2f} times "
            f"our time over the {len(slow)} that take it longer than 0.1 s; misses {misses}"
        )


@click.command(help=__doc__)
@click.argument("data", type=click.Path(exists=True, path_type=Path))
@click.option(
    "--suite", "suites", multiple=True, type=click.Choice(list(SUITES)), default=list(SUITES)
)
@click.option("--repeats", default=3)
@click.option("--out", type=click.Path(path_type=Path), default=Path(__file__).parent / "results")
def main(data: Path, suites: tuple[str, ...], repeats: int, out: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)
    results: dict[str, dict] = {}
    for suite in suites:
        names, tol, limit = SUITES[suite]
        servers, table = {name: Server(name) for name in names}, results.setdefault(suite, {})
        for case_name, case in cases(suite, data):
            row = table[case_name] = race(servers, case, tol, limit, repeats)
            cells = (
                f"{name} {cell['seconds']:.3f} {cell['verdict']}" for name, cell in row.items()
            )
            print(f"{case_name:10}", " | ".join(cells), flush=True)
        for server in servers.values():
            server.process.communicate()
        summarise(table)
        (out / "peers.json").write_text(json.dumps(results, indent=1))
        plot(table, out / f"peers-{suite}.png")


if __name__ == "__main__":
    main()
