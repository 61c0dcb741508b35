"""The DataFrames of pandas and Dask, and dense arrays, as tables."""

import contextlib
import sys
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ssp_dist.core.workspace import Workspace, slices
from ssp_dist.errors import InputError
from ssp_dist.formats.tables.base import NOT_NUMBERS, Frame, Partition, is_instance, spelled
from ssp_dist.formats.tables.tasks import compute, is_lazy
from ssp_dist.formats.tables.together import is_on_cluster

_KINDS = {
    "text": "text",
    "M": "dates",
    "m": "durations",
    "c": "complex values (Complex data not supported)",
}


def is_dask_frame(obj: Any) -> bool:
    return is_instance(obj, "dask.dataframe", "DataFrame")


def is_dask_series(obj: Any) -> bool:
    return is_instance(obj, "dask.dataframe", "Series")


def is_data_frame(obj: Any) -> bool:
    """One that is wholly sparse is better read as a SciPy matrix."""
    if is_instance(obj, "pandas", "DataFrame"):
        sparse = sys.modules["pandas"].SparseDtype
        return not (obj.shape[1] and all(isinstance(each, sparse) for each in obj.dtypes))
    return is_dask_frame(obj)


def as_frame(obj: Any, source: str, client: Any = None, fuse: bool = True) -> Frame:
    """Takes a DataFrame, or a dense matrix of NumPy or Dask. `fuse` is as in `delayed_parts`."""
    names = list(obj.columns) if hasattr(obj, "columns") else range(obj.shape[1])
    if not is_lazy(obj):
        return Frame(source, names, [_InMemory(obj, source)], lambda: [len(obj)], False)
    import dask

    parts = delayed_parts(obj, fuse)
    header = dask.delayed(names, traverse=False) if is_dask_frame(obj) else None
    partitions = [
        dask.delayed(_InMemory)(part, f"{source}, partition {index}", header)
        for index, part in enumerate(parts)
    ]
    # What a default client has computed lies on its cluster, and not on one that we start.
    is_portable = client is not None or not is_on_cluster(None)
    return Frame(source, names, partitions, lambda: part_heights(obj, parts, client), is_portable)


def with_spelled_numbers(table: Any) -> Any:
    """Reads a DataFrame's columns of text such as "1.5" as numbers, as the SVMs and problems do."""
    if not is_data_frame(table) or not any(dtype.kind in "OU" for dtype in table.dtypes):
        return table
    if is_dask_frame(table):
        return table.map_partitions(with_spelled_numbers, meta=table._meta, enforce_metadata=False)
    table = table.copy(deep=False)
    for position, dtype in enumerate(table.dtypes):
        if dtype.kind in "OU":
            with contextlib.suppress(TypeError, ValueError):  # other text is refused by its name
                table.isetitem(position, table.iloc[:, position].astype(np.float64))
    return table


def delayed_parts(collection: Any, fuse: bool = True) -> list[Any]:
    """A Dask collection's runs of whole rows. A fused array shares no task with another."""
    if not is_instance(collection, "dask.array", "Array"):
        return collection.to_delayed()
    whole_rows = collection.rechunk(dict.fromkeys(range(1, collection.ndim), -1))
    return list(whole_rows.to_delayed(optimize_graph=fuse).ravel())


def part_heights(collection: Any, parts: list[Any], client: Any) -> list[int]:
    if is_instance(collection, "dask.array", "Array") and not np.isnan(collection.shape[0]):
        return list(collection.chunks[0])
    return compute(len, [(part,) for part in parts], client)


def are_of_one_frame(frame: Any, column: Any) -> bool:
    """Whether a Dask Series has the very rows of a Dask DataFrame, as its own columns have.

    They must then be computed together: after a shuffle, rows come in another order each time.
    """
    if not (is_dask_frame(frame) and is_dask_series(column)):
        return False
    from dask.dataframe.dask_expr._expr import are_co_aligned

    def inputs(collection: Any) -> set[str]:
        return {each._name for each in collection.expr.walk() if not each.dependencies()}

    # Two readings of one file count as aligned, but Dask may partition them differently.
    return inputs(frame) == inputs(column) and are_co_aligned(frame.expr, column.expr)


def one_column(vector: Any, name: str) -> Any:
    if vector.ndim == 2 and vector.shape[1] == 1:
        return getattr(vector, "iloc", vector)[:, 0]
    if vector.ndim != 1:
        raise InputError(f"{name} must be a single column")
    return vector


def column_values(column: Any, as_labels: bool, source: str, name: Any) -> np.ndarray:
    """A Series or an array, as Partition.column gives it."""
    is_series = hasattr(column, "isna")
    if as_labels:
        if is_series and column.isna().any():
            return column.to_numpy(object, na_value=None)
        return np.asarray(column)
    kind = getattr(getattr(column.dtype, "categories", column), "dtype", column.dtype).kind
    try:
        if is_series and kind in "OU":
            column = column.astype(object).where(column.notna(), np.nan)
            kind = "text" if any(isinstance(each, str) for each in column) else kind
        if kind not in _KINDS:
            if is_series:
                return column.to_numpy(np.float64, na_value=np.nan)
            return np.asarray(column, np.float64)
    except (TypeError, ValueError):
        pass
    held = _KINDS.get(kind, "text or other objects")
    raise InputError(f"{source}: {NOT_NUMBERS.format(spelled(name), held)}")


class _InMemory(Partition):
    def __init__(self, table: Any, source: str, header: list[Any] | None = None):
        """Dask does not hold a partition to the `header` that its DataFrame declares."""
        if arrow := sys.modules.get("pyarrow"):  # which would keep what it took to read this
            arrow.default_memory_pool().release_unused()
        if header is not None and list(table.columns) != header:
            if table.columns.has_duplicates or set(table.columns) != set(header):
                raise InputError(f"{source} has other columns than its DataFrame declares")
            table = table[header]
        self._is_pandas = hasattr(table, "iloc")
        if is_instance(table, "scipy.sparse", "sparray", "spmatrix"):
            table = table.toarray()  # of a Dask array that claims to be dense
        self._table, self._source, self.height = table, source, len(table)
        self.names = list(table.columns) if self._is_pandas else range(table.shape[1])

    def place(self, row: int) -> str:
        return f"{self._source}, row {row}"

    def column(self, position: int, as_labels: bool) -> Iterator[np.ndarray]:
        for part in slices(self.height, 2**18):
            yield self._values(part, position, as_labels)

    def _values(self, part: slice, position: int, as_labels: bool = False) -> np.ndarray:
        cells = (self._table.iloc if self._is_pandas else self._table)[part, position]
        return column_values(cells, as_labels, self._source, self.names[position])

    def _rows(
        self, columns: Sequence[int], step: int, workspace: Workspace
    ) -> Iterator[np.ndarray]:
        table, chosen = self._table, list(columns)
        dtypes = table.dtypes.iloc[chosen] if self._is_pandas else [table.dtype]
        is_plain = all(isinstance(each, np.dtype) and each.kind in "biuf" for each in dtypes)
        for part in slices(self.height, step):
            if not is_plain:
                yield np.column_stack([self._values(part, position) for position in chosen])
            elif self._is_pandas:
                yield np.array(table.iloc[part].iloc[:, chosen].to_numpy(np.float64), order="C")
            else:
                yield table[part].take(chosen, axis=1).astype(np.float64, order="C", copy=False)
