"""The loop around every method: limits, progress, snapshots, and recovery from lost workers."""

import logging
import math
import tempfile
import time
from collections.abc import Callable

import numpy as np

from ssp_dist.backends.base import NoWorkers, WorkerLost
from ssp_dist.core.workspace import Vector
from ssp_dist.errors import InputError, StorageError
from ssp_dist.methods.base import Measurement, Method, RowState, Snapshot
from ssp_dist.methods.shard import Shard
from ssp_dist.methods.team import Team
from ssp_dist.result import PROVED, Progress, Result
from ssp_dist.run.checkpoint import Checkpoints
from ssp_dist.run.snapshots import Snapshots, take_up

_MOST_LOSSES_IN_A_ROW = 20
_MOST_HISTORY = 2000

# An observer gets each measurement, and a way to fetch the best x. Returning True stops the run.
Observer = Callable[[Progress, Callable[[], Vector | None]], object]

log = logging.getLogger("ssp_dist")


class Driver:
    """Steps a method until it has a status or meets a limit, and makes the Result.

    The run starts with the first of `methods`, and each may hand over to the next. On a cluster the
    driver keeps a recent snapshot, and goes back to that when a worker is lost.
    """

    def __init__(
        self,
        methods: list[Method],
        team: Team,
        *,
        began: float,
        should_stop: Callable[[], bool],
        callback: Observer | None,
        checkpoints: Checkpoints | None,
        checkpoints_in: Callable[[str], Checkpoints],
        checkpoint_every: float | None,
        may_lose_workers: bool,
    ):
        self._methods, self._method, self._team = methods, methods[0], team
        self._settings, self._began = self._method.settings, began
        self._should_stop, self._callback = should_stop, callback
        self._snapshots = Snapshots(checkpoints, checkpoint_every, may_lose_workers)
        self._checkpoints_in = checkpoints_in
        self._history: list[Progress] = []
        self._reported: Measurement | None = None
        self._callback_stops = False
        self._losses = 0
        self._deployed_at = 0.0

    def resume(self, saved: Snapshot) -> RowState:
        """Restores the method that saved a checkpoint, and gives the vectors to `run` with."""
        return take_up(self._switch_to(saved.method), saved)

    def follow(self, earlier: Result) -> None:
        """Counts on from the passes, rounds and history of an earlier run."""
        self._method.reset(earlier.passes, earlier.rounds)
        self._history = list(earlier.history)

    def run(self, rows: RowState) -> Result:
        """Deploys the method with the vectors `rows`, and deploys it again after each loss."""
        self._snapshots.begin(self._method, rows)
        while True:
            try:
                self._method.deploy(rows)
                del rows
                self._deployed_at = self._deployed_at or self._seconds
                with np.errstate(all="ignore"):  # A method sees overflow in its own residuals.
                    status = self._iterate()
                    return self._finish(status)
            except WorkerLost as loss:
                self._losses += 1
                self._snapshots.note_loss()
                # Whoever asks for a stop cannot wait until the others have read the lost blocks.
                if self._should_stop() or (self._is_late and self._latest.best is not None):
                    return self._abandon(str(loss))
                if self._losses > _MOST_LOSSES_IN_A_ROW:
                    return self._abandon(
                        f"workers keep failing before any progress is made: {loss}"
                    )
                rows = self._roll_back()
                log.warning("%s; going back to round %d without it", loss, self._latest.rounds)
            except NoWorkers as error:
                return self._abandon(str(error))
            except StorageError as error:
                if self._snapshots.latest is None:
                    raise
                return self._abandon(str(error), "no_storage")

    def _switch_to(self, name: str) -> Method:
        for method in self._methods:
            if method.name == name:
                self._method = method
                return method
        raise InputError(f"the checkpoint is of a run of {name}: ask for that method")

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
            elif self._snapshots.due:
                self._take_snapshot()

    def _limit(self, passes_left: float) -> str | None:
        if self._should_stop() or self._callback_stops:
            return "interrupted"
        if self._is_late:
            return "time_limit"
        return "pass_limit" if passes_left <= 1 else None

    def _hand_over(self, x: np.ndarray) -> None:
        old = self._method
        self._method = new = self._methods[self._methods.index(old) + 1]
        log.info("%s hands over to %s", old.name, new.name)
        new.reset(old.passes, old.rounds)
        new.deploy(new.warm_start(x, old.handover_y))
        self._snapshots.expect(new)

    def _finish(self, status: str) -> Result:
        method = self._method
        if method.status is None:
            if self._snapshots.checkpoints is not None:
                # This comes before `conclude`, so that a resumed run equals an unbroken one.
                self._snapshots.take(method, last=True)
            method.conclude()
            self._report()
        finished, traffic = self._seconds, self._team.call(Shard.traffic)
        rows = {name: method.pull(name) for name in method.solution_rows}
        costs = {
            "started": self._deployed_at,
            "finished": finished,
            "reading": max(each.waited_seconds for each in traffic),
            "nonzeros_read": sum(each.nonzeros_read for each in traffic),
            "scratch_read_bytes": sum(each.scratch_read_bytes for each in traffic),
            "scratch_written_bytes": sum(each.scratch_written_bytes for each in traffic),
            **method.costs,
        }
        method.close()
        self._team.backend.close()  # This frees the caches before the answer is put in order.
        return self._result(method.status or status, rows, costs)

    def _roll_back(self) -> RowState:
        """Goes back to the latest snapshot, but keeps counting the work that was lost."""
        passes, rounds = self._method.passes, self._method.rounds
        method = self._switch_to(self._latest.method)
        method.restore(self._latest)
        method.passes, method.rounds = passes, rounds
        return self._latest.rows

    def _abandon(self, cause: str, status: str = "no_workers") -> Result:
        """Ends with the latest snapshot, and calls no worker."""
        rows, snapshots = self._roll_back(), self._snapshots
        if self._should_stop() or self._is_late:
            status = "interrupted" if self._should_stop() else "time_limit"
        # A temporary folder serves if the user gave none, or if theirs is out of reach too.
        needs_spare = snapshots.checkpoints is not None or status.startswith("no_")
        saved = snapshots.save(self._latest)
        if needs_spare and not saved and self._latest.rounds:
            folder = tempfile.mkdtemp(prefix="ssp-dist-checkpoint-")
            snapshots.checkpoints = self._checkpoints_in(folder)
            saved = snapshots.save(self._latest)
        if saved and snapshots.checkpoints is not None:
            cause += f"; to go on, run again with the checkpoint {snapshots.checkpoints.folder}"
        log.warning("%s", cause)
        return self._result(status, rows, {})

    def _take_snapshot(self) -> Snapshot:
        snapshot = self._snapshots.take(self._method)
        self._losses = 0
        return snapshot

    @property
    def _latest(self) -> Snapshot:
        assert self._snapshots.latest is not None
        return self._snapshots.latest

    @property
    def _is_late(self) -> bool:
        return time.monotonic() >= self._settings.deadline(self._began)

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
        if self._callback is not None and self._callback(progress, self._best_x):
            self._callback_stops = True

    def _best_x(self) -> Vector | None:
        method = self._method
        if method.best is None and method.solution_rows:
            return None
        return method.solution({name: method.pull(name) for name in method.solution_rows}).x

    def _result(self, status: str, rows: RowState, costs: dict[str, float]) -> Result:
        method, timing = self._method, self._team.backend.timing
        best = method.best or Measurement(math.inf)
        if status == "infeasible":
            best = best._replace(objective=None, dual_residual=None, gap=None)
        # A method that keeps its whole point here has one even if the workers never measured it.
        has_point = method.best is not None or not method.solution_rows
        vectors = method.solution(rows)._asdict() if has_point else {}
        costs |= {
            "calls": timing.seconds,
            "workers": timing.worker_seconds,
            "snapshots": self._snapshots.seconds,
        }
        finished_by = method.finished_by if status in PROVED else None
        by = f", by {finished_by}" if finished_by else ""
        log.info("%s ended %s after %.1f passes%s", method.name, status, method.passes, by)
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
            method=method.name if self._settings.method == "auto" else self._settings.method,
            workers=self._team.workers,
            finished_by=finished_by,
            bound=None if status in ("infeasible", "unbounded") else best.bound,
            history=tuple(self._history),
            _vectors={name: vector for name, vector in vectors.items() if vector is not None},
            _shortfall="" if status == "infeasible" else method.shortfall(),
            _costs=costs,
        )
