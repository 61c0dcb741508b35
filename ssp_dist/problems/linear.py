"""Linear programs and constrained least squares."""

import math
import numbers
import os
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import xxhash

from ssp_dist.core.table import Names, Table, Triplets, with_infinities
from ssp_dist.core.urls import with_storage_options
from ssp_dist.core.workspace import Vector, Workspace, slices
from ssp_dist.errors import InputError
from ssp_dist.formats.tables.pairing import Pairing
from ssp_dist.formats.text.lines import warn
from ssp_dist.problems.arrays import (
    as_matrix,
    as_vector,
    column_labels,
    column_names,
    concatenate,
    is_dask,
    stack,
    warn_of_reordered_columns,
)
from ssp_dist.problems.base import SaddleProblem
from ssp_dist.problems.building import matrix_for, site_of, store_for, store_of_tables
from ssp_dist.problems.prepared import Prepared
from ssp_dist.problems.quadratic import (
    check_cross_terms,
    checked_quadratic,
    is_matrix,
    read_quadratic,
    with_checked_quadratic,
)
from ssp_dist.problems.saddle import LeastSquaresSaddle, LinearSaddle, Saddle
from ssp_dist.store import build_store, load_table, to_stored_order
from ssp_dist.store.amended import AmendedStore
from ssp_dist.store.base import Store
from ssp_dist.store.ordered import is_sparse_fit, store_in_order
from ssp_dist.store.places.folders import Location

Memory = int | float | str | None


class _Stored(SaddleProblem):
    @classmethod
    def _of(cls, store: Store) -> Self:
        problem = object.__new__(cls)
        problem._store = store
        return problem


