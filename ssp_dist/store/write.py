"""Writing a store block by block: to memory, to a scratch folder or to a destination."""

import contextlib
import logging
import os
import shutil
import tempfile
import uuid
import weakref
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ssp_dist.core.buffers import common_value, constant, duplicate
from ssp_dist.core.table import Kind, Names, Triplets
from ssp_dist.core.urls import hide_secrets
from ssp_dist.core.workspace import Vector, Workspace, slices
from ssp_dist.errors import InputError
from ssp_dist.kernels.linking import LinkingEntries
from ssp_dist.store import layout
from ssp_dist.store.base import SIDES, Block, Manifest, Side, Store
from ssp_dist.store.destination import check_destination, check_room, claim
from ssp_dist.store.disk import DiskStore, open_store, read_root
from ssp_dist.store.folders import Folder, LocalFolder, Location, RemoteFolder, folder_at
from ssp_dist.store.memory import MemoryStore

# A store this small may be kept in memory, and then the scratch disk does not matter.
_SURELY_FITS_BYTES = 2**30

log = logging.getLogger("ssp_dist")


class Header(NamedTuple):
    """What is known of a store before its blocks."""

    kind: Kind
    shape: tuple[int, int]
    transposed: bool
    attributes: dict[str, Any]
    block_private: tuple[int, ...] = ()

    @property
    def sides(self) -> tuple[int, int]:
        """(long, short)"""
        return int(self.shape[self.transposed]), int(self.shape[not self.transposed])


class Receipt(NamedTuple):
    """What the manifest must say of a block."""

    block: int
    rows: int
    nonzeros: int
    vectors: tuple[str, ...]
    seals: dict[str, str]


class Writer(ABC):
    """Takes a store's parts in any order, and blocks from any thread. It keeps no given array.

    One that writes to a folder may be pickled. The copy adds blocks, and the original adopts them.
    """

    store: Store  # once the writing has ended

    def __init__(self, header: Header):
        self._header = header
        self._sizes: dict[int, tuple[int, int]] = {}
        self._long_vectors: tuple[str, ...] = ()
        self._short_vectors: set[str] = set()
        self._linking_nonzeros: list[int] = []
        self._cross_terms = 0
        self._seals: dict[str, str] = {}

    def add_block(self, index: int, block: Block, origin: np.ndarray) -> Receipt:
        seals = self._put_block(index, block, origin)
        receipt = Receipt(index, len(origin), len(block.data), tuple(sorted(block.vectors)), seals)
        self.adopt([receipt])
        return receipt

    def adopt(self, receipts: Iterable[Receipt]) -> None:
        for receipt in receipts:
            self._sizes[receipt.block] = (receipt.rows, receipt.nonzeros)
            self._long_vectors = receipt.vectors
            self._seals.update(receipt.seals)

    def is_open(self) -> bool:
        """Whether this process finds the store that is being written."""
        return True

    def add_short_vector(self, name: str, vector: Vector, part: int | None = None) -> None:
        self._short_vectors.add(name)
        self._put_short(name, part, np.ascontiguousarray(vector[:], np.float64))

    def add_short_origin(self, origin: np.ndarray, part: int | None) -> None:
        self._put_short(layout.ORIGIN, part, origin)

    def add_linking(self, groups: Iterable[LinkingEntries], cut_labels: np.ndarray) -> None:
        """The linking rows' entries on the shared coordinates, and then on each part's own."""
        parts = None, *range(len(self._header.block_private))
        for part, entries in zip(parts, groups, strict=True):
            self._linking_nonzeros.append(len(entries.data))
            for name, values in zip(layout.LINKING_ARRAYS, entries, strict=True):
                self._put_short(name, part, values)
        self._put_short(layout.CUT_LABELS, None, cut_labels)

    def add_cross_terms(self, terms: Triplets | None) -> None:
        if terms is not None:
            self._cross_terms = terms.entry_count
            vectors = (terms.rows, np.int64), (terms.columns, np.int64), (terms.values, np.float64)
            for name, (vector, dtype) in zip(layout.CROSS_ARRAYS, vectors, strict=True):
                self._put_short(name, None, np.ascontiguousarray(vector[:], dtype))

    @abstractmethod
    def add_names(self, side: Side, names: Names) -> None: ...

    @abstractmethod
    def _put_block(self, index: int, block: Block, origin: np.ndarray) -> dict[str, str]:
        """Gives the seals of the chunks that it wrote."""

    @abstractmethod
    def _put_short(self, name: str, part: int | None, values: np.ndarray) -> None: ...

    def _manifest(self) -> Manifest:
        kind, (rows, columns), transposed, attributes, block_private = self._header
        sizes = [self._sizes[index] for index in range(len(self._sizes))]
        if self._linking_nonzeros:
            sizes[-1] = sizes[-1][0], sum(self._linking_nonzeros)
        return Manifest(
            kind,
            (int(rows), int(columns)),
            bool(transposed),
            tuple(size[0] for size in sizes),
            tuple(size[1] for size in sizes),
            layout.plain(attributes),
            self._long_vectors,
            tuple(sorted(self._short_vectors)),
            block_private,
            tuple(self._linking_nonzeros),
            self._cross_terms,
        )


