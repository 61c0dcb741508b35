"""A store seen with other vectors or another sense, without writing it again."""

import dataclasses
from collections.abc import Callable, Iterable
from itertools import accumulate
from typing import Any

import numpy as np
import xxhash

from ssp_dist.core.table import Names, Triplets
from ssp_dist.core.workspace import Workspace
from ssp_dist.kernels.linking import LinkingEntries
from ssp_dist.store.base import Block, Side, Store
from ssp_dist.store.order import to_stored_order, to_user_order


class AmendedStore(Store):
    """A new vector along the long side is given in stored order.

    `column_vectors` names all the vectors along A's columns, where some are added or left out.
    A new vector "quadratic" replaces the whole quadratic cost, together with `cross_terms`.
    """

    def __init__(
        self,
        store: Store,
        vectors: dict[str, np.ndarray],
        attributes: dict[str, Any],
        column_vectors: Iterable[str] | None = None,
        cross_terms: Triplets | None = None,
    ):
        self.location = store.location
        self.manifest = dataclasses.replace(
            store.manifest, attributes=store.manifest.attributes | attributes
        )
        if column_vectors is not None:
            names = tuple(sorted(column_vectors))
            if store.manifest.transposed:
                self.manifest = dataclasses.replace(self.manifest, long_vectors=names)
            else:
                self.manifest = dataclasses.replace(self.manifest, short_vectors=names)
        if "quadratic" in vectors or not self.manifest.is_quadratic:
            count = cross_terms.entry_count if cross_terms else 0
            self.manifest = dataclasses.replace(self.manifest, cross_terms=count)
        elif isinstance(store, AmendedStore):
            cross_terms = store._cross_terms
        self._cross_terms: Triplets | None = cross_terms
        if isinstance(store, AmendedStore):  # so that a series of changes holds only the last
            vectors = store._vectors | vectors
            store = store._store
        self._store: Store = store
        in_use = {*self.manifest.long_vectors, *self.manifest.short_vectors}
        self._vectors: dict[str, np.ndarray] = {n: v for n, v in vectors.items() if n in in_use}
        self._starts = list(accumulate(store.manifest.block_rows, initial=0))

    def stored_block(self, index: int) -> Block:
        block, part = self._store.stored_block(index), slice(*self._starts[index : index + 2])
        vectors = {
            name: self._vectors[name][part] if name in self._vectors else block.vectors[name]
            for name in self.manifest.long_vectors
        }
        return block._replace(vectors=vectors)

    def linking_entries(self, part: int | None = None) -> LinkingEntries:
        return self._store.linking_entries(part)

    def cut_labels(self) -> np.ndarray:
        return self._store.cut_labels()

    def cross_terms(self) -> Triplets | None:
        if not self.manifest.cross_terms:
            return None
        return self._cross_terms or self._store.cross_terms()

    def rebuilt(self, rebuild: Callable[[Store], Store], workspace: Workspace) -> "AmendedStore":
        """The same amendments to `rebuild(store)`, which may have another order or side."""
        store, manifest, vectors = rebuild(self._store), self.manifest, {}
        is_turned = store.manifest.transposed != manifest.transposed
        for name, given in self._vectors.items():
            was_long = name in manifest.long_vectors
            vector = to_user_order(self, given, workspace) if was_long else given
            if was_long != is_turned:
                vector = to_stored_order(store, vector, workspace)
            vectors[name] = np.array(vector[:])
        along_columns = manifest.long_vectors if manifest.transposed else manifest.short_vectors
        return AmendedStore(store, vectors, manifest.attributes, along_columns, self._cross_terms)

    def keep_nearby(self, matrix: bool = False) -> None:
        self._store.keep_nearby(matrix)

    def would_wait(self, index: int) -> bool:
        return self._store.would_wait(index)

    def origin(self, index: int) -> np.ndarray:
        return self._store.origin(index)

    def short_part(self, name: str, part: int | None = None) -> np.ndarray:
        if name not in self._vectors:
            return self._store.short_part(name, part)
        whole = self._vectors[name]
        return whole[self.short_origin(part)] if self.manifest.parts else whole

    def short_origin(self, part: int | None = None) -> np.ndarray:
        return self._store.short_origin(part)

    def names(self, side: Side) -> Names | None:
        return self._store.names(side)

    def fingerprint(self) -> str:
        digest = xxhash.xxh3_128(self._store.fingerprint().encode())
        if self._store.manifest.is_quadratic and not self.manifest.is_quadratic:
            digest.update(b"linear")
        for name, vector in sorted(self._vectors.items()):
            digest.update(name.encode() + vector.tobytes())
        if (terms := self._cross_terms) is not None:
            for each in (terms.rows, terms.columns, terms.values):
                digest.update(each[:].tobytes())
        return digest.hexdigest()
