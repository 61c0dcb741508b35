"""Moving records between the tasks of a job, through a folder that all of them reach.

A task *sends* its records as one file, sorted by the task that is to read them. Only the counts
go to the coordinator, which tells each reader where its runs lie. Unlike Dask's own shuffle, this
outlasts the loss of a worker.
"""

import contextlib
import io
import os
import uuid
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ssp_dist.core.table import Names
from ssp_dist.errors import InputError
from ssp_dist.kernels.store.coarsening import number_distinct
from ssp_dist.store.places.folders import Folder, LocalFolder, folder_at

_MARK = "in-use"


class Depot:
    """The files of one job. It pickles as its address."""

    def __init__(self, location: str):
        self.location = location

    def __reduce__(self) -> tuple[Any, ...]:
        return Depot, (self.location,)

    @classmethod
    @contextlib.contextmanager
    def inside(cls, parent: Folder, prefix: str) -> Iterator["Depot"]:
        """A new one, which is removed afterwards."""
        name = f"{prefix}{uuid.uuid4().hex}"
        depot = cls(parent.child(name).location)
        depot._folder.write(_MARK, b"1")
        try:
            yield depot
        finally:
            with contextlib.suppress(OSError):
                depot._folder.remove(_MARK)  # Tasks that still run then write nothing more.
                parent.remove(name)

    @cached_property
    def _folder(self) -> Folder:
        return folder_at(self.location)

    def is_open(self) -> bool:
        """Whether this process finds the folder, and its job goes on."""
        try:
            return self._folder.read(_MARK) == b"1"
        except (FileNotFoundError, NotADirectoryError, PermissionError):
            return False

    def require_open(self) -> None:
        if not self.is_open():
            raise InputError(f"a task cannot reach {self.location}, or its job was given up")

    def write(self, name: str, values: np.ndarray) -> None:
        """Writes all or nothing, since a worker that was taken for lost may be writing it too."""
        self.require_open()
        content = np.ascontiguousarray(values).view(np.uint8).data
        if not isinstance(folder := self._folder, LocalFolder):
            return folder.write(name, content)
        path = folder.path / name
        path.parent.mkdir(exist_ok=True)
        draft = Path(f"{path}.{uuid.uuid4().hex}")
        draft.write_bytes(content)
        return os.replace(draft, path)

    def read_into(self, name: str, start: int, out: np.ndarray) -> None:
        """Fills `out` from a file of such items, beginning at the item `start`."""
        raw, offset = out.view(np.uint8), start * out.itemsize
        if isinstance(self._folder, LocalFolder):
            with open(f"{self.location}/{name}", "rb") as file:
                file.seek(offset)
                size = file.readinto(raw.data)
        else:
            content = self._folder.read_range(name, offset, offset + raw.size)
            size = len(content)
            raw[:size] = np.frombuffer(content, np.uint8)
        if size != raw.size:
            raise OSError(f"the scratch file {self.location}/{name} was cut short")

    def save(self, name: str, *arrays: np.ndarray) -> None:
        file = io.BytesIO()
        for array in arrays:
            np.save(file, array, allow_pickle=False)
        self.write(name, np.frombuffer(file.getbuffer(), np.uint8))

    def load(self, name: str, count: int) -> list[np.ndarray]:
        """The first `count` arrays that were saved under this name."""
        is_local = isinstance(self._folder, LocalFolder)
        path = f"{self.location}/{name}"
        with open(path, "rb") if is_local else io.BytesIO(self._folder.read(name)) as file:
            return [np.load(file, allow_pickle=False) for _ in range(count)]

    def drop(self, *folders: str) -> None:
        for folder in folders:
            with contextlib.suppress(FileNotFoundError):
                self._folder.remove(folder)

    def send(self, name: str, records: np.ndarray, readers: np.ndarray, count: int) -> "Parcel":
        """Writes records for `count` readers. Each reader's records keep their order."""
        if (readers[1:] < readers[:-1]).any():
            records = records.take(order_by(readers, count))
        self.write(name, records)
        return Parcel(name, np.bincount(readers, minlength=count).astype(np.uint32))


class Parcel(NamedTuple):
    file: str
    counts: np.ndarray  # of the records for each reader


class Inbox(NamedTuple):
    """Runs of records in some files."""

    files: list[str]
    starts: list[int]
    counts: list[int]

    @property
    def size(self) -> int:
        return sum(self.counts)

    def read(self, depot: Depot, dtype: DTypeLike) -> np.ndarray:
        records, filled = np.empty(self.size, dtype), 0
        for file, start, count in zip(*self, strict=True):
            depot.read_into(file, start, records[filled : filled + count])
            filled += count
        return records

    def batches(self, depot: Depot, dtype: DTypeLike) -> Iterator[np.ndarray]:
        for file, start, count in zip(*self, strict=True):
            yield Inbox([file], [start], [count]).read(depot, dtype)


def inboxes(parcels: Sequence[Parcel], readers: int) -> list[Inbox]:
    """What each reader gets, in the order of the parcels."""
    counts = _counts(parcels, readers)
    starts = counts.cumsum(axis=1) - counts
    return _by_row([parcel.file for parcel in parcels], starts.T, counts.T)


def reply_inboxes(parcels: Sequence[Parcel], files: Sequence[str]) -> list[Inbox]:
    """What each sender gets back, if each reader writes one of `files`, with an item a record."""
    counts = _counts(parcels, len(files))
    return _by_row(files, counts.cumsum(axis=0) - counts, counts)


def _counts(parcels: Sequence[Parcel], readers: int) -> np.ndarray:
    return np.array([parcel.counts for parcel in parcels], np.int64).reshape(-1, readers)


def _by_row(files: Sequence[str], starts: np.ndarray, counts: np.ndarray) -> list[Inbox]:
    found = []
    for own_starts, own_counts in zip(starts, counts, strict=True):
        used = np.flatnonzero(own_counts)
        names = [files[at] for at in used.tolist()]
        found.append(Inbox(names, own_starts[used].tolist(), own_counts[used].tolist()))
    return found


def order_by(keys: np.ndarray, count: int) -> np.ndarray:
    """The stable order of keys below `count`. NumPy sorts 16-bit ones in linear time."""
    return np.argsort(keys.astype(np.uint16) if count <= 2**16 else keys, kind="stable")


def distinct(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct int64 values, in the order in which they first appear, and each one's number."""
    table = np.full(1 << (values.size * 3 // 2).bit_length(), -1, np.int32)
    numbers, found = np.empty(values.size, np.int32), np.empty(values.size, np.int64)
    count = number_distinct(np.ascontiguousarray(values, np.int64), table, numbers, found)
    return found[:count].copy(), numbers


def records_of(dtype: DTypeLike, **fields: Any) -> np.ndarray:
    """The first field gives the length. Others may be single numbers."""
    records = np.empty(len(next(iter(fields.values()))), dtype)
    for name, values in fields.items():
        records[name] = values
    return records


def take_names(names: Names, order: np.ndarray) -> Names:
    """Of names that are held in memory."""
    ends = names.ends[:]
    lengths = np.diff(ends, prepend=0)[order]
    new_ends = lengths.cumsum()
    places = np.repeat(ends[order] - new_ends, lengths)
    places += np.arange(places.size)
    return Names(names.text[:][places], new_ends)
