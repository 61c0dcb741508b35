"""A vector whose index holds the problem's names is placed by them."""

import numpy as np
import pytest

pytest.importorskip("pyarrow")
pytest.importorskip("xarray")

import dask.dataframe as dd
import pandas as pd
from click.testing import CliRunner

import ssp_dist
from ssp_dist import InputError, InputWarning, LeastSquares, LinearProgram, composite
from ssp_dist.api.solve import _start_point
from ssp_dist.cli.main import main
from ssp_dist.core.workspace import Workspace
from ssp_dist.estimators import Ridge

pytestmark = pytest.mark.filterwarnings("error::ssp_dist.InputWarning")

FUELS, ROWS = ["oil", "gas", "coal"], ["north", "east"]
A = pd.DataFrame([[1.0, 1, 1], [1, 0, 2]], ROWS, FUELS)
COST = pd.Series({"gas": 2.0, "coal": 5.0, "oil": 7.0})
NEED = pd.Series({"east": 1.0, "north": 4.0})
KINDS = {
    "Series": lambda s: s,
    "column": lambda s: s.to_frame(),
    "row": lambda s: s.to_frame().T,
    "xarray": lambda s: s.to_xarray(),
    "Dask": lambda s: dd.from_pandas(s, npartitions=2),
    "categories": lambda s: s.set_axis(pd.CategoricalIndex(s.index)),
}


def named(names=FUELS):
    return LinearProgram(1, A.to_numpy(), 1, row_names=ROWS, column_names=names)


def costs(problem):
    return ssp_dist.solve(problem).variables.cost.tolist()


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_every_vector_of_an_lp(kind):
    of_columns = {"c": COST, "lower": -COST, "upper": 2 * COST, "quadratic": 3 * COST}
    vectors = {
        n: kind(v) for n, v in (of_columns | {"row_lower": NEED, "row_upper": 2 * NEED}).items()
    }
    built = LinearProgram(A=A.to_numpy(), **vectors, row_names=ROWS, column_names=FUELS)
    for problem in (built, named().replace(**vectors)):
        result = ssp_dist.solve(problem, max_passes=1)
        columns = result.variables[["cost", "lower", "upper", "quadratic"]]
        assert columns.to_numpy().tolist() == np.outer([7, 2, 5], [1, -1, 2, 3]).tolist()
        assert result.constraints[["lower", "upper"]].to_numpy().tolist() == [[4, 8], [1, 2]]


def test_the_labels_of_a_data_frame_serve_as_names():
    problem = LinearProgram(COST, A, NEED)
    assert ssp_dist.solve(problem).x == pytest.approx([0, 3.5, 0.5], abs=1e-3)
    assert costs(problem.replace(upper=9).replace(c=2 * COST)) == [14, 4, 10]
    bounds = pd.DataFrame({"lower": 0, "upper": [3, 9, 9]}, COST.index)
    assert ssp_dist.linprog(COST, -A, -NEED, bounds=bounds).x == pytest.approx([0, 3, 1], abs=1e-3)
    identity = pd.DataFrame(np.eye(3), columns=FUELS)
    for fit in (
        LeastSquares(identity, 0, lower=COST),
        ssp_dist.CompositeProblem(composite.SquaredLoss(identity, 0), domain=composite.Box(COST)),
        ssp_dist.CompositeProblem(
            [composite.SquaredLoss(identity, 0), composite.LinearCost(-COST)]
        ),
    ):
        assert ssp_dist.solve(fit).x == pytest.approx([7, 2, 5], abs=1e-2)


def test_names_that_are_missing_extra_repeated_or_foreign():
    with pytest.raises(InputError, match="index of c lacks 1 of the problem's 3 names.*'oil'"):
        named().replace(c=COST.rename({"oil": "wind"}))
    with pytest.raises(InputError, match="holds 'gas' twice"):
        named().replace(c=COST.rename({"oil": "gas"}))
    with pytest.warns(InputWarning, match="names that the problem lacks"):
        assert costs(named().replace(c=pd.concat([pd.Series({"wind": 0}), COST]))) == [7, 2, 5]
    with pytest.warns(InputWarning, match="taken in their order"):
        assert costs(named().replace(c=COST[FUELS].rename({"oil": "Oil"}))) == [7, 2, 5]
    with pytest.warns(InputWarning, match="another case"):
        assert costs(named().replace(c=COST.rename(str.upper))) == [2, 5, 7]
    for index in (range(3), [5, 3, 4], list("xyz")):
        assert costs(named().replace(c=COST.set_axis(index))) == [2, 5, 7]


def test_numbers_are_names_unless_they_may_be_row_numbers():
    assert costs(named([30, 10, 20]).replace(c=COST.set_axis([10, 20, 30]))) == [7, 2, 5]
    numbered = COST.reset_index(drop=True)
    assert costs(named([2, 0, 1]).replace(c=numbered.rename_axis("id"))) == [7, 2, 5]
    with pytest.warns(InputWarning, match="mere row numbers"):
        assert costs(named([2, 0, 1]).replace(c=numbered)) == [2, 5, 7]


def test_one_index_in_two_orders_is_warned_of_where_it_names_nothing():
    X, y = pd.DataFrame({"a": [1.0, 2, 4]}), pd.Series([1.0, 2, 4])[::-1]
    for use in (
        lambda: LeastSquares(X, y),
        lambda: Ridge().fit(X, y),
        lambda: LinearProgram(COST, A.to_numpy(), upper=COST[FUELS]),
    ):
        with pytest.warns(InputWarning, match="order the same index differently"):
            use()


def test_a_warm_start():

    x, y = _start_point((COST.drop("coal"), NEED), named(), Workspace())
    assert x[:].tolist() == [7, 2, 0] and y[:].tolist() == [4, 1]


@pytest.mark.parametrize("kind", ["parquet", "csv"])
def test_a_series_in_a_file(kind, tmp_path):
    store, vector = str(tmp_path / "store"), str(tmp_path / f"x.{kind}")
    named().replace(row_lower=NEED, upper=COST).save(store)
    if kind == "csv":
        COST.to_frame().T.to_csv(vector, index=False)
    else:
        COST.to_frame("x").to_parquet(vector)
    assert CliRunner().invoke(main, ["check", store, vector]).output.count("x is feasible") == 1
    assert ssp_dist.solve(ssp_dist.read(store, lower=vector)).x == pytest.approx([7, 2, 5])
    assert ssp_dist.solve(ssp_dist.read(store, lower=COST)).x == pytest.approx([7, 2, 5])
