"""A store seen with one more block, of empty rows that a problem fills in as it reads them."""

import dataclasses

import numpy as np

from ssp_dist.core.table import Names, Triplets
from ssp_dist.kernels.linking import NO_ENTRIES, LinkingEntries
from ssp_dist.store.base import Block, Side, Store


class ExtendedStore(Store):
    """The new rows come last, may form cones, and have 0 in every vector. The store is not cut."""

    def __init__(self, store: Store, rows: int):
        old, self._store, self.location = store.manifest, store, store.location
        self._last, self._origin = len(old.block_rows), np.arange(old.long, old.long + rows)
        self.manifest = dataclasses.replace(
            old,
            shape=(old.long + rows, old.short),
            block_rows=(*old.block_rows, rows),
            block_nonzeros=(*old.block_nonzeros, 0),
            attributes=old.attributes | {"blocks_with_cones": [self._last, self._last + 1]},
        )

    def stored_block(self, index: int) -> Block:
        if index < self._last:
            return self._store.stored_block(index)
        rows = self._origin.size
        vectors = {name: np.zeros(rows) for name in self.manifest.long_vectors}
        return Block(np.zeros(rows + 1, np.uint32), np.zeros(0, np.uint32), np.zeros(0), vectors)

    def origin(self, index: int) -> np.ndarray:
        return self._store.origin(index) if index < self._last else self._origin

    def would_wait(self, index: int) -> bool:
        return index < self._last and self._store.would_wait(index)

    def keep_nearby(self, matrix: bool = False) -> None:
        self._store.keep_nearby(matrix)

    def linking_entries(self, part: int | None = None) -> LinkingEntries:
        return NO_ENTRIES

    def cut_labels(self) -> np.ndarray:
        return self._store.cut_labels()

    def cross_terms(self) -> Triplets | None:
        return self._store.cross_terms()

    def short_part(self, name: str, part: int | None = None) -> np.ndarray:
        return self._store.short_part(name, part)

    def short_origin(self, part: int | None = None) -> np.ndarray:
        return self._store.short_origin(part)

    def names(self, side: Side) -> Names | None:
        return self._store.names(side) if side == "columns" else None

    def fingerprint(self) -> str:
        """The problem that fills in the rows adds their numbers to this."""
        return self._store.fingerprint()
