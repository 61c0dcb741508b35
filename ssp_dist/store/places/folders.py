"""The files of one store or of checkpoints, on a local disk or behind an fsspec URL."""

import contextlib
import os
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from ssp_dist.core.atomic import drafting, replacing
from ssp_dist.core.urls import is_url, without_file_scheme
from ssp_dist.store.places.remote import RemoteFolder

Location = str | os.PathLike[str]


class LinkedPath(str):
    """A real path that was given through a link, which another machine may know it by."""

    as_given: str


class Redirected(str):
    """A location whose files this process finds elsewhere."""

    folder: "Folder"

    @classmethod
    def to(cls, folder: "Folder", location: str) -> "Redirected":
        redirected = cls(location)
        redirected.folder = folder
        return redirected


class LocalFolder:
    def __init__(self, path: Location):
        self.path = Path(path).expanduser().resolve()
        self.location = str(self.path)
        given = (
            path.as_given if isinstance(path, LinkedPath) else Path(path).expanduser().absolute()
        )
        if str(given) != self.location:
            self.location = linked = LinkedPath(self.location)
            linked.as_given = str(given)

    def child(self, name: str) -> "LocalFolder":
        return LocalFolder(self.path / name)

    def _file(self, name: str) -> str:
        """The path at which to read it."""
        return f"{self.location}/{name}"

    def read(self, name: str) -> bytes:
        return Path(self._file(name)).read_bytes()

    def read_into(self, name: str, out: np.ndarray) -> int:
        """Gives the file's size, and fills `out` if that is its size too."""
        with open(self._file(name), "rb") as file:
            size = os.fstat(file.fileno()).st_size
            return file.readinto(out.data) if size == out.nbytes else size

    def is_in_memory(self, name: str) -> bool:
        """Whether the page cache holds the file, by its last byte. False if it cannot tell."""
        if not hasattr(os, "RWF_NOWAIT"):
            return False
        try:
            with open(f"{self.location}/{name}", "rb", buffering=0) as file:
                last = os.fstat(file.fileno()).st_size - 1
                return os.preadv(file.fileno(), [bytearray(1)], last, os.RWF_NOWAIT) == 1
        except OSError:
            return False

    def write(self, name: str, content: bytes | memoryview) -> None:
        path = self.path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)

    def replace(self, name: str, content: bytes) -> None:
        """Writes all or nothing."""
        with replacing(self.path / name) as draft:
            self.write(str(draft), content)

    def size(self, name: str) -> int:
        return os.stat(self._file(name)).st_size

    def read_range(self, name: str, start: int, stop: int) -> bytes:
        with open(self._file(name), "rb") as file:
            file.seek(start)
            return file.read(stop - start)

    def check_writable(self) -> None:
        self.path.mkdir(parents=True, exist_ok=True)
        with drafting(self.path):
            pass

    def add_file(
        self, choose_name: Callable[[], str], pieces: Callable[[], Iterator[bytes]], size: int
    ) -> None:
        """Streams a file of about `size` bytes, which outlasts a power cut once this returns."""
        with drafting(self.path) as draft:
            with draft.open("wb") as file:
                file.writelines(pieces())
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self.path / choose_name())
        with contextlib.suppress(OSError):  # not every system can sync a folder
            descriptor = os.open(self.path, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)

    def members(self) -> list[str]:
        """Empty for a folder that does not exist. A file is its own member."""
        if self.path.is_dir():
            return os.listdir(self.path)
        return [self.path.name] if self.path.exists() else []

    def remove(self, name: str) -> None:
        path = self.path / name
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()


Folder = LocalFolder | RemoteFolder


def folder_at(location: Location) -> Folder:
    if isinstance(location, Redirected):
        return location.folder
    text = os.fspath(location)
    if text.startswith("file://"):
        return LocalFolder(without_file_scheme(text))
    return RemoteFolder(text) if is_url(text) else LocalFolder(text)
