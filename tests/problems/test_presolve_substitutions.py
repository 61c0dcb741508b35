import logging
import shutil
from functools import partial

import clarabel
import numpy as np
import pytest
import scipy.sparse

from ssp_dist import InputError, LinearProgram, read, solve
from ssp_dist.api import solve as solving
from ssp_dist.core.settings import Settings
from ssp_dist.core.workspace import Workspace
from ssp_dist.kernels.presolve import tape
from ssp_dist.problems.generators.two_sided import generate_family
from ssp_dist.problems.presolve import reductions as choosing
from ssp_dist.problems.presolve.postsolve import postsolve
from ssp_dist.problems.presolve.reduced import restrict
from tests.support.paths import FIXTURES
from tests.support.presolve_cases import (
    aliased_lp,
    cutting_small_problems,
    dual_objective,
    fault_of,
    linked_lp,
    reduced_of,
    reductions_of,
    violation,
    with_aliases,
    with_totals,
)
from tests.support.random_lps import Lp, solvable_lp
from tests.support.random_qps import Qp
from tests.support.store_cases import gather

INF = np.inf


@pytest.fixture(autouse=True)
def log(caplog):
    caplog.set_level(logging.INFO, "ssp_dist")
    return caplog


def as_lp(problem):
    A, v = gather(problem._store)
    return Lp(v["cost"], A.toarray(), v["row_lower"], v["row_upper"], v["lower"], v["upper"])


def steps_of(reductions):
    steps = reductions.windows._steps
    return set(steps[: steps.length]["kind"].tolist())


