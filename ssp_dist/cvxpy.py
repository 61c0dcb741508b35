"""A CVXPY solver for LPs, QPs and second-order cones: `problem.solve(solver=SSP())`."""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ssp_dist.api.cross_terms import split_cost
from ssp_dist.api.modellers.cone_programs import solve_standard_form
from ssp_dist.api.solve import solve
from ssp_dist.core.extras import require
from ssp_dist.core.table import Triplets, with_infinities
from ssp_dist.core.workspace import Workspace
from ssp_dist.errors import InputError
from ssp_dist.problems.conic.standard import StandardForm
from ssp_dist.problems.linear import LinearProgram
from ssp_dist.problems.quadratic import split_matrix
from ssp_dist.problems.saddle import terms
from ssp_dist.result import Result

require("cvxpy", "cvxpy")

from cvxpy import SOC, SolverError, settings  # noqa: E402
from cvxpy.reductions.solution import Solution, failure_solution  # noqa: E402
from cvxpy.reductions.solvers import utilities  # noqa: E402
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver  # noqa: E402

__all__ = ["SSP"]

_STATUSES = {
    "optimal": settings.OPTIMAL,
    "infeasible": settings.INFEASIBLE,
    "unbounded": settings.UNBOUNDED,
    "time_limit": settings.USER_LIMIT,
    "pass_limit": settings.USER_LIMIT,
    "interrupted": settings.USER_LIMIT,
}


class SSP(ConicSolver):
    """Takes the keywords of `ssp_dist.solve`, here or in `problem.solve`, which overrides them.

    `method` can only be given here, since CVXPY has a keyword of that name. The Result is
    `problem.solver_stats.extra_stats`. A problem that is solved again starts from its last optimum,
    unless `warm_start` is False.
    """

    BOUNDED_VARIABLES = True
    SUPPORTED_CONSTRAINTS = [*ConicSolver.SUPPORTED_CONSTRAINTS, SOC]  # type: ignore[list-item]

    def __init__(self, **options: Any):
        super().__init__()
        self._options = options

    def __eq__(self, other: object) -> bool:
        """CVXPY keeps what it has compiled, and the last optimum, while the solver is equal."""
        return isinstance(other, SSP) and self._identity() == other._identity()

    def _identity(self) -> tuple[type, dict[str, Any]]:
        plain = str | int | float
        options = {n: v if isinstance(v, plain) else (id(v),) for n, v in self._options.items()}
        return type(self), options

    def __hash__(self) -> int:
        return hash(self.name())

    def name(self) -> str:
        return "SSP_DIST"

    def import_solver(self) -> None:
        """It is this package."""

    def supports_quad_obj(self) -> bool:
        return True

    def can_solve(self, problem_form: Any) -> bool:
        """Raises in place of CVXPY, whose own error does not say what is out of reach."""
        if super().can_solve(problem_form):
            return True
        cones = problem_form.cones(quad_obj=problem_form.has_quadratic_objective())
        if not (names := sorted(c.__name__ for c in cones - {*self.SUPPORTED_CONSTRAINTS})):
            return False
        raise SolverError(
            f"The solver {self.name()} cannot solve this problem: it needs the cones "
            f"{', '.join(names)}, and takes only linear constraints and second-order cones"
        )

    def apply(self, problem: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        """Passes on the objective's constant, since the gap is relative to the whole objective."""
        if problem.is_mixed_integer():  # CVXPY adds these after it has checked for integers
            raise SolverError(
                "a constraint such as FiniteSet needs integer variables, "
                "and ssp-dist solves only continuous models"
            )
        data, inverse_data = super().apply(problem)
        constant = float(inverse_data[settings.OFFSET])
        data[settings.OFFSET] = constant if np.isfinite(constant) else 0.0
        inverse_data[settings.OFFSET] = constant - data[settings.OFFSET]
        return data, inverse_data

    def cite(self, data: Any) -> str:
        return (
            "@misc{necoara2022ssp,\n"
            "  author = {Necoara, Ion and Singh, Nitesh Kumar},\n"
            "  title = {Stochastic subgradient projection methods for composite optimization "
            "with functional constraints},\n"
            "  note = {Corrected version of JMLR 23(265), 2022}\n"
            "}"
        )

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any],
        solver_cache: dict[str, Any] | None = None,
    ) -> Result:
        options = self._options | solver_opts
        options.pop("use_quad_obj", None)  # CVXPY's own
        cache = {} if solver_cache is None else solver_cache
        if warm_start and self.name() in cache:
            options.setdefault("warm_start", cache[self.name()])
        result = _solve(data, options)
        if result.status == "optimal":
            cache[self.name()] = (result.x, result.y)
        if verbose:
            print(result)
        return result

    def invert(self, solution: Result, inverse_data: Any) -> Solution:
        status = _STATUSES.get(solution.status, settings.SOLVER_ERROR)
        stats = {
            settings.SOLVE_TIME: solution.seconds,
            settings.NUM_ITERS: solution.rounds,
            settings.EXTRA_STATS: solution,
        }
        multipliers = solution.certificate if status == settings.INFEASIBLE else solution.y
        duals = {}
        if multipliers is not None:
            constraints = [*inverse_data[self.EQ_CONSTR], *inverse_data[self.NEQ_CONSTR]]
            duals = utilities.get_dual_values(
                0.0 - multipliers, utilities.extract_dual_value, constraints
            )
        if status not in settings.SOLUTION_PRESENT:
            failure = failure_solution(status, stats)
            failure.dual_vars = duals
            return failure
        if solution.x is None:
            return failure_solution(settings.SOLVER_ERROR, stats)
        cost = np.nan if solution.objective is None else solution.objective
        value = cost + inverse_data[settings.OFFSET]
        return Solution(status, value, {inverse_data[self.VAR_ID]: solution.x}, duals, stats)


