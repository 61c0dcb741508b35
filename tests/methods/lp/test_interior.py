"""Interior-point steps: their factorisation, their answers, and when they run."""

import functools

import numpy as np
import pytest
import scipy.sparse as sp

import ssp_dist
from ssp_dist.api.check import check_solution
from ssp_dist.core.settings import Settings
from ssp_dist.core.workspace import Workspace
from ssp_dist.formats.solution.base import SolutionFile
from ssp_dist.methods.dual.finishers import interior
from ssp_dist.methods.dual.finishers.base import leaving_out
from ssp_dist.methods.interior import finish, ordering, plan
from ssp_dist.methods.interior.kkt import KktSystem, ReducedSystem, find_reduction
from ssp_dist.methods.interior.ordering import Limits, by_dissection, by_minimum_degree
from ssp_dist.run.driver import Driver
from tests.support.random_lps import any_lp, solvable_lp
from tests.support.two_sided_cases import family, optimum


@pytest.fixture
def at_once():
    with leaving_out("simplex", eager=True):
        yield


# Presolve would shorten the chains that the steps are tested on.
solve = functools.partial(ssp_dist.solve, presolve=False)


def steps(result):
    return result._costs.get("interior_steps", 0)


def checked(problem, result):
    solution = SolutionFile(result._vectors, result.status)
    return check_solution(problem, solution, Settings(), Workspace()).holds


def inventory(periods=3000, change=0.0):
    """Stock links every period to the next, and all demand falls in the last."""
    rng, eye = np.random.default_rng(0), sp.eye_array(periods)
    A = sp.hstack([eye, sp.eye_array(periods, k=-1) - eye])
    demand = np.r_[np.zeros(periods - 1), 0.3 * periods]
    cost = np.r_[rng.uniform(1, 2, periods), np.zeros(periods)]
    cost *= rng.uniform(1 - change, 1 + change, cost.size)
    upper = np.r_[np.ones(periods), np.full(periods, np.inf)]
    least = np.sort(cost[:periods])[: int(demand[-1])].sum()
    return ssp_dist.LinearProgram(cost, A, demand, demand, upper=upper), least


@functools.cache
def limit_among_steps():
    return int(0.8 * solve(inventory()[0]).passes)


AMPLE = Limits(10**7, np.inf, np.inf)


def reduced(A):
    return ReducedSystem(sp.csr_array(A), find_reduction(sp.csr_array(A)))


def grid(side):
    """Its rows are the nodes, and its columns the edges."""
    path, eye = (
        sp.eye_array(side, side - 1) - sp.eye_array(side, side - 1, k=-1),
        sp.eye_array(side),
    )
    return sp.hstack([sp.kron(path, eye), sp.kron(eye, path)])


SYSTEMS = ((40, 90), 0.08), ((300, 20), 0.08), ((2, 5), 1), ((150, 200), 0.3), ((500, 700), 0.004)


@pytest.mark.parametrize(
    ("shape", "density", "search"),
    [(*system, search) for system in SYSTEMS for search in (by_minimum_degree, by_dissection)]
    + [((1, 5), 0.08, by_minimum_degree)],  # one row leaves no graph to dissect
)
def test_the_factors_solve_the_system(shape, density, search):
    rng = np.random.default_rng(0)
    A = rng.normal(size=shape) * (rng.random(shape) < density)
    A[0], A[:, 0] = 1, 1  # a dense row and a dense column
    diagonal = np.r_[-rng.uniform(0.1, 9, shape[1]), rng.uniform(1e-3, 1, shape[0])]
    whole = sp.block_array([[None, sp.csr_array(A.T)], [sp.csr_array(A), None]]).toarray()
    left = reduced(A)
    system = KktSystem(left, search(left.graph, AMPLE))
    system.factorise(2 * diagonal)
    system.factorise(diagonal)
    target = rng.normal(size=sum(shape))
    expected = np.linalg.solve(whole + np.diag(diagonal), target)
    np.testing.assert_allclose(system.solve(target).solution, expected, atol=1e-9)
    assert system.solve(target, np.full(target.size, 1e-9)).excess < 1
    assert system.solve(target, np.full(target.size, 1e-30)).excess > 1


