"""Runs at default settings with functions of the user's: settling, and tangents kept as rows."""

import numpy as np
import pytest

from ssp_dist import CompositeProblem, solve
from ssp_dist import composite as parts
from ssp_dist.methods.ssp import effort

DISC = parts.Constraint(lambda x: x @ x - 1, lambda x: 2 * x)
AS_A_SET = parts.ConvexSet(lambda x: x / max(np.linalg.norm(x), 1))


@pytest.fixture(autouse=True)
def short_default_limit(monkeypatch):
    monkeypatch.setattr(effort, "_DEFAULT_WORK", 10**7)
    monkeypatch.setattr(effort, "_LEAST_DEFAULT_PASSES", 8)


@pytest.mark.parametrize("disc", [DISC, AS_A_SET], ids=["function", "set"])
def test_tangents_finish_beside_rows_and_a_box_and_bound_the_optimum(disc):
    # With x₀ ≥ -0.28 and x₂ ≥ 0, the least point of the ball is (-0.28, -0.96, 0).
    row, box = parts.LinearConstraints([[1, 0, 0]], lower=-0.28), parts.Box([-9, -9, 0])
    result = solve(CompositeProblem(parts.LinearCost([3, 4, 1]), [disc, row], box))
    assert result.status == "pass_limit" and "tangents" in result.message
    assert result.x == pytest.approx([-0.28, -0.96, 0], abs=1e-6)
    assert -4.68 - 1e-5 < result.bound <= -4.68 and result.max_violation < 1e-6


def test_a_limit_or_a_method_that_is_given_runs_only_the_papers_steps():
    problem = CompositeProblem(parts.LinearCost([3, 4]), DISC)
    for options in ({"max_passes": 300}, {"method": "ssp"}, {"beta": 1.0}):
        result = solve(problem, **options)
        assert result.bound is None and "may be off by" in result.message


def test_constraints_that_contradict_each_other_are_reported():
    far = parts.Constraint(lambda x: 3 - x.sum(), lambda x: -np.ones(2))
    result = solve(CompositeProblem(parts.LinearCost([3, 4]), [DISC, far]))
    assert "no x is feasible" in result.message and result.max_violation > 0.1


def test_an_unbounded_problem_gets_no_bound():
    wall = parts.Constraint(lambda x: x[0] - 1, lambda x: [1, 0])
    assert solve(CompositeProblem(parts.LinearCost([-1, 1]), wall)).bound is None


@pytest.mark.parametrize(("noise", "settles"), [(0.0, True), (3.0, False)])
def test_the_default_limit_grows_until_x_has_settled(noise, settles):
    target = np.array([0.3, -0.4])
    loss = parts.Loss(lambda x, e: x - target + noise * e, sample=lambda rng: rng.normal(size=2))
    problem = CompositeProblem(loss, DISC, size=2)
    result, plain = solve(problem), solve(problem, method="ssp")
    assert ("x has settled" in result.message) == settles
    assert result.passes == pytest.approx(plain.passes * (1 if settles else 8), rel=0.2)
    said = float(result.message.partition("off by ")[2].split()[0])
    assert np.linalg.norm(result.x - target) / 0.5 <= max(3 * said, 1e-9)
