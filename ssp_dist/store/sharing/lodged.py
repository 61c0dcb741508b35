"""Vectors that workers leave in a folder that they share, so that none passes the coordinator."""

import bisect
import contextlib
import copy
import itertools
import os
import tempfile
import weakref
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from ssp_dist.core.scratch import scratch_folder
from ssp_dist.store.places.folders import LocalFolder, Location, folder_at
from ssp_dist.store.sharing.exchange import Depot

LEAST_ITEMS = 2**20  # With fewer rows and columns, vectors are sooner sent than written.


class Lodge:
    """A depot below `parent`, which lasts as long as this object or any vector in it."""

    def __init__(self, parent: Location | None):
        with contextlib.ExitStack() as cleanup:
            folder = folder_at(tempfile.gettempdir() if parent is None else parent)
            if isinstance(folder, LocalFolder):
                folder.path.mkdir(parents=True, exist_ok=True)
                folder = LocalFolder(cleanup.enter_context(scratch_folder(folder.path)))
            self.depot = cleanup.enter_context(Depot.inside(folder, "ssp-dist-vectors-"))
            weakref.finalize(self, _if_creator, os.getpid(), cleanup.pop_all().close)
        self._numbers = itertools.count()

    def room(self) -> "Room":
        return Room(self, str(next(self._numbers)))


class Room:
    """A folder of the depot, which goes with this object. A copy on a worker owns nothing."""

    def __init__(self, lodge: Lodge, name: str):
        self._lodge: Lodge | None = lodge
        self.depot, self.name = lodge.depot, name
        weakref.finalize(self, _if_creator, os.getpid(), self.depot.drop, name)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_lodge": None}

    def file(self, key: object) -> str:
        return f"{self.name}/{key}"

    def put(self, start: int, values: np.ndarray) -> int:
        """Writes a run of a vector, and gives its start back."""
        self.depot.write(self.file(start), np.asarray(values, np.float64))
        return start


def _if_creator(creator: int, clean: Any, *arguments: str) -> None:
    if os.getpid() == creator:  # A forked child inherits the finalizer.
        with contextlib.suppress(OSError, RuntimeError):  # the second, as Python exits
            clean(*arguments)


class Lodged:
    """A float64 Vector whose runs are files of a room, each named by its start. It may be pickled.

    What is assigned to it stays in memory: the few items that the coordinator holds.
    """

    dtype = np.dtype(np.float64)

    def __init__(self, room: Room, starts: Sequence[int], length: int):
        self.room, self.shape = room, (length,)
        self._starts, self._is_negated = sorted(starts), False
        self._assigned: list[tuple[int, np.ndarray]] = []

    def __len__(self) -> int:
        return self.shape[0]

    def __setitem__(self, part: slice, values: np.ndarray) -> None:
        self._assigned.append((part.indices(len(self))[0], np.array(values, np.float64)))

    def __getitem__(self, part: slice) -> np.ndarray:
        start, stop, _ = part.indices(len(self))
        values, ends = np.zeros(max(stop - start, 0)), [*self._starts[1:], len(self)]
        for at in range(max(bisect.bisect(self._starts, start) - 1, 0), len(self._starts)):
            if (run := self._starts[at]) >= stop:
                break
            first, last = max(run, start), min(ends[at], stop)
            if first < last:
                out = values[first - start : last - start]
                self.room.depot.read_into(self.room.file(run), first - run, out)
        for run, given in self._assigned:
            first, last = max(run, start), min(run + given.size, stop)
            if first < last:
                values[first - start : last - start] = given[first - run : last - run]
        return 0.0 - values if self._is_negated else values

    def as_written(self) -> Self:
        """Without what was assigned."""
        other = copy.copy(self)
        other.room, other._assigned = self.room, []
        return other

    def negated(self) -> Self:
        other = copy.copy(self)
        other._is_negated = not self._is_negated
        return other
