"""From a Table to a store: choose K's side, put its rows in order, and fill blocks.

The table is one stream, as a file is. What comes in shares is built by striped/build.py.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ssp_dist.core.buffers import common_value
from ssp_dist.core.table import Matrix, Table
from ssp_dist.core.workspace import Vector, Workspace, slices
from ssp_dist.errors import InputError
from ssp_dist.store.base import SIDES, Store
from ssp_dist.store.blocks import (
    ENTRY_BYTES,
    bytes_per_row,
    fill_blocks,
    require_indexable,
    require_sides,
)
from ssp_dist.store.buckets import distribute, make_pairs, sort_bucket
from ssp_dist.store.cut import Cut, find_cut, needs_stripes
from ssp_dist.store.linking import LinkingSort
from ssp_dist.store.order import Order, Shuffle
from ssp_dist.store.ordered import is_square_system, store_in_order
from ssp_dist.store.partition import check_positions
from ssp_dist.store.places.folders import Location
from ssp_dist.store.striped.build import build_striped
from ssp_dist.store.striped.source import source_of
from ssp_dist.store.write import Header, Writer, check_target, new_store


def build_store(
    table: Table,
    workspace: Workspace,
    destination: Location | None = None,
    *,
    overwrite: bool = False,
    seed: int = 0,
    may_cut: bool = True,
    may_link: bool = True,
    may_keep_order: bool = True,
    scratch: Location | None = None,
) -> Store:
    """The store depends on the table and the seed alone, given a budget that allows cutting.

    Without a destination it is in memory if it fits, or else in a scratch folder that goes with it.
    """
    sides = _uncut_header(table).sides
    require_indexable(*sides)
    check_target(destination, overwrite, sides[0] * bytes_per_row(0))
    _check_vectors(table)
    if may_cut and may_keep_order and is_square_system(table, workspace):
        return store_in_order(table, workspace, destination, overwrite, scratch)
    if may_cut and needs_stripes(table):
        options: dict[str, Any] = {"overwrite": overwrite, "may_link": may_link, "scratch": scratch}
        return build_striped(source_of(table), workspace, destination, seed=seed, **options)
    cut = find_cut(table, workspace, seed, may_link) if may_cut else None
    return store_with_cut(table, cut, workspace, seed, destination, overwrite, scratch)


def store_with_cut(
    table: Table,
    cut: Cut | None,
    workspace: Workspace,
    seed: int,
    destination: Location | None = None,
    overwrite: bool = False,
    scratch: Location | None = None,
) -> Store:
    """The rest of `build_store`, once the table is checked and its cut is chosen."""
    header = _uncut_header(table)
    if cut is None:
        require_sides(*header.sides, workspace)
    else:
        header = header._replace(transposed=cut.transposed, block_private=tuple(cut.private))
    long, short = header.sides
    by_side = (table.row_vectors, table.column_vectors)
    long_vectors, short_vectors = by_side[header.transposed], by_side[not header.transposed]
    given_names = zip(SIDES, (table.row_names, table.column_names), strict=True)
    names = {side: side_names for side, side_names in given_names if side_names is not None}

    order, column_bits = cut.long_order if cut else Shuffle(long, seed), short.bit_length()
    linking = LinkingSort(cut, workspace) if cut and cut.linking else None
    short_order = cut.short_order if cut else None
    entries = _KeyedEntries(table.matrix, header, order, short_order, linking, workspace)
    buckets = distribute(entries, table.matrix.entry_count, range(long << column_bits), workspace)
    arranged = {name: _arranged(v, order, workspace) for name, v in long_vectors.items()}

    row_bytes = bytes_per_row(len(arranged))
    size = ENTRY_BYTES * entries.count + row_bytes * long + 8 * short * len(short_vectors)
    size += sum(each.text.shape[0] + 8 * each.ends.shape[0] for each in names.values())
    sorted_pairs = (sort_bucket(bucket, column_bits) for bucket in buckets)
    with new_store(header, size, workspace, destination, overwrite, scratch) as writer:
        part = slice(0, 0)
        blocks = fill_blocks(sorted_pairs, entries.count, long, short, row_bytes, cut)
        for index, block in enumerate(blocks):
            part = slice(part.stop, part.stop + len(block.indptr) - 1)
            block.vectors.update({n: np.ascontiguousarray(v[part]) for n, v in arranged.items()})
            writer.add_block(index, block, order.origin(part))
            workspace.report("writing blocks", part.stop, long)
        del arranged
        if cut and linking:
            writer.add_linking(linking.groups(), cut.labels)
        _write_short_side(writer, short_vectors, cut, workspace)
        writer.add_cross_terms(table.cross_terms)
        for side, side_names in names.items():
            writer.add_names(side, side_names)
    return writer.store


def _uncut_header(table: Table) -> Header:
    rows, columns = shape = table.matrix.shape
    return Header(table.kind, shape, table.kind == "lp" and columns > rows, table.attributes)


def _write_short_side(
    writer: Writer, vectors: dict[str, Vector], cut: Cut | None, workspace: Workspace
) -> None:
    if cut is None:
        for name, vector in vectors.items():
            writer.add_short_vector(name, vector)
        return
    order, ends = cut.short_order, cut.coordinate_starts
    parts = dict(zip((None, *range(len(cut.private))), map(slice, ends, ends[1:]), strict=True))
    for part, positions in parts.items():
        writer.add_short_origin(order.origin(positions), part)
    for done, (name, vector) in enumerate(vectors.items()):
        workspace.report("writing the coordinates", done, len(vectors))
        arranged = _arranged(vector, order, workspace)
        for part, positions in parts.items():
            writer.add_short_vector(name, arranged[positions], part)


def _check_vectors(table: Table) -> None:
    by_side = (table.row_vectors, table.column_vectors)
    for side, length, vectors in zip(SIDES, table.matrix.shape, by_side, strict=True):
        for name, vector in vectors.items():
            if tuple(vector.shape) != (length,):
                raise InputError(
                    f"{name} has shape {tuple(vector.shape)}, but the matrix has {length} {side}"
                )


def _arranged(vector: Vector, order: Order, workspace: Workspace) -> Vector:
    """Most bounds are one value throughout, and need not move."""
    first = np.asarray(vector[:1], np.float64)
    for part in slices(order.length, workspace.chunk):
        if common_value(np.concatenate([first, vector[part]], dtype=np.float64)) is None:
            return order.arranged(vector, workspace)
    return np.broadcast_to(first, (order.length,))


class _KeyedEntries:
    """The nonzero entries of K as pairs, keyed by stored row and column, and counted as they go.

    Those of linking rows go to `linking` instead.
    """

    def __init__(
        self,
        matrix: Matrix,
        header: Header,
        long_order: Order,
        short_order: Order | None,
        linking: LinkingSort | None,
        workspace: Workspace,
    ):
        self.count = 0
        self._matrix, self._transposed, self._workspace = matrix, header.transposed, workspace
        self._long_order, self._short_order, self._linking = long_order, short_order, linking
        self._column_bits = header.sides[1].bit_length()

    def __iter__(self) -> Iterator[np.ndarray]:
        seen, total = 0, self._matrix.entry_count
        for *positions, values in self._matrix.entries(self._workspace.chunk):
            seen += len(values)
            if seen > total:
                raise InputError(f"the matrix has more than the {total} entries that it had before")
            check_positions(self._matrix, *positions)
            keys = self._long_order.stored(positions[self._transposed])
            columns = positions[not self._transposed]
            if self._short_order:
                columns = self._short_order.stored(columns)
            is_kept = values != 0
            self.count += int(np.count_nonzero(is_kept))
            if self._linking:
                links = np.flatnonzero(is_kept & (keys >= self._linking.first_row))
                self._linking.add(keys[links], columns[links], values[links])
                is_kept[links] = False
            keys <<= self._column_bits
            keys |= columns
            if not is_kept.all():
                keys, values = keys[is_kept], values[is_kept]
            yield make_pairs(keys, values)
            self._workspace.report("sorting", seen, total)
