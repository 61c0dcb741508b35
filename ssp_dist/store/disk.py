"""Reading a zarr store. Chunks are raw bytes, so they are read straight into arrays and checked."""

import re
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ssp_dist.core.buffers import allocate, constant
from ssp_dist.core.table import Names, Triplets
from ssp_dist.core.workspace import Report, slices
from ssp_dist.errors import InputError
from ssp_dist.kernels.linking import NO_ENTRIES, LinkingEntries
from ssp_dist.kernels.store.cutting import MANY_PARTS, count_foreign
from ssp_dist.store import layout
from ssp_dist.store.base import SIDES, Block, Manifest, Side, Store
from ssp_dist.store.places.folders import Folder, Location, folder_at
from ssp_dist.store.places.remote import RemoteFolder
from ssp_dist.store.places.staging import folder_to_read


def open_store(location: Location) -> Store:
    store = DiskStore(folder_at(location).location)
    store.fingerprint()  # reads the manifest, so that a bad one is refused now
    return store


def is_store(location: Location) -> bool:
    """True also for an unfinished, damaged or newer store, which `open_store` refuses by name."""
    return read_root(folder_at(location)) is not None


def read_root(folder: Folder) -> bytes | None:
    try:
        metadata = folder.read(layout.METADATA)
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
        return None
    return metadata if layout.is_root(metadata) else None


def verify_store(store: Store, report: Report | None = None) -> None:
    """Reads every chunk, and raises InputError for the first one that is lost, cut or altered."""
    count = len(store.manifest.block_rows)
    for index in range(count):
        store.stored_block(index)
        store.origin(index)
        if report:
            report("verifying", index + 1, count)
    for part in (None, *range(store.manifest.parts)):
        if store.manifest.parts:
            store.short_origin(part)
        for name in store.manifest.short_vectors:
            store.short_part(name, part)
        store.linking_entries(part)
    if store.manifest.linking:
        store.cut_labels()
    store.cross_terms()
    for names in filter(None, map(store.names, SIDES)):
        for vector in (names.text, names.ends):
            for part in slices(vector.shape[0], layout.name_chunk_length(vector.shape[0])):
                vector[part]


