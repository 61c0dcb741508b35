"""What every method keeps on a worker: its share of the rows, and their state."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ssp_dist.core.workspace import Spool, Workspace
from ssp_dist.store.base import Store
from ssp_dist.store.cache import BlockCache


@dataclass(frozen=True)
class Assignment:
    rank: int
    workers: int
    stores: tuple[Store, ...]
    shares: tuple[range, ...]  # of each store's rows
    data_bytes: int  # what is left after the method's vectors along the short side


class Shard:
    """`vectors` lie along this worker's rows of the first store, and are 0 until written.

    They take up to a quarter of the budget, and then spill to scratch. A subclass divides the rest,
    and lists its caches in `caches`.
    """

    def __init__(self, assignment: Assignment):
        self.assignment = assignment
        self.caches: list[BlockCache[Any]] = []
        self._workspace = Workspace.of_worker(assignment.data_bytes)
        self._vectors: dict[str, Spool] = {}

    def vector(self, name: str) -> Spool:
        if name not in self._vectors:
            self._vectors[name] = self._workspace.spool(length=len(self.assignment.shares[0]))
        return self._vectors[name]

    def get_rows(self, name: str, part: slice) -> np.ndarray:
        return self.vector(name)[part]

    def put_rows(self, name: str, part: slice, values: np.ndarray) -> None:
        self.vector(name)[part] = values

    def reading(self) -> tuple[float, int]:
        """The seconds spent waiting for blocks, and the nonzeros read."""
        seconds = sum(cache.waited_seconds for cache in self.caches)
        return seconds, sum(cache.read_nonzeros for cache in self.caches)

    def close(self) -> None:
        for cache in self.caches:
            cache.close()
        self._vectors.clear()
