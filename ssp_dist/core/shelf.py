"""Bundles of arrays that are used whole: in memory while there is room, and then on disk."""

from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np

from ssp_dist.core.buffers import allocate, common_value, constant
from ssp_dist.core.scratch_file import Scratch, ScratchFile

_ALIGNMENT = 8
# This much spare room lets a bundle that has grown a little keep its place in the file.
_HEADROOM = 1.25


class _Stored(NamedTuple):
    """Stands for an array in a bundle on disk."""

    dtype: np.dtype
    length: int
    offset: int


class Shelf:
    """Keeps *bundles* in memory or in one file. A bundle is a 1-D array, or a tuple of bundles."""

    def __init__(self, room: float, scratch: Scratch):
        self._room, self._scratch = room, scratch
        self._held: dict[Hashable, tuple[Any, int]] = {}
        self._outlines: dict[Hashable, tuple[Any, int]] = {}
        self._extents: dict[Hashable, range] = {}
        self._trays: dict[Hashable, np.ndarray] = {}
        self._file: ScratchFile | None = None
        self._end = 0

    def put(self, key: Hashable, bundle: Any, writable: bool = False) -> None:
        """Stores a bundle. Unless it is `writable`, an array of one value is kept as that value."""
        self.drop(key)
        arrays: dict[int, np.ndarray] = {}  # by id, since a bundle may hold one twice

        def outline(array: np.ndarray) -> Any:
            value = None if writable or id(array) in arrays else common_value(array)
            return (
                arrays.setdefault(id(array), array)
                if value is None
                else constant(value, len(array))
            )

        compact = _mapped(outline, bundle)
        size = sum(array.nbytes + -array.nbytes % _ALIGNMENT for array in arrays.values())
        if size <= self._room:
            self._room -= size
            self._held[key] = (bundle if writable else compact), size
        else:
            self._write(key, compact, arrays, size)

    def get(self, key: Hashable, tray: Hashable = None) -> Any:
        """Gives a bundle. A change to its arrays lasts only if `update` follows.

        A bundle on disk may be read into a `tray`, which the next to use that tray overwrites.
        Fresh pages would cost several times as much as the reading.
        """
        if key in self._held:
            return self._held[key][0]
        assert self._file is not None
        outline, size = self._outlines[key]
        if tray is None:
            content = allocate(size, np.uint8)
        else:
            if tray not in self._trays or self._trays[tray].size < size:
                self._trays[tray] = allocate(size, np.uint8)
            content = self._trays[tray][:size]
        self._file.read(self._extents[key].start, content)

        def array(item: Any) -> np.ndarray:
            if isinstance(item, np.ndarray):
                return item
            return content[item.offset :][: item.length * item.dtype.itemsize].view(item.dtype)

        return _mapped(array, outline)

    def update(self, key: Hashable, bundle: Any, fields: Iterable[str]) -> None:
        """Keeps the changes to these arrays of a writable bundle."""
        if self._file is not None and key in self._outlines:
            for name in fields:
                offset = getattr(self._outlines[key][0], name).offset
                self._file.write(self._extents[key].start + offset, getattr(bundle, name))

    def holds(self, key: Hashable) -> bool:
        """Whether the bundle is in memory."""
        return key in self._held

    def on_disk(self, key: Hashable) -> bool:
        return key in self._outlines

    def read_ahead(self, key: Hashable) -> None:
        if self._file is not None and key in self._outlines:
            self._file.read_ahead(self._extents[key].start, self._outlines[key][1])

    def drop(self, key: Hashable) -> None:
        self._room += self._held.pop(key, (None, 0))[1]
        self._outlines.pop(key, None)

    def _write(self, key: Hashable, bundle: Any, arrays: dict[int, np.ndarray], size: int) -> None:
        self._file = self._file or self._scratch.new_file()
        if key not in self._extents or len(self._extents[key]) < size:
            self._extents[key] = range(self._end, self._end + int(_HEADROOM * size))
            self._end = self._extents[key].stop
        places, offset = {}, 0
        for identity, array in arrays.items():
            self._file.write(self._extents[key].start + offset, array)
            places[identity] = _Stored(array.dtype, len(array), offset)
            offset += array.nbytes + -array.nbytes % _ALIGNMENT
        self._outlines[key] = _mapped(lambda array: places.get(id(array), array), bundle), size


def _mapped(function: Any, bundle: Any) -> Any:
    if isinstance(bundle, np.ndarray | _Stored):
        return function(bundle)
    return type(bundle)(*(_mapped(function, item) for item in bundle))
