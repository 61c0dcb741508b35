"""CVXPY models of the public QPs and cone problems, and one timed solve of a model."""

import gzip
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.io
import scipy.sparse as sp

from ssp_dist.cvxpy import SSP

_INFINITE = 1e19


class Outcome(NamedTuple):
    status: str
    objective: float
    seconds: float  # of CPU, in all
    compiling: float  # of those, in CVXPY before the solver was called
    note: str


def timed_solve(problem: cp.Problem, solver: str, limit: float, tol: float = 1e-4) -> Outcome:
    """Every solver gets one thread, and `tol` for its gap. The rest is left at its defaults."""
    chosen, options = {
        "ssp-dist": (SSP(), {"tol": tol, "time_limit": limit, "threads": 1}),
        "Clarabel": (
            cp.CLARABEL,
            {"tol_gap_rel": tol, "time_limit": limit, "max_threads": 1},
        ),
        "SCS": (cp.SCS, {"eps_abs": tol, "eps_rel": tol, "time_limit_secs": limit}),
    }[solver]
    began = time.process_time()
    data, chain, inverse = problem.get_problem_data(chosen, solver_opts=options)
    compiling = time.process_time() - began
    try:
        with warnings.catch_warnings(action="ignore"):
            found = chain.solve_via_data(problem, data, False, False, options)
            problem.unpack_results(found, chain, inverse)
    except cp.SolverError as error:
        return Outcome("refused", np.nan, time.process_time() - began, compiling, str(error)[:60])
    seconds, note = time.process_time() - began, ""
    if solver == "ssp-dist":
        steps = found._costs.get("interior_steps", 0)
        note = f"{found.finished_by}, {found.passes:,.0f} passes, {steps:.0f} steps"
    value = np.nan if problem.value is None else float(problem.value)
    return Outcome(problem.status, value, seconds, compiling, note)


def maros_meszaros(path: Path) -> cp.Problem:
    """Minimise ½xᵀPx + qᵀx + r with l ≤ Ax ≤ u, from a MATLAB file."""
    data = scipy.io.loadmat(path)
    P, A = (sp.csr_array(data[name], dtype=float) for name in "PA")
    q, r, low, high = (data[name].astype(float).ravel() for name in "qrlu")
    x, is_equation = cp.Variable(q.size), low == high
    has_low, has_high = ~is_equation & (low > -_INFINITE), ~is_equation & (high < _INFINITE)
    constraints = [A[is_equation] @ x == low[is_equation]] if is_equation.any() else []
    constraints += [A[has_low] @ x >= low[has_low]] if has_low.any() else []
    constraints += [A[has_high] @ x <= high[has_high]] if has_high.any() else []
    cost = cp.quad_form(x, P, assume_PSD=True) / 2 + q @ x + r[0]
    return cp.Problem(cp.Minimize(cost), constraints)


def conic_benchmark(path: Path) -> cp.Problem:
    """A continuous problem with second-order cones, from a gzipped file of CBLIB's format."""
    with gzip.open(path, "rt") as file:
        parts = dict(_sections(file.read()))
    variables, rows = (
        [line.split() for line in parts.get(name, [""])[1:]] for name in ("VAR", "CON")
    )
    size, count = (sum(int(length) for _, length in side) for side in (variables, rows))

    def dense(name: str, length: int) -> np.ndarray:
        places, values = _table(parts, name, 2)
        return np.bincount(places.astype(int), values, length)

    i, j, values = _table(parts, "ACOORD", 3)
    A = sp.coo_array((values, (i.astype(int), j.astype(int))), (count, size))
    A, b = sp.vstack([sp.eye_array(size), A], "csr"), np.r_[np.zeros(size), dense("BCOORD", count)]
    x, firsts, start = cp.Variable(size), dict[tuple[str, int], list[int]](), 0
    for kind, length in variables + rows:
        height = int(length) if kind.startswith("Q") else 1
        firsts.setdefault((kind, height), []).extend(range(start, start + int(length), height))
        start += int(length)
    constraints = [
        _in_cones(kind, height, np.array(heads), A, b, x)
        for (kind, height), heads in firsts.items()
        if kind != "F"
    ]
    cost = dense("OBJACOORD", size) @ x + float(parts.get("OBJBCOORD", ["0"])[0])
    return cp.Problem(
        (cp.Maximize if parts["OBJSENSE"] == ["MAX"] else cp.Minimize)(cost), constraints
    )


def _sections(text: str) -> Iterator[tuple[str, list[str]]]:
    for paragraph in text.split("\n\n"):
        if lines := [line for line in paragraph.splitlines() if line and line[0] != "#"]:
            yield lines[0].strip(), [line.strip() for line in lines[1:]]


def _table(parts: dict[str, list[str]], name: str, width: int) -> np.ndarray:
    return np.array(" ".join(parts.get(name, [""])[1:]).split(), float).reshape(-1, width).T


def _in_cones(kind: str, height: int, heads: np.ndarray, A: Any, b: np.ndarray, x: Any) -> Any:
    head = A[heads] @ x + b[heads]
    if height == 1:
        return head == 0 if kind == "L=" else head <= 0 if kind == "L-" else head >= 0
    tails = (heads[:, None] + np.arange(1, height)).ravel()
    G, h = A[tails], b[tails]
    if kind == "QR":  # 2pq ≥ ‖z‖² says that p + q is at least the length of (p − q, √2·z).
        is_q = np.arange(tails.size) % (height - 1) == 0
        factors, p = np.where(is_q, -1.0, 2**0.5), sp.diags_array(1.0 * is_q)
        G = sp.diags_array(factors) @ G + p @ A[tails - 1]
        h, head = factors * h + p @ b[tails - 1], head + A[heads + 1] @ x + b[heads + 1]
    return cp.SOC(head, cp.reshape(G @ x + h, (heads.size, height - 1), order="C"), axis=1)
