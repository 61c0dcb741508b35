"""The one loop: rounds, limits, progress, snapshots, and recovery from lost workers."""

import logging
import math
import tempfile
import time
from collections.abc import Callable

import numpy as np

from ssp_dist.backends.base import NoWorkers, WorkerLost
from ssp_dist.checkpoint import Checkpoints
from ssp_dist.errors import ClusterError, InputError
from ssp_dist.methods.base import Measurement, Method, RowState, Snapshot
from ssp_dist.methods.team import Team
from ssp_dist.result import Progress, Result

# Snapshots take at most this share of the time, unless the user sets their interval.
_SNAPSHOT_SHARE = 0.025
_CHECKPOINT_SECONDS = 10.0
_ROLLBACK_SECONDS = 1.0
_MOST_LOSSES_IN_A_ROW = 20
_MOST_HISTORY = 2000

log = logging.getLogger("ssp_dist")


class Driver:
    """On a cluster it keeps a recent snapshot, and goes back to that when a worker is lost."""

    def __init__(
        self,
        methods: list[Method],
        team: Team,
        *,
        began: float,
        should_stop: Callable[[], bool],
        callback: Callable[[Progress], object] | None,
        checkpoints: Checkpoints | None,
        checkpoint_every: float | None,
        may_lose_workers: bool,
    ):
        self._methods, self._method, self._team = methods, methods[0], team
        self._settings, self._began = self._method.settings, began
        self._should_stop, self._callback = should_stop, callback
        self._checkpoints, self._checkpoint_every = checkpoints, checkpoint_every
        self._may_lose_workers = may_lose_workers
        self._history: list[Progress] = []
        self._reported: Measurement | None = None
        self._callback_stops = False
        self._snapshot: Snapshot | None = None
        self._snapshot_seconds = 0.0
        self._losses = 0
        self._schedule_snapshot(0.0)

    def resume(self, snapshot: Snapshot) -> RowState:
        for method in self._methods:
            if method.name == snapshot.method:
                self._method = method
                method.restore(snapshot)
                return snapshot.rows
        raise InputError(f"the checkpoint is of a run of {snapshot.method}: ask for that method")

    def run(self, rows: RowState) -> Result:
        if self._may_lose_workers:
            self._snapshot = self._method.snapshot(rows)
        while True:
            try:
                self._method.deploy(rows)
                del rows
                with np.errstate(all="ignore"):  # a method finds overflow in its own residuals
                    status = self._iterate()
                    return self._finish(status)
            except WorkerLost as loss:
                rows = self._roll_back(loss)
            except NoWorkers as error:
                return self._abandon(error)

    def _iterate(self) -> str:
        while True:
            method = self._method
            if method.status is not None:
                return method.status
            passes_left = (self._settings.max_passes or method.default_passes) - method.passes
            if limit := self._limit(passes_left):
                return limit
            method.step(passes_left)
            self._report()
            if method.status is not None:
                continue
            if method.handover is not None:
                self._hand_over(method.handover)
            elif self._team.backend.has_newcomers():
                log.info("a worker has joined: sharing out the rows again")
                method.deploy(self._take_snapshot().rows)
            elif time.monotonic() >= self._next_snapshot:
                self._take_snapshot()

    def _limit(self, passes_left: float) -> str | None:
        if self._should_stop() or self._callback_stops:
            return "interrupted"
        if self._settings.time_limit is not None and self._seconds >= self._settings.time_limit:
            return "time_limit"
        return "pass_limit" if passes_left <= 1 else None

    def _hand_over(self, x: np.ndarray) -> None:
        old = self._method
        self._method = new = self._methods[self._methods.index(old) + 1]
        log.info("%s has slowed down: going on with %s", old.name, new.name)
        new.reset(old.passes, old.rounds)
        new.deploy(new.warm_start(x, None))

    def _finish(self, status: str) -> Result:
        method = self._method
        if method.status is None:
            if self._checkpoints is not None:
                self._take_snapshot()  # before `conclude`, which a longer run would not have done
            method.conclude()
            self._report()
        reading = self._team.call("reading")
        rows = {name: self._team.pull(name) for name in method.solution_rows}
        costs = {
            "reading": max(seconds for seconds, _ in reading),
            "nonzeros_read": sum(count for _, count in reading),
        }
        self._team.backend.close()  # frees the caches before the answer is put in order
        return self._result(method.status or status, rows, costs)

    def _roll_back(self, loss: WorkerLost) -> RowState:
        assert self._snapshot is not None
        self._losses += 1
        if self._losses > _MOST_LOSSES_IN_A_ROW:
            raise ClusterError(f"workers keep failing before any progress is made: {loss}")
        log.warning("%s; going back to round %d without it", loss, self._snapshot.rounds)
        passes, rounds = self._method.passes, self._method.rounds
        rows = self.resume(self._snapshot)
        self._method.passes, self._method.rounds = passes, rounds
        return rows

    def _abandon(self, error: NoWorkers) -> Result:
        assert self._snapshot is not None
        rows = self.resume(self._snapshot)
        checkpoints = self._checkpoints or Checkpoints(
            tempfile.mkdtemp(prefix="ssp-dist-checkpoint-"),
            self._method.problem._fingerprint(),
            self._team.workspace,
        )
        checkpoints.save(self._snapshot)
        log.warning("%s; to go on, run again with the checkpoint %s", error, checkpoints.folder)
        return self._result(self._limit(math.inf) or "no_workers", rows, {})

    def _take_snapshot(self) -> Snapshot:
        began = time.monotonic()
        snapshot = self._method.snapshot()
        if self._may_lose_workers:
            self._snapshot, self._losses = snapshot, 0
        if self._checkpoints is not None:
            self._checkpoints.save(snapshot)
        cost = time.monotonic() - began
        self._snapshot_seconds += cost
        self._schedule_snapshot(cost)
        return snapshot

    def _schedule_snapshot(self, last_cost: float) -> None:
        if self._checkpoints is not None and self._checkpoint_every is not None:
            wait = self._checkpoint_every
        elif self._checkpoints is not None or self._may_lose_workers:
            least = _ROLLBACK_SECONDS if self._may_lose_workers else _CHECKPOINT_SECONDS
            # The first one's cost is not known, so it is guessed from the rows, at 10 million a second.
            rows = sum(store.manifest.long for store in self._method.problem._stores[:1])
            guess = 1e-7 * rows * bool(self._method.row_state)
            wait = max(least, (last_cost or guess) / _SNAPSHOT_SHARE)
        else:
            wait = math.inf
        self._next_snapshot = time.monotonic() + wait

    @property
    def _seconds(self) -> float:
        return time.monotonic() - self._began

    def _report(self) -> None:
        method, latest = self._method, self._method.latest
        if latest is None or latest is self._reported:
            return
        self._reported = latest
        progress = Progress(method.passes, method.rounds, self._seconds, *latest[1:5])
        if len(self._history) >= _MOST_HISTORY:
            del self._history[1::2]
        self._history.append(progress)
        log.debug("%s", progress)
        if self._callback is not None and self._callback(progress):
            self._callback_stops = True

    def _result(self, status: str, rows: RowState, costs: dict[str, float]) -> Result:
        method, timing = self._method, self._team.backend.timing
        best = method.best or Measurement(math.inf)
        if status == "infeasible":
            best = best._replace(objective=None, dual_residual=None, gap=None)
        vectors = method.solution(rows)._asdict() if method.best is not None else {}
        costs |= {
            "calls": timing.seconds,
            "workers": timing.worker_seconds,
            "snapshots": self._snapshot_seconds,
        }
        log.info("%s ended %s after %.1f passes", method.name, status, method.passes)
        return Result(
            status=status,
            objective=best.objective,
            primal_residual=best.primal_residual,
            dual_residual=best.dual_residual,
            gap=best.gap,
            max_violation=best.max_violation,
            passes=float(method.passes),
            rounds=method.rounds,
            seconds=self._seconds,
            method=method.name,
            workers=self._team.size,
            history=tuple(self._history),
            _vectors={name: vector for name, vector in vectors.items() if vector is not None},
            _costs=costs,
        )
