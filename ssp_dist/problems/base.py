"""What `solve` needs of every problem.

Users hold problems, so all but their public attributes begin with an underscore. The rest of the
package reaches a problem's data through the functions at the end of this module.
"""

import os
from abc import ABC, abstractmethod
from typing import Any, Self

import xxhash

from ssp_dist.core.urls import with_storage_options
from ssp_dist.problems.saddle import Saddle
from ssp_dist.store import save_store
from ssp_dist.store.base import Side, Store


class Problem(ABC):
    _methods: tuple[str, ...]  # those that can solve it
    _automatic: tuple[str, ...]  # what `auto` runs: each may hand over to the next
    _table_columns: list[str] | None = None  # of a DataFrame that was given as the matrix

    def _labels(self, side: Side) -> list[str] | None:
        """The names by which a Series along this side is placed."""
        return self._table_columns if side == "columns" else None

    @property
    @abstractmethod
    def _stores(self) -> tuple[Store, ...]:
        """The matrices that workers read."""

    @abstractmethod
    def _with_stores(self, stores: tuple[Store, ...]) -> Self:
        """The same problem, on copies of its stores."""

    @abstractmethod
    def _fingerprint(self) -> str:
        """Ties a checkpoint to this problem."""


class SaddleProblem(Problem):
    """A problem with one store, which ssp-dual can solve."""

    _store: Store

    @abstractmethod
    def _saddle(self) -> Saddle: ...

    def _labels(self, side: Side) -> list[str] | None:
        names = self._store.names(side)
        return super()._labels(side) if names is None else names[:]

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of variables."""
        return self._store.manifest.shape

    @property
    def nonzeros(self) -> int:
        return self._store.manifest.nonzeros

    def save(
        self,
        store: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        storage_options: dict[str, Any] | None = None,
    ) -> None:
        """Writes a zarr store, at a path or an fsspec URL, that `read` opens."""
        save_store(self._store, with_storage_options(store, storage_options), overwrite=overwrite)

    def __repr__(self) -> str:
        rows, columns = self.shape
        return f"<{type(self).__name__}: {rows:,} x {columns:,}, {self.nonzeros:,} nonzeros>"

    @property
    def _stores(self) -> tuple[Store, ...]:
        return (self._store,)

    def _with_stores(self, stores: tuple[Store, ...]) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self), _store=stores[0])
        return other

    def _fingerprint(self) -> str:
        saddle = self._saddle()
        digest = xxhash.xxh3_128(f"{self._store.fingerprint()} {saddle.sense}".encode())
        for vector in () if self._store.manifest.parts else saddle.short:
            digest.update(vector.data)
        return digest.hexdigest()


def stores_of(problem: Problem) -> tuple[Store, ...]:
    """The matrices that workers read."""
    return problem._stores


def store_of(problem: SaddleProblem) -> Store:
    """The problem's one matrix, with the vectors along its sides."""
    return problem._store


def saddle_of(problem: SaddleProblem) -> Saddle:
    """The problem in the form min_x max_y G(x) + yᵀKx − H(y)."""
    return problem._saddle()
