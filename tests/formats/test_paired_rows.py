"""Rows stay with their targets and weights after Dask's shuffles, or else there is a warning."""

import gc
import warnings

import numpy as np
import pytest

pytest.importorskip("pyarrow")
pytest.importorskip("sklearn")

import dask
import dask.array as da
import dask.dataframe as dd
import pandas as pd
from click.testing import CliRunner
from distributed import Client

import ssp_dist
from ssp_dist import InputWarning, composite
from ssp_dist.cli.main import main
from ssp_dist.core.workspace import Workspace
from ssp_dist.estimators import LogisticRegression, Ridge, SparseSVC
from ssp_dist.problems.base import stores_of
from ssp_dist.store import load_table
from tests.support.clusters import threaded_cluster

pytestmark = pytest.mark.filterwarnings("error::ssp_dist.InputWarning")

RANDOM, COLUMNS = np.random.default_rng(0), ["a", "b"]
SALES = pd.DataFrame({"shop": RANDOM.integers(0, 9, 60), "a": RANDOM.normal(size=60)})
SHOPS = pd.DataFrame({"shop": range(9), "b": RANDOM.normal(size=9)})
WHOLE = SALES.merge(SHOPS)


def lazy(table):
    return dd.from_pandas(table, npartitions=3)


def with_targets(t):
    return t.assign(y=2 * t.a + 3 * t.b, w=t.a**2)


def merged():
    return with_targets(lazy(SALES).merge(lazy(SHOPS), on="shop"))


TABLES = {
    "merge": merged,
    "set_index": lambda: with_targets(lazy(WHOLE).set_index("shop")),
    "sort_values": lambda: with_targets(lazy(WHOLE)).sort_values("shop"),
    "shuffle and split": lambda: with_targets(
        lazy(WHOLE).shuffle("shop").repartition(npartitions=5)
    ),
    "unseeded": lambda: with_targets(lazy(WHOLE).map_partitions(pd.DataFrame.sample, frac=1)),
}


def assert_paired(problem, target):
    """Every row is there once, beside its own target."""
    table = load_table(stores_of(problem)[0], Workspace())
    A = np.zeros(table.matrix.shape)
    for rows, columns, values in table.matrix.entries(1000):
        A[rows, columns] = values
    np.testing.assert_array_equal(np.sort(A[:, 0]), np.sort(SALES.a))
    np.testing.assert_allclose(table.row_vectors[target][:], A @ [2, 3], atol=1e-12)
    if "weight" in table.row_vectors:
        np.testing.assert_allclose(table.row_vectors["weight"][:], A[:, 0] ** 2)


@pytest.mark.parametrize("way", TABLES)
def test_a_system_and_a_score_after_rows_are_reordered(way):
    t = TABLES[way]()
    assert_paired(ssp_dist.LeastSquares(t[COLUMNS], t.y), "row_upper")
    model = Ridge(alpha=0).fit(t[COLUMNS], t.y, t.w)
    assert model.coef_ == pytest.approx([2, 3], abs=1e-3)
    assert model.score(t[COLUMNS], t.y, t.w) == pytest.approx(1)


def test_every_kind_of_problem():
    t = merged()
    A, y = t[COLUMNS], t[["y"]]
    assert_paired(ssp_dist.LeastSquares(C=A.repartition(npartitions=2), d=y), "row_upper")
    assert_paired(ssp_dist.LinearProgram([1, 1], A, t.y, y), "row_lower")
    assert_paired(ssp_dist.read(ineq=A, ineq_rhs=y), "row_upper")
    assert_paired(ssp_dist.CompositeProblem(composite.HuberLoss(A, y, weight=t.w)), "target")
    assert_paired(
        ssp_dist.CompositeProblem((), composite.LinearConstraints(A, upper=y)), "row_upper"
    )
    assert ssp_dist.linprog([-1, -1], A, y).x == pytest.approx([2, 3], abs=1e-2)


def test_classifiers_and_columns_given_by_name():
    t = merged()
    t["kind"] = (t.y > 0).map({True: "high", False: "low"}, meta=("kind", object))
    assert SparseSVC(1e4).fit(t[COLUMNS], t.kind).score(t[COLUMNS], t.kind) == 1
    named = t[[*COLUMNS, "kind", "w"]]
    assert LogisticRegression(C=1e6).fit(named, "kind", "w").score(named, "kind", "w") == 1


@pytest.mark.parametrize("way", ["merge", "unseeded"])
def test_slices_of_one_array(way):
    array = TABLES[way]()[[*COLUMNS, "y"]].to_dask_array(lengths=True)
    X, y = array[:, :2], array[:, 2].rechunk(25)
    assert_paired(ssp_dist.LeastSquares(X, y), "row_upper")
    assert Ridge(alpha=0).fit(X, y).score(X, y) == pytest.approx(1)


def test_draws_that_features_and_targets_share():
    def draw():
        return np.random.default_rng().normal(size=(40, 2))

    X = da.concatenate([da.from_delayed(dask.delayed(draw)(), (40, 2), float) for _ in range(2)])
    y = X @ np.array([2, 3])
    assert ssp_dist.solve(ssp_dist.LeastSquares(X, y)).x == pytest.approx([2, 3], abs=1e-2)
    assert Ridge(alpha=0).fit(X, y).score(X, y) == pytest.approx(1)


