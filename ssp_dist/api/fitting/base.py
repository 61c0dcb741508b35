"""What every estimator does: check X, run the solver, keep the model, and predict."""

import contextlib
import copy
import math
import numbers
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import accuracy_score, r2_score
from sklearn.utils import validation

from ssp_dist.api.fitting import scoring
from ssp_dist.api.fitting.inputs import SPARSE_FORMATS, is_location, is_plain, paired
from ssp_dist.api.fitting.training import Training
from ssp_dist.api.solve import solve
from ssp_dist.core.memory import MB, RUNTIME_BYTES, OverBudget, parse_size
from ssp_dist.core.settings import Settings
from ssp_dist.errors import ClusterError, InputError
from ssp_dist.formats.tables.frames import is_dask_frame, is_data_frame
from ssp_dist.formats.tables.pairing import Pairing
from ssp_dist.formats.tables.tasks import is_lazy
from ssp_dist.problems.arrays import is_dask
from ssp_dist.problems.base import Problem
from ssp_dist.result import Result
from ssp_dist.run.placement import Placement
from ssp_dist.store.cache import STREAMING_BYTES

# scikit-learn, pandas and pyarrow, which the budget's share for the runtime does not cover.
_LIBRARY_BYTES = 110 * MB
_LEAST_TO_STREAM = RUNTIME_BYTES + 2 * STREAMING_BYTES


