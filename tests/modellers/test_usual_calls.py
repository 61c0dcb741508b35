"""Pyomo and PuLP, called as their users call other solvers."""

import numpy as np
import pulp
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from modeller_cases import INFEASIBLE, IS_PULP_4, Case, in_pulp, in_pyomo, pulp_status
from pyomo.dae import ContinuousSet, DerivativeVar, Integral

import ssp_dist.pulp
import ssp_dist.pyomo
from ssp_dist import InputError
from ssp_dist.api.modellers import modelling


@pytest.fixture
def asked(monkeypatch):
    """The keywords that each solve got."""
    calls, solve = [], modelling.solve
    monkeypatch.setattr(modelling, "solve", lambda lp, **own: calls.append(own) or solve(lp, **own))
    return calls


def test_pyomos_keywords_are_honoured_or_harmless(asked, tmp_path, capsys):
    model, solver = in_pyomo(Case()), pyo.SolverFactory("ssp", solver_io="lp", executable=None)
    solver.set_options("tol=1e-9 memory=1GB")
    harmless = {"keepfiles": True, "report_timing": False, "io_options": {}, "suffixes": ["dual"]}
    results = solver.solve(model, warmstart=True, logfile=tmp_path / "log", **harmless)
    assert results.Solver.Status == "ok" and results.problem.lower_bound == pytest.approx(
        model.cost()
    )
    assert "optimal" in (tmp_path / "log").read_text() and not capsys.readouterr().out
    first = solver.result
    solver.solve(model, warmstart=True, tee=True, timelimit=60, options_string="seed=3")
    assert "optimal" in capsys.readouterr().out
    assert asked[0]["warm_start"] is None and "seed" not in solver.options
    assert [asked[1][key] for key in ("tol", "memory", "seed", "time_limit")] == [
        1e-9,
        "1GB",
        3,
        60,
    ]
    assert np.concatenate(asked[1]["warm_start"]) == pytest.approx([*first.x, *first.y])
    assert ".".join(map(str, solver.version()[:3])) == ssp_dist.__version__
    with pytest.raises(InputError, match="tolerance"):
        solver.solve(model, options={"tolerance": 1e-6})
    with pytest.raises(RuntimeError, match="infeasible"):
        solver.solve(in_pyomo(INFEASIBLE), raise_exception_on_nonoptimal_result=True)


def test_pyomos_slack_is_the_nearer_bound_less_the_activity():
    model = pyo.ConcreteModel()
    model.x, model.slack = pyo.Var(bounds=(3, 3)), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    sides = [(1, None), (None, 7), (4, 4), (3.5, 9), (0, 5)]
    model.rows = pyo.Constraint(range(5), rule=lambda m, i: (sides[i][0], m.x + 1, sides[i][1]))
    pyo.SolverFactory("ssp").solve(model)
    assert [model.slack[row] for row in model.rows.values()] == pytest.approx([-3, 3, 0, -0.5, 1])


@pytest.mark.parametrize("indexed", [False, True])
def test_a_sub_block_is_solved_alone(indexed):
    model = pyo.ConcreteModel()
    model.x, model.parts = pyo.Var(bounds=(1, 5)), pyo.Block([1, 2]) if indexed else pyo.Block()
    model.outside = pyo.Constraint(expr=model.x >= 4)
    part = model.parts[1] if indexed else model.parts
    part.cost, part.need = pyo.Objective(expr=3 * model.x), pyo.Constraint(expr=model.x >= 2)
    part.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.SolverFactory("ssp").solve(part)
    assert (model.x.value, part.dual[part.need]) == pytest.approx((2, 3))


@pytest.mark.parametrize("scheme", ["dae.finite_difference", "dae.collocation"])
def test_a_dynamic_model_is_solved_once_it_is_discretised(scheme):
    model = pyo.ConcreteModel()
    model.t = ContinuousSet(bounds=(0, 1))
    model.x, model.u = pyo.Var(model.t), pyo.Var(model.t, bounds=(1, 2))
    model.rate = DerivativeVar(model.x, wrt=model.t)
    model.flow = pyo.Constraint(model.t, rule=lambda m, t: m.rate[t] == m.u[t])
    model.x[0].fix(0)
    model.effort = Integral(model.t, wrt=model.t, rule=lambda m, t: m.u[t])
    model.cost = pyo.Objective(expr=model.x[1] + model.effort)
    with pytest.raises(InputError, match="is not discretised"):
        pyo.SolverFactory("ssp").solve(model)
    pyo.TransformationFactory(scheme).apply_to(model, nfe=4)
    pyo.SolverFactory("ssp").solve(model, tol=1e-8)
    assert model.cost() == pytest.approx(2)


def test_a_kernel_model():
    model = pmo.block()
    model.x = pmo.variable_list([pmo.variable(lb=0), pmo.variable(lb=0, ub=6)])
    model.price, model.store = pmo.parameter(30), pmo.block()
    model.profit = pmo.objective(model.price * sum(model.x), sense=pmo.maximize)
    model.store.flour = pmo.matrix_constraint(np.array([[10.0, 6.0]]), ub=120, x=model.x)
    model.idle = pmo.constraint(model.x[0] <= 1)
    model.idle.deactivate()
    model.dual = pmo.suffix(direction=pmo.suffix.IMPORT)
    solver = pmo.SolverFactory("ssp")
    solver.solve(model, tol=1e-9)
    assert (model.profit(), model.dual[model.store.flour[0]]) == pytest.approx((432, 3))
    model.price.value = 60
    model.x[0].value = None
    model.load_solution(solver.solve(model, load_solutions=False, warmstart=True).solution(0))
    assert model.profit() == pytest.approx(864, rel=1e-3)
    model.choice = pmo.sos1(model.x)
    with pytest.raises(InputError, match="'choice' is a sos"):
        solver.solve(model)


def test_pulps_keywords_are_honoured_or_harmless(asked, tmp_path):
    model, log = in_pulp(Case()), tmp_path / "log"
    usual = {"warmStart": True, "keepFiles": False, "gapAbs": 1, "maxNodes": 5, "threads": 1}
    solver = pulp.getSolver("SSP", msg=False, gapRel=1e-7, logPath=str(log), **usual)
    assert pulp_status(model.solve(solver)) == "Optimal" and "optimal" in log.read_text()
    model.solve(pulp.getSolverFromDict(solver.toDict() | {"gapRel": 0.05}))
    assert [each["tol"] for each in asked] == [1e-7, 1e-4] and asked[0]["warm_start"] is None
    assert asked[1]["warm_start"][0] == pytest.approx(solver.result.x)


@pytest.mark.skipif(IS_PULP_4, reason="PuLP 4 itself refuses such a name")
def test_pulps_own_names_clash_with_none_of_the_users():
    model = pulp.LpProblem("clash", pulp.LpMaximize)
    a, b = model.add_variable("a", 0), model.add_variable("b", 0)
    model += 2 * a + 3 * b
    model += a + b <= 5, "_C1"
    model += b <= 1
    model.solve(solver := ssp_dist.pulp.SSP(msg=False))
    assert pulp.value(model.objective) == pytest.approx(11, rel=1e-3)
    assert list(solver.result.constraints.index) == ["_C1", "_C2"]


def test_repeated_names_are_numbered():
    assert modelling.distinct(["x", "x#2", "x", "y", "x"]) == ["x", "x#2", "x#3", "y", "x#4"]
