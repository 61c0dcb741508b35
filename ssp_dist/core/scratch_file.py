"""Nameless files for what outgrows memory. They go when their process does."""

import contextlib
import os
import tempfile
import threading
import weakref
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np


@dataclass
class Scratch:
    """The folder for a process's or a worker's scratch files, and a count of the bytes moved."""

    folder: str | None = None  # by default TMPDIR
    owner: str = "this process"
    read_bytes: int = 0
    written_bytes: int = 0

    def new_file(self) -> "ScratchFile":
        return ScratchFile(self)


class ScratchFile:
    """A nameless file. It is not mapped, since mapped pages count as resident memory."""

    def __init__(self, scratch: Scratch):
        self._scratch, self._lock = scratch, threading.Lock()
        with self._naming_the_disk():
            self._file = tempfile.TemporaryFile(buffering=0, prefix="ssp-dist-", dir=scratch.folder)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def read(self, offset: int, out: np.ndarray) -> None:
        """Fills an array from the file. What was never written reads as zeros."""
        rest = out.view(np.uint8)
        with self._lock:
            self._file.seek(offset)
            while rest.size and (count := self._file.readinto(rest.data)):
                rest = rest[count:]
        rest[:] = 0
        self._scratch.read_bytes += out.nbytes

    def write(self, offset: int, values: np.ndarray) -> None:
        """Hands bytes to the system, which writes them out while we compute."""
        rest = np.ascontiguousarray(values).view(np.uint8)
        with self._lock, self._naming_the_disk():
            self._file.seek(offset)
            while rest.size:
                rest = rest[self._file.write(rest.data) :]
        self._scratch.written_bytes += values.nbytes

    def read_ahead(self, offset: int, size: int) -> None:
        """Asks the system to fetch these bytes while we compute."""
        if size and hasattr(os, "posix_fadvise"):
            os.posix_fadvise(self._file.fileno(), offset, size, os.POSIX_FADV_WILLNEED)

    @contextlib.contextmanager
    def _naming_the_disk(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            folder = self._scratch.folder or tempfile.gettempdir()
            cause = f"{self._scratch.owner} cannot write its scratch files: {error.strerror}"
            raise OSError(error.errno, cause, folder) from None
