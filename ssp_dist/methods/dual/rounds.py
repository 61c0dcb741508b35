"""The iteration of ssp-dual on one saddle problem. A round, with g = Kᵀy:

    each worker    for each of its rows a, in a random order, on its own copy of g:
                       y' = prox_σH(y + σ·aᵀ prox_G(x − step·g)),  σ = 1 / (overlap·Σ a_j² step_j)
                       g += overlap·(y' − y)·a
    coordinator    g += Σ Δg;   x = prox_G(x − step·g)

Every few rounds a *probe* compares the point with the mean since the last restart, and may restart
from the better. A *review* is a full pass: it tallies that point, and chooses the hot rows.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ssp_dist.kernels.terms import prox_step
from ssp_dist.methods.base import Method
from ssp_dist.methods.dual import steps
from ssp_dist.methods.dual.gathered import Gathered, worth_gathering
from ssp_dist.methods.dual.shard import Activity, DualShard
from ssp_dist.methods.dual.state import DualState
from ssp_dist.methods.saddle.termination import Tallies, column_tally, merge
from ssp_dist.methods.team import Team
from ssp_dist.problems.saddle import Saddle

# Restart once the residual has fallen this far; or that far and risen again; or after this share of
# all sweeps.
_SUFFICIENT, _NECESSARY, _LONGEST_EPOCH = 0.2, 0.8, 0.15
_FEWEST_BETWEEN_PROBES, _MOST_BETWEEN_PROBES = 16, 200
_LONG_SWEEP_NONZEROS, _FEWEST_LONG_SWEEPS = 3 * 10**7, 4
_SWEEPS_PER_REVIEW, _REVIEW_NONZEROS = 16, 3 * 10**4  # the second is a review's fixed cost
_HOT_PROGRESS, _HOT_DRIFT = 0.1, 3.0
# So few rows cost little beside the reviews, and guard against surprises.
_FREE_SHARE, _MOST_FREE_ROWS = 0.03, 20_000
# Several workers pay for each round, so they keep more rows hot to need fewer rounds.
_LEAST_SPARE_ALONE, _LEAST_SPARE, _SHORT_SPARE = 0.1, 1.0, 0.3
_ROUND_NONZEROS = 10**4  # what a worker could sweep in the time that it takes to call it
_DIVERGED = 1e3
_MOST_BALANCE_DRIFT = 1e12


class Probe(NamedTuple):
    name: str  # the better point: "y" or "mean"
    residual: float  # the length of a step from there, on the rows being swept
    restarted: bool
    review_due: bool


class Rounds:
    """Works on the method's state, through its team of DualShards, and adds to its counts."""

    def __init__(self, method: Method, saddle: Saddle, nonzeros: int):
        self._method, self._team, self._nonzeros = method, method.team, nonzeros
        self._state: DualState = method.state
        self.saddle = saddle
        n = method.short
        self._x, self._g, self._v = slice(0, n), slice(n, 2 * n), slice(2 * n, None)
        self._step = np.zeros(0)
        self._sweepers: Team | Gathered = self._team
        self._compiled_rounds = False

    def begin(self) -> tuple[np.ndarray, Tallies]:
        """From the state's x and the shards' y. Returns their review."""
        s = self._state
        self._set_step()
        reviewed = self.review("y", first=True)
        s.mean, s.anchor = s.point.copy(), s.point.copy()
        return reviewed

    def resume(self) -> None:
        self._set_step()
        self._place_sweeps(self._team.call(DualShard.rekindle))

    def update_shards(self) -> None:
        """Before their multipliers are read."""
        if isinstance(self._sweepers, Gathered):
            self._sweepers.hand_back()

    def sweep(self, count: int) -> None:
        """At least one round, and at most `count`."""
        s = self._state
        key = (self._method.settings.seed * 0x9E3779B1 % 2**20 << 42) + s.sweeps
        if self._compiled_rounds:
            short = np.concatenate([s.point, s.mean]).reshape(4, -1)
            after = self._sweepers.total(
                DualShard.sweep_alone, short, s.damping, s.since_restart, count, key
            )
            s.point, s.mean = after.reshape(2, -1).copy()
        else:
            count = 1
            self._round(key)
        s.sweeps += count
        s.since_restart += count
        s.until_probe = max(s.until_probe - count, 0)
        overhead = self._method.short + _ROUND_NONZEROS * (self._sweepers.size - 1)
        s.unreviewed_passes += count * (s.active_share + overhead / (self._nonzeros + 1))
        self._method.passes += count * s.active_share
        self._method.rounds += count

    def probe(self) -> Probe:
        s = self._state
        self._schedule_probe()
        of_rows = self._sweepers.total(DualShard.residuals, s.point[self._x], s.mean[self._x])
        self._method.passes += s.active_share
        of_point, of_mean = of_rows + [self._short_residual(p) for p in (s.point, s.mean)]
        name, squared = ("mean", of_mean) if of_mean < of_point else ("y", of_point)
        residual = math.sqrt(squared)
        if self._diverged(residual):
            self._go_back()
            return Probe("y", math.inf, restarted=False, review_due=True)
        restart = (
            residual < _SUFFICIENT * s.restart_residual
            or s.previous_residual < residual < _NECESSARY * s.restart_residual
            or s.since_restart > _LONGEST_EPOCH * s.sweeps
        )
        s.previous_residual = math.inf if restart else residual
        if restart:
            self._restart(name, residual)
        return Probe(
            "y" if restart else name, residual, restart, self._review_due(residual, restart)
        )

    def review(
        self, name: str, residual: float = math.inf, first: bool = False
    ) -> tuple[np.ndarray, Tallies]:
        """The x that goes with the shards' vector `name`, and their tallies."""
        s, saddle = self._state, self.saddle
        point = s.mean if name == "mean" else s.point
        x = point[self._x].copy()
        x = saddle.polish(x, prox_step(saddle.short, x, point[self._g], self._step))
        free = min(_FREE_SHARE * self._method.problem._store.manifest.long, _MOST_FREE_ROWS)
        extra = _SHORT_SPARE * s.spare * x.size + free
        if self._sweepers is not self._team:
            self.update_shards()
            self._sweepers = self._team
            self._set_step()
        answers = self._team.call(DualShard.review, x, name, s.spare, extra, first)
        self._method.passes += 1
        tallies, products, missed, activities = zip(*answers, strict=True)
        self._place_sweeps(activities)
        self._schedule_probe()
        s.unreviewed_passes, s.review_residual = 0.0, math.sqrt(residual**2 + sum(missed))
        s.review_balance = s.balance
        too_few = sum(missed) > residual**2
        least = _LEAST_SPARE if self._sweepers.size > 1 else _LEAST_SPARE_ALONE
        s.spare = min(2 * s.spare, 1e6) if too_few else max(0.9 * s.spare, least)

        product = sum(products[1:], products[0].copy())
        if saddle.cones is not None:
            product[:, 0] += saddle.cones.product(point[self._v])
        point[self._g] = product[:, 0]  # sheds the rounding that the rounds have added up
        return x, Tallies(merge(tallies), column_tally(saddle.short, x, product, s.floors))

    @property
    def _overlap(self) -> float:
        return self._state.overlap if self._sweepers.size > 1 else 1.0

    def _round(self, key: int) -> None:
        s, step, terms, cones = self._state, self._step, self.saddle.short, self.saddle.cones
        x, g, v = s.point[self._x], s.point[self._g], s.point[self._v]
        changes = self._sweepers.call(
            DualShard.sweep, x, g, self._overlap * s.damping, s.since_restart, key
        )
        total = sum(changes[1:], changes[0])
        if len(changes) > 1:
            s.overlap = steps.next_overlap(s.overlap, changes, total, step)
        g = g + total
        if cones is not None:
            moved, _ = cones.step(v, prox_step(terms, x, g, step), step)
            g, v = g + cones.product(moved - v), moved
        s.point = np.concatenate([prox_step(terms, x, g, step), g, v])
        s.mean += (s.point - s.mean) / (s.since_restart + 1)

    def _short_residual(self, point: np.ndarray) -> float:
        x, step, cones = point[self._x], self._step, self.saddle.cones
        move = prox_step(self.saddle.short, x, point[self._g], step) - x
        of_cones = cones.step(point[self._v], x, step)[1] if cones else 0.0
        return float((move * move / step).sum()) + of_cones

    def _diverged(self, residual: float) -> bool:
        """A residual near 0 can jump by rounding, so one step must also outgrow the whole point."""
        s = self._state
        if residual <= _DIVERGED * max(s.restart_residual, s.review_residual):
            return math.isinf(residual)
        x, g = s.anchor[self._x], s.anchor[self._g]
        return not residual**2 <= (x * x / self._step + g * g * self._step).sum()

    def _review_due(self, residual: float, restarted: bool) -> bool:
        """Once the hot rows are nearly solved, or have had more work than a review takes."""
        s = self._state
        if residual <= _HOT_PROGRESS * s.review_residual:
            return True
        # Without the cold rows, x may have no optimum: it then drifts, with ever longer steps.
        if s.balance > _HOT_DRIFT * s.review_balance:
            return True
        between_restarts = _SWEEPS_PER_REVIEW * (1 + _REVIEW_NONZEROS / (self._nonzeros + 1))
        return s.unreviewed_passes >= (1 if restarted else between_restarts)

    def _restart(self, name: str, residual: float) -> None:
        s = self._state
        chosen = s.mean if name == "mean" else s.point
        move = chosen - s.anchor
        pressure = self._sweepers.total(DualShard.restart, name == "mean") * self._overlap
        self._method.passes += s.active_share
        if self.saddle.cones is not None:
            pressure = pressure + self.saddle.cones.product(move[self._v], power=2)
        change, s.factor = steps.rebalance(self._step, s.factor, move[self._x], pressure)
        drift = s.balance * change / s.first_balance
        s.balance = s.first_balance * min(max(drift, 1 / _MOST_BALANCE_DRIFT), _MOST_BALANCE_DRIFT)
        self._set_step()
        s.point, s.mean, s.anchor = chosen.copy(), chosen.copy(), chosen.copy()
        s.since_restart, s.restart_residual = 0, residual

    def _go_back(self) -> None:
        """Takes up the last restart's point again, with shorter steps."""
        s = self._state
        self._sweepers.call(DualShard.go_back)
        s.point, s.mean, s.since_restart = s.anchor.copy(), s.anchor.copy(), 0
        s.damping *= 1.5
        s.overlap, s.restart_residual = float(self._team.size), 10 * s.restart_residual or 1.0

    def _schedule_probe(self) -> None:
        """Long sweeps are probed sooner, so that they can give way to hot ones."""
        s = self._state
        long_sweeps = s.active_share * self._nonzeros > _LONG_SWEEP_NONZEROS
        fewest = _FEWEST_LONG_SWEEPS if long_sweeps else _FEWEST_BETWEEN_PROBES
        s.until_probe = min(max(fewest, math.isqrt(s.sweeps)), _MOST_BETWEEN_PROBES)

    def _set_step(self) -> None:
        s = self._state
        self._step = s.balance * s.scale * s.factor
        self._sweepers.call(DualShard.set_step, self._step)

    def _place_sweeps(self, activities: Sequence[Activity]) -> None:
        active = sum(each.nonzeros for each in activities)
        self._state.active_share = min((active + 1) / (self._nonzeros + 1), 1.0)
        if worth_gathering(self._team, activities, self._nonzeros, self._method.short):
            self._sweepers = Gathered(self._team, self.saddle.short, self._step)
        self._compiled_rounds = (
            self._sweepers.size == 1 and activities[0].in_one_piece and self.saddle.cones is None
        )
