"""Finding the files of a Parquet table, at a path or a URL, and opening them."""

import contextlib
import errno
import io
import itertools
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import unquote

from ssp_dist.core.extras import require
from ssp_dist.core.urls import is_url, without_file_scheme
from ssp_dist.errors import InputError, StorageError
from ssp_dist.formats.text.lines import quoted
from ssp_dist.store import is_store, layout
from ssp_dist.store.places.folders import LocalFolder, Location, RemoteFolder, folder_at

_HEAD = re.compile(rb"PAR1[\0-\x08\x0e-\x1f]")  # a text file may begin with the four letters too
_EXTENSIONS = (".parquet", ".parq", ".pq")
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"
_BUFFER_BYTES = 2**18


class ParquetFile:
    """The files of a table share one RemoteFolder, which knows that its server has answered."""

    def __init__(self, root: str, name: str, folder: RemoteFolder | None = None):
        self.root = root  # an absolute path, or a URL
        self.name = name  # below the root; empty if that is the file
        self._folder = folder

    def __reduce__(self) -> tuple[Any, ...]:
        return ParquetFile, (self.root, self.name)

    @property
    def folder(self) -> RemoteFolder:
        if self._folder is None:
            self._folder = RemoteFolder(self.root)
        return self._folder

    def __str__(self) -> str:
        return f"{self.root}/{self.name}" if self.name else self.root

    def size(self) -> int:
        if is_url(self.root):
            return self.folder.size(self.name)
        return os.path.getsize(str(self))

    def folder_columns(self) -> dict[str, str | None]:
        """The columns that Hive, Spark and Dask keep in the names of folders, as in year=2024."""
        pairs = (folder.split("=", 1) for folder in self.name.split("/")[:-1] if "=" in folder)
        return {unquote(key): None if text == _HIVE_NULL else unquote(text) for key, text in pairs}

    @contextlib.contextmanager
    def opened(self) -> Iterator[Any]:
        """As pyarrow's reader, which holds a page or two of each column that is being read."""
        arrow, parquet = require("pyarrow", "parquet"), require("pyarrow.parquet", "parquet")
        try:
            with (
                _RemoteFile(self) if is_url(self.root) else arrow.OSFile(str(self)) as source,
                parquet.ParquetFile(
                    source,
                    buffer_size=_BUFFER_BYTES * (8 if is_url(self.root) else 1),
                    pre_buffer=False,
                    page_checksum_verification=True,
                ) as reader,
            ):
                yield reader
        except (StorageError, MemoryError):
            raise
        except (arrow.ArrowException, OSError, UnicodeDecodeError) as error:
            if getattr(error, "filename", None) or getattr(error, "errno", None) == errno.ENOSPC:
                raise  # of the scratch disk
            cause = str(error).strip().partition("\n")[0]
            raise InputError(f"{self} cannot be read as Parquet: {cause}") from None
        finally:
            arrow.default_memory_pool().release_unused()


def is_parquet(location: Location) -> bool:
    """Whether it is a Parquet file, or a folder that holds one."""
    text = os.fspath(location)
    if not is_url(text):
        path = LocalFolder(without_file_scheme(text)).path
        if not path.is_dir():
            return path.is_file() and _is_parquet_file(str(path))
        if (path / layout.METADATA).exists():
            return False
        return any(_is_parquet_file(f"{path}/{name}") for name in _local_names(str(path)))
    name = text.partition("?")[0].rstrip("/").lower()
    if name.endswith((*_EXTENSIONS, ".zarr")) or text.startswith(("http://", "https://")):
        return name.endswith(_EXTENSIONS)
    if is_store(text):  # which needs no right to list
        return False
    folder = RemoteFolder(text)
    names = _remote_names(folder.files())
    if any(each.lower().endswith(_EXTENSIONS) for each in names):
        return True
    return bool(names and folder.size(names[0]) and _HEAD.match(folder.read_range(names[0], 0, 5)))


def parquet_files(location: Location) -> list[ParquetFile]:
    """In the order of their names, where part.2 comes before part.10."""
    folder = folder_at(location)
    root = folder.location
    if isinstance(folder, LocalFolder):
        names = list(_local_names(root)) if folder.path.is_dir() else [""]
        is_delta = (folder.path / "_delta_log").is_dir()
    else:
        names = [""] if root.startswith(("http://", "https://")) else folder.files()
        is_delta = any(name.startswith("_delta_log/") for name in names)
        names = _remote_names(names)
    if is_delta:
        raise InputError(
            f"{root} is a Delta table, whose files may hold deleted rows: "
            "export it as plain Parquet, or read it as a Dask DataFrame"
        )
    if not names:
        raise InputError(f"{root}: no such file or folder")
    remote = folder if isinstance(folder, RemoteFolder) else None
    return [ParquetFile(root, name, remote) for name in sorted(names, key=_natural_order)]


@dataclass(frozen=True)
class FileOrder:
    """How our order of a table's files differs from that of their names as plain text."""

    positions: tuple[int, ...]  # ours, in the order of the text
    earlier: str = field(compare=False)
    later: str = field(compare=False)


def unusual_order(location: Location) -> FileOrder | None:
    """None if the two orders agree, or if this is no Parquet table."""
    names = [file.name for file in parquet_files(location)] if is_parquet(location) else []
    for earlier, later in itertools.pairwise(names):
        if earlier > later:
            positions = sorted(range(len(names)), key=names.__getitem__)
            return FileOrder(tuple(positions), quoted(earlier), quoted(later))
    return None


def _is_data(name: str) -> bool:
    """Writers mark their logs and checksums with a leading dot or underscore."""
    return not name.startswith(".") and (not name.startswith("_") or "=" in name)


def _remote_names(names: list[str]) -> list[str]:
    """The name "" is the URL itself: a file, or an empty object that marks a folder."""
    if names == [""]:
        return names
    return [n for n in names if n and n[-1] != "/" and all(map(_is_data, n.split("/")))]


def _local_names(root: str) -> Iterator[str]:
    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename}: {(error.strerror or 'cannot be read').lower()}")

    for folder, below, files in os.walk(root, onerror=refuse, followlinks=True):
        below[:] = filter(_is_data, below)
        for file in filter(_is_data, files):
            yield os.path.relpath(os.path.join(folder, file), root).replace(os.sep, "/")


def _is_parquet_file(path: str) -> bool:
    if path.lower().endswith(_EXTENSIONS):
        return True
    if not os.path.isfile(path):
        return False
    with contextlib.suppress(OSError), open(path, "rb") as file:
        return bool(_HEAD.match(file.read(5)))
    return False


def _natural_order(name: str) -> list[Any]:
    return [int(run) if at % 2 else run for at, run in enumerate(re.split(r"([0-9]+)", name))]


class _RemoteFile(io.RawIOBase):
    """Its requests are retried, as a store's are."""

    def __init__(self, file: ParquetFile):
        self._folder, self._name, self._position = file.folder, file.name, 0
        self._size = self._folder.size(file.name)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def read(self, size: int = -1) -> bytes:
        start = self._position
        stop = self._size if size < 0 else min(start + size, self._size)
        self._position = max(start, stop)
        return self._folder.read_range(self._name, start, stop) if start < stop else b""
