import contextlib
import errno
import logging
import signal

import numpy as np
import pytest

from ssp_dist import InputError, LinearProgram, solve
from ssp_dist.api import presolved
from ssp_dist.core.workspace import Workspace
from ssp_dist.problems.presolve.postsolve import postsolve
from ssp_dist.run import reduced_store
from ssp_dist.store import build_store
from tests.support.presolve_cases import (
    cutting_small_problems,
    dual_objective,
    linked_lp,
    modelled_lp,
    padded_lp,
    reduced_of,
    reductions_of,
    violation,
    with_fixed_columns,
)
from tests.support.random_lps import Lp, solvable_lp

INF = np.inf


@pytest.fixture(autouse=True)
def log(caplog):
    caplog.set_level(logging.INFO, "ssp_dist")
    return caplog


def test_answers_agree_with_highs_and_hold_for_the_users_lp(log):
    statuses, solved_alone = [], 0
    for seed in range(160):
        lp, sense = padded_lp(seed), -1 if seed % 3 == 0 else 1
        status, optimum = lp.highs()
        result = solve(lp._replace(c=sense * lp.c).problem(maximize=sense < 0), tol=1e-7)
        assert result.status == status, seed
        statuses.append(status)
        solved_alone += result.passes == 0
        if status == "infeasible":
            gain, unsupported = dual_objective(lp, result.certificate, 0 * lp.c)
            assert gain > 1e4 * unsupported, seed
            continue
        assert violation(lp, result.x) < 1e-4, seed
        if status == "optimal":
            dual, unsupported = dual_objective(lp, sense * result.y, lp.c)
            objectives = [sense * result.objective, lp.c @ result.x, dual]
            assert objectives == pytest.approx([optimum] * 3, rel=1e-4, abs=1e-4), seed
            assert unsupported < 1e-4, seed
        else:
            ray = result.certificate / abs(result.certificate).max()
            cone = Lp(lp.c, lp.A, *(np.where(np.isfinite(v), 0, v) for v in lp[2:]))
            assert lp.c @ ray < 0 and violation(cone, ray) < 1e-6, seed
    assert min(map(statuses.count, ("optimal", "infeasible", "unbounded"))) > 10
    assert solved_alone > 20 and log.text.count("presolve leaves") > 80
    assert "fails the check: going on with" not in log.text


def test_each_reduction_by_hand():
    A = [
        [2, 0, 0, 0, 0, 0, 0],  # a bound, which fixes x0 at 3
        [1, 1, 1, 0, 0, 0, 0],  # then forces x1 = x2 = 0
        [0, 1, 0, 1, 1, 0, 0],
        [1, 0, 0, 1, -1, 1, 0],  # x5 only costs and takes up room
        [0, 0, 0, 1, 1, 0, 0],  # redundant
        [0, 0, 0, 0, 0, 0, 0],
        [1, 1, 1, 1, 1, 1, 0],  # free
    ]
    bounds = [6, -INF, 4, -INF, -1, -1, -INF], [6, 3, INF, 4, INF, 1, INF]
    problem = LinearProgram([1, -1, -5, 1, 2, 1, -1], A, *bounds, upper=[INF] * 6 + [2], offset=10)
    reduced = reduced_of(reductions_of(problem))
    assert (reduced.shape, reduced.nonzeros) == ((2, 2), 4)
    result = solve(problem, tol=1e-9)
    np.testing.assert_allclose(result.x, [3, 0, 0, 2.5, 1.5, 0, 2], atol=1e-7)
    np.testing.assert_allclose(result.y, [3.25, -5, 1.5, -0.5, 0, 0, 0], atol=1e-7)
    assert [result.objective, result.history[-1].objective] == pytest.approx([16.5, 16.5])


def test_numbers_printed_short_are_no_conflict():
    third = 0.33333333
    result = solve(LinearProgram([1, 1, 1], [[1, 1, 1]], 1, 1, lower=third, upper=third))
    assert result.status == "optimal" and result.max_violation == pytest.approx(1e-8)


@pytest.mark.parametrize("is_cut", [False, True], ids=["whole", "cut"])
@pytest.mark.parametrize("shape", [(40, 10), (6, 40)], ids=["tall", "wide"])
def test_a_budget_that_holds_neither_side_changes_nothing(shape, is_cut):
    lp = linked_lp(*shape)
    with cutting_small_problems() if is_cut else contextlib.nullcontext():
        problem = lp.problem()
    manifest = problem._store.manifest
    assert (manifest.transposed, manifest.parts > 0) == (shape[0] < shape[1], is_cut)
    tight = Workspace.of_worker(50 * manifest.shared)
    tight.chunk = 17
    both = [reductions_of(problem, workspace, window_bytes=0) for workspace in (None, tight)]
    roomy, striped = map(reduced_of, both)
    assert roomy._fingerprint() == striped._fingerprint() != problem._fingerprint()
    vectors = solve(roomy, presolve=False, tol=1e-7)._vectors
    first, second = (postsolve(each, vectors, "optimal") for each in both)
    for name in "xy":
        np.testing.assert_array_equal(first[name][:], second[name][:])
    dual, unsupported = dual_objective(lp, first["y"][:], lp.c)
    assert [lp.c @ first["x"][:], dual] == pytest.approx([lp.highs()[1]] * 2, rel=1e-4)
    assert max(unsupported, violation(lp, first["x"][:])) < 1e-3


