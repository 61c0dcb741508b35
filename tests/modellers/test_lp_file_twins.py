"""LP files, as other tools write them, against the MPS files of the same models."""

import highspy
import pytest
import scipy.optimize
import scipy.sparse
import swiglpk
from modeller_cases import OPTIMAL, QUADRATIC, in_linopy, in_pulp, in_pyomo

from ssp_dist.core.workspace import Workspace
from ssp_dist.formats.readers import read_lp


def by_pulp(case, path):
    model = in_pulp(case)
    (model.writeLP if path.suffix == ".lp" else model.writeMPS)(str(path))


def by_pyomo(case, path):
    in_pyomo(case).write(str(path), io_options={"symbolic_solver_labels": True})


def by_linopy(case, path):
    in_linopy(case).to_file(path, explicit_coordinate_names=True)


def by_highs(case, path):
    highs = highspy.Highs()
    highs.silent()
    for cost, lower, upper in zip(case.cost, case.lower, case.upper, strict=True):
        highs.addVariable(lower, upper, cost)
    for row, lower, upper in case.constraints():
        highs.addRow(lower, upper, 4, range(4), row)
    if any(case.squares):
        diagonal = [2 * square for square in case.squares]
        highs.passHessian(4, 4, highspy.HessianFormat.kTriangular, range(5), range(4), diagonal)
    highs.changeObjectiveOffset(case.offset)
    highs.changeObjectiveSense(highspy.ObjSense(-1 if case.maximize else 1))
    highs.writeModel(str(path))


def by_glpk(case, path):
    """GLPK's MPS has no sense, and the opposite sign of constant, so HiGHS's is the twin."""
    by_highs(case, path if path.suffix == ".mps" else path.with_suffix(".from.mps"))
    if path.suffix == ".lp":
        source = path.with_suffix(".from.mps")
        source.write_text(source.read_text().replace("OBJSENSE\n  MAX\n", ""))
        model = swiglpk.glp_create_prob()
        assert swiglpk.glp_read_mps(model, swiglpk.GLP_MPS_FILE, None, str(source)) == 0
        swiglpk.glp_set_obj_dir(model, swiglpk.GLP_MAX if case.maximize else swiglpk.GLP_MIN)
        swiglpk.glp_set_obj_coef(model, 0, case.offset)
        swiglpk.glp_write_lp(model, None, str(path))


def arrays(path):
    table = read_lp(path, Workspace())
    own = table.matrix
    matrix = scipy.sparse.csr_array((own.values[:], (own.rows[:], own.columns[:])), own.shape)
    return table, matrix, {k: v[:] for k, v in (table.row_vectors | table.column_vectors).items()}


def optimum(path):
    table, matrix, vectors = arrays(path)
    sign = -1 if table.attributes["maximize"] else 1
    found = scipy.optimize.milp(
        sign * vectors["cost"],
        bounds=(vectors["lower"], vectors["upper"]),
        constraints=(matrix, vectors["row_lower"], vectors["row_upper"]),
    )
    return sign * found.fun + table.attributes["offset"]


@pytest.mark.filterwarnings("error::ssp_dist.InputWarning")
@pytest.mark.parametrize("write", [by_pulp, by_pyomo, by_linopy, by_highs, by_glpk])
@pytest.mark.parametrize("case", OPTIMAL.values(), ids=OPTIMAL)
def test_twins_have_one_optimum(write, case, tmp_path):
    for name in ("model.lp", "model.mps"):
        write(case, tmp_path / name)
    assert optimum(tmp_path / "model.lp") == pytest.approx(optimum(tmp_path / "model.mps"))


@pytest.mark.filterwarnings("error::ssp_dist.InputWarning")
@pytest.mark.parametrize("write", [by_pyomo, by_linopy, by_highs])
@pytest.mark.parametrize("name", ["model.lp", "model.mps"])
@pytest.mark.parametrize("case", QUADRATIC.values(), ids=QUADRATIC)
def test_quadratic_costs_are_read_as_each_tool_means_them(write, name, case, tmp_path):
    write(case, tmp_path / name)
    vectors = arrays(tmp_path / name)[2]
    squares = dict(zip(vectors["cost"], vectors["quadratic"] / 2, strict=True))
    assert tuple(squares[cost] for cost in case.cost) == case.squares


def test_a_power_system_reads_as_in_highs(data):
    path = data / "energy" / "scigrid-de.lp.gz"
    table, matrix, vectors = arrays(path)
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(path))
    lp = highs.getLp()
    assert (table.row_names[:], table.column_names[:]) == (lp.row_names_, lp.col_names_)
    theirs = lp.row_lower_, lp.row_upper_, lp.col_cost_, lp.col_lower_, lp.col_upper_
    assert [own.tolist() for own in vectors.values()] == [list(other) for other in theirs]
    other = lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_
    assert (matrix != scipy.sparse.csc_array(other, matrix.shape)).nnz == 0
