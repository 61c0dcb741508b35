"""ssp's inputs, limits, checkpoints and workers, and its answers to bad input."""

from functools import partial

import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp

import ssp_dist
from ssp_dist import CompositeProblem, InputError, LeastSquares, read
from ssp_dist import composite as parts
from ssp_dist.methods.ssp import effort as ssp_effort
from ssp_dist.store import cache

solve = partial(ssp_dist.solve, method="ssp")
rng = np.random.default_rng(0)
A, C = rng.normal(size=(50, 4)), rng.normal(size=(7, 4))
b, d = 3 * rng.normal(size=50), rng.random(7) / 9
FIT = parts.SquaredLoss(A, b)


def own_problem(shift=1.0):
    return CompositeProblem(
        [FIT, parts.Loss(lambda x, z: x - shift - z, sample=lambda rng: rng.normal(size=4))],
        [
            parts.LinearConstraints(C, upper=d),
            parts.Constraint(lambda x, a: a @ x - 1, lambda x, a: a, sample=lambda r: r.random(4)),
        ],
        parts.ConvexSet(lambda x: np.maximum(x, -0.1)),
    )


def ready_problem(shift=1.0):
    return CompositeProblem([FIT, parts.L1Penalty(shift)], parts.LinearConstraints(C, upper=d))


def test_two_dask_workers_give_the_iterates_of_two_threads(monkeypatch):
    monkeypatch.setattr(ssp_effort, "_WHOLE_STORE_SIZE", 100)  # divides A, and not C
    alone, on_threads, on_dask = (
        solve(own_problem(), max_passes=3, **where)
        for where in ({"threads": 1}, {"threads": 2}, {"workers": 2})
    )
    assert on_dask.workers == 2
    assert np.array_equal(on_dask.x, on_threads.x)
    assert on_dask.max_violation == on_threads.max_violation
    assert not np.array_equal(on_dask.x, alone.x)
    assert on_dask.objective is None


@pytest.mark.parametrize(
    ("make", "limits"), [(ready_problem, (1, 7, 33.3, 80)), (own_problem, (2.1, 2.5))]
)
def test_a_resumed_run_equals_an_uninterrupted_one(make, limits, tmp_path):
    for limit in limits:
        resumed = solve(make(), max_passes=limit, threads=2, checkpoint=tmp_path)
        assert resumed.passes <= limit + 1e-6
    whole = solve(make(), max_passes=limits[-1], threads=2)
    assert np.array_equal(resumed.x, whole.x)
    assert resumed.rounds == whole.rounds
    assert resumed.passes == pytest.approx(whole.passes)
    with pytest.raises(InputError, match="another problem"):
        solve(make(shift=2.0), checkpoint=tmp_path)


def test_a_warm_start_stays_close():
    good = solve(ready_problem(), max_passes=20000)
    warm, cold = (solve(ready_problem(), max_passes=10, warm_start=x) for x in (good, None))
    assert np.linalg.norm(warm.x - good.x) < np.linalg.norm(cold.x - good.x) / 3
    with pytest.raises(InputError, match="has 3 numbers"):
        solve(ready_problem(), warm_start=[1, 2, 3])


def test_every_kind_of_matrix_gives_one_answer(tmp_path):
    store = tmp_path / "store"
    LeastSquares(A, b).save(store)
    kinds = sp.csc_array(A), da.from_array(A, chunks=(20, 3)), iter([A[:9], A[9:]]), store
    losses = [parts.SquaredLoss(each, b) for each in kinds] + [parts.SquaredLoss(store)]
    expected = solve(CompositeProblem(FIT), max_passes=9).x
    for loss in losses:
        problem = CompositeProblem(loss)
        assert np.array_equal(solve(problem, max_passes=9).x, expected)
    assert problem._stores[0].location == str(store)


def test_stores_bring_their_own_vectors(tmp_path):
    LeastSquares(A, b).save(tmp_path / "A")
    LeastSquares(C=C, d=d).save(tmp_path / "C")
    stored = parts.SquaredLoss(tmp_path / "A"), parts.LinearConstraints(tmp_path / "C")
    given = FIT, parts.LinearConstraints(C, upper=d)
    for copies in (1, 2):
        first, second = (
            solve(CompositeProblem([f] * copies, [h] * copies), max_passes=9)
            for f, h in (stored, given)
        )
        assert np.array_equal(first.x, second.x)


def test_rows_drawn_piece_by_piece_from_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_JOINED_BYTES", 0)
    monkeypatch.setattr(ssp_effort, "_WHOLE_STORE_SIZE", 0)
    rng = np.random.default_rng(1)
    A, C, best = rng.normal(size=(3000, 10)), rng.normal(size=(3000, 10)), rng.normal(size=10)
    b, d = A @ best + rng.normal(size=3000), C @ best + 1
    LeastSquares(A, b, C=C, d=d).save(tmp_path / "store")
    result = solve(read(tmp_path / "store"), method="ssp", max_passes=60, threads=2, local_steps=20)
    assert result.objective == pytest.approx(((A @ result.x - b) ** 2).sum() / 2)
    assert result.objective == pytest.approx(np.linalg.lstsq(A, b)[1][0] / 2, rel=1e-3)


