"""Checkpoints that were saved while a finisher was at work, or a feasible point was sought.

Each folder has an LP, a checkpoint that the release `saved`, and one from a few steps `later`. The
simplex was switched off, and so was presolve.
"""

import dataclasses
import shutil

import numpy as np
import pytest

from ssp_dist import read, solve
from ssp_dist.api.check import check_solution
from ssp_dist.core.settings import Settings
from ssp_dist.core.workspace import Workspace
from ssp_dist.formats.solution.base import SolutionFile
from ssp_dist.methods.dual.method import DualMethod
from ssp_dist.methods.team import Team
from ssp_dist.run.checkpoint import Checkpoints
from ssp_dist.run.snapshots import take_up
from tests.support import hard_lps
from tests.support.paths import FIXTURES

pytestmark = pytest.mark.usefixtures("no_simplex")
FOLDER = FIXTURES / "checkpoint-v2-finishers"
# The finisher that is active, and the status and optimum by HiGHS.
CASES = {
    "polishing-y": ("polishing", "optimal", -2.0279068548),
    "polishing-x": ("polishing", "optimal", -172.63020833),
    "interior": ("interior point", "optimal", 105.051),
    "ray": ("ray search", "infeasible", None),
    "feasible-point": ("", "unbounded", None),
}


def load(case, which, tmp_path):
    problem = read(FOLDER / case / "problem.mps")
    folder = shutil.copytree(FOLDER / case / which, tmp_path / which)
    return problem, Checkpoints(folder, problem._fingerprint(), Workspace(), Settings()).load()


def restored(problem, saved):
    """All that a new method holds after it has taken up a checkpoint."""
    method = DualMethod(problem, Settings(), Team(Workspace()))
    rows = take_up(method, saved)
    return method.state_values() | {name: np.array(vector[:]) for name, vector in rows.items()}


def is_proved(problem, result):
    solution = SolutionFile(result._vectors, result.status)
    return check_solution(problem, solution, Settings(), Workspace()).holds


def altered(name, value):
    if name in ("phase", "other_side"):
        return "starting" if name == "phase" else {"parked": "polished"}.get(value, "parked")
    if isinstance(value, list | np.ndarray):
        return np.array([7.0, 8.0]) if isinstance(value, np.ndarray) else [7.0, 8.0]
    return not value if isinstance(value, bool) else 12345


@pytest.mark.parametrize("case", CASES)
def test_every_stored_field_and_vector_is_taken_up(case, tmp_path, caplog):
    problem, saved = load(case, "saved", tmp_path)
    state = restored(problem, saved)
    assert not caplog.text and state["loop.active"] == CASES[case][0]
    for name, vector in saved.rows.items():
        np.testing.assert_array_equal(state[name], vector[:])
    for name, value in saved.values.items():
        if name.endswith("cones"):  # An LP has none, and tests/svm has a checkpoint that does.
            continue
        values = saved.values | {name: altered(name, value)}
        other = restored(problem, dataclasses.replace(saved, values=values))
        assert any(not np.array_equal(state[key], other.get(key)) for key in state), name


@pytest.mark.parametrize("case", [case for case in CASES if case != "interior"])
def test_a_run_goes_on_as_the_release_did(case, tmp_path, monkeypatch):
    problem, _ = load(case, "saved", tmp_path)
    later, snapshots = load(case, "later", tmp_path)[1], []
    monkeypatch.setattr(Checkpoints, "save", lambda _, snapshot: snapshots.append(snapshot))
    solve(problem, checkpoint=tmp_path / "saved", checkpoint_every=0, threads=1)
    [ours] = [each for each in snapshots if each.passes == pytest.approx(later.passes)]
    assert ours.rounds == later.rounds
    found, expected = restored(problem, ours), restored(problem, later)
    for state in (found, expected):  # The release kept only the restarts of the present stall.
        counts = [state.pop(f"iteration.{name}") for name in ("restarts", "parked_restarts")]
        state["stall"] = counts[bool(state["loop.active"])] - state.pop("ray search.stall_restarts")
        del state["interior point.least_estimate"]  # The release had no such forecast.
    assert found.keys() == expected.keys()
    for name, value in expected.items():
        is_text = isinstance(value, str | list)
        assert found[name] == (value if is_text else pytest.approx(value, 1e-6, 1e-9)), name


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("case", CASES)
def test_it_ends_with_the_right_answer(case, threads, tmp_path, caplog):
    (problem, saved), (active, status, optimum) = load(case, "saved", tmp_path), CASES[case]
    result = solve(problem, checkpoint=tmp_path / "saved", threads=threads)
    assert result.history[0].passes >= saved.passes and not caplog.text
    assert (result.status, result.finished_by) == (status, active or "ray search")
    assert result.objective == (optimum and pytest.approx(optimum, rel=2e-4))


