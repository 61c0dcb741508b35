"""Fitting a loss plus a penalty, and doing so again on the same store."""

import numbers
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.base import is_classifier

from ssp_dist.api.conversion import conversion_site
from ssp_dist.api.fitting.base import LinearModel, number_in
from ssp_dist.api.fitting.inputs import identity
from ssp_dist.api.fitting.training import Loader, Training
from ssp_dist.core.workspace import Workspace
from ssp_dist.errors import InputError
from ssp_dist.problems.composite.regression import Regression
from ssp_dist.store.places.folders import Location


class Objective(NamedTuple):
    """scale·Σ weight_i·loss_i + l1·‖w‖₁ + ridge·‖w‖²/2, where the sum may be a weighted mean."""

    loss: str
    scale: float = 1.0
    l1: float = 0.0
    ridge: float = 0.0
    is_mean: bool = False
    parameter: float = 0.0
    positive: bool = False


@dataclass(eq=False, repr=False, kw_only=True)
class PenalisedModel(LinearModel):
    fit_intercept: bool = True
    warm_start: bool = False
    scratch: Location | None = None

    _kept = None  # type: tuple[str, Training] | None

    def _objective(self) -> Objective:
        """Checks the parameters."""
        raise NotImplementedError

    def _class_factors(self, training: Training) -> tuple[float, float]:
        return 1.0, 1.0

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """X is an array, a DataFrame, or the location of a file, a Parquet folder or a store.

        With a table, `y` and `sample_weight` may name its columns. A LIBSVM file or a store has its
        own y.
        """
        with self._budget(X) as memory:
            self._fit(X, y, sample_weight, memory)
        return self

    def _fit(self, X: Any, y: Any, sample_weight: Any, memory: Any) -> None:
        objective, placement = self._objective(), self._placement()
        flags = {"fit_intercept": self.fit_intercept, "warm_start": self.warm_start}
        for name, flag in (flags | {"positive": objective.positive}).items():
            if not isinstance(flag, bool | np.bool_):
                raise InputError(f"{name} must be True or False, not {flag!r}")
        factor = 1.0
        if isinstance(sample_weight, numbers.Real):
            factor = number_in("sample_weight", sample_weight, 0, ends="()")
            sample_weight = None
        X, workspace = self._checked(X, reset=True), Workspace(memory)
        site = conversion_site(placement, self.scratch, workspace)
        loader = Loader(workspace, site, is_classifier(self), may_borrow=not self.warm_start)
        training = self._training(loader, X, y, sample_weight)
        has_labels = training.classes is not None
        scale = 1 / sum(training.class_weights()) if objective.is_mean else factor
        problem = Regression(
            training.store,
            objective.loss,
            target=training.target,
            positive=training.positive if has_labels else None,
            class_weight=self._class_factors(training),
            scale=objective.scale * scale,
            parameter=objective.parameter,
            l1=objective.l1,
            ridge=objective.ridge,
            lower=0.0 if objective.positive else -np.inf,
            intercept=bool(self.fit_intercept),
        )
        width = training.store.manifest.short
        result = self._solve(problem, memory, self._start(width))
        x = np.append(np.asarray(result.x) + 0.0, 0.0)  # without −0, and with an intercept
        self._keep(X, training, result, x[:width], float(x[width]))

    def _training(self, loader: Loader, X: Any, y: Any, weight: Any) -> Training:
        data = identity(X, y, weight, self.memory, self.scratch) if self.warm_start else None
        if self._kept is not None and self._kept[0] == data:
            return self._kept[1]
        self._kept = None  # its memory and its disk are free for the next
        training = loader.load(X, y, weight)
        if data is not None:
            self._kept = data, training
        return training

    def _start(self, width: int) -> np.ndarray | None:
        if not (self.warm_start and hasattr(self, "coef_") and self.coef_.size == width):
            return None
        return np.append(self.coef_, self.intercept_)[: width + bool(self.fit_intercept)]
