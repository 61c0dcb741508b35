"""NumPy's .npy and .npz files, and SciPy's sparse .npz, read a slice at a time."""

import lzma
import math
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np

from ssp_dist.core.table import Triplets
from ssp_dist.core.workspace import Spool, Workspace, slices
from ssp_dist.errors import InputError
from ssp_dist.formats.text.fields import EntryList
from ssp_dist.formats.text.lines import LARGEST_DIMENSION, opened, read_bytes

_HEADER_READERS = {1: np.lib.format.read_array_header_1_0, 2: np.lib.format.read_array_header_2_0}
_HEADER_ERRORS = (ValueError, KeyError, TypeError, SyntaxError, tokenize.TokenError)
# zipfile raises RuntimeError for a password, and NotImplementedError, a kind of it, for a codec.
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError, UnicodeError)


class _Bounded:
    """A stream that refuses a header's claim to be huge, before NumPy allocates for it."""

    def __init__(self, path: Path, stream: IO[bytes]):
        self._path, self._stream = path, stream

    def read(self, size: int = -1, /) -> bytes:
        if not 0 <= size <= 2**16:
            raise ValueError("the header is too long")
        return read_bytes(self._path, self._stream, size)


class _Array:
    """One stored array, which can be read once."""

    def __init__(self, path: Path, stream: IO[bytes], workspace: Workspace, kinds: str = "biuf"):
        self._path, self._stream, self._workspace = path, stream, workspace
        head = _Bounded(path, stream)
        try:
            major, _ = np.lib.format.read_magic(head)
            self.shape, self.by_columns, self.dtype = _HEADER_READERS[major](head)
        except InputError:
            raise
        except _HEADER_ERRORS:
            raise InputError(f"{path}: this is no NumPy array, or its header is damaged") from None
        if self.dtype.kind not in kinds or not 0 < self.dtype.itemsize <= 64:
            raise InputError(f"{path}: an array of type {self.dtype} cannot be used here")
        self.size = math.prod(_checked(path, self.shape))

    def pieces(self) -> Iterator[np.ndarray]:
        for part in slices(self.size, self._workspace.chunk):
            self._workspace.report(f"reading {self._path.name}", part.start, self.size)
            size = (part.stop - part.start) * self.dtype.itemsize
            data = read_bytes(self._path, self._stream, size)
            if len(data) < size:
                found = part.start + len(data) // self.dtype.itemsize
                counts = f"{self.size} values are declared, but it has {found}"
                raise InputError(f"{self._path}: the file is cut off: {counts}")
            yield np.frombuffer(data, self.dtype)
        if read_bytes(self._path, self._stream, 1):  # Reading to the end also tests the checksum.
            raise InputError(f"{self._path}: more follows the {self.size} values declared")


def read_npy(path: Path, workspace: Workspace, vector: bool, allow_infinite: bool) -> Triplets:
    with opened(path) as (content, _):
        return _dense(path, _Array(path, content, workspace), workspace, vector, allow_infinite)


def read_npz(path: Path, workspace: Workspace, vector: bool, allow_infinite: bool) -> Triplets:
    with _archive(path) as archive:
        names = archive.namelist()
        if "format.npy" in names:
            return _Sparse(path, archive, workspace).matrix(allow_infinite)
        if len(names) != 1:
            found = f"it has {len(names)} members, such as {names[:3]}"
            raise InputError(f"{path}: expected one array or a sparse matrix, but {found}")
        array = _Array(path, _member(path, archive, names[0]), workspace)
        return _dense(path, array, workspace, vector, allow_infinite)


def read_members(path: Path, kinds: dict[str, str], workspace: Workspace) -> dict[str, Spool]:
    """The vectors that an .npz file has among `kinds`, which gives each name's kinds of dtype."""
    vectors = {}
    with _archive(path) as archive:
        for name in (name for name in kinds if f"{name}.npy" in archive.namelist()):
            array = _Array(path, _member(path, archive, f"{name}.npy"), workspace, kinds[name])
            if sum(size != 1 for size in array.shape) > 1:
                raise InputError(f"{path}: {name} has the shape {array.shape}, and is no vector")
            vectors[name] = workspace.spool(np.float64 if "f" in kinds[name] else array.dtype)
            for piece in array.pieces():
                vectors[name].append(piece)
    return vectors


@contextmanager
def _archive(path: Path) -> Iterator[zipfile.ZipFile]:
    with opened(path) as (content, _):
        try:
            with zipfile.ZipFile(content) as archive:
                yield archive
        except _ZIP_ERRORS as error:
            raise InputError(f"{path}: this is no whole .npz file ({error})") from None


def _member(path: Path, archive: zipfile.ZipFile, name: str) -> IO[bytes]:
    try:
        return archive.open(name)
    except (KeyError, OSError, ValueError):
        raise InputError(f"{path}: the member {name!r} is missing or damaged") from None


