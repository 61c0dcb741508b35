"""Diagonal quadratic costs ½ Σ q_j x_j², which must leave a problem convex."""

import dataclasses

import numpy as np

from ssp_dist.core.table import Names, Table
from ssp_dist.core.workspace import Vector, Workspace, slices
from ssp_dist.errors import InputError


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


def sign_needed(maximize: bool) -> str:
    limit, sense = ("most", "maximising") if maximize else ("least", "minimising")
    return f"quadratic costs must be at {limit} 0 when {sense}"


def with_checked_quadratic(table: Table, workspace: Workspace) -> Table:
    """An LP whose quadratic costs are all 0 is stored as a plain one."""
    vectors = dict(table.column_vectors)
    if (q := vectors.pop("quadratic", None)) is None:
        return table
    q = checked_quadratic(q, table.attributes["maximize"], table.column_names, workspace)
    return table if q is not None else dataclasses.replace(table, column_vectors=vectors)
