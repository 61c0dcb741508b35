"""A Pyomo model or block as an LP, whether it is built with pyomo.environ or with pyomo.kernel."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import Bunch
from pyomo.core.kernel.block import IBlock
from pyomo.core.kernel.constraint import IConstraint
from pyomo.core.kernel.expression import IExpression
from pyomo.core.kernel.objective import IObjective
from pyomo.core.kernel.parameter import IParameter
from pyomo.core.kernel.suffix import ISuffix
from pyomo.core.kernel.variable import IVariable
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from pyomo.network import Port
from pyomo.repn import generate_standard_repn
from scipy.sparse import coo_array

from ssp_dist.api.modellers.modelling import Log, SparseRows, distinct, limits, solve_lp, start_from
from ssp_dist.errors import InputError
from ssp_dist.result import Result

_IN_KERNEL = {
    pyo.Block: IBlock,
    pyo.Var: IVariable,
    pyo.Objective: IObjective,
    pyo.Constraint: IConstraint,
    pyo.Expression: IExpression,
    pyo.Param: IParameter,
    pyo.Suffix: ISuffix,
}
# Any other active component, such as an SOS set or a disjunction, would change the model.
_UNDERSTOOD = {
    *_IN_KERNEL,
    *_IN_KERNEL.values(),
    *(pyo.Set, pyo.SetOf, pyo.RangeSet, ContinuousSet, pyo.BuildAction, pyo.BuildCheck),
    *(Port, pyo.BooleanVar, pyo.ExternalFunction),
}


class PyomoLp:
    """A block's active parts, with its fixed variables taken as constants."""

    def __init__(self, model: Any):
        _refuse_other_than_lp(model)
        objectives = list(_active(model, pyo.Objective))
        if len(objectives) > 1:
            raise InputError(f"the model has {len(objectives)} active objectives; keep one")
        self.is_kernel = isinstance(model, IBlock)
        self.objective = objectives[0] if objectives else None
        self.variables: list[Any] = []
        self._model, self._columns = model, dict[int, int]()
        self.constraints = list(_active(model, pyo.Constraint))
        self._rows, self._costs = SparseRows(), SparseRows()
        constants = np.array([self._add(self._rows, _linear(each)) for each in self.constraints])
        self._row_lower = limits((each.lb for each in self.constraints), -np.inf) - constants
        self._row_upper = limits((each.ub for each in self.constraints), np.inf) - constants
        objective = objectives[0] if objectives else Bunch(expr=0, sense=pyo.minimize)
        costs = generate_standard_repn(objective.expr)
        self._offset = self._add(self._costs, costs)
        self._add_squares(costs, objective)
        self.sense = objective.sense
        for each in _active(model, pyo.Var):
            # Crossed bounds make a model infeasible, even if nothing else uses the variable.
            if not each.fixed and None not in (each.lb, each.ub) and each.lb > each.ub:
                self._column(each)
        self.row_names = distinct(str(each.name) for each in self.constraints)
        self.column_names = distinct(str(each.name) for each in self.variables)

    def solve(self, options: dict[str, Any], log: Log) -> Result:
        variables = self.variables
        return solve_lp(
            options,
            log,
            self._costs.matrix(len(variables)).toarray()[0],
            self._rows.matrix(len(variables)),
            self._row_lower,
            self._row_upper,
            lower=limits((each.lb for each in variables), -np.inf),
            upper=limits((each.ub for each in variables), np.inf),
            offset=self._offset,
            maximize=self.sense == pyo.maximize,
            quadratic=self._quadratic_cost(),
            row_names=self.row_names,
            column_names=self.column_names,
        )

    def start(self) -> Any:
        """Gives the `warm_start` of the variables' values, and of the suffix `dual`."""
        duals: Any = getattr(self._model, "dual", None)
        if getattr(duals, "ctype", None) not in (pyo.Suffix, ISuffix):
            return start_from((each.value for each in self.variables), ())
        return start_from((each.value for each in self.variables), map(duals.get, self.constraints))

    def slacks(self, activity: np.ndarray) -> np.ndarray:
        """Gives each row's nearer bound less its activity."""
        below, above = self._row_lower - activity, self._row_upper - activity
        return np.where(abs(below) < abs(above), below, above)

    def _add(self, rows: SparseRows, terms: Any) -> float:
        """Adds the linear coefficients as a row, and gives the constant."""
        rows.add(map(self._column, terms.linear_vars), terms.linear_coefs)
        return float(terms.constant)

    def _add_squares(self, terms: Any, objective: Any) -> None:
        if terms.nonlinear_expr is not None:
            raise InputError(f"{objective.name!r} has nonlinear terms that are not quadratic")
        pairs = [tuple(map(self._column, pair)) for pair in terms.quadratic_vars]
        self._products = np.array(terms.quadratic_coefs, np.float64), np.array(pairs).T

    def _quadratic_cost(self) -> Any:
        (values, places), size = self._products, len(self.variables)
        if not values.size:
            return None
        products = coo_array((values, tuple(places)), (size, size))
        return products + products.T

    def _column(self, variable: Any) -> int:
        column = self._columns.setdefault(id(variable), len(self.variables))
        if column == len(self.variables):
            self.variables.append(variable)
        return column


def _active(model: Any, kind: Any) -> Iterable[Any]:
    if isinstance(model, IBlock):
        return model.components(_IN_KERNEL.get(kind, kind), active=True)
    return model.component_data_objects(kind, active=True)


def _refuse_other_than_lp(model: Any) -> None:
    is_kernel = isinstance(model, IBlock)
    if not hasattr(model, "collect_ctypes"):
        raise InputError(f"solve takes one Pyomo model or block, not {type(model).__name__}")
    if not (is_kernel or model.is_constructed()):
        raise InputError(f"the model {model.name!r} is abstract: solve its `create_instance()`")
    if not model.active:
        raise InputError(f"the model {model.name!r} is deactivated, so it has nothing to solve")
    components = model.components if is_kernel else model.component_objects
    for kind in set(model.collect_ctypes(active=True)) - _UNDERSTOOD:
        for component in components(kind, active=True):
            if kind in (DerivativeVar, Integral):
                raise InputError(
                    f"{component.name!r} is not discretised: apply a transformation first, such as "
                    "dae.finite_difference"
                )
            called = type(component).__name__ if is_kernel else kind.__name__
            raise InputError(f"{component.name!r} is a {called}, which no LP has")
    for suffix in components(ISuffix if is_kernel else pyo.Suffix, active=True):
        if (
            suffix.local_name == "sosno"
            and suffix.direction & suffix.EXPORT
            and any(suffix.values())
        ):
            raise InputError(f"the suffix {suffix.name!r} declares an SOS set, which no LP has")


def _linear(constraint: Any) -> Any:
    terms = generate_standard_repn(constraint.body, quadratic=False)
    if not terms.is_linear():
        raise InputError(f"{constraint.name!r} has quadratic or other nonlinear terms")
    return terms
