import io

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from ssp_dist.core.workspace import Workspace
from ssp_dist.errors import InputError, InputWarning
from ssp_dist.formats.readers import read_matrix, read_vector

pytestmark = pytest.mark.filterwarnings("error")
GENERAL = "%%MatrixMarket matrix coordinate real general\n"
RNG = np.random.default_rng(0)
SQUARE = RNG.normal(size=(9, 9)) * (RNG.random((9, 9)) < 0.4)


def saved(save, *arguments, **options):
    file = io.BytesIO()
    save(file, *arguments, **options)
    return file.getvalue()


@pytest.mark.parametrize("layout", [np.asarray, scipy.sparse.coo_array])
@pytest.mark.parametrize(
    ("symmetry", "matrix"),
    [
        ("general", SQUARE[:5]),
        ("symmetric", SQUARE + SQUARE.T),
        ("skew-symmetric", SQUARE - SQUARE.T),
    ],
)
def test_matrix_market_as_scipy_writes_it(symmetry, matrix, layout, write, workspace, dense):
    path = write("a.mtx", saved(scipy.io.mmwrite, layout(matrix), symmetry=symmetry))
    assert dense(read_matrix(path, workspace)) == matrix.tolist()


def test_matrix_market_dialects(write, workspace, dense):
    text = (
        "\n  %matrixmarket MATRIX Coordinate Integer\n%\n\n2 2 4\n2 1 3\n1 2 0\n% x\n2 1 4\n1 1 1"
    )
    assert dense(read_matrix(write("a.mtx", text), workspace)) == [[1, 0], [7, 0]]
    text = "%%MatrixMarket matrix coordinate pattern symmetric\n3 3 3\n1 1\n2 1\n2 3\n"
    with pytest.warns(InputWarning, match="both sides of the diagonal"):
        matrix = read_matrix(write("a.mtx", text), workspace)
    assert dense(matrix) == [[1, 1, 0], [1, 0, 1], [0, 1, 0]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GENERAL + "2 2 2\n1 1 1\n", "line 2: 2 entries are declared, but the file has 1"),
        (GENERAL + "2 2 1\n1 1 1\n1 2 1\n2 2 1\n", "1 entries are declared, but the file has 3"),
        (GENERAL + f"{10**15} 2 1\n1 1 1\n", "line 2: the size '1000000000000000'"),
        (GENERAL + "2 2 1\n3 1 1\n", "line 3: the row '3' is not a whole number from 1 to 2"),
        (GENERAL + "2 2 1\n1 0 1\n", "line 3: the column '0'"),
        (GENERAL + "2 2 1\n1 1 nan\n", "line 3: 'nan' is not a number"),
        (GENERAL + "2 2 1\n1 1\n", "line 3: expected a row, a column and a value"),
        (GENERAL, "ends before"),
        (GENERAL.replace("real", "complex"), "line 1: complex"),
        (GENERAL.replace("general", "symmetric") + "2 3 0\n", "cannot be 2 by 3"),
        (GENERAL.replace("general", "skew-symmetric") + "2 2 1\n1 1 1\n", "zero diagonal"),
        ("2 2 1\n1 1 1\n", "line 1: expected a banner"),
    ],
    ids=range(12),
)
def test_faulty_matrix_market_is_refused(text, message, write, workspace):
    with pytest.raises(InputError, match=f"a.mtx.*{message}"):
        read_matrix(write("a.mtx", text), workspace)


def test_public_matrices_read_as_in_scipy(data):
    paths = sorted((data / "mtx").iterdir())
    assert paths
    for path in paths:
        own = read_matrix(path, Workspace("1GB"))
        matrix = scipy.sparse.csr_array((own.values[:], (own.rows[:], own.columns[:])), own.shape)
        assert (matrix != scipy.sparse.csr_array(scipy.io.mmread(path, spmatrix=False))).nnz == 0, (
            path.name
        )


