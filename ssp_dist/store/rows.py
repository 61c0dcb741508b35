"""Blocks straight from runs of rows, which need no sort."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from ssp_dist.core.workspace import Vector, Workspace, slices
from ssp_dist.store.base import Block, Manifest, Store
from ssp_dist.store.blocks import ENTRY_BYTES, LARGEST_BLOCK_BYTES, bytes_per_row, require_sides
from ssp_dist.store.memory import MemoryStore
from ssp_dist.store.places.folders import Location
from ssp_dist.store.write import Header, new_store

# From this share of nonzeros, BLAS on the whole block is quicker than loops that skip the zeros.
_NEARLY_FULL = 0.25
_ROW_BYTES = bytes_per_row(2)


def rows_per_block(width: int) -> int:
    return max(LARGEST_BLOCK_BYTES // (ENTRY_BYTES * width + _ROW_BYTES), 1)


def dense_block(rows: np.ndarray, vectors: dict[str, np.ndarray], may_keep_zeros: bool) -> Block:
    """It may share memory with its arguments. Only a regression's method takes explicit zeros."""
    rows, (height, width) = _for_kernels(rows, np.float64), rows.shape
    vectors = {name: _for_kernels(each, np.float64) for name, each in vectors.items()}
    columns, nonzero = _full_indices(height, width), rows != 0
    if np.count_nonzero(nonzero) >= (_NEARLY_FULL if may_keep_zeros else 1) * rows.size:
        return Block(np.arange(height + 1, dtype=np.uint32) * width, columns, rows.ravel(), vectors)
    indptr = np.append(0, np.count_nonzero(nonzero, axis=1).cumsum()).astype(np.uint32)
    kept = np.flatnonzero(nonzero)
    return Block(indptr, columns[kept], rows.ravel()[kept], vectors)


@functools.lru_cache(maxsize=2)
def _full_indices(height: int, width: int) -> np.ndarray:
    return np.tile(np.arange(width, dtype=np.uint32), height)


def _for_kernels(values: np.ndarray, dtype: type) -> np.ndarray:
    return np.require(values, dtype, ("C", "A", "W", "E"))


def store_of_rows(
    matrix: Any,
    vectors: dict[str, Vector],
    workspace: Workspace,
    scratch: Location | None = None,
    may_borrow: bool = False,
) -> Store:
    """For a regression, from a finite NumPy matrix, or one in SciPy's canonical CSR format.

    If it `may_borrow` and fits the budget, the store is a view of the matrix.
    """
    height, width = matrix.shape
    require_sides(height, width, workspace)
    size = ENTRY_BYTES * matrix.size + _ROW_BYTES * height  # SciPy's size counts the entries
    blocks = _blocks(matrix, vectors, whole=size <= 2 * LARGEST_BLOCK_BYTES)
    if may_borrow and scratch is None and size <= workspace.data_bytes // 3:
        held = list(blocks)
        heights = tuple(len(origin) for _, origin in held)
        nonzeros = tuple(len(block.data) for block, _ in held)
        names = tuple(sorted(vectors))
        manifest = Manifest("samples", (height, width), False, heights, nonzeros, {}, names)
        return MemoryStore(manifest, held, {}, {})
    header = Header("samples", (height, width), False, {})
    with new_store(header, size, workspace, None, False, scratch) as writer:
        for index, (block, origin) in enumerate(blocks):
            writer.add_block(index, block, origin)
    return writer.store


def _blocks(
    matrix: Any, vectors: dict[str, Vector], whole: bool
) -> Iterator[tuple[Block, np.ndarray]]:
    height, width = matrix.shape
    is_dense = isinstance(matrix, np.ndarray)
    parts = iter([slice(0, height)])
    if not whole:
        parts = slices(height, rows_per_block(width)) if is_dense else _runs(matrix.indptr)
    for part in parts:
        own = {name: _for_kernels(vector[part], np.float64) for name, vector in vectors.items()}
        block = dense_block(matrix[part], own, True) if is_dense else _csr_block(matrix, part, own)
        yield block, np.arange(part.start, part.stop)


def _runs(indptr: np.ndarray) -> Iterator[slice]:
    start, height = 0, len(indptr) - 1
    while start < height:
        ends = indptr[start : start + LARGEST_BLOCK_BYTES // _ROW_BYTES + 1]
        ends = ends[: np.searchsorted(ends, int(ends[0]) + LARGEST_BLOCK_BYTES // ENTRY_BYTES)]
        sizes = ENTRY_BYTES * (ends - ends[0]).astype(np.int64) + _ROW_BYTES * np.arange(len(ends))
        count = max(int(np.searchsorted(sizes, LARGEST_BLOCK_BYTES)) - 1, 1)
        yield slice(start, start + count)
        start += count


def _csr_block(matrix: Any, part: slice, vectors: dict[str, np.ndarray]) -> Block:
    indptr = matrix.indptr[part.start : part.stop + 1]
    entries = slice(indptr[0], indptr[-1])
    indices = matrix.indices[entries]
    indices = indices.view(np.uint32) if indices.dtype == np.int32 else indices
    return Block(
        (indptr - indptr[0]).astype(np.uint32),
        _for_kernels(indices, np.uint32),
        _for_kernels(matrix.data[entries], np.float64),
        vectors,
    )
