"""Seeded LPs made of blocks and a few long rows or columns, which a cut makes linking rows."""

import numpy as np
import scipy.sparse

from tests.support.random_lps import Lp, bounds_around
from tests.support.two_sided_cases import cutting

STATUSES = ("optimal", "infeasible", "unbounded")
CAPPED_OPTIMUM = (
    5575.051237  # by HiGHS, of the LP in the fixtures store-v3 and checkpoint-v2-unlinked
)
_BLOCKS, _HEIGHT, _WIDTH = 32, 27, 10  # so tall that the other side is not tried


def linked_matrix(rng, linking):
    """K. Its blocks share one coordinate, and its last ten lie in linking rows alone."""
    blocks = rng.normal(size=(_BLOCKS, _HEIGHT, _WIDTH))
    K = scipy.sparse.block_diag(blocks * (rng.random(blocks.shape) < 0.2)).toarray()
    K[::_HEIGHT, 0] = rng.normal(size=_BLOCKS)
    K = np.c_[K, np.zeros((len(K), 10))]
    long = rng.normal(size=(linking, K.shape[1])) * 10 ** rng.uniform(-2, 2, (linking, 1))
    long[:, :-10] *= rng.random((linking, K.shape[1] - 10)) < 0.9
    return np.r_[K, long]


def linked_lp(seed, status="optimal", transposed=False):
    """Where it is not optimal, the proof needs a linking row, or a column if `transposed`."""
    rng = np.random.default_rng(seed)
    K = linked_matrix(rng, linking=1 + seed % 3)
    A = K.T if transposed else K
    x = rng.normal(size=A.shape[1])
    odds = (0.06, 0.3, 0.3, 0.28, 0.06)
    *rows, y = bounds_around(rng, A @ x, rng.random((2, len(A))), odds)
    *bounds, reduced = bounds_around(rng, x, rng.random((2, x.size)), odds)
    if not transposed and seed % 2:
        rows[0][-1] = rows[1][-1] = A[-1] @ x
    lp = Lp(A.T @ y + reduced, A, *rows, *bounds)
    if status == "infeasible":
        lp = _without_a_point(lp, x, rng)
    elif status == "unbounded":
        lp = _with_a_ray(lp, rng)
    return lp.reordered(rng)


def _some_and_the_last(rng, length):
    ray = rng.normal(size=length) * (rng.random(length) < 0.05)
    ray[-1] = 1.0
    return ray


def _without_a_point(lp, x, rng):
    """Some rows become equations that the bounds of their variables cannot meet together."""
    ray = _some_and_the_last(rng, len(lp.A))
    slopes, activity = lp.A.T @ ray, lp.A @ x
    lower, upper = np.where(slopes < 0, x - 0.1, lp.lower), np.where(slopes > 0, x + 0.1, lp.upper)
    activity[-1] += 0.2 * abs(slopes).sum()
    rows = (np.where(ray != 0, activity, bound) for bound in (lp.row_lower, lp.row_upper))
    return Lp(lp.c, lp.A, *rows, lower, upper)


def _with_a_ray(lp, rng):
    """Every bound in the way of one direction goes, and the cost falls along it."""
    ray = _some_and_the_last(rng, lp.c.size)

    def opened(lower, upper, move):
        return np.where(move < 0, -np.inf, lower), np.where(move > 0, np.inf, upper)

    c = lp.c - ray * (lp.c @ ray + ray @ ray) / (ray @ ray)
    return Lp(c, lp.A, *opened(*lp[2:4], lp.A @ ray), *opened(*lp[4:], ray))


def cut_problem(lp):
    with cutting(parts=4):
        return lp._replace(A=scipy.sparse.csr_array(lp.A)).problem()


def faults(lp, result):
    """What is wrong with a result, by HiGHS and by the LP's own numbers."""
    status, optimum = lp.highs()
    if result.status != status:
        return [f"{result.status}, not {status}"]
    if status == "infeasible":
        ray = result.certificate / abs(result.certificate).max()
        return [] if _dual_objective(lp._replace(c=0 * lp.c), ray) > 1e-6 else ["the certificate"]
    activity = lp.A @ result.x
    size = 1 + abs(lp.A) @ abs(result.x)
    is_right = {
        "x": (np.maximum(lp.row_lower - activity, activity - lp.row_upper) < 1e-6 * size).all()
    }
    if status == "optimal":
        near = 2e-4 * (1 + abs(optimum))
        is_right["the objective"] = abs(lp.c @ result.x - optimum) <= near
        is_right["y"] = abs(_dual_objective(lp, result.y) - optimum) <= near
    else:
        ray = result.certificate / abs(result.certificate).max()
        moves = (lp.A @ ray, *lp[2:4]), (ray, *lp[4:])
        blocked = [
            abs(v[np.isfinite(np.where(v > 0, hi, lo))]).max(initial=0) for v, lo, hi in moves
        ]
        is_right["the certificate"] = lp.c @ ray < -1e-6 and max(blocked) < 1e-7
    return [name for name in is_right if not is_right[name]]


def _dual_objective(lp, y):
    """It is −∞ where y is not feasible."""
    total, reduced, terms = 0.0, lp.c - lp.A.T @ y, abs(lp.A.T) @ abs(y)
    for values, lower, upper, size in ((y, *lp[2:4], 0), (reduced, *lp[4:], terms)):
        bound = np.where(values > 0, lower, upper)
        counts = np.isfinite(bound) | (abs(values) > 1e-6 + 1e-9 * size)
        total += values[counts] @ bound[counts]
    return total
