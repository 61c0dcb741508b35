"""The store of a square system, which keeps the input's order, so that row i goes with unknown i.

It is neither shuffled nor cut. Its manifest has the attribute "square". Some fits are kept in
order too, but only in memory.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ssp_dist.core.table import Matrix, Table
from ssp_dist.core.workspace import Vector, Workspace, slices
from ssp_dist.errors import InputError
from ssp_dist.store.base import SIDES, SQUARE, Block, Store
from ssp_dist.store.blocks import ENTRY_BYTES, block_count, bytes_per_row, fill_blocks
from ssp_dist.store.buckets import distribute, make_pairs, sort_bucket
from ssp_dist.store.cut import LEAST_SHORT
from ssp_dist.store.partition import check_positions
from ssp_dist.store.places.folders import Location
from ssp_dist.store.write import Header, new_store, stays_in_memory

REORDERING_BYTES = 16  # for each unknown, to find a better order than the input's
_FIT_BYTES_PER_ENTRY = 500
_ROW_BYTES = bytes_per_row(2)
_FREE = {"lower": -np.inf, "upper": np.inf}


def is_square_system(table: Table, workspace: Workspace) -> bool:
    """Whether it has as many equations as unknowns, and no inequality or bound."""
    return 0 < table.matrix.shape[0] == table.matrix.shape[1] and _is_plain(table, workspace)


def is_sparse_fit(table: Table, workspace: Workspace) -> bool:
    """Whether it is tall, with no inequality or bound, many columns and short rows, and small.

    Such a fit is solved in less time than its cut would take, and by no method that samples rows.
    """
    (rows, columns), entries = table.matrix.shape, table.matrix.entry_count
    is_small = _FIT_BYTES_PER_ENTRY * (entries + rows) <= workspace.data_bytes
    is_sparse = LEAST_SHORT <= columns < rows <= entries <= min(3 * rows, 60 * columns)
    if not (is_sparse and is_small and hasattr(table.matrix, "as_csr")):
        return False
    # A cut depends on the order of the entries, and so must find the same one if it is made later.
    return table.matrix.as_csr(may_copy=False) is not None and _is_plain(table, workspace)


def _is_plain(table: Table, workspace: Workspace) -> bool:
    if table.kind != "system" or table.attributes.get("equations") != table.matrix.shape[0]:
        return False
    return all(_is_free(name, table.column_vectors[name], workspace) for name in _FREE)


def holds_square_system(store: Store, workspace: Workspace) -> bool:
    """The same of a store, which may be a shuffled one from an earlier release."""
    manifest = store.manifest
    if manifest.is_square or not 0 < manifest.long == manifest.short:
        return manifest.is_square
    parts = None, *range(manifest.parts)
    return manifest.attributes.get("equations") == manifest.long and all(
        _is_free(name, store.short_part(name, part), workspace) for name in _FREE for part in parts
    )


def is_banded(store: Store) -> bool:
    """Whether nearly all entries of the middle block lie near the diagonal."""
    size, middle = store.manifest.long, len(store.manifest.block_rows) // 2
    indptr, indices, *_ = store.stored_block(middle)
    distances = abs(store.origin(middle).repeat(np.diff(indptr)) - indices)
    return bool(np.count_nonzero(distances > size // 32) <= indices.size // 10)


def _is_free(name: str, bounds: Vector, workspace: Workspace) -> bool:
    parts = slices(bounds.shape[0], workspace.chunk)
    return all((bounds[part] == _FREE[name]).all() for part in parts)


def store_in_order(
    table: Table,
    workspace: Workspace,
    destination: Location | None = None,
    overwrite: bool = False,
    scratch: Location | None = None,
) -> Store:
    """A matrix that has `as_csr` needs no sort."""
    matrix, (size, width) = table.matrix, table.matrix.shape
    count, blocks = _blocks(matrix, workspace)
    header = Header(
        "system", matrix.shape, False, table.attributes | ({SQUARE: True} if size == width else {})
    )
    total = ENTRY_BYTES * count + (_ROW_BYTES + 8 * len(table.column_vectors)) * size
    with new_store(header, total, workspace, destination, overwrite, scratch) as writer:
        part = slice(0, 0)
        for index, block in enumerate(blocks):
            part = slice(part.stop, part.stop + block.indptr.size - 1)
            for name, vector in table.row_vectors.items():
                block.vectors[name] = np.ascontiguousarray(vector[part], np.float64)
            writer.add_block(index, block, np.arange(part.start, part.stop))
            workspace.report("writing blocks", part.stop, size)
        for name, vector in table.column_vectors.items():
            is_known = name in _FREE
            writer.add_short_vector(
                name, np.broadcast_to(_FREE[name], width) if is_known else vector
            )
        for side, names in zip(SIDES, (table.row_names, table.column_names), strict=True):
            if names is not None:
                writer.add_names(side, names)
    return writer.store


def _blocks(matrix: Matrix, workspace: Workspace) -> tuple[int, Iterator[Block]]:
    """Gives the number of nonzero entries, and blocks without vectors."""
    may_copy = stays_in_memory(2 * ENTRY_BYTES * matrix.entry_count, workspace)
    if hasattr(matrix, "as_csr") and (rows := matrix.as_csr(may_copy)) is not None:
        return rows.nnz, _blocks_of_csr(rows)
    (size, width), count = matrix.shape, 0
    bits = width.bit_length()

    def pairs() -> Iterator[np.ndarray]:
        nonlocal count
        seen, total = 0, matrix.entry_count
        for rows, columns, values in matrix.entries(workspace.chunk):
            if (seen := seen + len(values)) > total:
                raise InputError(f"the matrix has more than the {total} entries that it had before")
            check_positions(matrix, rows, columns)
            is_kept = values != 0
            count += int(np.count_nonzero(is_kept))
            yield make_pairs((rows << bits | columns)[is_kept], values[is_kept])
            workspace.report("sorting", seen, total)

    buckets = distribute(pairs(), matrix.entry_count, range(size << bits), workspace)
    in_order = (sort_bucket(bucket, bits) for bucket in buckets)
    return count, fill_blocks(in_order, count, size, width, _ROW_BYTES)


def _blocks_of_csr(rows: Any) -> Iterator[Block]:
    """Gives the blocks that `fill_blocks` would."""
    (size, width), indptr, start = rows.shape, rows.indptr, 0
    total = ENTRY_BYTES * rows.nnz + _ROW_BYTES * size
    block_bytes = -(-total // block_count(total))
    while start < size:
        ends = indptr[start : start + block_bytes // _ROW_BYTES + 2].astype(np.int64)
        ends -= ends[0]
        sizes = ENTRY_BYTES * ends + _ROW_BYTES * np.arange(ends.size)
        height = min(int(sizes.searchsorted(block_bytes)), ends.size - 1)
        entries = slice(indptr[start], indptr[start + height])
        indices = rows.indices[entries]
        if indices.size and not 0 <= indices.min() <= indices.max() < width:
            raise InputError(f"an entry lies outside the matrix's {width} columns")
        data = np.ascontiguousarray(rows.data[entries], np.float64)
        yield Block(ends[: height + 1].astype(np.uint32), indices.astype(np.uint32), data, {})
        start += height
