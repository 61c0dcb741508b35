"""Interior-point steps: their answers, when they run, and how they stop and resume."""

import errno
import functools
import itertools
import re
import shutil
from unittest import mock

import numpy as np
import pytest
import scipy.sparse as sp

import ssp_dist
from ssp_dist.api.check import check_solution
from ssp_dist.core.scratch_file import ScratchFile
from ssp_dist.core.settings import Settings
from ssp_dist.core.workspace import Workspace, reporting
from ssp_dist.formats.solution.base import SolutionFile
from ssp_dist.methods.dual.finishers import interior
from ssp_dist.methods.dual.finishers.base import leaving_out
from ssp_dist.methods.factor import subtree
from ssp_dist.methods.interior import course
from ssp_dist.problems.base import store_of
from ssp_dist.run.driver import Driver
from tests.support.factor_cases import over_parts
from tests.support.linked_lps import STATUSES, cut_problem, faults, linked_lp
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
    return int(0.8 * solve(inventory()[0], presolve=False).passes)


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
    result = solve(problem, threads=threads, max_passes=10**4, presolve=False)
    assert result.status == "optimal" and checked(problem, result)
    assert steps(result) and result.rounds
    assert result.objective == pytest.approx(least, rel=2e-4)


def test_an_easy_lp_takes_no_steps():
    assert steps(solve(family("supply").problem())) == 0


@pytest.mark.parametrize("name", ["network", "supply", "energy", "network's dual"])
def test_cut_lps_by_either_side(name, at_once):
    is_dual = name == "network's dual"
    problem = (family("network").dual() if is_dual else family(name)).problem()
    assert name == "energy" or store_of(problem).manifest.transposed != is_dual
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


def test_a_warm_start_from_their_answer_goes_straight_to_the_steps():
    changed, least = inventory(change=0.05)
    result = solve(changed, warm_start=solve(inventory()[0]))
    assert result.status == "optimal" and steps(result) and result.rounds == 0
    assert result.objective == pytest.approx(least, rel=2e-4)


def test_a_smaller_tolerance_goes_on_from_their_answer():
    problem, least = inventory()
    cold, warm = solve(problem, tol=1e-6), solve(problem, tol=1e-6, warm_start=solve(problem))
    assert warm.status == "optimal" and warm.objective == pytest.approx(least, rel=2e-6)
    assert 0 < 3 * steps(warm) <= steps(cold)


def test_a_warm_start_from_an_answer_of_sweeps_does_not():
    lp = family("supply")
    before = solve(lp.problem())
    changed = lp._replace(c=lp.c * np.random.default_rng(0).uniform(0.99, 1.01, lp.c.size))
    assert steps(solve(changed.problem(), warm_start=before)) == 0


def test_steps_begin_from_the_iterate_where_the_best_point_is_still_the_origin():
    problem, least = inventory(30000)
    result = solve(problem, threads=1, max_passes=5000, presolve=False)
    assert result.status == "optimal" and result.objective == pytest.approx(least, rel=2e-4)


@pytest.mark.parametrize("status", STATUSES)
@pytest.mark.parametrize(("threads", "transposed"), [(1, True), (3, False)])
def test_every_status_over_parts_on_disk(status, threads, transposed):
    lp = linked_lp(2, status, transposed)
    with leaving_out("simplex", "polishing", "ray search", eager=True), over_parts(on_disk=True):
        result = ssp_dist.solve(cut_problem(lp), presolve=False, threads=threads, max_passes=10**4)
    assert (result.status, result.finished_by) == (status, "interior point")
    assert faults(lp, result) == [] and result._costs["scratch_written_bytes"]


def test_workers_take_the_steps_of_one(at_once):
    problem = family("energy").problem()
    alone = ssp_dist.solve(problem, presolve=False, threads=1)
    with over_parts():
        together = ssp_dist.solve(problem, presolve=False, threads=4)
    assert steps(together) == steps(alone) and together.workers == 4
    assert together.objective == pytest.approx(alone.objective, rel=1e-6)


def test_a_point_that_falls_short_is_left_to_the_sweeps(at_once, monkeypatch):
    monkeypatch.setattr(course, "_MOST_STEPS", 4)
    result = ssp_dist.solve(family("network").problem(), presolve=False)
    assert steps(result) == 2 * 4 and result.rounds and result.status == "optimal"
    assert result.objective == pytest.approx(optimum("network"), rel=2e-4)


