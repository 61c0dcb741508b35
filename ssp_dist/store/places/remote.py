"""A folder behind an fsspec URL, whose requests may fail for a while."""

import contextlib
import shutil
import uuid
import weakref
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import IO, Any

import numpy as np

from ssp_dist.core.atomic import DRAFT_PREFIX
from ssp_dist.core.remote_errors import may_be_outage, means_absent, unmasked
from ssp_dist.core.retries import Retries
from ssp_dist.core.scratch import scratch_folder
from ssp_dist.core.urls import hide_secrets, storage_options_of, with_storage_options
from ssp_dist.core.workspace import Report
from ssp_dist.errors import InputError, StorageError

PART_BYTES = 2**23  # of a transfer
_REQUESTS_AT_ONCE = 16
_KEPT_AT_ONCE = 2  # each passes through memory
_SHARE_OF_SCRATCH = 0.25
# S3 takes an upload in at most 10,000 parts, of at least 5 MiB each.
_MOST_PARTS, _SMALLEST_PART_BYTES = 9000, 5 * 2**20


class RemoteFolder:
    """Credentials come with the URL, from the environment or from fsspec's configuration.

    fsspec's `rm`, `copy`, `cat` and `open` expand wildcards, so only calls on one file are used.
    """

    def __init__(self, url: str):
        import fsspec

        options = storage_options_of(url)
        # Elsewhere a question mark is part of a name, or the file system's own business.
        self._is_web = url.startswith(("http://", "https://"))
        address, mark, query = url.partition("?") if self._is_web else (url, "", "")
        self._address, self._query = address.rstrip("/"), mark + query
        self.location: str = with_storage_options(self._address + self._query, options)
        self._has_answered = False
        self._copies: Path | None = None
        self._kept: dict[str, Path] = {}
        try:
            self._files, self._root = fsspec.url_to_fs(self._address, **options)
        except (ImportError, ValueError, TypeError) as error:
            raise InputError(f"cannot use {url}: {error}") from None

    def child(self, name: str) -> "RemoteFolder":
        url = f"{self._address}/{name}{self._query}"
        return RemoteFolder(with_storage_options(url, storage_options_of(self.location)))

    def read(self, name: str) -> bytes:
        if name in self._kept:
            return self._kept[name].read_bytes()
        return self._request(self._files.cat_file, name)

    def keep(self, names: Iterable[str]) -> None:
        """Copies files to the scratch disk, while it has room, to be read even in an outage."""
        copies = self._folder_of_copies()
        reserve = shutil.disk_usage(copies).free * (1 - _SHARE_OF_SCRATCH)

        def keep_file(name: str) -> None:
            if shutil.disk_usage(copies).free > reserve:
                with contextlib.suppress(FileNotFoundError):  # whoever reads it will say so
                    (copy := copies / uuid.uuid4().hex).write_bytes(self.read(name))
                    self._kept[name] = copy

        self.for_each(keep_file, [name for name in names if name not in self._kept], _KEPT_AT_ONCE)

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

    def size(self, name: str) -> int:
        size = None if name in self._kept else self._request(self._files.size, name)
        return self._whole_copy(name).stat().st_size if size is None else size

    def read_range(self, name: str, start: int, stop: int) -> bytes:
        """From a web server that sends only whole files, the file is first copied to scratch."""
        if not self._is_web:
            return self._request(self._files.cat_file, name, start=start, end=stop)
        if name not in self._kept:
            content = self._request(self._web_range, name, start, stop)
            if content is not None:
                return content
        with self._whole_copy(name).open("rb") as file:
            file.seek(start)
            return file.read(stop - start)

    def download(self, name: str, local: Path, report: Report | None = None) -> None:
        def fetch(path: str) -> None:
            # Without blocks, a web server sends one stream, and need not know ranges.
            source = self._files.open(path, "rb", block_size=0 if self._is_web else PART_BYTES)
            with source, local.open("wb") as sink:
                copy_stream(source, sink, "downloading", getattr(source, "size", None), report)

        self._request(fetch, name)

    def check_writable(self) -> None:
        probe = f"{DRAFT_PREFIX}{uuid.uuid4().hex}"
        self.write(probe, b"")
        self._request(self._files.rm_file, probe)

    def add_file(
        self, choose_name: Callable[[], str], pieces: Callable[[], Iterator[bytes]], size: int
    ) -> None:
        """Streams a file of about `size` bytes, holding one part of the upload at a time."""

        def upload(path: str) -> None:
            part = max(size // _MOST_PARTS, _SMALLEST_PART_BYTES)
            file = self._files.open(path, "wb", block_size=part, autocommit=False)
            try:
                for piece in pieces():
                    file.write(piece)
                file.close()
                file.commit()
            except BaseException:
                with contextlib.suppress(Exception):
                    file.discard()
                    file.closed = True  # or its finalizer would upload the rest
                raise

        name = choose_name()
        self._make_parent(name)
        self._request(upload, name)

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
        return [path[len(self._root) + 1 :] for path in self._find(name)]

    def details(self) -> Any:
        """What the file system knows of each file, such as its size and its time."""
        return self._request(self._files.info, "") if self._is_web else self._find("")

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

    def for_each(
        self, request: Callable[[str], None], names: list[str], at_once: int = _REQUESTS_AT_ONCE
    ) -> None:
        """Several at once on object stores, where each request waits for the network."""
        with ThreadPoolExecutor(at_once if self._files.async_impl else 1) as pool:
            list(pool.map(request, names))

    def _find(self, name: str) -> dict[str, Any]:
        """The details of each file at or below `name`, by its path."""
        self._files.invalidate_cache()
        if self._files.async_impl:  # an object store, which has no folders to walk
            return self._request(self._files.find, name, detail=True)
        return dict(sorted(self._request(lambda path: list(self._walk(path)), name)))

    def _walk(self, path: str) -> Iterator[tuple[str, Any]]:
        """fsspec's own walk would leave out the folders that it fails to list, in silence."""
        try:
            entries = self._files.ls(path, detail=True)
        except OSError as error:
            if self._files.isfile(path):  # which some cannot list
                entries = [self._files.info(path)]
            elif isinstance(error, FileNotFoundError | NotADirectoryError):
                entries = []
            else:
                raise
        for entry in entries:
            below = entry["name"].rstrip("/")
            if entry["type"] != "directory":
                yield below, entry
            elif below != path.rstrip("/"):
                yield from self._walk(below)

    def _web_range(self, path: str, start: int, stop: int) -> bytes | None:
        """None if the server ignores Range. `cat_file` would then give all the file as the part."""
        with self._files.open(path, "rb", size=stop, cache_type="none") as file:
            file.seek(start)
            try:
                return file.read(stop - start)
            except ValueError as error:
                if "range requests" not in str(error):
                    raise
        return None

    def _whole_copy(self, name: str) -> Path:
        if name not in self._kept:
            self.download(name, copy := self._folder_of_copies() / uuid.uuid4().hex)
            self._kept[name] = copy
        return self._kept[name]

    def _folder_of_copies(self) -> Path:
        if self._copies is None:
            cleanup = contextlib.ExitStack()
            self._copies = Path(cleanup.enter_context(scratch_folder()))
            weakref.finalize(self, cleanup.close)
        return self._copies

    def _make_parent(self, name: str) -> None:
        # Object stores have no folders, and would take this as a request for a new bucket.
        if not self._files.async_impl:
            self._request(self._files.makedirs, name.rpartition("/")[0], exist_ok=True)

    def _path(self, name: str) -> str:
        return (f"{self._root}/{name}" if name else self._root) + self._query

    def _request(self, call: Callable[..., Any], name: str, *args: Any, **options: Any) -> Any:
        """The file system's own errors are not chained, since they may quote a secret."""
        url, retries = f"{self._address}/{name}".removesuffix("/"), Retries()
        while True:
            try:
                answer = call(self._path(name), *args, **options)
                self._has_answered = True
                return answer
            except Exception as raised:  # each file system has its own classes
                error = unmasked(raised)
                if means_absent(error):
                    self._has_answered = True
                    raise FileNotFoundError(hide_secrets(f"{url} is not there: {error}")) from None
                if not retries.pause(may_be_outage(error, self._has_answered)):
                    raise StorageError(f"cannot reach {url}: {error}") from None


def copy_stream(
    source: IO[bytes], sink: IO[bytes], stage: str, size: int | None, report: Report | None
) -> None:
    done = 0
    while data := source.read(PART_BYTES):
        sink.write(data)
        done += len(data)
        if report is not None:
            report(stage, done, size)