class DiskStore(Store):
    """An unpickled copy reads nothing until used, so that a worker's failure is a plain error."""

    location: str

    def __init__(self, location: str, fingerprint: str | None = None):
        self.location = location
        self._fingerprint = fingerprint

    def __reduce__(self) -> tuple[Any, ...]:
        return DiskStore, (self.location, self._fingerprint)

    @cached_property
    def _folder(self) -> Folder:
        return folder_to_read(self.location)

    @cached_property
    def _contents(self) -> layout.Contents:
        metadata = read_root(self._folder)
        if metadata is None:
            raise InputError(f"there is no store at {self.location}")
        contents = layout.parse_root(metadata, self.location)
        found = layout.fingerprint(contents.manifest, contents.seals)
        if self._fingerprint not in (None, found):
            raise InputError(f"the store {self.location} is not the one that was opened there")
        self._fingerprint = found
        return contents

    @property
    def manifest(self) -> Manifest:  # type: ignore[override]
        return self._contents.manifest

    def fingerprint(self) -> str:
        return self._fingerprint or layout.fingerprint(self.manifest, self._contents.seals)

    def stored_block(self, index: int) -> Block:
        manifest, group = self.manifest, f"blocks/{index}"
        rows, nonzeros = manifest.block_rows[index], manifest.block_nonzeros[index]
        if manifest.is_linking_block(index):
            nonzeros = 0
        indptr = self.read_chunk(f"{group}/indptr", rows + 1, np.uint32)
        if indptr[0] != 0 or indptr[-1] != nonzeros or (indptr[1:] < indptr[:-1]).any():
            raise self._damaged(f"{group}/indptr is out of order")
        indices = self._read_positions(f"{group}/indices", nonzeros, np.uint32, manifest.short)
        if index < manifest.parts:
            start, stop = manifest.private_starts[index : index + 2]
            if count_foreign(indices, manifest.shared, start, stop):
                raise self._damaged(f"{group}/indices points into another part")
        data = self.read_chunk(f"{group}/data", nonzeros, np.float64)
        vectors = {
            name: self.read_chunk(f"{group}/{name}", rows, np.float64)
            for name in manifest.long_vectors
        }
        return Block(indptr, indices, data, vectors)

    def linking_entries(self, part: int | None = None) -> LinkingEntries:
        manifest = self.manifest
        if not (length := manifest.linking_length(part)):
            return NO_ENTRIES
        rows, indices, data = (layout.short_array(name, part) for name in layout.LINKING_ARRAYS)
        return LinkingEntries(
            self._read_positions(rows, length, np.uint32, manifest.linking),
            self._read_positions(indices, length, np.uint32, manifest.short_length(part)),
            self.read_chunk(data, length, np.float64),
        )

    def cut_labels(self) -> np.ndarray:
        array, manifest = layout.short_array(layout.CUT_LABELS), self.manifest
        length = manifest.parts + manifest.linking
        return self._read_positions(array, length, np.uint64, MANY_PARTS).view(np.int64)

    def cross_terms(self) -> Triplets | None:
        length, size = self.manifest.cross_terms, self.manifest.shape[1]
        if not length:
            return None
        *sides, values = map(layout.short_array, layout.CROSS_ARRAYS)
        rows, columns = (self._read_positions(each, length, np.uint64, size) for each in sides)
        positions = rows.view(np.int64), columns.view(np.int64)
        return Triplets((size, size), *positions, self.read_chunk(values, length, np.float64))

    def keep_nearby(self, matrix: bool = False) -> None:
        if isinstance(self._folder, RemoteFolder):
            seals = self._contents.seals
            files = [path for path in seals if layout.fill_value(seals[path]) is None]
            for_order = re.compile(f"names/|short/|.*/{layout.ORIGIN}/")
            self._folder.keep(path for path in files if matrix or for_order.match(path))

    def would_wait(self, index: int) -> bool:
        return not self._folder.is_in_memory(layout.chunk_path(f"blocks/{index}/indices"))

    def origin(self, index: int) -> np.ndarray:
        rows, long = self.manifest.block_rows[index], self.manifest.long
        return self._read_positions(f"blocks/{index}/origin", rows, np.uint64, long).view(np.int64)

    def short_part(self, name: str, part: int | None = None) -> np.ndarray:
        if name not in self.manifest.short_vectors:
            raise KeyError(name)
        length = self.manifest.short_length(part)
        return self.read_chunk(layout.short_array(name, part), length, np.float64)

    def short_origin(self, part: int | None = None) -> np.ndarray:
        return self._shared_origin if part is None else self._read_short_origin(part)

    @cached_property
    def _shared_origin(self) -> np.ndarray:
        return self._read_short_origin(None)

    def _read_short_origin(self, part: int | None) -> np.ndarray:
        array, length = layout.short_array(layout.ORIGIN, part), self.manifest.short_length(part)
        return self._read_positions(array, length, np.uint64, self.manifest.short).view(np.int64)

    def names(self, side: Side) -> Names | None:
        lengths = self._contents.name_lengths
        if f"names/{side}/ends" not in lengths:
            return None
        paths = {f"names/{side}/{part}": dtype for part, dtype in layout.NAME_TYPES.items()}
        return Names(*(_ChunkedVector(self, path, lengths[path], paths[path]) for path in paths))

    def read_chunk(self, array: str, length: int, dtype: DTypeLike, index: int = 0) -> np.ndarray:
        if not length:
            return np.empty(0, dtype)
        path = layout.chunk_path(array, index)
        seal = self._contents.seals[path]
        fill = layout.fill_value(seal)
        if fill is not None:
            return constant(fill, length)
        values = allocate(length, dtype)
        try:
            size = self._folder.read_into(path, values)
        except FileNotFoundError:
            raise self._damaged(f"the chunk {path} is missing") from None
        if size != values.nbytes:
            fault = "cut short" if size < values.nbytes else "altered"
            raise self._damaged(f"the chunk {path} was {fault}: {size} bytes, not {values.nbytes}")
        if layout.digest(values) != seal:
            raise self._damaged(f"the chunk {path} was altered: its digest differs")
        return values

    def _read_positions(self, array: str, length: int, dtype: DTypeLike, limit: int) -> np.ndarray:
        positions = self.read_chunk(array, length, dtype)
        if length and positions.max() >= limit:
            raise self._damaged(f"{array} points outside the matrix")
        return positions

    def _damaged(self, cause: str) -> InputError:
        return InputError(f"the store {self.location} is damaged: {cause}")


class _ChunkedVector:
    """An array of several chunks. It keeps the last one read, since slices come in order."""

    def __init__(self, store: DiskStore, path: str, length: int, dtype: DTypeLike):
        self.shape = (length,)
        self.dtype = np.dtype(dtype)
        self._store, self._path = store, path
        self._last = (-1, np.empty(0, dtype))

    def __getitem__(self, part: slice) -> np.ndarray:
        start, stop, _ = part.indices(self.shape[0])
        step = layout.name_chunk_length(self.shape[0])
        pieces = [np.empty(0, self.dtype)]
        for index in range(start // step, -(-stop // step)):
            held, chunk = self._last
            if held != index:
                chunk = self._store.read_chunk(self._path, step, self.dtype, index)
                self._last = (index, chunk)
            pieces.append(chunk[max(start - index * step, 0) : stop - index * step])
        return np.concatenate(pieces)
