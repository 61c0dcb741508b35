"""A quadratic cost with cross terms, as rows F of squared losses: ½xᵀQx = ½‖Fx‖².

The rows follow the user's own, which stay as they are. Every measurement takes Fx for their
multipliers, so a status rests on the user's x and y alone, and on the gradient c + Qx.
"""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ssp_dist.core.settings import Settings
from ssp_dist.core.table import Names, Table, Triplets
from ssp_dist.core.workspace import Vector, Workspace, slices
from ssp_dist.errors import InputError
from ssp_dist.problems.arrays import as_matrix, concatenate, stack
from ssp_dist.problems.base import store_of
from ssp_dist.problems.conic.problem import ROW_VECTORS, ConicProgram, conic_attributes
from ssp_dist.problems.linear import LinearProgram
from ssp_dist.problems.quadratic import not_convex
from ssp_dist.result import Result
from ssp_dist.run.runner import Runner, Start
from ssp_dist.run.stand_ins import StandIn
from ssp_dist.store import build_store, load_table

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def split_cost(
    diagonal: np.ndarray,
    cross: Triplets,
    name_of: Callable[[int], str | None],
    workspace: Workspace,
) -> tuple[np.ndarray, "csr_array"]:
    """Gives q and F with Q = diag(q) + FᵀF, for a Q to minimise. q is 0 where Q has cross terms."""
    from scipy.sparse import csr_array

    from ssp_dist.methods.factor.root import Indefinite, root

    rows, columns, values = cross.rows[:], cross.columns[:], cross.values[:]
    is_coupled = np.zeros(diagonal.size, bool)
    is_coupled[rows] = is_coupled[columns] = True
    coupled, place = np.flatnonzero(is_coupled), np.cumsum(is_coupled) - 1
    for column in np.flatnonzero(np.where(is_coupled, diagonal <= 0, diagonal < 0))[:1]:
        raise not_convex(int(column), name_of(int(column)))
    own, rows, columns = np.arange(coupled.size), place[rows], place[columns]
    entries = np.concatenate([values, values, diagonal[coupled]])
    places = np.concatenate([rows, columns, own]), np.concatenate([columns, rows, own])
    try:
        F = root(csr_array((entries, places), (own.size, own.size)), workspace)
    except Indefinite as error:
        at = int(coupled[error.args[0]])
        raise not_convex(at, name_of(at)) from None
    F = csr_array((F.data, coupled[F.indices], F.indptr), (F.shape[0], diagonal.size))
    F.sort_indices()
    return np.where(is_coupled, 0.0, diagonal), F


def with_squares(problem: LinearProgram, workspace: Workspace) -> ConicProgram:
    """Stores the problem again, with the rows F after its own."""
    table = load_table(store_of(problem), workspace)
    of_rows, of_columns, cross = table.row_vectors, table.column_vectors, table.cross_terms
    assert cross is not None
    sense, names = -1.0 if table.attributes["maximize"] else 1.0, table.column_names
    curvature, F = split_cost(
        sense * of_columns["quadratic"][:],
        dataclasses.replace(cross, values=sense * cross.values[:]),
        lambda j: None if names is None else names[j : j + 1][0],
        workspace,
    )
    count, added, cost = problem.shape[0], F.shape[0], sense * of_columns["cost"][:]
    rows = (
        padded(of_rows["row_lower"], added),
        padded(of_rows["row_upper"], added),
        padded(np.broadcast_to(0.0, count), added, 1.0),
        *(np.broadcast_to(bound, count + added) for bound in (-np.inf, np.inf)),
    )
    columns = {"left": cost, "right": cost, "curvature": curvature}
    if (row_names := table.row_names) is not None:
        ends = np.append(row_names.ends[:], np.full(added, row_names.text.shape[0]))
        row_names = Names(row_names.text, ends)
    lifted = Table(
        "conic",
        stack([table.matrix, as_matrix(F, workspace, "the root of quadratic")]),
        dict(zip(ROW_VECTORS, rows, strict=True)),
        columns | {name: of_columns[name] for name in ("lower", "upper")},
        conic_attributes(table.attributes["offset"], sense=sense, squares=True),
        row_names,
        names,
    )
    # A linking row's activity is known only after its multiplier has been used.
    return ConicProgram(build_store(lifted, workspace, may_link=False))


def solve_cross_terms(
    problem: LinearProgram, settings: Settings, runner: Runner, start: Start
) -> Result:
    count, lifted = problem.shape[0], with_squares(problem, runner.workspace)
    if isinstance(start, tuple) and start[1] is not None:
        start = start[0], lengthened(start[1], count, lifted.shape[0], "rows")
    result = runner.run(settings, start, StandIn("with its cost as squares", lifted))
    vectors = dict(result._vectors)
    for name in vectors.keys() & {"certificate" if result.status == "infeasible" else "y"}:
        vectors[name] = shortened(vectors[name], count, runner.workspace)
    return dataclasses.replace(result, _vectors=vectors)


def padded(vector: Vector, added: int, value: float = 0.0) -> Vector:
    return concatenate([vector, np.broadcast_to(value, added)])


def lengthened(vector: Vector, users: int, whole: int, what: str) -> Vector:
    """One of the user's vectors, with zeros for the `what` that a stand-in has added."""
    if vector.shape != (users,):
        raise InputError(
            f"the solution has {vector.shape[0]} numbers where the problem has {users} {what}"
        )
    return padded(vector, whole - users)


def shortened(vector: Vector, length: int, workspace: Workspace) -> Vector:
    """The inverse of `lengthened`."""
    if isinstance(vector, np.ndarray):
        return vector[:length]
    short = workspace.spool(length=length)
    for part in slices(length, workspace.chunk):
        short[part] = vector[part]
    return short
