"""A worker's rows of one store, with the vectors along them."""

from collections.abc import Callable, Iterator

import numpy as np

from ssp_dist.core.buffers import allocate, common_value, constant
from ssp_dist.core.workspace import Spool
from ssp_dist.kernels.fits.newton_rows import RowTerms, multiplier_terms
from ssp_dist.kernels.terms import Rows, Terms
from ssp_dist.methods.newton.rows import RowBlock
from ssp_dist.store.base import Store
from ssp_dist.store.cache import BlockCache, Piece

_Kept = np.ndarray | float | Spool


class Share:
    """It serves a Pass as a Part. A line search needs only the rows' terms, and reads no block."""

    cache: BlockCache[RowBlock]

    def __init__(self, store: Store, rows: range, new_vector: Callable[[int], Spool]):
        self.store, self.rows, self._new_vector = store, rows, new_vector
        self._vectors: dict[str, Spool] = {}
        self._terms: dict[int, list[_Kept]] = {}

    def read_through(self, cache: BlockCache[RowBlock]) -> None:
        self.cache = cache
        self._terms.clear()

    def vector(self, name: str) -> Spool:
        if name not in self._vectors:
            self._vectors[name] = self._new_vector(len(self.rows))
        return self._vectors[name]

    def multipliers(self, rows: slice) -> np.ndarray:
        """Smooth losses never get any, and so need no room for them."""
        if "multiplier" in self._vectors:
            return self.vector("multiplier")[rows]
        return constant(0.0, rows.stop - rows.start)

    def blocks(self) -> Iterator[tuple[slice, RowBlock]]:
        for index, (piece, block) in enumerate(self.cache.visit(then=0)):
            if index not in self._terms:
                self._terms[index] = [
                    values if self.cache.keeps(index) else self._set_aside(name, piece.rows, values)
                    for name, values in block.terms._asdict().items()
                ]
            yield piece.rows, block

    def visit(self) -> Iterator[tuple[Piece, Rows]]:
        for piece, block in self.cache.visit(then=0):
            yield piece, Rows(*block.csr, Terms(*multiplier_terms(block.terms)))

    def terms(self) -> Iterator[tuple[slice, RowTerms]]:
        """After `blocks` has run once."""
        for index, (rows, _) in enumerate(self.cache.pieces):
            yield rows, RowTerms(*(_values(kept, rows) for kept in self._terms[index]))

    def _set_aside(self, name: str, rows: slice, values: np.ndarray) -> _Kept:
        if (common := common_value(values)) is not None:
            return common
        self.vector(name)[rows] = values
        return self.vector(name)


def room_in(vector: Spool, rows: slice) -> np.ndarray:
    """An array to fill and then assign to `vector[rows]`. Nothing is read from disk for it."""
    return allocate(rows.stop - rows.start, np.float64) if vector.on_disk else vector[rows]


def _values(kept: _Kept, rows: slice) -> np.ndarray:
    if isinstance(kept, float):
        return constant(kept, rows.stop - rows.start)
    return kept[rows] if isinstance(kept, Spool) else kept
