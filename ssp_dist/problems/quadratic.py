"""Quadratic costs ½xᵀQx, which must leave a problem convex. q is the diagonal of Q."""

import dataclasses
from typing import Any

import numpy as np

from ssp_dist.core.table import CROSS_TERM_BYTES, Names, Table, Triplets, cross_terms
from ssp_dist.core.workspace import Vector, Workspace, slices
from ssp_dist.errors import InputError
from ssp_dist.formats.tables.by_name import by_name
from ssp_dist.problems.arrays import as_matrix, as_vector

_ASYMMETRY = 1e-6  # of √(Q_ii·Q_jj): more is no rounding, and may be a triangle given for the whole


def is_matrix(given: Any) -> bool:
    """A row or a column of numbers is a vector."""
    try:
        shape = given.shape if hasattr(given, "shape") else np.shape(given)
    except ValueError:  # Its rows differ in length, which `as_vector` reports.
        return False
    return len(shape) == 2 and 1 not in shape


def read_quadratic(
    given: Any, size: int, labels: list[str] | None, workspace: Workspace
) -> tuple[Vector, Triplets | None]:
    """The diagonal and the cross terms of the argument `quadratic`."""
    if not is_matrix(given):
        return as_vector(given, size, workspace, "quadratic"), None
    if hasattr(given, "reindex") and hasattr(given, "iloc"):
        given = _in_order(given, labels)
    matrix = as_matrix(given, workspace, "quadratic")
    if matrix.shape != (size, size):
        raise InputError(f"quadratic must be a vector or {size} x {size}, not {matrix.shape}")
    workspace.require(CROSS_TERM_BYTES * matrix.entry_count // 2, "to hold quadratic")
    from scipy.sparse import coo_array

    none = np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0)
    *places, values = map(np.concatenate, zip(none, *matrix.entries(workspace.chunk), strict=True))
    Q = coo_array((values, tuple(places)), matrix.shape).tocsr()
    skew, unit = (Q - Q.T).tocoo(), np.sqrt(abs(Q.diagonal()))
    for at in np.flatnonzero(abs(skew.data) > _ASYMMETRY * unit[skew.row] * unit[skew.col])[:1]:
        i, j = skew.row[at], skew.col[at]
        raise InputError(
            f"quadratic must be symmetric, but [{i}, {j}] is {Q[i, j]:g} and [{j}, {i}] is "
            f"{Q[j, i]:g}: give both triangles"
        )
    return split_matrix(Q)


def _in_order(frame: Any, labels: list[str] | None) -> Any:
    """A pandas table of Q, with both its sides in the order of the variables."""
    if set(frame.index) == set(frame.columns) and frame.index.is_unique:
        frame = frame.loc[frame.columns]
    places = frame.iloc[0].copy()
    places[:] = np.arange(len(places))
    order = np.asarray(by_name(places, lambda: labels, "quadratic")[:]).astype(np.int64)
    return frame.iloc[order, order].to_numpy()


def split_matrix(Q: Any) -> tuple[np.ndarray, Triplets | None]:
    """The diagonal and the cross terms of ½xᵀQx, for any square SciPy matrix."""
    entries = Q.tocoo()
    return Q.diagonal(), cross_terms(Q.shape[0], entries.row, entries.col, entries.data / 2)


def checked_quadratic(
    q: Vector, maximize: bool, names: Names | None, workspace: Workspace
) -> Vector | None:
    """None if q is 0 throughout."""
    is_zero = True
    for part in slices(q.shape[0], workspace.chunk):
        values = q[part]
        if (wrong := np.flatnonzero(values > 0 if maximize else values < 0)).size:
            at = part.start + int(wrong[0])
            name = at if names is None else repr(names[at : at + 1][0])
            raise InputError(
                f"the quadratic cost of variable {name} is {values[wrong[0]]:g}, so the problem is "
                f"not convex: {sign_needed(maximize)}"
            )
        is_zero = is_zero and not values.any()
    return None if is_zero else q


class NotConvex(InputError):
    column = 0  # for a caller who has names for the variables


def not_convex(column: int, name: str | None = None) -> NotConvex:
    error = NotConvex(
        f"the quadratic cost is not convex: it curves the wrong way along some mix of variable "
        f"{column if name is None else repr(name)} and those that it is multiplied by. "
        "Q must be positive semidefinite, or negative when maximising; if it was only rounded, "
        "add a little to its diagonal"
    )
    error.column = column
    return error


def check_cross_terms(q: Vector, cross: Triplets | None, names: Names | None) -> None:
    """Tests each pair of variables alone. The whole of Q is tested when it is factorised."""
    if cross is not None:
        unit, rows = np.sqrt(abs(q[:])), cross.rows[:]
        most = (1 + _ASYMMETRY) * unit[rows] * unit[cross.columns[:]]
        for at in rows[abs(cross.values[:]) > most][:1].tolist():
            raise not_convex(at, None if names is None else names[at : at + 1][0])


def sign_needed(maximize: bool) -> str:
    limit, sense = ("most", "maximising") if maximize else ("least", "minimising")
    return f"quadratic costs must be at {limit} 0 when {sense}"


def with_checked_quadratic(table: Table, workspace: Workspace) -> Table:
    """An LP whose quadratic costs are all 0 is stored as a plain one."""
    vectors = dict(table.column_vectors)
    if (q := vectors.pop("quadratic", None)) is None:
        return table
    check_cross_terms(q, table.cross_terms, table.column_names)
    q = checked_quadratic(q, table.attributes["maximize"], table.column_names, workspace)
    return table if q is not None else dataclasses.replace(table, column_vectors=vectors)