@pytest.mark.parametrize("form", ["csr", "csc", "coo"])
def test_sparse_npz(form, write, workspace, dense):
    matrix = np.vstack([np.zeros((4, 9)), SQUARE, np.zeros((4, 9))])
    content = saved(scipy.sparse.save_npz, scipy.sparse.coo_array(matrix).asformat(form))
    assert dense(read_matrix(write("a.npz", content), workspace)) == matrix.tolist()


@pytest.mark.parametrize("array", [SQUARE[:4], SQUARE[:4].T, SQUARE.astype(">f4"), SQUARE > 0])
@pytest.mark.parametrize(("name", "save"), [("a.npy", np.save), ("a.npz", np.savez_compressed)])
def test_dense_arrays(name, save, array, write, workspace, dense):
    assert dense(read_matrix(write(name, saved(save, array)), workspace)) == array.tolist()


def csr(**changes):
    parts = {"format": b"csr", "shape": (2, 2), "data": [1, 2], "indices": [0, 1]}
    return saved(np.savez, **(parts | {"indptr": [0, 1, 2]} | changes))


def claiming(shape):
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    return saved(np.lib.format.write_array_header_1_0, header)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.npy", saved(np.save, np.array([[{}]])), "type object"),
        ("a.npy", saved(np.save, SQUARE * 1j), "type complex"),
        ("a.npy", saved(np.save, [[1, np.nan]]), r"entry \[0, 1\] is nan"),
        ("a.npy", saved(np.save, SQUARE)[:-8], "81 values are declared, but it has 80"),
        ("a.npy", saved(np.save, SQUARE[0]), "no matrix"),
        ("a.npy", claiming((10**15, 2)), "a size is at most"),
        ("a.npy", claiming((10**10, 10**10)), "cut off"),
        ("a.npy", b"1,2\n", "no NumPy array"),
        ("a.npz", saved(np.savez, SQUARE, SQUARE), "2 members"),
        ("a.npz", csr()[:-30], "no whole .npz"),
        ("a.npz", csr(format=b"dia"), "'dia' is not read"),
        ("a.npz", csr(indices=[0, 2]), "indices is not from 0 to 1"),
        ("a.npz", csr(indptr=[0, 2, 1]), "indptr falls"),
        ("a.npz", csr(indptr=[0, 1, 1]), "differ in length"),
        ("a.mps", "ROWS", "expected a matrix"),
    ],
    ids=range(15),
)
def test_faulty_arrays_are_refused(name, content, message, write, workspace):
    with pytest.raises(InputError, match=message):
        read_matrix(write(name, content), workspace)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("b.txt", "1.5\n0\n-inf\n"),
        ("b.txt", "# made in 2024\n1.5  0\t-Inf"),
        ("b.csv", "Title\n\nb\n1.5\n0\n-inf\n"),
        ("b.csv", "1,5;0;-inf\n"),
        ("b.mtx", "%%MatrixMarket matrix array real general\n3 1\n1.5\n0\n-inf\n"),
        ("b.mtx", GENERAL + "1 3 3\n1 3 -inf\n1 1 1\n1 1 .5\n"),
        ("b.npy", saved(np.save, [1.5, 0, -np.inf])),
        ("b.npz", saved(np.savez, b=[[1.5], [0], [-np.inf]])),
    ],
    ids=range(8),
)
def test_vectors(name, content, write, workspace):
    path = write(name, content)
    assert read_vector(path, workspace, allow_infinite=True)[:].tolist() == [1.5, 0, -np.inf]
    with pytest.raises(InputError, match="inf|Inf"):
        read_vector(path, workspace)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,5\n2,5\n", "not 2 rows of 2; .*decimals with a point"),
        ('b\n1\n""\n2\n', "line 3, column 1 .*empty"),
        *((f"{first}\n1\n2\n", "line 1") for first in ("NaN", "#DIV/0!", "1.2.3", "about 1.5")),
    ],
)
def test_no_value_of_a_vector_is_passed_over(text, message, write, workspace):
    with pytest.raises(InputError, match=message):
        read_vector(write("b.csv", text), workspace)
