"""Which rows are in the working set, and where they are swept."""

import numpy as np
import pytest

import ssp_dist
from ssp_dist.methods.dual import tuning, working_set
from ssp_dist.methods.team import Team
from tests.support.recovery_cases import outcome, very_wide_cover


@pytest.fixture
def calls(monkeypatch):
    """The name of each method that all workers are asked to run."""
    names = []

    def noting(call):
        return lambda team, method, *args: (
            names.append(method.__name__) or call(team, method, *args)
        )

    for way in ("call", "each"):
        monkeypatch.setattr(Team, way, noting(getattr(Team, way)))
    return names


@pytest.mark.parametrize("count", [1, 100, 3000])
@pytest.mark.parametrize("shape", ["distinct", "ties", "least in the sample"])
def test_the_rows_with_least_slack_are_found(shape, count):
    slack = np.random.default_rng(0).normal(size=5000)
    if shape == "ties":
        slack = slack.round()
    elif shape != "distinct":
        slack[::16] -= 100
    places = working_set.least(slack, count)
    assert (np.diff(places) > 0).all()
    np.testing.assert_array_equal(np.sort(slack[places]), np.sort(slack)[:count])


def test_most_rounds_call_no_worker(calls):
    problem, optimum = very_wide_cover()
    result = ssp_dist.solve(problem, threads=3, tol=1e-6)
    assert result.status == "optimal" and result.objective == pytest.approx(optimum, rel=1e-5)
    assert "lend_working_set" in calls and calls.count("sweep") < result.rounds / 2


def test_dask_gives_the_iterates_of_threads(calls):
    problem = very_wide_cover()[0]
    remote = ssp_dist.solve(problem, workers=2)
    assert "lend_working_set" in calls
    assert outcome(remote) == outcome(ssp_dist.solve(problem, threads=2))


@pytest.mark.parametrize(
    "limit", ["MESSAGE_NONZEROS", "MOST_GATHERED_FRACTION", "GATHERED_MEMORY_FRACTION"]
)
def test_too_many_stay_on_the_workers(limit, calls, monkeypatch):
    monkeypatch.setattr(tuning, limit, 0)
    result = ssp_dist.solve(very_wide_cover()[0], threads=2)
    assert result.status == "optimal" and calls.count("sweep") == result.rounds
