"""What every method keeps on a worker: its share of the rows, and their state."""

from collections.abc import Iterator
from dataclasses import dataclass, is_dataclass
from typing import Any, NamedTuple

import numpy as np

from ssp_dist.core.scratch_file import Scratch
from ssp_dist.core.workspace import Spool, Workspace, slices
from ssp_dist.store.base import Store
from ssp_dist.store.cache import BlockCache
from ssp_dist.store.sharing.exchange import Depot
from ssp_dist.store.sharing.lodged import Lodged, Room

LODGED_AT_ONCE = 2**19


@dataclass(frozen=True)
class Assignment:
    rank: int
    workers: int
    stores: tuple[Store, ...]
    shares: tuple[range, ...]  # of each store's rows
    data_bytes: int  # what is left after the method's vectors along the short side
    worker: str = "this process"
    scratch_folder: str | None = None


class Traffic(NamedTuple):
    waited_seconds: float  # for blocks
    nonzeros_read: int
    scratch_read_bytes: int
    scratch_written_bytes: int


class Held(NamedTuple):
    """Stands in for an answer that waits on its worker."""

    size: int  # in bytes


class Shard:
    """`vectors` lie along this worker's rows of the first store, and are 0 until written.

    They take up to a quarter of the budget, and then spill to scratch. A subclass divides the rest,
    and lists its caches in `caches`.
    """

    def __init__(self, assignment: Assignment):
        self.assignment = assignment
        self.caches: list[BlockCache[Any]] = []
        self.scratch = Scratch(assignment.scratch_folder, assignment.worker)
        self.divide_budget(assignment.data_bytes)
        self._vectors: dict[str, Spool] = {}
        self._answer: Any = None

    def divide_budget(self, data_bytes: int) -> None:
        """Before any vector is made."""
        self._workspace = Workspace.of_worker(data_bytes, self.scratch)

    def new_vector(self, length: int) -> Spool:
        return self._workspace.spool(length=length)

    def vector(self, name: str) -> Spool:
        if name not in self._vectors:
            self._vectors[name] = self.new_vector(len(self.assignment.shares[0]))
        return self._vectors[name]

    def get_rows(self, name: str, part: slice) -> np.ndarray:
        return self.vector(name)[part]

    def put_rows(self, name: str, part: slice, values: np.ndarray) -> None:
        self.vector(name)[part] = values

    def reaches(self, depot: Depot) -> bool:
        return depot.is_open()

    def lodge_rows(self, name: str, room: Room) -> list[int]:
        """Writes its run of a vector along the rows. Gives the starts of the files."""
        first, parts = self.assignment.shares[0].start, self._row_slices()
        return [room.put(first + part.start, self.get_rows(name, part)) for part in parts]

    def fetch_rows(self, name: str, vector: Lodged) -> None:
        first = self.assignment.shares[0].start
        for part in self._row_slices():
            self.put_rows(name, part, vector[first + part.start : first + part.stop])

    def _row_slices(self) -> Iterator[slice]:
        return slices(len(self.assignment.shares[0]), LODGED_AT_ONCE)

    def hold_answer(self, method: str, argument: Any) -> None:
        """Calls a method now, for a coordinator that has no room for all the answers at once."""
        self._answer = getattr(self, method)(argument)

    def answer_or_hold(self, most_bytes: int, method: str, *args: Any) -> Any:
        answer = getattr(self, method)(*args)
        if (size := _array_bytes(answer)) <= most_bytes:
            return answer
        self._answer = answer
        return Held(size)

    def held_answer(self) -> Any:
        answer, self._answer = self._answer, None
        return answer

    def traffic(self) -> Traffic:
        return Traffic(
            sum(cache.waited_seconds for cache in self.caches),
            sum(cache.read_nonzeros for cache in self.caches),
            self.scratch.read_bytes,
            self.scratch.written_bytes,
        )

    def close(self) -> None:
        for cache in self.caches:
            cache.close()
        self._vectors.clear()


def _array_bytes(answer: Any) -> int:
    if isinstance(answer, tuple | list):
        return sum(map(_array_bytes, answer))
    if is_dataclass(answer):
        return sum(map(_array_bytes, vars(answer).values()))
    return answer.nbytes if isinstance(answer, np.ndarray) else 0
