"""From the parts that have matrices to two stores: one of losses, and one of constraints."""

import math
import numbers
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ssp_dist import composite as parts
from ssp_dist.core.table import Entries, Matrix, Table
from ssp_dist.core.workspace import Vector, Workspace, slices
from ssp_dist.errors import InputError
from ssp_dist.kernels.losses import ABSOLUTE, HINGE, HUBER, LOGISTIC, QUANTILE, SQUARED
from ssp_dist.kernels.ssp.constraints import Norms
from ssp_dist.problems.arrays import as_matrix, as_vector, concatenate, stack
from ssp_dist.problems.composite.rows import NO_NORMS, ConePart, ConstraintView, LossView
from ssp_dist.problems.linear import bounds
from ssp_dist.store import build_store, load_table
from ssp_dist.store.base import Store
from ssp_dist.store.cache import pointers
from ssp_dist.store.load import StoredMatrix

LOSS_KINDS = {
    parts.SquaredLoss: SQUARED,
    parts.AbsoluteLoss: ABSOLUTE,
    parts.HingeLoss: HINGE,
    parts.LogisticLoss: LOGISTIC,
    parts.HuberLoss: HUBER,
    parts.QuantileLoss: QUANTILE,
}
_SHARED_ENTRY_BYTES = 100  # while the entries are sorted


class Opened(NamedTuple):
    """A part with its matrices, by their names, read once."""

    part: Any
    matrices: dict[str, Matrix]


def label(part: Any, field: str) -> str:
    return f"the {field} of {type(part).__name__}"


def open_matrices(part: Any, workspace: Workspace) -> Opened:
    given = {name: getattr(part, name) for name in ("A", "C") if hasattr(part, name)}
    return Opened(part, {k: as_matrix(v, workspace, label(part, k)) for k, v in given.items()})


def weights(part: Any, length: int, workspace: Workspace) -> Vector:
    vector = as_vector(part.weight, length, workspace, label(part, "weight"))
    if any((vector[each] < 0).any() for each in slices(length, workspace.chunk)):
        raise InputError(f"{label(part, 'weight')} must not be negative")
    return vector


def checked_parameter(kind: int, value: Any) -> float:
    """Huber's delta or the quantile. Other losses have none."""
    if kind not in (HUBER, QUANTILE):
        return 0.0
    name, most = ("delta", math.inf) if kind == HUBER else ("quantile", 1)
    if not (isinstance(value, numbers.Real) and 0 < float(value) < most):
        raise InputError(f"{name} must be a number above 0 and below {most}, not {value!r}")
    return float(value)


def loss_store(losses: Sequence[Opened], workspace: Workspace) -> tuple[Store, LossView]:
    tables = []
    has_parameters = any(LOSS_KINDS[type(part)] in (HUBER, QUANTILE) for part, _ in losses)
    for part, matrices in losses:
        matrix, kind = matrices["A"], LOSS_KINDS[type(part)]
        count, weight = matrix.shape[0], weights(part, matrix.shape[0], workspace)
        parameter = checked_parameter(kind, getattr(part, "delta", getattr(part, "quantile", 0)))
        if part.b is None:
            store, name = _stored_targets(part, matrix, kind)
            if len(losses) == 1 and np.ndim(part.weight) == 0:
                return store, LossView(count, name, kind, float(part.weight), parameter=parameter)
            target = load_table(store, workspace).row_vectors[name]
        else:
            target = as_vector(part.b, count, workspace, label(part, "b"))
            if kind in (HINGE, LOGISTIC):
                _require_labels(part, target, workspace)
        vectors = {"target": target, "weight": weight, "kind": _filled(kind, count)}
        if has_parameters:
            vectors["parameter"] = _filled(parameter, count)
        tables.append((matrix, vectors))
    store = _build(tables, workspace)
    return store, LossView(store.manifest.long, "target")


def constraint_store(
    constraints: Sequence[Opened], size: int, workspace: Workspace
) -> tuple[Store, ConstraintView]:
    tables: list[tuple[Matrix, dict[str, Vector]]] = []
    shared: list[tuple[Matrix, Vector]] = []
    runs, needed, cone_parts = [], 0, []
    for part, matrices in constraints:
        matrix, run = matrices["A"], (0, 0)
        if isinstance(part, parts.ConeConstraints):
            A, matrix = matrix, matrices["C"]
            count, b = matrix.shape[0], as_vector(part.b, A.shape[0], workspace, label(part, "b"))
            d = as_vector(part.d, count, workspace, label(part, "d"))
            vectors = {"row_lower": _negated(d, workspace), "row_upper": _filled(np.inf, count)}
            if part.shared or count == 1:
                start = sum(each.shape[0] for each, _ in shared)
                run, needed = (start, start + A.shape[0]), needed + count * A.entry_count
                shared.append((A, b))
            else:
                matrix = _FoldedCones(A, b, matrix)
            first, is_shared = sum(each.shape[0] for each, _ in tables), part.shared or count == 1
            height = A.shape[0] if is_shared else A.shape[0] // count
            cone_parts.append(ConePart(first, count, height, bool(is_shared)))
        elif part.lower is None and part.upper is None:
            store = _stored_bounds(matrix)
            if len(constraints) == 1 and not store.manifest.transposed:
                return store, ConstraintView(matrix.shape[0], size)
            vectors = load_table(store, workspace).row_vectors
        else:
            vectors = _row_bounds(part, matrix.shape[0], workspace)
        tables.append((matrix, vectors))
        runs.append(run)
    if cone_parts:
        for (matrix, vectors), (start, stop) in zip(tables, runs, strict=True):
            count = matrix.shape[0]
            vectors |= {"start": _filled(start, count), "stop": _filled(stop, count)}
    store = _build(tables, workspace)
    count = store.manifest.long
    norms, entries = _in_memory(shared, workspace), needed / max(count, 1)
    return store, ConstraintView(count, size, norms, entries, cone_parts=tuple(cone_parts))


