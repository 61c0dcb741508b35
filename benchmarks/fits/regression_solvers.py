"""Each library's ways to fit a Case. Each gets the data in its own best layout, untimed."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from benchmarks.fits.regression_cases import QUANTILE, Case

Fit = Callable[[float], tuple[np.ndarray, float]]  # from a tolerance to weights and an intercept
_MANY = 10**6  # iterations
_MOST_DENSE_COLUMNS = 1000  # dask-glm is quicker on an array than on a narrow sparse matrix


def _fit(make: Callable[..., Any], X: Any, y: np.ndarray, **parameters: Any) -> Fit:
    def fit(tol: float) -> tuple[np.ndarray, float]:
        model = make(tol=tol, **parameters).fit(X, y)
        return np.ravel(model.coef_), float(np.ravel(model.intercept_)[0])

    return fit


def _by_columns(X: Any) -> Any:
    return X.tocsc() if sp.issparse(X) else np.asfortranarray(X)


def _logistic(case: Case) -> dict[str, float]:
    return {"C": 1 / (case.alpha * len(case.y)), "l1_ratio": float(case.model == "l1-logistic")}


def ours(case: Case) -> dict[str, Fit]:
    from ssp_dist import estimators

    model, X, y, alpha = case
    make = {
        "lasso": partial(estimators.Lasso, alpha),
        "quantile": partial(estimators.QuantileRegressor, quantile=QUANTILE, alpha=alpha),
    }.get(model, partial(estimators.LogisticRegression, **_logistic(case)))
    return {"": _fit(make, X, y, threads=1)}


def scikit_learn(case: Case) -> dict[str, Fit]:
    from sklearn import linear_model

    model, X, y, alpha = case
    if model == "lasso":
        lasso = partial(_fit, linear_model.Lasso, _by_columns(X), y, alpha=alpha, max_iter=_MANY)
        return {"cd": lasso()} | ({} if sp.issparse(X) else {"gram": lasso(precompute=True)})
    if model == "quantile":

        def exact(tol: float, solver: str) -> Any:
            return linear_model.QuantileRegressor(quantile=QUANTILE, alpha=alpha, solver=solver)

        return {
            each: _fit(exact, _by_columns(X), y, solver=each) for each in ("highs", "highs-ipm")
        }
    logistic = partial(
        _fit, linear_model.LogisticRegression, X, y, max_iter=_MANY, **_logistic(case)
    )
    if model == "l1-logistic":  # liblinear penalises the intercept, by 1 over its scaling
        liblinear = logistic(solver="liblinear", intercept_scaling=1000, random_state=0)
        return {"liblinear": liblinear, "saga": logistic(solver="saga", random_state=0)}
    solvers = ("lbfgs", "newton-cg", "newton-cholesky")[: 2 + (X.shape[1] <= 1000)]
    return {each: logistic(solver=each) for each in solvers}


def skglm(case: Case) -> dict[str, Fit]:
    import skglm
    from skglm.experimental.quantile_huber import SmoothQuantileRegressor

    model, X, y, alpha = case
    if model == "lasso":
        return {"": _fit(skglm.Lasso, _by_columns(X), y, alpha=alpha)}
    if model == "quantile":
        smooth = partial(SmoothQuantileRegressor, quantile=QUANTILE, alpha=alpha, delta_final=1e-4)
        return {"smoothed": _fit(smooth, _by_columns(X), y)}
    ratio = _logistic(case)["l1_ratio"]
    return {
        "": _fit(skglm.SparseLogisticRegression, _by_columns(X), y, alpha=alpha, l1_ratio=ratio)
    }


def dask_glm(case: Case) -> dict[str, Fit]:
    """On one chunk and Dask's synchronous scheduler, which spares it all messages."""
    import dask
    import dask.array as da
    import sparse
    from dask_glm import algorithms, families, regularizers

    model, X, y, alpha = case
    if model == "quantile":
        return {}
    is_small = X.shape[1] <= _MOST_DENSE_COLUMNS or not sp.issparse(X)
    X = sp.hstack([sp.csr_matrix(X), np.ones((len(y), 1))])
    X = da.from_array(X.toarray() if is_small else sparse.COO.from_scipy_sparse(X), -1)
    y = da.from_array(y if model == "lasso" else (y > 0) * 1.0, -1)
    penalised = np.arange(X.shape[1]) < X.shape[1] - 1
    penalty = regularizers.L2() if model == "l2-logistic" else regularizers.L1()

    class SparingIntercept(regularizers.Regularizer):
        def f(self, beta: Any) -> Any:
            return penalty.f(beta * penalised)

        def gradient(self, beta: Any) -> Any:
            return penalty.gradient(beta * penalised)

        def proximal_operator(self, beta: Any, t: float) -> Any:
            return np.where(penalised, penalty.proximal_operator(beta, t), beta)

    def fit(solver: str, tol: float) -> tuple[np.ndarray, float]:
        # Its squared loss has no ½, and its proximal gradient stops on the objective's change.
        stop = {"admm": {"abstol": tol / 100, "reltol": tol}, "proximal_grad": {"tol": tol / 1000}}
        with dask.config.set(scheduler="synchronous"):
            beta = getattr(algorithms, solver)(
                X,
                y,
                regularizer=SparingIntercept(),
                lamduh=alpha * len(y) * (2 if model == "lasso" else 1),
                family=families.Normal if model == "lasso" else families.Logistic,
                max_iter=_MANY,
                normalize=False,
                **stop.get(solver, {"tol": 10 * tol}),
            )
            beta = np.asarray(beta)
        return beta[:-1], float(beta[-1])

    solvers = ("lbfgs",) if model == "l2-logistic" else ("admm", "proximal_grad")
    return {each: partial(fit, each) for each in solvers}


LIBRARIES = {"ssp-dist": ours, "scikit-learn": scikit_learn, "skglm": skglm, "dask-glm": dask_glm}
