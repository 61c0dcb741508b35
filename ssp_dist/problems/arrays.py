"""Users' arrays, of any library, as checked matrices and vectors. They are read, never changed."""

import itertools
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ssp_dist.core.crew import task_workspace
from ssp_dist.core.table import Entries, Matrix, Names, Triplets
from ssp_dist.core.workspace import Spool, Vector, Workspace, slices
from ssp_dist.errors import InputError
from ssp_dist.formats.tables.base import is_instance
from ssp_dist.formats.tables.frames import (
    is_dask_frame,
    is_dask_series,
    is_data_frame,
    with_spelled_numbers,
)
from ssp_dist.formats.tables.parquet_files import is_parquet
from ssp_dist.formats.tables.reader import read_table
from ssp_dist.formats.text.lines import warn
from ssp_dist.store.base import Store
from ssp_dist.store.disk import open_store
from ssp_dist.store.load import StoredMatrix


def as_matrix(obj: Any, workspace: Workspace, name: str) -> Matrix:
    """Takes NumPy, lists, SciPy, zarr, Dask, a table, a store, or an iterator of row blocks.

    Dask arrays, tables and iterators are read now, and copied.
    """
    is_location = isinstance(obj, str | os.PathLike)
    if is_parquet(obj) if is_location else is_data_frame(obj) and _may_have_cells(obj):
        return read_table(with_spelled_numbers(obj), name, workspace).matrix
    if is_location:
        obj = open_store(obj)
    if is_instance(obj, "scipy.sparse.linalg", "LinearOperator"):
        raise InputError(
            f"{name} is a LinearOperator, which gives only products, and the solver reads a matrix "
            "by its entries: pass a NumPy or SciPy sparse matrix, a Dask array or an iterator of "
            "row blocks"
        )
    if isinstance(obj, Store):
        return StoredMatrix(obj)
    if hasattr(obj, "entry_count"):
        return obj
    if is_dask(obj):
        return _spool_dask(obj, workspace, name)
    if isinstance(obj, Iterator):
        return _spool_row_blocks(obj, workspace, name)
    if isinstance(obj, list | tuple) and any(map(_is_sparse, obj)):
        return _spool_row_blocks(obj, workspace, name)
    return _checked(obj, workspace, name)


def as_vector(
    obj: Any, length: int, workspace: Workspace, name: str, *, allow_infinite: bool = False
) -> Vector:
    """Takes a number, which stands for every item, or `length` of them, also as a row or column."""
    if is_dask_series(obj) or is_dask_frame(obj):
        obj = _spool_partitions(obj, workspace, name)
    if _is_sparse(obj) and (obj.ndim == 1 or 1 in obj.shape):
        obj = obj.toarray()
    vector = _real_array(obj, name)
    shape = tuple(vector.shape)
    if shape == ():
        value = np.asarray(vector, np.float64)
        if _refused(value, allow_infinite):
            raise InputError(f"{name} is {_spell(float(value))}")
        return np.broadcast_to(value, (length,))
    if is_dask(vector) and np.isnan(shape).any():
        vector = vector.copy().compute_chunk_sizes()
        shape = vector.shape
    if shape not in ((length,), (length, 1), (1, length)):
        raise InputError(f"{name} must be one number or {length} of them, not of shape {shape}")

    checked = _Floats(vector, length)
    # Slicing a Dask array computes whole chunks, so that is done once for each.
    spool = workspace.spool() if is_dask(vector) else None
    pieces: Iterable[np.ndarray] = (checked[part] for part in slices(length, workspace.chunk))
    if spool is not None:
        pieces = (np.asarray(_real_array(b.compute(), name)).ravel() for b in vector.blocks.ravel())
    start = 0
    for values in pieces:
        if (bad := _refused(values, allow_infinite)).any():
            at = int(bad.argmax())
            raise InputError(f"{name} has {_spell(values[at])} at position {start + at}")
        start += len(values)
        if spool is not None:
            spool.append(values)
    if spool is not None:
        return spool
    return vector if len(shape) == 1 and vector.dtype == np.float64 else checked


