import numpy as np
import pytest
import xarray

from ssp_dist.core.table import Names
from ssp_dist.core.workspace import Workspace
from ssp_dist.errors import InputError, InputWarning
from ssp_dist.formats.solution.base import SolutionFile
from ssp_dist.formats.solution.files import read_solution, write_solution
from ssp_dist.formats.solution.matching import match_solution

pytestmark = pytest.mark.filterwarnings("error")
KINDS = pytest.mark.parametrize("kind", ["npz", "csv", "zarr"])
COLUMNS = ["=A1", "'b", 'größe,"x"', *(f"column {j}" for j in range(30))]
ROWS = ["@cap", "need"]
X = np.arange(1.0, 34.0)
VECTORS = {"x": X, "y": np.array([5.0, 6.0]), "reduced_costs": -X, "activity": np.ones(2)}
SOLUTION = SolutionFile(VECTORS, "optimal")


def named(columns=COLUMNS, rows=ROWS):
    return {"columns": Names.of(columns), "rows": Names.of(rows)}.get


def values(solution):
    return {name: vector[:].tolist() for name, vector in solution.vectors.items()}


@pytest.fixture
def saved(tmp_path, kind):
    write_solution(tmp_path / f"s.{kind}", SOLUTION, named(), Workspace())
    return tmp_path / f"s.{kind}"


@KINDS
def test_a_reordered_problem_gets_its_own_order(saved, workspace):
    found = read_solution(saved, workspace, named(COLUMNS[::-1], ROWS[::-1]))
    assert values(found) == {"x": X[::-1].tolist(), "y": [6, 5]}


@KINDS
def test_a_new_row_starts_at_zero_but_cannot_be_checked(saved):
    grown = named(rows=["new", *ROWS])
    assert values(read_solution(saved, Workspace(), grown, partial=True))["y"] == [0, 5, 6]
    with pytest.raises(InputError, match="y lacks 1 of the problem's 3 rows, such as 'new'"):
        read_solution(saved, Workspace(), grown)


@KINDS
def test_renamed_columns_are_taken_in_order_with_a_warning(saved):
    with pytest.warns(InputWarning, match="such as 'other'.*in their order"):
        found = read_solution(saved, Workspace(), named(["other", *COLUMNS[1:]]))
    assert values(found)["x"] == X.tolist()


def test_a_sorted_table_is_matched_by_name(tmp_path, workspace):
    (tmp_path / "s.csv").write_text("vector,index,value,name\nx,2,3,c\nx,0,1,a\nx,1,2,b\ny,0,7\n")
    found = read_solution(tmp_path / "s.csv", workspace, named("bca", "r"))
    assert values(found) == {"x": [2, 3, 1], "y": [7]}


def test_a_solution_in_memory_is_matched(workspace):
    ray = SolutionFile({"x": X, "certificate": np.array([1.0, 2.0])}, "infeasible")
    found = match_solution(ray, named(), named(["=A1", "new"], ROWS[::-1]), workspace, partial=True)
    assert values(found) == {"x": [1, 0], "certificate": [2, 1]}


@pytest.mark.parametrize("kind", ["zarr"])
def test_xarray_finds_values_by_name(saved):
    dataset = xarray.open_zarr(saved)
    assert dataset.reduced_costs.sel(column='größe,"x"') == -3
    assert dataset.y.sel(row="need") == 6


def test_damaged_names_are_refused(tmp_path):
    text = np.frombuffer(b"ab", np.uint8)
    np.savez(tmp_path / "s.npz", version=2, x=X[:2], column_names=text, column_name_ends=[9, 2])
    with pytest.raises(InputError, match="column_name_ends is damaged"):
        read_solution(tmp_path / "s.npz", Workspace(), named())


@KINDS
def test_a_url_is_written_replaced_and_read(kind, tmp_path):
    url = f"memory://{tmp_path.name}/run[1]/s.{kind}"
    write_solution(url, SolutionFile({"certificate": X}, "unbounded"), named(), Workspace())
    write_solution(url, SOLUTION, named(), Workspace())
    found = read_solution(url, Workspace(), named(rows=ROWS[::-1]))
    assert values(found) == {"x": X.tolist(), "y": [6, 5]}
    with pytest.raises(InputError, match="no such file"):
        read_solution(url.replace("[1]", "*"), Workspace())


@KINDS
def test_any_name_comes_back(kind, tmp_path, workspace):
    names = ["a", " a", "a ", " a ", " ", "\tb", "b\t", "c\n", " =d", ' "e" ', " 'f", "g\r\nh"]
    names += ["i\xa0j", "k\xa0", " l\u22121", "\u200bm"]
    x = np.arange(len(names), dtype=float)
    write_solution(
        tmp_path / f"s.{kind}", SolutionFile({"x": x}, "optimal"), named(names), Workspace()
    )
    found = read_solution(tmp_path / f"s.{kind}", workspace, named(names[::-1]))
    assert values(found) == {"x": x[::-1].tolist()}


def test_names_that_lost_their_blanks_are_found_unless_two_are_alike(tmp_path, workspace):
    (tmp_path / "s.csv").write_text("vector,index,name,value\nx,0, north,1\nx,1,south ,2\n")
    found = read_solution(tmp_path / "s.csv", workspace, named(["south ", " north"]))
    assert values(found) == {"x": [2, 1]}
    with pytest.raises(InputError, match="lacks"):
        read_solution(tmp_path / "s.csv", workspace, named(["south ", " south", "north"]))
