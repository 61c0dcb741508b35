"""ssp-ls on systems, held against the paper's equations."""

import numpy as np
import pytest
import scipy.sparse as sp

import ssp_dist
from ssp_dist.kernels.ssp import ls
from ssp_dist.methods.ls.draws import Drawable, draws_in_a_pass, paired
from ssp_dist.methods.ls.method import SystemMethod
from ssp_dist.methods.ls.shard import SystemShard
from ssp_dist.store.base import Block


def drawable(A, b, C, d, block_size=1):
    rows = sp.csr_array(np.vstack([A, C]))
    vectors = {"row_lower": np.append(b, np.full(len(d), -np.inf)), "row_upper": np.append(b, d)}
    indptr, indices = rows.indptr.astype(np.uint32), rows.indices.astype(np.uint32)
    return Drawable(block_size, Block(indptr, indices, rows.data, vectors))


def iterates(monkeypatch, problem, **options):
    """The coordinator's x before the first round and after each."""
    points, usual = [], SystemMethod._round

    def recorded(method):
        points[:] = points or [method.state.x]
        usual(method)
        points.append(method.state.x)

    with monkeypatch.context() as patch:
        patch.setattr(SystemMethod, "_round", recorded)
        ssp_dist.solve(problem, method="ssp-ls", tol=1e-15, **options)
    return np.array(points)


@pytest.mark.parametrize("block_size", [1, 3])
def test_steps_are_those_of_algorithm_2(block_size):
    random = np.random.default_rng(0)
    A, C = (random.standard_normal((m, 6)) * (random.random((m, 6)) < 0.8) for m in (8, 11))
    b, d, delta, beta = random.standard_normal(8), -random.random(11), 1.3, 0.7
    piece = drawable(A, b, C, d, block_size)
    blocks, inequalities = paired(piece.uniform(random))
    assert len(blocks) == 11 and sorted(inequalities) == list(range(8, 19))

    expected, progress = np.zeros(6), 0.0
    for block, row in zip(blocks, inequalities - 8, strict=True):
        block = block[block >= 0]
        r = A[block] @ expected - b[block]
        alpha = delta * (r @ r) / np.sum((A[block].T @ r) ** 2)
        v = expected - alpha * A[block].T @ r
        violation = max(C[row] @ v - d[row], 0)
        z = v - beta * violation / (C[row] @ C[row]) * C[row]
        expected = np.clip(z, -0.3, 0.4)
        progress += (2 - delta) * alpha * (r @ r)
        progress += beta * (2 - beta) * violation**2 / (C[row] @ C[row])

    x, sums, box = np.zeros(6), np.zeros(ls.SUMS_LENGTH), np.tile([-0.3, 0.4], (6, 1))
    gradient = np.zeros(6) if block_size > 1 else None
    ls.sweep(piece.rows, blocks, inequalities, box, gradient, delta, beta, x, sums)
    assert x == pytest.approx(expected, abs=1e-12)
    assert sums[ls.PROGRESS] == pytest.approx(progress)


def test_norm_sampling_follows_the_frobenius_norms():
    A, C = np.diag([1.0, 2, 3, 4]), np.diag([3.0, 1, 0, 0])
    piece = drawable(A, np.ones(4), C, np.ones(4), block_size=2)
    blocks, rows = piece.by_norm(np.array([2e4 / 30, 2e4 / 10]), np.random.default_rng(0))
    assert np.bincount(blocks.ravel()) / 2e4 == pytest.approx(np.r_[5, 5, 25, 25] / 30, abs=0.01)
    assert np.bincount(rows.ravel() - 4) / 2e4 == pytest.approx([0.9, 0.1], abs=0.01)


def test_a_dense_equation_is_not_repeated_for_every_sparse_inequality():
    assert draws_in_a_pass(np.array([[1, 1000], [5, 5000]])) == [1000, 1000]
    assert draws_in_a_pass(np.array([[1, 1000], [4000, 5000]])) == [4, 1000]


@pytest.mark.parametrize("delta", [0.5, 1.0, 1.7])
def test_linear_rate_of_theorem_11(monkeypatch, delta):
    """Rows that make a tight frame have c = n, and an exact rate of 1 − δ(2 − δ)/n a step."""
    n, m, seeds = 40, 80, 30
    random = np.random.default_rng(1)
    A = np.vstack([np.linalg.qr(random.standard_normal((n, n)))[0] for _ in range(m // n)])
    planted = random.standard_normal(n)
    problem = ssp_dist.LeastSquares(A, A @ planted)
    options = {"delta": delta, "sampling": "norm", "max_passes": 4.5}
    runs = np.array([iterates(monkeypatch, problem, seed=s, **options) for s in range(seeds)])
    distances = ((runs - planted) ** 2).sum(axis=2).mean(axis=0) / (planted @ planted)
    steps = m * np.arange(len(distances))
    assert len(distances) == 4
    bound = 1 - min(delta * (2 - delta) / 2, (2 - delta) / (4 * delta)) / n
    assert (distances[1:] < bound ** steps[1:]).all()
    exact = steps * np.log(1 - delta * (2 - delta) / n)
    assert np.log(distances) == pytest.approx(exact, rel=0.12)


@pytest.mark.parametrize("average", ["plain", "extrapolated"])
def test_average_of_the_workers(monkeypatch, average):
    random = np.random.default_rng(2)
    A, planted = random.standard_normal((80, 40)), random.standard_normal(40)
    answers, usual = {}, SystemShard.sweep

    def sweep(shard, x, done, rates):
        answer = answers[done, shard.assignment.rank] = usual(shard, x, done, rates)
        return answer

    monkeypatch.setattr(SystemShard, "sweep", sweep)
    problem = ssp_dist.LeastSquares(A, A @ planted)
    points = iterates(monkeypatch, problem, threads=4, average=average, max_passes=8)
    assert len(points) > 5
    for done, (before, after) in enumerate(zip(points, points[1:], strict=False)):
        moves = np.array([answers[done, rank][0] for rank in range(4)])
        total = moves.sum(axis=0)
        # On equations, extrapolation finds the point of its line that is nearest to the solution.
        length = 1 / 4 if average == "plain" else total @ (planted - before) / (total @ total)
        assert after == pytest.approx(before + length * total, abs=1e-10)
