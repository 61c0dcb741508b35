"""The data and the objectives of the regression benchmark."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from sklearn.datasets import load_svmlight_file

MODELS = ("lasso", "l1-logistic", "l2-logistic", "quantile")
GENERATED = "1,000,000 x 10,000"
QUANTILE = 0.75
_SHARE_OF_LARGEST_PENALTY = 0.01


class Case(NamedTuple):
    """The mean loss, plus alpha·‖w‖₁, or alpha·‖w‖²/2 for l2-logistic. The intercept is free."""

    model: str
    X: Any
    y: np.ndarray
    alpha: float

    def objective(self, w: np.ndarray, intercept: float) -> float:
        z = self.X @ w + intercept
        if self.model == "lasso":
            losses = (self.y - z) ** 2 / 2
        elif self.model == "quantile":
            losses = np.maximum(QUANTILE * (self.y - z), (1 - QUANTILE) * (z - self.y))
        else:
            losses = np.logaddexp(0, -self.y * z)
        penalty = w @ w / 2 if self.model == "l2-logistic" else abs(w).sum()
        return float(losses.mean() + self.alpha * penalty)


def make_case(model: str, X: Any, y: np.ndarray) -> Case:
    """An L1 penalty is a share of about the least that leaves no feature. A ridge has C = 1."""
    if "logistic" in model:
        y = np.where(y > 0, 1.0, -1.0)
    if model == "l2-logistic":
        return Case(model, X, y, 1 / len(y))
    slopes = y if model == "lasso" else np.sign(y) / 2
    largest = abs(X.T @ (slopes - slopes.mean())).max() / len(y)
    return Case(model, X, y, _SHARE_OF_LARGEST_PENALTY * largest)


def data_sets(folder: Path, names: tuple[str, ...]) -> Iterator[tuple[str, Any, np.ndarray]]:
    """Those whose names start with one of `names`. A file's labels, as ±1, are its targets too."""
    for path in sorted(folder.iterdir()):
        if (name := path.name.partition(".")[0]).startswith(names):
            X, labels = _read(path)
            yield name, X, np.where(labels == labels.max(), 1.0, -1.0)
    if GENERATED.startswith(names):
        yield GENERATED, *generate(10**6, 10**4)


def generate(rows: int, columns: int, per_row: int = 10) -> tuple[Any, np.ndarray]:
    """Positive entries, in columns whose frequency falls as rank^-½. A tenth of them matter."""
    rng = np.random.default_rng(0)
    indices = (columns * rng.random(rows * per_row) ** 2).astype(np.int32)
    indptr = np.arange(rows + 1, dtype=np.int32) * per_row
    X = sp.csr_matrix((rng.exponential(size=len(indices)), indices, indptr), (rows, columns))
    X.sum_duplicates()
    y = X @ (rng.normal(size=columns) * (rng.random(columns) < 0.1)) + rng.standard_t(5, rows)
    return X, y - np.median(y)


def _read(path: Path) -> tuple[Any, np.ndarray]:
    """Data that is over half full is an array."""
    if path.suffix == ".csv":
        table = np.genfromtxt(path, delimiter=",")
        table = table[~np.isnan(table).all(axis=1)]  # a header
        return table[:, :-1].copy(), table[:, -1]
    X, labels = load_svmlight_file(path)
    X = sp.csr_matrix((X.data, X.indices.astype(np.int32), X.indptr.astype(np.int32)), X.shape)
    return X.toarray() if 2 * X.nnz > X.shape[0] * X.shape[1] else X, labels
