"""Stores that are built in tasks, on threads and on Dask workers."""

import dataclasses
import os
from functools import partial

import numpy as np
import pytest
import scipy.sparse
import zarr
from distributed import Client

import ssp_dist
from ssp_dist.core.crew import Threads
from ssp_dist.core.table import Entries, Names, Table, Triplets
from ssp_dist.core.workspace import Workspace
from ssp_dist.formats.solution import zarr as solution_zarr
from ssp_dist.formats.solution.base import SolutionFile
from ssp_dist.problems import building
from ssp_dist.problems.generators import lopsided, periodic
from ssp_dist.problems.generators.qap import qap_table
from ssp_dist.problems.generators.two_sided import FAMILIES, generate_family
from ssp_dist.store import build_store, cut, layout, open_store, verify_store
from ssp_dist.store.load import StoredMatrix
from ssp_dist.store.sharing.lodged import Lodge, Lodged
from ssp_dist.store.sharing.reordering import put_in_stored_order, put_in_users_order
from ssp_dist.store.striped import dealing, job, source
from ssp_dist.store.striped.build import build_striped
from ssp_dist.store.striped.source import source_of
from tests.store.test_store_cut import assert_holds, parts_touching
from tests.support.clusters import threaded_cluster
from tests.support.lp_tables import in_small_tasks
from tests.support.two_sided_cases import family


def table_of(lp, **fields):
    A = lp.A.tocoo()
    rows = {"row_lower": lp.row_lower, "row_upper": lp.row_upper}
    columns = {"cost": lp.c, "lower": lp.lower, "upper": lp.upper}
    attributes = {"name": "", "offset": 0.0, "maximize": False}
    table = Table("lp", Triplets(A.shape, A.row, A.col, A.data), rows, columns, attributes)
    return dataclasses.replace(table, **fields)


def built(table, *arguments, **options):
    with in_small_tasks():
        return build_striped(source_of(table), Workspace(), *arguments, **options)


@pytest.fixture(scope="module")
def client():
    with threaded_cluster(2) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.mark.parametrize("name", ["supply", "network", "energy", "expander"])
def test_the_store_holds_the_problem_and_nothing_else_is_left(name, tmp_path, monkeypatch):
    monkeypatch.setattr(cut, "_MOST_SHARED", 0.4)
    store = built(table_of(family(name)), tmp_path / "store")
    verify_store(store)
    assert_holds(store, family(name))
    assert set(os.listdir(tmp_path / "store")) == set(layout.TOP_LEVEL)
    assert store.manifest.parts == (0 if name == "expander" else 8)
    if store.manifest.parts and not store.manifest.linking:
        assert (parts_touching(store)[:, : store.manifest.shared].sum(axis=0) > 1).all()
    assert not (np.diff(store.origin(0)) > 0).all()


@pytest.mark.parametrize("name, size", [("network", 60), ("energy", 120), ("supply", 50)])
@pytest.mark.parametrize("is_reordered", [False, True])
def test_the_cut_shares_about_as_little_as_that_of_one_stream(name, size, is_reordered):
    table = table_of(family(name, size).reordered() if is_reordered else family(name, size))
    with in_small_tasks(size=10_000, clusters=1000):
        streamed = build_store(table, Workspace()).manifest
        striped = build_striped(source_of(table), Workspace()).manifest
    assert (striped.transposed, striped.linking) == (streamed.transposed, streamed.linking)
    assert striped.shared <= 1.2 * streamed.shared + 0.01 * streamed.short


def test_linking_rows_repeats_zeros_and_empty_lines():
    lp = family("energy", 60)
    A = scipy.sparse.block_diag([lp.A, scipy.sparse.coo_array((40, 30))], "coo")
    lp = lp._make(
        [A.tocsr() if v is lp.A else np.resize(v, A.shape[v.size == lp.c.size]) for v in lp]
    )
    rows, columns = (np.r_[each, each, 5, 5, 7] for each in (A.row, A.col))
    values = np.r_[A.data / 2, A.data / 2, 0.0, 0.0, 0.0]
    store = built(table_of(lp, matrix=Triplets(A.shape, rows, columns, values)))
    verify_store(store)
    assert store.manifest.linking > 0 and store.manifest.nonzeros == A.nnz
    assert_holds(store, lp)


def test_names_are_stored_in_order_whatever_the_chunks(monkeypatch):
    monkeypatch.setattr(layout, "_NAME_CHUNK_ITEMS", 2000)
    lp = family("supply")
    names = [f"ship{'é' * (j % 5)}{j}" for j in range(lp.c.size)]
    store = built(table_of(lp, column_names=Names.of(names)))
    assert store.names("columns")[:] == names and store.names("rows") is None
    names[4000] = names[3]
    with pytest.raises(ssp_dist.InputError, match="columns 3 and 4000 are both named 'shipééé3'"):
        built(table_of(lp, column_names=Names.of(names)))


