"""Linear models for scikit-learn, on arrays, DataFrames, Parquet and other files of any size.

Each has the objective and the model parameters of its namesake there. `tol`, `max_passes`,
`time_limit`, `seed`, `threads`, `workers`, `client` and `memory` are those of `ssp_dist.solve`.
`fit` sets `coef_`, `intercept_`, `n_iter_` (the passes) and `objective_`. A clone shares the
`client`; a pickle or a copy leaves it out.
"""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
import scipy.special

from ssp_dist.core.extras import require

require("sklearn", "sklearn")

# ruff: noqa: E402
from ssp_dist.api.fitting.base import Classifier, Regressor, number_in
from ssp_dist.api.fitting.regression import Objective, PenalisedModel
from ssp_dist.api.fitting.training import Loader, Training
from ssp_dist.core.workspace import Workspace
from ssp_dist.errors import InputError
from ssp_dist.formats.tables.convert import Site
from ssp_dist.formats.tables.frames import with_spelled_numbers
from ssp_dist.problems.svm.problem import Svm, check_parameters

__all__ = [
    "ElasticNet",
    "Lasso",
    "LogisticRegression",
    "QuantileRegressor",
    "Ridge",
    "RobustSVC",
    "SparseSVC",
]


@dataclass(eq=False, repr=False)
class Lasso(Regressor, PenalisedModel):
    """Minimises the mean of (y − wᵀx − b)²/2, plus alpha·‖w‖₁."""

    alpha: float = 1.0
    _: KW_ONLY
    positive: bool = False

    def _objective(self) -> Objective:
        alpha = number_in("alpha", self.alpha, 0)
        return Objective("squared", l1=alpha, is_mean=True, positive=self.positive)


@dataclass(eq=False, repr=False)
class ElasticNet(Regressor, PenalisedModel):
    """As Lasso, with the penalty alpha·(l1_ratio·‖w‖₁ + (1 − l1_ratio)·‖w‖²/2)."""

    alpha: float = 1.0
    _: KW_ONLY
    l1_ratio: float = 0.5
    positive: bool = False

    def _objective(self) -> Objective:
        alpha = number_in("alpha", self.alpha, 0)
        ratio = number_in("l1_ratio", self.l1_ratio, 0, 1, "[]")
        l1, ridge = alpha * ratio, alpha * (1 - ratio)
        return Objective("squared", l1=l1, ridge=ridge, is_mean=True, positive=self.positive)


@dataclass(eq=False, repr=False)
class Ridge(Regressor, PenalisedModel):
    """Minimises Σ (y − wᵀx − b)² + alpha·‖w‖²."""

    alpha: float = 1.0
    _: KW_ONLY
    positive: bool = False

    def _objective(self) -> Objective:
        alpha = number_in("alpha", self.alpha, 0)
        return Objective("squared", scale=2.0, ridge=2 * alpha, positive=self.positive)


@dataclass(eq=False, repr=False, kw_only=True)
class QuantileRegressor(Regressor, PenalisedModel):
    """Minimises the mean pinball loss of y − wᵀx − b at `quantile`, plus alpha·‖w‖₁."""

    quantile: float = 0.5
    alpha: float = 1.0

    def _objective(self) -> Objective:
        alpha = number_in("alpha", self.alpha, 0)
        quantile = number_in("quantile", self.quantile, 0, 1, "()")
        return Objective("quantile", l1=alpha, is_mean=True, parameter=quantile)


@dataclass(eq=False, repr=False)
class LogisticRegression(Classifier, PenalisedModel):
    """Minimises C·Σ log(1 + exp(−y(wᵀx + b))) + l1_ratio·‖w‖₁ + (1 − l1_ratio)·‖w‖²/2.

    It is for two classes. A `penalty` of "l1", "l2" or None overrides `l1_ratio`. With None, or an
    infinite C, the objective is the sum alone.
    """

    penalty: str | None = "elasticnet"
    _: KW_ONLY
    C: float = 1.0
    l1_ratio: float | None = 0.0
    class_weight: Mapping[Any, float] | str | None = None

    def predict_proba(self, X: Any) -> np.ndarray:
        return scipy.special.expit(np.outer(self.decision_function(X), (-1, 1)))

    def predict_log_proba(self, X: Any) -> np.ndarray:
        return scipy.special.log_expit(np.outer(self.decision_function(X), (-1, 1)))

    def _objective(self) -> Objective:
        C = number_in("C", self.C, 0, math.inf, "(]")
        if self.penalty not in ("elasticnet", "l1", "l2", None):
            raise InputError(f"penalty must be elasticnet, l1, l2 or None, not {self.penalty!r}")
        if isinstance(self.class_weight, Mapping):
            for weight in self.class_weight.values():
                number_in("a class_weight", weight, 0, ends="()")
        elif str(self.class_weight) != "balanced" and self.class_weight is not None:
            raise InputError(f"class_weight must be a dict or balanced, not {self.class_weight!r}")
        if self.penalty is None or math.isinf(C):
            return Objective("logistic")
        ratio = {"l1": 1.0, "l2": 0.0}.get(self.penalty, self.l1_ratio)
        ratio = number_in("l1_ratio", 0.0 if ratio is None else ratio, 0, 1, "[]")
        return Objective("logistic", scale=C, l1=ratio, ridge=1 - ratio)

    def _class_factors(self, training: Training) -> tuple[float, float]:
        given: Any = self.class_weight or {}
        if given == "balanced":
            first, second = training.class_weights()
            return (first + second) / (2 * first), (first + second) / (2 * second)
        classes = np.asarray(training.classes).tolist()
        if given.keys() - classes and set(classes) - given.keys():
            raise InputError(f"class_weight names {list(given)}, but the classes are {classes}")
        return float(given.get(classes[0], 1)), float(given.get(classes[1], 1))


@dataclass(eq=False, repr=False)
class SparseSVC(Classifier):
    """A classifier of two classes that minimises ‖w‖₁ + penalty·Σ max(0, 1 − y(wᵀx + b)).

    A smaller `penalty` gives fewer nonzero weights.
    """

    penalty: float = 1.0

    def fit(self, X: Any, y: Any = None) -> Self:
        """X and y are as for Lasso. They go to disk if they outgrow `memory`."""
        check_parameters(*self._parameters())
        self._placement()
        # A column of labels must stay text.
        X = super()._checked(X, True) if isinstance(y, str) else self._checked(X, True)
        with self._budget(X) as memory:
            workspace = Workspace(memory)
            loader = Loader(workspace, Site(self.client), has_labels=True, for_svm=True)
            training = loader.load(X, y, None)
            problem = Svm(training.store, workspace, *self._parameters())
            result = self._solve(problem, memory)
        self._keep(X, training, result, *problem.hyperplane(np.asarray(result.x)))
        return self

    def _checked(self, X: Any, reset: bool) -> Any:
        return super()._checked(with_spelled_numbers(X), reset)

    def _parameters(self) -> tuple[float, float, str]:
        return self.penalty, 0.0, "class"


@dataclass(eq=False, repr=False, kw_only=True)
class RobustSVC(SparseSVC):
    """As SparseSVC, but a sample must clear the margin max(1, ‖D·w‖).

    D² is `noise` times the features' variances: those within the sample's class, or if `covariance`
    is "shared" their mean over all samples and features.
    """

    noise: float = 1.0
    covariance: str = "class"

    def _parameters(self) -> tuple[float, float, str]:
        return self.penalty, self.noise, self.covariance
