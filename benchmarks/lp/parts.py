"""LPs that are large on both sides: one thread beside the peers.

\b
    python -m benchmarks parts DATA
    python -m benchmarks parts DATA --problem supply:400 --section thread --section peers

A problem is FAMILY:SIZE, or the name of a file in DATA/large. The tolerance is 1e-4, and no time
includes reading the input or compiling. Exits with 1 if a target is missed. The peers need the
extra `peers`.

\b
    thread    one thread, from arrays in memory, so with the cutting; `check`; the cost of a sweep
    shuffled  the same with the rows and the columns in a random order
    peers     HiGHS hipdlp and OR-Tools PDLP on one thread; a miss counts as the limit
    memory    our peak when solving from a store with no budget, beside PDLP's
"""

import json
import math
import pickle
from functools import cached_property
from pathlib import Path
from statistics import geometric_mean

import click
import numpy as np

from benchmarks.common.in_memory import generated_case
from benchmarks.common.printing import Targets
from benchmarks.common.watch import Run, measure, scratch
from benchmarks.lp._parts_runs import TOL
from benchmarks.peers import cases as peer_cases
from ssp_dist.core.atomic import replacing

PROBLEMS = ("supply:4000", "network:700", "energy:2000", "pds-100")
SECTIONS = ("thread", "shuffled", "peers", "memory")
PEERS = ("highs-hipdlp", "pdlp")
LIMIT, PEER_LIMIT = 300.0, 200.0  # seconds
SCRATCH_BYTES_A_NONZERO = 200
PEER_RUNS = click.option(
    "--peer-runs", type=Path, help="A JSON file that keeps the peers' runs, which are not repeated."
)


def run_apart(*words: object, **options: float) -> Run:
    return measure(Path(__file__).with_name("_parts_runs.py"), *words, one_thread=True, **options)


def in_random_order(case: dict) -> dict:
    rows, columns = map(np.random.default_rng(0).permutation, case["A"].shape)
    return (
        case
        | {"A": case["A"][rows][:, columns].sorted_indices()}
        | {name: case[name][rows] for name in ("row_lower", "row_upper")}
        | {name: case[name][columns] for name in ("c", "lower", "upper")}
    )


def if_optimal(report: dict, *names: str) -> float:
    """The sum of some figures of a run, or NaN if it did not reach the answer."""
    return sum(report[name] for name in names) if report.get("status") == "optimal" else math.nan


def cost_ratio(report: dict, name: str, divisor: float | None) -> float:
    return report.get("costs", {}).get(name, math.nan) / divisor if divisor else math.nan


