"""The files of one store, on a local disk or behind an fsspec URL."""

import os
import shutil
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ssp_dist.errors import InputError

Location = str | os.PathLike[str]

_RETRY_SECONDS = (0.1, 1.0)


class LocalFolder:
    def __init__(self, path: Location):
        self.path = Path(path).expanduser().resolve()
        self.location = str(self.path)

    def read(self, name: str) -> bytes:
        return (self.path / name).read_bytes()

    def read_into(self, name: str, out: np.ndarray) -> int:
        """Gives the file's size, and fills `out` if that is its size too."""
        with open(f"{self.location}/{name}", "rb") as file:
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
        self.write(f".{name}.new", content)
        os.replace(self.path / f".{name}.new", self.path / name)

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


class RemoteFolder:
    """Credentials and endpoints come from the environment or from fsspec's configuration."""

    def __init__(self, url: str):
        import fsspec

        self.location = url.rstrip("/")
        try:
            self._files, self._root = fsspec.url_to_fs(self.location)
        except (ImportError, ValueError) as error:
            raise InputError(f"cannot use {url}: {error}") from error

    def read(self, name: str) -> bytes:
        return self._request(self._files.cat_file, name)

    def read_into(self, name: str, out: np.ndarray) -> int:
        content = self.read(name)
        if len(content) == out.nbytes:
            out[:] = np.frombuffer(content, out.dtype)
        return len(content)

    def is_in_memory(self, name: str) -> bool:
        return False

    def write(self, name: str, content: bytes | memoryview) -> None:
        # Object stores have no folders, and would take this as a request for a new bucket.
        if not self._files.async_impl:
            self._request(self._files.makedirs, name.rpartition("/")[0], exist_ok=True)
        self._request(self._files.pipe_file, name, bytes(content))

    replace = write

    def members(self) -> list[str]:
        self._files.invalidate_cache()
        try:
            paths = self._request(self._files.ls, "", detail=False)
        except FileNotFoundError:
            return []
        # Some tools mark a folder with an empty object of its name and a slash.
        return [p.rstrip("/").rpartition("/")[2] for p in paths if p != f"{self._root}/"]

    def remove(self, name: str) -> None:
        self._request(self._files.rm, name, recursive=True)

    def _request(self, call: Callable[..., Any], name: str, *args: Any, **options: Any) -> Any:
        pauses = list(_RETRY_SECONDS)
        while True:
            try:
                return call(f"{self._root}/{name}".rstrip("/"), *args, **options)
            except FileNotFoundError as error:
                raise FileNotFoundError(f"{self.location}/{name} is not there: {error}") from error
            except Exception as error:  # each file system has its own classes
                if not pauses:
                    raise OSError(f"cannot reach {self.location}/{name}: {error}") from error
                time.sleep(pauses.pop(0))


Folder = LocalFolder | RemoteFolder


def folder_at(location: Location) -> Folder:
    text = os.fspath(location).removeprefix("file://")
    return RemoteFolder(text) if "://" in text else LocalFolder(text)