def as_columns(obj: Any, length: int, workspace: Workspace, name: str) -> np.ndarray:
    """Takes a vector, or a matrix with `length` rows, and gives a dense matrix."""
    array = _real_array(obj.toarray() if _is_sparse(obj) else obj, name)
    if len(array.shape) != 2 or array.shape[0] != length:
        return np.asarray(as_vector(array, length, workspace, name)[:])[:, None]
    _checked(array, workspace, name)
    return np.asarray(array[:], np.float64)


def chunk_entries(obj: Any, name: str, corner: tuple[int, int], count: int) -> Iterator[Entries]:
    """Those of a chunk that lies at `corner` of the user's matrix, about `count` at a time."""
    for rows, columns, values in _checked(obj, task_workspace(), name, corner).entries(count):
        yield Entries(rows + corner[0], columns + corner[1], values)


def stack(matrices: Sequence[Matrix]) -> Matrix:
    """One matrix above the next."""
    widths = [matrix.shape[1] for matrix in matrices]
    if len(set(widths)) != 1:
        raise InputError(f"the matrices must have the same number of columns, not {widths}")
    return matrices[0] if len(matrices) == 1 else _Stack(tuple(matrices))


def concatenate(vectors: Sequence[Vector]) -> Vector:
    return vectors[0] if len(vectors) == 1 else _Chain(tuple(vectors))


def is_dask(obj: Any) -> bool:
    return "dask.array" in sys.modules and isinstance(obj, sys.modules["dask.array"].Array)


def column_names(obj: Any, matrix: Matrix) -> Names | None:
    """Of the table that `as_matrix` made this matrix from."""
    is_table = is_data_frame(obj) or isinstance(obj, str | os.PathLike)
    return matrix.store.names("columns") if is_table and isinstance(matrix, StoredMatrix) else None


def column_labels(obj: Any, matrix: Matrix) -> list[str] | None:
    """What a Series along the columns may be indexed by: also a DataFrame's dates or numbers."""
    if is_instance(obj, "pandas", "DataFrame") or is_dask_frame(obj):
        is_numbered = list(obj.columns) == list(range(len(obj.columns)))
        return None if is_numbered else list(map(str, obj.columns))
    names = column_names(obj, matrix)
    return None if names is None else names[:]


def warn_of_reordered_columns(given: Iterable[tuple[str, Any, Matrix]]) -> None:
    """For the matrices of one problem, each with what it is called and what it was made from."""
    named = [(called, found) for called, *each in given if (found := column_names(*each))]
    for (first, one), (second, other) in itertools.pairwise(named):
        for part in slices(min(one.count, other.count), 2**16):
            if (ones := one[part]) != (others := other[part]) and set(ones) == set(others):
                warn(f"{first} and {second} order their columns differently, and go by position")
                return


def _may_have_cells(frame: Any) -> bool:
    return is_dask_frame(frame) or frame.size > 0


def _is_sparse(obj: Any) -> bool:
    return "scipy.sparse" in sys.modules and sys.modules["scipy.sparse"].issparse(obj)


