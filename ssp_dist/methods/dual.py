"""ssp-dual: SSP in which each row keeps a multiplier, with restarts.

A round, with g = Kᵀy:

    each worker    for each of its rows a, in a random order, on its own copy of g:
                       y' = prox_σH(y + σ·aᵀ prox_G(x − step·g)),   σ = 1 / (overlap·Σ a_j² step_j)
                       g += overlap·(y' − y)·a
    coordinator    g += Σ Δg;   x = prox_G(x − step·g)

Every few rounds a *probe* compares the point with the mean since the last restart. A *review* is a
full pass: it measures the better of them, and chooses the hot rows. Only a review gives a status.
"""

import math
from functools import partial

import numpy as np

from ssp_dist.kernels import survey
from ssp_dist.kernels.terms import prox_step
from ssp_dist.methods import steps
from ssp_dist.methods.base import Method, RowState, Solution
from ssp_dist.methods.certificates import RaySearch
from ssp_dist.methods.dual_shard import DualShard
from ssp_dist.methods.dual_state import DualState
from ssp_dist.methods.scaling import equilibrate
from ssp_dist.methods.sides import Sides
from ssp_dist.methods.team import Team
from ssp_dist.methods.termination import Tallies, column_tally, measure, measure_feasibility, merge
from ssp_dist.problems.base import SaddleProblem
from ssp_dist.problems.saddle import effective_bounds
from ssp_dist.settings import Settings
from ssp_dist.workspace import Vector

_WORK_PER_STEP = 10**7  # nonzeros: keeps limits and Ctrl-C prompt
_PASSES_PER_PROBE = 4  # at most, with its restart and its review
_PROBE_EVERY, _MOST_BETWEEN_PROBES = 16, 200
# Restart once the residual has fallen this far; or that far and risen again; or after this share of
# all sweeps.
_SUFFICIENT, _NECESSARY, _LONGEST_EPOCH = 0.2, 0.8, 0.15
_HOT_PROGRESS = 0.1
_DIVERGED = 1e3
_MOST_BALANCE_DRIFT = 1e12
_RAY_SHARE = 0.1  # of all passes, that may go into testing rays


