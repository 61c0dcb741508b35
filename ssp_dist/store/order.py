"""Moves vectors along the long side between the user's order and the stored one."""

from collections.abc import Iterable, Iterator

import numpy as np

from ssp_dist.core.workspace import Vector, Workspace, slices
from ssp_dist.kernels.shuffle import permute
from ssp_dist.store.base import Store
from ssp_dist.store.buckets import distribute, make_pairs
from ssp_dist.store.buffers import allocate

_FEISTEL_ROUNDS = 3


class Shuffle:
    """A seeded bijection of range(length) that takes no memory."""

    def __init__(self, length: int, seed: int):
        self.length = length
        secrets = np.random.SeedSequence(seed).generate_state(2 * _FEISTEL_ROUNDS, np.uint64)
        self._secrets = secrets.reshape(-1, 2)

    def stored(self, user_positions: np.ndarray) -> np.ndarray:
        return self._apply(np.array(user_positions, np.int64), inverse=False)

    def origin(self, stored_part: slice) -> np.ndarray:
        return self._apply(_positions(stored_part), inverse=True)

    def shuffled(self, user: Vector, workspace: Workspace) -> Vector:
        parts = slices(self.length, workspace.chunk)
        moves = ((self.stored(_positions(part)), user[part]) for part in parts)
        return _scatter(moves, self.length, workspace)

    def _apply(self, positions: np.ndarray, inverse: bool) -> np.ndarray:
        permute(positions, self.length, (self.length.bit_length() + 1) // 2, self._secrets, inverse)
        return positions


def to_user_order(store: Store, stored: Vector, workspace: Workspace) -> Vector:
    """A float64 copy in the user's order: a NumPy array if the budget allows, or else a Spool."""
    _check_length(store, stored)
    moves = ((origin, stored[part]) for part, origin in _origins(store))
    return _scatter(moves, store.manifest.long, workspace)


def to_stored_order(store: Store, user: Vector, workspace: Workspace) -> Vector:
    """The inverse of `to_user_order`."""
    _check_length(store, user)
    long = store.manifest.long
    moves = ((origin, _positions(part)) for part, origin in _origins(store))
    places = _scatter(moves, long, workspace)  # exact in float64
    parts = slices(long, workspace.chunk)
    return _scatter(((places[p].astype(np.int64), user[p]) for p in parts), long, workspace)


def _check_length(store: Store, vector: Vector) -> None:
    if tuple(vector.shape) != (store.manifest.long,):
        raise ValueError(f"expected {store.manifest.long} values, not shape {vector.shape}")


def _positions(part: slice) -> np.ndarray:
    return np.arange(part.start, part.stop, dtype=np.int64)


def _origins(store: Store) -> Iterator[tuple[slice, np.ndarray]]:
    start = 0
    for index, rows in enumerate(store.manifest.block_rows):
        yield slice(start, start + rows), store.origin(index)
        start += rows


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