def _real_array(obj: Any, name: str) -> Any:
    """`obj` itself if it is read a slice at a time, or else a NumPy array."""
    if np.ma.isMaskedArray(obj) and np.ma.is_masked(obj):
        raise InputError(f"{name} has masked values")
    lazy = _is_sparse(obj) or hasattr(obj, "chunks") and not hasattr(obj, "dims")
    lazy = lazy or hasattr(obj, "dtype") and not hasattr(obj, "__array__") and hasattr(obj, "shape")
    try:
        array = obj if lazy else np.asarray(obj)
        if array.dtype.kind == "O" and obj is not None:
            array = np.asarray(array, np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a rectangular array of real numbers") from None
    if array.dtype.kind not in "biuf":
        found = {"c": "complex ones", "U": "text", "O": "None"}.get(array.dtype.kind, array.dtype)
        raise InputError(f"{name} must hold real numbers, not {found}")
    return array


def _refused(values: np.ndarray, allow_infinite: bool) -> np.ndarray:
    return np.isnan(values) if allow_infinite else ~np.isfinite(values)


def _spell(value: float) -> str:
    return "NaN" if np.isnan(value) else "an infinite value"


def _checked(obj: Any, workspace: Workspace, name: str, corner: Sequence[int] = (0, 0)) -> Matrix:
    """`corner` is where `obj` lies in the user's matrix."""
    array = _real_array(obj, name)
    if len(array.shape) != 2:
        raise InputError(f"{name} must have two dimensions, not shape {array.shape}")
    if _is_sparse(array) and array.format not in ("csr", "csc"):
        array = array.tocoo(copy=False)
    if _is_sparse(array):
        stored = (array.data[part] for part in slices(array.nnz, workspace.chunk))
        if all(np.isfinite(np.asarray(values, np.float64)).all() for values in stored):
            return _Array(array, array.nnz)
    count = 0
    for rows, columns, values in _Array(array, 0).entries(workspace.chunk):
        count += len(values)
        if not np.isfinite(values).all():
            at = np.isfinite(values).argmin()
            place = f"row {corner[0] + rows[at]}, column {corner[1] + columns[at]}"
            raise InputError(f"{name} has {_spell(values[at])} in {place}")
    return _Array(array, count)


def _spool_blocks(
    blocks: Iterable[tuple[tuple[int, int], Matrix]], workspace: Workspace, name: str
) -> Matrix:
    spools: list[Spool] = [workspace.spool(dtype) for dtype in (np.int64, np.int64, np.float64)]
    shape = (0, 0)
    for (top, left), block in blocks:
        for rows, columns, values in block.entries(workspace.chunk):
            for spool, part in zip(spools, (rows + top, columns + left, values), strict=True):
                spool.append(part)
        shape = (top + block.shape[0], left + block.shape[1])
        workspace.report(f"reading {name}", len(spools[0]), None)
    return Triplets(shape, *spools)


def _spool_row_blocks(row_blocks: Iterable[Any], workspace: Workspace, name: str) -> Matrix:
    def placed() -> Iterator[tuple[tuple[int, int], Matrix]]:
        top, width = 0, None
        for index, obj in enumerate(row_blocks):
            block = _checked(obj, workspace, name, (top, 0))
            if width not in (None, block.shape[1]):
                raise InputError(
                    f"block {index} of {name} has {block.shape[1]} columns, not {width}"
                )
            yield (top, 0), block
            top, width = top + block.shape[0], block.shape[1]
        if width is None:
            raise InputError(f"{name} gave no row blocks: an iterator can be read only once")

    return _spool_blocks(placed(), workspace, name)


def _spool_partitions(table: Any, workspace: Workspace, name: str) -> Vector:
    """A Dask Series, or a DataFrame of one column or one row."""
    spool, height = workspace.spool(), 0
    for part in table.astype(np.float64).to_delayed():
        values = part.compute().to_numpy()
        height += len(values)
        spool.append(values.ravel())
    if 1 < height < len(spool):
        raise InputError(f"{name} must be one column, not {len(table.columns)}")
    return spool


def _spool_dask(array: Any, workspace: Workspace, name: str) -> Matrix:
    """Chunk sizes are taken from the computed chunks, since Dask may not know them."""
    if array.ndim != 2:
        raise InputError(f"{name} must have two dimensions, not shape {array.shape}")

    def placed() -> Iterator[tuple[tuple[int, int], Matrix]]:
        top = 0
        for band in array.to_delayed():
            left = 0
            for chunk in band:
                block = _checked(chunk.compute(), workspace, name, (top, left))
                yield (top, left), block
                left += block.shape[1]
            top += block.shape[0]

    return _spool_blocks(placed(), workspace, name)


@dataclass(frozen=True)
class _Array:
    """A dense matrix, or one in SciPy's CSR, CSC or COO format."""

    array: Any
    entry_count: int

    @property
    def shape(self) -> tuple[int, int]:
        return int(self.array.shape[0]), int(self.array.shape[1])

    def entries(self, chunk: int) -> Iterator[Entries]:
        array = self.array
        if not _is_sparse(array):
            return _dense_entries(array, chunk)
        if array.format in ("csr", "csc"):
            return _compressed_entries(array, chunk)
        return Triplets(self.shape, array.row, array.col, array.data).entries(chunk)

    def as_csr(self, may_copy: bool) -> Any:
        """With sorted rows and no zeros. None if it is dense or repeats an entry."""
        rows = self.array
        if not _is_sparse(rows):
            return None
        if rows.format == "csr" and rows.has_canonical_format and rows.data[: rows.nnz].all():
            return rows
        if not may_copy:
            return None
        rows = rows.tocsr(copy=True)
        rows.sum_duplicates()
        if rows.nnz < self.entry_count:
            return None
        rows.eliminate_zeros()
        return rows


def _dense_entries(array: Any, chunk: int) -> Iterator[Entries]:
    height, width = array.shape
    for rows in slices(height, max(chunk // max(width, 1), 1)):
        for columns in slices(width, chunk):
            tile = np.asarray(array[rows, columns], np.float64)
            down, across = np.nonzero(tile)
            yield Entries(down + rows.start, across + columns.start, tile[down, across])


def _compressed_entries(array: Any, chunk: int) -> Iterator[Entries]:
    indptr = array.indptr
    for part in slices(int(indptr[-1]), chunk):
        ends = np.array([part.start, part.stop - 1], indptr.dtype)
        first, last = (np.searchsorted(indptr, ends, side="right") - 1).tolist()
        counts = np.diff(np.clip(indptr[first : last + 2], part.start, part.stop))
        major = np.repeat(np.arange(first, last + 1), counts)
        minor = array.indices[part].astype(np.int64)
        rows, columns = (major, minor) if array.format == "csr" else (minor, major)
        yield Entries(rows, columns, np.asarray(array.data[part], np.float64))


@dataclass(frozen=True)
class _Stack:
    matrices: tuple[Matrix, ...]

    @property
    def shape(self) -> tuple[int, int]:
        return sum(matrix.shape[0] for matrix in self.matrices), self.matrices[0].shape[1]

    @property
    def entry_count(self) -> int:
        return sum(matrix.entry_count for matrix in self.matrices)

    def entries(self, chunk: int) -> Iterator[Entries]:
        top = 0
        for matrix in self.matrices:
            for rows, columns, values in matrix.entries(chunk):
                yield Entries(rows + top, columns, values)
            top += matrix.shape[0]


class _Floats:
    """A vector, a row or a column of any real type, read as a float64 vector."""

    dtype = np.dtype(np.float64)

    def __init__(self, array: Any, length: int):
        self.shape = (length,)
        self._array = array

    def __getitem__(self, part: slice) -> np.ndarray:
        is_row = len(self._array.shape) == 2 and self._array.shape[0] == 1
        return np.asarray(self._array[:, part] if is_row else self._array[part], self.dtype).ravel()


class _Chain:
    dtype = np.dtype(np.float64)

    def __init__(self, vectors: tuple[Vector, ...]):
        self.shape = (sum(vector.shape[0] for vector in vectors),)
        self._vectors = vectors

    def __getitem__(self, part: slice) -> np.ndarray:
        start, stop, _ = part.indices(self.shape[0])
        pieces = [np.empty(0)]
        for vector in self._vectors:
            length = vector.shape[0]
            if max(start, 0) < min(stop, length):
                pieces.append(vector[max(start, 0) : min(stop, length)])
            start, stop = start - length, stop - length
        return np.concatenate(pieces, dtype=self.dtype)