@pytest.mark.parametrize("case", ["ray", "feasible-point"])
def test_version_1_goes_on_to_the_same_proof(case, tmp_path, caplog):
    problem = read(FOLDER / case / "problem.mps")
    shutil.copytree(FIXTURES / "checkpoint-v1-rays" / case, tmp_path, dirs_exist_ok=True)
    saved = Checkpoints(tmp_path, problem._fingerprint(), Workspace(), Settings()).load()
    state = restored(problem, saved)
    assert state["loop.active"] == CASES[case][0]
    assert state["judge.has_descent_ray"] == (case == "feasible-point")
    result = solve(problem, checkpoint=tmp_path)
    assert result.history[0].passes >= saved.passes and not caplog.text
    assert (result.status, result.finished_by) == (CASES[case][1], "ray search")
    assert is_proved(problem, result)  # Version 1 accepted a rougher ray of x than today's rule.


@pytest.mark.parametrize("shape", [(40, 30), (30, 40)])
def test_a_saved_ray_is_kept_if_it_holds_and_sought_again_if_not(shape, tmp_path, monkeypatch):
    cases = (hard_lps.ordinary(np.random.default_rng(seed), *shape, False) for seed in range(20))
    lp = next(lp for lp in cases if hard_lps.with_highs("", lp).status == "unbounded")
    problem, snapshots = lp.problem(), []
    with monkeypatch.context() as patch:
        patch.setattr(Checkpoints, "save", lambda _, snapshot: snapshots.append(snapshot))
        whole = solve(problem, presolve=False, checkpoint=tmp_path, checkpoint_every=0)
    saved = next(each for each in snapshots if each.values["judge.has_descent_ray"])
    [name] = {"ray", "ray_x"} & saved.rows.keys()
    for noise in (0.0, 1e-3):
        ray = saved.rows[name][:] + noise * np.random.default_rng(0).normal(size=len(lp.c))
        folder = Checkpoints(tmp_path, problem._fingerprint(), Workspace(), Settings())
        folder.save(dataclasses.replace(saved, rows=saved.rows | {name: ray}))
        result = solve(problem, checkpoint=tmp_path)
        assert result.status == "unbounded" and is_proved(problem, result)
        assert (result.passes > whole.passes) if noise else (result.passes == whole.passes)


def test_a_checkpoint_of_version_3_resumes(tmp_path, caplog):
    problem = read(FOLDER / "polishing-x" / "problem.mps")
    shutil.copytree(FIXTURES / "checkpoint-v3", tmp_path, dirs_exist_ok=True)
    result = solve(problem, checkpoint=tmp_path)
    assert result.history[0].passes > 237 and not caplog.text
    assert (result.status, result.finished_by) == ("optimal", "polishing")
    assert result.objective == pytest.approx(CASES["polishing-x"][2], rel=2e-4)


def test_a_checkpoint_of_version_3_resumes_at_its_interior_point_step(tmp_path, caplog):
    problem = read(FOLDER / "interior" / "problem.mps")
    shutil.copytree(FIXTURES / "checkpoint-v3-interior", tmp_path, dirs_exist_ok=True)
    result = solve(problem, checkpoint=tmp_path, presolve=False)
    assert (result.status, result.finished_by) == ("optimal", "interior point")
    assert result.history[0].gap < 0.01 and result.rounds == 0 and not caplog.text
    assert result.objective == pytest.approx(CASES["interior"][2], rel=2e-4)
