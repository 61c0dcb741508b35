"""`spsolve`, in place of SciPy's."""

import warnings
from typing import Any

import numpy as np

from ssp_dist.api.solve import solve
from ssp_dist.core.workspace import Workspace
from ssp_dist.errors import InputError
from ssp_dist.methods.square.method import HANDED_OVER
from ssp_dist.problems.arrays import as_columns, as_matrix
from ssp_dist.problems.linear import LeastSquares
from ssp_dist.result import Result

_TOL = 1e-10
_FAIR = 1e-6  # Unless the user set the tolerance, rounding may leave this residual unmentioned.


def spsolve(
    A: Any, b: Any, permc_spec: Any = None, use_umfpack: Any = None, **keywords: Any
) -> Any:
    """Gives the x with Ax = b, for a square A, to the tolerance 1e-10.

    b may have several columns, and then so has x, which is sparse if b is. Keywords are those of
    `solve`; SciPy's own two are ignored. A RuntimeWarning tells of a singular A, an x that is in
    doubt, or a run that ended short of the tolerance.
    """
    workspace = Workspace(keywords.get("memory"))
    matrix = as_matrix(A, workspace, "A")
    rows, columns = matrix.shape
    if rows != columns:
        raise InputError(f"A must be square, not {rows} x {columns}: LeastSquares takes any shape")
    targets = as_columns(b, rows, workspace, "b")
    is_exacting = keywords.get("tol") is not None or keywords.get("atol") is not None
    keywords |= {} if is_exacting else {"tol": _TOL}
    if targets.shape[1] > 1 and keywords.get("warm_start") is not None:
        raise InputError("warm_start suits only a b of one column")
    solved = np.zeros(targets.shape[::-1])
    if solved.size:
        problem = LeastSquares(matrix, targets[:, 0], memory=keywords.get("memory"))
        doubts = _fill(solved, problem, targets, keywords, is_exacting)
        for doubt in dict.fromkeys(filter(None, doubts)):
            warnings.warn(doubt, RuntimeWarning, stacklevel=2)
    if targets.shape[1] == 1:
        return solved[0]
    return type(b)(solved.T) if hasattr(b, "tocsc") else solved.T


def _fill(
    solved: np.ndarray,
    problem: LeastSquares,
    targets: np.ndarray,
    keywords: dict[str, Any],
    is_exacting: bool,
) -> list[str]:
    """Solves for all columns in one run, or else one by one. Gives what the user should know."""
    done, doubts = 0, []
    if keywords.get("method", "auto") == "auto":
        result = solve(problem._with_further_targets(targets[:, 1:]), **keywords)
        found = np.zeros(0) if result.x is None else result.x
        solved.ravel()[: found.size] = found
        if result.status != HANDED_OVER:
            return [_doubt(result, is_exacting)]
        done = found.size // solved.shape[1] - 1
    if len(solved) > 1:  # A folder holds the checkpoints of one problem.
        keywords = keywords | {"checkpoint": None, "checkpoint_every": None}
    for column in range(done, len(solved)):
        result = solve(problem.replace(b=targets[:, column]), **keywords)
        solved[column] = 0.0 if result.x is None else result.x
        doubts.append(_doubt(result, is_exacting))
    return doubts


def _doubt(result: Result, is_exacting: bool) -> str:
    if result.status == "optimal":
        if result.method == "krylov":
            return result._shortfall
        return "" if result.gap is None else "Ax = b has no solution, so x is that of least squares"
    is_rounding = result.status == "numerical_error" and result._shortfall.endswith("loosen tol")
    if (
        is_rounding
        and not is_exacting
        and result.gap is None
        and result.primal_residual is not None
    ):
        return "" if result.primal_residual <= _FAIR else result._shortfall
    return f"spsolve ended with {result.status}: {result.message}"