class _MemoryWriter(Writer):
    def __init__(self, header: Header):
        super().__init__(header)
        self._blocks: dict[int, tuple[Block, np.ndarray]] = {}
        self._vectors: dict[tuple[str, int | None], np.ndarray] = {}
        self._names: dict[Side, Names] = {}

    def add_names(self, side: Side, names: Names) -> None:
        self._names[side] = Names(np.array(names.text[:]), np.array(names.ends[:]))

    def _put_block(self, index: int, block: Block, origin: np.ndarray) -> dict[str, str]:
        vectors = {name: _keep(values) for name, values in block.vectors.items()}
        kept = Block(_keep(block.indptr), _keep(block.indices), _keep(block.data), vectors)
        self._blocks[index] = (kept, _keep(origin))
        return {}

    def _put_short(self, name: str, part: int | None, values: np.ndarray) -> None:
        self._vectors[name, part] = _keep(values)

    def finish(self) -> Store:
        blocks = [self._blocks[index] for index in sorted(self._blocks)]
        return MemoryStore(self._manifest(), blocks, self._vectors, self._names)


def _keep(values: np.ndarray) -> np.ndarray:
    value = common_value(values)
    return duplicate(values) if value is None else constant(value, len(values))


class _DiskWriter(Writer):
    def __init__(self, header: Header, location: str):
        super().__init__(header)
        self._location = location
        self._name_lengths: dict[str, int] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return _DiskWriter, (self._header, self._location)

    @cached_property
    def _folder(self) -> Folder:
        return folder_at(self._location)

    def begin(self, folder: Folder) -> None:
        self._folder = folder
        self._put_groups(["blocks", "short", "names"])

    def is_open(self) -> bool:
        return read_root(self._folder) is not None

    def add_names(self, side: Side, names: Names) -> None:
        self._put_groups([f"names/{side}"])
        for part, dtype in layout.NAME_TYPES.items():
            array, vector = f"names/{side}/{part}", getattr(names, part)
            length = self._name_lengths[array] = int(vector.shape[0])
            step = layout.name_chunk_length(length)
            self._put_metadata(array, layout.array_metadata(np.dtype(dtype), length, step))
            for index, items in enumerate(slices(length, step)):
                chunk = np.zeros(step, dtype)
                chunk[: items.stop - items.start] = vector[items]
                self._put_chunk(layout.chunk_path(array, index), chunk)

    def _put_block(self, index: int, block: Block, origin: np.ndarray) -> dict[str, str]:
        metadata = layout.block_metadata(len(origin), self._header.sides[1])
        self._put_metadata(f"blocks/{index}", metadata)
        if index < len(self._header.block_private):
            self._put_groups([f"blocks/{index}/private"])
        arrays = layout.block_arrays(index, block, origin)
        for array, values in arrays.items():
            self._put_array(array, values)
        return {path: self._seals[path] for path in map(layout.chunk_path, arrays)}

    def _put_short(self, name: str, part: int | None, values: np.ndarray) -> None:
        self._put_array(layout.short_array(name, part), values)

    def _put_groups(self, groups: Iterable[str]) -> None:
        for group in groups:
            self._put_metadata(group, layout.group_metadata())

    def _put_metadata(self, node: str, metadata: bytes) -> None:
        self._folder.write(f"{node}/{layout.METADATA}", metadata)

    def _put_array(self, array: str, values: np.ndarray) -> None:
        fill, length = self._put_chunk(layout.chunk_path(array), values), len(values)
        self._put_metadata(array, layout.array_metadata(values.dtype, length, length, fill))

    def _put_chunk(self, path: str, values: np.ndarray) -> float | None:
        """Gives the fill value, if one stands in for the chunk."""
        self._seals[path] = layout.seal(values)
        fill = layout.fill_value(self._seals[path])
        if fill is None and len(values):
            self._folder.write(path, values.data)
        return fill

    def finish(self) -> None:
        contents = layout.Contents(self._manifest(), self._seals, self._name_lengths)
        self._folder.replace(layout.METADATA, layout.root_metadata(contents))


