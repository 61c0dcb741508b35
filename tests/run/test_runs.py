import dataclasses
import os
import pickle
import signal
import tempfile
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse

import ssp_dist
from ssp_dist.backends.dask.backend import DaskBackend
from ssp_dist.core import memory
from ssp_dist.methods.team import Team
from ssp_dist.problems.generators.lopsided import generate_cover, generate_qap
from ssp_dist.run import placement
from tests.support.random_lps import any_lp, solvable_lp
from tests.support.recovery_cases import system


@pytest.fixture(scope="module")
def qap():
    return ssp_dist.LinearProgram._of(generate_qap(None, 8))


def test_dask_gives_the_iterates_of_threads_and_both_workers_work(qap, monkeypatch):
    local = ssp_dist.solve(qap, threads=2, seed=3)
    moves, reads, call = [], [], DaskBackend.call_each

    def spy(backend, method, *args):
        answers = call(backend, method, *args)
        if method == "sweep":
            moves.append([np.any(each.change) for each in answers])
        if method == "traffic":
            reads.extend(each.nonzeros_read for each in answers)
        return answers

    monkeypatch.setattr(DaskBackend, "call_each", spy)
    remote = ssp_dist.solve(qap, workers=2, seed=3)
    assert (remote.status, remote.workers, remote.rounds) == ("optimal", 2, local.rounds)
    np.testing.assert_array_equal(remote.x, local.x)
    np.testing.assert_array_equal(remote.y, local.y)
    assert np.mean(moves, axis=0).min() > 0.8
    assert len(reads) == 2 and min(reads) > 0.4 * qap.nonzeros
    assert not np.array_equal(ssp_dist.solve(qap, threads=2, seed=4).x, local.x)


def test_certificates_come_from_a_store_on_dask(tmp_path):
    lp = next(lp for lp in map(any_lp, range(99)) if lp.highs()[0] == "unbounded" and len(lp.A) > 3)
    lp.problem().save(tmp_path / "lp.zarr")
    result = ssp_dist.solve(ssp_dist.read(tmp_path / "lp.zarr"), workers=2)
    assert result.status == "unbounded" and lp.c @ result.certificate < 0


def test_many_workers_converge(qap):
    alone, many = ssp_dist.solve(qap), ssp_dist.solve(qap, threads=8)
    assert many.status == "optimal" and many.rounds < 4 * alone.rounds
    assert many.objective == pytest.approx(alone.objective, rel=1e-3)


@pytest.mark.parametrize(
    ("noise", "cores", "asked", "used"),
    [(0.0, 2, None, 2), (0.1, 2, None, 2), (0.1, 4, 2, 2)],
)
def test_least_squares_takes_the_default_threads_or_those_asked_for(
    noise, cores, asked, used, monkeypatch
):
    monkeypatch.setattr(placement, "_default_threads", lambda *_: cores)
    problem, x = system(noise)
    result = ssp_dist.solve(problem, threads=asked)
    assert (result.status, result.workers) == ("optimal", used)
    np.testing.assert_allclose(result.x, x, atol=1e-2)


def test_a_streamed_lp_is_read_a_few_times_over(tmp_path, monkeypatch):
    generate_cover(tmp_path / "cover.zarr", 50, 400_000, 4)
    problem = ssp_dist.read(tmp_path / "cover.zarr")
    in_memory = ssp_dist.solve(problem)
    # So little that no block is kept, and the multipliers go to scratch.
    monkeypatch.setattr(Team, "deploy", _with_worker_budget(Team.deploy, 12 * memory.MB))
    streamed = ssp_dist.solve(problem)
    assert streamed.status == "optimal"
    assert streamed.objective == pytest.approx(in_memory.objective, rel=1e-3)
    assert 3 < streamed._costs["nonzeros_read"] / problem.nonzeros < 40 < streamed.rounds


def test_rows_that_are_all_hot_stream_from_scratch(qap, tmp_path, monkeypatch):
    qap.save(tmp_path / "qap.zarr")
    monkeypatch.setattr(Team, "deploy", _with_worker_budget(Team.deploy, 10**4))
    result = ssp_dist.solve(ssp_dist.read(tmp_path / "qap.zarr"), tol=1e-3)
    monkeypatch.undo()
    assert result.status == "optimal" and result._costs["nonzeros_read"] > 100 * qap.nonzeros
    assert result.objective == pytest.approx(ssp_dist.solve(qap).objective, rel=1e-2)


