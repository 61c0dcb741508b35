"""Testing a solution against the user's data. Its status only says which claim to test."""

import contextlib
import logging
from collections.abc import Iterator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from ssp_dist.api.cross_terms import lengthened, with_squares
from ssp_dist.backends.base import NoWorkers, WorkerLost
from ssp_dist.backends.threads import ThreadBackend
from ssp_dist.core.memory import OverBudget
from ssp_dist.core.settings import Settings
from ssp_dist.core.workspace import Vector, Workspace
from ssp_dist.errors import InputError
from ssp_dist.formats.solution.base import SolutionFile
from ssp_dist.kernels.saddle import survey as t
from ssp_dist.methods.base import Measurement
from ssp_dist.methods.newton.confirm import confirmed_error
from ssp_dist.methods.saddle import certificates
from ssp_dist.methods.saddle.bound import proved_bound
from ssp_dist.methods.saddle.given import RaysOutside, SurveyGiven
from ssp_dist.methods.saddle.shard import SHARED_BYTES, SaddleShard
from ssp_dist.methods.saddle.short_side import MAPPED_BYTES, ShortSide
from ssp_dist.methods.saddle.shortfall import describe
from ssp_dist.methods.saddle.sides import Sides
from ssp_dist.methods.saddle.termination import (
    Errors,
    Tallies,
    measure,
    measure_feasibility,
)
from ssp_dist.methods.square.confirm import measure_given
from ssp_dist.methods.team import Team
from ssp_dist.problems.base import SaddleProblem, saddle_of, store_of
from ssp_dist.problems.linear import LinearProgram
from ssp_dist.run.delegation import Delegation
from ssp_dist.store.cache import streaming_bytes

_TRIES_ON_WORKERS = 3

log = logging.getLogger("ssp_dist")


class Verdict(NamedTuple):
    """`status` is what was shown: optimal, infeasible, unbounded, feasible or unproven."""

    holds: bool
    status: str
    message: str
    objective: float | None = None
    primal_residual: float | None = None
    dual_residual: float | None = None
    gap: float | None = None
    max_violation: float | None = None
    ray_gain: float | None = None
    ray_violation: float | None = None
    bound: float | None = None


def check_solution(
    problem: SaddleProblem,
    solution: SolutionFile,
    settings: Settings,
    workspace: Workspace,
    delegation: Delegation | None = None,
) -> Verdict:
    """Tests the claim that the solution's status makes, by the solver's own rule.

    With `delegation` on a cluster, its workers do so while they last.
    """
    vectors, claim = solution
    needed = {"infeasible": ["certificate"], "unbounded": ["certificate", "x"]}
    for name in needed.get(claim or "", ["x"]):
        if name not in vectors:
            raise InputError(f"the solution holds no {name}, so there is nothing to check")
    if isinstance(problem, LinearProgram) and store_of(problem).manifest.cross_terms:
        count, problem = problem.shape[0], with_squares(problem, workspace)
        along_rows = vectors.keys() & {"certificate" if claim == "infeasible" else "y"}
        longer = {n: lengthened(vectors[n], count, problem.shape[0], "rows") for n in along_rows}
        vectors = {**vectors, **longer}
    store, is_point = store_of(problem), claim not in needed
    if store.manifest.is_square and is_point and vectors["x"].shape == problem.shape[1:]:
        return _check_square(problem, vectors, settings, workspace)
    for _ in range(_TRIES_ON_WORKERS if delegation and delegation.placement.on_dask else 0):
        assert delegation is not None
        try:
            with delegation.team(store_of(problem)) as team:
                return _test(_Checker(problem, settings, team), vectors, claim)
        except WorkerLost as loss:
            log.warning("%s; checking again without it", loss)
        except NoWorkers as error:
            log.warning("%s; checking in this process", error)
            break
    with _open(problem, settings, workspace) as checker:
        return _test(checker, vectors, claim)


def _test(checker: "_Checker", vectors: dict[str, Vector], claim: str | None) -> Verdict:
    with np.errstate(all="ignore"):
        if claim == "infeasible":
            return checker.infeasible(vectors["certificate"])
        if claim == "unbounded":
            return checker.unbounded(vectors["x"], vectors["certificate"])
        return checker.optimal(vectors["x"], vectors.get("y"))