class LinearProgram(_Stored):
    """Minimise cᵀx + offset subject to row_lower ≤ Ax ≤ row_upper and lower ≤ x ≤ upper.

    `quadratic` adds ½xᵀQx: it is a symmetric matrix Q, or a vector that is Q's diagonal. The cost
    must be convex, or concave when maximising.
    A is NumPy, SciPy sparse, a Dask array, a store or an iterator of row blocks. A vector may be
    one number. The data is copied, to a scratch store if it outgrows `memory`. With a Dask
    `client`, its workers build that store from a Dask array.
    """

    _methods = ("ssp-dual", "ssp-ls", "ssp")
    _automatic = ("ssp-dual",)

    def __init__(
        self,
        c: Any,
        A: Any,
        row_lower: Any = -np.inf,
        row_upper: Any = np.inf,
        *,
        lower: Any = 0.0,
        upper: Any = np.inf,
        offset: float = 0.0,
        maximize: bool = False,
        quadratic: Any = None,
        row_names: Iterable[str] | None = None,
        column_names: Iterable[str] | None = None,
        memory: Memory = None,
        client: Any = None,
    ):
        workspace = Workspace(memory)
        Q, quadratic = (quadratic, None) if is_matrix(quadratic) else (None, quadratic)
        along_rows = {"row_lower": row_lower, "row_upper": row_upper}
        along_columns = {"c": c, "lower": lower, "upper": upper, "quadratic": quadratic}
        named = {"row_names": row_names, "column_names": column_names}
        given = Pairing({"A": A} | along_rows | along_columns | named)
        matrix = matrix_for(client, given["A"], workspace, "A")
        rows, columns = matrix.shape
        of_rows = _names(given["row_names"], rows, "row_names")
        of_columns = _names(given["column_names"], columns, "column_names")
        if of_rows is None:
            row_lower, row_upper = given.rows("A", list(along_rows))
        else:
            beside = ["A", "row_names"]
            row_lower, row_upper = given.along(list(along_rows), lambda: of_rows[:], beside)
        own = self._table_columns = column_labels(A, matrix)
        if own and of_columns and own != of_columns[:] and set(own) == set(of_columns[:]):
            warn("A and column_names order the same names differently, and go by position")
        c, lower, upper, quadratic = given.along(
            list(along_columns),
            lambda: own if of_columns is None else of_columns[:],
            ["column_names"],
        )
        _check_offset(offset)
        costs = {"cost": as_vector(c, columns, workspace, "c")}
        cross, quadratic = None, quadratic if Q is None else Q
        if quadratic is not None:
            labels = own if Q is None or of_columns is None else of_columns[:]
            costs["quadratic"], cross = read_quadratic(quadratic, columns, labels, workspace)
        table = Table(
            "lp",
            matrix,
            bounds(row_lower, row_upper, rows, workspace, "row_"),
            costs | bounds(lower, upper, columns, workspace),
            {"name": "", "offset": float(offset), "maximize": bool(maximize)},
            of_rows,
            of_columns,
            cross,
        )
        self._store = store_for(client, with_checked_quadratic(table, workspace), workspace)

    @classmethod
    def from_tables(
        cls,
        entries: Any,
        columns: Any,
        rows: Any,
        *,
        store: Location | None = None,
        client: Any = None,
        offset: float = 0.0,
        maximize: bool = False,
        overwrite: bool = False,
        memory: Memory = None,
        storage_options: dict[str, Any] | None = None,
    ) -> Self:
        """Takes three DataFrames, of pandas or Dask, or the places of three Parquet tables.

        `entries` has row, column and value; `columns` has column, cost, lower and upper; and `rows`
        has row, lower and upper. Positions count from 0. The last two may also have name and block,
        and `columns` quadratic. The LP is written to `store`, or else to a scratch folder, by the
        workers of a Dask `client` if one is given.
        """
        _check_offset(offset)
        workspace, place = (
            Workspace(memory),
            partial(with_storage_options, storage_options=storage_options),
        )
        tables = {"entries": place(entries), "columns": place(columns), "rows": place(rows)}
        site = replace(site_of(client, workspace), destination=place(store), overwrite=overwrite)
        return cls._of(store_of_tables(tables, workspace, site, bool(maximize), float(offset)))

    @property
    def row_names(self) -> list[str] | None:
        names = self._store.names("rows")
        return None if names is None else names[:]

    @property
    def column_names(self) -> list[str] | None:
        names = self._store.names("columns")
        return None if names is None else names[:]

    def replace(
        self,
        *,
        c: Any = None,
        lower: Any = None,
        upper: Any = None,
        row_lower: Any = None,
        row_upper: Any = None,
        quadratic: Any = None,
    ) -> Self:
        """A new problem on the same stored matrix. It holds the vectors given in memory."""
        store, workspace, (rows, columns) = self._store, Workspace(), self.shape
        Q, quadratic = (quadratic, None) if is_matrix(quadratic) else (None, quadratic)
        of_rows = {"row_lower": row_lower, "row_upper": row_upper}
        of_columns = {"c": c, "lower": lower, "upper": upper, "quadratic": quadratic}
        pairing = Pairing(of_rows | of_columns)
        row_lower, row_upper = pairing.along(list(of_rows), partial(self._labels, "rows"))
        c, lower, upper, quadratic = pairing.along(
            list(of_columns), partial(self._labels, "columns")
        )
        checked = bounds(lower, upper, columns, workspace)
        checked |= bounds(row_lower, row_upper, rows, workspace, "row_")
        given = {"lower": lower, "upper": upper, "row_lower": row_lower, "row_upper": row_upper}
        vectors = {name: checked[name] for name in given if given[name] is not None}
        if c is not None:
            vectors["cost"] = as_vector(c, columns, workspace, "c")
        manifest = store.manifest
        along_columns = set(
            manifest.long_vectors if manifest.transposed else manifest.short_vectors
        )
        cross, quadratic = None, quadratic if Q is None else Q
        if quadratic is not None:
            along_columns.discard("quadratic")
            labels, names = None if Q is None else self._labels("columns"), store.names("columns")
            q, cross = read_quadratic(quadratic, columns, labels, workspace)
            check_cross_terms(q, cross, names)
            if checked_quadratic(q, manifest.attributes["maximize"], names, workspace) is not None:
                vectors["quadratic"] = q
                along_columns.add("quadratic")
        for name in vectors:
            if (name in along_columns) == manifest.transposed:
                vectors[name] = to_stored_order(store, vectors[name], workspace)
        arrays = {name: np.array(vector[:], np.float64) for name, vector in vectors.items()}
        if not arrays and ("quadratic" in along_columns) == manifest.is_quadratic:
            return self._with_stores((store,))
        return self._with_stores((AmendedStore(store, arrays, {}, along_columns, cross),))

    def _saddle(self) -> Saddle:
        return LinearSaddle(self._store)


