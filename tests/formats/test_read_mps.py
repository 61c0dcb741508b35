import subprocess
import sys
import warnings

import highspy
import numpy as np
import pytest
import scipy.sparse

from ssp_dist.core.workspace import Workspace
from ssp_dist.errors import InputError, InputWarning
from ssp_dist.formats.readers import read_lp

pytestmark = pytest.mark.filterwarnings("error")
ONE_WORKSPACE = pytest.mark.parametrize("workspace", ["roomy"], indirect=True)
INF = np.inf
MODEL = """NAME demo
ROWS
 N cost
 L a
 G b
COLUMNS
 x cost 1 a 2
 y a 3 b 4
RHS
 rhs a 5 b 6
BOUNDS
 UP bnd x 7
ENDATA
"""
FIXED = """NAME          demo
ROWS
 N  the cost
 L  row é a
 G  b
COLUMNS
    x  1      the cost            1.   row é a             2.
    y         row é a             3.
              b                   4.
RHS
    RHS 1     row é a             5.
              b                   6.
BOUNDS
 UP BND 1     x  1                7.
ENDATA
"""
SPACE_IN_A_SET_NAME = (
    FIXED.replace("the cost", "the_cost")
    .replace("row é a", "row_é_a")
    .replace("x  1", "x__1")
    .replace("BND 1", "BND_1")
    .replace("              b                   4.", "    y         b                   4.")
)
EXPECTED = {
    "matrix": [[2, 3], [0, 4]],
    "row_lower": [-INF, 6],
    "row_upper": [5, INF],
    "cost": [1, 0],
    "lower": [0, 0],
    "upper": [7, INF],
    "name": "demo",
    "offset": 0,
    "maximize": False,
}


def vectors(table):
    return {k: v[:].tolist() for k, v in (table.row_vectors | table.column_vectors).items()}


@pytest.fixture
def read(write, workspace, dense):
    def read(text, **options):
        table = read_lp(write("model.mps", text), workspace, **options)
        return {"matrix": dense(table.matrix), **vectors(table), **table.attributes}

    return read


def changed(old, new):
    assert old in MODEL
    return MODEL.replace(old, new)


@pytest.mark.parametrize(
    ("text", "changes"),
    [
        (MODEL, {}),
        (FIXED, {}),
        (MODEL.lower(), {}),
        (changed("\n ", "\n"), {}),
        (changed("\n", "\n  ").replace(" a ", "\ta\t"), {}),
        (changed("\n", " $ a note\n").replace("demo $ a note", "demo"), {}),
        (changed("a 2\n", "a 2 *note\n* b 1\n   * b 1\n"), {}),
        (changed(" b", " $b").replace(" y", " *y").replace(" x", " x$*"), {}),
        (changed(" rhs ", " ").replace(" bnd ", " "), {}),
        (SPACE_IN_A_SET_NAME, {}),
        (changed(" x cost 1 a 2\n y a 3", " x cost 1\n y a 3\n x a 2\n y"), {}),
        (changed(" G b", " N spare\n G b").replace("cost 1", "cost 1\n x spare 9"), {}),
        (changed("ROWS", "OBJSENSE MAX\nROWS"), {"maximize": True}),
        (changed("ROWS", "OBJSENSE\n    MAXIMIZE\nROWS"), {"maximize": True}),
        ("*SENSE:Maximize\n" + MODEL, {"maximize": True}),
        ("*SENSE:Maximize\n" + changed("cost 1", "cost 1.000000000000e+00"), {"maximize": True}),
        ("*SENSE:Maximize\n" + changed("cost 1", "cost -1.000000000000e0"), {"maximize": True}),
        ("*SENSE:Maximize\nOBJSENSE MIN\n" + changed("cost 1", "cost 1.000000000000e0"), {}),
        (changed("ROWS", "OBJNAME\n cost\nROWS\n N first"), {}),
        (changed("b 6", "b 6\n rhs cost 8"), {"offset": -8}),
        (changed("a 5", "a 1e20"), {"row_upper": [INF, INF]}),
        (changed("NAME demo", "NAME two words"), {"name": "two words"}),
        (changed("a 3", "a 0x1.8p1").replace("x 7", "x +0X.Ep+3"), {}),
        (changed("b 6", "b -0x1p-1"), {"row_lower": [-INF, -0.5]}),
    ],
    ids=range(24),
)
def test_dialects(text, changes, read):
    assert read(text) == EXPECTED | changes


