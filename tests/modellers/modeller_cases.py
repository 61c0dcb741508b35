"""One small LP, altered to reach each status, and built in each modelling tool."""

from dataclasses import dataclass

import linopy
import numpy as np
import pandas as pd
import pulp
import pyomo.environ as pyo
import xarray

INF = np.inf
IS_PULP_4 = hasattr(pulp, "LpSolveStats")


@dataclass(frozen=True)
class Case:
    """Its optimum is unique in x and y, whether it is minimised or maximised."""

    cost: tuple = (3.0, -2.0, 1.5, 0.7)
    rows: tuple = ((1.0, 1.0, 1.0, 0.0), (1.0, -2.0, 0.0, 1.0), (0.0, 1.0, 3.0, -1.0))
    row_lower: tuple = (-INF, -3.0, 2.0)
    row_upper: tuple = (8.0, INF, 2.0)
    lower: tuple = (0.0, -1.0, -INF, 0.5)
    upper: tuple = (5.0, 4.0, INF, 6.0)
    squares: tuple = (0.0,) * 4  # the coefficients of x², which PuLP and GLPK cannot take
    offset: float = 7.0
    maximize: bool = False
    integer: bool = False

    def constraints(self):
        return zip(self.rows, self.row_lower, self.row_upper, strict=True)


OPTIMAL = {
    "minimised": Case(),
    "maximised": Case(maximize=True),
    "ranged": Case(row_lower=(4.0, -3.0, 2.0), row_upper=(8.0, 1.0, 2.0)),
    "ranged and maximised": Case(row_upper=(8.0, 1.0, 2.0), maximize=True),
}
QUADRATIC = {
    "curved": Case(squares=(0.5, 1.0, 0.0, 2.0)),
    "curved and maximised": Case(squares=(-1.0, 0.0, -0.25, -2.0), maximize=True),
}
INFEASIBLE = Case(row_upper=(-9.0, INF, 2.0))
UNBOUNDED = Case(
    row_lower=(-50.0, -3.0, 2.0), row_upper=(INF, INF, 2.0), upper=(INF,) * 4, maximize=True
)
INTEGER = Case(integer=True)


def finite(bound):
    return bound if np.isfinite(bound) else None


def dot(values, variables):
    return sum(value * variables[j] for j, value in enumerate(values) if value)


def pulp_status(returned):
    return returned.status.name if IS_PULP_4 else pulp.LpStatus[returned]


def in_pulp(case):
    model = pulp.LpProblem("case", pulp.LpMaximize if case.maximize else pulp.LpMinimize)
    kind = "Integer" if case.integer else "Continuous"
    bounds = zip(map(finite, case.lower), map(finite, case.upper), strict=True)
    x = [model.add_variable(f"x(São,{j})", *own, kind) for j, own in enumerate(bounds)]
    model += dot(case.cost, x) + case.offset
    for row, lower, upper in case.constraints():
        if lower == upper:
            model += dot(row, x) == lower
        if -INF < lower < upper:
            model += dot(row, x) >= lower
        if lower < upper < INF:
            model += dot(row, x) <= upper
    return model


def in_pyomo(case):
    model = pyo.ConcreteModel()
    domain = pyo.Integers if case.integer else pyo.Reals
    model.x = pyo.Var(range(4), domain=domain, bounds=lambda _, j: (case.lower[j], case.upper[j]))
    model.fixed = pyo.Var()
    model.fixed.fix(1)
    sense = pyo.maximize if case.maximize else pyo.minimize
    squares = dot(case.squares, [x**2 for x in model.x.values()])
    model.cost = pyo.Objective(expr=dot(case.cost, model.x) + squares + case.offset, sense=sense)
    model.rows = pyo.ConstraintList()
    for row, lower, upper in case.constraints():
        model.rows.add((finite(lower + 1), dot(row, model.x) + model.fixed, finite(upper + 1)))
    model.dual, model.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    return model


def in_linopy(case):
    """linopy has no constant in the objective. A fifth variable is masked out."""
    model, index = linopy.Model(), pd.RangeIndex(5, name="j")

    def along(values):
        return xarray.DataArray(np.insert(values, 1, 0), [index])

    mask = along([1] * 4) == 1
    bounds = along(case.lower), along(case.upper)
    x = model.add_variables(*bounds, name="x", mask=mask, integer=case.integer)
    x = x.sel(j=mask)
    cost = (along(case.cost)[mask] * x).sum()
    if any(case.squares):
        cost = (along(case.squares)[mask] * x * x).sum() + cost
    model.add_objective(cost, sense="max" if case.maximize else "min")
    for row, lower, upper in case.constraints():
        sides = [("=", lower)] if lower == upper else [(">=", lower), ("<=", upper)]
        for sign, side in sides:
            if np.isfinite(side):
                model.add_constraints((along(row)[mask] * x).sum(), sign, side)
    return model
