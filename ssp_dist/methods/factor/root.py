"""A root F of a quadratic cost, with FᵀF = Q. Finding one also proves that the cost is convex."""

import math

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dpstrf
from scipy.sparse.csgraph import connected_components

from ssp_dist.core.shelf import Shelf
from ssp_dist.core.workspace import Workspace
from ssp_dist.errors import InputError
from ssp_dist.methods.factor.node import Node, Work
from ssp_dist.methods.factor.ordering import Limits, by_dissection, by_minimum_degree
from ssp_dist.methods.factor.structure import Analysis, Entries

# All of these are for a Q that is scaled to a diagonal of 1.
_ACCURACY = 1e-10  # of each row of FᵀF, in norm: a tenth of what the stopping rule allows
_NEGLIGIBLE = 1e-12  # A row of F whose squares add up to less is only the rounding of a singular Q.
_DOUBTFUL = (
    1e-7  # After a smaller pivot, only a factorisation that picks its pivots shows the rank.
)
_ROUNDING = 1e-14  # An entry that is only rounding would stop a ray along its variable.
_PROBES = 4
_DENSE_FRACTION, _ALWAYS_DENSE, _MOST_DENSE = 0.25, 50, 5000
_DISSECT_FROM = 1e9  # products
_BYTES_PER_ENTRY = 80  # of F, while it is made and stored


class Indefinite(Exception):
    """Its argument is a variable of a block of Q that has a negative eigenvalue."""


def root(Q: sp.csr_array, workspace: Workspace) -> sp.csr_array:
    """Takes a symmetric Q with a positive diagonal."""
    unit, size = np.sqrt(Q.diagonal()), Q.shape[0]
    owners = np.repeat(np.arange(size), np.diff(Q.indptr))
    Q = sp.csr_array((Q.data / (unit[owners] * unit[Q.indices]), Q.indices, Q.indptr), Q.shape)
    with np.errstate(all="ignore"):
        is_dense = size <= _ALWAYS_DENSE or Q.nnz >= _DENSE_FRACTION * size**2
        F = _dense_root(Q, workspace) if is_dense else _mended(Q, workspace)
        F.data[abs(F.data) < _ROUNDING] = 0.0
        F.eliminate_zeros()
        errors = _errors(Q, F)
    if not errors.max() <= _ACCURACY:
        raise Indefinite(int(np.nan_to_num(errors, nan=np.inf).argmax()))
    F.data *= unit[F.indices]
    return F


def _errors(Q: sp.csr_array, F: sp.csr_array) -> np.ndarray:
    """About the norm of each row of Q − FᵀF, over that of Q."""
    probes = np.random.default_rng(0).normal(size=(Q.shape[0], _PROBES))
    missed = np.square(Q @ probes - F.T @ (F @ probes)).mean(axis=1)
    return np.sqrt(missed / np.add.reduceat(Q.data**2, Q.indptr[:-1]))


def _dense_root(Q: sp.csr_array, workspace: Workspace) -> sp.csr_array:
    """Cholesky's factor with the largest pivot first, which stops at the rank."""
    size = Q.shape[0]
    workspace.require(_BYTES_PER_ENTRY * size**2 // 2, "to factorise the quadratic cost")
    upper, pivots, rank, _ = dpstrf(Q.toarray(), tol=_NEGLIGIBLE, overwrite_a=True)
    return sp.csr_array(np.triu(upper[:rank])[:, np.argsort(pivots)])


def _mended(Q: sp.csr_array, workspace: Workspace) -> sp.csr_array:
    """The sparse root, but a dense one for each block of Q where that is in doubt."""
    F, variables, pivots = _sparse_root(Q, workspace)
    is_kept = ~(np.add.reduceat(F.data**2, F.indptr[:-1]) <= _NEGLIGIBLE)
    F, variables, pivots = F[is_kept], variables[is_kept], pivots[is_kept]
    doubted = np.r_[variables[pivots < _DOUBTFUL], np.flatnonzero(~(_errors(Q, F) <= _ACCURACY))]
    if not doubted.size:
        return F
    blocks = connected_components(Q, directed=False)[1]
    sizes, order = np.bincount(blocks), np.argsort(blocks, kind="stable")
    redone = np.unique(blocks[doubted])
    redone, ends = redone[sizes[redone] <= _MOST_DENSE], np.cumsum(sizes)
    pieces = [F[~np.isin(blocks[variables], redone)]]
    for block in redone:
        own = order[ends[block] - sizes[block] : ends[block]]
        found = _dense_root(Q[own][:, own], workspace)
        shape = found.shape[0], Q.shape[0]
        pieces.append(sp.csr_array((found.data, own[found.indices], found.indptr), shape))
    return sp.vstack(pieces, "csr")


def _sparse_root(
    Q: sp.csr_array, workspace: Workspace
) -> tuple[sp.csr_array, np.ndarray, np.ndarray]:
    """√D·Lᵀ from our own L·D·Lᵀ, with the variable and the pivot of each row."""
    size, below = Q.shape[0], sp.tril(Q, -1, "coo")
    entries = Entries(below.row.astype(np.int32), below.col.astype(np.int32), below.data)
    analysis = Analysis(entries, np.zeros(size, bool), np.zeros(size, bool))
    most = min(workspace.data_bytes // _BYTES_PER_ENTRY, 5 * 10**8)
    limits = Limits(most, math.inf, math.inf)
    ordering = by_minimum_degree(analysis.graph, size, limits)
    if ordering is None or ordering.products > _DISSECT_FROM:
        limits = limits._replace(products=ordering.products if ordering else math.inf)
        ordering = by_dissection(analysis.graph, size, limits) or ordering
    if ordering is None:
        raise InputError(
            f"the factor of the quadratic cost has over {most:,} entries, and does not fit in "
            "memory: allow more, or write xᵀQx as a sum of squares of new variables"
        )
    variables, structure = analysis.structure(ordering)
    node = Node(variables.astype(np.int64), structure, Shelf(math.inf, workspace.scratch))
    work = Work(node, None, 0)
    work.factorise(np.ones(size))
    (panels, inverses), (columns, row_starts, rows) = work["factor"], structure.supernodes

    # Column j of L has the rows of its supernode from its own place on, of which the first is 1.
    columns, row_starts = columns.astype(np.int64), row_starts.astype(np.int64)
    supernodes = np.repeat(np.arange(columns.size - 1), np.diff(columns))
    firsts = row_starts[supernodes] + np.arange(size) - columns[supernodes]
    lengths = row_starts[supernodes + 1] - firsts
    indptr = np.append(0, np.cumsum(lengths))
    indices = variables[rows[np.arange(indptr[-1]) + np.repeat(firsts - indptr[:-1], lengths)]]
    data = np.insert(panels[: indptr[-1] - size], indptr[:-1] - np.arange(size), 1.0)
    data /= np.repeat(np.sqrt(inverses), lengths)
    F = sp.csr_array((data, indices.astype(np.int64), indptr), Q.shape)
    F.eliminate_zeros()
    return F, variables, 1 / inverses
