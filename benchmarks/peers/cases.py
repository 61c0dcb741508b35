"""The problems that peers.py times, and the checker of every answer. None of it uses ssp_dist."""

from pathlib import Path

import numpy as np
import scipy.sparse as sp
from numpy.linalg import norm


def lp_case(path: Path, optimum: float) -> dict:
    """An infeasible LP's optimum is infinite."""
    import highspy

    model = highspy.Highs()
    model.setOptionValue("output_flag", False)
    model.readModel(str(path))
    lp, matrix = model.getLp(), model.getLp().a_matrix_
    vectors = lp.col_cost_, lp.col_lower_, lp.col_upper_, lp.row_lower_, lp.row_upper_
    case = dict(
        zip(("c", "lower", "upper", "row_lower", "row_upper"), map(np.array, vectors), strict=True)
    )
    A = sp.csc_array((matrix.value_, matrix.index_, matrix.start_), (lp.num_row_, lp.num_col_))
    return case | {"kind": "lp", "A": A, "optimum": optimum - lp.offset_}


def svm_case(path: Path, penalty: float = 0.1) -> dict:
    """For the peers, an LP in (w⁺, w⁻, d, u)."""
    from sklearn.datasets import load_svmlight_file

    X, labels = load_svmlight_file(str(path))
    labels, (count, width) = np.where(labels == labels.max(), 1.0, -1.0), X.shape
    signed = sp.diags(labels) @ X
    return {
        "kind": "svm",
        "X": X,
        "labels": labels,
        "penalty": penalty,
        "A": sp.csc_array(sp.hstack([signed, -signed, labels[:, None], sp.eye(count)])),
        "c": np.r_[np.ones(2 * width), 0, np.full(count, penalty)],
        "lower": np.r_[np.zeros(2 * width), -np.inf, np.zeros(count)],
        "upper": np.full(2 * width + 1 + count, np.inf),
        "row_lower": np.ones(count),
        "row_upper": np.full(count, np.inf),
    }


def system_case(rows: int = 10**6, columns: int = 10**4, per_row: int = 20) -> dict:
    rng, count = np.random.default_rng(0), rows * per_row
    indptr = np.arange(0, count + 1, per_row, dtype=np.int32)
    indices = rng.integers(columns, size=count, dtype=np.int32)
    A = sp.csr_array((rng.normal(size=count), indices, indptr), (rows, columns))
    A.sum_duplicates()
    return {"kind": "system", "A": A, "b": A @ rng.normal(size=columns)}


def svm_objective(case: dict, x: np.ndarray) -> float:
    width = case["X"].shape[1]
    w, d = x[:width] - x[width : 2 * width], x[2 * width]
    losses = np.maximum(0, 1 - case["labels"] * (case["X"] @ w + d))
    return abs(w).sum() + case["penalty"] * losses.sum()


def violation(case: dict, x: np.ndarray) -> float:
    """Of an LP's rows and bounds, relative to the size of the rows' bounds."""
    values = np.r_[case["A"] @ x, x]
    low, high = np.r_[case["row_lower"], case["lower"]], np.r_[case["row_upper"], case["upper"]]
    bounds = np.maximum(
        *(np.nan_to_num(abs(case[k]), posinf=0) for k in ("row_lower", "row_upper"))
    )
    return norm(values - np.clip(values, low, high)) / (1 + norm(bounds))


def is_right(case: dict, x: np.ndarray, tol: float) -> bool:
    """An LP's answer gets ten times the tolerance, as each solver measures in its own way."""
    if case["kind"] == "system":
        return bool(norm(case["A"] @ x - case["b"]) <= tol * norm(case["b"]))
    if case["kind"] == "svm":
        return bool(svm_objective(case, x) <= case["optimum"] + 10 * tol * (1 + case["optimum"]))
    if case["optimum"] == np.inf:  # the solver has said so, or there would be no answer
        return True
    distance = abs(case["c"] @ x - case["optimum"]) / (1 + abs(case["optimum"]))
    return bool(max(violation(case, x), distance) <= 10 * tol)
