"""What every store offers: CSR row blocks of K, where K is A or its transpose.

The rows of K are the *long* side, streamed block by block in *stored* order. Its columns are the
*short* side, or the *coordinates*. In a store that is *cut*, each block is a *part*, and the
coordinates have a stored order too: those that parts share, and then each part's private ones.
In any other, the rows are shuffled, and all coordinates are shared and in the user's order.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from ssp_dist.core.table import Kind, Names
from ssp_dist.kernels.store.shuffle import sort_rows

Side = Literal["rows", "columns"]
SIDES: tuple[Side, Side] = ("rows", "columns")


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
    def is_quadratic(self) -> bool:
        return "quadratic" in (*self.long_vectors, *self.short_vectors)

    @cached_property
    def shared(self) -> int:
        return self.short - sum(self.block_private)

    @cached_property
    def private_starts(self) -> list[int]:
        """The stored position of each part's first private coordinate, and then the end."""
        return np.cumsum([self.shared, *self.block_private]).tolist()

    def short_length(self, part: int | None) -> int:
        return self.shared if part is None else self.block_private[part]


class Store(ABC):
    """Read-only and safe to share between threads. A store on disk pickles as its address."""

    manifest: Manifest
    location: str | None  # an absolute path or a URL; None in memory

    @abstractmethod
    def stored_block(self, index: int) -> Block:
        """Its indices are the coordinates' stored positions."""

    def block(self, index: int) -> Block:
        """Its indices are the coordinates' positions in the user's order."""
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
