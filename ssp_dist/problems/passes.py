"""Passes over a stored LP with a vector along each side, neither of which need fit in memory."""

from collections.abc import Callable, Iterator
from itertools import accumulate, pairwise, starmap
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ssp_dist.core.workspace import Spool, Vector, Workspace, slices
from ssp_dist.kernels.tiles import Tile, add_product, subtract_transposed_product
from ssp_dist.store import to_stored_order, to_user_order
from ssp_dist.store.base import Block, Side, Store

VECTORS: dict[Side, tuple[str, ...]] = {
    "rows": ("row_lower", "row_upper"),
    "columns": ("cost", "lower", "upper"),
}


class Passes:
    """Its vectors are in stored order along the long side, and in the user's along the short."""

    def __init__(self, store: Store, workspace: Workspace):
        self.store, self.workspace = store, workspace
        self.long_side: Side = "columns" if store.manifest.transposed else "rows"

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
        if side != self.long_side:
            return vector
        return to_stored_order(self.store, vector, self.workspace)

    def to_user(self, side: Side, vector: Vector) -> Vector:
        if side != self.long_side:
            return vector
        return to_user_order(self.store, vector, self.workspace)

    def block_parts(self) -> Iterator[slice]:
        ends = accumulate(self.store.manifest.block_rows, initial=0)
        return starmap(slice, pairwise(ends))

    def blocks(self) -> Iterator[tuple[slice, Block]]:
        return ((part, self.store.block(index)) for index, part in enumerate(self.block_parts()))

    def data(self, side: Side, *names: str) -> Iterator[tuple[slice, dict[str, np.ndarray]]]:
        """The LP's vectors along a side, or those named, piece by piece."""
        names = names or VECTORS[side]
        if side == self.long_side:
            for part, block in self.blocks():
                yield part, {name: block.vectors[name] for name in names}
            return
        vectors = {name: self._short_vector(side, name) for name in names}
        for part in self.parts(side):
            yield part, {name: vector[part] for name, vector in vectors.items()}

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

        The store is read once for each stripe of the short side that fits in memory.
        """
        manifest, on_long = self.store.manifest, side == self.long_side
        long, short = (target, other) if on_long else (other, target)
        width = self.workspace.data_bytes // (3 * short.dtype.itemsize)
        for stripe in slices(manifest.short, width):
            across = np.ascontiguousarray(short[stripe])
            for part, block in self.blocks():
                along = np.ascontiguousarray(long[part])
                vectors = (across, along) if manifest.transposed else (along, across)
                kernel(self._tile(block, part, stripe), *vectors, *args)
                if on_long:
                    target[part] = along
            if not on_long:
                target[stripe] = across
            across = vectors = None  # type: ignore[assignment]  # before the next is read

    def _tile(self, block: Block, part: slice, stripe: slice) -> Tile:
        long = np.arange(part.stop - part.start, dtype=np.uint32).repeat(np.diff(block.indptr))
        short, values = block.indices, block.data
        if stripe.stop - stripe.start < self.store.manifest.short:
            inside = np.flatnonzero((short >= stripe.start) & (short < stripe.stop))
            long, short, values = long[inside], short[inside] - stripe.start, values[inside]
        if self.store.manifest.transposed:
            return Tile(short, long, values, stripe.start)
        return Tile(long, short, values, part.start)

    def _short_vector(self, side: Side, name: str) -> Vector:
        """A store gives it whole, and only one at a time may be held so."""
        whole = self.store.short_vector(name)
        return (
            whole if whole.shape[0] <= self.workspace.chunk else self.build(side, whole.__getitem__)
        )
