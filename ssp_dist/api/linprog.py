"""`linprog`: SciPy's arguments and result fields around `solve`."""

import inspect
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult, OptimizeWarning

from ssp_dist.api.answer import Answer
from ssp_dist.api.solve import CallbackWithPoint, solve
from ssp_dist.core.table import Matrix, with_infinities
from ssp_dist.core.workspace import Vector, Workspace
from ssp_dist.errors import InputError
from ssp_dist.formats.tables.pairing import Pairing
from ssp_dist.problems.arrays import (
    as_matrix,
    as_vector,
    column_labels,
    stack,
    warn_of_reordered_columns,
)
from ssp_dist.problems.linear import LinearProgram
from ssp_dist.result import Progress

_SCIPY_METHODS = ("highs", "highs-ds", "highs-ipm", "interior-point", "revised simplex", "simplex")
_STATUS_CODES = {
    "optimal": 0,
    "time_limit": 1,
    "pass_limit": 1,
    "interrupted": 1,
    "infeasible": 2,
    "unbounded": 3,
}
_FAILED = 4
_TOLERANCES = (
    "tol",
    "primal_feasibility_tolerance",
    "dual_feasibility_tolerance",
    "ipm_optimality_tolerance",
)
_PARTS = ("ineqlin", "eqlin", "lower", "upper")


class _NotNumbers(InputError, TypeError):
    """SciPy raises a TypeError."""


def linprog(
    c: Any,
    A_ub: Any = None,
    b_ub: Any = None,
    A_eq: Any = None,
    b_eq: Any = None,
    bounds: Any = (0, None),
    method: str = "auto",
    callback: Callable[[OptimizeResult], object] | None = None,
    options: Mapping[str, Any] | None = None,
    x0: Any = None,
    integrality: Any = None,
    **keywords: Any,
) -> OptimizeResult:
    """Minimises cᵀx subject to A_ub·x ≤ b_ub, A_eq·x = b_eq and `bounds`, as SciPy's linprog does.

    The keywords of `solve` may be given directly or in `options`. There, SciPy's `maxiter` limits
    the passes, and the tightest of its tolerances becomes `tol`. SciPy's method names stand for
    "auto". `callback` gets SciPy's fields for the best point so far, and those of a Progress. At a
    limit the result holds the best point; `certificate` proves status 2 or 3.
    """
    if integrality is not None and np.any(integrality):
        raise InputError("integer variables are not solved: leave out `integrality` to relax them")
    keywords = _from_options(options or {}) | keywords
    keywords["method"] = "auto" if str(method).lower() in _SCIPY_METHODS else method
    workspace = Workspace(keywords.get("memory"))
    along_x = {"c": c, "bounds": bounds, "x0": x0}
    given = Pairing({"A_ub": A_ub, "b_ub": b_ub, "A_eq": A_eq, "b_eq": b_eq} | along_x)
    tables = [
        (name, given[name], as_matrix(given[name], workspace, name))
        for name in ("A_ub", "A_eq")
        if given[name] is not None
    ]
    warn_of_reordered_columns(tables)
    labels = next(filter(None, (column_labels(*table) for _, *table in tables)), None)
    c, bounds, x0 = given.along(list(along_x), lambda: labels)
    if x0 is not None:
        keywords["warm_start"] = _flat(x0, "x0")
    cost = _flat(c, "c")
    lower, upper = _bounds(bounds, cost.size)
    matrices = {name: matrix for name, _, matrix in tables}
    [b_ub], [b_eq] = given.rows("A_ub", ["b_ub"]), given.rows("A_eq", ["b_eq"])
    inequalities, b_ub = _constraints(matrices.get("A_ub"), b_ub, "ub", cost.size, workspace)
    equations, b_eq = _constraints(matrices.get("A_eq"), b_eq, "eq", cost.size, workspace)
    rhs = np.concatenate([b_ub, b_eq])
    if np.any(with_infinities(lower) == np.inf) or np.any(with_infinities(upper) == -np.inf):
        return _without_point("infeasible", "a lower bound is inf, or an upper bound is -inf")
    problem = LinearProgram(
        cost,
        stack([inequalities, equations]),
        np.concatenate([np.full(b_ub.size, -np.inf), b_eq]),
        rhs,
        lower=lower,
        upper=upper,
        memory=keywords.get("memory"),
    )

    def at_point(x: np.ndarray, activity: np.ndarray) -> dict[str, Any]:
        slack, con = np.split(rhs - activity, [b_ub.size])
        return {"x": x, "fun": float(cost @ x), "slack": slack, "con": con}

    def report(progress: Progress, best_x: Callable[[], Vector | None]) -> object:
        if callback is None or (x := best_x()) is None:
            return None
        activity = Answer(problem, "", {"x": x}, workspace).vector("activity")
        assert activity is not None
        return callback(_for_callback(progress, at_point(np.array(x[:]), activity[:])))

    if callback is not None:
        keywords["callback"] = CallbackWithPoint(report)
    result = solve(problem, **keywords)
    if options and options.get("disp"):
        print(result)

    answer = _without_point(result.status, result.message, result.rounds, result.certificate)
    x, activity = result.x, result.activity
    if x is None or activity is None:
        return answer
    point = at_point(x, activity)
    if callback is not None:
        progress = Progress(*(getattr(result, name) for name in Progress._fields))
        last = {"status": answer.status, "success": answer.success, "message": answer.message}
        callback(_for_callback(progress, at_point(x.copy(), activity) | last | {"complete": True}))
    if result.status in ("infeasible", "unbounded"):
        return answer
    answer.update(point)
    residuals = point["slack"], point["con"], x - lower, upper - x
    for part, residual in zip(_PARTS, residuals, strict=True):
        answer[part].residual = residual
    if result.y is not None and (reduced_costs := result.reduced_costs) is not None:
        answer.ineqlin.marginals, answer.eqlin.marginals = np.split(result.y, [b_ub.size])
        answer.lower.marginals = np.where(np.isfinite(lower), np.maximum(reduced_costs, 0.0), 0.0)
        answer.upper.marginals = np.where(np.isfinite(upper), np.minimum(reduced_costs, 0.0), 0.0)
    return answer


