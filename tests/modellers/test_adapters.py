"""Each adapter against HiGHS through the same tool."""

import re

import numpy as np
import pulp
import pyomo.environ as pyo
import pytest
from modeller_cases import (
    INFEASIBLE,
    INTEGER,
    IS_PULP_4,
    OPTIMAL,
    QUADRATIC,
    UNBOUNDED,
    Case,
    in_linopy,
    in_pulp,
    in_pyomo,
    pulp_status,
)

import ssp_dist.linopy
import ssp_dist.pulp
import ssp_dist.pyomo
from ssp_dist import InputError
from tests.support.paths import ROOT

LIMIT = {"max_passes": 1, "tol": 1e-14, "presolve": False}


def by_pulp(case, **options):
    model = in_pulp(case)
    solver = ssp_dist.pulp.SSP(msg=False, **options) if options else pulp.HiGHS(msg=False)
    status = pulp_status(model.solve(solver))
    # PuLP 3's HiGHS interface gives the duals of a negated objective, unlike its CBC interface.
    sign = -1 if case.maximize and not options and not IS_PULP_4 else 1
    return status, lambda: [
        pulp.value(model.objective),
        *(number for x in model.variables() for number in (x.varValue, sign * x.dj)),
        *(number for row in model.constraints() for number in (sign * row.pi, abs(row.slack))),
    ]


def by_pyomo(case, **options):
    model = in_pyomo(case)
    if options:
        results = pyo.SolverFactory("ssp").solve(model, **options)
    else:
        results = pyo.SolverFactory("appsi_highs").solve(
            model, load_solutions=case in OPTIMAL.values()
        )
    return str(results.solver.termination_condition), lambda: [
        pyo.value(model.cost),
        *(number for x in model.x.values() for number in (x.value, model.rc[x])),
        *(model.dual[row] for row in model.rows.values()),
    ]


def by_linopy(case, **options):
    model = in_linopy(case)
    outcome = ssp_dist.linopy.solve(model, **options) if options else model.solve("highs")
    assert outcome == (model.status, model.termination_condition)
    return outcome[1], lambda: [
        model.objective.value,
        *model.solution.x.values,
        *(float(row.dual) for _, row in model.constraints.items()),
    ]


TOOLS = pytest.mark.parametrize("by_tool", [by_pulp, by_pyomo, by_linopy])


@TOOLS
@pytest.mark.parametrize("case", OPTIMAL.values(), ids=OPTIMAL)
def test_an_optimum_lands_where_that_of_highs_does(by_tool, case):
    (status, ours), (expected, theirs) = by_tool(case, tol=1e-9), by_tool(case)
    assert status == expected and status.lower() == "optimal"
    assert ours() == pytest.approx(theirs(), abs=1e-5, nan_ok=True)


@pytest.mark.parametrize("case", QUADRATIC.values(), ids=QUADRATIC)
def test_quadratic_costs_agree_with_highs(case):
    theirs = by_linopy(case)[1]()
    assert by_linopy(case, tol=1e-10)[1]() == pytest.approx(theirs, abs=1e-4, nan_ok=True)
    ours, (objective, x, _, *rest) = by_pyomo(case, tol=1e-10)[1](), theirs
    assert ours[0] - case.offset == pytest.approx(objective)
    assert [*ours[1:9:2], *ours[9:]] == pytest.approx([x, *rest], abs=1e-4)


def test_other_quadratic_costs_are_refused_by_name():
    model, solver = in_pyomo(Case()), pyo.SolverFactory("ssp")
    x = model.x
    for cost, cause in (
        (x[0] * x[1], r"not convex.*'x\[1\]'"),
        (x[0] ** 3, "'cost' has nonlinear"),
        (-(x[2] ** 2), r"'x\[2\]'.*not convex"),
    ):
        model.cost.expr = cost
        with pytest.raises(InputError, match=cause):
            solver.solve(model)
    model = in_linopy(Case())
    first, second = (model.variables["x"].sel(j=j, drop=True) for j in (0, 2))
    for cost, cause in ((first * second, r"convex.*'x\[2\]'"), (-second * second, "convex")):
        model.add_objective(cost, overwrite=True)
        with pytest.raises(InputError, match=cause):
            ssp_dist.linopy.solve(model)


@TOOLS
@pytest.mark.parametrize(("case", "word"), [(INFEASIBLE, "infeasible"), (UNBOUNDED, "unbounded")])
def test_a_model_without_an_optimum_gets_the_status_of_highs(by_tool, case, word):
    assert by_tool(case, tol=1e-6)[0].lower() == by_tool(case)[0].lower() == word


