"""ssp-dual: SSP in which each row keeps a multiplier. This file decides what is solved, and when
it is done; dual_rounds.py has the iteration.

Without an optimum, one side drifts away and the error stalls. The iterate is then parked, while the
same rounds search for a ray that proves it.
"""

import math
from functools import partial

import numpy as np

from ssp_dist.core.settings import Settings
from ssp_dist.core.workspace import Vector
from ssp_dist.kernels import survey
from ssp_dist.methods.base import Method, RowState, Snapshot, Solution
from ssp_dist.methods.dual.rounds import Rounds
from ssp_dist.methods.dual.scaling import equilibrate
from ssp_dist.methods.dual.shard import DualShard
from ssp_dist.methods.dual.state import DualState
from ssp_dist.methods.saddle import certificates
from ssp_dist.methods.saddle.sides import Sides
from ssp_dist.methods.saddle.termination import Tallies, measure, measure_feasibility
from ssp_dist.methods.team import Team
from ssp_dist.problems.base import SaddleProblem
from ssp_dist.problems.saddle import RaySaddle, effective_bounds

_WORK_PER_STEP = 10**7  # nonzeros: keeps limits and Ctrl-C prompt
_PASSES_PER_PROBE = 8  # at most, with its restart, its review and any test of a ray
_MOST_DAMPING = 1e6
# A search begins after this many restarts without progress if the balance has run away by then,
# and after that many in any case.
_SHORT_STALL, _LONG_STALL, _RUNAWAY = 5, 20, 1e4
_FEWEST_SEARCH_SWEEPS = 300
_FEWEST_FOR_LEAST_SQUARES = 4  # workers: there, several need about twice the passes of one


