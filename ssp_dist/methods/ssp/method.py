"""ssp: the paper's Algorithm 1. In a round each worker repeats, from the common point,

    v = Π_Y(prox_{αg(·,ζ)}(x − α·∇f(x, ζ)))
    x = Π_Y(v − β·h(v, ξ)₊/‖∇h(v, ξ)‖²·∇h(v, ξ))

and the coordinator averages the workers' points and their weighted sums. There is no dual bound, so
a run ends only at a limit, and the best point is the latest average. The default limit is doubled
while that average has not settled.
"""

import dataclasses
import math
from functools import partial

import numpy as np

from ssp_dist.core.settings import Settings
from ssp_dist.core.workspace import Vector
from ssp_dist.errors import InputError
from ssp_dist.methods.base import Measurement, Method, RowState, Solution
from ssp_dist.methods.ssp.effort import Effort
from ssp_dist.methods.ssp.shard import SspSetup, SspShard, Walk
from ssp_dist.methods.ssp.steps import Options, StepSizes, schedule
from ssp_dist.methods.team import Team
from ssp_dist.problems.base import Problem
from ssp_dist.problems.composite.problem import as_composite

# The first round takes steps so short that they only show the subgradients' size.
_TRIAL = StepSizes(1e-9, 0.0, 0.0)
_UNKNOWN_DISTANCE = 0.01
# A warm start is taken to be this fraction of a cold start's distance from the optimum.
_WARM_DISTANCE = 0.01
# A round is dropped if its squared subgradients are this many times those of all rounds before.
_UNSTABLE = 100.0
# x is still on its way if its distance from the start grows this much while k doubles. The later
# factor is larger, since x then also moves as shorter steps bring it nearer to the constraints.
_EARLY_TRAVEL, _LATE_TRAVEL, _EARLY_PASSES = 1.05, 1.5, 20
_BOLDER, _WARIER, _MOST_CAUTION = 0.5, 3.0, 8.0
_LEAST_PASSES_UNMEASURED, _FRACTION_UNMEASURED = 4.0, 0.25
# If the error falls as 1/√k, it is this many times the average's move while k last doubled.
_ERROR_PER_MOVE = 1 / (math.sqrt(2) - 1)
_SETTLED, _MOST_EXTENSION = 1e-3, 8  # the error over ‖x‖; times the first default limit
_FEW_VARIABLES = 10  # With so few, kept tangents gain far more than further steps would.


@dataclasses.dataclass
class SspState:
    x: np.ndarray
    start: np.ndarray
    best_x: np.ndarray
    totals: np.ndarray  # (2, n): Σ weight·x over the steps before `turn`, and since
    weights: np.ndarray  # (2,)
    turn: int = 0  # the step at which k last doubled
    turn_distance: float = 0.0  # from the start, at that step
    caution: float = 1.0  # shortens the default step by its square root
    steps: int = 0  # k
    walks: int = 0  # rounds, dropped ones too; it seeds the random draws
    started: bool = False
    warm: bool = False
    lipschitz: float = 0.0
    least_distance: float = 0.0
    squares: float = 0.0  # Σ ‖subgradient‖² over all steps
    unmeasured: float = 0.0  # passes of steps, since the last measurement
    measured: float = 0.0  # and before it
    reserved: float = 0.0  # passes set aside for a last, shorter round
    error: float = math.inf  # of the average, over its norm: an estimate from its last move
    extension: int = 1  # of the default limit


