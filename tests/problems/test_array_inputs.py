import dask.array as da
import numpy as np
import pytest
import scipy.sparse
import zarr

from ssp_dist.core.table import Table
from ssp_dist.core.workspace import Workspace
from ssp_dist.errors import InputError
from ssp_dist.problems.arrays import as_matrix, as_vector, concatenate, stack
from ssp_dist.store import build_store
from tests.support.store_cases import dense, tight_workspace

A = np.random.default_rng(0).integers(-1, 3, (23, 31)).astype(float)
A[[0, 7, 8, 22]] = A[:, -1:] = 0
V = np.arange(2000.0)

MATRICES = {
    "numpy": lambda a: a,
    "fortran float32": lambda a: np.asfortranarray(a, np.float32),
    "lists": np.ndarray.tolist,
    "objects": lambda a: a.astype(object),
    "numpy matrix": lambda a: scipy.sparse.csr_matrix(a).todense(),
    "zarr": lambda a: zarr.array(a, chunks=(12, 31)),
    "dask": lambda a: da.from_array(a, (10, 16)),
    "dask of unknown height": lambda a: da.from_array(a, (10, 31))[da.ones(23, chunks=10) > 0],
    "dask sparse": lambda a: da.from_array(a, (10, 16)).map_blocks(scipy.sparse.csr_array),
    "row blocks": lambda a: iter([a[:5], a[5:5], scipy.sparse.csc_array(a[5:20]), a[20:].tolist()]),
    "list of sparse blocks": lambda a: [scipy.sparse.coo_array(part) for part in (a[:9], a[9:])],
    "csr_matrix": scipy.sparse.csr_matrix,
} | {
    name: lambda a, name=name: scipy.sparse.coo_array(a).asformat(name)
    for name in ("csr", "csc", "coo", "bsr", "dia", "dok", "lil")
}


@pytest.mark.parametrize("form", MATRICES)
def test_every_form_gives_the_same_matrix_and_names_a_nan(form):
    matrix = as_matrix(MATRICES[form](A), tight_workspace(1000), "A")
    assert matrix.entry_count >= np.count_nonzero(A)
    for chunk in (20, 10_000):
        assert np.array_equal(dense(matrix, chunk), A)
    bad = A.copy()
    bad[21, 17] = np.nan
    with pytest.raises(InputError, match="A_ub has NaN in row 21, column 17"):
        as_matrix(MATRICES[form](bad), Workspace(), "A_ub")


def test_a_store_serves_as_a_matrix(tmp_path):
    workspace = Workspace()
    store = build_store(Table("lp", as_matrix(A, workspace, "A"), {}, {}), workspace, tmp_path)
    assert store.manifest.transposed
    for form in (store, tmp_path, str(tmp_path), as_matrix(store, workspace, "A")):
        assert np.array_equal(dense(as_matrix(form, workspace, "A")), A)


def test_the_users_arrays_are_neither_changed_nor_kept():
    parts = ([1.0, 0.0, 2.0, 4.0], [2, 1, 2, 0], [0, 3, 4])
    untidy, rhs, workspace = scipy.sparse.csr_array(parts), np.array([1.0, 2.0]), Workspace()
    vectors = {"b": as_vector(rhs, 2, workspace, "b")}
    store = build_store(Table("system", as_matrix(untidy, workspace, "A"), vectors, {}), workspace)
    assert (untidy.data.tolist(), untidy.indices.tolist(), untidy.indptr.tolist()) == parts
    untidy.data[:] = rhs[:] = 0
    assert sorted(store.block(0).data) == [3, 4]
    assert sorted(store.block(0).vectors["b"]) == [1, 2]


def test_an_iterator_may_reuse_its_buffer():
    def rows():
        buffer = np.empty((1, 31))
        for buffer[0] in A:
            yield buffer

    assert np.array_equal(dense(as_matrix(rows(), Workspace(), "A")), A)