def _solve(data: dict[str, Any], options: dict[str, Any]) -> Result:
    """CVXPY asks for b − Ax in a product of cones: equations, inequalities, and then the others."""
    c, A, b, offset = (data[key] for key in (settings.C, settings.A, settings.B, settings.OFFSET))
    program, dims, P = data[settings.PARAM_PROB], data[ConicSolver.DIMS], data.get(settings.P)
    lower, upper = program.lower_bounds, program.upper_bounds
    q, cross = (None, None) if P is None else split_matrix(P)
    if cross is None and not dims.soc:
        row_lower = np.where(np.arange(b.size) < dims.zero, b, -np.inf)
        given = {"lower": lower, "upper": upper, "offset": offset, "quadratic": q}
        problem = LinearProgram(c, A, row_lower, b, **given, memory=options.get("memory"))
        return solve(problem, **options)

    q, F = np.zeros(c.size) if q is None else q, sp.csr_array((0, c.size))
    if cross is not None or q.min() < 0:
        none = Triplets((c.size, c.size), *np.zeros((3, 0), np.int64))
        try:
            q, F = split_cost(
                q, cross or none, partial(_name, program), Workspace(options.get("memory"))
            )
        except InputError as error:  # CVXPY's users expect its own error from an unfit solver.
            raise SolverError(str(error)) from None
    K, b = sp.csc_array(A, copy=True), np.array(b, np.float64)
    K.sum_duplicates()
    K.eliminate_zeros()
    K.data *= -1
    plain = slice(dims.zero, dims.zero + dims.nonneg)
    is_usable = np.isfinite(b)
    b[plain] = with_infinities(b[plain])
    is_usable[plain] = b[plain] > -np.inf
    if not (is_usable.all() and all(np.isfinite(v).all() for v in (c, q, K.data))):
        raise InputError("the problem's data holds NaN, or an infinity that is no bound")
    limits = ((lower, -np.inf), (upper, np.inf))
    lower, upper = (absent if v is None else with_infinities(v) for v, absent in limits)
    sizes = dims.zero, dims.nonneg, np.array(dims.soc, np.int64)
    form = StandardForm(K, -b, *sizes, terms(c.size, c, c, q, lower, upper), F)
    return solve_standard_form(form, offset, options)


def _name(program: Any, column: int) -> str:
    starts = ((start, key) for key, start in program.var_id_to_col.items() if start <= column)
    start, key = max(starts)
    return f"{program.id_to_var[key].name()}[{column - start}]"
