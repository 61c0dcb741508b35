"""Seeded samples, and the SVMs written out plainly for Clarabel."""

import numpy as np
import pytest


def make_samples(rows=80, features=6, seed=0, density=0.7):
    """Two overlapping classes, of which +1 is the more spread out."""
    rng = np.random.default_rng(seed)
    y = np.where(np.arange(rows) % 3 == 0, 1.0, -1.0)
    X = rng.normal(size=(rows, features)) * np.where(y > 0, 1.5, 1.0)[:, None]
    X[:, :3] += y[:, None]
    return X * (rng.random(X.shape) < density), y


def deviations(X, y, noise, covariance):
    """The diagonal of D for the class -1, and for +1."""
    if covariance == "shared":
        return np.full((2, X.shape[1]), np.sqrt(noise * X.var(axis=0).mean()))
    return np.sqrt(noise * np.array([X[y == sign].var(axis=0) for sign in (-1, 1)]))


def objective(X, y, w, d, penalty, noise=0.0, covariance="class"):
    radii = np.linalg.norm(deviations(X, y, noise, covariance) * w, axis=1)[(y > 0).astype(int)]
    return abs(w).sum() + penalty * np.maximum(np.maximum(radii, 1) - y * (X @ w + d), 0).sum()


def clarabel(X, y, penalty, noise=0.0, covariance="class"):
    """The optimum and the weights of the paper's form, which has a slack for each sample."""
    cp = pytest.importorskip("cvxpy")
    w, d, u = cp.Variable(X.shape[1]), cp.Variable(), cp.Variable(len(y), nonneg=True)
    margins = cp.multiply(y, X @ w + d) + u
    constraints = [margins >= 1]
    if noise:
        for sign, D in zip((-1, 1), deviations(X, y, noise, covariance), strict=True):
            constraints.append(margins[y == sign] >= cp.norm(cp.multiply(D, w)))
    problem = cp.Problem(cp.Minimize(penalty * cp.sum(u) + cp.norm1(w)), constraints)
    return problem.solve(solver="CLARABEL"), w.value


def write_libsvm(path, X, labels, base=1):
    rows = (" ".join(f"{j + base}:{v!r}" for j, v in enumerate(row) if v) for row in X.tolist())
    path.write_text("".join(f"{label} {row}\n" for label, row in zip(labels, rows, strict=True)))
    return path


def write_csv(path, X, labels, header=None):
    rows = [[*row, label] for row, label in zip(X.tolist(), labels, strict=True)]
    lines = [header] * (header is not None) + rows
    path.write_text("".join(",".join(map(str, line)) + "\n" for line in lines))
    return path