class LeastSquares(_Stored):
    """Minimise ½‖Ax − b‖² + ½·damp²·‖x‖² subject to Cx ≤ d and lower ≤ x ≤ upper.

    Either A and b or C and d may be left out. Matrices and `memory` are as in LinearProgram.
    As in SciPy's lsqr, `damp` stands for the further equations damp·x = 0, which follow A's rows.
    """

    _methods = ("ssp-ls", "ssp-dual", "ssp", "cg")
    _automatic = ("ssp-ls", "ssp-dual", "cg")
    _is_replaced = False  # whether it came from `replace`, and so may use what was `_prepared`
    _is_reordered = False  # whether it stands in for a square system in a worse order
    _is_unsorted = False  # whether it is a fit whose store only cg can use
    _damping_rows = 0
    _further_targets = np.zeros((0, 0))  # columns that spsolve wants solved after b, in one run

    def __init__(
        self,
        A: Any = None,
        b: Any = None,
        *,
        C: Any = None,
        d: Any = None,
        lower: Any = -np.inf,
        upper: Any = np.inf,
        damp: float = 0.0,
        memory: Memory = None,
        client: Any = None,
    ):
        workspace = Workspace(memory)
        if client is not None and is_dask(A):
            A = matrix_for(client, A, workspace, "A")
        table = system_table(A, b, C, d, lower, upper, workspace, damp)
        self._is_unsorted = client is None and is_sparse_fit(table, workspace)
        build = store_in_order if self._is_unsorted else partial(store_for, client)
        self._store = build(table, workspace)
        self._damping_rows = self.shape[1] if damp else 0

    def replace(self, *, b: Any) -> Self:
        """A new problem on the same stored matrix, with another b, which it holds in memory."""
        store, workspace = self._store, Workspace()
        count = store.manifest.attributes["equations"] - self._damping_rows
        given = np.array(as_vector(b, count, workspace, "b")[:], np.float64)
        vectors = dict.fromkeys(("row_lower", "row_upper"), given)
        if count < self.shape[0]:
            old = load_table(store, workspace).row_vectors
            vectors = {name: np.append(given, old[name][count:]) for name in vectors}
        if not (store.manifest.is_square or self._is_unsorted):
            vectors = {
                n: np.array(to_stored_order(store, v, workspace)[:]) for n, v in vectors.items()
            }
        other = self._with_stores((AmendedStore(store, vectors, {}),))
        other._is_replaced = True
        return other

    def save(self, store: str | os.PathLike[str], **options: Any) -> None:
        """Writes a zarr store, at a path or an fsspec URL, that `read` opens."""
        SaddleProblem.save(self._sorted(Workspace()), store, **options)

    def _sorted(self, workspace: Workspace) -> Self:
        """The same problem, on the store that `convert` would write."""
        if not self._is_unsorted:
            return self
        other = self._with_stores((build_store(load_table(self._store, workspace), workspace),))
        other._is_unsorted = False
        return other

    @cached_property
    def _prepared(self) -> Prepared:
        return Prepared()

    def _with_stores(self, stores: tuple[Store, ...]) -> Self:
        other = super()._with_stores(stores)
        other._prepared = self._prepared
        return other

    def _with_further_targets(self, columns: np.ndarray) -> Self:
        other = self._with_stores(self._stores)
        other._further_targets = columns
        return other

    def _fingerprint(self) -> str:
        if not self._store.manifest.is_square:
            return super()._fingerprint()
        further = self._further_targets.tobytes()
        return xxhash.xxh3_128_hexdigest(self._store.fingerprint().encode() + further)

    def _saddle(self) -> Saddle:
        return LeastSquaresSaddle(self._store)


def _check_offset(offset: Any) -> None:
    if not (isinstance(offset, numbers.Real) and math.isfinite(offset)):
        raise InputError(f"offset must be a finite number, not {offset!r}")


def _names(given: Iterable[str] | None, length: int, argument: str) -> Names | None:
    """Solutions are matched by name, so no two may be the same."""
    if given is None:
        return None
    if isinstance(given, str | bytes) or not isinstance(given, Iterable):
        raise InputError(f"{argument} must be a list of names, not {given!r}")
    names = list(map(str, given))
    if len(names) != length:
        raise InputError(f"{argument} has {len(names)} names, but {length} are needed")
    if len(set(names)) < length:
        [(name, count)] = Counter(names).most_common(1)
        raise InputError(f"{argument} holds {name!r} {count} times")
    try:
        return Names.of(names)
    except UnicodeEncodeError as error:
        raise InputError(f"{argument} holds {error.object!r}, which is not valid text") from None