class DualMethod(Method):
    name = "ssp-dual"
    default_passes = 1e7
    bytes_per_coordinate = 400
    shard_bytes_per_coordinate = 200
    state: DualState
    _rounds: Rounds

    def __init__(self, problem: SaddleProblem, settings: Settings, team: Team):
        super().__init__(problem, settings, team)
        self._saddle = saddle = problem._saddle()
        self._sides = Sides(problem._store, saddle, team.workspace)
        self._nonzeros = problem._store.manifest.nonzeros
        self.short = len(saddle.short.left)
        if saddle.cones is not None:
            self.bytes_per_coordinate += 200
        self.state = DualState(
            np.zeros(2 * self.short + (saddle.cones.size if saddle.cones else 0))
        )

    def warm_start(self, x: Vector, y: Vector | None) -> RowState:
        self.state.point[: self.short], long = self._sides.point_from_user(x, y)
        return {"y": long}

    def deploy(self, rows: RowState) -> None:
        self._start_shards(rows)
        if self.state.started:
            self._rounds.resume()

    def step(self, passes_left: float) -> None:
        s = self.state
        if not s.started:
            self._start(passes_left)
        elif s.until_probe == 0 and passes_left > _PASSES_PER_PROBE:
            self._probe()
        else:
            work = s.active_share * self._nonzeros + self.short + 1
            allowed = min(_WORK_PER_STEP / work, (passes_left - 1) / s.active_share)
            self._rounds.sweep(max(1, int(min(s.until_probe or math.inf, allowed))))

    def conclude(self) -> None:
        s = self.state
        if not s.started:
            self._start(0)
        elif s.unreviewed_passes > 0 and s.searching is None:
            self._judge("y", *self._rounds.review("y"))

    def snapshot(self, rows: RowState | None = None) -> Snapshot:
        if rows is None:
            self._rounds.update_shards()
        return super().snapshot(rows)

    @property
    def row_state(self) -> tuple[str, ...]:
        return ("y", "mean", "anchor", "hot", *self._kept_rows)

    @property
    def solution_rows(self) -> tuple[str, ...]:
        has_ray = self.state.seeking_feasible or self.status == "infeasible"
        return ("best", "ray") if has_ray else ("best",)

    def solution(self, rows: RowState) -> Solution:
        x, y = self._sides.point_to_user(self.state.best_x, rows["best"])
        if self.status not in ("infeasible", "unbounded"):
            return Solution(x, None if self.state.seeking_feasible else y)
        short_ray = self.state.ray if self.state.ray.size else np.zeros(self.short)
        return Solution(x, None, self._sides.ray_to_user(short_ray, rows["ray"], self.status))

    @property
    def _kept_rows(self) -> tuple[str, ...]:
        """Those that outlast a change of problem."""
        return (*self.solution_rows, "parked") if self.state.searching else self.solution_rows

    def _start_shards(self, rows: RowState) -> None:
        s, saddle = self.state, self._saddle
        if s.searching is not None:
            saddle = RaySaddle(saddle, s.searching == "long", s.scale)
        elif s.seeking_feasible:
            saddle = saddle.without_cost()
        short_bytes = self.shard_bytes_per_coordinate * self.short
        fewest = _FEWEST_FOR_LEAST_SQUARES if self._saddle.least_squares else 2
        shard = partial(DualShard, saddle)
        self.team.deploy(self.problem._stores, shard, short_bytes, rows, fewest)
        if s.workers != self.team.size:
            s.workers, s.overlap = self.team.size, float(self.team.size)
        self._rounds = Rounds(self, saddle, self._nonzeros)

    def _start(self, passes_left: float) -> None:
        s, terms = self.state, self._saddle.short
        scaling = equilibrate(
            self.team, terms, self._nonzeros, passes_left / 4, not self._saddle.transposed
        )
        self.passes += scaling.passes
        s.scale, s.floors, s.started = scaling.step, scaling.floors, True
        x = np.clip(s.point[: self.short], *effective_bounds(terms))
        # A column with no entries goes straight to the bound that its cost points to.
        bound = np.where(terms.left > 0, terms.lower, np.where(terms.right < 0, terms.upper, x))
        s.point[: self.short] = np.where(scaling.empty & np.isfinite(bound), bound, x)
        s.begin(s.point, scaling.balance)
        self._judge("y", *self._rounds.begin())

    def _probe(self) -> None:
        s, probe = self.state, self._rounds.probe()
        if probe.review_due:
            reviewed = self._rounds.review(probe.name, probe.residual)
            if s.searching is None:
                self._judge(probe.name, *reviewed)
        if s.damping > _MOST_DAMPING:
            self.status = self.status or "numerical_error"
        if self.status is not None or not (probe.restarted and probe.review_due):
            return
        if s.searching is not None:
            self._test_ray(solved=s.review_residual == 0)  # which takes in the cold rows
        elif self._saddle.has_rays:
            self._watch_for_drift()

    def _judge(self, name: str, x: np.ndarray, tallies: Tallies) -> None:
        """Only here, after a full pass, is a point called optimal."""
        s = self.state
        rule = measure_feasibility if s.seeking_feasible else measure
        measurement = rule(self._rounds.saddle, tallies, self.settings)
        if self.record(measurement):
            s.best_x = x
            self.team.call(DualShard.keep, name, "best")
        if tallies.long[survey.CROSSED] or tallies.short[survey.CROSSED]:
            self.status = "infeasible"
        elif measurement.error <= self.settings.tol:
            self.status = "unbounded" if s.seeking_feasible else "optimal"

    def _watch_for_drift(self) -> None:
        s = self.state
        assert self.best is not None
        if self.best.error < 0.5 * s.stall_error:
            s.stall_error, s.stall_balance, s.stalled_restarts = self.best.error, s.balance, 0
        s.stalled_restarts += 1
        drift = s.balance / s.stall_balance
        runaway = not 1 / _RUNAWAY < drift < _RUNAWAY
        if s.stalled_restarts < (_SHORT_STALL if runaway else _LONG_STALL):
            return
        if s.sweeps < 2 * s.parked_sweeps:
            return
        # The side that drifts is the one whose steps have grown.
        on_long = drift < 1 if runaway and s.searches % 3 < 2 else s.searches % 2 == 0
        if s.seeking_feasible or self._saddle.least_squares:
            on_long = self._sides.on_long_side("infeasible")
        self.team.call(DualShard.keep, "y", "parked")
        s.searching, s.searches = "long" if on_long else "short", s.searches + 1
        s.search_sweeps = max(_FEWEST_SEARCH_SWEEPS, int(s.sweeps * (2 if runaway else 0.25)))
        s.park()
        s.begin(np.zeros_like(s.point))
        self._change_problem()

    def _test_ray(self, solved: bool) -> None:
        s = self.state
        if s.searching == "long":
            found, passes = certificates.find_long_ray(self.team, self._saddle)
        else:
            ray, passes = certificates.find_short_ray(self.team, self._saddle, s.point, s.scale)
            found = ray is not None
            s.ray = s.ray if ray is None else ray
        self.passes += passes
        if found and (s.searching == "long") == self._sides.on_long_side("infeasible"):
            self.status = "infeasible"
        elif found:
            s.searching, s.seeking_feasible, self.best = None, True, None
            s.stall_error, s.parked_sweeps = math.inf, 0
            s.begin(np.zeros_like(s.point))
            self._change_problem()
        elif solved or s.sweeps >= s.search_sweeps:
            s.searching = None
            s.unpark()
            self._change_problem(y=self.team.pull("parked"))

    def _change_problem(self, **rows: Vector) -> None:
        self._start_shards(rows | {name: self.team.pull(name) for name in self._kept_rows})
        s, saddle = self.state, self._rounds.saddle
        s.point[: self.short] = np.clip(s.point[: self.short], *effective_bounds(saddle.short))
        reviewed = self._rounds.begin()
        if s.searching is None:
            self._judge("y", *reviewed)