@dataclass(eq=False, repr=False, kw_only=True)
class LinearModel(BaseEstimator):
    tol: float = 1e-4
    max_passes: float | None = None
    time_limit: float | None = None
    seed: int = 0
    threads: int | None = None
    workers: int | None = None
    client: Any = None
    memory: int | float | str | None = None

    # Of the data of the last fit.
    _other_columns = ()  # type: tuple[str, ...]
    _index_base = None  # type: int | None

    def _placement(self) -> Placement:
        """Reading may take an hour, and a mistyped option should not wait for it."""
        Settings("auto", self.tol, None, self.time_limit, self.max_passes, self.seed)
        return Placement(self.threads, self.workers, client=self.client)

    @contextlib.contextmanager
    def _budget(self, X: Any) -> Iterator[int | float | str | None]:
        """What the libraries leave of `memory`, where X is to be streamed."""
        if self.memory is None or not (is_location(X) or is_dask_frame(X)):
            yield self.memory
            return
        peak = parse_size(self.memory)
        left = max(peak - _LIBRARY_BYTES, min(peak, _LEAST_TO_STREAM))
        try:
            yield left
        except OverBudget as error:
            if left == peak:
                raise
            aside = f"{_LIBRARY_BYTES // MB}MB for scikit-learn, pandas and pyarrow"
            raise InputError(f"{error}; add {aside}, which `memory` covers too") from None

    def _checked(self, X: Any, reset: bool) -> Any:
        """Tables and files are checked as they are read."""
        if is_data_frame(X) and X.columns.has_duplicates:
            repeated = X.columns[X.columns.duplicated()][0]
            if isinstance(repeated, str):
                raise InputError(f"X: more than one column is named {repeated!r}")
        if is_location(X) or is_data_frame(X):
            return X
        if reset and is_plain(X, 2):
            self.__dict__.pop("feature_names_in_", None)
            return X
        if not is_dask(X):
            return validation.validate_data(self, X, reset=reset, accept_sparse=SPARSE_FORMATS)
        if X.ndim != 2 or np.isnan(X.shape[1]):
            raise InputError(f"X must have two dimensions and a known width, not shape {X.shape}")
        return validation.validate_data(self, X, reset=reset, skip_check_array=True)

    def _solve(self, problem: Problem, memory: Any, start: np.ndarray | None = None) -> Result:
        names = ("tol", "max_passes", "time_limit", "seed", "threads", "workers", "client")
        options = {name: getattr(self, name) for name in names}
        result = solve(problem, memory=memory, warm_start=start, **options)
        if result.status == "interrupted":  # a search would otherwise go on to its next fit
            raise KeyboardInterrupt
        if result.x is None:
            raise ClusterError(f"{result.status}: the fit ended before it had any model to give")
        if result.status != "optimal":
            warnings.warn(f"{result.status}: {result.message}", ConvergenceWarning, stacklevel=3)
        return result

    def _keep(
        self, X: Any, training: Training, result: Result, weights: np.ndarray, intercept: float
    ) -> None:
        self.n_features_in_ = len(weights)
        if is_location(X) or is_data_frame(X):
            self.__dict__.pop("feature_names_in_", None)
            if (names := training.names) is not None:
                self.feature_names_in_ = np.array(names, object)
        self._other_columns, self._index_base = training.other_columns, training.index_base
        self.n_iter_, self.objective_ = int(np.ceil(result.passes)), result.objective
        self.coef_: np.ndarray = weights
        self.intercept_: Any = intercept
        if training.classes is not None:
            self.classes_ = training.classes
            self.coef_, self.intercept_ = weights[None], np.array([intercept])

    def _scores(self, X: Any) -> np.ndarray:
        validation.check_is_fitted(self, "coef_")
        if _is_streamed(X):
            pairing = Pairing({"X": X}, self.client)
            pairing.warn_of_order("X", "Predictions follow those rows")
            X = pairing["X"]
        return self._scores_with(X, {})[0]

    def _scores_with(self, X: Any, vectors: scoring.Vectors) -> tuple[np.ndarray, scoring.Vectors]:
        X = self._checked(X, reset=False)
        if not _is_streamed(X):
            return np.asarray(X @ self.coef_.ravel()) + self.intercept_, vectors
        products, vectors = scoring.products(self, X, vectors)
        return products + self.intercept_, vectors

    def _score(self, metric: Callable[..., float], X: Any, y: Any, weight: Any) -> float:
        """Predictions, targets and weights come from one reading of X."""
        validation.check_is_fitted(self, "coef_")
        X, y, weight = paired(X, y, weight, self.client, is_streamed=True)
        vectors = {"y": y, "sample_weight": weight}
        if is_location(X) or is_lazy(X) or any(isinstance(v, str) for v in vectors.values()):
            scores, vectors = self._scores_with(X, vectors)
            predicted = self._predicted(scores)
        else:
            predicted = self.predict(X)
        y, weight = scoring.as_arrays(self, vectors).values()
        return metric(y, predicted, sample_weight=weight)

    def predict(self, X: Any) -> np.ndarray:
        return self._predicted(self._scores(X))

    def _predicted(self, scores: np.ndarray) -> np.ndarray:
        return scores

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __sklearn_clone__(self) -> Self:
        """`clone` copies every parameter, and a Dask client cannot be copied."""
        return BaseEstimator.__sklearn_clone__(copy.copy(self)).set_params(client=self.client)

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__() | {"client": None}
        state.pop("_kept", None)
        return state


class Classifier(ClassifierMixin, LinearModel):
    def decision_function(self, X: Any) -> np.ndarray:
        """wᵀx + intercept for each sample: above 0 for `classes_[1]`."""
        return self._scores(X)

    def predict(self, X: Any) -> np.ndarray:
        return self._predicted(self.decision_function(X))

    def _predicted(self, scores: np.ndarray) -> np.ndarray:
        return self.classes_[(scores > 0).astype(np.intp)]

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The accuracy. The arguments are as for `fit`."""
        return self._score(accuracy_score, X, y, sample_weight)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags


class Regressor(RegressorMixin, LinearModel):
    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """R². The arguments are as for `fit`."""
        return self._score(r2_score, X, y, sample_weight)


def _is_streamed(X: Any) -> bool:
    return is_location(X) or is_data_frame(X) or is_dask(X)


def number_in(name: str, value: Any, low: float, high: float = math.inf, ends: str = "[)") -> float:
    """`ends` says which of them belong to the interval."""
    if isinstance(value, numbers.Real):
        number = float(value)
        if (
            low < number < high
            or (number, ends[0]) == (low, "[")
            or (number, ends[1]) == (high, "]")
        ):
            return number
    raise InputError(
        f"{name} must be a number in {ends[0]}{low:g}, {high:g}{ends[1]}, not {value!r}"
    )
