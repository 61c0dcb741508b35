"""When a run's state is copied: to go back to after losing a worker, and for checkpoints."""

import dataclasses
import logging
import math
import time

import numpy as np

from ssp_dist.methods.base import Method, RowState, Snapshot
from ssp_dist.problems.base import stores_of
from ssp_dist.run.checkpoint import Checkpoints

# Snapshots take at most this share of the time while no worker is lost, beside checkpoints at the
# user's own interval.
_SHARE = 0.02
_CHECKPOINT_SECONDS = 10.0
_ROLLBACK_SECONDS = 1.0
_SECONDS_PER_NUMBER = 1e-7  # from a worker to the disk: a guess, until a snapshot has been timed

log = logging.getLogger("ssp_dist")


class Snapshots:
    """`latest` is kept only where workers can be lost."""

    def __init__(self, checkpoints: Checkpoints | None, every: float | None, for_rollback: bool):
        self.checkpoints = checkpoints
        self.latest: Snapshot | None = None
        self.seconds = 0.0
        self._every, self._for_rollback = every, for_rollback
        self._next_routine = self._next_requested = math.inf
        self._began, self._losses, self._cost = time.monotonic(), 0, 0.0

    def begin(self, method: Method, rows: RowState) -> None:
        """For a method that is about to be deployed with `rows`."""
        if self._for_rollback:
            self.latest = method.snapshot(rows)
        self.expect(method)
        if self._every is not None:
            self._next_requested = time.monotonic() + self._every

    def expect(self, method: Method) -> None:
        """Guesses what this method's snapshots will cost."""
        sides = sum(sum(store.manifest.shape) for store in stores_of(method.problem)[:1])
        numbers = sides * len(method.row_state) / 2
        self._schedule_routine(_SECONDS_PER_NUMBER * numbers)

    def note_loss(self) -> None:
        self._losses += 1
        self._schedule_routine(self._cost)

    @property
    def due(self) -> bool:
        return time.monotonic() >= min(self._next_routine, self._next_requested)

    def take(self, method: Method, last: bool = False) -> Snapshot:
        began = time.monotonic()
        snapshot = method.snapshot()
        if self._for_rollback:
            self.latest = snapshot
        if last or self._every is None or time.monotonic() >= self._next_requested:
            self.save(snapshot)
            if self._every is not None:
                self._next_requested = time.monotonic() + self._every
        cost = time.monotonic() - began
        self.seconds += cost
        self._schedule_routine(cost)
        return snapshot

    def save(self, snapshot: Snapshot) -> bool:
        """A full disk costs the checkpoint, and not the solve."""
        if self.checkpoints is None:
            return False
        try:
            self.checkpoints.save(snapshot)
        except OSError as error:
            folder = self.checkpoints.folder
            log.warning("no checkpoint was saved in %s: %s", folder, error.strerror or error)
            return False
        return True

    def _schedule_routine(self, cost: float) -> None:
        self._cost, now = cost, time.monotonic()
        if self._for_rollback or (self.checkpoints is not None and self._every is None):
            least = _ROLLBACK_SECONDS if self._for_rollback else _CHECKPOINT_SECONDS
            wait = cost / _SHARE
            if self._losses:
                # Young's interval, which balances snapshots against repeated work. Workers that
                # live briefly, as in a batch queue, must see a few snapshots in any case.
                between_losses = (now - self._began) / self._losses
                wait = min(wait, math.sqrt(2 * cost * between_losses), between_losses / 3)
            self._next_routine = now + max(least, wait)


def take_up(method: Method, saved: Snapshot) -> RowState:
    """Restores a new method from a checkpoint, which another release may have written.

    A scalar that is missing keeps its first value. Nothing can stand in for a missing vector, so
    the best point then serves as a warm start. What the method has no place for is named in a
    warning.
    """
    state, saved = method.state_values(), method.migrate(saved)
    missing = [k for k, v in state.items() if isinstance(v, np.ndarray) and k not in saved.values]
    known = {name: value for name, value in saved.values.items() if name in state}
    method.restore(dataclasses.replace(saved, values=known))
    unknown = [name for name in saved.values if name not in state]
    if unknown := unknown + [name for name in saved.rows if name not in method.row_state]:
        log.warning("this release cannot use the checkpoint's %s", ", ".join(unknown))
    if saved.best is not None:
        missing += [name for name in method.row_state if name not in saved.rows]
    if not missing:
        return {name: saved.rows[name] for name in method.row_state if name in saved.rows}
    has_best = saved.best is not None and {"best_x", *method.solution_rows}.isdisjoint(missing)
    x, y, _ = method.solution(saved.rows) if has_best else (None, None, None)
    action = "starting anew" if x is None else "going on from its best point"
    log.warning("the checkpoint lacks %s: %s", ", ".join(missing), action)
    method.reset(saved.passes, saved.rounds)
    return {} if x is None else method.warm_start(x, y)
