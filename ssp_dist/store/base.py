"""What every store offers: shuffled CSR row blocks of K, where K is A or its transpose.

The rows of K are the *long* side, streamed block by block in *stored* (shuffled) order. Its columns
are the *short* side, in the user's order, and are held whole.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from ssp_dist.core.table import Kind, Names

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

    @property
    def long(self) -> int:
        return self.shape[self.transposed]

    @property
    def short(self) -> int:
        return self.shape[not self.transposed]

    @property
    def nonzeros(self) -> int:
        return sum(self.block_nonzeros)


class Store(ABC):
    """Read-only and safe to share between threads. A store on disk pickles as its address."""

    manifest: Manifest
    location: str | None  # an absolute path or a URL; None in memory

    @abstractmethod
    def block(self, index: int) -> Block: ...

    def would_wait(self, index: int) -> bool:
        """Whether reading a block now would wait for a disk or a network."""
        return False

    @abstractmethod
    def origin(self, index: int) -> np.ndarray:
        """For each row of a block, its int64 position in the user's order."""

    @abstractmethod
    def short_vector(self, name: str) -> np.ndarray: ...

    @abstractmethod
    def names(self, side: Side) -> Names | None:
        """The names of A's rows or columns, in the user's order."""

    @abstractmethod
    def fingerprint(self) -> str:
        """A digest of the numbers and their order, equal for a store on disk and in memory."""
