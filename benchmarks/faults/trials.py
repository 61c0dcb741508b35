"""Solves during which a worker is killed, frozen or cut off."""

import time
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import scipy.optimize
import scipy.sparse
import scipy.sparse.linalg

import ssp_dist
from benchmarks.faults._client import Client

FAULTS = ("kill", "freeze", "partition")
_LONGEST_DELAY = 0.02  # after the cue, so that a fault may land anywhere in a round


@dataclass
class Case:
    """A problem, with another solver's objective or x."""

    store: Path
    objective: float | None = None
    options: dict = field(default_factory=dict)

    def error(self, answer: dict) -> float:
        if self.objective is None:
            return answer["x_error"]
        return abs(answer["objective"] / self.objective - 1)

    def is_right(self, answer: dict) -> bool:
        return answer["status"] == "optimal" and self.error(answer) <= 1e-3


def make_cases(folder: Path, seed: int) -> list[Case]:
    """A covering LP, a consistent system, and a noisy one, which ssp-ls hands to ssp-dual."""
    rng = np.random.default_rng(seed)
    A = scipy.sparse.random(100, 4000, 0.05, "csr", random_state=rng)
    c = rng.uniform(1, 100, 4000)
    ssp_dist.LinearProgram(c, A, 1.0).save(folder / "cover.zarr")
    cases = [Case(folder / "cover.zarr", -scipy.optimize.linprog(-np.ones(100), A.T, c).fun)]
    for name, rows, noise in (("system", 900, 0.0), ("noisy", 3000, 0.1)):
        A = scipy.sparse.random(rows, 400, 0.02, "csr", random_state=rng)
        A.data = rng.normal(size=A.nnz)
        b = A @ rng.normal(size=400) + noise * rng.normal(size=rows)
        ssp_dist.LeastSquares(A, b).save(folder / f"{name}.zarr")
        np.save(folder / f"{name}.npy", scipy.sparse.linalg.lsqr(A, b, atol=1e-12, btol=1e-12)[0])
        options = {"x": str(folder / f"{name}.npy"), "tol": 1e-8}
        method = {} if noise else {"method": "ssp-ls"}
        cases.append(Case(folder / f"{name}.zarr", None, options | method))
    return cases


def run_trials(cluster, cases: list[Case], trials: int, seed: int, timeout: float) -> Counter:
    """Goes on until `trials` faults have landed: the solve reported that very worker lost."""
    rng, tally, client = np.random.default_rng(seed), Counter(), Client(cluster, timeout)
    for case in cases:  # loads the kernels
        client.solve(case.store, **case.options)
    lengths = [client.solve(case.store, **case.options)["measurements"] for case in cases]
    working, starting = list(range(len(cluster.workers))), []
    while tally["landed"] < trials and tally["missed"] <= 2 * trials:
        fault, index = FAULTS[tally["landed"] % len(FAULTS)], rng.integers(len(cases))
        if fault == "kill" and starting:
            cluster.await_worker(starting[0])
            working.append(starting.pop())
        case, victim = cases[index], int(rng.choice(working))
        cue, delay = int(rng.integers(1, lengths[index])), rng.uniform(0, _LONGEST_DELAY)
        struck = []

        def strike(go_on, fault=fault, victim=victim, delay=delay, struck=struck) -> None:
            go_on()
            time.sleep(delay)
            getattr(cluster, fault)(victim)
            struck.append(victim)

        answer = client.solve(case.store, strike, cues=[cue], **case.options)
        if struck and fault == "kill":
            working.remove(victim)
            starting.append(cluster.add_worker(wait=False))
        elif struck:
            cluster.heal(victim)
        host = f"//{cluster.hosts[victim].ip}:"
        landed = bool(struck) and any(host in w and "going back" in w for w in answer["warnings"])
        tally.update(["landed", fault] if landed else ["missed"])
        tally["wrong"] += not case.is_right(answer)
        print(
            f"{fault:9} {'landed' if landed else 'missed'} {case.store.name:14} {answer['status']} "
            f"by {answer['method']}, error {case.error(answer):.0e}, {answer['seconds']:.1f} s",
            flush=True,
        )
    return tally
