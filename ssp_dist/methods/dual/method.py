"""The loop of ssp-dual: sweeps, the finishers that take over from them, and one judge.

docs/ssp-dual.md follows an LP through it.
"""

from dataclasses import dataclass
from types import SimpleNamespace

from ssp_dist.core.settings import Settings
from ssp_dist.core.workspace import Spool, Vector
from ssp_dist.methods.base import Method, RowState, Snapshot, Solution
from ssp_dist.methods.dual.finishers.base import Finisher, Turn
from ssp_dist.methods.dual.finishers.interior import InteriorSteps
from ssp_dist.methods.dual.finishers.polishing import Polishing
from ssp_dist.methods.dual.finishers.rays import RaySearch
from ssp_dist.methods.dual.finishers.simplex import Simplex
from ssp_dist.methods.dual.iteration import Iteration
from ssp_dist.methods.dual.judge import SWEEPS, Judge
from ssp_dist.methods.dual.migration import to_version_3, with_cones_as_rows
from ssp_dist.methods.dual.points import BEST, ITERATE_VECTORS, RAY, Measured, Occasion, Vectors
from ssp_dist.methods.saddle.shard import SHARED_BYTES
from ssp_dist.methods.saddle.short_side import HELD_BYTES, MAPPED_BYTES
from ssp_dist.methods.saddle.shortfall import describe
from ssp_dist.methods.saddle.sides import Sides
from ssp_dist.methods.team import Team
from ssp_dist.problems.base import SaddleProblem, saddle_of, store_of
from ssp_dist.problems.saddle import Saddle

# They are asked in this order.
FINISHERS: tuple[type[Finisher], ...] = (Simplex, InteriorSteps, Polishing, RaySearch)


@dataclass
class LoopState:
    active: str = ""  # the name of the finisher that has taken over, if one has


class DualMethod(Method):
    name = "ssp-dual"
    default_passes = 1e7
    heeds_cut = True
    shard_bytes_per_coordinate = SHARED_BYTES

    def __init__(self, problem: SaddleProblem, settings: Settings, team: Team):
        super().__init__(problem, settings, team)
        self._store, self._saddle = store, saddle = store_of(problem), saddle_of(problem)
        self.short = store.manifest.shared + saddle.extra_coordinates
        self.bytes_per_coordinate = MAPPED_BYTES if store.manifest.parts else HELD_BYTES
        self._sides = Sides(store, saddle, team.workspace, in_parts=True)
        self._loop, self._iteration = LoopState(), Iteration(self)
        self._judge = Judge(self, self._iteration, self._sides)
        self._finishers = {
            kind.name: kind(self, self._iteration, self._sides) for kind in FINISHERS
        }
        self.state = SimpleNamespace(
            loop=self._loop,
            iteration=self._iteration.state,
            rounds=self._iteration.rounds_state,
            judge=self._judge.state,
            **{name: finisher.state for name, finisher in self._finishers.items()},
        )

    # The loop. The driver calls `step` until the judge has given a status.

    def step(self, passes_left: float) -> None:
        iteration = self._iteration
        if not iteration.state.has_started:
            self._consider(iteration.start(passes_left))
        elif self._active is not None:
            self._follow(self._active, self._active.advance(passes_left))
        elif not iteration.check_is_due(passes_left):
            iteration.sweep(passes_left, "seeking a feasible point" if self._has_ray else "solving")
        elif measured := iteration.check():
            self._consider(measured)

    def _consider(self, measured: Measured, by: str = SWEEPS) -> None:
        """Has the iterate judged, and lets the first finisher that is due take over from it."""
        self._judge.hear(measured, by)
        if measured.occasion is Occasion.RETURN:
            return
        if self._saddle.is_lp:
            self._iteration.expect_progress(measured)
        for finisher in self._finishers.values():
            if self._active is None and finisher.may_begin() and finisher.is_due(measured):
                self._follow(finisher, finisher.begin(measured))

    def _follow(self, finisher: Finisher, turn: Turn) -> None:
        """Has a finisher's offer judged, and goes back to the sweeps after its last turn."""
        had_ray, self.latest = self._has_ray, turn.progress or self.latest
        self._loop.active = "" if turn.is_last else finisher.name
        self._judge.hear(turn.offer, finisher.name)
        if self._has_ray and not had_ray:
            self._run_again()
        elif turn.is_last and self.status is None and (measured := finisher.end()):
            self._consider(measured, finisher.name)

    def _run_again(self) -> None:
        """Starts the loop afresh. Beside a descent ray, it then only seeks a feasible point."""
        self._loop.active = ""
        for finisher in self._finishers.values():
            finisher.notice_second_run()
        self._judge.hear(self._iteration.start_afresh(self._saddle_of_run()))

    # What else the driver asks of a method

    def warm_start(self, x: Vector, y: Vector | None) -> RowState:
        return self._iteration.warm_start(*self._sides.point_from_user(x, y), y is not None)

    def deploy(self, rows: RowState) -> None:
        names = self._vectors.coordinates
        self._iteration.deploy(
            self._saddle_of_run(),
            {name: vector for name, vector in rows.items() if name in names},
            {name: vector for name, vector in rows.items() if name not in names},
        )
        has_lost_ray = self._has_ray and not self._judge.confirm_descent_ray()
        for finisher in self._finishers.values():
            finisher.notice_deployment(is_active=finisher is self._active)
        self._iteration.resume()
        if has_lost_ray:
            self._run_again()

    def conclude(self) -> None:
        iteration = self._iteration
        if not iteration.state.has_started:
            self._judge.hear(measured := iteration.start(0))
            if self.status == "optimal":  # The simplex may still make the answer exact.
                self._consider(measured)
        elif self._active is not None:
            self._judge.hear(self._active.conclude(), self._active.name)
        elif iteration.state.work_since_full_pass > 0:
            self._judge.hear(iteration.measure_iterate())

    def snapshot(self, rows: RowState | None = None) -> Snapshot:
        if rows is None:
            self._iteration.rounds.update_shards()
            if self._active is not None:
                self._active.before_snapshot()
        return super().snapshot(rows)

    def migrate(self, saved: Snapshot) -> Snapshot:
        saved = to_version_3(saved, self.short, self._sides.on_long_side("unbounded"))
        return with_cones_as_rows(saved, self._saddle.extra_coordinates - 1)

    def pull(self, name: str) -> Spool:
        if name not in self._vectors.names:
            raise KeyError(f"ssp-dual keeps no vector named {name!r}")
        return self._iteration.pull(name, along_rows=name in self._vectors.rows)

    @property
    def row_state(self) -> tuple[str, ...]:
        kept = (name for name in self._vectors.names if name not in RAY)
        return tuple(dict.fromkeys((*kept, *self.solution_rows)))

    @property
    def solution_rows(self) -> tuple[str, ...]:
        return self._judge.solution_rows

    def solution(self, rows: RowState) -> Solution:
        return self._judge.solution(rows)

    def close(self) -> None:
        for finisher in self._finishers.values():
            finisher.close()

    def shortfall(self) -> str:
        found = self.best and self.best.shortfall
        return describe(found, self._store) if found else ""

    def _saddle_of_run(self) -> Saddle:
        return self._saddle.without_cost() if self._has_ray else self._saddle

    @property
    def _active(self) -> Finisher | None:
        return self._finishers.get(self._loop.active)

    @property
    def _has_ray(self) -> bool:
        return self._judge.state.has_descent_ray

    @property
    def _vectors(self) -> Vectors:
        own = ITERATE_VECTORS | BEST.vectors | RAY.vectors
        return own if self._active is None else own | self._active.vectors