@pytest.mark.parametrize("search", [by_minimum_degree, by_dissection])
def test_an_order_leaves_little_fill_and_keeps_to_its_limits(search):
    graph = reduced(grid(60)).graph
    found = search(graph, AMPLE)
    assert sorted(found.order) == list(range(60 * 60))
    assert found.entries < 60**3 / 3  # row after row, the band fills
    assert search(graph, Limits(found.entries, 1.2 * found.products, np.inf)) is not None
    assert search(graph, AMPLE._replace(entries=found.entries - 1)) is None
    assert search(graph, AMPLE._replace(products=found.products - 1)) is None


def test_minimum_degree_fills_nothing_in_a_tree_and_gives_up_after_its_work():
    children = np.arange(1, 500)
    parents = np.random.default_rng(0).integers(children)
    A = sp.coo_array((np.ones(998), (np.r_[children, parents], np.r_[children, children] - 1)))
    assert by_minimum_degree(reduced(A).graph, AMPLE).entries == 499
    assert by_minimum_degree(reduced(A).graph, AMPLE._replace(work=50)) is None


def test_rows_that_repeat_and_columns_that_are_free(at_once):
    rng = np.random.default_rng(0)
    A = sp.random_array((80, 200), density=0.05, rng=rng).toarray()
    A = np.r_[A, A[:20], A[20:30] + A[30:40]]
    lower = np.r_[np.full(40, -np.inf), np.zeros(160)]
    x = np.r_[rng.normal(size=40), rng.random(30), np.zeros(130)]
    c = rng.normal(size=110) @ A + np.r_[np.zeros(70), rng.random(130)]
    problem = ssp_dist.LinearProgram(c, A, A @ x, A @ x, lower=lower)
    result = solve(problem)
    assert result.status == "optimal" and steps(result) and result.rounds == 0
    assert result.objective == pytest.approx(c @ x, rel=2e-4)


@pytest.mark.parametrize("threads", [1, 2])
def test_a_long_chain_is_solved_once_sweeps_have_had_their_turn(threads):
    problem, least = inventory()
    result = solve(problem, threads=threads, max_passes=10**4)
    assert result.status == "optimal" and checked(problem, result)
    assert steps(result) and result.passes > interior.ORDER_AFTER
    assert result.objective == pytest.approx(least, rel=2e-4)


def test_an_easy_lp_takes_no_steps():
    assert steps(solve(family("supply").problem())) == 0


def test_no_steps_are_taken_beyond_the_budget_or_the_limit(monkeypatch):
    result = solve(inventory()[0], max_passes=limit_among_steps())
    assert result.status == "pass_limit" and steps(result)
    assert result.passes < limit_among_steps() + 1
    monkeypatch.setattr(interior, "_MEMORY_FRACTION", 1e-3)
    assert steps(solve(inventory()[0], memory="1GB", max_passes=6000)) == 0


@pytest.mark.parametrize("name", ["network", "supply", "energy", "network's dual"])
def test_cut_lps_by_either_side(name, at_once):
    is_dual = name == "network's dual"
    problem = (family("network").dual() if is_dual else family(name)).problem()
    assert name == "energy" or problem._store.manifest.transposed != is_dual
    result = solve(problem)
    assert result.status == "optimal" and checked(problem, result)
    assert 0 < steps(result) < 40 and result.rounds == 0
    assert is_dual or result.objective == pytest.approx(optimum(name), rel=2e-4)


@pytest.mark.parametrize("shape", [(30, 12), (12, 30)])
def test_a_maximum_with_quadratic_costs(shape, at_once):
    lp = solvable_lp(3, *shape)
    problem = lp._replace(c=-lp.c).problem(maximize=True, quadratic=-np.arange(shape[1]) / 9)
    result = solve(problem, tol=1e-8)
    with leaving_out("interior point"):
        swept = solve(problem, tol=1e-8)
    assert steps(result) and not steps(swept) and result.status == swept.status == "optimal"
    assert result.objective == pytest.approx(swept.objective, rel=1e-7)


def test_statuses_agree_with_highs_whether_or_not_the_steps_help(at_once):
    statuses = set()
    for seed in range(40):
        lp = any_lp(seed)
        status, objective = lp.highs()
        result = solve(lp.problem(), max_passes=10**5)
        assert result.status == status
        assert status != "optimal" or result.objective == pytest.approx(objective, 1e-3, 1e-3)
        statuses.add(status)
    assert len(statuses) == 3


