"""A linear model on a store of samples: what the estimators solve."""

from typing import Any

import numpy as np

from ssp_dist.kernels import losses
from ssp_dist.kernels.ssp.constraints import BOX, Sets
from ssp_dist.kernels.ssp.objective import Penalties
from ssp_dist.problems.composite.formulation import Formulation
from ssp_dist.problems.composite.problem import FormulatedProblem
from ssp_dist.problems.composite.rows import ConstraintView, LossView
from ssp_dist.problems.composite.stores import checked_parameter
from ssp_dist.store.base import Store

_KINDS = {
    "squared": losses.SQUARED,
    "absolute": losses.ABSOLUTE,
    "hinge": losses.HINGE,
    "logistic": losses.LOGISTIC,
    "huber": losses.HUBER,
    "quantile": losses.QUANTILE,
}


class Regression(FormulatedProblem):
    """Minimise scale·Σ weight_i·loss(a_iᵀw + b) + Σ l1_j·|w_j| + ridge_j·w_j²/2 over w in a box.

    x is w, followed by b if there is an `intercept`. The store's rows may be in any order. Its
    vector "weight" is optional; `target`, `positive` and `class_weight` are as in LossView.
    The caller has checked the penalties and the bounds. No block is read until the solve.
    """

    _methods = _automatic = ("ssp-dual",)

    def __init__(
        self,
        store: Store,
        loss: str,
        *,
        target: str = "label",
        positive: float | None = None,
        class_weight: tuple[float, float] | None = None,
        scale: float = 1.0,
        parameter: float = 0.0,
        l1: Any = 0.0,
        ridge: Any = 0.0,
        lower: Any = -np.inf,
        upper: Any = np.inf,
        intercept: bool = True,
    ):
        (count, size), kind = store.manifest.shape, _KINDS[loss]
        view = LossView(
            count,
            target,
            kind,
            float(scale),
            parameter=checked_parameter(kind, parameter),
            positive=positive,
            class_weight=class_weight,
        )
        vectors, empty = np.empty((4, size)), np.zeros(0)
        vectors[0], vectors[1], vectors[2], vectors[3] = l1, ridge, lower, upper
        no_groups = np.zeros(1, np.int64), np.zeros(0, np.uint32), empty
        penalties = Penalties(empty, vectors[0], vectors[1], *no_groups)
        box = Sets(np.full(1, BOX), np.zeros(1), vectors[None, 2:])
        self._form = Formulation(size, view, ConstraintView(), penalties, box, intercept=intercept)
        self._by_role = {"losses": store}

    def _fingerprint(self) -> str:
        return super()._fingerprint() + "+intercept" * self._form.intercept
