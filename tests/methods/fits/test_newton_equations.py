"""The Newton iteration's parts, each against its equation written out in NumPy."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import cg
from scipy.special import expit

from ssp_dist import CompositeProblem, LeastSquares, solve
from ssp_dist import composite as parts
from ssp_dist.kernels.fits import newton_rows
from ssp_dist.kernels.losses import QUANTILE
from ssp_dist.methods.newton import tuning
from ssp_dist.methods.newton.direction import Newton
from ssp_dist.methods.newton.model import ImplicitHessian
from ssp_dist.methods.newton.sketch import QrFactor, Sketch

rng = np.random.default_rng(0)
A = rng.normal(size=(2500, 12)) * (rng.random((2500, 12)) < 0.5) * np.logspace(-1, 1, 12)
A[:, -1] = 1.0
labels, weight, start = np.sign(rng.normal(size=2500)), rng.random(2500), rng.normal(size=12) / 9


def finished(work):
    try:
        while True:
            next(work)
    except StopIteration as end:
        return end.value


@pytest.mark.parametrize(
    ("constants", "accuracy"),
    [({}, 1e-9), ({"MOST_GRAM_COLUMNS": 0}, 1e-8), ({"BLIND_STEPS": -1}, 1e-4)],
    ids=["gram", "products", "sketch"],
)
def test_a_step_solves_newtons_equation(constants, accuracy, monkeypatch):
    for name, value in (constants | {"LOOSEST_MODEL": 1e-10}).items():
        monkeypatch.setattr(tuning, name, value)
    moves, target = [], Newton.target

    def watched(newton, *arguments):
        found = yield from target(newton, *arguments)
        moves.append(found.move)
        return found

    monkeypatch.setattr(Newton, "target", watched)
    ridge = np.r_[np.full(11, 3.0), 0]
    terms = [parts.LogisticLoss(A, labels, weight=weight), parts.RidgePenalty(ridge)]
    solve(CompositeProblem(terms), warm_start=start)
    wrong = expit(-labels * (A @ start))
    gradient = A.T @ (-weight * labels * wrong) + ridge * start
    hessian = (A.T * weight * wrong * (1 - wrong)) @ A + np.diag(ridge)
    # The column of ones has handed its work to the intercept, which comes last.
    exact = np.linalg.solve(hessian, -gradient)
    off = np.delete(moves[0], 11) - exact
    assert off @ hessian @ off <= 4 * accuracy**2 * exact @ hessian @ exact


@pytest.mark.parametrize("rounds", [[1], [4], [2, 3]])
def test_conjugate_gradients_take_scipys_steps_also_across_rounds(rounds):
    root, slope = rng.normal(size=(40, 30)) * np.logspace(0, 2, 30), rng.normal(size=30)
    matrix, x, everywhere = root.T @ root, np.zeros(30), np.full(30, np.inf)
    hessian = ImplicitHessian(matrix.__matmul__, matrix.diagonal())
    for hessian.most_steps in rounds:
        move, product = finished(hessian.solve(slope + matrix @ x, -everywhere, everywhere, 0.0))
        assert product == pytest.approx(matrix @ move)
        x += move
    jacobi = sp.diags_array(1 / matrix.diagonal())
    assert x == pytest.approx(cg(matrix, -slope, rtol=0, maxiter=sum(rounds), M=jacobi)[0])
    assert hessian.products == sum(rounds)


def test_a_limit_keeps_the_steps_of_conjugate_gradients_so_far(monkeypatch):
    monkeypatch.setattr("ssp_dist.methods.newton.tuning.NORMAL_STEPS", 0)
    matrix = sp.diags_array([1.0, -0.9], offsets=[0, 1], shape=(3001, 3000), format="csr")
    results = [
        solve(LeastSquares(matrix, np.ones(3001)), method="cg", max_passes=n) for n in (9, 14)
    ]
    assert [result.passes for result in results] == [9, 14]
    assert results[1].objective < results[0].objective < 3001 / 2


def test_the_qr_factor_applies_the_pseudo_inverse_on_the_free_columns():
    rows, is_free = rng.normal(size=(30, 4)) @ rng.normal(size=(4, 7)), np.arange(7) != 2
    sketch = Sketch(rows, np.arange(7), np.ones(7), np.zeros(7))
    gradient, free = rows.T @ rng.normal(size=30), rows * is_free
    solved = QrFactor(sketch, is_free, np.zeros(7)).solve(gradient)
    assert solved == pytest.approx(np.linalg.pinv(free.T @ free) @ gradient, abs=1e-12)


def test_slopes_are_those_of_the_method_of_multipliers():
    is_loss, r, last = np.arange(200) < 100, rng.normal(size=200), rng.uniform(-0.7, 0.3, 200)
    kind, parameter = np.where(is_loss, [[QUANTILE], [0.7]], [[newton_rows.CONSTRAINT], [-np.inf]])
    terms = newton_rows.RowTerms(kind, np.zeros(200), np.full(200, 2.0), parameter)
    by = newton_rows.Augmentation(0.5, 3.0, 0.0, 0.0, 1.0, 1.0, 1.0)
    slope, curvature = np.empty((2, 200))
    newton_rows.respond(terms, np.array([r, abs(r)]), 0 * r, 2 * last, by, 1.0, slope, curvature)
    free = last + np.where(is_loss, r / 0.5, 3.0 * r)
    y = np.where(is_loss, np.clip(free, -0.7, 0.3), np.maximum(free, 0))
    assert slope == pytest.approx(2 * y)
    assert curvature == pytest.approx(2 * np.where(is_loss, 1 / 0.5, 3.0) * (y == free))