def _check_square(
    problem: SaddleProblem, vectors: Mapping[str, Vector], settings: Settings, workspace: Workspace
) -> Verdict:
    """An x that does not solve the system may still be its least squares, if that can be tested."""
    with np.errstate(all="ignore"):
        found = measure_given(store_of(problem), vectors["x"], settings, workspace)
        if found.error <= settings.tol:
            return Verdict(True, "optimal", "every error is within the tolerance", *found[1:6])
        with contextlib.suppress(OverBudget), _open(problem, settings, workspace) as checker:
            return checker.optimal(vectors["x"], vectors.get("y"))
    return Verdict(False, "unproven", "the residual is above the tolerance", *found[1:6])


class _CheckShard(SaddleShard):
    cache_share = 0.0


class _Surveyed(NamedTuple):
    """What a survey showed of a given x and y.

    A tally assumes that x meets its bounds and y its signs, so those errors are measured apart.
    """

    tallies: list[Tallies]  # at x as given, and then at x moved into its bounds if that differs
    x_distance: float  # the furthest that x lies outside its bounds
    x_error: float  # the same, over 1 + |bound|
    y_error: float  # the largest entry of y that has the wrong sign

    @property
    def crossed(self) -> bool:
        return any(tally[t.CROSSED] for tally in self.tallies[0])


