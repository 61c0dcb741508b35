"""Every kind of X gives the model that NumPy's does, here or on a cluster."""

import gc
import logging
import os

import numpy as np
import pytest
import scipy.sparse

pytest.importorskip("sklearn")
pytest.importorskip("pandas")
pytest.importorskip("pyarrow")

import dask
import dask.array as da
import dask.dataframe as dd
import pandas as pd
from distributed import Client, LocalCluster
from sklearn.datasets import dump_svmlight_file

import ssp_dist
from ssp_dist import InputError, InputWarning
from ssp_dist.backends.dask.tasks import TaskWorkers
from ssp_dist.composite import LinearConstraints, SquaredLoss
from ssp_dist.estimators import Lasso, LogisticRegression, Ridge, SparseSVC
from ssp_dist.formats.tables import convert, parquet
from ssp_dist.store import rows, write

RANDOM = np.random.default_rng(0)
X = pd.DataFrame(RANDOM.normal(size=(150, 4)) * [1, 10, 0.1, 1], columns=list("abcd"))
Y = (X @ [2, 0.3, 0, -1] + RANDOM.normal(size=150)).rename("price")
WORDS = pd.Series(np.where(Y > 0, "spam", "ham"), name="kind")
WEIGHTS = pd.Series(RANDOM.random(150), name="weight")
TABLE = pd.concat([WEIGHTS, X, Y], axis=1)
UNCHECKED = {"meta": X, "enforce_metadata": False}


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch, tmp_path):
    monkeypatch.setattr(parquet, "_PARTITION_CELLS", 300)
    monkeypatch.setattr(rows, "LARGEST_BLOCK_BYTES", 1400)
    monkeypatch.chdir(tmp_path)


def lazy(table, partitions=4):
    return dd.from_pandas(table, npartitions=partitions)


def saved(table, path="data.parquet"):
    table.to_parquet(path, row_group_size=40)
    return path


def read_back():
    """Dask joins the partitions of a few columns, so that X's and y's differ."""
    lazy(TABLE, 6).to_parquet("folder", write_index=False)
    table = dd.read_parquet("folder")
    return table[list(X)], dd.read_parquet("folder", columns=["price"]).price, table.weight


def reordered():
    """Dask passes on partitions whose columns are not in the declared order."""
    parts = [dask.delayed(part) for part in (X[:70], X[70:][list("dcba")])]
    return dd.from_delayed(parts, meta=X, verify_meta=False), Y, WEIGHTS


def shuffled():
    """Its rows come in another order each time that it is computed."""
    table = lazy(TABLE).map_partitions(lambda part: part.iloc[RANDOM.permutation(len(part))])
    return table[list(X)], table.price, table.weight


def as_text(path):
    if path.endswith("csv"):
        TABLE.drop(columns="weight").to_csv(path, index=False)
    else:
        dump_svmlight_file(X, Y, path)
    return path


INPUTS = {
    "pandas": lambda: (X, Y, WEIGHTS),
    "pandas by names": lambda: (TABLE, "price", "weight"),
    "Dask by names": lambda: (lazy(TABLE), "price", "weight"),
    "Dask, cut unevenly": lambda: (lazy(X), lazy(Y, 7), da.from_array(WEIGHTS.values, 100)),
    "Dask with lists": lambda: (lazy(X), list(Y), list(WEIGHTS)),
    "Dask from Parquet": read_back,
    "Dask, shuffled": shuffled,
    "Dask, reordered": reordered,
    "Dask arrays": lambda: (da.from_array(X.values, (40, 3)), da.from_array(Y.values), WEIGHTS),
    "sparse Dask arrays": lambda: (
        da.from_array(X.values, 40).map_blocks(scipy.sparse.csr_matrix),
        lazy(Y),
        WEIGHTS,
    ),
    "Parquet": lambda: (saved(TABLE), "price", "weight"),
    "Parquet with arrays": lambda: (saved(X), Y.values, lazy(WEIGHTS)),
    "CSV": lambda: (as_text("data.csv"), "price", WEIGHTS),
    "LIBSVM": lambda: (as_text("data.svmlight"), None, WEIGHTS),
}


@pytest.mark.parametrize("kind", INPUTS)
def test_every_kind_of_input(kind):
    expected = Lasso(0.05, tol=1e-10).fit(X.values, Y.values, WEIGHTS.values)
    given = INPUTS[kind]()
    model = Lasso(0.05, tol=1e-10).fit(*given)
    np.testing.assert_allclose(model.coef_, expected.coef_, atol=1e-6)
    is_named = not kind.endswith(("Dask arrays", "LIBSVM"))
    assert list(getattr(model, "feature_names_in_", [])) == list(X) * is_named
    if kind != "Dask, shuffled":
        np.testing.assert_allclose(model.predict(given[0]), expected.predict(X.values), atol=1e-5)
        assert model.score(*given) == pytest.approx(expected.score(X.values, Y, WEIGHTS))


