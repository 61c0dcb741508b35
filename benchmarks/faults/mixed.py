"""Solves that meet up to three faults of any kind, and whose saved x is checked here."""

import shutil
import time
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import numpy as np
import scipy.optimize
import scipy.sparse

from benchmarks.faults._client import Client, ClientEnded
from benchmarks.faults._storage import Storage
from benchmarks.faults.kills import newest
from ssp_dist.core.workspace import Workspace
from ssp_dist.problems.generators.lopsided import generate_cover
from ssp_dist.problems.generators.two_sided import generate_family
from ssp_dist.store import cut, load_table, open_store

WORKER_FAULTS = ("kill", "freeze", "partition", "retire")
FAULTS = (*WORKER_FAULTS, "join", "outage", "coordinator")
FAILURES = ("wrong", "hang", "traceback", "lost output")
WORKERS = 3
_FAMILIES = {"supply": 12, "network": 16, "energy": 8}  # a trial costs what its messages do
_WORKER_TIMEOUT = 2
_OUTAGE_SECONDS = 2
_LONGEST_DELAY = 0.02  # after the cue, so that a fault may land anywhere in a round


@dataclass
class Lp:
    """With HiGHS's optimum."""

    store: Path

    def __post_init__(self) -> None:
        table = load_table(open_store(self.store), Workspace())
        rows, columns, values = map(np.concatenate, zip(*table.matrix.entries(2**20), strict=True))
        A = scipy.sparse.csr_array((values, (rows, columns)), table.matrix.shape)
        vectors = {k: v[:] for k, v in (table.row_vectors | table.column_vectors).items()}
        self._cost = vectors["cost"]
        self._rows = scipy.optimize.LinearConstraint(A, vectors["row_lower"], vectors["row_upper"])
        self._bounds = scipy.optimize.Bounds(vectors["lower"], vectors["upper"])
        self._optimum = scipy.optimize.milp(
            self._cost, constraints=self._rows, bounds=self._bounds
        ).fun

    def is_solved_by(self, x: np.ndarray) -> bool:
        slack = np.concatenate([*self._rows.residual(x), *self._bounds.residual(x)])
        size = 1 + np.linalg.norm(abs(self._rows.A) @ abs(x))
        is_feasible = np.linalg.norm(np.minimum(slack, 0)) <= 1e-4 * size
        return bool(is_feasible and abs(self._cost @ x / self._optimum - 1) <= 1e-3)


def make_lps(folder: Path, seed: int) -> list[Lp]:
    """The two-sided ones are cut into parts as large ones are, though small enough to be quick."""
    generate_cover(folder / "cover.zarr", 100, 10_000, 5, seed=seed)
    with mock.patch.multiple(cut, LEAST_SHORT=0, LEAST_NONZEROS=0, _FEWEST_PARTS=6):
        for family, size in _FAMILIES.items():
            store = generate_family(folder / f"{family}.zarr", family, size, seed=seed)
            assert store.manifest.parts, family
    return [Lp(folder / f"{name}.zarr") for name in ("cover", *_FAMILIES)]


