"""The workers of a user's cluster cannot see the client's scratch folder."""

import os

import dask.config
import fsspec
import pytest
from distributed import Client

from ssp_dist import read, solve
from ssp_dist.backends.dask import lending
from ssp_dist.run import reduced_store
from ssp_dist.run.placement import Placement
from tests.support.presolve_cases import modelled_lp


@pytest.fixture(scope="module")
def client():
    with Client(n_workers=2, processes=False, dashboard_address=None, set_as_default=False) as own:
        yield own


@pytest.fixture
def solved_from(client, monkeypatch):
    """Solves a stored LP, and gives the location of the store that the workers read."""
    stores, reachable = [], Placement.reachable

    def spy(placement, problem):
        stores.append(problem._store)
        return reachable(placement, problem)

    def solved_from(location):
        lp = modelled_lp()
        lp.problem().save(location)
        result = solve(read(location), client=client, tol=1e-3)
        assert (result.status, result.workers) == ("optimal", 2)
        assert result.objective == pytest.approx(lp.highs()[1], rel=1e-2)
        return stores[0].location

    monkeypatch.setattr(Placement, "reachable", spy)
    return solved_from


@pytest.fixture
def large(monkeypatch):
    monkeypatch.setattr(reduced_store, "_SENT_BYTES", 0)


def test_a_small_reduced_lp_is_sent(solved_from, tmp_path):
    assert solved_from(tmp_path / "lp.zarr") is None


def test_a_large_one_is_lent_to_workers_that_cannot_see_it(solved_from, large, monkeypatch):
    monkeypatch.setattr(lending, "_find", lambda *_: None)
    location = solved_from("memory://presolve/lp.zarr")
    assert "ssp-dist-presolved" in location and not os.path.exists(location)


def test_the_shared_directory_may_be_a_url(solved_from, large, tmp_path):
    url = f"memory://{tmp_path.name}"
    with dask.config.set({"ssp-dist.shared-directory": url}):
        assert solved_from(tmp_path / "lp.zarr").startswith(f"{url}/ssp-dist-presolved")
    assert not fsspec.filesystem("memory").find(tmp_path.name)
