"""ssp-dual on composite problems: choosing it, limits, warm starts, checkpoints and workers."""

import shutil
import time

import numpy as np
import pytest

from ssp_dist import CompositeProblem, InputError, LeastSquares, solve
from ssp_dist import composite as parts
from ssp_dist.backends.base import WorkerLost
from ssp_dist.methods.newton import tuning
from ssp_dist.methods.newton.shard import NewtonShard
from ssp_dist.methods.shard import Shard
from ssp_dist.store import cache
from tests.support.paths import FIXTURES

FIXTURE = FIXTURES / "checkpoint-v2-composite"
rng = np.random.default_rng(0)
A, C = rng.normal(size=(3000, 8)), rng.normal(size=(30, 8))
A[:, 0], A[:, 1], C[:, 0] = 1.0, A[:, 1] + 1e4, 0.0
b, d = A @ rng.normal(size=8) + rng.normal(size=3000), rng.random(30)


def constrained(penalty=30.0):
    terms = [parts.QuantileLoss(A, b, quantile=0.7), parts.L1Penalty(penalty * (np.arange(8) > 0))]
    return CompositeProblem(terms, parts.LinearConstraints(C, upper=d))


def fixture_problem():
    """Of whole numbers, which are the same on every machine."""
    rows = np.arange(60).reshape(20, 3) ** 2 % 7
    terms = [parts.HuberLoss(rows, np.arange(20), delta=0.5), parts.L1Penalty()]
    return CompositeProblem(terms, parts.LinearConstraints([[1, 1, 1]], upper=2))


def test_auto_leaves_to_ssp_its_options_and_the_parts_that_only_it_takes():
    loss = parts.SquaredLoss(A, b)
    assert solve(CompositeProblem(loss), max_passes=9, batch=4).method == "ssp"
    with pytest.raises(InputError, match="ssp-dual has no option 'batch'"):
        solve(CompositeProblem(loss), method="ssp-dual", batch=4)
    cone = parts.ConeConstraints(C, d, C[:1], 9.0)
    loss = parts.LogisticLoss(A, np.where(b > 0, 1, -1))
    for arguments in ([loss, cone], [loss, parts.Ball()], [[loss, parts.GroupPenalty([[1, 2]])]]):
        assert solve(CompositeProblem(*arguments), max_passes=3).method == "ssp"
        with pytest.raises(InputError, match="with these parts: use ssp"):
            solve(CompositeProblem(*arguments), method="ssp-dual")


def test_a_limit_gives_a_measured_point():
    problem = CompositeProblem(parts.AbsoluteLoss(A, b))
    for limit, status in (({"time_limit": 0}, "time_limit"), ({"max_passes": 15}, "pass_limit")):
        result = solve(problem, **limit)
        assert result.status == status and result.passes <= 15
        assert result.objective == pytest.approx(abs(A @ result.x - b).sum())


def test_the_time_limit_holds_within_a_model(monkeypatch):
    def endless(*_):
        for _ in range(500):
            yield time.sleep(0.01)
        pytest.fail("the limit was not heeded")

    monkeypatch.setattr("ssp_dist.methods.newton.direction.minimise", endless)
    assert solve(fixture_problem(), time_limit=0.3).status == "time_limit"


def test_a_warm_start_saves_passes():
    first = solve(constrained())
    cold, warm = (solve(constrained(31.0), warm_start=start) for start in (None, first))
    assert warm.status == "optimal" and warm.passes < cold.passes
    assert warm.objective == pytest.approx(cold.objective, rel=1e-4)
    with pytest.raises(InputError, match="has 3 numbers in x, not 8"):
        solve(constrained(), warm_start=[1, 2, 3])


def test_kinks_sharpen_enough_after_a_far_start():
    problem = CompositeProblem(parts.QuantileLoss(A[:100, 2:], b[:100]))
    far = solve(problem, warm_start=np.full(6, 1e14))
    assert far.status == "optimal"
    assert far.objective == pytest.approx(solve(problem).objective, rel=1e-4)


@pytest.mark.parametrize("gram_columns", [0, 100])
def test_a_resumed_run_equals_an_unbroken_one(gram_columns, tmp_path, monkeypatch):
    monkeypatch.setattr(tuning, "MOST_GRAM_COLUMNS", gram_columns)
    for limit in (1, 20, 45):
        assert solve(constrained(), max_passes=limit, checkpoint=tmp_path).status == "pass_limit"
    resumed, whole = solve(constrained(), checkpoint=tmp_path), solve(constrained())
    assert resumed.history[0].rounds > 0 and resumed.rounds == whole.rounds
    assert np.array_equal(resumed.x, whole.x) and np.array_equal(resumed.y, whole.y)


def test_a_stored_checkpoint_resumes(tmp_path, caplog):
    result = solve(fixture_problem(), checkpoint=shutil.copytree(FIXTURE, tmp_path / "copy"))
    assert result.status == "optimal" and result.history[0].rounds > 3
    assert not caplog.text
    assert result.objective == pytest.approx(solve(fixture_problem()).objective, rel=1e-4)


def test_dask_workers_and_threads_agree():
    alone, on_threads, on_dask = (
        solve(constrained(), **where) for where in ({}, {"threads": 2}, {"workers": 2})
    )
    assert on_dask.status == "optimal" and on_dask.workers == 2
    assert np.array_equal(on_dask.x, on_threads.x) and np.array_equal(on_dask.y, on_threads.y)
    assert on_dask.objective == pytest.approx(alone.objective, rel=1e-4)


def test_a_lost_worker_costs_only_time(monkeypatch):
    expected, calls, gram = solve(constrained(), threads=2), iter(range(10**6)), NewtonShard.gram

    def failing(*arguments):
        if next(calls) == 15:
            raise WorkerLost("a worker was lost")
        return gram(*arguments)

    failing.__name__ = "gram"
    monkeypatch.setattr(NewtonShard, "gram", failing)
    # A run keeps snapshots to go back to only where it can lose workers.
    monkeypatch.setattr("ssp_dist.run.runner.is_url", lambda location: True)
    result = solve(constrained(), threads=2)
    assert np.array_equal(result.x, expected.x) and result.passes > expected.passes


def test_a_store_is_streamed_while_the_rows_vectors_lie_on_disk(tmp_path, monkeypatch):
    LeastSquares(A, b).save(tmp_path / "store")
    problem = CompositeProblem([parts.HuberLoss(tmp_path / "store"), parts.RidgePenalty()])
    expected = solve(problem)
    divide = Shard.divide_budget
    monkeypatch.setattr(Shard, "divide_budget", lambda shard, size: divide(shard, 0))
    begin = cache.BlockCache.__init__
    monkeypatch.setattr(
        cache.BlockCache,
        "__init__",
        lambda self, store, rows, budget, convert: begin(self, store, rows, 0, convert),
    )
    result = solve(problem)
    assert result._costs["scratch_read_bytes"] > 0 and result._costs["nonzeros_read"] > 9 * A.size
    assert result.status == "optimal" and result.x == pytest.approx(expected.x, rel=1e-6)