def test_matrices_without_rows():
    terms = [parts.SquaredLoss(A[:0], 0), parts.LinearCost([3, 1, 2, 4])]
    problem = CompositeProblem(terms, parts.LinearConstraints(C[:0], upper=0), parts.Simplex())
    assert solve(problem, max_passes=2000).x == pytest.approx([0, 1, 0, 0], abs=1e-3)


def test_a_solved_problem_is_not_called_optimal():
    result = solve(CompositeProblem(constraints=parts.LinearConstraints(C, upper=d)), max_passes=9)
    assert (result.status, result.max_violation, result.gap) == ("pass_limit", 0, None)


@pytest.mark.parametrize("loss", [FIT, parts.Loss(lambda x: A.T @ (A @ x - b))])
def test_a_step_that_diverges_is_a_numerical_error(loss):
    result = solve(CompositeProblem(loss, size=4), step_rule="constant", step_size=9)
    assert result.status == "numerical_error"


def test_the_default_step_tames_a_steep_callable():
    scales = np.array([1e4, 1e2])
    result = solve(
        CompositeProblem(parts.Loss(lambda x: scales * (x - [1e-3, 1])), size=2), max_passes=5000
    )
    assert result.x == pytest.approx([1e-3, 1], rel=1e-3)


NAN = np.full(4, np.nan)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((parts.Loss(lambda x: NAN),), "subgradient of a Loss returned NaN"),
        ((parts.Loss(lambda x: x[:2]),), r"returned shape \(2,\), but x has shape \(4,\)"),
        ((parts.Loss(lambda x: None),), "returned NoneType"),
        ((parts.Loss(lambda x: x, value=lambda x: x),), "value of a Loss returned shape"),
        ((parts.Loss(3),), "must be callable"),
        ((parts.Penalty(lambda x, step: NAN),), "prox of a Penalty returned NaN"),
        ((FIT, parts.Constraint(lambda x: np.nan, abs)), "value of a Constraint returned NaN"),
        ((FIT, parts.Constraint(lambda x: 1, lambda x: 1)), "subgradient of a Constraint"),
        ((FIT, (), parts.ConvexSet(lambda x: NAN)), "project of a ConvexSet returned NaN"),
        ((FIT, (), parts.ConvexSet(abs, sample=abs)), "the domain is one set"),
        ((parts.SquaredLoss(A, b[1:]),), "b of SquaredLoss must be one number or 50"),
        ((parts.SquaredLoss(A),), "SquaredLoss needs b"),
        ((parts.HingeLoss(A, b > 0),), "labels of -1 and 1, not 0"),
        ((FIT, parts.LinearConstraints(C[:, 1:], upper=1)), "LinearConstraints has 3 columns"),
        ((FIT, parts.LinearConstraints(C)), "needs lower or upper"),
        ((FIT, parts.LinearConstraints(C, lower=1, upper=d)), "exceeds its upper"),
        ((FIT, parts.ConeConstraints(A, 0, C, d)), "do not divide"),
        ((parts.L1Penalty([1, 2]),), "weight of L1Penalty must be one number or 4"),
        ((parts.RidgePenalty(-1),), "must not be negative"),
        ((parts.GroupPenalty([[0, 4]]),), "outside 0 to 3"),
        ((parts.GroupPenalty([[0, 0]]),), "a position twice"),
        ((parts.GroupPenalty([0, 1]),), "must be a list"),
        ((FIT, (), parts.Ball(0)), "radius of Ball must be above 0"),
        ((parts.Box(),), "objective takes SquaredLoss"),
        ((), "needs an objective or a constraint"),
    ],
)
def test_bad_parts(arguments, message):
    with pytest.raises(InputError, match=message):
        solve(CompositeProblem(*arguments, size=4), max_passes=20)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"beta": beta}, "strictly between 0 and 2") for beta in (0, 2, -1, np.nan, "1")),
        ({"gamma": 1}, "gamma must be below 1"),
        ({"step_rule": "fast"}, "step_rule must be one of"),
        ({"step_rule": "switching"}, "needs mu"),
        ({"step_rule": "constant"}, "needs step_size"),
        ({"mu": 1, "step_size": 1}, "takes no step_size"),
        ({"average": "plain"}, "average must be one of"),
        ({"batch": 0}, "batch must be a whole number"),
        ({"method": "ssp-ls"}, "does not solve a CompositeProblem"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        solve(CompositeProblem(parts.AbsoluteLoss(A, b)), **options)


def test_the_length_of_x_must_be_known():
    with pytest.raises(InputError, match="give it as size="):
        CompositeProblem(parts.L1Penalty())