def test_answers_and_certificates_hold_for_the_users_lp(log):
    statuses = []
    for seed in range(72):
        (plain, lp), sense = aliased_lp(seed), -1 if seed % 5 == 0 else 1
        tol = (1e-4, 1e-8)[seed // 6 % 2]
        result = solve(lp._replace(c=sense * lp.c).problem(maximize=sense < 0), tol=tol)
        assert fault_of(lp, *plain.highs(), result, tol, sense) is None, seed
        statuses.append(result.status)
    assert min(map(statuses.count, ("optimal", "infeasible", "unbounded"))) > 5
    assert "as given" not in log.text


def test_quadratic_costs_agree_with_clarabel(log):
    solved = 0
    for seed in range(0, 90, 3):
        rng = np.random.default_rng(seed)
        lp = with_aliases(aliased_lp(seed)[0], rng, 6, decades=1)
        qp = Qp(lp, rng.uniform(0.1, 3, lp.c.size) * (rng.random(lp.c.size) < 0.4))
        status, optimum = qp.reference()
        result = solve(qp.problem(-1 if seed % 2 else 1), tol=1e-7)
        assert result.status == status, seed
        if status == "optimal":
            solved += 1
            assert qp.objective(result.x) == pytest.approx(optimum, rel=1e-5, abs=1e-5), seed
    assert solved > 10 and log.text.count("presolve leaves") > 15 and "fails" not in log.text


# A core that presolve cannot reduce, in the columns 0 and 1, and what each case adds to it.
CORE = [[1, 2], [3, 1], [1, -1]]
BY_HAND = {
    "an alias": ([1, 1, 2], [[1, 0, 1], [3, 1, 0], [1, -1, 0], [0, -2, 1]], [4, 6, -9, 0], 3),
    "a slack": ([1, 1, 0], [[1, 2, -1], [3, 1, 0], [1, -1, 0]], [4, 6, -9], 0),
    "a total": ([0, 0, 1], [[1, 2, 0], [3, 1, 0], [1, -1, 0], [1, 1, -1]], [4, 6, -9, 0], 3),
    "a parallel row": ([1, 1], [*CORE, [2, 4]], [3, 6, -9, 8], None),
    "a parallel column": ([1, 1, 2], [[1, 2, 4], [3, 1, 2], [1, -1, -2]], [4, 6, -9], None),
    "a dearer parallel column": ([1, 1, 3], [[1, 2, 4], [3, 1, 2], [1, -1, -2]], [4, 6, -9], None),
}


@pytest.mark.parametrize("name", BY_HAND)
def test_each_reduction_leaves_the_core(name):
    c, A, row_lower, equation = BY_HAND[name]
    A, row_lower = np.array(A, float), np.array(row_lower, float)
    row_upper = np.full(len(A), INF)
    if equation is not None:
        row_upper[equation] = row_lower[equation]
    lp = Lp(np.array(c, float), A, row_lower, row_upper, np.zeros(len(c)), np.full(len(c), INF))
    reduced, result = reduced_of(reductions_of(lp.problem())), solve(lp.problem(), tol=1e-9)
    assert (reduced.shape, reduced.nonzeros) == ((3, 2), 6)
    assert fault_of(lp, *lp.highs(), result, 1e-9) is None


def test_parallel_rows_that_cross_are_a_certificate():
    result = solve(LinearProgram([1, 1], [*CORE, [-2, -4]], [4, 6, -9, -7], lower=-INF))
    assert (result.status, result.finished_by) == ("infeasible", "presolve")
    np.testing.assert_allclose(result.certificate / result.certificate[3], [2, 0, 0, 1])


def inner_point(lp):
    """Clarabel's x and y at a gap of about 1%. Both are feasible, and nothing is at a bound."""
    rows = np.r_[lp.A, np.eye(lp.c.size)]
    low, high = np.r_[lp.row_lower, lp.lower], np.r_[lp.row_upper, lp.upper]
    equal = low == high
    above, below = (np.isfinite(bound) & ~equal for bound in (high, low))
    picks = np.eye(len(rows))
    picks = np.r_[picks[equal], picks[above], -picks[below]]
    sides, equations = np.r_[high[equal], high[above], -low[below]], int(equal.sum())
    cones = [clarabel.ZeroConeT(equations), clarabel.NonnegativeConeT(sides.size - equations)]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    P, G = scipy.sparse.csc_array((lp.c.size,) * 2), scipy.sparse.csc_array(picks @ rows)
    settings.tol_gap_abs = settings.tol_gap_rel = 1e-2
    settings.tol_feas = 1e-6
    answer = clarabel.DefaultSolver(P, lp.c, G, sides, cones, settings).solve()
    return np.clip(answer.x, lp.lower, lp.upper), -(answer.z @ picks)[: len(lp.A)]


def test_a_point_inside_its_bounds_keeps_both_objectives():
    kinds, tried = set(), 0
    for seed in range(0, 120, 3):
        rng = np.random.default_rng(seed)
        lp = with_aliases(with_totals(aliased_lp(seed)[0], rng, 3), rng, 6, decades=1)
        reductions = reductions_of(lp.problem())
        if lp.highs()[0] != "optimal" or not min(reductions.shape):
            continue
        small, offset = as_lp(reduced_of(reductions)), reductions.remainder.offset
        x, y = inner_point(small)
        whole = {k: v[:] for k, v in postsolve(reductions, {"x": x, "y": y}, "optimal").items()}
        (dual, unsupported), before = (
            dual_objective(lp, whole["y"], lp.c),
            dual_objective(small, y, small.c),
        )
        assert lp.c @ whole["x"] == pytest.approx(small.c @ x + offset, abs=1e-4), seed
        assert dual >= before[0] + offset - 1e-4, seed
        assert violation(lp, whole["x"]) <= 1e-9 + 100 * max(violation(small, x), 0), seed
        assert unsupported <= 1e-9 + 100 * before[1], seed
        kinds, tried = kinds | steps_of(reductions), tried + 1
    assert tried > 10 and kinds >= {tape.FIX, tape.BOUND, tape.ELIMINATE, tape.ABSORB, tape.MERGE}


def test_an_optimum_stays_one_as_a_warm_start():
    rng, started = np.random.default_rng(0), 0
    for seed in range(0, 45, 3):
        lp = with_aliases(with_totals(aliased_lp(seed)[0], rng, 3), rng, 6, decades=1)
        reductions, (status, optimum) = reductions_of(lp.problem()), lp.highs()
        if status == "optimal" and min(reductions.shape):
            small, offset = as_lp(reduced_of(reductions)), reductions.remainder.offset
            x, y = (vector[:] for vector in restrict(reductions, *lp.highs_point()))
            dual, unsupported = dual_objective(small, y, small.c)
            assert [small.c @ x, dual] == pytest.approx([optimum - offset] * 2, abs=1e-6), seed
            assert max(violation(small, x), unsupported) < 1e-6, seed
            started += 1
    assert started > 5


def test_a_limit_on_violations_makes_a_run_go_on(no_simplex, monkeypatch):
    """A solve falls back on it where a substituted row hides the violation of a small one."""
    lp = solvable_lp(0, 30, 40)
    rough = solve(lp.problem(), presolve=False)
    monkeypatch.setattr(solving, "Settings", partial(Settings, most_violation=1e-13))
    exact = solve(lp.problem(), presolve=False)
    assert exact.status == "optimal" and exact.max_violation < 1e-12 < rough.max_violation


def test_replaced_vectors_are_presolved_afresh():
    rng = np.random.default_rng(1)
    lp = with_aliases(linked_lp(8, 8, count=3), rng, 10, decades=1)
    problem, boxed = (
        lp.problem(),
        lp._replace(c=-lp.c, lower=lp.lower.clip(-99), upper=lp.upper.clip(max=99)),
    )
    assert fault_of(lp, *lp.highs(), solve(problem), 1e-4) is None
    result = solve(problem.replace(c=boxed.c, lower=boxed.lower, upper=boxed.upper))
    assert fault_of(boxed, "optimal", boxed.highs()[1], result, 1e-4) is None


def cut_lp(shape):
    rng = np.random.default_rng(2)
    lp = with_aliases(with_totals(linked_lp(*shape), rng, 40), rng, 150, decades=1)

    with cutting_small_problems():
        return lp, lp.problem()


@pytest.mark.parametrize("shape", [(40, 10), (6, 40)], ids=["tall", "wide"])
def test_windows_that_each_hold_a_part_of_a_cut_store(shape):
    lp, problem = cut_lp(shape)
    whole = reductions_of(problem)
    limit, tight = whole.window_bytes * 2 // 3, Workspace.of_worker(whole.window_bytes * 3 // 2)
    tight.chunk = 17
    tight._spool_bytes_left = 0
    both = [reductions_of(problem, workspace, limit) for workspace in (None, tight)]
    roomy, spilled = map(reduced_of, both)
    assert roomy._fingerprint() == spilled._fingerprint() and len(both[0].windows._done) > 1
    assert sum(whole.shape) <= sum(roomy.shape) < sum(reductions_of(problem, None, 0).shape) - 120
    result = solve(roomy, presolve=False, tol=1e-8)
    x, y = (vector[:] for vector in map(postsolve(both[1], result._vectors, "optimal").get, "xy"))
    dual, unsupported = dual_objective(lp, y, lp.c)
    assert [lp.c @ x, dual, result.objective] == pytest.approx([lp.highs()[1]] * 3, rel=1e-6)
    assert max(unsupported, violation(lp, x)) < 1e-5


def test_a_checkpoint_keeps_its_windows_under_another_budget(tmp_path, monkeypatch):
    _, problem = cut_lp((40, 10))
    smaller = reductions_of(problem).window_bytes * 2 // 3
    with monkeypatch.context() as patch:
        patch.setattr(choosing, "_LARGEST_WINDOW", smaller)
        unbroken = solve(problem)
        first = solve(problem, checkpoint=tmp_path, callback=lambda p: p.rounds > 10)
    resumed = solve(problem, checkpoint=tmp_path)
    assert first.status == "interrupted" and resumed.history[0].rounds >= first.rounds
    np.testing.assert_array_equal(resumed.x, unbroken.x)


def test_a_budget_below_the_windows_of_a_checkpoint_is_named(tmp_path, monkeypatch):
    generate_family(tmp_path / "lp", "energy", 1, seasonal=True)
    problem, folder = read(tmp_path / "lp"), tmp_path / "saved"
    monkeypatch.setattr(choosing, "_usual_window_bytes", lambda passes: 300 * 10**6)
    solve(problem, checkpoint=folder, max_passes=20)
    with pytest.raises(InputError, match="needs 660MB to presolve the LP as its checkpoint was"):
        solve(problem, checkpoint=folder, memory="400MB")


def test_version_2_resumes_an_lp_that_is_now_reduced_further(tmp_path, log):
    shutil.copytree(FIXTURES / "checkpoint-v2-presolved", tmp_path, dirs_exist_ok=True)
    problem = read(tmp_path / "problem.mps.gz")
    first = solve(problem, checkpoint=tmp_path, callback=lambda progress: True)
    assert first.status == "interrupted" and first.history[0].rounds >= 30
    (tmp_path / "checkpoint-000001.ssp").unlink()
    second = solve(problem, checkpoint=tmp_path)
    assert second.status == "optimal" and second.history[0].rounds >= first.rounds
    assert second.objective == pytest.approx(as_lp(problem).highs()[1], rel=1e-3)
    assert f"leaves {reductions_of(problem).shape[0]} rows" not in log.text and "leaves" in log.text