def check_target(destination: Location | None, overwrite: bool, least_bytes: int) -> None:
    """Refuses, before any work is done, a destination that is taken or plainly too small."""
    folder = folder_at(tempfile.gettempdir() if destination is None else destination)
    if destination is not None:
        check_destination(folder, overwrite)
    if destination is not None or least_bytes > _SURELY_FITS_BYTES:
        check_room(folder, least_bytes)


def stays_in_memory(size: int, workspace: Workspace) -> bool:
    """Whether a new store of `size` bytes, with no destination, is kept in memory."""
    return size <= workspace.data_bytes // 3


@contextlib.contextmanager
def new_store(
    header: Header,
    size: int,
    workspace: Workspace,
    destination: Location | None,
    overwrite: bool,
    scratch: Location | None = None,
) -> Iterator[Writer]:
    """Without a destination, a store of about `size` bytes goes below `scratch`.

    Without either, it is kept in memory if it fits well.
    """
    if destination is not None:
        with _on_disk(header, folder_at(destination), overwrite) as writer:
            yield writer
    elif scratch is None and stays_in_memory(size, workspace):
        in_memory = _MemoryWriter(header)
        yield in_memory
        in_memory.store = in_memory.finish()
    else:
        with scratch_store(header, scratch) as writer:
            yield writer


@contextlib.contextmanager
def scratch_store(header: Header, parent: Location | None = None) -> Iterator[Writer]:
    """A store in a new folder below `parent`, by default TMPDIR. The folder goes with the store."""
    folder = folder_at(tempfile.gettempdir() if parent is None else parent)
    if isinstance(folder, RemoteFolder):
        folder = folder.child(f"ssp-dist-{uuid.uuid4().hex}")
    else:
        try:
            folder.path.mkdir(parents=True, exist_ok=True)
            folder = LocalFolder(tempfile.mkdtemp(prefix="ssp-dist-", dir=folder.path))
        except (FileExistsError, FileNotFoundError, NotADirectoryError, PermissionError) as error:
            cause = f"{folder.location} cannot be the scratch folder: {error.strerror}"
            raise InputError(cause) from None
    try:
        with _on_disk(header, folder, overwrite=False) as writer:
            yield writer
    except BaseException:
        _remove_scratch(folder, os.getpid())
        raise
    weakref.finalize(writer.store, _remove_scratch, folder, os.getpid())


@contextlib.contextmanager
def _on_disk(header: Header, folder: Folder, overwrite: bool) -> Iterator[Writer]:
    with claim(folder, overwrite) as claimed:
        writer = _DiskWriter(header, claimed.location)
        writer.begin(claimed)
        yield writer
        writer.finish()
    writer.store = open_store(folder.location)


def _remove_scratch(folder: Folder, creator: int) -> None:
    if os.getpid() != creator:  # a forked child inherits the finalizer
        return
    if isinstance(folder, LocalFolder):
        shutil.rmtree(folder.path, ignore_errors=True)
        return
    try:
        folder.remove("")
    except (OSError, RuntimeError) as error:  # the second, as Python exits
        log.warning("the scratch store %s is left: %s", hide_secrets(folder.location), error)


def save_store(store: Store, destination: Location, *, overwrite: bool = False) -> Store:
    """Copies a store, in memory or not, to zarr."""
    manifest, folder = store.manifest, folder_at(destination)
    if overwrite and isinstance(store, DiskStore) and folder.location == store.location:
        return store
    header = Header(*(getattr(manifest, field) for field in Header._fields))
    with _on_disk(header, folder, overwrite) as writer:
        for index in range(len(manifest.block_rows)):
            writer.add_block(index, store.stored_block(index), store.origin(index))
        parts = None, *range(manifest.parts)
        if manifest.linking:
            writer.add_linking(map(store.linking_entries, parts), store.cut_labels())
        for part in parts:
            if manifest.parts:
                writer.add_short_origin(store.short_origin(part), part)
            for name in manifest.short_vectors:
                writer.add_short_vector(name, store.short_part(name, part), part)
        writer.add_cross_terms(store.cross_terms())
        for side in SIDES:
            if (names := store.names(side)) is not None:
                writer.add_names(side, names)
    return writer.store