def test_names_are_kept(write, workspace):
    table = read_lp(write("model.mps", FIXED.encode("cp1252")), workspace)
    assert (table.row_names[:], table.column_names[:]) == (["row é a", "b"], ["x  1", "y"])


@ONE_WORKSPACE
@pytest.mark.parametrize(
    ("kind", "reach", "bounds"),
    [
        *(("L", reach, (3, 5)) for reach in (2, -2)),
        *(("G", reach, (5, 7)) for reach in (2, -2)),
        ("E", 2, (5, 7)),
        ("E", -2, (3, 5)),
        ("E", -1e30, (-INF, 5)),
    ],
)
def test_ranges(kind, reach, bounds, read):
    model = read(changed("BOUNDS", f"RANGES\n a {reach}\nBOUNDS").replace("L a", f"{kind} a"))
    assert (model["row_lower"][0], model["row_upper"][0]) == bounds


@ONE_WORKSPACE
@pytest.mark.parametrize("name", ["x", "12"])
@pytest.mark.parametrize("group", ["bnd", ""])
@pytest.mark.parametrize(
    ("kind", "value", "bounds"),
    [
        ("UP", 1e20, (0, INF)),
        ("LO", "-inf", (-INF, INF)),
        ("FX", -2, (-2, -2)),
        ("FR", "", (-INF, INF)),
        ("MI", 0, (-INF, INF)),
        ("PL", "", (0, INF)),
        ("BV", 1, (0, 1)),
        ("LI", -2, (-2, INF)),
        ("UI", 2, (0, 2)),
    ],
)
def test_bounds(kind, value, bounds, group, name, read):
    text = changed("UP bnd x 7", f"{kind} {group} x {value}").replace(" x ", f" {name} ")
    model = read(text, relax=True)
    assert (model["lower"][0], model["upper"][0]) == bounds


INTEGER = changed(" y a 3 b 4", " M 'MARKER' 'INTORG'\n y a 3 b 4\n M 'MARKER' 'INTEND'")


@pytest.mark.parametrize(
    ("text", "message", "changes"),
    [
        (changed("x 7", "x -7"), "'x' has a negative", {"lower": [-INF, 0], "upper": [-7, INF]}),
        (changed("x 7", "x"), "line 12.*has no value", {"upper": [INF, INF]}),
        (changed("b 4", "b 1\n y b 3"), "'y' has a repeated entry in row 'b'", {}),
        (changed("a 2", "a 1").replace("b 4", "b 4\n x a 1"), "'x' has a repeated entry", {}),
        (changed("a 2", "a 2\n x cost 2"), "more than one cost", {"cost": [3, 0]}),
        (changed("b 6", "b 6\n other a 9\n b 9"), "line 11: only the first RHS set", {}),
        (changed("x 7", "x 7\n UP other y 1"), "only the first BOUNDS set", {}),
        (changed("x 7", "x 1\n UP bnd x 7"), "more than one upper bound", {}),
        (changed("rhs a 5", "rhs a 1\n rhs a 5"), "more than one value in RHS", {}),
        (MODEL + MODEL, "line 14: the text after ENDATA", {}),
        (INTEGER, "'y' is an integer without bounds", {"upper": [7, 1]}),
    ],
    ids=range(11),
)
def test_doubtful_files_get_a_warning(text, message, changes, read):
    with pytest.warns(InputWarning, match=message):
        assert read(text, relax=True) == EXPECTED | changes


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (INTEGER, "line 9: .*--relax"),
        (changed("UP", "UI"), "line 12: .*--relax"),
        (changed("UP", "SC"), "line 12: semi-continuous"),
        (changed("UP", "XX"), "line 12: 'XX' is no type"),
        (changed("ENDATA", "QMATRIX\n x x\nENDATA"), "line 14: expected two columns"),
        (MODEL + "NAME q\nQMATRIX\n x x 1\nENDATA", "line 15: the QMATRIX section must come"),
        (MODEL + "NAME q\nQSECTION cost\n x x 1\nENDATA", "line 15: the QSECTION section"),
        (changed("ENDATA", "SOS\n S1 s\nENDATA"), "line 13: the SOS section"),
        (changed("ENDATA\n", ""), "line 12: .*cut off"),
        (changed("b 4", "b NaN"), "line 8: 'NaN' is not a number"),
        (changed("b 4", "b 1e999"), "line 8: '1e999' is not finite"),
        (changed("b 4", "b"), "line 8: expected a column"),
        (changed("b 4", "c 4"), "line 8: a row is not declared in ROWS: 'y a 3 c 4'"),
        (changed("b 6", "c 6"), "line 10: a row is not declared"),
        (changed("b 4", "b 0x1.zp1"), "line 8: '0x1.zp1' is not a number"),
        (changed("G b", "G b\n E a"), "line 6: a row of this name was declared before"),
        (changed("G b", "Q b"), "line 5: the row type 'Q'"),
        (changed("b 6", "b 1e30"), "line 5: .*infinite right-hand side"),
        (changed("UP bnd x 7", "LO bnd x 1e30"), "line 12: no number meets"),
        (changed("ROWS", "OBJNAME a\nROWS"), "OBJNAME names 'a'"),
        (changed("ROWS", "OBJSENSE\n UP\nROWS"), "line 3: .*MAX or MIN"),
        (FIXED.replace("6.", "six"), "line 12: 'six' is not a number"),
        ("NAME   PACKED\n  28  32  0  88  1  7  0  0\n  0  0  17\nER09\n", "line 2: .*emps"),
        ("Minimize\n obj: x\n", "line 1: expected an MPS section"),
    ],
    ids=range(24),
)
def test_faulty_files_are_refused(text, message, read):
    with pytest.raises(InputError, match=f"model.mps.*{message}"):
        read(text)


