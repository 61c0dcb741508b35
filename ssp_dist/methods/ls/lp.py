"""ssp-ls on an LP, through its primal-dual system, which is never built. A round is

    ahead  = z + momentum·(z − previous z),   z = (x, y)
    target = ahead + the weighted average of its projections onto all primal and dual rows
    z      = the point nearest to the target that is in the box and has a duality gap of at most 0

The gap is one dense row. A plain step on it is mostly spent on unknowns that the box then takes
back, so it is projected onto together with the box, by Newton's method on its multiplier.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ssp_dist.core.settings import Settings
from ssp_dist.core.workspace import Vector
from ssp_dist.errors import InputError
from ssp_dist.kernels.saddle import survey
from ssp_dist.kernels.ssp import ls_lp
from ssp_dist.kernels.ssp.ls_lp import Unknowns
from ssp_dist.methods.base import Method, RowState, Solution
from ssp_dist.methods.ls import lp_scales as scales
from ssp_dist.methods.ls.lp_shard import PrimalDualShard
from ssp_dist.methods.saddle.scaling import equilibrate
from ssp_dist.methods.saddle.short_side import ShortSide
from ssp_dist.methods.saddle.sides import Sides
from ssp_dist.methods.saddle.survey import SurveyPoint
from ssp_dist.methods.saddle.termination import Tallies, measure
from ssp_dist.methods.team import P, ShardMethod, Team
from ssp_dist.problems.base import SaddleProblem, saddle_of, store_of, stores_of
from ssp_dist.problems.saddle import effective_bounds

_CHECK_EVERY = 25
# The scales are renewed after this many rounds or, if that is more, this fraction of all rounds so
# far.
_SHORTEST_EPOCH, _LONGEST_EPOCH = 30, 0.3
_SOFTNESS = 1e-9  # This keeps the multiplier finite where no point of the box has a gap of 0.
_PROJECTION_ERROR = 0.1  # The projection may be off by this fraction of the round's move.
_MOST_NEWTON_STEPS = 30


@dataclass
class PrimalDualState:
    side: np.ndarray  # the short side: a row for each field of Unknowns
    products: np.ndarray  # Kᵀy, and the one before
    scale: np.ndarray
    factor: np.ndarray
    floors: np.ndarray
    best_x: np.ndarray
    multiplier: float = 0.0  # of the gap's row
    started: bool = False
    sweeps: int = 0
    streak: int = 0  # rounds since momentum was last dropped
    since_rescaling: int = 0
    since_check: int = 0


class PrimalDualMethod(Method):
    name = "ssp-ls"
    bytes_per_coordinate = 500
    shard_bytes_per_coordinate = 120
    state: PrimalDualState

    def __init__(self, problem: SaddleProblem, settings: Settings, team: Team):
        super().__init__(problem, settings, team)
        self._saddle = saddle_of(problem)
        self._terms = self._saddle.short
        self._sides = Sides(store_of(problem), self._saddle, team.workspace)
        self.short = n = len(self._terms.left)
        side, products = np.zeros((len(Unknowns._fields), n)), np.zeros((2, n))
        self.state = PrimalDualState(side, products, *np.ones((4, n)))

    def warm_start(self, x: Vector, y: Vector | None) -> RowState:
        short, long = self._sides.point_from_user(x, y)
        self._side.value[:] = short[:]
        return {"value": long}

    def deploy(self, rows: RowState) -> None:
        shard = partial(PrimalDualShard, self._saddle)
        short_bytes = self.shard_bytes_per_coordinate * self.short
        self.team.deploy(stores_of(self.problem), shard, short_bytes, rows)

    def step(self, passes_left: float) -> None:
        s = self.state
        epoch = _LONGEST_EPOCH * s.sweeps if s.streak else 0
        if not s.started:
            self._start(passes_left)
        elif s.since_check >= _CHECK_EVERY:
            self._check()
        elif s.since_rescaling > max(_SHORTEST_EPOCH, epoch):
            self._follow_sizes()
        else:
            self._round()

    def conclude(self) -> None:
        if not self.state.started:
            self._start(0)
        elif self.state.since_check:
            self._check()

    @property
    def row_state(self) -> tuple[str, ...]:
        return ("step", "value", "previous", "extra", "extra_previous", "scale", "factor", "best")

    @property
    def solution_rows(self) -> tuple[str, ...]:
        return ("best",)

    def solution(self, rows: RowState) -> Solution:
        return Solution(*self._sides.point_to_user(self.state.best_x, rows["best"]))

    @property
    def _side(self) -> Unknowns:
        return Unknowns(*self.state.side)

    def _start(self, passes_left: float) -> None:
        s, value = self.state, self._side.value
        # Scale as if no unknown were fixed: a fixed one's tiny scale would hide its dual row.
        free = self._terms._replace(lower=value - np.inf, upper=value + np.inf)
        side = ShortSide.whole(self.team, free)
        scaling = equilibrate(side, self.problem.nonzeros, passes_left / 4)
        s.scale, s.floors = np.sqrt(side.held["scale"] / scaling.primal_weight), side.held["floor"]
        value[:] = np.clip(value, *effective_bounds(self._terms))
        self.team.call(PrimalDualShard.begin, s.scale)
        self.passes += scaling.passes + 1
        self._set_steps(0.0)
        s.products[:] = self._check()
        s.started = True

    def _round(self) -> None:
        s, side = self.state, self._side
        momentum, first = s.streak / (s.streak + 3), s.sweeps == 0
        slopes = momentum * s.products[1] - (1 + momentum) * s.products[0]
        pushes = ls_lp.advance(self._terms, side, slopes, momentum, first)
        pairs = np.column_stack([side.ahead, pushes])
        pull, sums = self._pass(PrimalDualShard.aim, pairs, momentum, first, s.multiplier)
        side.target[:] = side.ahead - side.step * pull
        product, sums = self._land(sums + ls_lp.land(self._terms, side, s.multiplier))
        s.products = np.stack([product, s.products[0]])
        s.streak = 0 if sums[ls_lp.UPHILL] > 0 else s.streak + 1
        s.sweeps += 1
        s.since_rescaling += 1
        s.since_check += 1
        self.rounds += 1

    def _land(self, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Projects onto the box and the gap's row, by Newton's method on that row's multiplier."""
        s, below, above = self.state, -math.inf, math.inf
        excess, fall = self._excess(sums)
        for _ in range(_MOST_NEWTON_STEPS):
            below, above = (s.multiplier, above) if excess > 0 else (below, s.multiplier)
            if excess != 0 and fall > 0:
                s.multiplier = max(s.multiplier + excess / fall, 0.0)
                if not below < s.multiplier < above and math.isfinite(above - below):
                    s.multiplier = (below + above) / 2
            product, sums = self._pass(PrimalDualShard.land, s.multiplier)
            sums = sums + ls_lp.land(self._terms, self._side, s.multiplier)
            excess, fall = self._excess(sums)
            if not (fall > 0 and excess * excess > _PROJECTION_ERROR**2 * fall * sums[ls_lp.MOVE]):
                break
        return product, sums

    def _excess(self, sums: np.ndarray) -> tuple[float, float]:
        """Gives the gap that the multiplier must bring to 0, and −d gap / d multiplier."""
        soft, multiplier = _SOFTNESS * float(sums[ls_lp.PRICES]), self.state.multiplier
        excess = float(sums[ls_lp.GAP]) - soft * multiplier
        return excess if multiplier > 0 else max(excess, 0.0), float(sums[ls_lp.FALL]) + soft

    def _pass(
        self,
        method: ShardMethod[P, tuple[np.ndarray, np.ndarray]],
        *args: P.args,
        **kwargs: P.kwargs,
    ) -> tuple[np.ndarray, np.ndarray]:
        totals = self.team.total(method, *args, **kwargs)
        self.passes += 1
        return totals

    def _follow_sizes(self) -> None:
        s, side = self.state, self._side
        typical = scales.level(scales.squares(side.value, s.scale, side.step))
        scales.follow(s.scale, s.factor, side.value, typical)
        self._set_steps(scales.level(self.team.total(PrimalDualShard.squares)))
        s.streak = s.since_rescaling = 0

    def _set_steps(self, typical: float) -> None:
        scale = self.state.scale
        self._side.step[:] = scales.steps(
            scale, self.team.total(PrimalDualShard.rescale, scale.copy(), typical)
        )
        self.passes += 1

    def _check(self) -> np.ndarray:
        """Measures the point by a full pass, sets any status, and returns Kᵀy."""
        s, x = self.state, self._side.value.copy()
        side = ShortSide.whole(self.team, self._terms)
        side.held["x"], side.held["floor"] = x, s.floors
        both, product = Tallies(*side.run(SurveyPoint("value"))), side.held["g"]
        self.passes += 1
        s.since_check = 0
        if both.long[survey.CROSSED] or both.short[survey.CROSSED]:
            raise InputError(
                "a lower bound of this LP is above its upper bound; ssp-ls needs an LP with an "
                "optimum, and ssp-dual reports one that has none"
            )
        measurement = measure(self._saddle, both, self.settings)
        if self.record(measurement):
            s.best_x = x
            self.team.call(PrimalDualShard.keep_best)
        if measurement.error <= self.settings.tol:
            self.status = "optimal"
        elif not np.isfinite(x).all() or not np.isfinite(product).all():
            self.status = "numerical_error"
        return product
