"""From a store back to a Table, so that it can serve in another problem."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ssp_dist.core.table import Entries, Names, Table
from ssp_dist.core.workspace import Vector, Workspace, slices
from ssp_dist.store.base import SIDES, SQUARE, Store
from ssp_dist.store.order import read_short, to_user_order


@dataclass(frozen=True)
class StoredMatrix:
    """A store's A, with the user's positions."""

    store: Store

    @property
    def shape(self) -> tuple[int, int]:
        return self.store.manifest.shape

    @property
    def entry_count(self) -> int:
        return self.store.manifest.nonzeros

    def entries(self, chunk: int) -> Iterator[Entries]:
        for along_long, along_short, data in self._entries_of_k():
            for part in slices(len(data), chunk):
                long, short = along_long[part], along_short[part].astype(np.int64)
                rows, columns = (short, long) if self.store.manifest.transposed else (long, short)
                yield Entries(rows, columns, data[part])

    def _entries_of_k(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        store, manifest = self.store, self.store.manifest
        for index in range(manifest.parts or len(manifest.block_rows)):
            block = store.block(index)
            yield np.repeat(store.origin(index), np.diff(block.indptr)), block.indices, block.data
        if manifest.linking:
            origin = store.origin(manifest.parts)
            for part in (None, *range(manifest.parts)):
                rows, indices, data = store.linking_entries(part)
                yield origin[rows], store.short_origin(part)[indices], data


def load_table(store: Store, workspace: Workspace) -> Table:
    """The data in the user's order. Vectors and names are copied now; the matrix is streamed."""
    manifest = store.manifest
    stored = {name: workspace.spool() for name in manifest.long_vectors}
    for index in range(len(manifest.block_rows)):
        for name, values in store.stored_block(index).vectors.items():
            stored[name].append(values)
    long = {name: to_user_order(store, stored.pop(name), workspace) for name in list(stored)}
    short = {name: read_short(store, name, workspace) for name in manifest.short_vectors}
    rows, columns = (short, long) if manifest.transposed else (long, short)
    names = [
        each and Names(_copy(each.text, workspace), _copy(each.ends, workspace))
        for each in map(store.names, SIDES)
    ]
    attributes = {name: value for name, value in manifest.attributes.items() if name != SQUARE}
    data = StoredMatrix(store), rows, columns, attributes
    return Table(manifest.kind, *data, names[0], names[1], store.cross_terms())


def _copy(vector: Vector, workspace: Workspace) -> Vector:
    spool = workspace.spool(vector.dtype, vector.shape[0])
    for part in slices(vector.shape[0], workspace.chunk):
        spool[part] = vector[part]
    return spool