class Trial:
    """One problem. Each method is a section, and runs that several need are made once."""

    def __init__(self, name: str, case: dict, folder: Path, limit: float, targets: Targets):
        self.name, self._case, self._folder = name, case, folder
        self._limit, self._targets = limit, targets
        self._peers: dict[str, dict] = {}

    def thread(self) -> None:
        costs = self._one_thread.get("costs", {})
        seconds = cost_ratio(self._one_thread, "sweep_seconds", costs.get("swept_nonzeros"))
        self._targets.at_most(f"{self.name}, ns a nonzero of a sweep", 1e9 * seconds, 12)

    def shuffled(self) -> None:
        report = self._from_arrays("shuffled", in_random_order(self._case))
        ratio = if_optimal(report, "cutting", "seconds") / self._whole_seconds
        self._targets.at_most(f"{self.name}, time in a random order over time in order", ratio, 1.3)

    def peers(self, limit: float, kept: dict[str, dict]) -> None:
        for peer in PEERS:
            key = f"{self.name} {peer} {limit:g}"
            run = self._peers[peer] = kept[key] = kept.get(key) or self._peer(peer, limit)
            outcome = f"{run['seconds']:.1f} s" if run["ended"] else f"over {limit:g} s"
            self._say(
                f"{peer}: {outcome}, peak {run['peak_mb']:.0f} MB, "
                f"objective {run['objective']:.8g}, relative violation {run['violation']:.1e}"
            )

    def speedup(self) -> float:
        """Over the faster peer. An answer of theirs counts even if it is less exact than ours."""
        ratio = min(run["seconds"] for run in self._peers.values()) / self._whole_seconds
        bound = "" if any(run["ended"] for run in self._peers.values()) else "at least "
        self._say(f"one thread is {bound}{ratio:.2f} times as fast as the faster peer")
        return ratio

    def memory(self) -> None:
        limits = "--threads", 1, "--time-limit", self._limit
        run = measure("-m", "ssp_dist", "solve", self._store, *limits, "--json", one_thread=True)
        self._say(f"from the store: {run}")
        if "pdlp" in self._peers:
            peak = run.peak_mb if run.exit_code == 0 else math.nan
            ratio = peak / self._peers["pdlp"]["peak_mb"]
            self._targets.at_most(f"{self.name}, our peak over PDLP's", ratio, 1)

    @cached_property
    def _one_thread(self) -> dict:
        return self._from_arrays("ordered", self._case)

    @property
    def _whole_seconds(self) -> float:
        return if_optimal(self._one_thread, "cutting", "seconds")

    @property
    def _store(self) -> Path:
        if not self._one_thread:
            raise click.ClickException(f"{self.name} has no store, as its first run failed")
        return self._folder / "ordered.zarr"

    def _saved(self, label: str, case: dict) -> Path:
        path = self._folder / f"{label}.pickle"
        path.write_bytes(pickle.dumps(case))
        return path

    def _from_arrays(self, label: str, case: dict) -> dict:
        store, answer = self._folder / f"{label}.zarr", self._folder / f"{label}.npz"
        report = run_apart("arrays", self._saved(label, case), store, answer, self._limit).report
        self._describe(f"{label}, 1 thread", report)
        verdict = measure("-m", "ssp_dist", "check", store, answer, "--tol", TOL, "--json")
        self._targets.holds(
            f"{self.name}, {label}, optimal and checked",
            report.get("status") == "optimal" and verdict.exit_code == 0,
            f"check says {verdict.report.get('status')}",
        )
        return report

    def from_store(self, label: str, *options: object) -> dict:
        report = run_apart("stored", self._store, self._limit, *options).report
        self._describe(label, report)
        if report.get("workers", 1) > 1:
            whole = 2 * 8 * min(self._case["A"].shape) * report["workers"]
            self._say(
                f"{label}: {cost_ratio(report, 'exchanged_bytes', report['rounds']):,.0f} bytes a "
                f"round; the short side to and from {report['workers']} workers is {whole:,}"
            )
        return report

    def _peer(self, peer: str, limit: float) -> dict:
        case, answer = self._saved("peer", self._case), self._folder / f"{peer}.npy"
        run = run_apart("peer", peer, case, answer, limit, kill_after=1.5 * limit + 30)
        if not run.report and run.seconds < limit:
            raise click.ClickException(f"{peer} failed on {self.name}")
        x = np.load(answer) if run.report else np.empty(0)
        if x.size != self._case["c"].size:
            x = np.full(self._case["c"].size, np.nan)
        ended = run.report.get("ended", False)
        return {
            "ended": ended,
            "seconds": run.report["seconds"] if ended else limit,
            "peak_mb": run.peak_mb,
            "objective": self._case["c"] @ x,
            "violation": peer_cases.violation(self._case, x),
        }

    def _describe(self, label: str, report: dict) -> None:
        if not report:
            self._say(f"{label}: failed")
            return
        cutting = f"{report['cutting']:.2f} s of cutting + " if "cutting" in report else ""
        self._say(
            f"{label}: {report['status']} in {cutting}{report['seconds']:.2f} s, "
            f"{report['rounds']:,} rounds, {report['passes']:,.0f} passes, "
            f"objective {report['objective']}"
        )

    def _say(self, text: str) -> None:
        click.echo(f"      {self.name}, {text}")


def load_case(name: str, data: Path) -> dict:
    family, generated, size = name.partition(":")
    if generated:
        return generated_case(family, int(size))
    path = data / "large" / f"{name}.mps.gz"
    if not path.exists():
        raise click.UsageError(f"there is no {path}")
    return peer_cases.lp_case(path, math.nan)


def run_trials(
    data: Path,
    targets: Targets,
    sections: tuple[str, ...],
    problems: tuple[str, ...] = PROBLEMS,
    limit: float = LIMIT,
    peer_limit: float = PEER_LIMIT,
    peer_runs: Path | None = None,
) -> list[float]:
    """Gives one thread's speed over the faster peer's, for each problem that has both."""
    speedups = []
    kept = json.loads(peer_runs.read_text()) if peer_runs and peer_runs.exists() else {}
    if set(sections) != {"peers"}:
        run_apart("compile")
    for name in problems:
        case = load_case(name, data)
        click.echo("{}: {:,} x {:,}, {:,} nonzeros".format(name, *case["A"].shape, case["A"].nnz))
        with scratch(SCRATCH_BYTES_A_NONZERO * case["A"].nnz) as folder:
            trial = Trial(name, case, folder, limit, targets)
            if "thread" in sections:
                trial.thread()
            if "shuffled" in sections:
                trial.shuffled()
            if "peers" in sections:
                trial.peers(peer_limit, kept)
                if peer_runs:
                    with replacing(peer_runs) as draft:
                        draft.write_text(json.dumps(kept, indent=1))
                if "thread" in sections:
                    speedups.append(trial.speedup())
            if "memory" in sections:
                trial.memory()
    return speedups


@click.command(help=__doc__)
@click.argument("data", type=click.Path(exists=True, path_type=Path))
@click.option("--problem", "problems", multiple=True, default=PROBLEMS, show_default=True)
@click.option("--section", "sections", multiple=True, type=click.Choice(SECTIONS), default=SECTIONS)
@click.option("--limit", default=LIMIT, show_default=True, help="Seconds for each of our runs.")
@click.option("--peer-limit", default=PEER_LIMIT, show_default=True, help="Seconds for each peer.")
@PEER_RUNS
def main(**options) -> None:
    targets = Targets()
    if speedups := run_trials(targets=targets, **options):
        targets.at_least("speed over the faster peer, geometric mean", geometric_mean(speedups), 3)
    targets.exit()


if __name__ == "__main__":
    main()
