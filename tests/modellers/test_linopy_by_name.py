"""linopy and PyPSA with solver_name="ssp"."""

import importlib
import pickle

import linopy
import pypsa
import pytest
from modeller_cases import INTEGER, Case, in_linopy

import ssp_dist.linopy
from ssp_dist import InputError
from ssp_dist.api.modellers import linopy_solver


@pytest.mark.parametrize("io_api", [None, "direct", "mps"])
def test_the_answer_is_that_of_highs_and_no_file_is_left(io_api, tmp_path):
    ours, theirs = in_linopy(Case(maximize=True)), in_linopy(Case(maximize=True))
    ours.solver_dir = tmp_path
    assert ours.solve("ssp", io_api=io_api, tol=1e-9) == theirs.solve() == ("ok", "optimal")
    assert (ours.solver_name, theirs.solver_name) == ("ssp", "highs")
    assert ours.solution.x.values == pytest.approx(theirs.solution.x.values, nan_ok=True)
    assert ours.dual.con0.item() == pytest.approx(theirs.dual.con0.item())
    assert pickle.loads(pickle.dumps(ours.solver)).result.objective == ours.objective.value
    assert not list(tmp_path.iterdir())


def test_the_files_that_a_user_names_are_written_and_read(tmp_path, caplog):
    model, files = in_linopy(Case()), {name: tmp_path / name for name in ("log", "basis", "a.lp")}
    named = {"log_fn": files["log"], "basis_fn": files["basis"], "problem_fn": files["a.lp"]}
    model.solve("ssp", keep_files=True, solution_fn=tmp_path / "unused", tol=1e-9, **named)
    optimum = model.objective.value
    assert "optimal" in files["log"].read_text()
    assert ssp_dist.solve(ssp_dist.read(files["a.lp"])).objective == pytest.approx(optimum, 1e-3)
    for start, is_warm in (("basis", True), ("log", False)):
        model.solve("ssp", warmstart_fn=files[start], max_passes=1, presolve=False)
        assert (model.objective.value == pytest.approx(optimum)) == is_warm
        assert ("starting cold" in caplog.text) != is_warm


def test_integers_are_refused_unless_relaxed():
    model = in_linopy(INTEGER)
    with pytest.raises(InputError, match="'x' is an integer"):
        model.solve("ssp")
    assert model.solve("ssp", relax=True) == ("ok", "optimal")


def test_an_infeasible_model_lists_its_conflict_and_a_limit_names_its_row(caplog):
    model = in_linopy(Case(row_lower=(-1e9, -3.0, 200.0), row_upper=(8e3, 1e9, 200.0)))
    model.solve("ssp", max_passes=1, presolve=False)
    assert "pass_limit" in caplog.text and "row 'con4' is violated" in caplog.text
    least = model.add_constraints(model.variables["x"].sel(j=0) >= 5.5, name="least")
    assert model.solve("ssp") == ("warning", "infeasible") and "'least'" in caplog.text
    assert model.compute_infeasibilities() == [least.labels.item()]
    assert "least" in model.format_infeasibilities()


def test_a_linopy_that_has_changed_is_reported_and_solve_still_works(monkeypatch):
    monkeypatch.setattr(linopy, "available_solvers", [])
    monkeypatch.delattr(linopy_solver.solvers, "_SOLVER_PROBE_ORDER")
    with pytest.warns(RuntimeWarning, match="has changed.*_SOLVER_PROBE_ORDER"):
        importlib.reload(ssp_dist.linopy)
    assert ssp_dist.linopy.solve(in_linopy(Case())) == ("ok", "optimal")


def test_pypsas_rolling_horizon():
    network = pypsa.Network()
    network.set_snapshots(range(4))
    network.add("Bus", "town")
    network.add("Load", "homes", bus="town", p_set=[10, 20, 30, 40])
    network.add("Generator", ["coal", "gas"], bus="town", p_nom=25, marginal_cost=[10, 30])
    network.optimize.optimize_with_rolling_horizon(
        horizon=2, solver_name="ssp", solver_options={"tol": 1e-8}, log_to_console=False
    )
    assert network.generators_t.p["gas"].tolist() == pytest.approx([0, 0, 5, 15], abs=1e-5)
    assert network.buses_t.marginal_price["town"].tolist() == pytest.approx([10, 10, 30, 30])
