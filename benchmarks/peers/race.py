"""Solvers taking turns on one problem, each in a process of its own."""

import json
import math
import os
import pickle
import select
import subprocess
import sys
from pathlib import Path
from statistics import median
from typing import NamedTuple

import click
import numpy as np

from benchmarks.common.watch import ONE_THREAD, high_water_mark
from benchmarks.peers import cases
from benchmarks.peers._solvers import Outcome
from benchmarks.peers.targets import US
from ssp_dist.core.atomic import replacing

SECONDS_FOR_REPEATS = 1.0  # A longer run is not repeated.
# A peer may not look at its clock for minutes, as while it orders a factorisation. It is killed so
# long after its limit, which also leaves it time to copy the arrays before its clock starts.
GRACE_SECONDS = 10.0


class Rules(NamedTuple):
    repeats: int
    fastest_only: bool
    peers_only: bool
    peer_runs: Path | None


class Server:
    """A solver's process, which starts when it is first needed."""

    def __init__(self, name: str, tol: float):
        self._name, self._tol = name, tol
        self._process: subprocess.Popen | None = None

    def solve(self, case: dict | None, limit: float) -> Outcome:
        """None stands for the last case, with its limit."""
        if self._process is None:
            command = [sys.executable, "-m", "benchmarks.peers._solvers", self._name]
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            self._process = subprocess.Popen(command, env=os.environ | ONE_THREAD, **pipes)
        process = self._process
        pickle.dump((case, self._tol, limit), process.stdin)
        process.stdin.flush()
        patience = None if self._name == US else limit + GRACE_SECONDS  # We may have to compile.
        if not select.select([process.stdout], [], [], patience)[0]:
            peak = high_water_mark(process.pid) / 1e6
            self.stop()
            return Outcome(limit, False, np.empty(0), peak)
        try:
            return Outcome(*pickle.load(process.stdout))
        except EOFError:
            raise click.ClickException(f"{self._name} failed") from None

    def stop(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.communicate()
            self._process = None


class Race:
    def __init__(
        self, peers: tuple[str, ...], tol: float, limit: float, our_limit: float, rules: Rules
    ):
        self._tol, self._limit, self._our_limit, self._rules = tol, limit, our_limit, rules
        names = peers if rules.peers_only else (US, *peers)
        self._servers = {name: Server(name, tol) for name in names}

    def __enter__(self) -> "Race":
        return self

    def __exit__(self, *error: object) -> None:
        for server in self._servers.values():
            server.stop()

    def run(self, case_name: str, case: dict) -> dict[str, dict]:
        """Gives each solver's seconds, verdict and peak."""
        rules = self._rules
        suffix = f"{self._limit:g} {self._tol:g}" + " fastest" * rules.fastest_only
        keys = {name: f"{case_name} {name} {suffix}" for name in self._servers if name != US}
        if case["kind"] == "svm":  # Its verdicts need every solver's answer.
            keys = {}
        kept = self._kept()
        row = {name: kept[key] for name, key in keys.items() if key in kept}
        first = self._first_runs(case, [name for name in self._servers if name not in row])
        seconds = {name: [outcome.seconds] for name, outcome in first.items()}
        for _ in range(rules.repeats - 1):
            for name, outcome in first.items():
                if outcome.ended and outcome.seconds < SECONDS_FOR_REPEATS:
                    seconds[name].append(self._servers[name].solve(None, self._limit).seconds)
        if case["kind"] == "svm":  # Any point's objective is an upper bound.
            answers = (each.x for each in first.values() if each.ended and len(each.x))
            case["optimum"] = min(cases.svm_objective(case, x) for x in answers)
        for name, outcome in first.items():
            verdict, peak = self._verdict(case, outcome), outcome.peak_mb
            row[name] = {"seconds": median(seconds[name]), "verdict": verdict, "peak_mb": peak}
        if rules.peer_runs:
            kept = self._kept() | {key: row[name] for name, key in keys.items()}
            with replacing(rules.peer_runs) as draft:
                draft.write_text(json.dumps(kept, indent=1))
        return {name: row[name] for name in self._servers}

    def _first_runs(self, case: dict, names: list[str]) -> dict[str, Outcome]:
        outcomes, fastest = {}, math.inf
        for name in names:
            limit = self._our_limit if name == US else min(self._limit, fastest)
            outcome = outcomes[name] = self._servers[name].solve(case, limit)
            if self._rules.fastest_only and name != US and self._verdict(case, outcome) == "right":
                fastest = min(fastest, outcome.seconds)
        return outcomes

    def _verdict(self, case: dict, outcome: Outcome) -> str:
        if not (outcome.ended and len(outcome.x)):
            return "limit"
        return "right" if cases.is_right(case, outcome.x, self._tol) else "inexact"

    def _kept(self) -> dict[str, dict]:
        path = self._rules.peer_runs
        return json.loads(path.read_text()) if path and path.exists() else {}
