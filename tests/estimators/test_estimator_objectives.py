"""The estimators beside scikit-learn's, on the real data that comes with it."""

import pickle

import numpy as np
import pytest
import scipy.sparse

pytest.importorskip("sklearn")

import sklearn
from sklearn import datasets, linear_model
from sklearn.preprocessing import scale
from sklearn.utils.class_weight import compute_sample_weight
from sklearn.utils.estimator_checks import check_estimator

from ssp_dist import InputError, estimators
from ssp_dist.estimators import Lasso, LogisticRegression, QuantileRegressor, Ridge

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")

DIABETES = datasets.load_diabetes(return_X_y=True, scaled=False)
CANCER = datasets.load_breast_cancer(return_X_y=True)
DESCENT = {"tol": 1e-12, "max_iter": 10**6, "precompute": True}
NEWTON = {"tol": 1e-10, "solver": "newton-cholesky"}


def objective(model, X, y, weights=None):
    """As scikit-learn's manual states each."""
    weights = np.ones(len(y)) if weights is None else weights
    w, name = model.coef_.ravel(), type(model).__name__
    scores, l1, l2 = X @ w + model.intercept_, abs(w).sum(), w @ w
    if name == "LogisticRegression":
        weights = weights * compute_sample_weight(model.class_weight, y)
        loss = weights @ np.logaddexp(0, (1 - 2 * y) * scores)
        return model.C * loss + model.l1_ratio * l1 + (1 - model.l1_ratio) * l2 / 2
    r = y - scores
    if name == "Ridge":
        return weights @ r**2 + model.alpha * l2
    if name == "QuantileRegressor":
        pinball = np.maximum(model.quantile * r, (model.quantile - 1) * r)
        return np.average(pinball, weights=weights) + model.alpha * l1
    ratio = getattr(model, "l1_ratio", 1)
    return np.average(r**2, weights=weights) / 2 + model.alpha * (ratio * l1 + (1 - ratio) * l2 / 2)


CASES = [
    ("Lasso", DIABETES, {"alpha": 5.0}, DESCENT),
    ("Lasso", CANCER, {"alpha": 0.01}, DESCENT),
    ("Lasso", DIABETES, {"alpha": 1.0, "positive": True, "fit_intercept": False}, DESCENT),
    ("ElasticNet", CANCER, {"alpha": 0.01, "l1_ratio": 0.3}, DESCENT),
    ("Ridge", CANCER, {"alpha": 0.5}, {"solver": "svd"}),
    ("Ridge", DIABETES, {"alpha": 30.0, "positive": True}, {"tol": 1e-14}),
    ("QuantileRegressor", DIABETES, {"alpha": 0.02, "quantile": 0.8}, {}),
    ("QuantileRegressor", CANCER, {"alpha": 0.0}, {}),
    ("LogisticRegression", CANCER, {}, NEWTON),
    ("LogisticRegression", CANCER, {"C": 20.0, "class_weight": {0: 3}}, NEWTON),
    (
        "LogisticRegression",
        (CANCER[0][:, 1::3], CANCER[1]),  # liblinear is slow on all of the raw features
        {"C": 0.1, "l1_ratio": 1.0, "fit_intercept": False},
        {"solver": "liblinear", "tol": 1e-8, "max_iter": 10**4, "random_state": 0},
    ),
]


