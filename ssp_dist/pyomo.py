"""A Pyomo solver: after importing this module, `SolverFactory("ssp").solve(model)`."""

from typing import Any, Self

import numpy as np

from ssp_dist.api.modelling import SparseRows, limits, refuse_integers, solve_lp
from ssp_dist.core.extras import require
from ssp_dist.core.table import ONLY_SQUARES
from ssp_dist.errors import InputError
from ssp_dist.result import Result

require("pyomo", "pyomo")

import pyomo.environ as pyo  # noqa: E402
from pyomo.common.collections import Bunch  # noqa: E402
from pyomo.core.kernel.block import IBlock  # noqa: E402
from pyomo.network import Port  # noqa: E402
from pyomo.opt import SolverResults, SolverStatus, TerminationCondition  # noqa: E402
from pyomo.repn import generate_standard_repn  # noqa: E402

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
# Any other active component, such as an SOS set or a disjunction, would change the model.
_UNDERSTOOD = {
    *(pyo.Block, pyo.Var, pyo.Objective, pyo.Constraint, pyo.Expression, pyo.Suffix, Port),
    *(pyo.Param, pyo.Set, pyo.SetOf, pyo.RangeSet, pyo.BuildAction, pyo.BuildCheck),
}


@pyo.SolverFactory.register("ssp", doc="ssp-dist, for large LPs")
class SSP:
    """Takes the keywords of `ssp_dist.solve`: here, in `options`, or in `solve`.

    `result` is the Result of the last solve.
    """

    name = "ssp"

    def __init__(self, options: dict[str, Any] | None = None, **keywords: Any):
        self.options = Bunch()
        self.options.update(dict(options or {}) | keywords)
        self.result: Result | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        pass

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def solve(
        self,
        model: Any,
        *,
        tee: bool = False,
        load_solutions: bool = True,
        timelimit: float | None = None,
        symbolic_solver_labels: bool = True,
        options: dict[str, Any] | None = None,
        **keywords: Any,
    ) -> Any:
        """`relax=True` drops integrality. Pyomo's names are always used."""
        keywords = {"time_limit": timelimit} | dict(self.options) | dict(options or {}) | keywords
        lp = _Lp(model)
        if not keywords.pop("relax", False):
            integers = (each.name for each in lp.variables if not each.is_continuous())
            refuse_integers(integers, "relax=True")
        self.result = result = lp.solve(keywords)
        if tee:
            print(result)
        results = lp.results(result)
        if load_solutions and len(results.solution):
            model.solutions.load_from(results)
            results.solution.clear()  # as Pyomo's own solvers do
        return results