def _with_worker_budget(deploy, data_bytes):
    def limited(team, stores, make_shard, short_bytes, *more):
        def make(assignment):
            return make_shard(dataclasses.replace(assignment, data_bytes=data_bytes))

        deploy(team, stores, make, short_bytes, *more)

    return limited


def test_a_budget_below_the_short_side_is_refused_with_the_amount():
    problem = ssp_dist.LeastSquares(np.ones((1, 10**6)), [1.0])
    with pytest.raises(ssp_dist.InputError, match=r"needs [\d,]+MB for vectors of the 1,000,000"):
        ssp_dist.solve(problem, memory="400MB")


@pytest.mark.parametrize(
    ("text", "size"), [("512MB", 512e6), ("1.5 GiB", 1.5 * 2**30), ("2g", 2e9), (3e9, 3e9)]
)
def test_sizes(text, size):
    assert memory.parse_size(text) == size


def test_a_cgroup_limit_is_the_default_budget(tmp_path, monkeypatch):
    for name, limit in (("own", "max\n"), ("parent", "1000000000\n")):
        (tmp_path / name).write_text(limit)
    files = [tmp_path / name for name in ("own", "parent", "absent")]
    monkeypatch.setattr(memory, "_cgroup_limit_files", lambda: files)
    monkeypatch.setattr(memory, "_limit_during", memory._limit_during.__wrapped__)
    assert memory.peak_budget(None) == memory.SHARE_OF_LIMIT * 10**9


@pytest.mark.parametrize("passes", [1, 7, 60])
def test_the_pass_limit_gives_a_measured_point(passes):
    lp = solvable_lp(0, 60, 20)
    result = ssp_dist.solve(lp.problem(), max_passes=passes)
    assert result.status == "pass_limit" and passes - 1 <= result.passes <= passes + 1
    activity = lp.A @ result.x
    violation = np.maximum(lp.row_lower - activity, activity - lp.row_upper).max()
    assert (result.objective, result.max_violation) == pytest.approx((lp.c @ result.x, violation))


def test_the_time_limit_gives_a_point(qap):
    result = ssp_dist.solve(qap, time_limit=0)
    assert result.status == "time_limit" and result.x.shape == (qap.shape[1],)


@pytest.mark.parametrize("stop", [lambda: True, lambda: os.kill(os.getpid(), signal.SIGINT)])
def test_a_callback_or_ctrl_c_stops_the_run(qap, stop):
    seen = []
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        result = ssp_dist.solve(qap, callback=lambda p: seen.append(p) or len(seen) == 3 and stop())
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, previous)
    assert result.status == "interrupted" and list(result.history) == seen and len(seen) < 5


def test_no_scratch_file_is_left(qap, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setattr(tempfile, "tempdir", None)
    assert ssp_dist.solve(qap, workers=2, max_passes=30).status == "pass_limit"
    assert not list(Path(tmp_path).iterdir())


def test_a_result_prints_and_pickles(qap):
    result = ssp_dist.solve(qap)
    assert "optimal" in repr(result) and "<table>" in result._repr_html_()
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(result)).x, result.x)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tol": 0}, "tol must be above 0"),
        ({"tol": float("nan")}, "tol must be a number"),
        ({"method": "simplex"}, "method must be"),
        ({"threads": 0}, "threads must be"),
        ({"threads": 2, "workers": 2}, "give one of them"),
        ({"memory": "lots"}, "a size such as"),
        ({"memory": "100MB"}, "too small"),
        ({"tolerance": 1e-3}, "no option 'tolerance'"),
        ({"warm_start": [1.0]}, "has 1 numbers"),
    ],
)
def test_bad_options(qap, options, message):
    with pytest.raises(ssp_dist.InputError, match=message):
        ssp_dist.solve(qap, **options)


def test_reading_with_the_same_budget_is_advised_only_where_that_would_change_something():
    def refusal(nonzeros):
        A = scipy.sparse.random_array(
            (1000, 10**6), density=nonzeros / 1e9, rng=np.random.default_rng(0)
        )
        with pytest.raises(ssp_dist.InputError, match=r"needs \d+MB") as error:
            ssp_dist.solve(ssp_dist.LeastSquares(A, np.ones(1000)), memory="300MB")
        return str(error.value)

    assert "same `memory`" not in refusal(1000)
    assert "same `memory`" in refusal(1_200_000)
