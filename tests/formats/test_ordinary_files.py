"""Files as pandas, spreadsheets and scikit-learn save them."""

import gzip
import io
import zipfile

import pytest
import scipy.io

import ssp_dist
from ssp_dist import InputError, InputWarning
from ssp_dist.api.svm_predict import predict
from ssp_dist.core.workspace import Workspace
from ssp_dist.formats.model import SvmModel
from ssp_dist.formats.readers import read_matrix, read_samples, read_vector

pytestmark = pytest.mark.filterwarnings("error::ssp_dist.InputWarning")
NAMED = "rent,size\n1.0,0\n0.0,1\n1.0,1\n"


def solved(*paths, **options):
    return ssp_dist.solve(ssp_dist.read(*paths, **options), tol=1e-9)


def test_a_header_names_the_solution(write, tmp_path):
    result = solved(write("a.csv", NAMED), rhs=write("b.csv", 'Report\n""\nb\n2\n3\n5\n'))
    assert result.x == pytest.approx([2, 3])
    result.save(tmp_path / "s.csv")
    assert "x,0,rent," in (tmp_path / "s.csv").read_text()


def test_a_column_of_a_table_serves_as_b(write):
    path = write("a.csv", "rent;price;size\n1;2,5;0\n0;3;1\n1;5,5;1\n")
    assert solved(path, target="price").x == pytest.approx([2.5, 3])
    with pytest.raises(InputError, match="line 3: the target 'NA' is no finite number"):
        ssp_dist.read(write("a.csv", "a,b\n1,2\n3,NA\n"), target="b")


def test_the_labels_of_a_libsvm_file_serve_as_b(write):
    path = write("a.svmlight", "2 0:1\n3 1:1\n5 0:1 1:1\n")
    assert solved(path).x == pytest.approx([2, 3])
    assert solved(path, rhs=path).x == pytest.approx([2, 3])


@pytest.mark.parametrize("text", ["0,1\n1.0,0\n0.0,1\n1.0,1\n", "0\n2.0\n3.0\n5.0\n"])
def test_pandas_default_header_is_doubted(text, write):
    with pytest.warns(InputWarning, match="line 1: .*header, such as pandas writes"):
        read_matrix(write("a.csv", text), Workspace())


def test_one_column_with_decimal_commas(write, workspace):
    assert read_vector(write("b.csv", "b\n2,5\n3\n6,5\n"), workspace)[:].tolist() == [2.5, 3, 6.5]
    with pytest.warns(InputWarning, match="'2,5' is read as one number"):
        vector = read_vector(write("b.csv", "2,5\n3,5\n6,5\n"), workspace, length=3)
    assert vector[:].tolist() == [2.5, 3.5, 6.5]


@pytest.mark.parametrize("text", ["i,b\n2,5\n3,5\n6,5\n", "1,5\n2,5\n3,5\n", "2,5\n3,5\n"])
def test_two_columns_are_no_vector(text, write):
    with pytest.raises(InputError, match="one column or one row"):
        read_vector(write("b.csv", text), Workspace(), length=3)


def test_a_test_file_may_use_the_index_0_that_training_did_not(write):
    model = SvmModel([1.0, -2.0], 0.0, (0, 0), ("-1", "1"), 1, None, None, {})
    with pytest.warns(InputWarning, match="index 0.*ignored"):
        scores, report = predict(model, write("t.svmlight", "1 0:9 1:1\n-1 2:1\n"), Workspace())
    assert (scores[:].tolist(), report["ordinary_errors"]) == ([1, -2], 0)


def test_labels_in_the_first_column_get_a_hint(write):
    with pytest.raises(InputError, match="'setosa' is not a number.*--label species"):
        read_samples(write("a.csv", "species,x,y\nsetosa,1,2\nvirginica,4,5\n"), Workspace())


def test_another_code_page_gets_a_warning(write):
    with pytest.warns(InputWarning, match="read as Windows-1252; if 'äà' is wrong"):
        read_samples(write("a.csv", "1,2,да\n4,5,нет\n".encode("cp1251")), Workspace())


def zipped(member):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr(zipfile.ZipInfo(member), "1,2")
    return file.getvalue()


def matlab():
    scipy.io.savemat(file := io.BytesIO(), {"A": [[1.0]]})
    return file.getvalue()


FOREIGN = {
    "a.parquet.gz": (gzip.compress(b"PAR1\x15\x04"), "Parquet file that was compressed again"),
    "a.feather": (b"ARROW1\0\0", "Feather"),
    "renamed.csv": (zipped("xl/workbook.xml"), "spreadsheet.*CSV"),
    "a.zip": (zipped("a.mps"), "zip archive; unpack"),
    "a.mat": (matlab(), "MATLAB.*loadmat"),
    "a.nl": (b"g3 1 1 0\t# problem unknown\n 2 1 1 0 0\n", "AMPL.*MPS"),
}


@pytest.mark.parametrize("name", FOREIGN)
def test_other_formats_are_named(name, write):
    with pytest.raises(InputError, match=f"{name} is an? {FOREIGN[name][1]}"):
        ssp_dist.read(write(name, FOREIGN[name][0]))


def test_a_row_of_units_is_not_taken_for_the_header_in_silence(write):
    with pytest.warns(ssp_dist.InputWarning, match="line 2: 'm,kg' is read as the header"):
        ssp_dist.read(write("a.csv", "size,mass\nm,kg\n1,2\n3,5\n"), target="2")