class _Lp:
    """A model's active parts, with its fixed variables taken as constants."""

    def __init__(self, model: Any):
        _refuse_other_than_lp(model)
        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) > 1:
            raise InputError(f"the model has {len(objectives)} active objectives; keep one")
        self.variables: list[Any] = []
        self._columns: dict[int, int] = {}
        self._constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        self._rows, self._costs, self._squares = SparseRows(), SparseRows(), SparseRows()
        self._constants = np.array(
            [self._add(self._rows, _linear(each)) for each in self._constraints]
        )
        objective = objectives[0] if objectives else Bunch(expr=0, sense=pyo.minimize)
        costs = generate_standard_repn(objective.expr)
        self._offset = self._add(self._costs, costs)
        self._add_squares(costs, objective)
        self._sense = objective.sense
        for each in model.component_data_objects(pyo.Var, active=True):
            # Crossed bounds make a model infeasible, even if nothing else uses the variable.
            if not each.fixed and None not in (bounds := each.bounds) and bounds[0] > bounds[1]:
                self._column(each)

    def solve(self, options: dict[str, Any]) -> Result:
        variables, constraints = self.variables, self._constraints
        return solve_lp(
            options,
            self._costs.matrix(len(variables)).toarray()[0],
            self._rows.matrix(len(variables)),
            limits((each.lb for each in constraints), -np.inf) - self._constants,
            limits((each.ub for each in constraints), np.inf) - self._constants,
            lower=limits((each.lb for each in variables), -np.inf),
            upper=limits((each.ub for each in variables), np.inf),
            offset=self._offset,
            maximize=self._sense == pyo.maximize,
            quadratic=2 * self._squares.matrix(len(variables)).toarray()[0],
            row_names=[each.name for each in constraints],
            column_names=[each.name for each in variables],
        )

    def results(self, result: Result) -> Any:
        results = SolverResults()
        solver, problem = results.solver, results.problem
        solver.name, solver.message, solver.wallclock_time = "ssp", result.message, result.seconds
        solver.status, solver.termination_condition = _STATUSES[result.status]
        problem.sense, problem.number_of_variables = self._sense, len(self.variables)
        problem.number_of_constraints = len(self._constraints)
        if result.status == "optimal":
            problem.lower_bound = problem.upper_bound = result.objective
        if result.x is not None and result.status not in ("infeasible", "unbounded"):
            self._add_solution(results, result)
        return results

    def _add_solution(self, results: Any, result: Result) -> None:
        """Pyomo loads Dual and Rc into the model's suffixes `dual` and `rc`, if it has them."""
        solution, symbols = results.solution.add(), pyo.SymbolMap()
        solution.status = "optimal" if result.status == "optimal" else "stoppedByLimit"
        sides = (
            (solution.variable, self.variables, {"Value": result.x, "Rc": result.reduced_costs}),
            (solution.constraint, self._constraints, {"Dual": result.y}),
        )
        for entries, items, vectors in sides:
            known = {key: vector.tolist() for key, vector in vectors.items() if vector is not None}
            for index, item in enumerate(items):
                symbols.addSymbol(item, name := item.name)
                entries[name] = {key: values[index] for key, values in known.items()}
        results._smap = symbols  # where Pyomo's loader looks

    def _add(self, rows: SparseRows, terms: Any) -> float:
        """Adds the linear coefficients as a row, and gives the constant."""
        rows.add(map(self._column, terms.linear_vars), terms.linear_coefs)
        return float(terms.constant)

    def _add_squares(self, terms: Any, objective: Any) -> None:
        if terms.nonlinear_expr is not None:
            raise InputError(f"{objective.name!r} has nonlinear terms other than squares")
        for first, second in terms.quadratic_vars:
            if first is not second:
                product = f"{objective.name!r} multiplies {first.name!r} by {second.name!r}"
                raise InputError(f"{product}, and {ONLY_SQUARES}")
        columns = (self._column(variable) for variable, _ in terms.quadratic_vars)
        self._squares.add(columns, terms.quadratic_coefs)

    def _column(self, variable: Any) -> int:
        column = self._columns.setdefault(id(variable), len(self.variables))
        if column == len(self.variables):
            self.variables.append(variable)
        return column


def _refuse_other_than_lp(model: Any) -> None:
    if isinstance(model, IBlock):
        raise InputError("models of pyomo.kernel are not solved: build a ConcreteModel")
    if not model.is_constructed():
        raise InputError(f"the model {model.name!r} is abstract: solve its `create_instance()`")
    if not model.active:
        raise InputError(f"the model {model.name!r} is deactivated, so it has nothing to solve")
    for kind in model.collect_ctypes(active=True) - _UNDERSTOOD:
        for component in model.component_objects(kind, active=True):
            raise InputError(f"{component.name!r} is a {kind.__name__}, which no LP has")
    for suffix in model.component_objects(pyo.Suffix, active=True):
        if suffix.local_name == "sosno" and suffix.export_enabled() and any(suffix.values()):
            raise InputError(f"the suffix {suffix.name!r} declares an SOS set, which no LP has")


def _linear(constraint: Any) -> Any:
    terms = generate_standard_repn(constraint.body, quadratic=False)
    if not terms.is_linear():
        raise InputError(f"{constraint.name!r} has quadratic or other nonlinear terms")
    return terms