@pytest.mark.parametrize(
    ("obj", "message"),
    [
        ([[1, np.inf]], "A has an infinite value in row 0, column 1"),
        ([[1j]], "A must hold real numbers, not complex"),
        (scipy.sparse.csr_array([[1j]]), "A must hold real numbers, not complex"),
        (da.ones((2, 2), dtype=complex), "A must hold real numbers, not complex"),
        ([["1"]], "A must hold real numbers, not text"),
        (None, "A must hold real numbers, not None"),
        ([[1, 2], [3]], "A must be a rectangular array"),
        ({"a": 1}, "A must be a rectangular array"),
        ([1, 2], "A must have two dimensions"),
        (da.ones((2, 2, 2)), "A must have two dimensions"),
        (np.ma.masked_equal([[1, 2]], 2), "A has masked values"),
        (iter([]), "A gave no row blocks"),
        (iter([np.ones((1, 2)), np.ones((1, 3))]), "block 1 of A has 3 columns, not 2"),
    ],
)
def test_a_bad_matrix_is_refused(obj, message):
    with pytest.raises(InputError, match=message):
        as_matrix(obj, Workspace(), "A")


def spooled(values):
    spool = tight_workspace(100).spool()
    spool.append(values)
    return spool


VECTORS = {
    "numpy": lambda v: v,
    "list": np.ndarray.tolist,
    "float32": lambda v: v.astype(np.float32),
    "column": lambda v: v[:, None],
    "row": lambda v: v[None],
    "sparse column": lambda v: scipy.sparse.csr_array(v[:, None]),
    "zarr": lambda v: zarr.array(v, chunks=900),
    "dask": lambda v: da.from_array(v, 900),
    "dask of unknown length": lambda v: da.from_array(v, 900)[da.ones(len(v), chunks=900) > 0],
    "spool": spooled,
    "chain": lambda v: concatenate([v[:800], v[:0], v[800:]]),
}


@pytest.mark.parametrize("form", VECTORS)
def test_every_form_gives_the_same_vector_and_names_an_infinity(form):
    vector = as_vector(VECTORS[form](V), 2000, tight_workspace(), "b")
    assert (vector.shape, vector.dtype) == ((2000,), np.float64)
    for part in (slice(None), slice(750, 950), slice(5, 5), slice(1999, 3000)):
        assert np.array_equal(vector[part], V[part])
    endless = VECTORS[form](np.where(V == 1500, np.inf, V))
    assert as_vector(endless, 2000, Workspace(), "b", allow_infinite=True)[1500:1501] == np.inf
    with pytest.raises(InputError, match="b has an infinite value at position 1500"):
        as_vector(endless, 2000, tight_workspace(), "b")


def test_a_number_stands_for_a_vector_of_any_length():
    vector = as_vector(3, 10**13, Workspace(), "lower")
    assert vector.shape == (10**13,)
    assert vector[-2:].tolist() == [3, 3]


@pytest.mark.parametrize(
    ("obj", "message"),
    [
        (np.nan, "b is NaN"),
        ([1, None, 3], "b has NaN at position 1"),
        ([1, 2], r"b must be one number or 3 of them, not of shape \(2,\)"),
        (np.ones((3, 3)), "b must be one number or 3"),
        (scipy.sparse.eye_array(3), "b must be one number or 3"),
        (1j, "b must hold real numbers"),
        ("1", "b must hold real numbers"),
    ],
)
def test_a_bad_vector_is_refused(obj, message):
    with pytest.raises(InputError, match=message):
        as_vector(obj, 3, Workspace(), "b", allow_infinite=True)


def test_matrices_stack():
    parts = [as_matrix(part, Workspace(), "A") for part in (A[:4], A[:0], A[4:], A.T)]
    assert np.array_equal(dense(stack(parts[:3])), A)
    with pytest.raises(InputError, match="same number of columns"):
        stack(parts)
