"""A Pyomo solver: after importing this module, `SolverFactory("ssp").solve(model)`."""

import re
from typing import Any

from ssp_dist import __version__
from ssp_dist.api.modellers.modelling import Log, refuse_integers
from ssp_dist.core.extras import require
from ssp_dist.result import Result

require("pyomo", "pyomo")

import pyomo.environ as pyo  # noqa: E402
from pyomo.core.base.PyomoModel import ModelSolutions  # noqa: E402
from pyomo.core.kernel.block import IBlock  # noqa: E402
from pyomo.opt import OptSolver, SolverResults, SolverStatus, TerminationCondition  # noqa: E402

from ssp_dist.api.modellers.pyomo_model import PyomoLp  # noqa: E402

__all__ = ["SSP"]

_STATUSES = {
    "optimal": (SolverStatus.ok, TerminationCondition.optimal),
    "infeasible": (SolverStatus.warning, TerminationCondition.infeasible),
    "unbounded": (SolverStatus.warning, TerminationCondition.unbounded),
    "time_limit": (SolverStatus.aborted, TerminationCondition.maxTimeLimit),
    "pass_limit": (SolverStatus.aborted, TerminationCondition.maxIterations),
    "interrupted": (SolverStatus.aborted, TerminationCondition.userInterrupt),
    "no_workers": (SolverStatus.aborted, TerminationCondition.resourceInterrupt),
    "no_storage": (SolverStatus.aborted, TerminationCondition.resourceInterrupt),
    "numerical_error": (SolverStatus.warning, TerminationCondition.solverFailure),
}
# Pyomo's keywords for programs and their files, and for what we always do.
_IGNORED = {
    *("solver_io", "executable", "validate", "available", "keepfiles", "solnfile", "select"),
    *("io_options", "file_determinism", "symbolic_solver_labels", "skip_trivial_constraints"),
    *("output_fixed_variable_bounds", "suffixes", "save_results", "report_timing"),
}


@pyo.SolverFactory.register("ssp", doc="ssp-dist, for large LPs")
class SSP(OptSolver):
    """Takes the keywords of `ssp_dist.solve`: here, in `options`, or in `solve`.

    `result` is the Result of the last solve.
    """

    def __init__(self, options: dict[str, Any] | None = None, **keywords: Any):
        super().__init__(type="ssp")
        self.options.update(_without_ignored(dict(options or {}) | keywords))
        self._capabilities.linear = self._capabilities.quadratic_objective = True
        self.result: Result | None = None

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return (*map(int, re.findall(r"\d+", __version__)[:3]), 0)

    def solve(
        self,
        model: Any,
        *,
        tee: bool = False,
        logfile: str | None = None,
        load_solutions: bool = True,
        timelimit: float | None = None,
        warmstart: bool = False,
        options: dict[str, Any] | None = None,
        options_string: str = "",
        raise_exception_on_nonoptimal_result: bool = False,
        **keywords: Any,
    ) -> Any:
        """`relax=True` drops integrality. Pyomo's names are always used."""
        given = dict(self.options) | dict(options or {})
        given |= self._options_string_to_dict(options_string) | _without_ignored(keywords)
        lp = PyomoLp(model)
        if not given.pop("relax", False):
            integers = (each.name for each in lp.variables if not each.is_continuous())
            refuse_integers(integers, "relax=True")
        usual = {"time_limit": timelimit, "warm_start": lp.start() if warmstart else None}
        self.result = result = lp.solve(usual | given, Log(tee, logfile))
        if raise_exception_on_nonoptimal_result and result.status != "optimal":
            raise RuntimeError(f"{result.status}: {result.message}")
        results = _results(lp, result)
        if load_solutions and len(results.solution):
            _load(results, model)
        return results


def _without_ignored(keywords: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in keywords.items() if name not in _IGNORED}


def _results(lp: PyomoLp, result: Result) -> Any:
    results = SolverResults()
    solver, problem = results.solver, results.problem
    solver.name, solver.message = "ssp", result.message
    solver.time = solver.wallclock_time = result.seconds
    solver.status, solver.termination_condition = _STATUSES[result.status]
    problem.sense, problem.number_of_variables = lp.sense, len(lp.variables)
    problem.number_of_constraints = len(lp.constraints)
    if result.status == "optimal":
        problem.lower_bound = problem.upper_bound = result.objective
    elif result.bound is not None:
        setattr(problem, "upper_bound" if lp.sense == pyo.maximize else "lower_bound", result.bound)
    if result.x is not None and result.status not in ("infeasible", "unbounded"):
        _add_solution(results, lp, result)
    return results


def _add_solution(results: Any, lp: PyomoLp, result: Result) -> None:
    """Pyomo loads Dual, Slack and Rc into the suffixes `dual`, `slack` and `rc`, if any."""
    solution, symbols = results.solution.add(), pyo.SymbolMap()
    solution.status = "optimal" if result.status == "optimal" else "stoppedByLimit"
    slacks = None if result.activity is None else lp.slacks(result.activity)
    of_columns = {"Value": result.x, "Rc": result.reduced_costs}
    sides = (
        (solution.variable, lp.variables, lp.column_names, of_columns),
        (solution.constraint, lp.constraints, lp.row_names, {"Dual": result.y, "Slack": slacks}),
    )
    for entries, items, names, vectors in sides:
        known = {key: vector.tolist() for key, vector in vectors.items() if vector is not None}
        for index, (item, name) in enumerate(zip(items, names, strict=True)):
            symbols.addSymbol(item, name)
            entries[name] = {key: values[index] for key, values in known.items()}
    if lp.objective is not None and result.objective is not None:
        symbols.addSymbol(lp.objective, name := str(lp.objective.name))
        solution.objective[name] = {"Value": result.objective}
    if lp.is_kernel:  # Each kind of model looks for the symbols in its own place.
        solution.symbol_map = symbols
    else:
        results._smap = symbols


def _load(results: Any, model: Any) -> None:
    """Leaves `results` as Pyomo's own solvers do: it keeps only a kernel model's solution."""
    if isinstance(model, IBlock):
        model.load_solution(results.solution(0))
    else:
        solutions = model.solutions if isinstance(model, pyo.Model) else ModelSolutions(model)
        solutions.load_from(results)
        results.solution.clear()