@pytest.mark.parametrize("columns", [" y a 3 b 4", " y a 3\n x b 0\n y b 4"])
def test_a_column_named_only_in_bounds_is_added(columns, write, workspace, dense):
    text = changed(" y a 3 b 4", columns).replace("x 7", "late 2\n UP bnd y 7\n LO bnd late 1")
    with pytest.warns(InputWarning, match="not in COLUMNS.*late"):
        table = read_lp(write("model.mps", text), workspace)
    assert table.column_names[:] == ["x", "y", "late"]
    assert dense(table.matrix) == [[2, 3, 0], [0, 4, 0]]
    assert (vectors(table)["lower"], vectors(table)["upper"]) == ([0, 0, 1], [INF, 7, 2])


def test_a_model_without_rows_or_columns(read):
    assert read("NAME\nROWS\nCOLUMNS\nENDATA")["matrix"] == []


def test_shuffled_entries_are_gathered(write, workspace, dense):
    rng = np.random.default_rng(0)
    matrix = rng.integers(1, 9, (60, 70)) * (rng.random((60, 70)) < 0.1)
    matrix[0] = 1
    cells = rng.permutation(np.argwhere(matrix))
    lines = ["ROWS", *(f" E row_number_{i}" for i in range(60)), "COLUMNS"]
    lines += [f" {j} row_number_{i} {matrix[i, j]}" for i, j in cells]
    lines += ["RHS", *(f" row_number_{i} {i}" for i in rng.permutation(60))]
    lines += ["BOUNDS", *(f" UP {j} {j}" for j in rng.permutation(70)), "ENDATA"]
    table = read_lp(write("model.mps", "\n".join(lines)), workspace)
    order = list(dict.fromkeys(cells[:, 1].tolist()))
    assert table.column_names[:] == [str(j) for j in order]
    assert dense(table.matrix) == matrix[:, order].tolist()
    assert vectors(table)["upper"] == order
    assert vectors(table)["row_lower"] == list(range(60))


