"""What a stage works with: its memory budget, vectors that spill to disk, and a progress line."""

import contextlib
import threading
import weakref
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, Protocol

import numpy as np
from numpy.typing import DTypeLike

from ssp_dist.core.buffers import copy_items
from ssp_dist.core.memory import RUNTIME_BYTES, data_budget, peak_budget
from ssp_dist.core.scratch_file import Scratch, ScratchFile

# A report takes the stage's name, the amount done, and the total amount if that is known.
Report = Callable[[str, float, float | None], None]

_report: ContextVar[Report] = ContextVar("report", default=lambda stage, done, total: None)


@contextlib.contextmanager
def reporting(report: Report) -> Iterator[None]:
    """Workspaces made inside send their progress to `report`."""
    token = _report.set(report)
    try:
        yield
    finally:
        _report.reset(token)


class Vector(Protocol):
    """A 1-D array that is read a slice at a time: NumPy, zarr or a Spool."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype: ...

    def __getitem__(self, part: slice, /) -> Any: ...


def slices(length: int, step: int) -> Iterator[slice]:
    for start in range(0, length, step):
        yield slice(start, min(start + step, length))


class Workspace:
    """A stage's budget. Spools share a quarter of `data_bytes`, and the stage may use the rest."""

    def __init__(self, memory: int | float | str | None = None, report: Report | None = None):
        self.peak_bytes = peak_budget(memory)
        self.report: Report = report or _report.get()
        self.scratch = Scratch()
        self._divide(data_budget(self.peak_bytes))

    @classmethod
    def of_worker(cls, data_bytes: int, scratch: Scratch | None = None) -> "Workspace":
        """Makes a workspace of a worker's part of a budget that has been checked already."""
        workspace = cls(2 * RUNTIME_BYTES + data_bytes)
        workspace.scratch = scratch or Scratch()
        workspace._divide(data_bytes)
        return workspace

    def _divide(self, data_bytes: int) -> None:
        self.data_bytes = data_bytes
        # This many items make one slice of a streamed vector. A stage may hold some dozens of
        # slices.
        self.chunk = int(min(max(self.data_bytes // 1024, 2**14), 2**20))
        self._spool_bytes_left = self.data_bytes // 4
        self._lock = threading.RLock()

    def require(self, needed: int, purpose: str) -> None:
        """Refuses at once a stage that must hold `needed` bytes beside the spools."""
        data_budget(self.peak_bytes, needed * 4 // 3, purpose)

    def spool(self, dtype: DTypeLike = np.float64, length: int = 0) -> "Spool":
        """A vector of `length` zeros, which can grow."""
        return Spool(self, np.dtype(dtype), length)

    def _reserve(self, size: int) -> bool:
        with self._lock:
            if size > self._spool_bytes_left:
                return False
            self._spool_bytes_left -= size
            return True

    def _release(self, held: list[int]) -> None:
        with self._lock:
            self._spool_bytes_left += held[0]
            held[0] = 0


class Spool:
    """A vector in memory while the workspace has room, and then in a nameless scratch file.

    A slice may be a view or a copy: assign it back to keep a change.
    """

    def __init__(self, workspace: Workspace, dtype: np.dtype, length: int):
        self.dtype = dtype
        self._workspace = workspace
        self._length = 0
        self._array = np.zeros(0, dtype)
        self._file: ScratchFile | None = None
        self._held = [0]
        weakref.finalize(self, workspace._release, self._held)
        self._grow(length)

    @property
    def shape(self) -> tuple[int, ...]:
        return (self._length,)

    def __len__(self) -> int:
        return self._length

    def append(self, values: np.ndarray) -> None:
        start = self._length
        self._grow(start + len(values))
        self[start:] = values

    def __getitem__(self, part: slice) -> np.ndarray:
        start, stop, _ = part.indices(self._length)
        if self._file is None:
            return self._array[start:stop]
        values = np.empty(max(stop - start, 0), self.dtype)
        self._file.read(start * self.dtype.itemsize, values)
        return values

    @property
    def on_disk(self) -> bool:
        return self._file is not None

    def read_ahead(self, part: slice) -> None:
        if self._file is not None:
            size = self.dtype.itemsize
            self._file.read_ahead(part.start * size, (part.stop - part.start) * size)

    def __setitem__(self, part: slice, values: np.ndarray) -> None:
        start, stop, _ = part.indices(self._length)
        if len(values) != max(stop - start, 0):
            raise ValueError(f"{len(values)} values do not fit the slice {start}:{stop}")
        if self._file is None:
            copy_items(self._array[start:stop], values)
            return
        self._file.write(start * self.dtype.itemsize, np.asarray(values, self.dtype))

    def _grow(self, length: int) -> None:
        if self._file is None and length > self._array.size:
            kept = self._array[: self._length]
            capacity = max(length, self._array.size * 3 // 2)
            extra = (capacity - self._array.size) * self.dtype.itemsize
            if self._workspace._reserve(extra):
                self._held[0] += extra
                self._array = np.zeros(capacity, self.dtype)
                self._array[: kept.size] = kept
            else:
                self._file = self._workspace.scratch.new_file()
                self._file.write(0, kept)
                self._array = np.zeros(0, self.dtype)
                self._workspace._release(self._held)
        self._length = length