@pytest.mark.parametrize("kind", [SparseSVC, LogisticRegression])
def test_classifiers_keep_labels_and_check_names(kind):
    expected = kind().fit(X.values, WORDS.values)
    table = X.assign(kind=WORDS).sort_values("kind", ascending=False, ignore_index=True)
    table.to_csv("data.csv", index=False)
    for given in (table, lazy(table), saved(table), "data.csv"):
        model = kind().fit(given, "kind")
        assert model.classes_.tolist() == ["ham", "spam"]
        assert model.objective_ == pytest.approx(expected.objective_, rel=1e-3)
        assert model.score(given, "kind") == pytest.approx(
            expected.score(X.values, WORDS), abs=0.01
        )
    reordered = X[list("dcba")]
    for frame in (reordered, lazy(reordered)):
        with pytest.raises(ValueError, match="must be in the same order"):
            model.predict(frame)
    reordered.to_csv("reordered.csv", index=False)
    for file in (saved(reordered.assign(note="text")), "reordered.csv"):
        np.testing.assert_array_equal(model.predict(file), model.predict(X))
    with pytest.raises(InputError, match="lacks columns that the model has: 'c'"):
        model.predict(saved(X.drop(columns="c")))


def test_columns_may_be_named_as_attributes_are():
    table = TABLE.rename(columns={"a": "chunks", "b": "sparse", "c": "dims"})
    for given in (table, lazy(table)):
        assert Ridge().fit(given, "price").coef_ == pytest.approx(Ridge().fit(TABLE, "price").coef_)


@pytest.mark.parametrize(("header", "y"), [(True, "PRICE"), (True, "1"), (False, "1")])
def test_a_csv_files_target_is_skipped_however_it_was_named(header, y):
    table = pd.concat([Y, X], axis=1)
    table.to_csv("data.csv", index=False, header=header)
    predicted = Ridge().fit("data.csv", y).predict(table if header else "data.csv")
    assert predicted == pytest.approx(Ridge().fit(X, Y).predict(X))


def test_tables_as_the_matrices_of_problems():
    other = X[list("dcba")]
    with pytest.warns(InputWarning, match="A and C order their columns differently"):
        ssp_dist.LeastSquares(X, Y, C=other, d=1)
    with pytest.warns(InputWarning, match="order their columns differently"):
        ssp_dist.CompositeProblem(SquaredLoss(X, Y), LinearConstraints(other, upper=1))
    with pytest.raises(InputError, match="SquaredLoss needs b"):
        ssp_dist.CompositeProblem(SquaredLoss(saved(TABLE)))


@pytest.mark.parametrize("form", [pd.DataFrame, lazy])
def test_svms_and_problems_still_take_text_that_spells_numbers(form):
    spelled, model = form(X.assign(b=X.b.map(repr))), SparseSVC().fit(X, WORDS)
    assert SparseSVC().fit(spelled, WORDS).coef_ == pytest.approx(model.coef_)
    assert (model.predict(spelled) == model.predict(X)).all()
    fits = (ssp_dist.solve(ssp_dist.LeastSquares(A, Y)).x for A in (spelled, X))
    assert next(fits) == pytest.approx(next(fits))
    with pytest.raises(InputError, match="the column 'city' holds text"):
        SparseSVC().fit(form(X.assign(city="Oslo")), WORDS)


def test_a_scratch_folder_that_is_a_file():
    with pytest.raises(InputError, match="cannot be the scratch folder"):
        Ridge(scratch=saved(TABLE)).fit(X, Y)


def test_stores_serve_as_they_are():
    ssp_dist.read(saved(TABLE.drop(columns="weight")), target="price").save("store")
    model = Ridge(warm_start=True).fit("store")
    assert model._kept[1].store.location == os.path.realpath("store")
    np.testing.assert_allclose(model.predict("store"), Ridge().fit(X, Y).predict(X), atol=1e-6)


def test_libsvm_files_of_other_widths(tmp_path):
    (tmp_path / "train.libsvm").write_text("2 0:1\n3 1:1\n5 2:1\n")
    model = Ridge(0, fit_intercept=False).fit("train.libsvm")
    (tmp_path / "test.libsvm").write_text("0 1:1\n")
    assert model.predict("test.libsvm") == pytest.approx([3])
    (tmp_path / "test.libsvm").write_text("0 2:1 4:1\n")
    with pytest.warns(InputWarning, match="2 features unseen"):
        assert model.predict("test.libsvm") == pytest.approx([5])


