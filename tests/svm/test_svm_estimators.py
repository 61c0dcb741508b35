import pickle

import dask.array as da
import numpy as np
import pytest
import scipy.sparse
from svm_cases import clarabel, make_samples

pytest.importorskip("sklearn")

from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from ssp_dist import ClusterError
from ssp_dist.backends.base import NoWorkers
from ssp_dist.backends.threads import ThreadBackend
from ssp_dist.estimators import RobustSVC, SparseSVC
from ssp_dist.run.placement import Placement

X, y = make_samples(90)
WORDS = np.where(y > 0, "spam", "ham")


@pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("kind", [SparseSVC, RobustSVC])
def test_scikit_learns_checks(kind):
    check_estimator(kind(), on_skip=None)


@pytest.fixture
def never_whole(monkeypatch):
    compute = da.Array.compute

    def guarded(array, **options):
        assert not array.size >= len(X) or array.npartitions == 1
        return compute(array, **options)

    monkeypatch.setattr(da.Array, "compute", guarded)


@pytest.mark.parametrize(
    ("samples", "labels"),
    [
        (X, WORDS),
        (scipy.sparse.csc_array(X), list(WORDS)),
        (da.from_array(X, (25, 4)), da.from_array(WORDS, 40)),
        (da.from_array(X, 25).map_blocks(scipy.sparse.csr_matrix), WORDS),
        (da.from_array(X, 25)[da.ones(90, chunks=25) > 0], da.from_array(WORDS)[da.ones(90) > 0]),
    ],
    ids=["numpy", "sparse", "dask", "dask of sparse", "dask of unknown height"],
)
def test_every_kind_of_array(samples, labels, never_whole):
    model = RobustSVC(0.5, noise=3.0).fit(samples, labels)
    assert model.objective_ == pytest.approx(clarabel(X, y, 0.5, 3.0)[0], rel=1e-3)
    scores = X @ model.coef_[0] + model.intercept_
    np.testing.assert_allclose(model.decision_function(samples), scores)
    np.testing.assert_array_equal(model.predict(samples), np.where(scores > 0, "spam", "ham"))


def test_a_search_over_a_pipeline_on_a_client():
    from distributed import Client, LocalCluster

    local = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, processes=False, **local)
    with cluster, Client(cluster, set_as_default=False) as client:
        model = SparseSVC(client=client, tol=1e-2)
        assert clone(model).client is client
        pipeline = make_pipeline(StandardScaler(), model)
        search = GridSearchCV(pipeline, {"sparsesvc__penalty": [1e-3, 0.3]}, cv=2).fit(X, y)
    assert search.best_params_ == {"sparsesvc__penalty": 0.3}
    assert search.best_estimator_[-1].client is client
    assert pickle.loads(pickle.dumps(search.best_estimator_)).score(X, y) > 0.8


def test_a_limit_warns():
    with pytest.warns(ConvergenceWarning, match="pass_limit"):
        SparseSVC(max_passes=3).fit(X, y)


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (np.ones(90), "only one class"),
        (y[:-1], "90 samples, but y has 89 values"),
        (np.arange(90) % 3, "Only binary.* third class"),
        (np.where(y > 0, 1, np.nan), "NaN"),
    ],
)
def test_bad_labels(labels, message, wrap):
    with pytest.raises(ValueError, match=message):
        SparseSVC().fit(wrap(X), wrap(labels))


def test_a_fit_that_loses_every_worker_says_so(monkeypatch):
    def no_workers(backend):
        raise NoWorkers("no worker is left")

    monkeypatch.setattr(ThreadBackend, "enlist", no_workers)
    monkeypatch.setattr(Placement, "open", lambda *_: ThreadBackend(1, 10**8))
    with pytest.raises(ClusterError, match="no_workers"):
        SparseSVC(workers=1).fit(X, y)
