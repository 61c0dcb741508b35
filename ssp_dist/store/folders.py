"""The files of one store, on a local disk or behind an fsspec URL."""

import contextlib
import os
import shutil
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from ssp_dist.core.urls import hide_secrets, is_url, storage_options_of, with_storage_options
from ssp_dist.errors import InputError, StorageError

Location = str | os.PathLike[str]

_RETRY_SECONDS = (0.1, 1.0)
_REQUESTS_AT_ONCE = 16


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
    """Credentials come with the URL, from the environment or from fsspec's configuration.

    fsspec's `rm`, `copy`, `cat` and `open` expand wildcards, so only calls on one file are used.
    """

    def __init__(self, url: str):
        import fsspec

        options = storage_options_of(url)
        # Elsewhere a question mark is part of a name, or the file system's own business.
        is_web = url.startswith(("http://", "https://"))
        address, mark, query = url.partition("?") if is_web else (url, "", "")
        self._address, self._query = address.rstrip("/"), mark + query
        self.location: str = with_storage_options(self._address + self._query, options)
        try:
            self._files, self._root = fsspec.url_to_fs(self._address, **options)
        except (ImportError, ValueError, TypeError) as error:
            raise InputError(f"cannot use {url}: {error}") from None

    def child(self, name: str) -> "RemoteFolder":
        url = f"{self._address}/{name}{self._query}"
        return RemoteFolder(with_storage_options(url, storage_options_of(self.location)))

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
        self._make_parent(name)
        self._request(self._files.pipe_file, name, bytes(content))

    replace = write

    def copy(self, source: str, name: str) -> None:
        """Within the server, where it can."""

        def copy_file(path: str) -> None:
            try:
                self._files.cp_file(self._path(source), path)
            except NotImplementedError:
                self._files.pipe_file(path, self._files.cat_file(self._path(source)))

        self._make_parent(name)
        self._request(copy_file, name)

    def members(self) -> list[str]:
        self._files.invalidate_cache()
        try:
            paths = self._request(self._files.ls, "", detail=False)
        except FileNotFoundError:
            return []
        # Some tools mark a folder with an empty object of its name and a slash.
        return [p.rstrip("/").rpartition("/")[2] for p in paths if p != f"{self._root}/"]

    def files(self, name: str = "") -> list[str]:
        """The names, from this folder, of all the files at or below `name`."""
        self._files.invalidate_cache()
        return [path[len(self._root) + 1 :] for path in self._request(self._files.find, name)]

    def remove(self, name: str) -> None:
        """File by file, since S3's bulk delete reports success for keys that it refused."""

        def remove_file(file: str) -> None:
            with contextlib.suppress(FileNotFoundError):
                self._request(self._files.rm_file, file)

        self.for_each(remove_file, self.files(name))
        if not self._files.async_impl:
            for folder, _, _ in reversed(list(self._files.walk(self._path(name)))):
                with contextlib.suppress(OSError):  # an empty folder holds no data
                    self._files.rmdir(folder)

    def for_each(self, request: Callable[[str], None], names: list[str]) -> None:
        """Several at once on object stores, where each request waits for the network."""
        with ThreadPoolExecutor(_REQUESTS_AT_ONCE if self._files.async_impl else 1) as pool:
            list(pool.map(request, names))

    def _make_parent(self, name: str) -> None:
        # Object stores have no folders, and would take this as a request for a new bucket.
        if not self._files.async_impl:
            self._request(self._files.makedirs, name.rpartition("/")[0], exist_ok=True)

    def _path(self, name: str) -> str:
        return (f"{self._root}/{name}" if name else self._root) + self._query

    def _request(self, call: Callable[..., Any], name: str, *args: Any, **options: Any) -> Any:
        """The file system's own errors are not chained, since they may quote a secret."""
        url, pauses = f"{self._address}/{name}", list(_RETRY_SECONDS)
        while True:
            try:
                return call(self._path(name), *args, **options)
            except FileNotFoundError as error:
                raise FileNotFoundError(hide_secrets(f"{url} is not there: {error}")) from None
            except Exception as error:  # each file system has its own classes
                if not pauses:
                    raise StorageError(f"cannot reach {url}: {error}") from None
                time.sleep(pauses.pop(0))


Folder = LocalFolder | RemoteFolder


def folder_at(location: Location) -> Folder:
    text = os.fspath(location)
    return RemoteFolder(text) if is_url(text) else LocalFolder(text.removeprefix("file://"))