def test_arrays_with_a_shuffle_each_are_run_alike_and_warned_of():
    t = lazy(with_targets(WHOLE)).merge(lazy(SHOPS[["shop"]]))
    with dask.config.set(scheduler="threads"), pytest.warns(InputWarning, match="Dask shuffle"):
        problem = ssp_dist.LeastSquares(t[COLUMNS].values, t.y.values)
    assert_paired(problem, "row_upper")


def test_a_broadcast_join_keeps_the_order_that_dask_gives_it(tmp_path):
    """Dask reads fewer, larger partitions when it needs few of the columns."""
    lazy(with_targets(WHOLE).assign(**dict.fromkeys("cdefg", 0))).to_parquet(tmp_path)
    t = dd.read_parquet(tmp_path).merge(
        lazy(SHOPS[["shop"]]).repartition(npartitions=2), broadcast=True
    )
    with pytest.warns(InputWarning, match="Dask shuffle"):
        problem = ssp_dist.LeastSquares(t[COLUMNS], t[COLUMNS].compute() @ [2, 3])
    assert_paired(problem, "row_upper")


def test_an_outside_array_and_predictions_are_warned_of():
    t = merged()
    with pytest.warns(InputWarning, match="rows of X come from a Dask shuffle.*y is matched"):
        model = Ridge().fit(t[COLUMNS], t.y.compute())
    with pytest.warns(InputWarning, match="Dask shuffle.*Predictions"):
        assert model.predict(t[COLUMNS]).shape == (60,)


def test_on_a_cluster():
    with threaded_cluster(1) as cluster, Client(cluster) as client:
        t = merged()
        assert_paired(ssp_dist.LeastSquares(t[COLUMNS], t.y), "row_upper")
        model = Ridge(alpha=0).fit(t[COLUMNS], t.y).set_params(client=client)
        assert model.score(t[COLUMNS], t.y) == pytest.approx(1)


def test_the_computed_parts_leave_no_files(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    t = merged()
    problem = ssp_dist.LeastSquares(t[COLUMNS], t.y)
    gc.collect()
    assert problem.shape == (60, 2) and not list(tmp_path.glob("ssp-dist-*"))


def months(path, count, columns=COLUMNS):
    table = with_targets(WHOLE)[columns].assign(month=np.arange(60) % count + 1)
    table.to_parquet(path, partition_cols=["month"])
    return path


def test_files_that_pandas_reads_in_another_order_are_warned_of(tmp_path):
    folder, y = months(tmp_path / "year", 12), np.arange(60.0)
    model = Ridge().fit(folder, "b")
    assert model.score(folder, "b") > 0
    ssp_dist.read(folder, target="b")
    ssp_dist.LeastSquares(folder, 1.0)
    np.save(tmp_path / "y.npy", y)
    for use in (
        lambda: Ridge().fit(folder, y),
        lambda: Ridge().fit(folder, "b", sample_weight=y),
        lambda: model.score(folder, y),
        lambda: model.predict(folder),
        lambda: ssp_dist.LeastSquares(folder, y),
        lambda: ssp_dist.LinearProgram(1, folder, y),
        lambda: ssp_dist.linprog([0, 0, 0], folder, y),
        lambda: ssp_dist.CompositeProblem(composite.SquaredLoss(folder, y)),
        lambda: ssp_dist.read(folder, rhs=tmp_path / "y.npy"),
        lambda: ssp_dist.read(ineq=folder, ineq_rhs=y),
    ):
        with pytest.warns(InputWarning, match="order of its files, with 'month=9/.* 'month=10/"):
            use()


def test_files_whose_order_is_agreed_are_not(tmp_path):
    folder = months(tmp_path / "nine", 9)
    y = 2 * pd.read_parquet(folder).a
    assert Ridge(alpha=0).fit(folder, y).predict(folder) == pytest.approx(y, abs=1e-3)
    t = with_targets(dd.from_pandas(WHOLE, npartitions=12))
    t[COLUMNS].to_parquet(tmp_path / "A")
    t[["y"]].to_parquet(tmp_path / "b")
    assert_paired(ssp_dist.read(tmp_path / "A", rhs=tmp_path / "b"), "row_upper")


def test_predictions_in_a_file_are_warned_of(tmp_path):
    table = WHOLE.assign(kind=WHOLE.a > 0, month=np.arange(60) % 12 + 1)
    table.to_parquet(folder := str(tmp_path / "year"), partition_cols=["month"])
    model, run = str(tmp_path / "model.json"), CliRunner().invoke
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        assert (
            run(main, ["svm", "train", folder, "--label", "kind", "--model", model]).exit_code == 0
        )
        assert "order" not in run(main, ["svm", "predict", model, folder]).stderr
        done = run(main, ["svm", "predict", model, folder, "--output", str(tmp_path / "p.csv")])
    assert done.exit_code == 0 and "order of its files" in done.stderr