class _Checker:
    def __init__(self, problem: SaddleProblem, settings: Settings, team: Team):
        self._problem, self._saddle = problem, saddle_of(problem)
        self._settings, self._team = settings, team
        self._sides = Sides(store_of(problem), self._saddle, team.workspace, in_parts=True)

    def optimal(self, x: Vector, y: Vector | None) -> Verdict:
        point, saddle, settings = self._survey(x, y), self._saddle, self._settings
        measured = [measure(saddle, each, settings) for each in point.tallies]
        shown = _with_bounds(measured[0], point)
        if y is None:
            shown = shown._replace(dual_residual=None, gap=None)
        limit = (settings.atol if settings.only_atol else None) or settings.tol
        error = max(each.error for each in measured)
        if saddle.least_squares:
            error = confirmed_error(self._problem, settings, self._team, (x, y), error)
        status = "unproven"
        message = self._shortfall(measured) or "the errors are above the tolerance"
        if point.crossed:
            message = "a lower bound lies above its upper bound, so no x is feasible"
        elif point.x_error > limit:
            message = f"x lies {point.x_distance:.3g} outside its bounds"
        elif point.y_error > limit:
            message = f"y has the wrong sign, by up to {point.y_error:.3g}"
        # A system that is solved needs no multipliers to show it.
        elif error <= settings.tol and (y is not None or saddle.least_squares):
            status, message = "optimal", "every error is within the tolerance"
        elif y is None and (message := self._violation(point, limit)) == "":
            status, message = "feasible", "x is feasible; without y, nothing shows it to be optimal"
        has_dual = y is not None and point.y_error == 0 and not point.crossed
        bound = proved_bound(saddle, point.tallies[-1], settings) if has_dual else None
        return Verdict(status == "optimal", status, message, *shown[1:6], bound=bound)

    def infeasible(self, ray: Vector) -> Verdict:
        verdict = self._ray(ray, "infeasible", "the certificate proves that no x is feasible")
        if verdict.holds:
            return verdict
        if self._survey(np.broadcast_to(0.0, self._problem.shape[1:]), None).crossed:
            return Verdict(True, "infeasible", "a lower bound lies above its upper bound")
        return verdict

    def unbounded(self, x: Vector, ray: Vector) -> Verdict:
        point = self._survey(x, None)
        measured = [measure_feasibility(self._saddle, e, self._settings) for e in point.tallies]
        message = "x is feasible, and the objective improves for ever along the certificate"
        verdict = self._ray(ray, "unbounded", message)
        error = max(point.x_error, *(each.error for each in measured))
        if verdict.holds and (point.crossed or not error <= self._settings.tol):
            message = "the objective improves along the certificate, but x is not feasible"
            verdict = verdict._replace(holds=False, status="unproven", message=message)
        shown = _with_bounds(measured[0], point)
        return verdict._replace(
            primal_residual=shown.primal_residual, max_violation=shown.max_violation
        )

    def _ray(self, given: Vector, claim: str, proof: str) -> Verdict:
        ray, saddle = self._sides.ray_from_user(given, claim), self._saddle
        on_long = self._sides.on_long_side(claim)
        side = self._deploy({"ray": ray}, {}) if on_long else self._deploy({}, {"ray_x": ray})
        distance, _, size = side.run(RaysOutside(saddle))[not on_long]
        rate = certificates.long_ray_quality if on_long else certificates.short_ray_quality
        quality = rate(side, saddle)
        figures = {"ray_gain": quality.gain, "ray_violation": quality.worst}
        if distance > certificates.entry_tolerance(self._settings.tol) * size:
            fault = "has entries of a sign that the bounds forbid"
            if saddle.is_quadratic and claim == "unbounded":
                fault += ", or moves a variable with a quadratic cost"
        elif quality.proves(self._settings.tol):
            return Verdict(True, claim, proof, **figures)
        else:
            fault = f"does not prove the problem {claim}"
        return Verdict(False, "unproven", f"the certificate {fault}", **figures)

    def _survey(self, x: Vector, y: Vector | None) -> _Surveyed:
        transposed, (short, long) = self._saddle.transposed, self._sides.point_from_user(x, y)
        side = self._deploy({"y": long}, {"x": short})
        (of_long, long_outside), (of_short, short_outside) = side.run(SurveyGiven())
        of_x, of_y = (long_outside, short_outside) if transposed else (short_outside, long_outside)
        tallies = [Tallies(of_long, of_short)]
        if of_x.distance > 0:
            as_given = side.run(SurveyGiven(clip_long=not transposed, clip_short=transposed))
            tallies.insert(0, Tallies(*(tally for tally, _ in as_given)))
        return _Surveyed(tallies, of_x.distance, of_x.relative, of_y.distance)

    def _shortfall(self, measured: list[Measurement]) -> str:
        found = next((each.shortfall for each in measured if each.shortfall), None)
        return describe(found, store_of(self._problem)) if found else ""

    def _violation(self, point: _Surveyed, tol: float) -> str:
        """Says in words where x breaks the rows, or gives "" if it is feasible."""
        rows = Errors(self._saddle, point.tallies[0]).rows
        if (rows.error(tol) if self._saddle.is_lp else rows.loose_error()) <= tol:
            return ""
        measured = measure_feasibility(self._saddle, point.tallies[0], self._settings)
        return self._shortfall([measured]) or "x violates the constraints"

    def _deploy(self, long: dict[str, Vector], short: dict[str, Vector]) -> ShortSide:
        store = store_of(self._problem)
        self._team.deploy((store,), partial(_CheckShard, self._saddle, in_parts=True), 0, {})
        side = ShortSide.spread(self._team, store, self._saddle)
        side.set_saddle(self._saddle, store)
        side.push(short)
        side.push_rows(long)
        return side


def _with_bounds(measurement: Measurement, point: _Surveyed) -> Measurement:
    return measurement._replace(
        max_violation=max(measurement.max_violation or 0.0, point.x_distance)
    )


@contextlib.contextmanager
def _open(problem: SaddleProblem, settings: Settings, workspace: Workspace) -> Iterator[_Checker]:
    short = store_of(problem).manifest.shared
    streaming = streaming_bytes(store_of(problem).manifest) * bool(store_of(problem).location)
    purpose = f"for vectors of the {short:,} numbers along the short side"
    workspace.require((SHARED_BYTES + MAPPED_BYTES) * short + streaming, purpose)
    team = Team(workspace)
    team.backend = ThreadBackend(1, workspace.data_bytes // 4 + SHARED_BYTES * short)
    with contextlib.closing(team.backend):
        yield _Checker(problem, settings, team)