@pytest.mark.parametrize("form", ["raw", "standardised", "weighted and sparse"])
@pytest.mark.parametrize(
    ("name", "data", "model", "solver"), CASES, ids=[case[0] for case in CASES]
)
def test_scikit_learns_optimum(name, data, model, solver, form):
    X, y = data
    weights = np.random.default_rng(0).integers(4, size=len(y)) / 2 if "weighted" in form else None
    X = scale(X) if form == "standardised" else X
    if solver.get("solver") == "liblinear" and linear_model.LogisticRegression().l1_ratio is None:
        solver = solver | {"penalty": "l1"}  # before scikit-learn 1.8
    theirs = getattr(linear_model, name)(**model, **solver).fit(X, y, sample_weight=weights)
    given = scipy.sparse.csc_array(X) if "sparse" in form else X
    ours = getattr(estimators, name)(**model).fit(given, y, weights)
    theirs.l1_ratio = getattr(ours, "l1_ratio", 1)
    assert ours.objective_ == pytest.approx(objective(ours, X, y, weights), rel=1e-9)
    assert ours.objective_ == pytest.approx(objective(theirs, X, y, weights), rel=1e-4)
    assert (ours.coef_.shape, np.ndim(ours.intercept_)) == (theirs.coef_.shape, ours.coef_.ndim - 1)
    if name == "Lasso":
        np.testing.assert_array_equal(ours.coef_ != 0, theirs.coef_ != 0)


@pytest.mark.parametrize("name", sorted({case[0] for case in CASES}))
def test_scikit_learns_checks(name):
    faulty = {}
    if name == "LogisticRegression" and sklearn.__version__.startswith("1.6."):
        checks = (f"check_sample_weight_equivalence_on_{kind}_data" for kind in ("dense", "sparse"))
        faulty = dict.fromkeys(checks, "1.6 gives its two fits different labels")
    check_estimator(getattr(estimators, name)(), on_skip=None, expected_failed_checks=faulty)


def test_penalties_by_name_and_balanced_classes():
    X, y = scale(CANCER[0][:, :6]), CANCER[1]
    for ours, same in [({"penalty": "l1"}, {"l1_ratio": 1}), ({"penalty": None}, {"C": np.inf})]:
        first, second = (LogisticRegression(**each).fit(X, y) for each in (ours, same))
        np.testing.assert_array_equal(first.coef_, second.coef_)
    ours = LogisticRegression(class_weight="balanced", tol=1e-10).fit(X, y)
    theirs = linear_model.LogisticRegression(class_weight="balanced", **NEWTON).fit(X, y)
    np.testing.assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-5)


def test_one_number_as_the_weight():
    ours, theirs = (
        kind().fit(*DIABETES, sample_weight=0.01) for kind in (Ridge, linear_model.Ridge)
    )
    np.testing.assert_allclose(ours.coef_, theirs.coef_, rtol=1e-3)


def test_a_path_reuses_the_store_and_starts_warm():
    X, y = CANCER[0].copy(), CANCER[1]
    model = LogisticRegression(l1_ratio=1.0, warm_start=True).fit(X, y)
    store, warm, cold = model._kept[1].store, 0, 0
    for C in (1.2, 1.5, 2.0):
        fresh = LogisticRegression(l1_ratio=1.0, C=C).fit(X, y)
        assert model.set_params(C=C).fit(X.copy(), y).objective_ == pytest.approx(
            fresh.objective_, rel=1e-4
        )
        assert model._kept[1].store is store and fresh._kept is None
        warm, cold = warm + model.n_iter_, cold + fresh.n_iter_
    assert warm < 0.7 * cold
    assert pickle.loads(pickle.dumps(model))._kept is None
    X[:200] = 0
    assert model.fit(X, y).objective_ == pytest.approx(fresh.fit(X, y).objective_, rel=1e-4)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (Lasso(-1), r"alpha must be a number in \[0, inf\), not -1"),
        (Ridge(np.nan), "alpha must be"),
        (Ridge(positive="no"), "positive must be True or False"),
        (QuantileRegressor(quantile=1), r"quantile must be a number in \(0, 1\)"),
        (LogisticRegression(C=0), "C must be"),
        (LogisticRegression("l3"), "penalty must be"),
        (LogisticRegression(class_weight="equal"), "class_weight must be"),
        (Lasso(tol=-1), "tol must be"),
    ],
)
def test_bad_parameters_are_refused_before_the_data_is_read(model, message):
    with pytest.raises(InputError, match=message):
        model.fit("absent.parquet", "y")