def test_a_point_that_falls_short_is_left_to_the_sweeps(at_once, monkeypatch):
    monkeypatch.setattr(finish, "_MOST_STEPS", 6)
    result = solve(family("network").problem())
    assert steps(result) == 6 and result.rounds and result.status == "optimal"
    assert result.objective == pytest.approx(optimum("network"), rel=2e-4)


def test_steps_that_only_just_fall_short_are_taken_again_from_their_point(monkeypatch):
    problem, least = inventory()
    needed, runs, begin = steps(solve(problem)), [], finish.InteriorFinish.__init__
    monkeypatch.setattr(finish, "_MOST_STEPS", needed - 1)
    monkeypatch.setattr(finish.InteriorFinish, "__init__", lambda *a: runs.append(begin(*a)))
    with leaving_out("polishing"):
        result = solve(problem, max_passes=10**4)
    assert len(runs) == 2 and result.status == "optimal"
    assert result.objective == pytest.approx(least, rel=2e-4)


def test_steps_soon_end_where_they_run_away(at_once):
    eye = sp.eye_array(500)
    problem = ssp_dist.LinearProgram(np.repeat([1, -1.001], 500), sp.hstack([eye, -eye]), 0, 1)
    result = solve(problem)
    assert result.status == "unbounded" and 0 < steps(result) < 15


def test_a_warm_start_from_their_answer_goes_straight_to_the_steps():
    changed, least = inventory(change=0.05)
    result = solve(changed, warm_start=solve(inventory()[0]))
    assert result.status == "optimal" and steps(result) and result.rounds == 0
    assert result.objective == pytest.approx(least, rel=2e-4)


def test_a_warm_start_from_an_answer_of_sweeps_does_not():
    lp = family("supply")
    before = solve(lp.problem())
    changed = lp._replace(c=lp.c * np.random.default_rng(0).uniform(0.99, 1.01, lp.c.size))
    assert steps(solve(changed.problem(), warm_start=before)) == 0


def test_a_graph_that_is_slow_to_order_is_left_to_the_sweeps(at_once, monkeypatch):
    monkeypatch.setattr(ordering, "_MOST_DISSECTED", 1000)
    monkeypatch.setattr(plan, "_MOST_WORK", 1000)
    result = solve(family("network").problem())
    assert result.status == "optimal" and not steps(result)


def test_steps_begin_from_the_iterate_where_the_best_point_is_still_the_origin():
    problem, least = inventory(30000)
    result = solve(problem, threads=1, max_passes=5000)
    assert result.status == "optimal" and result.objective == pytest.approx(least, rel=2e-4)


def test_steps_that_a_pass_limit_cut_short_are_taken_after_resuming(tmp_path):
    problem = inventory()[0]
    assert (
        solve(problem, checkpoint=tmp_path, max_passes=limit_among_steps()).status == "pass_limit"
    )
    resumed = solve(problem, checkpoint=tmp_path, max_passes=6000)
    assert resumed.status == "optimal" and steps(resumed)


def test_a_time_limit_among_the_steps_keeps_their_best_point(monkeypatch):
    problem, least = inventory()
    last, step, taken = steps(solve(problem)), finish.InteriorFinish.step, []

    def counted(self, settings):
        taken.append(self.steps)
        return step(self, settings)

    monkeypatch.setattr(finish.InteriorFinish, "step", counted)
    monkeypatch.setattr(Driver, "_is_late", property(lambda _: len(taken) == last - 1))
    result = solve(problem)
    assert result.status == "time_limit" and result.objective == pytest.approx(least, rel=1e-2)


def test_a_run_that_is_stopped_among_the_steps_resumes_to_the_same_answer(tmp_path, monkeypatch):
    problem = inventory()[0]
    whole, step = solve(problem), finish.InteriorFinish.step

    def failing(self, settings):
        if self.steps == 3:
            raise MemoryError
        return step(self, settings)

    with monkeypatch.context() as patch, pytest.raises(MemoryError):
        patch.setattr(finish.InteriorFinish, "step", failing)
        solve(problem, checkpoint=tmp_path, checkpoint_every=0.0)
    resumed = solve(problem, checkpoint=tmp_path)
    assert resumed.passes == whole.passes and resumed.history[0].passes > interior.ORDER_AFTER
    np.testing.assert_array_equal(resumed.x, whole.x)
