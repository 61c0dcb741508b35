"""One solver in a process of its own, since ortools and highspy each bundle a HiGHS.

Reads pickled requests on stdin, and answers each on the original stdout. A solver is set up
without the clock running, and returns a function that solves from the start and gives
(whether it ended before the limit, x).
"""

import contextlib
import ctypes
import gc
import os
import pickle
import sys
import time
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from benchmarks.common.watch import high_water_mark


def linear_program(case):
    import ssp_dist

    data = (case[name] for name in ("c", "A", "row_lower", "row_upper"))
    return ssp_dist.LinearProgram(*data, lower=case["lower"], upper=case["upper"])


def ours(case, tol, limit):
    import ssp_dist
    from ssp_dist.core.table import Table
    from ssp_dist.core.workspace import Workspace
    from ssp_dist.problems.arrays import as_matrix
    from ssp_dist.problems.svm.problem import Svm
    from ssp_dist.store import build_store

    options = {"tol": tol, "time_limit": limit, "threads": 1}
    if case["kind"] == "svm":
        workspace, labels = Workspace(), {"label": case["labels"]}
        table = Table(
            "samples", as_matrix(case["X"], workspace, "X"), labels, {}, {"classes": ["-1", "1"]}
        )
        store = build_store(table, workspace)

        def train():
            problem = Svm(store, workspace, case["penalty"])
            result = ssp_dist.solve(problem, **options)
            w, d = problem.hyperplane(result.x)
            return result.status == "optimal", np.r_[np.maximum(w, 0), np.maximum(-w, 0), d]

        return train
    wanted = "infeasible" if case.get("optimum") == np.inf else "optimal"
    system = ssp_dist.LeastSquares(case["A"], case["b"]) if case["kind"] == "system" else None

    def run():
        result = ssp_dist.solve(system or linear_program(case), **options)
        return result.status == wanted, result.x

    return run


def pdlp(case, tol, limit):
    from ortools.pdlp import solve_log_pb2, solvers_pb2
    from ortools.pdlp.python import pdlp

    lp = pdlp.QuadraticProgram()
    lp.objective_vector, lp.constraint_matrix = case["c"], sp.csc_matrix(case["A"])
    lp.constraint_lower_bounds, lp.constraint_upper_bounds = case["row_lower"], case["row_upper"]
    lp.variable_lower_bounds, lp.variable_upper_bounds = case["lower"], case["upper"]
    parameters = solvers_pb2.PrimalDualHybridGradientParams(num_threads=1)
    criteria = parameters.termination_criteria
    criteria.simple_optimality_criteria.eps_optimal_relative = tol
    criteria.simple_optimality_criteria.eps_optimal_absolute = tol
    criteria.time_sec_limit = limit

    def run():
        result = pdlp.primal_dual_hybrid_gradient(lp, parameters)
        solved = result.solve_log.termination_reason == solve_log_pb2.TERMINATION_REASON_OPTIMAL
        return solved, result.primal_solution

    return run


def highs(solver, case, tol, limit):
    import highspy

    lp, A = highspy.HighsLp(), sp.csc_array(case["A"])
    lp.num_row_, lp.num_col_ = A.shape
    lp.col_cost_, lp.col_lower_, lp.col_upper_ = case["c"], case["lower"], case["upper"]
    lp.row_lower_, lp.row_upper_ = case["row_lower"], case["row_upper"]
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = A.indptr, A.indices, A.data
    options = {"output_flag": False, "solver": solver, "threads": 1, "time_limit": float(limit)}
    if solver != "simplex":
        options |= {"kkt_tolerance": tol, "run_crossover": "off"}

    def run():
        model = highspy.Highs()
        for name, value in options.items():
            # HiGHS would go on with its default, and the wrong solver would be timed.
            refused = model.setOptionValue(name, value) != highspy.HighsStatus.kOk
            if refused or model.getOptionValue(name)[1] != value:
                sys.exit(f"HiGHS refuses {name}={value}; hipo needs the package highspy[extras]")
        model.passModel(lp)
        model.run()
        # It says Unknown where its own tighter check fails, so the checker decides.
        ended = model.getModelStatus() != highspy.HighsModelStatus.kTimeLimit
        return ended, np.array(model.getSolution().col_value)

    return run


def scs(case, tol, limit):
    import scs

    rows = sp.csr_array(sp.vstack([case["A"], sp.eye(len(case["c"]))]))
    low, high = np.r_[case["row_lower"], case["lower"]], np.r_[case["row_upper"], case["upper"]]
    equal = low == high
    sides = (
        (equal, 1, high),
        (np.isfinite(high) & ~equal, 1, high),
        (np.isfinite(low) & ~equal, -1, low),
    )
    pick = sp.vstack([sign * sp.eye(len(low), format="csr")[kept] for kept, sign, _ in sides])
    b = np.concatenate([sign * bound[kept] for kept, sign, bound in sides])
    data = {"A": sp.csc_matrix(pick @ rows), "b": b, "c": case["c"]}
    cone = {"z": int(equal.sum()), "l": len(b) - int(equal.sum())}
    options = {"eps_abs": tol, "eps_rel": tol, "time_limit_secs": limit, "max_iters": 10**9}

    def run():
        result = scs.solve(data, cone, verbose=False, **options)
        return result["info"]["status"] == "solved", result["x"]

    return run


def lsqr(case, tol, limit):
    from scipy.sparse.linalg import lsqr

    return lambda: (True, lsqr(case["A"], case["b"], atol=0, btol=tol)[0])


def lsq_linear(case, tol, limit):
    from scipy.optimize import lsq_linear

    return lambda: (True, lsq_linear(case["A"], case["b"], tol=tol, lsmr_tol=tol / 100).x)


SOLVERS = {"ssp-dist": ours, "pdlp": pdlp, "scs": scs, "lsqr": lsqr, "lsq_linear": lsq_linear} | {
    f"highs-{name}": partial(highs, name) for name in ("simplex", "ipx", "hipo", "pdlp", "hipdlp")
}


class Outcome(NamedTuple):
    seconds: float
    ended: bool
    x: np.ndarray
    peak_mb: float


def timed(run, has_kernels: bool) -> Outcome:
    """A run that had to load or compile a kernel is repeated."""
    compiling, timer = [], contextlib.nullcontext()
    if has_kernels:
        from numba.core.event import install_timer

        timer = install_timer("numba:compiler_lock", compiling.append)
    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)  # so that what earlier solves freed does not count
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    with timer:
        began = time.perf_counter()
        ended, x = run()
        seconds = time.perf_counter() - began
    if compiling:
        return timed(run, has_kernels)
    return Outcome(seconds, ended, x, high_water_mark(os.getpid()) / 1e6)


def serve(name):
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # some solvers print whatever they are told
    while sys.stdin.buffer.peek(1):
        case, tol, limit = pickle.load(sys.stdin.buffer)
        if case is not None:
            run = SOLVERS[name](case, tol, limit)
        pickle.dump(tuple(timed(run, name == "ssp-dist")), answers)
        answers.flush()


if __name__ == "__main__":
    serve(sys.argv[1])
