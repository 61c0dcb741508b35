"""Seeded square systems, also singular, inconsistent, permuted and badly scaled, and a judge."""

import numpy as np
import scipy.sparse as sp

from tests.support import square_cases as cases

_EPSILON = np.finfo(float).eps


def _sparse(rng, size, diagonal):
    A = sp.random_array((size, size), density=min(4 / size, 1), rng=rng, data_sampler=rng.normal)
    return A + sp.diags_array(diagonal * rng.choice([-1, 1], size) * rng.uniform(0.5, 2, size))


def _saddle(rng, size):
    H = cases.diffusion(2 * size // 3 + 4, 2, decades=1)
    shape = H.shape[0] // 2, H.shape[0]
    B = sp.random_array(shape, density=2 / shape[1], rng=rng) + sp.eye_array(*shape)
    return sp.block_array([[H, B.T], [B, None]])


def _graphs(rng, size):
    """A Laplacian with many components, and single nodes."""
    first, second = rng.integers(size, size=(2, int(size * rng.uniform(0.4, 3))))
    return cases.laplacian(size, first, second, rng.uniform(0.1, 2, first.size))


def _markov(rng, size):
    links = abs(_sparse(rng, size, 0)) + sp.eye_array(size, k=1) + sp.eye_array(size, k=1 - size)
    return (sp.diags_array(links.sum(axis=1)) - links).T


def _graded(rng, size):
    """Dense, with a condition number of up to 1e18."""
    size = min(size, 40)
    left, right = (np.linalg.qr(rng.normal(size=(size, size)))[0] for _ in range(2))
    return left * np.logspace(0, -rng.uniform(0, 18), size) @ (right if size % 2 else left.T)


def _repeated(rng, size):
    """Some columns, or some rows, are copies of others."""
    chosen = np.arange(size)
    chosen[rng.integers(size, size=rng.choice([1, 3, 30]))] = rng.integers(size)
    A = sp.csr_array(_sparse(rng, size, 3))
    return A[:, chosen] if rng.random() < 0.5 else A[chosen]


def _helmholtz(rng, size):
    A = cases.diffusion(size + 4, 2, decades=0)
    return A - rng.uniform(0, 4) * sp.eye_array(A.shape[0])


KINDS = {
    "diffusion": lambda rng, size: cases.diffusion(size + 8, rng.integers(2, 4), rng, 8),
    "neumann": lambda rng, size: cases.diffusion(size + 8, 2, rng, is_grounded=False),
    "convection": lambda rng, size: cases.convection(size + 4, 10 ** rng.uniform(0, 6)),
    "elasticity": lambda rng, size: cases.elasticity(size + 18, rng.uniform(0, 0.499)),
    "free body": lambda rng, size: cases.elasticity(size + 18, is_clamped=False),
    "pagerank": lambda rng, size: cases.pagerank(size, rng, 1 - 10 ** rng.uniform(-4, 0)),
    "random": lambda rng, size: _sparse(rng, size, rng.choice([0, 0.1, 1, 10])),
    "helmholtz": _helmholtz,
    "saddle": _saddle,
    "graphs": _graphs,
    "markov": _markov,
    "graded": _graded,
    "repeated": _repeated,
}
CHANGES = "none", "negated", "relabelled", "rows permuted", "rows scaled", "both scaled"


def any_square(seed, most=400):
    """Gives a name, A and b."""
    rng = np.random.default_rng(seed)
    kind, change = list(KINDS)[seed % len(KINDS)], rng.choice(CHANGES)
    A = sp.csr_array(KINDS[kind](rng, int(most ** rng.uniform(0.3, 1))))
    size, order = A.shape[0], rng.permutation(A.shape[0])
    rows, columns = (sp.diags_array(10 ** rng.uniform(-4, 4, size)) for _ in range(2))
    x = rng.normal(size=size)
    if change == "both scaled":
        A, x = rows @ A @ (columns := columns if seed % 2 else rows), x / columns.diagonal()
    changed = {"negated": -A, "relabelled": A[order][:, order], "rows permuted": A[order]}
    A = (changed | {"rows scaled": rows @ A}).get(change, A)
    is_planted = rng.random() < 0.6
    b = A @ x if is_planted else rng.normal(size=size)
    return f"{kind}, {change}, {'planted' if is_planted else 'random'} b", sp.csr_array(A), b


def verdict(A, b, result, tol):
    """Gives "agrees", "in doubt" or the status, which are honest; or else what is "WRONG"."""
    if result.status != "optimal":
        return "WRONG status" if result.status in ("infeasible", "unbounded") else result.status
    A, x, norm = A.toarray(), result.x, np.linalg.norm
    residual, rounding = norm(A @ x - b), 50 * _EPSILON * norm(abs(A) @ abs(x))
    is_solved = residual <= tol * norm(b) + min(rounding, tol * norm(b))
    columns = norm(A, axis=0) + ~A.any(axis=0)
    if not is_solved:
        # Columns that are dependent to within 1e-10 may count as dependent.
        best = np.linalg.lstsq(A / columns, b, rcond=1e-10)[0] / columns
        if residual > (1 + 1e-4) * norm(A @ best - b) + rounding:
            return "WRONG objective"
    rows = abs(A).max(axis=1) + ~A.any(axis=1)
    values = np.linalg.svd(A / rows[:, None], compute_uv=False)
    is_null = values <= 1e-14 * values[0]
    if not is_null.any():
        exact = np.linalg.solve(A / rows[:, None], b / rows)
        if norm(x - exact) <= 0.1 * norm(exact):
            return "agrees"
        is_told = "may be off" in result.message or "singular" in result.message
        return "in doubt" if is_told or result.method != "krylov" else "WRONG silence"
    is_clear = not is_null.all() and values[~is_null].min() > 1e-7 * values[0]
    if result.method == "krylov" and is_clear:
        null = np.linalg.svd(A / rows[:, None])[2][is_null]
        return "agrees" if norm(null @ x) <= 1e-5 * norm(x) + 1e-12 else "WRONG norm"
    return "agrees"