def _stored_targets(part: Any, matrix: Matrix, kind: int) -> tuple[Store, str]:
    if isinstance(matrix, StoredMatrix):
        manifest = matrix.store.manifest
        if manifest.kind == "samples" and "label" in manifest.long_vectors:
            return matrix.store, "label"
        is_system = manifest.kind == "system" and manifest.attributes["equations"] == manifest.long
        if is_system and kind not in (HINGE, LOGISTIC):
            return matrix.store, "row_upper"
    holder = "labelled samples" if kind in (HINGE, LOGISTIC) else "equations or labelled samples"
    where = f"{os.fspath(part.A)} is" if isinstance(part.A, str | os.PathLike) else "its A is"
    raise InputError(f"{type(part).__name__} needs b, since {where} no store of {holder} alone")


def _stored_bounds(matrix: Matrix) -> Store:
    if not isinstance(matrix, StoredMatrix) or matrix.store.manifest.kind in ("samples", "conic"):
        raise InputError("LinearConstraints needs lower or upper, or a store that holds them")
    return matrix.store


def _require_labels(part: Any, labels: Vector, workspace: Workspace) -> None:
    for each in slices(labels.shape[0], workspace.chunk):
        values = labels[each]
        if (wrong := values[abs(values) != 1]).size:
            raise InputError(f"{label(part, 'b')} must hold labels of -1 and 1, not {wrong[0]:g}")


def _row_bounds(part: Any, count: int, workspace: Workspace) -> dict[str, Vector]:
    lower, upper = checked_bounds(part, count, workspace)
    return {"row_lower": lower, "row_upper": upper}


def checked_bounds(part: Any, count: int, workspace: Workspace) -> tuple[Vector, Vector]:
    prefix = f"{type(part).__name__}."
    lower, upper = bounds(part.lower, part.upper, count, workspace, prefix).values()
    for each in slices(count, workspace.chunk):
        if (crossed := np.flatnonzero(lower[each] > upper[each])).size:
            raise InputError(
                f"{label(part, 'lower')} exceeds its upper at {each.start + crossed[0]}"
            )
    return lower, upper


def _filled(value: float, count: int) -> Vector:
    return np.broadcast_to(float(value), (count,))


def _negated(vector: Vector, workspace: Workspace) -> Vector:
    spool = workspace.spool()
    for each in slices(vector.shape[0], workspace.chunk):
        spool.append(-vector[each])
    return spool


def _build(tables: Sequence[tuple[Matrix, dict[str, Vector]]], workspace: Workspace) -> Store:
    width = max(matrix.shape[1] for matrix, _ in tables)
    matrix = stack([_Widened(matrix, width) for matrix, _ in tables])
    vectors = {name: concatenate([each[name] for _, each in tables]) for name in tables[0][1]}
    return build_store(Table("system", matrix, vectors, {}), workspace, may_cut=False)


def _in_memory(shared: Sequence[tuple[Matrix, Vector]], workspace: Workspace) -> Norms:
    if not shared:
        return NO_NORMS
    matrix = stack([A for A, _ in shared])
    workspace.require(_SHARED_ENTRY_BYTES * matrix.entry_count, "for the A that cones share")
    nothing = Entries(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))
    rows, columns, values = map(
        np.concatenate, zip(nothing, *matrix.entries(workspace.chunk), strict=True)
    )
    order = np.lexsort((columns, rows))
    indptr = pointers(np.bincount(rows, minlength=matrix.shape[0]))
    offset = np.concatenate([b[:] for _, b in shared])
    return Norms(indptr, columns[order].astype(np.uint32), values[order], offset)


@dataclass(frozen=True)
class _Widened:
    matrix: Matrix
    width: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.matrix.shape[0], self.width

    @property
    def entry_count(self) -> int:
        return self.matrix.entry_count

    def entries(self, chunk: int) -> Iterator[Entries]:
        return self.matrix.entries(chunk)


class _FoldedCones:
    """One row for each cone, as ConstraintView reads it."""

    def __init__(self, A: Matrix, b: Vector, C: Matrix):
        count, self._size = C.shape
        if not count or A.shape[0] % count:
            raise InputError(
                f"the {A.shape[0]} rows of the A of ConeConstraints do not divide among the "
                f"{count} rows of its C; if every cone has all of A, pass shared=True"
            )
        self._A, self._b, self._C, self._height = A, b, C, A.shape[0] // count
        self.shape = count, self._size + self._height * (self._size + 1)
        self.entry_count = C.entry_count + A.entry_count + A.shape[0]

    def entries(self, chunk: int) -> Iterator[Entries]:
        yield from self._C.entries(chunk)
        for rows, columns, values in self._A.entries(chunk):
            yield self._folded(rows, columns, values)
        for each in slices(self._b.shape[0], chunk):
            yield self._folded(np.arange(each.start, each.stop), self._size, self._b[each])

    def _folded(self, rows: np.ndarray, columns: np.ndarray | int, values: np.ndarray) -> Entries:
        cones, levels = np.divmod(rows, self._height)
        return Entries(cones, self._size + levels * (self._size + 1) + columns, np.array(values))
