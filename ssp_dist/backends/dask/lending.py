"""Stores that a worker cannot see: the coordinator lends it the files that it asks for.

The worker keeps them in Dask's local directory, so each crosses the network once.
"""

import asyncio
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ssp_dist.backends.base import attempt
from ssp_dist.backends.dask import wire
from ssp_dist.core.scratch import scratch_folder
from ssp_dist.errors import InputError
from ssp_dist.store import layout
from ssp_dist.store.base import Store
from ssp_dist.store.places.folders import Folder, LinkedPath, LocalFolder, Redirected
from ssp_dist.store.places.staging import folder_to_read


class LentLocation(NamedTuple):
    """What a worker is sent in place of a store's location."""

    number: int
    pickled_location: bytes
    manifest_digest: str


class Lender:
    """Reads files for workers that cannot see them, but only in the stores that it has sent."""

    def __init__(self) -> None:
        self._folders: list[Folder] = []
        self._loans: dict[str, tuple[int, str]] = {}  # by location

    def replace_locations(self) -> Callable[[Any], Any]:
        """Gives a `persistent_id` for one pickle, in which a store comes before its location."""
        stores: dict[int, Store] = {}  # by the id of their location

        def persistent_id(value: Any) -> Any:
            if isinstance(value, Store) and value.location is not None:
                stores[id(value.location)] = value
            return self._loan(value) if id(value) in stores else None

        return persistent_id

    def _loan(self, location: str) -> LentLocation:
        if location not in self._loans:
            folder = folder_to_read(location)
            self._loans[location] = len(self._folders), _manifest_digest(folder)
            self._folders.append(folder)
        number, digest = self._loans[location]
        return LentLocation(number, wire.pack(location).pickled, digest)

    def location(self, number: int) -> str:
        return self._folders[number].location

    def read(self, number: int, name: str) -> wire.Message:
        outcome = attempt(lambda: np.frombuffer(self._folders[number].read(name), np.uint8))
        return wire.pack_outcome(outcome)


class Borrower:
    """Fetches a lent store's files. `exchange` and `stop` must run on the event loop."""

    def __init__(self, local_directory: str):
        self.is_borrowing = False
        self._local_directory = local_directory
        self._loop = asyncio.get_running_loop()
        self._wanted: asyncio.Queue[tuple[int, str] | None] = asyncio.Queue()
        self._awaited: Future[wire.Message] = Future()
        self._one_at_a_time = threading.Lock()
        self._stopped = False
        self._reached: dict[int, str] = {}
        self._copies = ExitStack()

    def reach(self, loan: LentLocation) -> str:
        """Gives the location by which this worker reaches a store."""
        if loan.number not in self._reached:
            location = wire.unpack(wire.Message(loan.pickled_location, []))
            folder = _find(location, loan.manifest_digest) or self._borrow(loan.number)
            self._reached[loan.number] = Redirected.to(folder, location)
        return self._reached[loan.number]

    async def exchange(self, frames: Sequence[Any] | None) -> tuple[int, str] | None:
        """Takes the file that was last asked for, and asks for the next."""
        if frames is not None and not self._stopped:
            self._awaited.set_result(wire.from_frames(frames))
        del frames
        return await self._wanted.get()

    def stop(self) -> None:
        self._stopped = True
        self._awaited.cancel()
        self._wanted.put_nowait(None)

    def close(self) -> None:
        self._copies.close()

    def _borrow(self, number: int) -> Folder:
        self.is_borrowing = True
        copy = self._copies.enter_context(scratch_folder(self._local_directory))
        return _BorrowedFolder(copy, partial(self._fetch, number))

    def _fetch(self, number: int, name: str) -> np.ndarray:
        with self._one_at_a_time, suppress(CancelledError):
            self._awaited = Future()
            if not self._stopped:
                self._loop.call_soon_threadsafe(self._wanted.put_nowait, (number, name))
                return wire.unpack_outcome(self._awaited.result()).unwrap()
        raise ConnectionError("the coordinator has gone")


class _BorrowedFolder(LocalFolder):
    def __init__(self, path: str, fetch: Callable[[str], np.ndarray]):
        super().__init__(path)
        self._fetch, self._present, self._lock = fetch, set[str](), threading.Lock()

    def _file(self, name: str) -> str:
        if name not in self._present:
            with self._lock:
                if name not in self._present:
                    self.write(name, self._fetch(name).data)
                    self._present.add(name)
        return super()._file(name)


def _find(location: str, manifest_digest: str) -> Folder | None:
    """Finds a store's folder here. A path through a symbolic link may work only as it was given."""
    for place in [location, *([location.as_given] if isinstance(location, LinkedPath) else [])]:
        with suppress(OSError, InputError):
            if _manifest_digest(folder := folder_to_read(place)) == manifest_digest:
                return folder
    return None


def _manifest_digest(folder: Folder) -> str:
    return layout.digest(folder.read(layout.METADATA))