@pytest.mark.parametrize("make", [partial(FAMILIES["energy"], 30, 1), partial(qap_table, 7, 1)])
def test_workers_generate_the_store_that_threads_do(make, client, tmp_path, monkeypatch):
    monkeypatch.setattr(building, "MOST_GENERATED_IN_ONE_STREAM", 0)
    monkeypatch.setattr(source, "BATCH", 1000)
    monkeypatch.setattr(periodic, "_DRAWS_IN_A_STREAM", 100)
    workspace = Workspace()
    with in_small_tasks(size=5000):
        here, there = (
            building.generated_store(make, workspace, site, tmp_path / name, False, 1)
            for name, site in [("here", None), ("there", building.site_of(client, workspace))]
        )
    assert here.fingerprint() == there.fingerprint()
    table, lp = make(workspace), family("supply")
    rows, columns, values = map(np.concatenate, zip(*table.matrix.entries(999), strict=True))
    A = scipy.sparse.csr_array((values, (rows, columns)), table.matrix.shape)
    vectors = {name: each[:] for name, each in (table.row_vectors | table.column_vectors).items()}
    assert_holds(there, lp._replace(c=vectors.pop("cost"), A=A, **vectors))


def test_workers_write_the_blocks_of_a_lopsided_problem(client, tmp_path):
    site = building.site_of(client, Workspace())
    there = lopsided.generate_system(tmp_path / "store", 5000, 50, 5, site=site)
    assert there.fingerprint() == lopsided.generate_system(None, 5000, 50, 5).fingerprint()


class Repeating(Threads):
    """Runs every task twice, as happens to those of a worker that is lost."""

    def map(self, stage, task, calls):
        super().map(stage, task, calls[::-1])
        return super().map(stage, task, calls)


def test_a_task_may_run_again():
    table = table_of(family("energy", 12))
    assert built(table, crew=Repeating(Workspace())).fingerprint() == built(table).fingerprint()


@pytest.mark.parametrize("failing", ["cutting", "writing blocks"])
def test_a_failed_build_leaves_the_old_store_whole(failing, tmp_path):
    class Failing(Threads):
        def map(self, stage, task, calls):
            answers = super().map(stage, task, calls)
            if stage == failing:
                raise OSError("the disk is full")
            return answers

    old = generate_family(tmp_path / "store", "supply", 2)
    with pytest.raises(OSError, match="the disk is full"):
        built(table_of(family("supply")), old.location, crew=Failing(Workspace()), overwrite=True)
    verify_store(kept := open_store(old.location))
    assert kept.fingerprint() == old.fingerprint() and os.listdir(tmp_path) == ["store"]


def test_a_store_at_a_url_is_built_and_replaced_there():
    url, lp = "memory://striped/store", family("supply", 4)
    built(table_of(family("network", 10)), url)
    assert_holds(built(table_of(lp), url, overwrite=True), lp)
    assert set(open_store(url)._folder.members()) == set(layout.TOP_LEVEL)


def test_positions_beyond_32_bits_pass_through_the_cut_the_store_and_the_answer(
    tmp_path, monkeypatch
):
    """Of 2³³ columns only two runs are given, and the build is told to overlook the others."""
    lp, width, workspace = family("supply", 4), 2**33, Workspace()
    half, A = lp.c.size // 2, lp.A.tocoo()
    far = np.r_[2**31 + np.arange(half), 3 * 2**31 + np.arange(lp.c.size - half)]
    monkeypatch.setattr(job, "MOST_TASKS", 4)
    monkeypatch.setattr(dealing, "first_missing", lambda positions, wanted: None)
    monkeypatch.setattr(cut, "sides_worth_trying", lambda *_: [True])
    monkeypatch.setattr("ssp_dist.store.striped.build.check_target", lambda *_: None)
    near = source_of(table_of(lp))
    columns = source.Items(far, {"cost": lp.c, "lower": lp.lower, "upper": lp.upper})
    entries = Entries(A.row.astype(np.int64), far[A.col], A.data)
    given = near.sides["columns"]._replace(shares=source.Shares(iter, [([columns],)]))
    spread = dataclasses.replace(
        near,
        shape=(A.shape[0], width),
        entries=source.Shares(iter, [([entries],)]),
        sides=near.sides | {"columns": given},
    )
    with in_small_tasks(parts=4, size=500):
        store = build_striped(spread, workspace, tmp_path / "store")
    assert store.manifest.parts == 4 and store.manifest.shared < 0.2 * A.shape[0]
    rows, positions, values = map(
        np.concatenate, zip(*StoredMatrix(store).entries(999), strict=True)
    )
    assert (scipy.sparse.csr_array((values, (rows, far.searchsorted(positions)))) != lp.A).nnz == 0

    lodge, crew = Lodge(tmp_path), Threads(workspace)
    costs = np.concatenate([store.stored_block(at).vectors["cost"] for at in range(4)])
    stored = Lodged(room := lodge.room(), [room.put(0, costs)], width)
    user = put_in_users_order(store, False, stored, lodge, crew)
    back = put_in_stored_order(store, False, user, lodge, crew)
    np.testing.assert_array_equal(back[: costs.size], costs)
    runs = [range(far[0], far[half - 1] + 1), range(far[half], far[-1] + 1)]
    monkeypatch.setattr(solution_zarr, "_runs", lambda length: runs)
    solution_zarr.write(tmp_path / "x.zarr", SolutionFile({"x": user}), {}, workspace)
    saved = zarr.open_array(tmp_path / "x.zarr/x")
    np.testing.assert_array_equal(np.concatenate([saved[r.start : r.stop] for r in runs]), lp.c)


def test_one_stream_with_too_many_nodes_is_cut_in_stripes(monkeypatch):
    table = table_of(family("supply", 4))
    monkeypatch.setattr(cut, "_MOST_STREAMED_NODES", 1000)
    with in_small_tasks():
        assert build_store(table, Workspace()).fingerprint() == built(table).fingerprint()
