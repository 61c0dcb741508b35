"""The cones' kernels against their definitions."""

import numpy as np
import pytest
import scipy.sparse as sp

from ssp_dist.core.workspace import Workspace
from ssp_dist.kernels.cones.interior import note_ratios
from ssp_dist.kernels.cones.sweep import find_sigmas, step_cone
from ssp_dist.kernels.dual.lines import PUSH
from ssp_dist.kernels.terms import Rows
from ssp_dist.methods.factor.root import Indefinite, root
from ssp_dist.problems.saddle import terms


@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (-0.7, -0.7), (-0.3, 0.0)])
@pytest.mark.parametrize("decades", [0, 4])
def test_a_step_projects_in_its_own_metric(bounds, decades):
    rng = np.random.default_rng(0)
    for _ in range(40):
        sigma = 10 ** np.append(rng.uniform(-4, 4), rng.uniform(-decades, decades, 4))
        y, s = rng.normal(size=(2, 5))
        pushed = y + sigma * s
        step_cone(y, s, sigma, 1.0, bounds)
        assert bounds[0] <= s[0] <= bounds[1] and np.linalg.norm(s[1:]) <= -s[0] * (1 + 1e-12)
        # No other point of the set lies further along the normal.
        normal = (pushed - s) / sigma
        slope, size = np.linalg.norm(normal[1:]) - normal[0], np.linalg.norm(normal)
        furthest = max(slope * max(-bounds[1], 0), slope * min(-bounds[0], 1 - s[0]))
        assert normal @ s >= furthest - (1e-7 * size + 1e-12) * (1 - s[0])


@pytest.mark.parametrize(("height", "mean"), [(3, 0), (40, 0), (300, 0), (300, 0.2), (300, 5)])
def test_a_cones_steps_are_safe_and_not_far_too_short(height, mean):
    rng = np.random.default_rng(0)
    A = (rng.normal(size=(height, 60)) + mean) * 10 ** rng.uniform(-3, 3, (height, 1))
    table, sigma, own = np.zeros((60, 8)), np.zeros(height), sp.csr_array(A)
    table[:, PUSH] = step = 10 ** rng.uniform(-1, 1, 60)
    rows = Rows(
        own.indptr.astype(np.uint32), own.indices.astype(np.uint32), own.data, terms(height)
    )
    find_sigmas(rows, 0, table.ravel(), sigma, np.zeros(height))
    assert 0.4 < np.linalg.norm(np.sqrt(sigma)[:, None] * A * np.sqrt(step), 2) ** 2 < 1.5


def test_the_longest_step_ends_on_the_boundary():
    rng, weights = np.random.default_rng(0), np.array([1.0, 0.3])
    for _ in range(20):
        (v, move, change), most = rng.normal(size=(3, 4)), np.zeros(2)
        v[0], move[0], change[0] = np.linalg.norm(v[1:]) + 10 ** rng.uniform(-6, 1), -1.0, -0.5
        note_ratios(v, move, change, weights, most)
        for weight, ratio in zip(weights, most, strict=True):
            end = v + (move + weight * change) / ratio
            assert end[0] == pytest.approx(np.linalg.norm(end[1:]), rel=1e-7)


def chain(size):
    return sp.diags_array([-np.ones(size), np.ones(size - 1)], offsets=[0, 1]).tocsr()[:-1]


def low_rank_blocks():
    rng = np.random.default_rng(0)
    return sp.block_diag([rng.normal(size=(15, 30)) * np.logspace(-2, 2, 30) for _ in range(8)])


@pytest.mark.parametrize(
    "given",
    [chain(20), chain(400), low_rank_blocks(), sp.vstack([chain(300), sp.eye_array(300)])],
    ids=["small", "singular", "blocks of low rank", "definite"],
)
def test_a_root_has_the_rank_of_its_matrix_and_stays_sparse(given):
    Q = sp.csr_array(given.T @ given)
    F, unit = root(Q, Workspace()), np.sqrt(Q.diagonal())
    assert F.shape[0] == min(given.shape) and F.nnz <= 2 * Q.nnz
    assert abs((F.T @ F - Q).toarray() / np.outer(unit, unit)).max() < 1e-10


@pytest.mark.parametrize("size", [20, 400, 6000])
def test_a_slightly_indefinite_matrix_has_no_root(size):
    with pytest.raises(Indefinite):
        root(sp.csr_array(chain(size).T @ chain(size) - 1e-8 * sp.eye_array(size)), Workspace())