class Trials:
    """On one cluster, which is brought back to WORKERS sound workers after each trial."""

    def __init__(self, cluster, lps: list[Lp], folder: Path):
        self._cluster, self._lps, self._folder = cluster, lps, folder
        self._storage = Storage(cluster, folder)
        self._client = self._new_client()
        self._working, self._log_lengths = list(range(WORKERS)), Counter()
        self._lengths = {
            inside: [self._client.solve(lp.store, inside=inside)["measurements"] for lp in lps]
            for inside in (False, True)
        }

    def run(self, seed: int) -> Counter:
        """Counts the failures, and the faults that struck while the solve ran."""
        self._rng, self._tally = np.random.default_rng(seed), Counter(trials=1)
        index = self._rng.integers(len(self._lps))
        lp, output = self._lps[index], self._folder / "solution.npz"
        self._faults = [str(each) for each in self._rng.choice(FAULTS, self._rng.integers(1, 4))]
        self._unhealed, plan = [], " + ".join(self._faults)
        at_url = "outage" in self._faults or self._rng.random() < 0.25
        store = f"{self._storage.url}/{lp.store.name}" if at_url else lp.store
        inside = seed % 2 == 1
        cues = self._rng.integers(
            1, max(self._lengths[inside][index] * 2 // 3, 2), len(self._faults)
        )
        options = {
            "checkpoint": str(self._folder / "checkpoints"),
            "snapshots": "often",
            "inside": inside,
        }
        options |= {"output": str(output), "presolve": bool(self._rng.random() < 0.5)}
        began = time.monotonic()
        answer = self._solve(store, sorted(cues.tolist()), options)
        if answer is not None and not output.exists():
            self._tally["lost output"] += 1
        elif answer is not None:
            is_right = answer["status"] == "optimal" and lp.is_solved_by(np.load(output)["x"])
            self._tally["wrong"] += not is_right
            self._tally["by interior-point steps"] += answer["finished_by"] == "interior point"
            self._tally["went back"] += any("going back" in each for each in answer["warnings"])
            self._tally["took on a worker"] += any("has joined" in each for each in answer["notes"])
        errors = self._errors()
        self._tally["traceback"] += "Traceback" in errors
        failures = [name for name in FAILURES if self._tally[name]]
        verdict = f"{failures} {answer} {errors}" if failures else f"{answer['rounds']} rounds"
        seconds = time.monotonic() - began
        print(f"{seed:4} {lp.store.stem:8} {plan:40} {seconds:5.1f} s {verdict}", flush=True)
        output.unlink(missing_ok=True)
        shutil.rmtree(options["checkpoint"], ignore_errors=True)
        self._restore()
        return +self._tally

    def _solve(self, store, cues: list[int], options: dict) -> dict | None:
        """A killed coordinator runs again, and meets the faults that are left."""
        while True:
            left = cues[len(cues) - len(self._faults) :]
            has_checkpoint = newest(Path(options["checkpoint"])) > 0
            try:
                answer = self._client.solve(store, self._strike, cues=left, **options)
            except ClientEnded as ending:
                was_killed, self._client = self._client.was_killed, self._new_client()
                if not was_killed:
                    self._tally["hang" if ending.hangs else "lost output"] += 1
                    return None
                continue
            if has_checkpoint:
                has_resumed = any("resuming from" in each for each in answer["notes"])
                self._tally["resumed" if has_resumed else "lost output"] += 1
            return answer

    def _strike(self, go_on) -> None:
        fault = self._faults.pop(0)
        self._tally[fault] += 1
        if fault in ("join", "outage"):
            # A new worker must read its blocks, which makes it the one to meet an outage.
            newcomer = self._cluster.add_worker()
            self._working.append(newcomer)
            time.sleep(1)  # for the coordinator to notice
        if fault == "outage":
            self._storage.fail()
        go_on()
        time.sleep(self._rng.uniform(0, _LONGEST_DELAY))
        if fault == "outage":
            time.sleep(_OUTAGE_SECONDS)
            self._tally["refused requests"] += self._storage.recover()
        elif fault == "coordinator":
            self._client.kill()
        elif fault in WORKER_FAULTS:
            victim = self._working.pop(self._rng.integers(len(self._working)))
            getattr(self._cluster, fault)(victim)
            if fault in ("freeze", "partition"):
                self._unhealed.append(victim)
            if not self._working:
                self._working.append(self._cluster.add_worker(wait=False))

    def _restore(self) -> None:
        for victim in self._unhealed:
            self._cluster.heal(victim)
        self._working += self._unhealed
        while len(self._working) > WORKERS:
            self._cluster.kill(self._working.pop())
        while len(self._working) < WORKERS:
            self._working.append(self._cluster.add_worker(wait=False))
        for index in self._working:
            self._cluster.await_worker(index)

    def _new_client(self) -> Client:
        with (self._folder / "errors.log").open("a") as errors:
            return Client(self._cluster, _WORKER_TIMEOUT, errors)

    def _errors(self) -> str:
        """Since the last call: what coordinators printed, and workers' logs that show our code."""
        with (self._folder / "errors.log").open("r+") as errors:
            text = errors.read()
            errors.truncate(0)
        for host in self._cluster.hosts:
            log = self._cluster.log(host).read_text()
            news, self._log_lengths[host.ip] = log[self._log_lengths[host.ip] :], len(log)
            text += news if "/ssp_dist/" in news else ""
        return text
