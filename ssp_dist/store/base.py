"""What every store offers: CSR row blocks of K, where K is A or its transpose.

The rows of K are the *long* side, streamed block by block in *stored* order. Its columns are the
*short* side, or the *coordinates*. In a store that is *cut*, each block is a *part*, and the
coordinates have a stored order too: those that parts share, and then each part's private ones.
In any other, the rows are shuffled, and all coordinates are shared and in the user's order.

A cut LP may have *linking rows*, which belong to no part. They are the last block, and their
entries are stored with the coordinates that they lie on.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from ssp_dist.core.table import Kind, Names, Triplets
from ssp_dist.kernels.linking import LinkingEntries
from ssp_dist.kernels.store.shuffle import sort_rows

Side = Literal["rows", "columns"]
SIDES: tuple[Side, Side] = ("rows", "columns")
SQUARE = "square"  # the attribute of a store that ordered.py has written


class Block(NamedTuple):
    """Rows of K, with sorted indices and neither repeats nor zeros.

    All arrays are contiguous, and are flagged writable so that kernels see one type. They may be
    shared: never write to them.
    """

    indptr: np.ndarray  # uint32, from 0
    indices: np.ndarray  # uint32, checked to be below the short length
    data: np.ndarray  # float64
    vectors: dict[str, np.ndarray]  # float64, the Table's vectors along the long side


@dataclass(frozen=True)
class Manifest:
    kind: Kind
    shape: tuple[int, int]  # of A
    transposed: bool
    block_rows: tuple[int, ...]
    block_nonzeros: tuple[int, ...]
    attributes: dict[str, Any]
    long_vectors: tuple[str, ...] = ()  # the keys of Block.vectors
    short_vectors: tuple[str, ...] = ()
    block_private: tuple[int, ...] = ()  # each part's count of private coordinates
    # The linking rows' entries on the shared coordinates, and then on each part's private ones.
    linking_nonzeros: tuple[int, ...] = ()
    cross_terms: int = 0  # the entries below the diagonal of a quadratic cost

    @property
    def long(self) -> int:
        return self.shape[self.transposed]

    @property
    def short(self) -> int:
        return self.shape[not self.transposed]

    @property
    def nonzeros(self) -> int:
        return sum(self.block_nonzeros)

    @property
    def parts(self) -> int:
        """0 if the store is not cut."""
        return len(self.block_private)

    @property
    def linking(self) -> int:
        """The number of linking rows."""
        return self.block_rows[-1] if self.linking_nonzeros else 0

    def is_linking_block(self, index: int) -> bool:
        return self.linking > 0 and index == self.parts

    @property
    def is_square(self) -> bool:
        """Whether it is a square system without bounds, whose rows are in the input's order."""
        return SQUARE in self.attributes

    @property
    def is_quadratic(self) -> bool:
        return "quadratic" in (*self.long_vectors, *self.short_vectors)

    @property
    def blocks_with_cones(self) -> range:
        """A cone is a run of rows within one block, so workers never divide these."""
        return range(*self.attributes.get("blocks_with_cones", (0,)))

    @cached_property
    def shared(self) -> int:
        return self.short - sum(self.block_private)

    @cached_property
    def private_starts(self) -> list[int]:
        """The stored position of each part's first private coordinate, and then the end."""
        return np.cumsum([self.shared, *self.block_private]).tolist()

    def short_length(self, part: int | None) -> int:
        return self.shared if part is None else self.block_private[part]

    def short_start(self, part: int | None) -> int:
        return 0 if part is None else self.private_starts[part]

    def linking_length(self, part: int | None) -> int:
        """How many entries the linking rows have on these coordinates."""
        return self.linking_nonzeros[0 if part is None else part + 1] if self.linking else 0


class Store(ABC):
    """Read-only and safe to share between threads. A store on disk pickles as its address."""

    manifest: Manifest
    location: str | None  # an absolute path or a URL; None in memory

    @abstractmethod
    def stored_block(self, index: int) -> Block:
        """Its indices are the coordinates' stored positions. Linking rows have no entries here."""

    @abstractmethod
    def linking_entries(self, part: int | None = None) -> LinkingEntries:
        """The linking rows' entries on a part's private coordinates, or on the shared ones."""

    @abstractmethod
    def cut_labels(self) -> np.ndarray:
        """With linking rows: the int64 label that METIS gave to each part, and then to each row."""

    @abstractmethod
    def cross_terms(self) -> Triplets | None:
        """Those of a quadratic cost, with the user's positions. They are held in memory."""

    def whole_block(self, index: int) -> Block:
        """As `stored_block`, but linking rows have their entries."""
        manifest = self.manifest
        if not manifest.is_linking_block(index):
            return self.stored_block(index)
        return self._linking_block(lambda part, indices: indices + manifest.short_start(part))

    def block(self, index: int) -> Block:
        """Whole rows, whose indices are the coordinates' positions in the user's order."""
        if self.manifest.is_linking_block(index):
            return self._linking_block(lambda part, indices: self.short_origin(part)[indices])
        block, manifest = self.stored_block(index), self.manifest
        if not manifest.parts:
            return block
        is_shared = block.indices < manifest.shared
        indices = np.empty_like(block.indices)
        indices[is_shared] = self.short_origin()[block.indices[is_shared]]
        private = block.indices[~is_shared] - manifest.private_starts[index]
        indices[~is_shared] = self.short_origin(index)[private]
        data = block.data.copy()
        sort_rows(block.indptr, indices, data)
        return Block(block.indptr, indices, data, block.vectors)

    def _linking_block(self, position: Callable[[int | None, np.ndarray], np.ndarray]) -> Block:
        """`position` places some of a part's private coordinates, or of the shared ones."""
        manifest, pieces = self.manifest, []
        for part in (None, *range(manifest.parts)):
            rows, indices, data = self.linking_entries(part)
            pieces.append((rows, position(part, indices).astype(np.uint32), data))
        rows, indices, data = map(np.concatenate, zip(*pieces, strict=True))
        order = np.lexsort((indices, rows))
        indptr = np.searchsorted(rows[order], np.arange(manifest.linking + 1)).astype(np.uint32)
        return Block(indptr, indices[order], data[order], self.stored_block(manifest.parts).vectors)

    def keep_nearby(self, matrix: bool = False) -> None:  # noqa: B027
        """At a URL, fetches what an answer needs, so that it can be given even in an outage."""

    def would_wait(self, index: int) -> bool:
        """Whether reading a block now would wait for a disk or a network."""
        return False

    @abstractmethod
    def origin(self, index: int) -> np.ndarray:
        """For each row of a block, its int64 position in the user's order."""

    @abstractmethod
    def short_part(self, name: str, part: int | None = None) -> np.ndarray:
        """A short vector along a part's private coordinates, or the shared ones. Read-only."""

    @abstractmethod
    def short_origin(self, part: int | None = None) -> np.ndarray:
        """The int64 positions of those in the user's order. Only for a store that is cut."""

    def short_vector(self, name: str) -> np.ndarray:
        """A copy of the whole vector, in the user's order."""
        if not self.manifest.parts:
            return self.short_part(name).copy()
        whole = np.empty(self.manifest.short)
        for part in (None, *range(self.manifest.parts)):
            whole[self.short_origin(part)] = self.short_part(name, part)
        return whole

    @abstractmethod
    def names(self, side: Side) -> Names | None:
        """The names of A's rows or columns, in the user's order."""

    @abstractmethod
    def fingerprint(self) -> str:
        """A digest of the numbers and their order, equal for a store on disk and in memory."""