class SspMethod(Method):
    name = "ssp"
    options = tuple(field.name for field in dataclasses.fields(Options))
    state: SspState

    def __init__(self, problem: Problem, settings: Settings, team: Team):
        super().__init__(problem, settings, team)
        given = {name: value for name, value in settings.options.items() if value is not None}
        self._options = options = Options(**given)
        self._form, self._stores = form, stores = as_composite(problem, team.workspace)
        ridge = form.penalties.ridge
        self._mu = float(ridge.min()) if ridge.size else 0.0
        if options.rule == "switching" and not (options.mu or self._mu):
            raise InputError("the switching step rule needs mu, or a RidgePenalty on all of x")
        self._adaptive = options.rule == "decaying" and options.step_size is None
        self._effort = Effort(form, stores, options)
        is_finished_later = form.suits_tangents and form.size <= _FEW_VARIABLES
        self._may_extend = settings.leaves_effort_open and not is_finished_later
        self.short = n = form.size
        self.shard_bytes_per_coordinate = 100 + form.nbytes // max(n, 1)
        self.bytes_per_coordinate = 100 + self.shard_bytes_per_coordinate
        self.state = SspState(np.zeros(n), np.zeros(n), np.zeros(n), np.zeros((2, n)), np.zeros(2))

    @property
    def default_passes(self) -> float:  # type: ignore[override]
        return self.state.extension * self._effort.default_passes

    def warm_start(self, x: Vector, y: Vector | None) -> RowState:
        if x.shape[0] != self.short:
            raise InputError(f"the warm start has {x.shape[0]} numbers in x, not {self.short}")
        self.state.x, self.state.warm = np.array(x[:], np.float64), True
        return {}

    def deploy(self, rows: RowState) -> None:
        self._release()
        divided, batch = self._effort.divided, self._effort.batch
        whole = {role: store for role, store in self._stores.items() if role not in divided}
        beta, seed = float(self._options.beta), self.settings.seed
        make_shard = partial(
            SspShard, SspSetup(self._form, whole, tuple(divided), batch, beta, seed)
        )
        short_bytes = self.shard_bytes_per_coordinate * self.short
        self.team.deploy(tuple(divided.values()), make_shard, short_bytes, {})

    def step(self, passes_left: float) -> None:
        s = self.state
        count = self._effort.round_steps(s.steps, self.team.size)
        due = s.unmeasured >= max(_LEAST_PASSES_UNMEASURED, _FRACTION_UNMEASURED * s.measured)
        needed = 1 if due or not s.started else count * self._passes_per_step
        is_unsettled = self._may_extend and s.error > _SETTLED and s.extension < _MOST_EXTENSION
        if is_unsettled and needed >= passes_left - 1:
            s.extension *= 2
        elif needed > passes_left - 1:
            # `conclude` uses these up, after the snapshot: a resumed run must see no short round.
            s.reserved = passes_left
            self.passes += passes_left
        elif not s.started:
            self._start()
        elif due:
            self._measure()
        else:
            self._round(count)

    def conclude(self) -> None:
        s = self.state
        left = int((self._release() - 1) / self._passes_per_step + 1e-6)
        if not s.started:
            self._form.project(s.x)
        while s.started and left > 0 and self.status is None:
            count = min(left, self._effort.round_steps(s.steps, self.team.size))
            self._round(count)
            left -= count
        if self.best is None or s.unmeasured:
            self._measure()

    def solution(self, rows: RowState) -> Solution:
        return Solution(self.state.x if self.best is None else self.state.best_x)

    def shortfall(self) -> str:
        error, violation, texts = self.state.error, self.best and self.best.max_violation, []
        if math.isfinite(error):
            state = "has settled" if error <= _SETTLED else "has not settled"
            texts.append(f"x {state}: by its last moves, it may be off by {error:.2g} of its norm")
        if violation:
            texts.append(f"the largest violation is {violation:.2g}")
        return "; ".join(texts)

    @property
    def _passes_per_step(self) -> float:
        return self.team.size * self._effort.passes_per_step

    def _release(self) -> float:
        reserved, self.state.reserved = self.state.reserved, 0.0
        self.passes -= reserved
        return reserved

    def _start(self) -> None:
        s, form = self.state, self._form
        form.project(s.x)
        statistics = self.team.total(SspShard.row_statistics)
        self.passes += 1
        s.lipschitz = statistics.lipschitz(form.losses.count, self._effort.batch)
        s.least_distance = statistics.distance() or _UNKNOWN_DISTANCE
        s.least_distance *= _WARM_DISTANCE if s.warm else 1.0
        s.start, s.started = s.x.copy(), True

    def _round(self, count: int) -> None:
        s = self.state
        trial = self._adaptive and s.walks == 0
        rule = _TRIAL if trial else schedule(self._options, s.lipschitz, self._mu, self._scale())
        totals = self.team.total(SspShard.walk, s.x, rule, s.steps, count, s.walks)
        walk = Walk._make(each / self.team.size for each in totals)
        s.walks += 1
        self.rounds += 1
        self.passes += count * self._passes_per_step
        s.unmeasured += count * self._passes_per_step
        finite = math.isfinite(walk.squares) and np.isfinite(walk.total).all()
        if self._adaptive and 0 < s.squares < math.inf:
            allowed = _UNSTABLE * s.squares * max(count / (s.steps + 1), 1)
            if not (finite and walk.squares <= allowed):
                s.squares *= 4  # the round is dropped, and the step halved
                return
        if not finite:
            self.status = "numerical_error"
            return
        s.squares += walk.squares
        if trial:
            return
        if s.steps >= 2 * s.turn:
            self._turn()
        s.x, s.steps = walk.x, s.steps + count
        s.totals[1] += walk.total
        s.weights[1] += walk.weight

    def _turn(self) -> None:
        """Drops the older part of the tail average, and adapts the steps, each time that k doubles.

        x drifts out of a constraint between two visits to it, so rare visits need short steps.
        Those would slow x on its way to the optimum, so they wait until it has arrived.
        """
        s, distance = self.state, self._distance()
        growth = _EARLY_TRAVEL if s.measured < _EARLY_PASSES else _LATE_TRAVEL
        change = _BOLDER if distance > growth * s.turn_distance else _WARIER
        s.caution = min(max(change * s.caution, 1.0), _MOST_CAUTION * self._effort.cycle)
        s.turn, s.turn_distance = s.steps, distance
        if s.weights.all():
            earlier, later = s.totals / s.weights[:, None]
            size = max(float(np.linalg.norm(later)), distance)
            s.error = _ERROR_PER_MOVE * float(np.linalg.norm(later - earlier)) / (size or 1.0)
        for sums in (s.totals, s.weights):
            sums[0] = sums.sum(axis=0) if self._options.average == "all" else sums[1]
            sums[1] = 0.0

    def _distance(self) -> float:
        s = self.state
        recent = s.totals[1] / s.weights[1] if s.weights[1] else s.x
        return float(np.linalg.norm(recent - s.start))

    def _scale(self) -> float:
        """Estimates α₀ = ‖x₀ − x*‖/B, which minimises Theorem 7's bound, from the run so far."""
        s = self.state
        if not (self._adaptive and s.squares):
            return _TRIAL.scale
        distance = max(self._distance(), s.least_distance)
        return distance / math.sqrt(s.caution * s.squares / (s.steps + 1))

    def _measure(self) -> None:
        s, form = self.state, self._form
        weight = s.weights.sum()
        x = s.totals.sum(axis=0) / weight if weight and self._options.average != "last" else s.x
        x = x.copy()
        form.project(x)  # Rounding alone can take an average out of Y.
        losses, squares, largest, bounds = zip(
            *self.team.call(SspShard.measure, x, s.walks), strict=True
        )
        self.passes += 1
        s.measured, s.unmeasured = s.measured + s.unmeasured, 0.0
        objective = None if None in losses else form.sense * sum(losses) + form.offset
        residual = math.sqrt(sum(squares)) / (1 + math.sqrt(sum(bounds)))
        if not math.isfinite(residual + (objective or 0.0)):
            self.status = "numerical_error"
        elif self.record(
            Measurement(1 / (1 + s.walks), objective, residual, None, None, max(largest))
        ):
            s.best_x = x
