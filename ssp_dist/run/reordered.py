"""A square system in an order that keeps neighbours together, for when its own scatters them.

Aggregates and leaves stay within a run of rows, so they need such an order once there are several.
"""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ssp_dist.core.table import Entries, Matrix
from ssp_dist.core.workspace import Vector, Workspace, slices
from ssp_dist.kernels.store.cutting import take_places
from ssp_dist.problems.base import store_of
from ssp_dist.problems.linear import LeastSquares
from ssp_dist.result import Result
from ssp_dist.run.stand_ins import StandIn
from ssp_dist.store import load_table
from ssp_dist.store.order import Placed
from ssp_dist.store.ordered import REORDERING_BYTES, store_in_order
from ssp_dist.store.partition import partition

# The forms: each row keeps its unknown, or rows and unknowns each get an order of their own.
RELABELLED, PERMUTED = "relabelled", "permuted"
_FEWEST_PARTS, _MOST_PARTS, _NONZEROS_PER_PART = 16, 4096, 10**5


class Reordered(NamedTuple):
    form: str
    problem: LeastSquares
    places: tuple[np.ndarray, np.ndarray]  # of the user's rows, and of the user's unknowns

    def stand_in(self, users: LeastSquares, workspace: Workspace, is_again: bool) -> StandIn:
        """For the problem that was reordered, or `is_again` for another with its matrix."""
        problem, further = self.problem, users._further_targets
        if is_again:
            b = load_table(store_of(users), workspace).row_vectors["row_upper"]
            problem = problem.replace(b=Placed(self.places[0], workspace).arranged(b, workspace)[:])
        if further.size:
            problem = problem._with_further_targets(further[_inverse(self.places[0], workspace)])
        return StandIn(self.form, problem)

    def from_user(self, x: Vector, workspace: Workspace) -> Vector:
        return Placed(self.places[1], workspace).arranged(x, workspace)

    def to_user(self, result: Result, workspace: Workspace) -> Result:
        vectors = {}
        for name, vector in result._vectors.items():
            places = self.places[name == "x"]
            if vector.shape[0] > places.size:  # It has several solutions, end to end.
                vectors[name] = vector[:].reshape(-1, places.size)[:, places].ravel()
            else:
                back = Placed(_inverse(places, workspace), workspace)
                vectors[name] = back.arranged(vector, workspace)
        return dataclasses.replace(result, _vectors=vectors)


def reorder(problem: LeastSquares, form: str, workspace: Workspace) -> Reordered:
    """The order is that of the parts into which the matrix would be cut, if it can be."""
    size = problem.shape[0]
    workspace.require(REORDERING_BYTES * size, f"to reorder {size:,} unknowns")
    table = load_table(store_of(problem), workspace)
    count = min(max(problem.nonzeros // _NONZEROS_PER_PART, _FEWEST_PARTS), _MOST_PARTS)
    graph = _WithDiagonal(table.matrix) if form == RELABELLED else table.matrix
    found = partition(graph, count, 0, workspace.report)
    labels = np.zeros((2, size), np.int32) if found is None else found.labels
    rows = _as_places(labels[0], count, workspace)
    places = rows, rows if form == RELABELLED else _as_places(labels[1], count, workspace)
    b = Placed(rows, workspace).arranged(table.row_vectors["row_upper"], workspace)
    table = dataclasses.replace(
        table,
        matrix=_Moved(table.matrix, places),
        row_vectors=dict.fromkeys(table.row_vectors, b),
        column_vectors={name: table.column_vectors[name] for name in ("lower", "upper")},
        column_names=None,
    )
    reordered = LeastSquares._of(store_in_order(table, workspace))
    reordered._is_reordered = True
    return Reordered(form, reordered, places)


def _as_places(labels: np.ndarray, count: int, workspace: Workspace) -> np.ndarray:
    """Overwrites the labels with the places that sort them."""
    parts = list(slices(labels.size, workspace.chunk))
    sizes = np.sum([np.bincount(labels[part], minlength=count) for part in parts], axis=0)
    next_place = np.cumsum(sizes) - sizes
    for part in parts:
        take_places(np.arange(part.start, part.stop), labels, next_place)
    return labels


def _inverse(places: np.ndarray, workspace: Workspace) -> np.ndarray:
    origins = np.empty_like(places)
    for part in slices(places.size, workspace.chunk):
        origins[places[part]] = np.arange(part.start, part.stop)
    return origins


@dataclasses.dataclass(frozen=True)
class _Moved:
    matrix: Matrix
    places: tuple[np.ndarray, np.ndarray]

    @property
    def shape(self) -> tuple[int, int]:
        return self.matrix.shape

    @property
    def entry_count(self) -> int:
        return self.matrix.entry_count

    def entries(self, chunk: int) -> Iterator[Entries]:
        of_rows, of_columns = self.places
        for rows, columns, values in self.matrix.entries(chunk):
            yield Entries(of_rows[rows].astype(int), of_columns[columns].astype(int), values)


@dataclasses.dataclass(frozen=True)
class _WithDiagonal:
    """Its graph links each row with its own unknown, so that the two fall into one part."""

    matrix: Matrix

    @property
    def shape(self) -> tuple[int, int]:
        return self.matrix.shape

    @property
    def entry_count(self) -> int:
        return self.matrix.entry_count + self.shape[0]

    def entries(self, chunk: int) -> Iterator[Entries]:
        yield from self.matrix.entries(chunk)
        for part in slices(self.shape[0], chunk):
            own = np.arange(part.start, part.stop)
            yield Entries(own, own, np.ones(own.size))
