"""From a certificate of infeasibility, one that uses fewer rows.

The ray search finds a sum of all the conflicts in a model, such as one for each hour of shortage.
A vertex of the set of certificates is a single conflict, from which no row can be dropped (Gleeson
and Ryan, 1990). So an LP seeks the certificate of least weight among the rows in use, and the rows
that it chooses are then proved infeasible by themselves.
"""

import contextlib
import dataclasses
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ssp_dist.api.check import check_solution
from ssp_dist.api.errands import Errands, OutOfTime
from ssp_dist.core.memory import OverBudget
from ssp_dist.core.settings import Settings
from ssp_dist.core.workspace import Vector
from ssp_dist.errors import StorageError
from ssp_dist.formats.solution.base import SolutionFile
from ssp_dist.problems.base import store_of
from ssp_dist.problems.linear import LinearProgram
from ssp_dist.problems.passes import Passes
from ssp_dist.result import Result
from ssp_dist.store.base import Side

_FEW_ROWS = 10  # A reader can take in this many.
_MOST_ENTRIES, _BYTES_PER_ENTRY = 10**6, 1500  # of the rows in use, with the LPs made of them
# Each LP gets the work that the proof took, or this many visits to nonzeros, up to so many passes.
_LEAST_VISITS, _MOST_PASSES = 2e8, 20_000
_WORTHWHILE = 0.75  # A choice must leave at most this fraction of the rows.
_NOISE_LEVELS = (1e-4, 1e-8)  # Rows below these fractions of the largest weight are dropped.
_BLUR = 0.5  # The rows' weights differ at random by this much, so that like conflicts do not tie.

Solve = Callable[..., Result]


class _Conflict(NamedTuple):
    """The rows that a certificate y uses, each with the one bound that it uses."""

    positions: np.ndarray  # in stored order
    y: np.ndarray
    bounds: np.ndarray
    A: Any
    lower: np.ndarray  # of the variables
    upper: np.ndarray


def with_fewer_rows(
    problem: LinearProgram, result: Result, settings: Settings, errands: Errands
) -> Result:
    """Gives `result` with a certificate of fewer rows, if a short search finds one that holds."""
    began, workspace = time.monotonic(), errands.workspace
    passes, visits = Passes(store_of(problem), workspace), result.passes * problem.nonzeros

    def run(lp: LinearProgram, **options: Any) -> Result:
        most = min(max(_LEAST_VISITS, visits) / (lp.nonzeros or 1), _MOST_PASSES)
        return errands.solve(lp, max_passes=most, **options)

    with contextlib.suppress(OverBudget, StorageError, OutOfTime):
        whole = _gather(passes, result._vectors["certificate"])
        if whole is None or (small := _smaller(whole, run, settings.tol)) is None:
            return result
        stored = passes.build("rows", lambda part: _scatter(small, part))
        vectors = result._vectors | {"certificate": passes.to_user("rows", stored)}
        if check_solution(problem, SolutionFile(vectors, "infeasible"), settings, workspace).holds:
            result = dataclasses.replace(result, _vectors=vectors)
    return dataclasses.replace(result, seconds=result.seconds + time.monotonic() - began)


def _smaller(whole: _Conflict, run: Solve, tol: float) -> _Conflict | None:
    lightest = run(_lightest_certificate(whole), tol=1e-6).x
    if lightest is None:
        return None
    weights = lightest[: whole.y.size]
    for level in _NOISE_LEVELS:
        rows = np.flatnonzero(weights > level * weights.max())
        if not 0 < rows.size <= _WORTHWHILE * weights.size:
            break
        y, bounds, A = whole.y[rows], whole.bounds[rows], whole.A[rows]
        sides = np.where(y > 0, bounds, -np.inf), np.where(y < 0, bounds, np.inf)
        used = np.unique(A.indices)
        limits = {"lower": whole.lower[used], "upper": whole.upper[used]}
        # This solve shrinks its own certificate in turn.
        alone = run(LinearProgram(0.0, A[:, used], *sides, **limits), tol=min(tol, 1e-4))
        if alone.status == "infeasible" and alone.certificate is not None:
            return whole._replace(positions=whole.positions[rows], y=alone.certificate)
    return None


