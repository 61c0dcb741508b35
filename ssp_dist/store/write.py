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
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from ssp_dist.core.buffers import common_value, constant, duplicate
from ssp_dist.core.table import Kind, Names, Triplets
from ssp_dist.core.urls import hide_secrets
from ssp_dist.core.workspace import Vector, Workspace, slices
from ssp_dist.errors import InputError
from ssp_dist.kernels.linking import LinkingEntries
from ssp_dist.store import layout
from ssp_dist.store.base import SIDES, Block, Manifest, Side, Store
from ssp_dist.store.disk import DiskStore, open_store, read_root
from ssp_dist.store.memory import MemoryStore
from ssp_dist.store.places.destination import check_destination, check_room, claim
from ssp_dist.store.places.folders import Folder, LocalFolder, Location, RemoteFolder, folder_at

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


@dataclass
class Ledger:
    """What the manifest must say of all that has been written."""

    sizes: dict[int, tuple[int, int]] = field(default_factory=dict)  # rows and nonzeros, by block
    long_vectors: set[str] = field(default_factory=set)
    short_vectors: set[str] = field(default_factory=set)
    linking_nonzeros: dict[int | None, int] = field(default_factory=dict)  # by part
    seals: dict[str, str] = field(default_factory=dict)
    name_lengths: dict[str, int] = field(default_factory=dict)