def test_an_lp_with_little_to_remove_is_read_once(monkeypatch):
    lp = solvable_lp(0, 300, 200)
    problem = lp._replace(upper=lp.upper + 1).problem()
    reads, block = [], problem._store.stored_block
    monkeypatch.setattr(
        problem._store, "stored_block", lambda index: reads.append(index) or block(index)
    )
    assert reductions_of(problem) is None
    assert reads == list(range(len(problem._store.manifest.block_rows)))


@pytest.mark.parametrize(("size", "presolves"), [(1, False), (10**6, True)])
def test_one_fixed_column_is_worth_it_only_as_a_big_m(size, presolves):
    lp = solvable_lp(0, 300, 200)
    lp = lp._replace(upper=lp.upper + 1, row_lower=np.round(lp.row_lower) - 1.5)
    lp = lp._replace(row_upper=np.round(lp.row_upper) + 1.5)
    lp = with_fixed_columns(lp, np.random.default_rng(3), 1, size)
    assert lp.lower[-1] != 0
    assert (reductions_of(lp.problem()) is not None) == presolves


@pytest.mark.parametrize("options", [{"presolve": False}, {"method": "ssp-ls"}, {"time_limit": 0}])
def test_what_turns_it_off(options, log):
    solve(modelled_lp().problem(), max_passes=5, **options)
    assert "presolve" not in log.text


@pytest.mark.parametrize("trouble", ["disk", "signal"])
def test_trouble_while_the_reduced_store_is_built(trouble, monkeypatch, log):
    def build(*args, **options):
        if trouble == "disk":
            raise OSError(errno.ENOSPC, "No space left on device")
        signal.raise_signal(signal.SIGINT)
        return build_store(*args, **options)

    monkeypatch.setattr(reduced_store, "build_store", build)
    result = solve(modelled_lp().problem())
    assert result.status == ("optimal" if trouble == "disk" else "interrupted")
    assert ("No space left" in log.text) == (trouble == "disk") and "leaves" not in log.text


def test_a_limit_gives_the_users_point_and_figures(log):
    lp, seen = modelled_lp(), []
    result = solve(lp.problem(offset=7), max_passes=40, callback=seen.append)
    assert "presolve leaves" in log.text and result.status == "pass_limit"
    assert result.y.shape == lp.row_lower.shape and list(result.history) == seen
    figures = lp.c @ result.x + 7, violation(lp, result.x)
    assert (result.objective, result.max_violation) == pytest.approx(figures)
    assert pytest.approx(result.objective) in [progress.objective for progress in seen]


def test_a_warm_start_is_the_users():
    lp = modelled_lp()
    result = solve(lp.problem(), warm_start=lp.highs_point())
    assert (result.status, result.rounds) == ("optimal", 0)
    with pytest.raises(InputError, match=f"has 2 numbers, but the problem has {lp.c.size} var"):
        solve(lp.problem(), warm_start=[1, 2])


@pytest.mark.parametrize("resumed_with", [True, False])
@pytest.mark.parametrize("made_with", [True, False])
def test_a_checkpoint_resumes_as_it_was_made(made_with, resumed_with, tmp_path):
    problem = modelled_lp().problem()
    unbroken = solve(problem, presolve=made_with)
    first = solve(
        problem, presolve=made_with, checkpoint=tmp_path, callback=lambda p: p.rounds > 30
    )
    resumed = solve(problem, presolve=resumed_with, checkpoint=tmp_path)
    assert first.status == "interrupted" and resumed.history[0].rounds >= first.rounds > 30
    np.testing.assert_array_equal(resumed.x, unbroken.x)
    for other in (modelled_lp(1).problem(), LinearProgram([1], [[1]], 2)):
        with pytest.raises(InputError, match="another problem"):
            solve(other, checkpoint=tmp_path)


@pytest.mark.parametrize("failures", [1, 3])
def test_an_answer_that_fails_the_check_is_never_reported(failures, monkeypatch, log):
    calls = []

    def spoiled(*args):
        vectors = postsolve(*args)
        calls.append(vectors)
        return vectors | ({"x": vectors["x"][:] + 0.1} if len(calls) <= failures else {})

    monkeypatch.setattr(presolved, "postsolve", spoiled)
    lp = modelled_lp()
    result = solve(lp.problem())
    assert result.status == "optimal" and violation(lp, result.x) < 1e-2
    assert result.objective == pytest.approx(lp.highs()[1], rel=1e-3)
    assert log.text.count("fails the check") == failures
    assert ("with the LP as given" in log.text) == (failures == 3)
    passes = [progress.passes for progress in result.history]
    assert passes == sorted(passes) and passes[0] < 20