def test_a_kept_store_follows_its_file_and_goes_with_the_model():
    model = Lasso(0.1, warm_start=True, scratch="scratch").fit(saved(TABLE), "price")
    first, folders = model.coef_, os.listdir("scratch")
    model.set_params(alpha=0.2).fit("data.parquet", "price")
    assert os.listdir("scratch") == folders
    model.set_params(alpha=0.1).fit(saved(TABLE.assign(price=-Y)), "price")
    np.testing.assert_allclose(model.coef_, -first, atol=1e-3)
    del model
    gc.collect()
    assert len(folders) == 1 and not os.listdir("scratch")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ((TABLE.assign(weight=-WEIGHTS), "price", "weight"), "column 'weight': the weight is neg"),
        ((lazy(X), lazy(Y.where(Y.index != 80))), "partition 2, row 4, .*: the value is missing"),
        ((lazy(X), Y[:-1]), "X has 150 samples, but y has 149 values"),
        ((X.assign(city="Oslo"), Y), "the column 'city' holds text"),
        ((X[["a", "b", "a"]], Y), "more than one column is named 'a'"),
        ((X.values, "price"), "y and sample_weight must be arrays"),
        ((X.assign(postcode="01234"), Y), "the column 'postcode' holds text"),
        ((lazy(X).map_partitions(pd.DataFrame.add_prefix, "_", **UNCHECKED), Y), "other columns"),
        ((TABLE[["price"]], "price"), "no column to serve as a feature"),
        ((lazy(TABLE).query("a > 9"), "price"), "X has no rows"),
    ],
)
def test_bad_data(given, message):
    with pytest.raises(InputError, match=message):
        Lasso().fit(*given)


def test_labels_in_a_series_of_categories():
    model = LogisticRegression().fit(X, WORDS.astype("category"))
    np.testing.assert_array_equal(model.predict(X), LogisticRegression().fit(X, WORDS).predict(X))


def test_a_small_budget_can_still_stream():
    model = Ridge(memory="350MB", scratch="scratch").fit(saved(TABLE), "price")
    assert model.coef_ == pytest.approx(Ridge().fit(TABLE, "price").coef_)


def test_a_missing_label():
    table = X.assign(kind=WORDS.where(WORDS.index != 99))
    for given in (table, saved(table)):
        with pytest.raises(InputError, match="row 99, column 'kind': the value is missing"):
            LogisticRegression().fit(given, "kind")


@pytest.fixture(scope="module")
def client():
    local = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, processes=False, **local)
    with cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.mark.parametrize("kind", ["Parquet", "Dask by names", "Dask, cut unevenly"])
def test_workers_convert_their_own_partitions(kind, client, monkeypatch):
    expected = Lasso(0.05).fit(X, Y, WEIGHTS).objective_
    monkeypatch.delattr(convert, "compute")  # which would convert in this process
    assert Lasso(0.05, client=client).fit(*INPUTS[kind]()).objective_ == pytest.approx(
        expected, 1e-4
    )


def test_a_workers_refusal_reaches_the_user_and_leaves_nothing(client):
    path = saved(TABLE.assign(b=X.b.where(X.index != 149)))
    with pytest.raises(InputError, match="row 149, column 'b': the value is missing"):
        Lasso(client=client, scratch="scratch").fit(path, "price")
    assert not os.listdir("scratch")


def test_workers_that_cannot_reach_the_store(client, monkeypatch, caplog):
    expected = Lasso(0.05).fit(X, Y, WEIGHTS).objective_
    elsewhere = lambda writer: (write.DiskWriter, (writer.header, "/absent"))  # noqa: E731
    monkeypatch.setattr(write.DiskWriter, "__reduce__", elsewhere)
    with caplog.at_level(logging.WARNING, "ssp_dist"):
        model = Lasso(0.05, client=client).fit(*INPUTS["Dask, cut unevenly"]())
    assert model.objective_ == pytest.approx(expected, 1e-4)
    assert "passes through this process" in caplog.text


def test_a_table_and_its_store_on_s3(client, monkeypatch):
    pytest.importorskip("moto")
    from tests.support.s3_mock import flaky_s3

    expected = Lasso(0.05).fit(X, Y, WEIGHTS).objective_
    monkeypatch.delattr(convert, "compute")
    monkeypatch.setattr(rows, "LARGEST_BLOCK_BYTES", 10**6)
    with flaky_s3() as s3:
        for index, part in enumerate((TABLE[:70], TABLE[70:])):
            s3.files.pipe_file(f"bucket/table/{index}", part.to_parquet())
        model = Lasso(0.05, client=client, scratch="s3://bucket/scratch", warm_start=True)
        model.fit("s3://bucket/table", "price", "weight")
        assert model.objective_ == pytest.approx(expected, 1e-4)
        assert s3.files.find("bucket/scratch")
        assert len(model.predict("s3://bucket/table/0")) == 70
        del model
        gc.collect()
        assert not s3.files.find("bucket/scratch")


def test_a_conversion_that_loses_every_worker_says_so():
    local = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    cluster = LocalCluster(n_workers=0, processes=False, **local)
    with (
        cluster,
        Client(cluster, set_as_default=False) as client,
        dask.config.set({"ssp-dist.wait-for-workers": 0}),
        pytest.raises(ssp_dist.ClusterError, match="no worker is left"),
    ):
        TaskWorkers(client, lambda *_: None).compute([dask.delayed(len)("task")])
