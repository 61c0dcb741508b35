"""Problems with cones, from CVXPY and from ready-made parts, on threads, workers and disk."""

import numpy as np
import pytest
from click.testing import CliRunner
from distributed import Client

from ssp_dist import CompositeProblem, InputError, read, solve
from ssp_dist.cli.main import main
from ssp_dist.composite import (
    Ball,
    ConeConstraints,
    GroupPenalty,
    LinearConstraints,
    LinearCost,
    LogisticLoss,
    SquaredLoss,
)
from ssp_dist.methods.dual.finishers.base import leaving_out
from ssp_dist.methods.factor import subtree
from tests.support.clusters import threaded_cluster
from tests.support.paths import FIXTURES
from tests.support.random_cones import clarabel, disagreement, seeded_parts

BOTH_WAYS = pytest.mark.parametrize("eager", [False, True], ids=["sweeps", "steps"])


@BOTH_WAYS
@pytest.mark.parametrize("seed", [*range(8), 545, 1230, 1330])
def test_status_objective_and_duals_agree_with_clarabel(seed, eager):
    with leaving_out(eager=eager):
        assert disagreement(seed, max_passes=1e5)[1] == ""


@BOTH_WAYS
@pytest.mark.parametrize("seed", range(12))
def test_ready_made_parts_agree_with_clarabel(seed, eager):
    ours, theirs, x = seeded_parts(seed)
    with leaving_out(eager=eager):
        result = solve(ours, max_passes=1e5)
    assert result.status == clarabel(theirs)
    if result.status == "optimal":
        assert result.objective == pytest.approx(theirs.value, rel=2e-4, abs=1e-6)
        assert result.bound is None or result.bound <= theirs.value + 1e-6 * (1 + abs(theirs.value))
        x.value = result.x
        assert result.objective == pytest.approx(theirs.objective.value, rel=1e-7, abs=1e-9)
        assert all(np.max(each.violation()) < 1e-6 for each in theirs.constraints)


@BOTH_WAYS
@pytest.mark.parametrize("has_equation", [False, True])
def test_a_group_lasso_has_exact_zeros(has_equation, eager):
    rng = np.random.default_rng(0)
    A, truth = rng.normal(size=(200, 60)), np.r_[rng.normal(size=10) + 2, np.zeros(50)]
    penalty = GroupPenalty(np.arange(60).reshape(12, 5), 80.0)
    limits = [LinearConstraints(np.ones((1, 60)), lower=truth.sum() - 1, upper=truth.sum() - 1)]
    loss = SquaredLoss(A, A @ truth + rng.normal(size=200))
    with leaving_out(eager=eager):
        result = solve(CompositeProblem([loss, penalty], limits * has_equation))
    assert result.status == "optimal" and np.array_equal(result.x != 0, truth != 0)


def test_the_first_steps_do_not_depend_on_the_units_of_the_objective():
    rng = np.random.default_rng(0)
    A, b, groups = rng.normal(size=(300, 10)), rng.normal(size=300), np.arange(10).reshape(5, 2)
    first, second = (
        solve(
            CompositeProblem([SquaredLoss(A, b, weight=w), GroupPenalty(groups, w)]), max_passes=28
        )
        for w in (1.0, 2.0**-20)
    )
    assert first.x.any() and second.x == pytest.approx(first.x, rel=1e-6)


def robust_lp(count):
    """Maximises a sum, where aᵢᵀx + ‖Pᵢx‖ ≤ 1."""
    rng = np.random.default_rng(0)
    a, P = rng.normal(size=(count, 10)), rng.normal(size=(3 * count, 10)) / 4
    problem = CompositeProblem(LinearCost(-np.ones(10)), ConeConstraints(P, 0, -a, 1))
    return problem, lambda x: 1 - a @ x - np.linalg.norm((P @ x).reshape(-1, 3), axis=1)


def test_many_cones_on_threads_and_workers():
    problem, slack = robust_lp(6000)
    alone = solve(problem, threads=1)
    assert alone.status == "optimal" and alone.passes < 100  # by the working set
    with threaded_cluster(2) as cluster, Client(cluster) as client:
        on_workers = solve(problem, client=client)
    for result in (alone, solve(problem, threads=3), on_workers):
        assert result.objective == pytest.approx(alone.objective, rel=2e-4)
        assert slack(result.x).min() > -1e-8 and result.y.min() >= 0
        assert result.y.sum() == pytest.approx(-alone.objective, rel=2e-4)  # the dual objective
    assert on_workers.workers == 2


def test_steps_on_several_leaves_resume_from_a_checkpoint(tmp_path, monkeypatch):
    monkeypatch.setattr(subtree, "_LARGEST_LEAF", 10**4)
    problem, _ = robust_lp(3000)
    with leaving_out(eager=True):
        whole = solve(problem, threads=2)
        stopped = solve(problem, threads=2, checkpoint=tmp_path, max_passes=whole.passes / 2)
        resumed = solve(problem, threads=1, checkpoint=tmp_path)
    assert (stopped.status, resumed.finished_by) == ("pass_limit", "interior point")
    assert resumed._costs["interior_steps"] < whole._costs["interior_steps"]
    assert resumed.objective == pytest.approx(whole.objective, rel=2e-4)


def capped(least):
    """The optimum is −1 + 0.5·1, at (0.6, 0.8)."""
    cone = ConeConstraints(np.eye(2), 0, np.zeros((1, 2)), 1.0)
    objective = [LinearCost([-0.6, -0.8]), GroupPenalty([[0, 1]], 0.5)]
    return CompositeProblem(objective, [LinearConstraints([[1, 1]], lower=least), cone])


def test_the_commands_solve_and_check_a_stored_problem(tmp_path):
    def run(*words):
        return CliRunner().invoke(main, list(map(str, words))).exit_code

    feasible, infeasible, answer = FIXTURES / "store-v3-cones", tmp_path / "p", tmp_path / "a.npz"
    capped(1.5).save(infeasible)
    for store, other in ((feasible, infeasible), (infeasible, feasible)):
        solve(read(store)).save(answer)
        assert (run("check", store, answer), run("check", other, answer)) == (0, 1)
    assert run("solve", feasible) == run("info", feasible) == 0
    result = solve(read(feasible), tol=1e-8)
    assert result.objective == pytest.approx(-0.5)
    # A point a little outside the cone has a better objective, and is not optimal.
    np.savez(answer, x=result.x * [1.00001, 1, 1], y=result.y)
    assert run("check", feasible, answer) == 1
    with pytest.raises(InputError, match="no option can change"):
        read(feasible, lower=0)


def test_a_cap_that_cannot_be_met_is_infeasible():
    result = solve(capped(1.5))
    assert result.status == "infeasible" and result.certificate[:2].min() > 0


def test_a_limit_leaves_x_in_the_domain_and_ssp_keeps_what_it_alone_takes():
    A = np.random.default_rng(0).normal(size=(50, 5))
    problem = CompositeProblem(SquaredLoss(A, A.sum(axis=1)), domain=Ball(0.5))
    for passes in (4, 30, None):
        result = solve(problem, max_passes=passes)
        assert np.linalg.norm(result.x) <= 0.5 * (1 + 1e-14)
        assert result.objective == pytest.approx(np.sum((A @ (result.x - 1)) ** 2) / 2)
    assert solve(problem, warm_start=result).status == result.status == "optimal"
    assert solve(problem, beta=1.5, max_passes=5).method == "ssp"
    logistic = CompositeProblem(LogisticLoss(A, np.sign(A[:, 0])), domain=Ball(0.5))
    assert solve(logistic, max_passes=5).method == "ssp"
