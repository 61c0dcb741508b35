"""From a Table to a store: transpose if that makes the rows many, shuffle them, and cut blocks."""

from collections.abc import Iterator

import numpy as np

from ssp_dist.core.table import Matrix, Table
from ssp_dist.core.workspace import Vector, Workspace, slices
from ssp_dist.errors import InputError
from ssp_dist.store.base import SIDES, Store
from ssp_dist.store.blocks import ENTRY_BYTES, bytes_per_row, cut_blocks, require_sides
from ssp_dist.store.buckets import distribute, make_pairs, sort_bucket
from ssp_dist.store.buffers import common_value
from ssp_dist.store.folders import Location
from ssp_dist.store.order import Shuffle
from ssp_dist.store.write import Header, check_target, new_store


def build_store(
    table: Table,
    workspace: Workspace,
    destination: Location | None = None,
    *,
    overwrite: bool = False,
    seed: int = 0,
) -> Store:
    """The store depends on the table and the seed alone, and not on the budget.

    Without a destination it is in memory if it fits, or else in a scratch folder that goes with it.
    """
    rows, columns = shape = table.matrix.shape
    header = Header(table.kind, shape, table.kind == "lp" and columns > rows, table.attributes)
    long, short = header.sides
    require_sides(long, short, workspace)
    check_target(destination, overwrite, long * bytes_per_row(0))
    _check_vectors(table)
    by_side = (table.row_vectors, table.column_vectors)
    long_vectors, short_vectors = by_side[header.transposed], by_side[not header.transposed]
    given_names = zip(SIDES, (table.row_names, table.column_names), strict=True)
    names = {side: side_names for side, side_names in given_names if side_names is not None}

    shuffle, column_bits = Shuffle(long, seed), short.bit_length()
    entries = _KeyedEntries(table.matrix, header.transposed, shuffle, column_bits, workspace)
    buckets = distribute(entries, table.matrix.entry_count, range(long << column_bits), workspace)
    shuffled = {name: _shuffled(v, shuffle, workspace) for name, v in long_vectors.items()}

    row_bytes = bytes_per_row(len(shuffled))
    size = ENTRY_BYTES * entries.count + row_bytes * long + 8 * short * len(short_vectors)
    size += sum(each.text.shape[0] + 8 * each.ends.shape[0] for each in names.values())
    sorted_pairs = (sort_bucket(bucket, column_bits) for bucket in buckets)
    with new_store(header, size, workspace, destination, overwrite) as writer:
        part = slice(0, 0)
        for index, block in enumerate(
            cut_blocks(sorted_pairs, entries.count, long, short, row_bytes)
        ):
            part = slice(part.stop, part.stop + len(block.indptr) - 1)
            block.vectors.update({n: np.ascontiguousarray(v[part]) for n, v in shuffled.items()})
            writer.add_block(index, block, shuffle.origin(part))
            workspace.report("writing blocks", part.stop, long)
        for name, vector in short_vectors.items():
            writer.add_short_vector(name, vector)
        for side, side_names in names.items():
            writer.add_names(side, side_names)
    return writer.store


def _check_vectors(table: Table) -> None:
    by_side = (table.row_vectors, table.column_vectors)
    for side, length, vectors in zip(SIDES, table.matrix.shape, by_side, strict=True):
        for name, vector in vectors.items():
            if tuple(vector.shape) != (length,):
                raise InputError(
                    f"{name} has shape {tuple(vector.shape)}, but the matrix has {length} {side}"
                )


def _shuffled(vector: Vector, shuffle: Shuffle, workspace: Workspace) -> Vector:
    """Most bounds are one value throughout, and need no shuffle."""
    first = np.asarray(vector[:1], np.float64)
    for part in slices(shuffle.length, workspace.chunk):
        if common_value(np.concatenate([first, vector[part]], dtype=np.float64)) is None:
            return shuffle.shuffled(vector, workspace)
    return np.broadcast_to(first, (shuffle.length,))


class _KeyedEntries:
    """The nonzero entries of K as pairs, keyed by stored row and column, and counted as they go."""

    def __init__(
        self, matrix: Matrix, transposed: bool, shuffle: Shuffle, bits: int, workspace: Workspace
    ):
        self.count = 0
        self._matrix, self._transposed, self._shuffle = matrix, transposed, shuffle
        self._column_bits, self._workspace = bits, workspace

    def __iter__(self) -> Iterator[np.ndarray]:
        seen, total = 0, self._matrix.entry_count
        for *positions, values in self._matrix.entries(self._workspace.chunk):
            seen += len(values)
            if seen > total:
                raise InputError(f"the matrix has more than the {total} entries that it had before")
            for side, length, indices in zip(SIDES, self._matrix.shape, positions, strict=True):
                if len(indices) and (indices.min() < 0 or indices.max() >= length):
                    raise InputError(f"an entry lies outside the matrix's {length} {side}")
            keys = self._shuffle.stored(positions[self._transposed])
            keys <<= self._column_bits
            keys |= positions[not self._transposed]
            if not values.all():
                keys, values = keys[values != 0], values[values != 0]
            self.count += len(values)
            yield make_pairs(keys, values)
            self._workspace.report("shuffling", seen, total)