def _from_options(options: Mapping[str, Any]) -> dict[str, Any]:
    given = {name: value for name, value in options.items() if value is not None}
    tolerances = [given.pop(name) for name in _TOLERANCES if name in given]
    keywords = {"tol": min(tolerances, default=None), "max_passes": given.pop("maxiter", None)}
    keywords |= {
        name: given.pop(name) for name in inspect.signature(solve).parameters if name in given
    }
    if unknown := sorted(given.keys() - {"disp"}):
        warnings.warn(f"these options have no effect: {unknown}", OptimizeWarning, stacklevel=3)
    return keywords


def _flat(given: Any, name: str) -> np.ndarray:
    try:
        values = np.asarray(given, np.float64)
    except (TypeError, ValueError) as error:
        raise _NotNumbers(f"{name} must be a vector of numbers: {error}") from None
    if values.squeeze().ndim > 1:
        raise InputError(f"{name} must be a vector, not of shape {values.shape}")
    return values.reshape(-1)


def _bounds(bounds: Any, columns: int) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(bounds, Bounds):
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
    try:
        pairs = np.atleast_2d(np.array(() if bounds is None else bounds, np.float64))
    except (TypeError, ValueError) as error:
        raise InputError(f"bounds must be pairs of numbers or None: {error}") from None
    if pairs.size in (0, 2):
        pairs = np.broadcast_to(pairs.ravel() if pairs.size else (0.0, np.inf), (columns, 2))
    if pairs.shape != (columns, 2):
        raise InputError(f"bounds must be one pair or {columns} pairs, not of shape {pairs.shape}")
    lower, upper = pairs.T  # None has become NaN
    return np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)


def _constraints(
    A: Any, b: Any, kind: str, columns: int, workspace: Workspace
) -> tuple[Matrix, np.ndarray]:
    matrix = as_matrix(np.empty((0, columns)) if A is None else A, workspace, f"A_{kind}")
    rows, width = matrix.shape
    rhs = _flat(() if b is None else b, f"b_{kind}")
    if width != columns:
        raise InputError(f"A_{kind} has {width} columns, but c has {columns} numbers")
    if rhs.size != rows:
        raise InputError(f"A_{kind} has {rows} rows, but b_{kind} has {rhs.size} numbers")
    as_vector(rhs, rows, workspace, f"b_{kind}", allow_infinite=kind == "ub")  # refuses NaN by name
    return matrix, rhs


def _for_callback(progress: Progress, fields: dict[str, Any]) -> OptimizeResult:
    """There is one phase, which SciPy's interior point method also calls 1."""
    under_way = {"status": 0, "success": False, "message": "", "complete": False}
    return OptimizeResult(under_way | fields, phase=1, nit=progress.rounds, **progress._asdict())


def _without_point(
    status: str, message: str, rounds: int = 0, certificate: np.ndarray | None = None
) -> OptimizeResult:
    return OptimizeResult(
        dict.fromkeys(("x", "fun", "slack", "con")),
        **{part: OptimizeResult(residual=None, marginals=None) for part in _PARTS},
        status=_STATUS_CODES.get(status, _FAILED),
        success=status == "optimal",
        message=f"{status}: {message}",
        nit=rounds,
        crossover_nit=0,
        certificate=certificate,
    )
