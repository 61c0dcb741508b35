"""Sparse and robust linear SVMs for scikit-learn, on NumPy, SciPy sparse and Dask arrays."""

import copy
import warnings
from typing import Any, Self

import numpy as np

from ssp_dist.api.solve import solve
from ssp_dist.core.extras import require
from ssp_dist.core.table import Table
from ssp_dist.core.workspace import Workspace
from ssp_dist.errors import ClusterError, InputError
from ssp_dist.problems.arrays import as_matrix, as_vector, is_dask
from ssp_dist.problems.svm.problem import Svm, check_parameters
from ssp_dist.store import build_store

require("sklearn", "sklearn")

from sklearn.base import BaseEstimator, ClassifierMixin  # noqa: E402
from sklearn.exceptions import ConvergenceWarning  # noqa: E402
from sklearn.utils import multiclass, validation  # noqa: E402

__all__ = ["RobustSVC", "SparseSVC"]

_RUN_OPTIONS = ("tol", "max_passes", "time_limit", "seed", "threads", "workers", "client", "memory")
_SPARSE_FORMATS = ("csr", "csc", "coo")


class SparseSVC(ClassifierMixin, BaseEstimator):
    """A classifier of two classes that minimises ‖w‖₁ + penalty·Σ max(0, 1 − y(wᵀx + d)).

    A smaller `penalty` gives fewer nonzero weights. The other parameters are those of
    `ssp_dist.solve`. `fit` sets `coef_`, `intercept_`, `classes_`, `n_iter_` (the passes) and
    `objective_`. A clone shares the `client`; a pickle or a copy leaves it out.
    """

    def __init__(
        self,
        penalty: float = 1.0,
        *,
        tol: float = 1e-4,
        max_passes: float | None = None,
        time_limit: float | None = None,
        seed: int = 0,
        threads: int | None = None,
        workers: int | None = None,
        client: Any = None,
        memory: int | float | str | None = None,
    ):
        self.penalty = penalty
        self.tol = tol
        self.max_passes = max_passes
        self.time_limit = time_limit
        self.seed = seed
        self.threads = threads
        self.workers = workers
        self.client = client
        self.memory = memory

    def fit(self, X: Any, y: Any) -> Self:
        """A Dask array is read a chunk at a time, and goes to disk if it outgrows `memory`."""
        check_parameters(*self._parameters())
        workspace = Workspace(self.memory)
        table, classes = self._table(X, y, workspace)
        store = build_store(table, workspace)
        del table
        problem = Svm(store, workspace, *self._parameters())
        result = solve(problem, **{name: getattr(self, name) for name in _RUN_OPTIONS})
        if result.status == "interrupted":  # a search would otherwise go on to its next fit
            raise KeyboardInterrupt
        if result.x is None:
            raise ClusterError(f"{result.status}: the fit ended before it had any model to give")
        if result.status != "optimal":
            warnings.warn(f"{result.status}: {result.message}", ConvergenceWarning, stacklevel=2)
        weights, intercept = problem.hyperplane(result.x)
        self.classes_, self.coef_, self.intercept_ = classes, weights[None], np.array([intercept])
        self.n_iter_, self.objective_ = int(np.ceil(result.passes)), result.objective
        return self

    def decision_function(self, X: Any) -> np.ndarray:
        """wᵀx + d for each sample: above 0 for `classes_[1]`."""
        validation.check_is_fitted(self, "coef_")
        X = self._checked(X, reset=False)
        if not is_dask(X):
            return np.asarray(X @ self.coef_[0]) + self.intercept_[0]
        import dask

        weights = dask.delayed(self.coef_[0])
        bands = [dask.delayed(_band_scores)(list(band), weights) for band in X.to_delayed()]
        return np.concatenate(dask.compute(*bands, scheduler=self.client)) + self.intercept_[0]

    def predict(self, X: Any) -> np.ndarray:
        second = self.decision_function(X) > 0
        return self.classes_[second.astype(np.intp)]

    def _parameters(self) -> tuple[float, float, str]:
        return self.penalty, 0.0, "class"

    def _checked(self, X: Any, reset: bool) -> Any:
        if not is_dask(X):
            return validation.validate_data(self, X, reset=reset, accept_sparse=_SPARSE_FORMATS)
        if X.ndim != 2 or np.isnan(X.shape[1]):
            raise InputError(f"X must have two dimensions and a known width, not shape {X.shape}")
        return validation.validate_data(self, X, reset=reset, skip_check_array=True)

    def _table(self, X: Any, y: Any, workspace: Workspace) -> tuple[Table, np.ndarray]:
        if y is None:
            raise InputError("fit requires y to be passed, but the target y is None")
        X = self._checked(X, reset=True)
        if not is_dask(y):
            y = validation.column_or_1d(y, warn=True)
            validation.assert_all_finite(y, input_name="y")
            multiclass.check_classification_targets(y)
        classes = _two_classes(y)
        if is_dask(y) and np.isnan(y.size):
            y = y.copy().compute_chunk_sizes()
        matrix = as_matrix(X, workspace, "X")
        if y.size != matrix.shape[0]:
            raise InputError(f"X has {matrix.shape[0]:,} samples, but y has {y.size:,} labels")
        signs = as_vector(2 * (y == classes[1]).astype(np.int8) - 1, y.size, workspace, "y")
        return Table("samples", matrix, {"label": signs}, {}), classes

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        tags.input_tags.sparse = True
        return tags

    def __sklearn_clone__(self) -> Self:
        """`clone` copies every parameter, and a Dask client cannot be copied."""
        return BaseEstimator.__sklearn_clone__(copy.copy(self)).set_params(client=self.client)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"client": None}


class RobustSVC(SparseSVC):
    """As SparseSVC, but a sample must clear the margin max(1, ‖D·w‖).

    D² is `noise` times the features' variances: those within the sample's class, or if `covariance`
    is "shared" their mean over all samples and features.
    """

    def __init__(
        self,
        penalty: float = 1.0,
        *,
        noise: float = 1.0,
        covariance: str = "class",
        tol: float = 1e-4,
        max_passes: float | None = None,
        time_limit: float | None = None,
        seed: int = 0,
        threads: int | None = None,
        workers: int | None = None,
        client: Any = None,
        memory: int | float | str | None = None,
    ):
        given = locals()
        super().__init__(penalty, **{name: given[name] for name in _RUN_OPTIONS})
        self.noise = noise
        self.covariance = covariance

    def _parameters(self) -> tuple[float, float, str]:
        return self.penalty, self.noise, self.covariance


def _two_classes(y: Any) -> np.ndarray:
    classes = np.asarray(np.unique(y))  # Dask reduces this chunk by chunk
    validation.assert_all_finite(classes, input_name="y")
    if len(classes) > 2:
        raise InputError(
            f"Only binary classification is supported, and y has {len(classes):,} classes: "
            "for more, use sklearn.multiclass.OneVsRestClassifier"
        )
    if len(classes) < 2:
        raise InputError(f"y has only one class or none, {classes.tolist()}; training needs two")
    return classes


def _band_scores(chunks: list[Any], weights: np.ndarray) -> np.ndarray:
    """Of the chunks that lie side by side in a Dask array."""
    scores, left = np.zeros(chunks[0].shape[0]), 0
    for chunk in chunks:
        chunk = validation.check_array(
            chunk, _SPARSE_FORMATS, ensure_min_samples=0, ensure_min_features=0, input_name="X"
        )
        scores += chunk @ weights[left : left + chunk.shape[1]]
        left += chunk.shape[1]
    return scores
