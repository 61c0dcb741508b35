import linopy
import pandas as pd
import pyomo.environ as pyo
import pytest

import ssp_dist.linopy
import ssp_dist.pyomo  # noqa: F401
from ssp_dist import InputError


def cost(x, y, product=1):
    """Under x + y ≥ 2 it is least at (1.5, 0.5), where the row's price is 3.5."""
    return x * x + product * x * y + 2 * y * y


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_pyomo(sense):
    model, solver = pyo.ConcreteModel(), pyo.SolverFactory("ssp")
    model.x, model.y, model.dual = pyo.Var(), pyo.Var(), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.cost = pyo.Objective(expr=int(sense) * cost(model.x, model.y), sense=sense)
    model.row = pyo.Constraint(expr=model.x + model.y >= 2)
    solver.solve(model, options={"tol": 1e-8})
    found = model.x.value, model.y.value, int(sense) * model.dual[model.row]
    assert found == pytest.approx((1.5, 0.5, 3.5))
    model.cost.expr = int(sense) * cost(model.x, model.y, 3)
    with pytest.raises(InputError, match="not convex.*'y'"):
        solver.solve(model)


def test_linopy():
    model = linopy.Model()
    x, y = (model.add_variables(coords=[pd.RangeIndex(2, name="t")], name=name) for name in "xy")
    model.add_objective(cost(x, y).sum())
    row = model.add_constraints(x + y >= 2)
    model.solve("ssp", tol=1e-8)
    found = x.solution[1], y.solution[0], row.dual[0], model.objective.value
    assert tuple(map(float, found)) == pytest.approx((1.5, 0.5, 3.5, 7))
