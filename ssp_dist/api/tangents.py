"""Finishing a run of ssp by keeping the tangents of the user's own constraints as rows.

A Polyak step projects onto a tangent and forgets it. Every feasible x meets every tangent, so with
kept tangents in the constraints' place the Newton steps solve a relaxation exactly. Its answer
shows where further tangents are needed (Kelley, 1960), and its optimum bounds the user's.
"""

import contextlib
import copy
import dataclasses
import time
from typing import NamedTuple

import numpy as np

from ssp_dist.api.errands import Errands, OutOfTime
from ssp_dist.composite import LinearConstraints
from ssp_dist.core.memory import OverBudget
from ssp_dist.problems.composite.oracles import SAMPLE_SIZE
from ssp_dist.problems.composite.problem import CompositeProblem
from ssp_dist.problems.composite.stores import Opened, constraint_store, open_matrices
from ssp_dist.result import Result
from ssp_dist.store import load_table

_MOST_ROUNDS, _PATIENCE = 100, 12  # The rounds end if so many have not halved the violation.
_SAMPLES = 4 * SAMPLE_SIZE  # of each sampler, in a round
_NEW_ROWS = 50  # A round keeps the most violated tangents: so many, and two for each variable.
_MET = 1e-7  # The rounds end once no tangent is further than this fraction of ‖x‖.
_TOL, _MOST_PASSES = 1e-8, 5000  # of each relaxation
_PROBE = 1e-2  # Tangents are first taken this fraction of ‖x‖ from ssp's point, to all sides.
_CONTRADICTION = "the tangents of the constraints contradict each other, so no x is feasible"


class _Tangents(NamedTuple):
    """Rows gᵀu ≤ limit with ‖g‖ = 1, and the violations of the constraints at their point."""

    slopes: np.ndarray
    limits: np.ndarray
    violations: np.ndarray


def with_tangents(problem: CompositeProblem, rough: Result, seed: int, errands: Errands) -> Result:
    """Gives the relaxation's answer if that is nearer to feasible than ssp's, `rough`."""
    began, search = time.monotonic(), _Search(problem, seed, errands)
    with contextlib.suppress(OutOfTime, OverBudget):
        search.run(np.array(rough._vectors["x"][:]))
    changes = search.changes(rough)
    return dataclasses.replace(rough, **changes, seconds=rough.seconds + time.monotonic() - began)


class _Search:
    def __init__(self, problem: CompositeProblem, seed: int, errands: Errands):
        self._problem, self._workspace, self._solve = problem, errands.workspace, errands.solve
        self._rng = np.random.default_rng([seed, 1])
        self._slopes, self._limits = np.zeros((0, problem.size)), np.zeros(0)
        self._is_infeasible, self._bound = False, -np.inf
        self._best: tuple[float, Result, _Tangents] | None = None  # first its distance
        self._rough_distance = 0.0

    def run(self, start: np.ndarray) -> None:
        size = float(np.linalg.norm(start)) or 1.0
        self._rough_distance = self._keep(start)[0]
        for direction in np.r_[np.eye(start.size), -np.eye(start.size)]:
            self._keep(start + _PROBE * size * direction, samples=_NEW_ROWS)
        x, met, distances = start, 0, []
        for _ in range(_MOST_ROUNDS):
            found = self._solve(self._relaxation(), tol=_TOL, max_passes=_MOST_PASSES, warm_start=x)
            if found.status == "unbounded" and found.certificate is not None:
                ray = found.certificate / np.linalg.norm(found.certificate)
                if not any(self._keep(start + far * size * ray)[0] for far in (1.0, 1e3, 1e6)):
                    return
                continue
            if found.status != "optimal" or found.x is None:
                self._is_infeasible = found.status == "infeasible"
                return
            x, self._bound = (
                found.x,
                max(self._bound, -np.inf if found.bound is None else found.bound),
            )
            distance, tangents = self._keep(x)
            # A sample may miss what is violated, so it takes two that find nothing.
            met = met + 1 if distance <= _MET * size else 0
            if met or self._best is None or distance <= self._best[0] or self._is_sampled:
                self._best = distance, found, tangents
            distances.append(distance)
            earlier = min(distances[:-_PATIENCE], default=np.inf)
            if met > self._is_sampled or min(distances) > earlier / 2:
                return

    def changes(self, rough: Result) -> dict:
        """Gives the fields of the result that the search has improved."""
        if self._is_infeasible:
            return {"_shortfall": _CONTRADICTION}
        changes: dict = {"bound": self._bound} if np.isfinite(self._bound) else {}
        if self._best is None:
            return changes
        distance, found, (*_, violations) = self._best
        size = float(np.linalg.norm(found._vectors["x"][:]))
        if distance > max(self._rough_distance, _MET * size):
            return changes
        largest = max(float(violations.max(initial=0.0)), found.max_violation or 0.0)
        where = f"in {_SAMPLES:,} fresh samples, " if self._is_sampled else ""
        return changes | {
            "objective": found.objective,
            "max_violation": largest,
            "primal_residual": float(
                np.hypot(np.linalg.norm(violations), found.primal_residual or 0)
            ),
            "_vectors": {"x": found._vectors["x"]},
            "_shortfall": f"x is optimal under {self._limits.size:,} tangents of the constraints; "
            f"{where}the largest violation is {largest:.2g}, at about {distance:.2g} from x",
        }

    @property
    def _is_sampled(self) -> bool:
        return any(own.count > 1 for own in self._problem._form.own_constraints)

    def _keep(self, x: np.ndarray, samples: int = _SAMPLES) -> tuple[float, _Tangents]:
        """Keeps the tangents that x violates most, and gives its distance from the furthest."""
        found = [
            tangent
            for own in self._problem._form.own_constraints
            for draw in own.draws(self._rng, samples)
            if (tangent := own.tangent(x, draw)) is not None
        ]
        tangents = _Tangents(*(np.array([each[k] for each in found]) for k in range(3)))
        if not found:
            return 0.0, tangents
        distances = tangents.slopes @ x - tangents.limits
        most = _NEW_ROWS + 2 * x.size if samples == _SAMPLES else 2
        # Taking some of every rank spreads them over all the places where x is not feasible.
        chosen = np.argsort(-distances)[:: -(-len(found) // most)]
        self._slopes = np.r_[self._slopes, tangents.slopes[chosen]]
        self._limits = np.r_[self._limits, tangents.limits[chosen]]
        return float(distances.max()), tangents

    def _relaxation(self) -> CompositeProblem:
        problem, workspace = self._problem, self._workspace
        parts = [LinearConstraints(self._slopes, upper=self._limits)] if self._limits.size else []
        rows = [open_matrices(part, workspace) for part in parts]
        if "constraints" in problem._by_role:
            given = load_table(problem._by_role["constraints"], workspace)
            lower, upper = (given.row_vectors[name][:] for name in ("row_lower", "row_upper"))
            rows.append(
                Opened(LinearConstraints(None, lower=lower, upper=upper), {"A": given.matrix})
            )
        relaxed = copy.copy(problem)
        relaxed._form = dataclasses.replace(problem._form, own_constraints=())
        if rows:
            store, view = constraint_store(rows, problem.size, workspace)
            relaxed._by_role = problem._by_role | {"constraints": store}
            relaxed._form = dataclasses.replace(relaxed._form, constraints=view)
        relaxed._methods = relaxed._automatic = ("ssp-dual",)
        return relaxed
