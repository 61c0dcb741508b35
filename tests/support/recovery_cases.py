"""Seeded problems that reach each kind of saved state, with another solver's answer."""

from functools import cache

import numpy as np
import scipy.optimize
import scipy.sparse

from ssp_dist import LeastSquares, LinearProgram


@cache
def cover(columns=1500):
    """Wide, so that few of its columns are in the working set."""
    rng = np.random.default_rng(0)
    A = scipy.sparse.random(20, columns, 0.1, "csr", random_state=rng)
    c = rng.uniform(1, 100, columns)
    # By its dual, since SciPy 1.15 takes a time that grows as the square of the columns.
    return LinearProgram(c, A, 1.0), -scipy.optimize.linprog(-np.ones(20), A.T, c).fun


def very_wide_cover():
    """So small is its working set that the coordinator sweeps it."""
    return cover(20_000)


@cache
def system(noise=0.0):
    """With noise, ssp-ls hands it over to cg."""
    rng = np.random.default_rng(1)
    A = rng.normal(size=(200, 30))
    b = A @ rng.normal(size=30) + noise * rng.normal(size=200)
    return LeastSquares(A, b), np.linalg.lstsq(A, b, rcond=None)[0]


def without_optimum(status):
    rng = np.random.default_rng(2)
    A = rng.normal(size=(30, 8))
    if status == "infeasible":
        return LinearProgram(rng.normal(size=8), A, 1.0, lower=-np.inf)
    A[:, 0] = abs(A[:, 0])
    return LinearProgram(-np.ones(8), A, -1.0)


def stop_at(count):
    """A callback that stops the run at its count-th measurement."""
    seen = []
    return lambda progress: seen.append(progress) or len(seen) >= count


def outcome(result):
    """All of a result that must repeat bit for bit."""
    vectors = (result.x, result.y, result.certificate)
    return result.to_dict() | {"seconds": None}, [v is None or v.tobytes() for v in vectors]
