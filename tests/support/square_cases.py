"""Seeded square systems of the kinds that scientists bring. Each has about `size` unknowns."""

import numpy as np
import scipy.sparse as sp


def laplacian(size, first, second, weights):
    """Of the graph with these edges."""
    links = sp.csr_array((weights, (first, second)), (size, size))
    links = links + links.T
    return sp.csr_array(sp.diags_array(links.sum(axis=1)) - links)


def diffusion(size, dimensions, seed=0, decades=4, is_grounded=True):
    """Finite volumes. Each of 10 blocks along every axis has its own coefficient."""
    side, rng = round(size ** (1 / dimensions)), np.random.default_rng(seed)
    blocks = 10 ** rng.uniform(-decades / 2, decades / 2, (10,) * dimensions)
    k = blocks[np.ix_(*[np.arange(side) * 10 // side] * dimensions)].ravel()
    cells = np.arange(k.size, dtype=np.int32).reshape((side,) * dimensions)
    along = [np.moveaxis(cells, axis, 0) for axis in range(dimensions)]
    first = np.concatenate([each[:-1].ravel() for each in along])
    second = np.concatenate([each[1:].ravel() for each in along])
    A = laplacian(k.size, first, second, 2 / (1 / k[first] + 1 / k[second]))
    faces = np.bincount(np.concatenate([each[[0, -1]].ravel() for each in along]))
    return sp.csr_array(A + sp.diags_array(2.0 * is_grounded * faces * k))


def convection(size, peclet=1000.0):
    """A recirculating flow on a square, with upwind differences."""
    side = round(size**0.5)
    y, x = (each.ravel() for each in (np.mgrid[:side, :side] + 1) / (side + 1))
    u, v = 4 * x * (1 - x) * (2 * y - 1), -4 * y * (1 - y) * (2 * x - 1)
    back, one = sp.eye_array(side) - sp.eye_array(side, k=-1), sp.eye_array(side)
    A = 0
    for speed, difference in ((u, sp.kron(one, back)), (v, sp.kron(back, one))):
        for sign, step in ((1, difference), (-1, difference.T)):
            A = A + sp.diags_array(1 + peclet / side * np.maximum(sign * speed, 0)) @ step
    return canonical(A)


def elasticity(size, poisson_ratio=0.3, is_clamped=True):
    """Plane strain with bilinear elements on a square, which is clamped along one side."""
    side = round((size / 2) ** 0.5)
    lame, shear = poisson_ratio / (1 - 2 * poisson_ratio), 0.5
    step = sp.csr_array(sp.eye_array(side - 1, side, k=1) - sp.eye_array(side - 1, side))
    mean = abs(step) / 2
    K, M, G = step.T @ step, mean.T @ mean + step.T @ step / 12, step.T @ mean
    xx, yy, xy = sp.kron(M, K, "csr"), sp.kron(K, M, "csr"), sp.kron(G.T, G, "csr")
    cross = lame * xy + shear * xy.T
    blocks = [
        [(lame + 2 * shear) * xx + shear * yy, cross],
        [cross.T, (lame + 2 * shear) * yy + shear * xx],
    ]
    by_node = np.arange(2 * side * side).reshape(2, -1).T.ravel()[2 * side * is_clamped :]
    return canonical(sp.block_array(blocks, format="csr")[by_node][:, by_node])


def graph(size, seed=0):
    """The Laplacian of random points in the plane, each joined to its 6 nearest. It is singular."""
    from scipy.spatial import KDTree

    rng = np.random.default_rng(seed)
    points = rng.random((size, 2))
    nearest = KDTree(points).query(points, 7)[1][:, 1:].astype(np.int32)
    first = np.arange(size, dtype=np.int32).repeat(6)
    return laplacian(size, first, nearest.ravel(), rng.uniform(0.5, 1.5, first.size))


def pagerank(size, seed=0, damping=0.85):
    """I − αP. Of a page's 8 links most stay in its site of 100 pages, and the rest favour few."""
    rng = np.random.default_rng(seed)
    source = np.arange(size, dtype=np.int32).repeat(8)
    near = np.minimum(source // 100 * 100 + rng.integers(100, size=source.size), size - 1)
    far = rng.permutation(size)[(size * rng.random(source.size) ** 3).astype(int)]
    target = np.where(rng.random(source.size) < 0.8, near, far).astype(np.int32)
    P = sp.csr_array((np.full(source.size, 1 / 8), (target, source)), (size, size))
    return canonical(sp.eye_array(size) - damping * P)


def canonical(A):
    A = sp.csr_array(A)
    A.sum_duplicates()
    A.eliminate_zeros()
    return sp.csr_array((A.data, A.indices.astype(np.int32), A.indptr.astype(np.int32)), A.shape)


FAMILIES = {
    "diffusion-2d": lambda size: diffusion(size, 2),
    "diffusion-3d": lambda size: diffusion(size, 3),
    "convection": convection,
    "elasticity": elasticity,
    "graph": graph,
    "pagerank": pagerank,
}


def target_for(A, seed=0):
    """The product with a random x, so that the system has a solution."""
    return A @ np.random.default_rng(seed).random(A.shape[1])


def fixed_effects(workers, mobility, reach, seed=0):
    """A and b for ten years of wages, each the effect of a worker and of a firm, and noise.

    In a year a worker moves with the chance `mobility`, within that `reach` of all the firms.
    """
    rng, firms = np.random.default_rng(seed), workers // 10
    jobs = rng.integers(firms, size=(workers, 1))
    moves = rng.integers(1, reach * firms + 2, (workers, 10)) * (
        rng.random((workers, 10)) < mobility
    )
    jobs = (jobs + (moves * rng.choice([-1, 1], moves.shape)).cumsum(axis=1)) % firms
    columns = np.c_[np.arange(workers).repeat(10), workers + jobs.ravel()].astype(np.int32)
    pointers = np.arange(0, columns.size + 1, 2, dtype=np.int32)
    shape = len(columns), workers + firms
    A = sp.csr_array((np.ones(columns.size), columns.ravel(), pointers), shape)
    return A, A @ rng.normal(size=shape[1]) + rng.normal(size=shape[0])