def _checked(path: Path, shape: tuple[int, ...]) -> tuple[int, ...]:
    if not all(0 <= size <= LARGEST_DIMENSION for size in shape):
        raise InputError(f"{path}: the shape is {shape}, but a size is at most {LARGEST_DIMENSION}")
    return shape


def _matrix_shape(path: Path, shape: tuple[int, ...], vector: bool) -> tuple[int, int]:
    if vector and len(shape) == 1:
        return shape[0], 1
    if len(shape) != 2:
        raise InputError(f"{path}: the shape {shape} is no {'vector' if vector else 'matrix'}'s")
    return shape[0], shape[1]


def _add(
    path: Path, entries: EntryList, at: tuple[np.ndarray, ...], values: np.ndarray, infinite: bool
) -> None:
    with np.errstate(over="ignore", invalid="ignore"):
        values = values.astype(np.float64)
    rows, columns = at
    if (faulty := np.isnan(values) if infinite else ~np.isfinite(values)).any():
        first = faulty.argmax()
        raise InputError(f"{path}: the entry [{rows[first]}, {columns[first]}] is {values[first]}")
    entries.add(rows, columns, values)


def _dense(
    path: Path, array: _Array, workspace: Workspace, vector: bool, allow_infinite: bool
) -> Triplets:
    height, width = _matrix_shape(path, array.shape, vector)
    entries = EntryList(workspace)
    start = 0
    for values in array.pieces():
        places = np.arange(start, start + len(values))
        at = np.divmod(places, height)[::-1] if array.by_columns else np.divmod(places, width)
        _add(path, entries, at, values, allow_infinite)
        start += len(values)
    return entries.matrix(height, width)


class _Sparse:
    """A sparse matrix, as scipy.sparse.save_npz wrote it."""

    def __init__(self, path: Path, archive: zipfile.ZipFile, workspace: Workspace):
        self._path, self._archive, self._workspace = path, archive, workspace

    def matrix(self, allow_infinite: bool) -> Triplets:
        path = self._path
        layout = self._small("format", "SU").tobytes().replace(b"\0", b"").decode("latin-1")
        if layout not in ("csr", "csc", "coo"):
            raise InputError(f"{path}: the sparse format {layout!r} is not read; save A.tocsr()")
        stored = _checked(path, tuple(self._small("shape", "iu").tolist()))
        if len(stored) != 2:
            raise InputError(f"{path}: a sparse array needs two dimensions, not the shape {stored}")
        height, width = stored
        data = self._array("data", "biuf")
        if layout == "coo":
            rows, columns = self._indices("row", height), self._indices("col", width)
        elif layout == "csr":
            rows, columns = self._expanded(height, data.size), self._indices("indices", width)
        else:
            rows, columns = self._indices("indices", height), self._expanded(width, data.size)
        if not len(rows) == len(columns) == data.size:
            raise InputError(f"{path}: the sparse matrix's arrays differ in length")
        entries = EntryList(self._workspace)
        start = 0
        for values in data.pieces():
            part = slice(start, start + len(values))
            _add(path, entries, (rows[part], columns[part]), values, allow_infinite)
            start = part.stop
        return entries.matrix(height, width)

    def _array(self, name: str, kinds: str) -> _Array:
        member = _member(self._path, self._archive, f"{name}.npy")
        return _Array(self._path, member, self._workspace, kinds)

    def _small(self, name: str, kinds: str) -> np.ndarray:
        array = self._array(name, kinds)
        if not 0 < array.size <= 64:
            raise InputError(f"{self._path}: the sparse matrix's {name} is damaged")
        return np.concatenate(list(array.pieces()))

    def _indices(self, name: str, limit: int) -> Spool:
        indices = self._workspace.spool(np.int64)
        for piece in self._array(name, "iu").pieces():
            if int(piece.min()) < 0 or int(piece.max()) >= limit:
                raise InputError(f"{self._path}: a value of {name} is not from 0 to {limit - 1}")
            indices.append(piece)
        return indices

    def _expanded(self, length: int, count: int) -> Spool:
        """The row (or column) of each entry, from the offsets at which they begin."""
        stored = self._archive.getinfo("data.npy").file_size
        offsets = self._indices("indptr", min(count, stored) + 1)
        if len(offsets) != length + 1 or offsets[:1][0] != 0:
            raise InputError(f"{self._path}: indptr does not fit the sparse matrix's shape")
        owners = self._workspace.spool(np.int64)
        for part in slices(length, self._workspace.chunk):
            some = offsets[part.start : part.stop + 1]
            if (np.diff(some) < 0).any():
                raise InputError(f"{self._path}: the sparse matrix's indptr falls")
            for span in slices(int(some[-1] - some[0]), self._workspace.chunk):
                counts = np.diff(np.clip(some - some[0], span.start, span.stop))
                owners.append(np.repeat(np.arange(part.start, part.stop), counts))
        return owners
