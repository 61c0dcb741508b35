"""Stores whose long rows link the parts."""

import shutil
from unittest import mock

import numpy as np
import pytest
import scipy.sparse
import zarr

import ssp_dist
from ssp_dist.core.table import Table, Triplets
from ssp_dist.core.workspace import Workspace
from ssp_dist.problems.base import store_of
from ssp_dist.run.unlinked import unlinked
from ssp_dist.store import build_store, load_table, open_store, verify_store
from ssp_dist.store.cache import share_out
from tests.support.linked_lps import CAPPED_OPTIMUM, cut_problem, linked_lp
from tests.support.paths import FIXTURES
from tests.support.two_sided_cases import cutting, stored_matrix

FIXTURE = FIXTURES / "store-v3"


def table_of(A, kind="lp"):
    A = scipy.sparse.coo_array(A)
    return Table(kind, Triplets(A.shape, A.row, A.col, A.data), {}, {})


def cut_store(table, workspace=None, **options):
    with cutting(parts=4):
        return build_store(table, workspace or Workspace(), **options)


def streamed(store):
    matrix = load_table(store, Workspace()).matrix
    rows, columns, values = map(np.concatenate, zip(*matrix.entries(500), strict=True))
    return scipy.sparse.coo_array((values, (rows, columns)), matrix.shape).toarray()


@pytest.mark.parametrize("transposed", [False, True])
def test_linking_rows_make_no_coordinate_shared_and_still_show_whole(transposed, tmp_path):
    lp = linked_lp(2, transposed=transposed)
    problem, K = cut_problem(lp), lp.A.T if transposed else lp.A
    problem.save(tmp_path / "store")
    saved = open_store(tmp_path / "store")
    verify_store(saved)
    manifest = saved.manifest
    assert (manifest.parts, manifest.linking, manifest.transposed) == (4, 3, transposed)
    assert manifest.shared < 0.1 * manifest.short and manifest.nonzeros == np.count_nonzero(K)
    assert saved.fingerprint() == store_of(problem).fingerprint()
    for store in (saved, store_of(problem)):
        np.testing.assert_array_equal(streamed(store), lp.A)
        whole = scipy.sparse.csr_array(store.block(4)[2::-1], (3, manifest.short))
        assert whole.has_canonical_format
        np.testing.assert_array_equal(whole.toarray(), K[store.origin(4)])
    long = np.concatenate([saved.origin(index) for index in range(5)])
    short = np.concatenate([saved.short_origin(part) for part in (None, *range(4))])
    np.testing.assert_array_equal(stored_matrix(saved).toarray(), K[long][:, short])
    for workers in (2, 4):
        shares = share_out(manifest, workers)
        assert shares[-1].stop == manifest.long and len(shares[-1]) > manifest.linking


def test_repeats_add_up_in_linking_rows_under_any_budget():
    A = scipy.sparse.coo_array(linked_lp(1).A)
    order = np.random.default_rng(0).permutation(2 * A.nnz)
    second = np.where(np.arange(A.nnz) % 20, A.data, -A.data)
    entries = np.tile(A.row, 2), np.tile(A.col, 2), np.r_[A.data, second]
    table = Table("lp", Triplets(A.shape, *(each[order] for each in entries)), {}, {})
    roomy, tight = cut_store(table), cut_store(table, Workspace.of_worker(20_000))
    assert tight.location and tight.manifest.linking == 2
    assert tight.fingerprint() == roomy.fingerprint()
    expected = scipy.sparse.coo_array((A.data + second, A.coords), A.shape).toarray()
    np.testing.assert_array_equal(streamed(tight), expected)
    assert tight.manifest.nonzeros == np.count_nonzero(expected)


def test_a_sum_of_repeats_that_overflows_in_a_linking_row_is_refused():
    A = scipy.sparse.coo_array(linked_lp(0).A)
    row = np.bincount(A.row).argmax()
    entries = np.r_[A.row, row, row], np.r_[A.col, 5, 5], np.r_[A.data, 1e308, 1e308]
    with pytest.raises(ssp_dist.InputError, match="sum of repeated entries, is not finite"):
        cut_store(Table("lp", Triplets(A.shape, *entries), {}, {}))


def test_dense_rows_link_only_in_an_lp_that_is_mostly_other_rows():
    A = linked_lp(0).A
    assert cut_store(table_of(A, "system")).manifest.parts == 0
    assert cut_store(table_of(np.r_[A, np.ones((8, A.shape[1]))])).manifest.parts == 0


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("most_shared", [0.5, 1])
def test_the_store_without_linking_rows_can_be_made_again(most_shared, transposed):
    lp = linked_lp(1, transposed=transposed)
    changes = {"c": 2 * lp.c, "row_upper": lp.row_upper + 1}
    with mock.patch("ssp_dist.store.cut._MOST_SHARED", most_shared):
        problem = cut_problem(lp)
        with mock.patch("ssp_dist.store.cut._LINKING_MUST_LEAVE", 0):
            older = cut_problem(lp)
        assert bool(store_of(older).manifest.parts) == (most_shared == 1)
        for new, old in (problem, older), (problem.replace(**changes), older.replace(**changes)):
            assert store_of(new).manifest.linking == 2
            assert unlinked(store_of(new), Workspace()).fingerprint() == store_of(old).fingerprint()


def test_a_store_of_version_3_opens_and_solves():
    group = zarr.open_group(FIXTURE, mode="r")
    assert group.attrs["ssp_dist_store"]["version"] == 3
    pieces = [
        group[f"{at}/linking_data"][:] for at in ("short", "blocks/0/private", "blocks/1/private")
    ]
    assert np.concatenate(pieces).tolist() == [1.0] * 260
    problem = ssp_dist.read(FIXTURE)
    verify_store(store_of(problem))
    assert ssp_dist.solve(problem).objective == pytest.approx(CAPPED_OPTIMUM, rel=2e-4)


def test_a_lost_piece_of_a_linking_row_is_refused_by_name(tmp_path):
    shutil.copytree(FIXTURE, tmp_path / "store")
    (tmp_path / "store/blocks/1/private/linking_indices/c.0").unlink()
    with pytest.raises(ssp_dist.InputError, match="1/private/linking_indices/c.0 is missing"):
        verify_store(open_store(tmp_path / "store"))