def _lightest_certificate(conflict: _Conflict) -> LinearProgram:
    """Gives the LP whose variables are the factors t ≥ 0 of y, and p, q ≥ 0 of the bounds.

    minimise Σt  subject to  Aᵀ(y∘t) + p − q = 0  and  bᵀ(y∘t) + lᵀp − uᵀq ≥ its value at t = 1
    """
    import scipy.sparse as sp

    _, y, bounds, A, lower, upper = conflict
    terms = (sp.diags_array(y) @ A).T.tocsr()
    sizes = abs(terms).sum(axis=1)
    # Measuring each variable from a bound of its own leaves a p only where it has two.
    origin = np.where(np.isfinite(lower), lower, np.where(np.isfinite(upper), upper, 0.0))
    boxed = np.flatnonzero(np.isfinite(lower) & np.isfinite(upper))
    gains, widths = y * (bounds - A @ origin), (upper - lower)[boxed] * sizes[boxed]
    terms = sp.diags_array(1 / sizes) @ terms
    margin = gains.sum() - widths @ np.maximum(terms.sum(axis=1)[boxed], 0)
    at_upper = -sp.eye_array(sizes.size, format="csc")[:, boxed]
    proof = np.r_[gains, -widths][None] / (abs(margin) or 1.0)
    costs = np.random.default_rng(0).uniform(1, 1 + _BLUR, y.size)
    return LinearProgram(
        np.r_[costs, np.zeros(boxed.size)],
        sp.vstack([sp.hstack([terms, at_upper]), sp.csr_array(proof)]),
        np.r_[np.where(np.isfinite(lower), -np.inf, 0.0), 1.0],
        np.r_[np.where(np.isfinite(upper) & ~np.isfinite(lower), np.inf, 0.0), np.inf],
    )


def _gather(passes: Passes, certificate: Vector) -> _Conflict | None:
    """Reads the rows in use. Gives None if they are few already, or too many to hold."""
    import scipy.sparse as sp

    most = min(_MOST_ENTRIES, passes.workspace.data_bytes // _BYTES_PER_ENTRY)
    count = sum(np.count_nonzero(certificate[part]) for part in passes.parts("rows"))
    if not _FEW_ROWS < count <= most:
        return None
    stored = passes.from_user("rows", certificate)
    rows = np.concatenate([p.start + np.flatnonzero(stored[p]) for p in passes.parts("rows")])
    found = []
    for index in range(len(passes.store.manifest.block_rows)):
        for entries in passes.stored_entries(index):
            places = np.minimum(np.searchsorted(rows, entries[0]), count - 1)
            used = (rows[places] == entries[0]) & (entries[2] != 0)
            found.append((places[used], entries[1][used], entries[2][used]))
            if (most := most - int(used.sum())) < 0:
                return None
    places, columns, values = map(np.concatenate, zip(*found, strict=True))
    columns, within = np.unique(columns, return_inverse=True)
    y = _take(stored, rows, passes, "rows")

    def limits(side: Side, prefix: str, at: np.ndarray) -> Iterator[np.ndarray]:
        ends = (passes.vector(side, prefix + end) for end in ("lower", "upper"))
        return (_take(each, at, passes, side) for each in ends)

    row_lower, row_upper = limits("rows", "row_", rows)
    lower, upper = limits("columns", "", columns)
    bounds = np.where(y > 0, row_lower, row_upper)
    if not (columns.size and np.isfinite(bounds).all()):
        return None
    A = sp.csr_array((values, (places, within)), (count, columns.size))
    return _Conflict(rows, y, bounds, A, lower, upper)


def _take(vector: Vector, positions: np.ndarray, passes: Passes, side: Side) -> np.ndarray:
    return np.concatenate(
        [vector[p][positions[_inside(positions, p)] - p.start] for p in passes.parts(side)]
    )


def _scatter(conflict: _Conflict, part: slice) -> np.ndarray:
    values, inside = np.zeros(part.stop - part.start), _inside(conflict.positions, part)
    values[conflict.positions[inside] - part.start] = conflict.y[inside]
    return values


def _inside(positions: np.ndarray, part: slice) -> slice:
    return slice(*np.searchsorted(positions, (part.start, part.stop)))