def test_equations_that_conflict_only_by_their_rounding_are_not_called_infeasible(at_once):
    shares = np.round(np.random.default_rng(0).dirichlet(np.ones(60)), 11)
    assert shares.sum() != 1
    A = np.c_[np.r_[np.eye(60), np.ones((1, 60))], -np.r_[shares, 1]]
    problem = ssp_dist.LinearProgram(np.ones(61), A, 0, 0, lower=np.r_[np.zeros(60), 1])
    result = ssp_dist.solve(problem, presolve=False)
    assert (result.status, result.finished_by) == ("optimal", "interior point")
    assert result.objective == pytest.approx(2, rel=2e-4)


@pytest.mark.parametrize("lack", ["memory", "disk", "a disk that fills"])
def test_a_factor_that_does_not_fit_is_said_once_and_the_sweeps_go_on(lack, at_once, caplog):
    full = OSError(errno.ENOSPC, "No space left on device")
    patch = {
        "memory": mock.patch("ssp_dist.methods.factor.cost._KEPT_PER_UNKNOWN", 10**9),
        "disk": mock.patch.object(shutil, "disk_usage", lambda _: mock.Mock(free=-(10**12))),
        "a disk that fills": mock.patch.object(ScratchFile, "write", side_effect=full),
    }[lack]
    with patch, over_parts(on_disk=True):
        result = ssp_dist.solve(family("network").problem(), presolve=False)
    assert result.status == "optimal" and not steps(result)
    (message,) = caplog.messages
    assert (full.strerror if "fills" in lack else f"MB of {lack}") in message


def test_a_graph_that_is_slow_to_order_is_left_to_the_sweeps(monkeypatch):
    monkeypatch.setattr(subtree, "_SEARCH_PER_LINK", 0)
    result = ssp_dist.solve(inventory()[0], max_passes=1500, presolve=False)
    assert result.status == "pass_limit" and not steps(result)


def test_progress_shows_the_gap_at_every_step(at_once):
    result = ssp_dist.solve(family("network").problem(), presolve=False)
    gaps = [each.gap for each in result.history[1:]]
    assert len(gaps) == steps(result) and gaps[-1] <= 1e-4 < gaps[len(gaps) // 2]


def test_the_stage_names_the_step_and_the_time_left(at_once, monkeypatch):
    monkeypatch.setattr(interior.time, "perf_counter", itertools.count().__next__)
    stages = []
    with reporting(lambda stage, done, _: stages.append((stage, done))):
        result = solve(family("network").problem())
    stages = [each for each in stages if "interior-point step" in each[0]]
    assert [done for _, done in stages] == list(range(1, int(steps(result)) + 1))
    left = [re.fullmatch(r"about (\S+) left, at interior-point step", s)[1] for s, _ in stages[1:]]
    assert left[-1] < left[0]


def test_a_pass_limit_holds_among_the_steps_and_a_checkpoint_keeps_their_place(tmp_path):
    problem = inventory()[0]
    whole = ssp_dist.solve(problem, presolve=False)
    first = ssp_dist.solve(
        problem, presolve=False, checkpoint=tmp_path, max_passes=limit_among_steps()
    )
    assert first.status == "pass_limit" and first.passes < limit_among_steps() + 1
    resumed = ssp_dist.solve(problem, presolve=False, checkpoint=tmp_path, threads=2)
    assert resumed.status == "optimal" and 0 < steps(first) == steps(whole) - steps(resumed)


def counting_steps(monkeypatch, fail_after=None):
    taken, follow = [], course.Course.follow

    def counted(self, *arguments):
        if len(taken) == fail_after:
            raise MemoryError
        taken.append(self.steps)
        return follow(self, *arguments)

    monkeypatch.setattr(course.Course, "follow", counted)
    return taken


def test_a_time_limit_among_the_steps_keeps_their_point(monkeypatch):
    problem, least = inventory()
    last, taken = steps(ssp_dist.solve(problem, presolve=False)), counting_steps(monkeypatch)
    monkeypatch.setattr(Driver, "_is_late", property(lambda _: len(taken) == last - 1))
    result = ssp_dist.solve(problem, presolve=False)
    assert result.status == "time_limit" and result.objective == pytest.approx(least, rel=1e-2)


def test_a_run_that_is_stopped_among_the_steps_resumes_at_its_step(tmp_path, monkeypatch):
    problem = inventory()[0]
    whole = ssp_dist.solve(problem, presolve=False)
    with monkeypatch.context() as patch, pytest.raises(MemoryError):
        counting_steps(patch, fail_after=3)
        ssp_dist.solve(problem, presolve=False, checkpoint=tmp_path, checkpoint_every=0.0)
    resumed = ssp_dist.solve(problem, presolve=False, checkpoint=tmp_path)
    assert resumed.passes == whole.passes and steps(resumed) == steps(whole) - 3
    np.testing.assert_array_equal(resumed.x, whole.x)
