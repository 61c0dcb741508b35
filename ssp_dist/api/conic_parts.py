"""Solving a CompositeProblem whose ready-made parts need cones."""

import dataclasses
import time

import numpy as np

from ssp_dist.api.check import Verdict, check_solution
from ssp_dist.api.cross_terms import padded, shortened
from ssp_dist.core.settings import Settings
from ssp_dist.core.workspace import Vector
from ssp_dist.errors import InputError
from ssp_dist.formats.solution.base import SolutionFile
from ssp_dist.problems.base import store_of
from ssp_dist.problems.composite.conic import ConicForm
from ssp_dist.problems.composite.problem import CompositeProblem, as_composite
from ssp_dist.problems.conic.problem import ConicProgram
from ssp_dist.result import PROVED, Result
from ssp_dist.run.runner import Runner, Start
from ssp_dist.run.stand_ins import StandIn
from ssp_dist.store.amended import AmendedStore

# An x with exact zeros is sought at each of these fractions of the tolerance in turn.
_FRACTIONS = (0.5, 1e-3)
# Each further solve may multiply the passes so far by the first of these, and add the second.
_PASS_GROWTH, _EXTRA_PASSES = 3, 2000
_ROUNDING = 1e-9  # of x: a move into the domain that is this small leaves a 0 as it is
_FIGURES = ("objective", "primal_residual", "dual_residual", "gap", "max_violation", "bound")


def solve_conic_parts(
    problem: CompositeProblem, settings: Settings, runner: Runner, start: Start
) -> Result:
    solving = _Solving(problem, settings, runner)
    conic, size = solving.conic, problem.size
    if isinstance(start, tuple):
        x, y = start
        if x.shape != (size,):
            raise InputError(f"the warm start has {x.shape[0]} numbers in x, not {size}")
        fits = y is not None and y.shape == (conic.users_rows,)
        added = conic.problem.shape[0] - conic.users_rows
        start = conic.lengthened(x[:]), padded(y, added) if y is not None and fits else None
    result = solving.run(start)
    vectors = dict(result._vectors)
    for name in vectors.keys() & {"x", "certificate" * (result.status == "unbounded")}:
        vectors[name] = shortened(vectors[name], size, runner.workspace)
    if "y" in vectors:
        vectors["y"] = shortened(vectors["y"], conic.users_rows, runner.workspace)
    return dataclasses.replace(result, seconds=time.monotonic() - runner.began, _vectors=vectors)


class _Solving:
    def __init__(self, problem: CompositeProblem, settings: Settings, runner: Runner):
        self._form, stores = as_composite(problem, runner.workspace)
        self.conic, self._settings = ConicForm(self._form, stores, runner.workspace), settings
        self._runner = runner

    def run(self, start: Start) -> Result:
        whole, settings = StandIn("with cones", self.conic.problem), self._settings
        if not self.conic.has_norms:
            return self._in_domain(self._runner.run(settings, start, whole))
        tighter = settings.tightened(_FRACTIONS[0], np.inf, np.inf)
        tighter = dataclasses.replace(tighter, max_passes=settings.max_passes)
        result = self._runner.run(tighter, start, whole)
        for fraction in _FRACTIONS:
            if result.status == "optimal" and fraction < _FRACTIONS[0]:
                closer = self._again(whole, result, result._vectors["x"], fraction)
                result = closer if closer.status == "optimal" else result
            if result.status == "optimal" and (found := self._with_zeros(whole, result, fraction)):
                return found
        return self._in_domain(result)

    def _with_zeros(self, whole: StandIn, result: Result, fraction: float) -> Result | None:
        """Sets the norms that look like 0 to 0, if the same y then still proves x optimal."""
        x, y = np.array(result._vectors["x"][:]), result._vectors["y"]
        zeros, store = self.conic.zeros(x, y), store_of(self.conic.problem)
        lower, upper = store.short_vector("lower"), store.short_vector("upper")
        zeros = zeros[(lower[zeros] <= 0) & (upper[zeros] >= 0)]
        x[zeros] = lower[zeros] = upper[zeros] = 0.0
        verdict = self._check(x := self._projected(x, zeros), y)
        if not verdict.holds:  # The other variables must make up for them in the constraints.
            rest = ConicProgram(AmendedStore(store, {"lower": lower, "upper": upper}, {}))
            found = self._again(whole._replace(problem=rest), result, x, fraction / 10)
            if found.status != "optimal":
                return None
            result, x = found, self._projected(np.array(found._vectors["x"][:]), zeros)
            verdict = self._check(x, y)
        return _at(result, x, y, verdict) if verdict.holds else None

    def _again(self, problem: StandIn, result: Result, x: Vector, fraction: float) -> Result:
        most = _PASS_GROWTH * result.passes + _EXTRA_PASSES
        settings, start = (
            self._settings.tightened(fraction, np.inf, most),
            (x, result._vectors["y"]),
        )
        runner = dataclasses.replace(self._runner, checkpoints=None, checkpoint_every=None)
        return runner.run(settings, start, problem, after=result)

    def _in_domain(self, result: Result) -> Result:
        """Moves x into the domain, unless the status rests on x as it is."""
        if result.status in PROVED[1:] or "y" not in result._vectors:
            return result
        x, y = np.array(result._vectors["x"][:]), result._vectors["y"]
        if np.array_equal(inside := self._projected(x, np.zeros(0, int)), x):
            return result
        verdict = self._check(inside, y)
        if result.status == "optimal" and not verdict.holds:
            return result
        return _at(result, inside, y, verdict)

    def _projected(self, x: np.ndarray, zeros: np.ndarray) -> np.ndarray:
        inside = x.copy()
        self._form.project(inside[: self._form.size])
        inside[zeros] = inside[(x == 0) & (abs(inside) <= _ROUNDING * abs(x).max())] = 0.0
        return inside

    def _check(self, x: np.ndarray, y: Vector) -> Verdict:
        solution = SolutionFile({"x": x, "y": y}, "optimal")
        return check_solution(self.conic.problem, solution, self._settings, self._runner.workspace)


def _at(result: Result, x: np.ndarray, y: Vector, verdict: Verdict) -> Result:
    figures = {name: getattr(verdict, name) for name in _FIGURES}
    return dataclasses.replace(result, **figures, _vectors={"x": x, "y": y})