class DualMethod(Method):
    name = "ssp-dual"
    bytes_per_coordinate = 400
    shard_bytes_per_coordinate = 200
    state: DualState

    def __init__(self, problem: SaddleProblem, settings: Settings, team: Team):
        super().__init__(problem, settings, team)
        self._original = self._saddle = problem._saddle()
        self._nonzeros = problem._store.manifest.nonzeros
        self.short = n = len(self._saddle.short.left)
        self._x, self._g, self._v = slice(0, n), slice(n, 2 * n), slice(2 * n, None)
        cones = self._saddle.cones
        self.state = DualState(np.zeros(2 * n + (cones.size if cones else 0)))
        self._step = np.zeros(0)

    def warm_start(self, x: Vector, y: Vector | None) -> RowState:
        sides = Sides(self.problem._store, self._original, self.team.workspace)
        self.state.point[self._x], long = sides.point_from_user(x, y)
        return {"y": long}

    def deploy(self, rows: RowState) -> None:
        s = self.state
        self._saddle = self._original.without_cost() if s.seeking_feasible else self._original
        short_bytes = self.shard_bytes_per_coordinate * self.short
        self.team.deploy(self.problem._stores, partial(DualShard, self._saddle), short_bytes, rows)
        if s.workers != self.team.size:
            s.workers, s.overlap = self.team.size, float(self.team.size)
        if s.started:
            self._set_step()
            self._count_active(self.team.total("rekindle"))

    def step(self, passes_left: float) -> None:
        s = self.state
        if not s.started:
            self._start(passes_left)
        elif s.until_probe == 0 and passes_left > _PASSES_PER_PROBE:
            self._probe()
        else:
            work = s.active_share * self._nonzeros + self.short + 1
            allowed = min(_WORK_PER_STEP / work, (passes_left - 1) / s.active_share)
            self._sweep(max(1, int(min(s.until_probe or math.inf, allowed))))

    def conclude(self) -> None:
        if not self.state.started:
            self._start(0)
        elif self.state.unreviewed_passes > 0:
            self._review("y")

    @property
    def row_state(self) -> tuple[str, ...]:
        return ("y", "mean", "anchor", "hot", *self.solution_rows)

    @property
    def solution_rows(self) -> tuple[str, ...]:
        has_ray = self.state.seeking_feasible or self.status == "infeasible"
        return ("best", "ray") if has_ray else ("best",)

    def solution(self, rows: RowState) -> Solution:
        sides = Sides(self.problem._store, self._original, self.team.workspace)
        x, y = sides.point_to_user(self.state.best_x, rows["best"])
        if self.status not in ("infeasible", "unbounded"):
            return Solution(x, None if self.state.seeking_feasible else y)
        short_ray = self.state.ray if self.state.ray.size else np.zeros(self.short)
        return Solution(x, None, sides.ray_to_user(short_ray, rows["ray"], self.status))

    def _start(self, passes_left: float) -> None:
        s, terms = self.state, self._saddle.short
        scaling = equilibrate(self.team, terms, self._nonzeros, passes_left / 4)
        self.passes += scaling.passes
        s.scale, s.floors, s.factor = scaling.step, scaling.floors, np.ones(self.short)
        s.balance = s.first_balance = scaling.balance
        x = np.clip(s.point[self._x], *effective_bounds(terms))
        # A column with no entries goes straight to the bound that its cost points to.
        bound = np.where(terms.left > 0, terms.lower, np.where(terms.right < 0, terms.upper, x))
        s.point[self._x] = np.where(scaling.empty & np.isfinite(bound), bound, x)
        self._set_step()
        self._review("y", first=True)
        s.mean, s.anchor = s.point.copy(), s.point.copy()
        s.started, s.until_probe = True, _PROBE_EVERY

    def _sweep(self, count: int) -> None:
        """At least one round, and at most `count`."""
        s = self.state
        key = (self.settings.seed * 0x9E3779B1 % 2**20 << 42) + s.sweeps
        after = None
        if self.team.size == 1 and self._saddle.cones is None:
            short = np.concatenate([s.point, s.mean]).reshape(4, -1)
            [after] = self.team.call("sweep_alone", short, s.damping, s.since_restart, count, key)
        if after is not None:
            s.point, s.mean = after.reshape(2, -1).copy()
        else:
            count = 1
            self._round(key)
        s.sweeps += count
        s.since_restart += count
        s.until_probe = max(s.until_probe - count, 0)
        s.unreviewed_passes += count * s.active_share
        self.passes += count * s.active_share
        self.rounds += count

    def _round(self, key: int) -> None:
        s, step, (terms, cones) = self.state, self._step, (self._saddle.short, self._saddle.cones)
        x, g, v = s.point[self._x], s.point[self._g], s.point[self._v]
        changes = self.team.call("sweep", x, g, s.overlap * s.damping, s.since_restart, key)
        total = sum(changes[1:], changes[0])
        if len(changes) > 1:
            s.overlap = steps.next_overlap(s.overlap, changes, total, step)
        g = g + total
        if cones is not None:
            moved, _ = cones.step(v, prox_step(terms, x, g, step), step)
            g, v = g + cones.product(moved - v), moved
        s.point = np.concatenate([prox_step(terms, x, g, step), g, v])
        s.mean += (s.point - s.mean) / (s.since_restart + 1)

    def _probe(self) -> None:
        s = self.state
        s.until_probe = int(min(max(_PROBE_EVERY, math.sqrt(s.sweeps)), _MOST_BETWEEN_PROBES))
        of_rows = self.team.total("residuals", s.point[self._x], s.mean[self._x])
        self.passes += s.active_share
        of_point, of_mean = of_rows + [self._short_residual(p) for p in (s.point, s.mean)]
        name, residual = ("mean", of_mean) if of_mean < of_point else ("y", of_point)
        residual = math.sqrt(residual)
        if not residual <= _DIVERGED * s.restart_residual or math.isinf(residual):
            self._go_back()
            return
        if (
            residual < _SUFFICIENT * s.restart_residual
            or s.previous_residual < residual < _NECESSARY * s.restart_residual
            or s.since_restart > _LONGEST_EPOCH * s.sweeps
        ):
            self._restart(name, residual)
            name, s.previous_residual = "y", math.inf
        else:
            s.previous_residual = residual
        # A review waits until the hot rows have had as much work as it takes, or are nearly solved.
        due = s.unreviewed_passes >= 1 or residual < _HOT_PROGRESS * s.review_residual
        if due and self.status is None and s is self.state:
            self._review(name, residual)

    def _short_residual(self, point: np.ndarray) -> float:
        x, step, cones = point[self._x], self._step, self._saddle.cones
        move = prox_step(self._saddle.short, x, point[self._g], step) - x
        of_cones = cones.step(point[self._v], x, step)[1] if cones else 0.0
        return float((move * move / step).sum()) + of_cones

    def _go_back(self) -> None:
        """Takes up the last restart's point again, with shorter steps."""
        s = self.state
        self.team.call("go_back")
        s.point, s.mean, s.since_restart = s.anchor.copy(), s.anchor.copy(), 0
        s.damping *= 1.5
        s.overlap, s.restart_residual = float(self.team.size), 10 * s.restart_residual
        if s.damping > 1e6:
            self.status = "numerical_error"

    def _restart(self, name: str, residual: float) -> None:
        s = self.state
        chosen = s.mean if name == "mean" else s.point
        move = chosen - s.anchor
        if self._saddle.has_rays and self._stalled() and self._certify(name, move[self._x]):
            return
        pressure = self.team.total("restart", name == "mean")
        self.passes += s.active_share
        if self._saddle.cones is not None:
            pressure = pressure + self._saddle.cones.product(move[self._v], power=2)
        change, s.factor = steps.rebalance(self._step, s.factor, move[self._x], pressure)
        drift = s.balance * change / s.first_balance
        s.balance = s.first_balance * min(max(drift, 1 / _MOST_BALANCE_DRIFT), _MOST_BALANCE_DRIFT)
        self._set_step()
        s.point, s.mean, s.anchor = chosen.copy(), chosen.copy(), chosen.copy()
        s.since_restart, s.restart_residual = 0, residual

    def _review(self, name: str, residual: float = math.inf, first: bool = False) -> None:
        s, saddle = self.state, self._saddle
        point = s.mean if name == "mean" else s.point
        x = point[self._x]
        x = saddle.polish(x, prox_step(saddle.short, x, point[self._g], self._step))
        answers = self.team.call("review", x, name, s.spare, s.spare * self.short, first)
        self.passes += 1
        s.unreviewed_passes = 0.0
        tallies, products, missed, active = zip(*answers, strict=True)
        self._count_active(sum(active))
        s.review_residual = math.sqrt(residual**2 + sum(missed))
        s.spare = min(2 * s.spare, 1e6) if sum(missed) > residual**2 else max(0.9 * s.spare, 0.5)

        product = sum(products[1:], products[0].copy())
        if saddle.cones is not None:
            product[:, 0] += saddle.cones.product(point[self._v])
        point[self._g] = product[:, 0]  # sheds the rounding that the rounds have added up
        both = Tallies(merge(tallies), column_tally(saddle.short, x, product, s.floors))
        judge = measure_feasibility if s.seeking_feasible else measure
        if self.record(judge(saddle, both, self.settings)):
            s.best_x = x.copy()
            self.team.call("keep_best", name)
        assert self.best is not None
        if both.long[survey.CROSSED] or both.short[survey.CROSSED]:
            self.status = "infeasible"
        elif self.best.error <= self.settings.tol:
            self.status = "unbounded" if s.seeking_feasible else "optimal"

    def _stalled(self) -> bool:
        s = self.state
        assert self.best is not None
        if self.best.error < 0.5 * s.stall_error:
            s.stall_error, s.stalled_restarts = self.best.error, 0
        s.stalled_restarts += 1
        return s.stalled_restarts > 3 and s.ray_passes <= _RAY_SHARE * self.passes

    def _certify(self, name: str, move: np.ndarray) -> bool:
        """Without an optimum, the iterates drift along a ray. Says whether the drift is one."""
        s = self.state
        search = RaySearch(self.team, self._saddle, name, move, self._step)
        found = search.find(cost_ray=not s.seeking_feasible)
        self.passes += search.passes
        s.ray_passes += search.passes
        if found == "infeasible":
            self.status, s.ray = found, search.short_ray
        elif found == "cost falls":
            rows = {"ray": self.team.pull("ray")}
            self.state = DualState(
                np.zeros_like(s.point), ray=search.short_ray, seeking_feasible=True
            )
            self.best = None
            self.deploy(rows)
            self._start(math.inf)
        return found is not None

    def _set_step(self) -> None:
        s = self.state
        self._step = s.balance * s.scale * s.factor
        self.team.call("set_step", self._step)

    def _count_active(self, nonzeros: int) -> None:
        self.state.active_share = min((nonzeros + 1) / (self._nonzeros + 1), 1.0)
