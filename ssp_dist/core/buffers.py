"""Large arrays that bypass malloc.

With arrays of megabytes, malloc either returns the pages after each block and faults them in again,
or keeps them in a fragmented heap. Here each is its own mapping, and a few freed ones are reused.
"""

import contextlib
import functools
import mmap
import weakref
from collections import deque

import numpy as np
from numpy.typing import DTypeLike

_SMALLEST_MAPPED_BYTES = 2**17
_IDLE_BYTES_PER_READER = 18 * 10**6  # Each reader keeps room for two blocks.
_MOST_DOUBLED = 2**19  # below this, constants of many lengths share a few buffers
_PRIVATE = {"flags": mmap.MAP_PRIVATE} if hasattr(mmap, "MAP_PRIVATE") else {}

# There is no lock, since a finalizer may run inside any call. Only the deque's atomic methods are
# used.
_idle: deque[mmap.mmap] = deque()
_readers: weakref.WeakSet[object] = weakref.WeakSet()


def add_reader(reader: object) -> None:
    """Keeps enough idle buffers for one more thread that reads block after block."""
    _readers.add(reader)


def remove_reader(reader: object) -> None:
    _readers.discard(reader)
    _trim()


def _round_up(size: int) -> int:
    """Rounds a size up to one of eight an octave, so that arrays of like size share buffers."""
    step = 1 << max(size.bit_length() - 4, 0)
    return -(-size // step) * step


def _take(size: int) -> mmap.mmap:
    for buffer in _idle.copy():
        if len(buffer) == size:
            # Another thread may have taken the buffer first.
            with contextlib.suppress(ValueError, IndexError):
                _idle.remove(buffer)
                return buffer
    return mmap.mmap(-1, size, **_PRIVATE)


def _give_back(buffer: mmap.mmap) -> None:
    if len(buffer) <= _IDLE_BYTES_PER_READER:
        _idle.append(buffer)
    _trim()


def _trim() -> None:
    with contextlib.suppress(IndexError):
        while sum(map(len, _idle.copy())) > _IDLE_BYTES_PER_READER * max(len(_readers), 1):
            _idle.popleft()


def allocate(length: int, dtype: DTypeLike) -> np.ndarray:
    """Gives an uninitialised array, as np.empty does, but reuses idle buffers."""
    size = length * np.dtype(dtype).itemsize
    if size < _SMALLEST_MAPPED_BYTES:
        return np.empty(length, dtype)
    buffer = _take(_round_up(size))
    array = np.frombuffer(buffer, dtype, length)
    weakref.finalize(array, _give_back, buffer).atexit = False
    return array


def duplicate(values: np.ndarray) -> np.ndarray:
    copy = allocate(len(values), values.dtype)
    copy[:] = values
    return copy


def copy_items(target: np.ndarray, values: np.ndarray) -> None:
    """Does target[:] = values. NumPy would copy records field by field, even onto themselves."""
    if target.dtype.names and values.dtype == target.dtype:
        whole = np.dtype((np.void, target.itemsize))
        target, values = target.view(whole), values.view(whole)
    target[:] = values


@functools.lru_cache(maxsize=32)
def _constant_buffer(value: str, length: int) -> np.ndarray:
    buffer = allocate(length, np.float64)
    buffer.fill(float.fromhex(value))
    return buffer


def constant(value: float, length: int) -> np.ndarray:
    """Gives `length` copies of `value`, as a slice of a shared buffer."""
    # The key is text, because 0.0 == -0.0.
    size = 1 << length.bit_length() if length < _MOST_DOUBLED else _round_up(length)
    return _constant_buffer(float(value).hex(), size)[:length]


def common_value(values: np.ndarray) -> float | None:
    """The one value of a float64 array whose items are all the same, bit for bit."""
    if values.dtype != np.float64 or not len(values):
        return None
    bits = values.view(np.int64)
    return float(values[0]) if bits[0] == bits[-1] and (bits == bits[0]).all() else None
