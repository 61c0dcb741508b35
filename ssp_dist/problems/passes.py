"""Passes over a stored LP with a vector along each side, neither of which need fit in memory."""

import itertools
import operator
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ssp_dist.core.buffers import copy_items
from ssp_dist.core.table import Entries
from ssp_dist.core.workspace import Spool, Vector, Workspace, slices
from ssp_dist.kernels.presolve.tiles import Tile, add_product, subtract_transposed_product
from ssp_dist.store import to_stored_order, to_user_order
from ssp_dist.store.base import Block, Side, Store

VECTORS: dict[Side, tuple[str, ...]] = {
    "rows": ("row_lower", "row_upper"),
    "columns": ("cost", "quadratic", "lower", "upper"),
}


BlockEntries = tuple[np.ndarray, np.ndarray, np.ndarray]  # along the long side, the short, values


class PlacedBlock(NamedTuple):
    """The block's indices count the shared items of the short side, and then its private ones."""

    block: Block
    long: slice
    private: slice
    part: int | None  # whose private items those are


class Passes:
    """Its vectors are in stored order along both sides."""

    def __init__(self, store: Store, workspace: Workspace):
        self.store, self.workspace = store, workspace
        self.long_side: Side = "columns" if store.manifest.transposed else "rows"
        self.short_side: Side = "rows" if store.manifest.transposed else "columns"

    def length(self, side: Side) -> int:
        return self.store.manifest.shape[side == "columns"]

    def parts(self, side: Side) -> Iterator[slice]:
        return slices(self.length(side), self.workspace.chunk)

    def zeros(self, side: Side, dtype: DTypeLike = np.float64) -> Spool:
        return self.workspace.spool(dtype, self.length(side))

    def build(
        self, side: Side, values: Callable[[slice], np.ndarray], dtype: DTypeLike = np.float64
    ) -> Spool:
        vector = self.zeros(side, dtype)
        for part in self.parts(side):
            vector[part] = values(part)
        return vector

    def from_user(self, side: Side, vector: Vector) -> Vector:
        return to_stored_order(self.store, vector, self.workspace, short=side == self.short_side)

    def to_user(self, side: Side, vector: Vector) -> Vector:
        return to_user_order(self.store, vector, self.workspace, short=side == self.short_side)

    def blocks(self) -> Iterator[PlacedBlock]:
        """Any linking rows come last, and their entries are not in a block."""
        manifest, start = self.store.manifest, 0
        for index, count in enumerate(manifest.block_rows):
            block, shared = self.store.stored_block(index), manifest.shared
            own = slice(shared, shared)
            if index < manifest.parts:
                own = slice(*manifest.private_starts[index : index + 2])
                indices = block.indices - (block.indices >= shared) * np.uint32(own.start - shared)
                block = block._replace(indices=indices)
            yield PlacedBlock(
                block, slice(start, start + count), own, index if index < manifest.parts else None
            )
            start += count

    def common_items(self, side: Side) -> slice:
        """The items along a side that any block may meet: the shared ones, or the linking rows."""
        manifest = self.store.manifest
        if side == self.long_side:
            return slice(manifest.long - manifest.linking, manifest.long)
        return slice(0, manifest.shared)

    def own_items(self, side: Side, blocks: range) -> slice:
        """The items along a side that only the entries of `blocks` meet."""
        manifest = self.store.manifest
        starts, last = manifest.private_starts, manifest.parts
        if side == self.long_side:
            starts, last = self._long_starts, manifest.parts or len(manifest.block_rows)
        return slice(starts[min(blocks.start, last)], starts[min(blocks.stop, last)])

    @cached_property
    def _long_starts(self) -> list[int]:
        return [0, *itertools.accumulate(self.store.manifest.block_rows)]

    def entry_count(self, blocks: range) -> int:
        """How many entries `stored_entries` gives for `blocks`."""
        return self._entry_starts[blocks.stop] - self._entry_starts[blocks.start]

    @cached_property
    def _entry_starts(self) -> list[int]:
        manifest = self.store.manifest
        counts = list(manifest.block_nonzeros)
        if manifest.linking:
            on_shared, *on_private = manifest.linking_nonzeros
            counts = [*map(operator.add, counts, on_private), on_shared]
        return [0, *itertools.accumulate(counts)]

    def stored_entries(self, index: int) -> Iterator[Entries]:
        """The entries of A that go with a block, at their stored positions."""
        manifest = self.store.manifest
        indptr, short, values, _ = self.store.stored_block(index)
        long = np.arange(*self._long_starts[index : index + 2]).repeat(np.diff(indptr))
        pieces = [(long, short.astype(np.int64), values)]
        if manifest.linking:
            part = index if index < manifest.parts else None
            long, short, values = self.store.linking_entries(part)
            first_long, first_short = self._long_starts[-2], manifest.short_start(part)
            pieces.append((long + np.int64(first_long), short + np.int64(first_short), values))
        for long, short, values in pieces:
            rows, columns = (short, long) if manifest.transposed else (long, short)
            yield Entries(rows, columns, values)

    def data(self, side: Side, *names: str) -> Iterator[tuple[slice, dict[str, np.ndarray]]]:
        """The LP's vectors along a side, or those named, piece by piece."""
        manifest = self.store.manifest
        names = names or (
            manifest.long_vectors if side == self.long_side else manifest.short_vectors
        )
        if side == self.long_side:
            for block, part, *_ in self.blocks():
                yield part, {name: block.vectors[name] for name in names}
            return
        starts = 0, *manifest.private_starts
        for owner, start in zip((None, *range(manifest.parts)), starts, strict=False):
            vectors = {name: self.store.short_part(name, owner) for name in names}
            for part in slices(manifest.short_length(owner), self.workspace.chunk):
                place = slice(start + part.start, start + part.stop)
                yield place, {name: vector[part] for name, vector in vectors.items()}

    def vector(self, side: Side, name: str) -> Spool:
        vector = self.zeros(side)
        for part, values in self.data(side, name):
            vector[part] = values[name]
        return vector

    def activity(self, x: Vector) -> Spool:
        """Ax"""
        activity = self.zeros("rows")
        self.into("rows", activity, x, add_product)
        return activity

    def reduce_costs(self, costs: Spool, y: Vector) -> Spool:
        """Turns `costs` into costs − Aᵀy."""
        self.into("columns", costs, y, subtract_transposed_product)
        return costs

    def into(
        self, side: Side, target: Spool, other: Vector, kernel: Callable[..., None], *args: Any
    ) -> None:
        """Calls kernel(tile, along rows, along columns, *args) on all of A; it changes `target`.

        It holds the short side's shared items, and one block's private ones. If the shared items
        do not fit, the store is read once for each stripe of them, the last with the private ones.
        """
        manifest, on_long = self.store.manifest, side == self.long_side
        long, short = (target, other) if on_long else (other, target)
        width = min(self.workspace.data_bytes // (3 * short.dtype.itemsize), manifest.shared)
        across = np.empty(width + max(manifest.block_private, default=0), short.dtype)
        linking = slice(manifest.long - manifest.linking, manifest.long)

        def call(tile: Tile, along: np.ndarray) -> None:
            kernel(tile, *((across, along) if manifest.transposed else (along, across)), *args)

        for stripe in list(slices(manifest.shared, width or 1)) or [slice(0, 0)]:
            held, is_last = stripe.stop - stripe.start, stripe.stop == manifest.shared
            for piece in slices(held, self.workspace.chunk):
                copy_items(
                    across[piece], short[stripe.start + piece.start : stripe.start + piece.stop]
                )
            of_linking = np.ascontiguousarray(long[linking])
            for placed in self.blocks():
                own = placed.private if is_last else slice(0, 0)
                private = across[held : held + own.stop - own.start]
                copy_items(private, short[own])
                along = (
                    of_linking
                    if placed.long == linking
                    else np.ascontiguousarray(long[placed.long])
                )
                for entries, is_linking in self.entries(placed):
                    first = linking.start if is_linking else placed.long.start
                    tile = self._tile(entries, stripe, first, placed.private.start)
                    call(tile, of_linking if is_linking else along)
                target[placed.long if on_long else own] = along if on_long else private
            if not on_long:
                target[stripe] = across[:held]

    def entries(self, placed: PlacedBlock) -> Iterator[tuple[BlockEntries, bool]]:
        """The block's own entries, and then the linking rows' on its items, which it marks."""
        (indptr, short, values, _), manifest = placed.block, self.store.manifest
        long = np.arange(len(indptr) - 1, dtype=np.uint32).repeat(np.diff(indptr))
        yield (long, short, values), False
        if manifest.linking:
            long, short, values = self.store.linking_entries(placed.part)
            yield (long, short + manifest.shared * (placed.part is not None), values), True

    def _tile(self, entries: BlockEntries, stripe: slice, first_long: int, first_own: int) -> Tile:
        (long, short, values), shared = entries, self.store.manifest.shared
        if (held := stripe.stop - stripe.start) < shared:
            inside = (short >= stripe.start) & ((short < stripe.stop) | (stripe.stop == shared))
            long, short, values = long[inside], short[inside] - stripe.start, values[inside]
        if self.store.manifest.transposed:
            return Tile(short, long, values, stripe.start, held, first_own)
        return Tile(long, short, values, 0, 0, first_long)


def stored_vectors(store: Store, side: Side, items: slice) -> dict[str, np.ndarray]:
    """The LP's vectors along the rows of some whole blocks, or along some parts' coordinates."""
    manifest, is_long = store.manifest, (side == "columns") == store.manifest.transposed
    sizes = manifest.block_rows if is_long else (manifest.shared, *manifest.block_private)
    ends, names = np.cumsum(sizes), manifest.long_vectors if is_long else manifest.short_vectors
    members = np.flatnonzero((ends > items.start) & (ends <= items.stop)).tolist()
    if is_long:
        pieces = [store.stored_block(index).vectors for index in members]
    else:
        pieces = [{n: store.short_part(n, at - 1 if at else None) for n in names} for at in members]
    return {n: np.concatenate([np.zeros(0), *(each[n] for each in pieces)]) for n in names}
