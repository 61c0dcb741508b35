"""Testing a solution against the user's data. Its status only says which claim to test."""

import contextlib
import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ssp_dist.backends.threads import ThreadBackend
from ssp_dist.core.settings import Settings
from ssp_dist.core.workspace import Vector, Workspace
from ssp_dist.errors import InputError
from ssp_dist.formats.solution.base import SolutionFile
from ssp_dist.kernels import survey as t
from ssp_dist.kernels.terms import Terms
from ssp_dist.methods.base import Measurement
from ssp_dist.methods.saddle import certificates
from ssp_dist.methods.saddle.shard import SaddleShard, Survey
from ssp_dist.methods.saddle.sides import Sides
from ssp_dist.methods.saddle.termination import (
    Tallies,
    column_floors,
    column_tally,
    measure,
    measure_feasibility,
)
from ssp_dist.methods.team import Team
from ssp_dist.problems.base import SaddleProblem
from ssp_dist.problems.saddle import effective_bounds, recession
from ssp_dist.store.cache import STREAMING_BYTES

_BYTES_PER_COORDINATE = 200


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


def check_solution(
    problem: SaddleProblem, solution: SolutionFile, settings: Settings, workspace: Workspace
) -> Verdict:
    vectors, claim = solution
    needed = {"infeasible": ["certificate"], "unbounded": ["certificate", "x"]}
    for name in needed.get(claim or "", ["x"]):
        if name not in vectors:
            raise InputError(f"the solution holds no {name}, so there is nothing to check")
    with _open(problem, settings, workspace) as checker, np.errstate(all="ignore"):
        if claim == "infeasible":
            return checker.infeasible(vectors["certificate"])
        if claim == "unbounded":
            return checker.unbounded(vectors["x"], vectors["certificate"])
        return checker.optimal(vectors["x"], vectors.get("y"))


def _outside(values: np.ndarray, terms: Terms) -> np.ndarray:
    """The largest distance from the domain: plain, and over 1 + |bound|. And the largest value."""
    inside = np.clip(values, *effective_bounds(terms))
    distance = abs(values - inside)
    measures = distance, distance / (1 + abs(inside)), abs(values)
    return np.array([each.max(initial=0.0) for each in measures])


class _CheckShard(SaddleShard):
    def survey_point(self, short: np.ndarray, clip: bool) -> tuple[np.ndarray, ...]:
        """The tally, the products and the columns' largest entries, and `_outside` of "point"."""
        survey, largest, outside = Survey(short), np.zeros(short.size), np.zeros(3)
        for piece, rows in self.cache.visit():
            long = self.vector("point")[piece.rows]
            outside = np.maximum(outside, _outside(long, rows.terms))
            survey.add(rows, np.clip(long, *effective_bounds(rows.terms)) if clip else long)
            np.maximum.at(largest, rows.indices, abs(rows.data))
        return survey.tally, survey.product, largest, outside

    def ray_outside(self) -> np.ndarray:
        pieces = self._along_rays()
        return np.max([_outside(self.vector("ray")[p.rows], r.terms) for p, r in pieces], axis=0)


class _Point(NamedTuple):
    """The surveys assume the bounds of x and the signs of y, so those are measured apart."""

    tallies: list[Tallies]  # at x as given, and then at x moved into its bounds if that differs
    x_distance: float
    x_error: float
    y_error: float

    @property
    def crossed(self) -> bool:
        return any(tally[t.CROSSED] for tally in self.tallies[0])


