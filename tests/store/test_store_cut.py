"""Cutting a matrix into parts, and the stores that hold them."""

import json
import shutil

import numpy as np
import pytest
import scipy.sparse

import ssp_dist
from ssp_dist.core.workspace import Workspace
from ssp_dist.graphs.splitting import split_graph
from ssp_dist.problems.generators.two_sided import FAMILIES
from ssp_dist.store import build_store, cut, load_table, open_store, partition, verify_store
from ssp_dist.store.cache import share_out
from tests.support.paths import FIXTURES
from tests.support.two_sided_cases import cutting, family, stored_matrix

FIXTURE = FIXTURES / "store-v2"
OPTIMUM = 32.904239  # of its problem, by HiGHS


def assert_holds(store, lp):
    table = load_table(store, Workspace())
    rows, columns, values = map(np.concatenate, zip(*table.matrix.entries(1000), strict=True))
    assert (scipy.sparse.csr_array((values, (rows, columns)), lp.A.shape) != lp.A).nnz == 0
    vectors = table.row_vectors | table.column_vectors
    for name, given in (lp._asdict() | {"cost": lp.c}).items():
        if name in vectors:
            np.testing.assert_array_equal(vectors[name][:], given)
    assert len(vectors) == 5


def parts_touching(store):
    K, ends = stored_matrix(store), np.cumsum([0, *store.manifest.block_rows])
    return np.array(
        [K[a:b].count_nonzero(axis=0) > 0 for a, b in zip(ends, ends[1:], strict=False)]
    )


@pytest.mark.parametrize("name", ["supply", "network", "energy"])
def test_a_cut_store_holds_the_problem_in_memory_and_on_disk(name, tmp_path):
    problem = family(name).problem()
    problem.save(tmp_path / "store")
    saved = open_store(tmp_path / "store")
    verify_store(saved)
    assert saved.manifest.parts == 8 and saved.fingerprint() == problem._store.fingerprint()
    for store in (problem._store, saved):
        assert_holds(store, family(name))
        block = store.block(3)
        assert scipy.sparse.csr_array(block[2::-1]).has_canonical_format
    touching, starts = parts_touching(saved), saved.manifest.private_starts
    assert (touching[:, : starts[0]].sum(axis=0) > 1).all()
    for part, (start, stop) in enumerate(zip(starts, starts[1:], strict=False)):
        assert not np.delete(touching[:, start:stop], part, axis=0).any()


@pytest.mark.parametrize("name, size", [("network", 120), ("energy", 240), ("supply", 200)])
def test_a_streamed_cut_is_nearly_as_good_as_a_split_of_the_whole_graph_in_any_order(
    name, size, monkeypatch
):
    monkeypatch.setattr(partition, "_CLUSTERS", 1500)
    lp = family(name, size)
    manifests = [each.problem()._store.manifest for each in (lp, lp.reordered())]
    K = (lp.A.T if manifests[0].transposed else lp.A).tocsr()
    graph = scipy.sparse.block_array([[None, K], [K.T, None]]).tocsr()
    weights = np.ones(graph.shape[0], int), np.ones(graph.nnz, int)
    of_row = split_graph(graph.indptr, graph.indices, 8, *weights, seed=0)[: K.shape[0]]
    touching = [K[of_row == part].count_nonzero(axis=0) > 0 for part in range(8)]
    best = np.count_nonzero(np.sum(touching, axis=0) > 1)
    for manifest in manifests:
        assert manifest.parts == 8 and manifest.shared <= 1.6 * best + 0.01 * manifest.short


def test_a_near_square_lp_is_stored_by_the_side_that_shares_less():
    lp = family("energy", 300)
    manifest = lp.problem()._store.manifest
    assert manifest.long < manifest.short and manifest.shared < 0.2 * manifest.short


def test_without_a_good_cut_the_store_is_as_before(tmp_path):
    lp = family("expander")
    lp.problem(parts=64).save(tmp_path / "store")
    uncut = ssp_dist.LinearProgram(*lp[:4])._store
    assert open_store(tmp_path / "store").fingerprint() == uncut.fingerprint()
    root = json.loads((tmp_path / "store" / "zarr.json").read_text())
    assert root["attributes"]["ssp_dist_store"]["version"] == 1


def test_the_cut_does_not_depend_on_the_budget():
    table = FAMILIES["network"](60, 0, Workspace())
    with cutting():
        roomy, tight = (build_store(table, w) for w in (Workspace(), Workspace.of_worker(200_000)))
    assert tight.location and not roomy.location and tight.manifest.parts
    assert tight.fingerprint() == roomy.fingerprint()


def test_unconnected_and_empty_rows_and_columns_are_cut(monkeypatch):
    monkeypatch.setattr(partition, "_CLUSTERS", 100)
    blocks = [np.ones((2, 3))] * 500 + [np.zeros((300, 400))]
    A = scipy.sparse.block_diag(blocks, "csr")
    A.eliminate_zeros()
    rows, columns = (np.arange(n, dtype=float) for n in A.shape)
    lp = family("supply")._make((columns, A, -rows, rows, -columns, columns))
    store = lp.problem()._store
    assert (store.manifest.parts, store.manifest.shared) == (8, 0)
    assert_holds(store, lp)


@pytest.mark.parametrize("workers", range(1, 9))
def test_each_worker_gets_whole_parts(workers):
    manifest = family("energy").problem()._store.manifest
    shares = share_out(manifest, workers)
    assert all(map(len, shares)) and sum(map(len, shares)) == manifest.long
    assert {share.stop for share in shares} <= set(np.cumsum(manifest.block_rows).tolist())


def test_a_store_of_version_2_opens_and_solves():
    assert (
        json.loads((FIXTURE / "zarr.json").read_text())["attributes"]["ssp_dist_store"]["version"]
        == 2
    )
    problem = ssp_dist.read(FIXTURE)
    verify_store(problem._store)
    assert problem._store.manifest.parts == 2
    assert ssp_dist.solve(problem).objective == pytest.approx(OPTIMUM, rel=1e-4)


def test_a_lost_private_vector_is_refused_by_name(tmp_path):
    shutil.copytree(FIXTURE, tmp_path / "store")
    (tmp_path / "store/blocks/1/private/origin/c.0").unlink()
    with pytest.raises(ssp_dist.InputError, match="blocks/1/private/origin/c.0 is missing"):
        verify_store(open_store(tmp_path / "store"))


def test_a_tall_matrix_is_stored_whole_where_cutting_needs_more_memory(monkeypatch):
    monkeypatch.setattr(cut, "_BYTES_PER_ITEM", 10**9)
    assert family("network").problem()._store.manifest.parts == 0
    monkeypatch.setattr(cut, "WHOLE_BYTES", 10**12)
    with pytest.raises(ssp_dist.InputError, match=r"needs [\d,]+MB to cut a matrix of 900 x 5,400"):
        family("network").problem()
