import numpy as np
import pytest
import scipy.sparse
from sklearn.datasets import load_svmlight_file

from ssp_dist.core.workspace import Workspace
from ssp_dist.errors import InputError, InputWarning
from ssp_dist.formats.readers import read_matrix, read_samples

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("labels", "classes", "signs"),
    [
        ("+1 -1 1.0 1", ["-1", "+1"], [1, -1, 1, 1]),
        ("10 9 9", ["9", "10"], [1, -1, -1]),
        ("spam ham spam", ["ham", "spam"], [1, -1, 1]),
        ("none 1 1.0", ["1", "none"], [1, -1, -1]),
        ("4 4", ["4"], [-1, -1]),
    ],
)
@pytest.mark.parametrize(("name", "line"), [("a.libsvm", "{} 1:2.5\n"), ("a.csv", "2.5,{}\n")])
def test_classes(name, line, labels, classes, signs, write, workspace):
    table = read_samples(write(name, "".join(map(line.format, labels.split()))), workspace)
    assert table.attributes["classes"] == classes
    assert table.row_vectors["label"][:].tolist() == signs


def test_libsvm_dialects(write, workspace, dense):
    path = write("a.libsvm", "# note\n1 qid:7 3:1 1:.5# a:b\n\n0\n1\t2:-2 4:0")
    table = read_samples(path, workspace)
    assert dense(table.matrix) == [[0.5, 0, 1, 0], [0, 0, 0, 0], [0, -2, 0, 0]]
    assert table.attributes["index_base"] == 1
    assert dense(read_samples(path, workspace, index_base=0).matrix)[0] == [0, 0.5, 0, 1, 0]


def test_a_late_zero_index_sets_the_base_of_the_whole_file(write, workspace, dense):
    path = write("a.libsvm", "1 1:1\n2 1:2\n3 1:3\n4 0:4\n")
    assert dense(read_matrix(path, workspace)) == [[0, 1], [0, 2], [0, 3], [4, 0]]


def test_a_repeated_index_adds_up(write, workspace, dense):
    with pytest.warns(InputWarning, match="line 2: the index '2' is repeated"):
        matrix = read_matrix(write("a.libsvm", "1 2:1\n1 2:1 1:5 2:2\n"), workspace)
    assert dense(matrix) == [[0, 1], [5, 3]]


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("1.5,2,0\n-3,0,1\n", None),
        ("a,b,y\n1.5,2,0\n-3,0,1\n", ["a", "b"]),
        ("Results of 2024,,\n,,\na,b,y\n1.5,2,0\n,,\n-3,0,1\n", ["a", "b"]),
        ("Results\n1.5,2,0\n-3,0,1\n", None),
        ("a;b;y\n1,5;2;0\n-3;0,0;1\n", ["a", "b"]),
        ("sep=|\na|b|y\n1.5|2|0\n-3|0|1\n", ["a", "b"]),
        ('"a, ""x""", "=A1",y\n"1.5", 2 ,"0"\n-3,0,1\n', ['a, "x"', "=A1"]),
        ('a,b,y\n"1,5",2,0\n-3,0,1\n', ["a", "b"]),
        ("a,b,y,\n1.5,2,0,\n-3,0,1,\n", ["a", "b"]),
        ("# a b y\n 1.5  2 0\n-3    0 1\n", ["a", "b"]),
        ("0,1,y\n1.5,2,0\n-3,0,1\n", ["0", "1"]),
    ],
    ids=range(11),
)
def test_csv_dialects(text, names, write, workspace, dense):
    table = read_samples(write("a.csv", text), workspace)
    assert dense(table.matrix) == [[1.5, 2], [-3, 0]]
    assert table.row_vectors["label"][:].tolist() == [-1, 1]
    assert (table.column_names and table.column_names[:]) == names


@pytest.mark.parametrize("label", ["Class", "class", "1"])
def test_a_named_label_column(label, write, workspace, dense):
    table = read_samples(write("a.csv", "Class,a,b\nyes,1,2\nno,3,4\n"), workspace, label=label)
    assert dense(table.matrix) == [[1, 2], [3, 4]]
    assert table.column_names[:] == ["a", "b"]
    assert table.attributes["classes"] == ["no", "yes"]


def test_an_unknown_label_column_is_refused(write, workspace):
    with pytest.raises(InputError, match="no column is named 'z'; the header is 'a, y'"):
        read_samples(write("a.csv", "a,y\n1,2\n"), workspace, label="z")


def test_a_header_of_numbers_gets_a_warning(write, workspace):
    with pytest.warns(InputWarning, match="line 1: '0,1,2' is read as data"):
        assert read_matrix(write("a.csv", "0,1,2\n5,6,7\n"), workspace).shape == (2, 3)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.libsvm", "1 1:1\n2 1:1\n3 1:1\n", "line 3: the label '3' is a third class"),
        ("a.libsvm", "1 1:1\nNaN 1:1\n", "line 2: the label 'NaN'"),
        ("a.libsvm", "1 1:1\n2:1 3:1\n", "line 2: expected a label"),
        ("a.libsvm", "1 1:1 2\n", "line 1: expected index:value, not '2'"),
        ("a.libsvm", "1 1:1 2:\n", "line 1: '' is not a number"),
        ("a.libsvm", "1 -1:1\n", "line 1: the index '-1'"),
        ("a.libsvm", f"1 {10**15}:1\n", "line 1: the index"),
        ("a.libsvm", "# nothing\n", "only comments"),
        ("a.csv", "a,b,y\n1,2,0\n3,,1\n", r"line 3, column 2 \('b'\): the cell is empty"),
        ("a.csv", "1,2,0\n1,2,0\n3,4,\n", "line 3, column 3: the cell is empty"),
        ("a.csv", ",2,\n1,2,0\n3,4,1\n", "line 1, column 3: the cell is empty"),
        ("a.csv", "x,2,0\n3,4,1\n", "line 1, column 1: 'x' is not a number"),
        ("a.csv", "1,2,0\n1,2,0\n3,4,5,1\n", "line 3: 4 cells, where the table has 3"),
        ("a.csv", ",a,y\n0,5,0\n1,6,1\n", "column 1 has no name"),
        ("a.csv", "1,234\t0\n2,500\t1\n", "line 1: .*decimals or thousands"),
        ("a.csv", "1,5;0\n2,5;1\n1.234;1\n", "line 3, column 1: .*decimal mark is ','"),
        ("a.csv", '1,0\n2,"1\n', "line 2"),
        ("a.csv", "a,b,y\n", "expected rows of numbers"),
        ("a.mtx", "", "LIBSVM or CSV"),
    ],
    ids=range(19),
)
def test_faulty_samples_are_refused(name, text, message, write, workspace):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read_samples(write(name, text), workspace)


def test_public_samples_read_as_in_other_libraries(data):
    paths = sorted((data / "svm").iterdir())
    assert paths
    for path in paths:
        table = read_samples(path, Workspace("1GB"))
        if path.suffix == ".csv":
            rows = np.loadtxt(path, delimiter=",", skiprows=int(path.read_text()[0].isalpha()))
            features, labels = rows[:, :-1], rows[:, -1]
        else:
            features, labels = load_svmlight_file(path)
        own = table.matrix
        matrix = scipy.sparse.csr_array((own.values[:], (own.rows[:], own.columns[:])), own.shape)
        assert (matrix != scipy.sparse.csr_array(features)).nnz == 0, path.name
        assert np.array_equal(table.row_vectors["label"][:] > 0, labels == labels.max())