class _Bounds:
    """A vector of bounds, read as those of an MPS file are."""

    dtype = np.dtype(np.float64)

    def __init__(self, vector: Vector):
        self._vector, self.shape = vector, vector.shape

    def __getitem__(self, part: slice) -> np.ndarray:
        return with_infinities(self._vector[part])


def bounds(
    lower: Any, upper: Any, length: int, workspace: Workspace, prefix: str = ""
) -> dict[str, Vector]:
    """The vectors "lower" and "upper", by their names with `prefix`."""
    return {
        prefix + "lower": _bound(lower, np.inf, length, workspace, prefix + "lower"),
        prefix + "upper": _bound(upper, -np.inf, length, workspace, prefix + "upper"),
    }


def _bound(given: Any, impossible: float, length: int, workspace: Workspace, name: str) -> Vector:
    given = -impossible if given is None else given
    vector = _Bounds(as_vector(given, length, workspace, name, allow_infinite=True))
    # One number needs one look, which lets a matrix that claims 10¹⁰ columns be refused at once.
    for part in slices(min(length, 1) if np.isscalar(given) else length, workspace.chunk):
        if (wrong := np.flatnonzero(vector[part] == impossible)).size:
            raise InputError(
                f"{name}[{part.start + wrong[0]}] is {impossible}, which no x can meet"
            )
    return vector


def system_table(
    A: Any,
    b: Any,
    C: Any,
    d: Any,
    lower: Any,
    upper: Any,
    workspace: Workspace,
    damp: float = 0.0,
    names: Names | None = None,
) -> Table:
    """`names` are those of the columns, where the matrices were read from files."""
    if not (isinstance(damp, numbers.Real) and 0 <= damp < math.inf):
        raise InputError(f"damp must be a finite number, at least 0, not {damp!r}")
    if (A is None) != (b is None) or (C is None) != (d is None):
        raise InputError("a matrix and its right-hand side go together: A with b, and C with d")
    if A is None and C is None:
        raise InputError("give equations (A and b), inequalities (C and d), or both")
    given = Pairing({"A": A, "b": b, "C": C, "d": d, "lower": lower, "upper": upper})
    [b], [d], A, C = given.rows("A", ["b"]), given.rows("C", ["d"]), given["A"], given["C"]
    matrices, row_lower, row_upper = [], [], []
    if A is not None:
        matrices.append(as_matrix(A, workspace, "A"))
        row_lower.append(as_vector(b, matrices[0].shape[0], workspace, "b"))
        row_upper.append(row_lower[0])
    if C is not None:
        matrices.append(as_matrix(C, workspace, "C"))
        count = matrices[-1].shape[0]
        row_lower.append(np.broadcast_to(-np.inf, (count,)))
        row_upper.append(_bound(d, -np.inf, count, workspace, "d"))
    columns = matrices[0].shape[1]
    if matrices[-1].shape[1] != columns:
        raise InputError(f"A has {columns} columns, but C has {matrices[-1].shape[1]}")
    if A is not None and C is not None:
        warn_of_reordered_columns(zip("AC", (A, C), matrices, strict=True))
    names = names or column_names(C if A is None else A, matrices[0])
    lower, upper = given.along(
        ["lower", "upper"],
        lambda: (
            names[:] if names else column_labels(A, matrices[0]) or column_labels(C, matrices[-1])
        ),
    )
    equations = 0 if A is None else matrices[0].shape[0]
    if damp:
        diagonal, zeros = np.arange(columns), np.broadcast_to(0.0, (columns,))
        values, place = np.broadcast_to(float(damp), (columns,)), int(A is not None)
        matrices.insert(place, Triplets((columns, columns), diagonal, diagonal, values))
        row_lower.insert(place, zeros)
        row_upper.insert(place, zeros)
        equations += columns
    return Table(
        "system",
        stack(matrices),
        {"row_lower": concatenate(row_lower), "row_upper": concatenate(row_upper)},
        bounds(lower, upper, columns, workspace),
        {"equations": equations},
        column_names=names,
    )