class Writer(ABC):
    """Takes a store's parts in any order, and blocks from any thread. It keeps no given array.

    One that writes to a folder may be pickled. A task then writes through a `helper`, and gives
    back that one's ledger, which the original merges.
    """

    store: Store  # once the writing has ended

    def __init__(self, header: Header):
        self.header, self.ledger = header, Ledger()
        self._cross_terms = 0

    def add_block(self, index: int, block: Block, origin: np.ndarray) -> None:
        self._put_block(index, block, origin)
        self.ledger.sizes[index] = len(origin), len(block.data)
        self.ledger.long_vectors.update(block.vectors)

    def helper(self) -> Self:
        return self

    def merge(self, ledger: Ledger) -> None:
        if ledger is not self.ledger:
            for name, found in vars(ledger).items():
                getattr(self.ledger, name).update(found)

    def is_open(self) -> bool:
        """Whether this process finds the store that is being written."""
        return True

    def add_short_vector(self, name: str, vector: Vector, part: int | None = None) -> None:
        self.ledger.short_vectors.add(name)
        values = np.asarray(vector[:], np.float64)
        is_broadcast = values.strides == (0,)  # One number throughout need not be copied.
        self._put_short(name, part, values if is_broadcast else np.ascontiguousarray(values))

    def add_short_origin(self, origin: np.ndarray, part: int | None) -> None:
        self._put_short(layout.ORIGIN, part, origin)

    def add_linking(self, groups: Iterable[LinkingEntries], cut_labels: np.ndarray) -> None:
        """The linking rows' entries on the shared coordinates, and then on each part's own."""
        parts = None, *range(len(self.header.block_private))
        for part, entries in zip(parts, groups, strict=True):
            self.add_linking_entries(entries, part)
        self.add_cut_labels(cut_labels)

    def add_linking_entries(self, entries: LinkingEntries, part: int | None) -> None:
        self.ledger.linking_nonzeros[part] = len(entries.data)
        for name, values in zip(layout.LINKING_ARRAYS, entries, strict=True):
            self._put_short(name, part, values)

    def add_cut_labels(self, labels: np.ndarray) -> None:
        self._put_short(layout.CUT_LABELS, None, labels)

    def add_cross_terms(self, terms: Triplets | None) -> None:
        if terms is not None:
            self._cross_terms = terms.entry_count
            vectors = (terms.rows, np.int64), (terms.columns, np.int64), (terms.values, np.float64)
            for name, (vector, dtype) in zip(layout.CROSS_ARRAYS, vectors, strict=True):
                self._put_short(name, None, np.ascontiguousarray(vector[:], dtype))

    @abstractmethod
    def add_names(self, side: Side, names: Names) -> None: ...

    @abstractmethod
    def _put_block(self, index: int, block: Block, origin: np.ndarray) -> None: ...

    @abstractmethod
    def _put_short(self, name: str, part: int | None, values: np.ndarray) -> None: ...

    def _manifest(self) -> Manifest:
        kind, (rows, columns), transposed, attributes, block_private = self.header
        ledger = self.ledger
        sizes = [ledger.sizes[index] for index in range(len(ledger.sizes))]
        parts = (None, *range(len(block_private))) if ledger.linking_nonzeros else ()
        if linking_nonzeros := tuple(ledger.linking_nonzeros[part] for part in parts):
            sizes[-1] = sizes[-1][0], sum(linking_nonzeros)
        return Manifest(
            kind,
            (int(rows), int(columns)),
            bool(transposed),
            tuple(size[0] for size in sizes),
            tuple(size[1] for size in sizes),
            layout.plain(attributes),
            tuple(sorted(ledger.long_vectors)),
            tuple(sorted(ledger.short_vectors)),
            block_private,
            linking_nonzeros,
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

    def _put_block(self, index: int, block: Block, origin: np.ndarray) -> None:
        vectors = {name: _keep(values) for name, values in block.vectors.items()}
        kept = Block(_keep(block.indptr), _keep(block.indices), _keep(block.data), vectors)
        self._blocks[index] = (kept, _keep(origin))

    def _put_short(self, name: str, part: int | None, values: np.ndarray) -> None:
        self._vectors[name, part] = _keep(values)

    def finish(self) -> Store:
        blocks = [self._blocks[index] for index in sorted(self._blocks)]
        return MemoryStore(self._manifest(), blocks, self._vectors, self._names)


def _keep(values: np.ndarray) -> np.ndarray:
    value = common_value(values)
    return duplicate(values) if value is None else constant(value, len(values))


class DiskWriter(Writer):
    def __init__(self, header: Header, location: str):
        super().__init__(header)
        self._location = location

    def __reduce__(self) -> tuple[Any, ...]:
        return DiskWriter, (self.header, self._location)

    @cached_property
    def folder(self) -> Folder:
        return folder_at(self._location)

    def begin(self, folder: Folder) -> None:
        self.folder = folder
        self._put_groups(["blocks", "short", "names"])

    def helper(self) -> Self:
        other = type(self)(self.header, self._location)
        other.folder = self.folder
        return other

    def is_open(self) -> bool:
        return read_root(self.folder) is not None

    def add_names(self, side: Side, names: Names) -> None:
        vectors = {part: getattr(names, part) for part in layout.NAME_TYPES}
        self.begin_names(side, {part: int(vector.shape[0]) for part, vector in vectors.items()})
        for part, vector in vectors.items():
            step = layout.name_chunk_length(vector.shape[0])
            for index, items in enumerate(slices(vector.shape[0], step)):
                self.add_name_chunk(side, part, index, vector[items], step)

    def begin_names(self, side: Side, lengths: dict[str, int]) -> None:
        self._put_groups([f"names/{side}"])
        for part, dtype in layout.NAME_TYPES.items():
            array, length = f"names/{side}/{part}", lengths[part]
            self.ledger.name_lengths[array], step = length, layout.name_chunk_length(length)
            self._put_metadata(array, layout.array_metadata(np.dtype(dtype), length, step))

    def add_name_chunk(
        self, side: Side, part: str, index: int, values: np.ndarray, step: int
    ) -> None:
        chunk = np.zeros(step, layout.NAME_TYPES[part])
        chunk[: len(values)] = values
        self._put_chunk(layout.chunk_path(f"names/{side}/{part}", index), chunk)

    def _put_block(self, index: int, block: Block, origin: np.ndarray) -> None:
        metadata = layout.block_metadata(len(origin), self.header.sides[1])
        self._put_metadata(f"blocks/{index}", metadata)
        if index < len(self.header.block_private):
            self._put_groups([f"blocks/{index}/private"])
        for array, values in layout.block_arrays(index, block, origin).items():
            self._put_array(array, values)

    def _put_short(self, name: str, part: int | None, values: np.ndarray) -> None:
        self._put_array(layout.short_array(name, part), values)

    def _put_groups(self, groups: Iterable[str]) -> None:
        for group in groups:
            self._put_metadata(group, layout.group_metadata())

    def _put_metadata(self, node: str, metadata: bytes) -> None:
        self.folder.write(f"{node}/{layout.METADATA}", metadata)

    def _put_array(self, array: str, values: np.ndarray) -> None:
        fill, length = self._put_chunk(layout.chunk_path(array), values), len(values)
        self._put_metadata(array, layout.array_metadata(values.dtype, length, length, fill))

    def _put_chunk(self, path: str, values: np.ndarray) -> float | None:
        """Gives the fill value, if one stands in for the chunk."""
        self.ledger.seals[path] = layout.seal(values)
        fill = layout.fill_value(self.ledger.seals[path])
        if fill is None and len(values):
            self.folder.write(path, values.data)
        return fill

    def finish(self) -> None:
        contents = layout.Contents(self._manifest(), self.ledger.seals, self.ledger.name_lengths)
        self.folder.replace(layout.METADATA, layout.root_metadata(contents))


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
    if destination is None and scratch is None and stays_in_memory(size, workspace):
        in_memory = _MemoryWriter(header)
        yield in_memory
        in_memory.store = in_memory.finish()
    else:
        with store_on_disk(header, destination, overwrite, scratch) as writer:
            yield writer


def store_on_disk(
    header: Header, destination: Location | None, overwrite: bool, scratch: Location | None
) -> contextlib.AbstractContextManager[DiskWriter]:
    if destination is None:
        return scratch_store(header, scratch)
    return _on_disk(header, folder_at(destination), overwrite)


@contextlib.contextmanager
def scratch_store(header: Header, parent: Location | None = None) -> Iterator[DiskWriter]:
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
def _on_disk(header: Header, folder: Folder, overwrite: bool) -> Iterator[DiskWriter]:
    with claim(folder, overwrite) as claimed:
        writer = DiskWriter(header, claimed.location)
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
    header = Header(*(getattr(manifest, name) for name in Header._fields))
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
