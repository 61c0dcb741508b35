"""Moves vectors between the user's order and the stored one."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np

from ssp_dist.core.buffers import allocate
from ssp_dist.core.workspace import Vector, Workspace, slices
from ssp_dist.kernels.store.shuffle import permute
from ssp_dist.store.base import Store
from ssp_dist.store.buckets import distribute, make_pairs
from ssp_dist.store.sharing.lodged import Lodged

_FEISTEL_ROUNDS = 3
_MOST_TABULATED = 2**17


class Order(ABC):
    """A bijection of range(length), from the user's positions to the stored ones."""

    length: int

    @abstractmethod
    def stored(self, user_positions: np.ndarray) -> np.ndarray:
        """A new int64 array."""

    @abstractmethod
    def origin(self, stored_part: slice) -> np.ndarray: ...

    def arranged(self, user: Vector, workspace: Workspace) -> Vector:
        parts = slices(self.length, workspace.chunk)
        moves = ((self.stored(_positions(part)), user[part]) for part in parts)
        return _scatter(moves, self.length, workspace)


class Placed(Order):
    """Given by an array of the stored positions."""

    def __init__(self, places: np.ndarray, workspace: Workspace):
        self.length, self._places, self._workspace = places.size, places, workspace

    def stored(self, user_positions: np.ndarray) -> np.ndarray:
        return self._places[user_positions].astype(np.int64)

    def origin(self, stored_part: slice) -> np.ndarray:
        return self._origins[stored_part].astype(np.int64)

    @cached_property
    def _origins(self) -> Vector:
        parts = slices(self.length, self._workspace.chunk)
        moves = ((self._places[part], _positions(part)) for part in parts)
        return _scatter(moves, self.length, self._workspace)  # exact in float64


class Shuffle(Order):
    """Seeded, and takes no memory but a table of a short one."""

    def __init__(self, length: int, seed: int):
        self.length = length
        secrets = np.random.SeedSequence(seed).generate_state(2 * _FEISTEL_ROUNDS, np.uint64)
        self._secrets = secrets.reshape(-1, 2)

    def stored(self, user_positions: np.ndarray) -> np.ndarray:
        if self.length <= _MOST_TABULATED:
            return self._table[user_positions]
        return self._apply(np.array(user_positions, np.int64), inverse=False)

    def origin(self, stored_part: slice) -> np.ndarray:
        if self.length <= _MOST_TABULATED:
            return self._origins[stored_part].copy()
        return self._apply(_positions(stored_part), inverse=True)

    @cached_property
    def _table(self) -> np.ndarray:
        return self._apply(np.arange(self.length, dtype=np.int64), inverse=False)

    @cached_property
    def _origins(self) -> np.ndarray:
        origins = np.empty_like(self._table)
        origins[self._table] = np.arange(self.length)
        return origins

    def _apply(self, positions: np.ndarray, inverse: bool) -> np.ndarray:
        permute(positions, self.length, (self.length.bit_length() + 1) // 2, self._secrets, inverse)
        return positions


class BothOrders:
    """A Vector in the user's order that knows its stored order too, which workers have lodged.

    Unless they have also put it in the user's order, this process does so when it is first read.
    """

    dtype = np.dtype(np.float64)

    def __init__(
        self,
        store: Store,
        is_short: bool,
        stored: Lodged,
        workspace: Workspace,
        user: Vector | None = None,
    ):
        self.store, self.is_short, self.stored, self.user = store, is_short, stored, user
        self.shape, self._workspace = stored.shape, workspace

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, part: slice) -> np.ndarray:
        return self.settle()[part]

    def settle(self) -> Vector:
        if self.user is None:
            self.user = _in_user_order(self.store, self.stored, self._workspace, self.is_short)
        return self.user

    def negated(self) -> "BothOrders":
        user = self.user.negated() if isinstance(self.user, Lodged) else None
        return BothOrders(self.store, self.is_short, self.stored.negated(), self._workspace, user)


def to_user_order(
    store: Store, stored: Vector, workspace: Workspace, *, short: bool = False
) -> Vector:
    """A vector along the long side, or the `short` one, in the user's order.

    It is a float64 NumPy array if the budget allows, or else a Spool. A lodged one is not read yet.
    """
    if short and not store.manifest.parts:
        return stored
    if isinstance(stored, Lodged):
        return BothOrders(store, short, stored, workspace)
    return _in_user_order(store, stored, workspace, short)


def _in_user_order(store: Store, stored: Vector, workspace: Workspace, short: bool) -> Vector:
    length = _checked_length(store, stored, short)
    moves = ((origin, stored[part]) for part, origin in _origins(store, short))
    return _scatter(moves, length, workspace)


def to_stored_order(
    store: Store, user: Vector, workspace: Workspace, *, short: bool = False
) -> Vector:
    """The inverse of `to_user_order`."""
    if short and not store.manifest.parts:
        return user
    if isinstance(user, BothOrders) and user.store is store and user.is_short == short:
        return user.stored
    length = _checked_length(store, user, short)
    moves = ((origin, _positions(part)) for part, origin in _origins(store, short))
    places = _scatter(moves, length, workspace)  # exact in float64
    parts = slices(length, workspace.chunk)
    return _scatter(((places[p].astype(np.int64), user[p]) for p in parts), length, workspace)


def read_short(store: Store, name: str, workspace: Workspace) -> Vector:
    """One of the store's short vectors in the user's order, however long it is."""
    if not store.manifest.parts:
        return store.short_part(name)
    parts = None, *range(store.manifest.parts)
    moves = ((store.short_origin(part), store.short_part(name, part)) for part in parts)
    return _scatter(moves, store.manifest.short, workspace)


def _checked_length(store: Store, vector: Vector, short: bool) -> int:
    length = store.manifest.short if short else store.manifest.long
    if tuple(vector.shape) != (length,):
        raise ValueError(f"expected {length} values, not shape {vector.shape}")
    return length


def _positions(part: slice) -> np.ndarray:
    return np.arange(part.start, part.stop, dtype=np.int64)


def _origins(store: Store, short: bool) -> Iterator[tuple[slice, np.ndarray]]:
    if short:
        origins = map(store.short_origin, (None, *range(store.manifest.parts)))
    else:
        origins = map(store.origin, range(len(store.manifest.block_rows)))
    start = 0
    for origin in origins:
        yield slice(start, start + origin.size), origin
        start += origin.size


def _scatter(
    moves: Iterable[tuple[np.ndarray, np.ndarray]], length: int, workspace: Workspace
) -> Vector:
    """result[positions] = values, for moves that name every position once."""
    if 8 * length <= workspace.data_bytes // 16:
        whole = allocate(length, np.float64)
        for positions, values in moves:
            whole[positions] = values
        return whole
    result = workspace.spool(np.float64, length)
    batches = (make_pairs(positions, values) for positions, values in moves)
    for keys, pairs in distribute(batches, length, range(length), workspace):
        piece = allocate(len(keys), np.float64)
        piece[pairs[:, 0] - keys.start] = pairs.view(np.float64)[:, 1]
        result[keys.start : keys.stop] = piece
    return result