@pytest.mark.parametrize(
    ("by_tool", "word"),
    [
        (by_pulp, "IterationLimit" if IS_PULP_4 else "Not Solved"),
        (by_pyomo, "maxIterations"),
        (by_linopy, "iteration_limit"),
    ],
)
def test_a_limit_gives_a_point_and_claims_no_optimum(by_tool, word):
    status, numbers = by_tool(Case(), **LIMIT)
    assert status == word and np.isfinite(numbers()[:2]).all()


@pytest.mark.parametrize(
    ("by_tool", "relax"),
    [(by_pulp, {"mip": False}), (by_pyomo, {"relax": True}), (by_linopy, {"relax": True})],
)
def test_integers_are_refused_by_name_unless_relaxed(by_tool, relax):
    with pytest.raises(InputError, match="the variable 'x.*' is an integer"):
        by_tool(INTEGER, tol=1e-6)
    relaxed = by_tool(INTEGER, tol=1e-9, **relax)[1]()
    assert relaxed[0] == pytest.approx(by_tool(Case())[1]()[0])


@TOOLS
def test_a_model_without_constraints(by_tool):
    case = Case(rows=(), row_lower=(), row_upper=(), lower=(1.0,) * 4, offset=0)
    assert by_tool(case, tol=1e-9)[1]()[0] == pytest.approx(3 - 8 + 1.5 + 0.7)


def test_linopys_causes_have_names():
    model = in_linopy(Case())
    model.add_constraints(model.variables["x"].sel(j=[0, 2]) >= 4.5, name="least")
    causes = ssp_dist.linopy.solve(model).result.explain()
    assert {"least[2]", "x[2]"} <= {cause.name for cause in causes}
    assert "variable 'x[" in ssp_dist.linopy.solve(in_linopy(UNBOUNDED)).result.message


def test_pulps_slack_is_the_side_less_the_activity_and_no_objective_is_needed():
    model = pulp.LpProblem()
    x = model.add_variable("x", 3, 3)
    model += x >= 1, "floor"
    assert pulp_status(model.solve(ssp_dist.pulp.SSP(msg=False))) == "Optimal"
    assert model.get_constraint_by_name("floor").slack == pytest.approx(-2)


def test_pyomo_loads_a_solution_later_on_request():
    model, solver = in_pyomo(Case()), pyo.SolverFactory("ssp")
    solver.options["tol"] = 1e-9
    results = solver.solve(model, load_solutions=False)
    assert pyo.check_optimal_termination(results) and model.x[0].value is None
    model.solutions.load_from(results)
    assert pyo.value(model.cost) == pytest.approx(solver.result.objective)


def test_parts_that_no_lp_has_are_refused_by_name():
    model = in_pyomo(Case())
    model.curve = pyo.Constraint(expr=model.x[0] * model.x[1] <= 1)
    with pytest.raises(InputError, match="'curve' has quadratic"):
        pyo.SolverFactory("ssp").solve(model)
    model.choice = pyo.SOSConstraint(var=model.x, sos=1)
    with pytest.raises(InputError, match="'choice' is a SOSConstraint"):
        pyo.SolverFactory("ssp").solve(model)


@pytest.mark.parametrize("kind", ["sos1", "sos2"])
@pytest.mark.parametrize("mip", [True, False])
def test_pulps_sos_sets_are_refused_by_name(kind, mip):
    model = pulp.LpProblem()
    x = [model.add_variable(name, 0, 3) for name in "abc"]
    model += -pulp.lpSum(x)
    members = {each: place for place, each in enumerate(x)}
    if IS_PULP_4:
        model.add_sos_group(getattr(pulp._rustcore.SosKind, kind.title()), "either", members)
    else:
        getattr(model, kind)["either"] = members
    with pytest.raises(InputError, match=f"'either' is an {kind.upper()} set"):
        model.solve(ssp_dist.pulp.SSP(mip=mip, msg=False))


def test_nothing_of_a_pyomo_model_is_dropped():
    solver, model = pyo.SolverFactory("ssp"), in_pyomo(Case())
    model.unused = pyo.Var(bounds=(2, 1))
    assert solver.solve(model).solver.termination_condition == "infeasible"
    model.sosno = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.sosno[model.x[0]] = model.sosno[model.x[1]] = 1
    with pytest.raises(InputError, match="'sosno' declares an SOS set"):
        solver.solve(model)
    model.deactivate()
    for other, cause in ((model, "deactivated"), (pyo.AbstractModel(), "abstract")):
        with pytest.raises(InputError, match=cause):
            solver.solve(other)


def test_the_examples_in_the_manual_agree(capsys):
    page = ROOT / "docs" / "modellers.md"
    for code in re.findall(r"```python\n(import .*?)```", page.read_text(), re.DOTALL):
        exec(code, {})
    assert capsys.readouterr().out.split() == ["432.0", "8.4", "3.0"] * 3