class _Checker:
    def __init__(self, problem: SaddleProblem, settings: Settings, team: Team):
        self._problem, self._saddle = problem, problem._saddle()
        self._settings, self._team = settings, team
        self._sides = Sides(problem._store, self._saddle, team.workspace)

    def optimal(self, x: Vector, y: Vector | None) -> Verdict:
        point, saddle, settings = self._survey(x, y), self._saddle, self._settings
        measured = [measure(saddle, each, settings) for each in point.tallies]
        shown = _with_bounds(measured[0], point)
        if y is None:
            shown = shown._replace(dual_residual=None, gap=None)
        limit = (settings.atol if settings.only_atol else None) or settings.tol
        error = max(each.error for each in measured)
        status, message = (
            "unproven",
            f"the errors are {error / settings.tol:.3g} times the tolerance",
        )
        if point.crossed:
            message = "a lower bound lies above its upper bound, so no x is feasible"
        elif point.x_error > limit:
            message = f"x lies {point.x_distance:.3g} outside its bounds"
        elif point.y_error > limit:
            message = f"y has the wrong sign, by up to {point.y_error:.3g}"
        # A system that is solved needs no multipliers to show it.
        elif error <= settings.tol and (y is not None or saddle.least_squares):
            status, message = "optimal", "every error is within the tolerance"
        elif y is None and self._infeasibility(point) <= limit:
            status, message = "feasible", "x is feasible; without y, nothing shows it to be optimal"
        elif y is None:
            message = "x violates the constraints"
        return Verdict(status == "optimal", status, message, *shown[1:])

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
        ray, team, saddle = self._sides.ray_from_user(given, claim), self._team, self._saddle
        if self._sides.on_long_side(claim):
            self._deploy(ray=ray)
            [(distance, _, size)] = team.call(_CheckShard.ray_outside)
            quality = certificates.long_ray_quality(team, saddle)
        else:
            self._deploy()
            short = np.array(ray[:], np.float64)
            distance, _, size = _outside(short, recession(saddle.short))
            in_cone = certificates.into_cone(saddle, short)
            quality = certificates.short_ray_quality(team, saddle, in_cone)
        figures = {"ray_gain": quality.gain, "ray_violation": quality.worst}
        if distance > certificates.ENTRY_TOLERANCE * size:
            fault = "has entries of a sign that the bounds forbid"
        elif quality.proves:
            return Verdict(True, claim, proof, **figures)
        else:
            fault = f"does not prove the problem {claim}"
        return Verdict(False, "unproven", f"the certificate {fault}", **figures)

    def _survey(self, x: Vector, y: Vector | None) -> _Point:
        saddle = self._saddle
        short, long = self._sides.point_from_user(x, y)
        self._deploy(point=long)
        inside = np.clip(short, *effective_bounds(saddle.short))
        at_bounds, outside_long = self._tallies(inside, clip=True)
        outside = _outside(short, saddle.short), outside_long
        of_x, of_y = outside[::-1] if saddle.transposed else outside
        tallies = [at_bounds]
        if of_x[0] > 0:
            as_given = (inside, False) if saddle.transposed else (short, True)
            tallies.insert(0, self._tallies(*as_given)[0])
        return _Point(tallies, float(of_x[0]), float(of_x[1]), float(of_y[0]))

    def _tallies(self, short: np.ndarray, clip: bool) -> tuple[Tallies, np.ndarray]:
        [(tally, product, largest, outside)] = self._team.call(
            _CheckShard.survey_point, short, clip
        )
        across = column_tally(self._saddle.short, short, product, column_floors(largest))
        return Tallies(tally, across), outside

    def _infeasibility(self, point: _Point) -> float:
        tallies = point.tallies[0]
        residual = measure_feasibility(self._saddle, tallies, self._settings).primal_residual
        if residual is None or not math.isfinite(residual):
            return math.inf
        return max(residual, tallies.of_user(self._saddle)[1][t.WORST])

    def _deploy(self, **rows: Vector) -> None:
        shard = partial(_CheckShard, self._saddle, cache_share=0.0)
        self._team.deploy(self._problem._stores, shard, 0, rows)


def _with_bounds(measurement: Measurement, point: _Point) -> Measurement:
    return measurement._replace(
        max_violation=max(measurement.max_violation or 0.0, point.x_distance)
    )


@contextlib.contextmanager
def _open(problem: SaddleProblem, settings: Settings, workspace: Workspace) -> Iterator[_Checker]:
    short = problem._store.manifest.short
    streaming = STREAMING_BYTES * bool(problem._store.location)
    purpose = f"for vectors of the {short:,} numbers along the short side"
    workspace.require(_BYTES_PER_COORDINATE * short + streaming, purpose)
    team = Team(workspace)
    team.backend = ThreadBackend(1, workspace.data_bytes // 4)
    with contextlib.closing(team.backend):
        yield _Checker(problem, settings, team)
