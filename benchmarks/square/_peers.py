"""Other solvers of Ax = b, each timed in a process of its own that is ended at its limit."""

import multiprocessing
import time
import warnings
from functools import partial

import numpy as np
import scipy.sparse.linalg as linalg

import ssp_dist

TOL = 1e-8


def ours(A, b):
    result = ssp_dist.solve(ssp_dist.LeastSquares(A, b), tol=TOL, threads=1)
    return result.x if result.status == "optimal" else np.zeros(b.size)


def _krylov(name, A, b):
    return getattr(linalg, name)(A, b, rtol=TOL, maxiter=10**6)[0]


def _amg(name, A, b):
    """With CG or GMRES around it, which is quicker and more robust than its cycles alone."""
    import pyamg

    sample = np.random.default_rng(0).random((2, b.size))
    is_symmetric = np.isclose(sample[0] @ (A @ sample[1]), sample[1] @ (A @ sample[0]), 1e-10, 0)
    options = {} if is_symmetric or name == "ruge_stuben_solver" else {"symmetry": "nonsymmetric"}
    solver = getattr(pyamg, name)(A, **options)
    return solver.solve(b, tol=TOL, maxiter=1000, accel="cg" if is_symmetric else "bicgstab")


SCIPY = {name: partial(_krylov, name) for name in ("cg", "bicgstab", "gmres")}
SCIPY = {"spsolve": linalg.spsolve} | SCIPY
PYAMG = {name: partial(_amg, f"{name}_solver") for name in ("ruge_stuben", "smoothed_aggregation")}


def timed(solver, A, b, limit):
    """Gives the CPU seconds, and whether x met the tolerance. A miss counts as `limit`."""
    ends = multiprocessing.Pipe(duplex=False)
    child = multiprocessing.get_context("fork").Process(
        target=_run, args=(solver, A, b, limit, ends[1])
    )
    child.start()
    child.join()
    return ends[0].recv() if ends[0].poll() else (limit, False)


def _run(solver, A, b, limit, pipe):
    import signal

    warnings.simplefilter("ignore")
    best = np.inf  # The timer makes the clock of the process coarse, but not that of the thread.
    for _ in range(3):  # A quick run is repeated, as a new process begins with cold pages.
        signal.setitimer(signal.ITIMER_PROF, limit)
        began = time.thread_time()
        x = solver(A, b)
        best = min(best, time.thread_time() - began)
        if best > 0.5:
            break
    # A solver that stops on its own estimate of the residual may end a little above it.
    is_met = np.linalg.norm(A @ x - b) <= 2 * TOL * np.linalg.norm(b)
    pipe.send((best, True) if is_met else (limit, False))


def shown(seconds, is_met):
    return f"{seconds:.3g}" if is_met else f"none in {seconds:.3g}"