def test_reading_imports_no_slow_library(write):
    code = f"""
import sys
from ssp_dist.formats.readers import read_lp
from ssp_dist.core.workspace import Workspace
read_lp({str(write("model.mps", MODEL))!r}, Workspace())
sys.exit(any(name in sys.modules for name in ("scipy.sparse", "pandas", "zarr")))
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def differences_from_highs(path):
    table = read_lp(path, Workspace("1GB"), relax=True)
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    lp = highs.getLp()
    ours = vectors(table) | table.attributes
    ours |= {"rows": table.row_names[:], "columns": table.column_names[:]}
    theirs = {
        "row_lower": lp.row_lower_,
        "row_upper": lp.row_upper_,
        "cost": lp.col_cost_,
        "lower": lp.col_lower_,
        "upper": lp.col_upper_,
        "offset": lp.offset_,
        "maximize": lp.sense_ == highspy.ObjSense.kMaximize,
        "rows": lp.row_names_,
        "columns": lp.col_names_,
    }
    found = {key for key, value in theirs.items() if not np.array_equal(ours[key], value)}
    own, other = table.matrix, lp.a_matrix_
    matrix = scipy.sparse.csc_array((own.values[:], (own.rows[:], own.columns[:])), own.shape)
    if (
        matrix != scipy.sparse.csc_array((other.value_, other.index_, other.start_), own.shape)
    ).nnz:
        found.add("matrix")
    return found


@pytest.mark.parametrize("folder", ["lp", "netlib", "infeasible"])
def test_public_models_read_as_in_highs(folder, data):
    paths = sorted((data / folder).glob("*.mps*"))
    assert paths
    assert {path.name: found for path in paths if (found := differences_from_highs(path))} == {}


@ONE_WORKSPACE
def test_other_solvers_samples(data, read):
    warnings.simplefilter("ignore", InputWarning)
    paths = {path.stem: path for path in (data / "mps-dialects").glob("*.mps")}
    with pytest.raises(InputError, match="semi-continuous"):
        read(paths.pop("highs-semi-continuous").read_bytes(), relax=True)
    commented = read(paths.pop("highs-comment").read_bytes())  # which HiGHS itself refuses
    assert commented["matrix"] == [[1, 1], [-1, -1], [-1, -1]]
    assert (commented["cost"], commented["upper"]) == ([-1, -2], [1, INF])
    assert (commented["row_lower"], commented["row_upper"]) == ([1, -2, -2], [2, INF, INF])
    differing = {name: found for name, p in paths.items() if (found := differences_from_highs(p))}
    objname = "cuopt-good-mps-fixed-two-objectives-objname"
    assert differing == {objname: {"cost"}, "qpsreader-milp": {"lower"}}
    assert read(paths[objname].read_bytes())["cost"] == [0, 0]
    lower = read(paths["qpsreader-milp"].read_bytes(), relax=True)["lower"]
    assert lower == [0, 0, 0, -4, 0, -INF, -7, -8, 0, -INF, -11, 0, -13, 0, -INF, -16, -INF]


@pytest.mark.parametrize("section", ["QUADOBJ", "qmatrix", "QSECTION"])
def test_diagonal_quadratic_costs(section, write, workspace):
    def quadratic(model, entries):
        path = write("model.mps", model.replace("ENDATA", f"{section}\n{entries}\nENDATA"))
        return read_lp(path, workspace).column_vectors["quadratic"][:].tolist()

    assert quadratic(MODEL, " y y 3\n x y 0\n x x 2 $ a comment") == [2, 3]
    assert quadratic(FIXED, "    x  1      x  1                2.") == [2, 0]
    with pytest.warns(InputWarning, match="'y' has more than one quadratic cost"):
        assert quadratic(MODEL, " y y 3\n y y 1") == [0, 4]


@pytest.mark.parametrize(
    ("model", "section"),
    [
        (MODEL, "QSECTION cost\n x x 2"),
        (MODEL, "qsection\tcost $ a comment\n x x 2"),
        (changed("ROWS", "OBJNAME cost\nROWS\n N other"), "QSECTION cost\n x x 2"),
        (FIXED, "QSECTION      the cost\n    x  1      x  1                2."),
    ],
)
def test_a_qsection_of_the_objective_is_read(model, section, read):
    assert read(model.replace("ENDATA", f"{section}\nENDATA"))["quadratic"] == [2, 0]


@pytest.mark.parametrize("row", ["a", "other", "unknown"])
@pytest.mark.parametrize("before", ["", "QSECTION cost\n x x 1\n"])
def test_a_qsection_of_another_row_is_refused(row, before, read):
    text = changed(" L a", " N other\n L a").replace(
        "ENDATA", f"{before}QSECTION {row}\n x y 2\nENDATA"
    )
    with pytest.raises(InputError, match=f"'QSECTION {row}' is not of the objective"):
        read(text)


@pytest.mark.parametrize("section", ["QUADOBJ", "QMATRIX", "QSECTION cost"])
def test_a_column_may_be_named_only_among_the_squares(section, read):
    text = changed("ENDATA", f" UP bnd w 9\n{section}\n z z 2\n y y 3\n w w 4\nENDATA")
    with pytest.warns(InputWarning, match="not in COLUMNS"):
        model = read(text)
    assert (model["quadratic"], model["upper"]) == ([0, 3, 4, 2], [7, INF, 9, INF])
    assert model["matrix"] == [[2, 3, 0, 0], [0, 4, 0, 0]]
