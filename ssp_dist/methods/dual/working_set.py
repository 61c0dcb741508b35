"""The rows whose multipliers move, or nearly do. Sweeps between full passes take only these."""

from typing import NamedTuple

import numpy as np

from ssp_dist.kernels.dual.sweep import Multipliers
from ssp_dist.kernels.terms import Rows, Terms, gather_entries
from ssp_dist.methods.dual import tuning
from ssp_dist.problems.saddle import has_cones, heads_of
from ssp_dist.store.blocks import ENTRY_BYTES
from ssp_dist.store.cache import Piece, pointers

_ROW_BYTES = 4 + 8 + 8 * len(Terms._fields) + 8 * len(Multipliers._fields)
_SAMPLED = 16


class WorkingSet(NamedTuple):
    positions: np.ndarray  # among the worker's rows, rising
    rows: Rows
    state: Multipliers


def held_bytes(indptr: np.ndarray) -> int:
    """The most that a working set with these pointers takes."""
    return ENTRY_BYTES * int(indptr[-1]) + _ROW_BYTES * (len(indptr) - 1)


def within(positions: np.ndarray, piece: Piece) -> tuple[slice, np.ndarray]:
    """The positions that lie in a piece, and their places in it."""
    start, stop = np.searchsorted(positions, (piece.rows.start, piece.rows.stop))
    return slice(start, stop), positions[start:stop] - piece.rows.start


def least(values: np.ndarray, count: int) -> np.ndarray:
    """The places of the `count` least, rising. Where they are few, a sample rules out the most."""
    sample, rank = values[::_SAMPLED], 2 * count // _SAMPLED + 8
    if rank < len(sample) // 4:
        near = np.flatnonzero(values <= np.partition(sample, rank)[rank])
        if len(near) > count:
            return near[np.sort(np.argpartition(values[near], count)[:count])]
    chosen = np.zeros(len(values), bool)
    chosen[np.argpartition(values, count)[:count]] = True
    return np.flatnonzero(chosen)


class Selection:
    """Copies a working set out of some pieces, each of which gets a like share of `capacity`."""

    def __init__(self, capacity: int, row_count: int):
        self._bytes_per_row = capacity / max(row_count, 1)
        self._room = 0.1 * capacity  # for the luck of the first pieces
        self._chosen: list[WorkingSet] | None = []

    def choose(
        self,
        piece: Piece,
        rows: Rows,
        state: Multipliers,
        slack: np.ndarray,
        margin: float,
        extra: float,
    ) -> None:
        """Takes the moving rows, and the nearest others: `margin` for each, and `extra` more."""
        if self._chosen is None:
            return
        moving = (slack <= 0) | (state.y != state.anchor) | (state.mean != state.anchor)
        count = int(np.count_nonzero(moving))
        row_bytes = _ROW_BYTES + ENTRY_BYTES * len(rows.indices) / max(len(slack), 1)
        fitting = max(count, int(0.8 * self._bytes_per_row * len(slack) / row_bytes))
        wanted = min(int(count * (1 + margin) + extra) + 1, fitting)
        if wanted > tuning.WORTHWHILE_FRACTION * len(slack):
            self._chosen = None
            return
        chosen = least(np.where(moving, -np.inf, slack), wanted)
        if has_cones(rows.terms):  # A cone comes whole, if any of its rows does.
            heads, is_chosen = heads_of(rows.terms), np.zeros(len(slack), bool)
            is_chosen[heads[chosen]] = True
            chosen = np.flatnonzero(is_chosen[heads])
        self.take(piece, rows, state, chosen)

    def take(self, piece: Piece, rows: Rows, state: Multipliers, chosen: np.ndarray) -> None:
        """Gives up, for all pieces, once the rows do not fit."""
        indptr = pointers(rows.indptr[chosen + 1] - rows.indptr[chosen])
        self._room += 0.9 * self._bytes_per_row * len(state.y)
        self._room -= held_bytes(indptr)
        if self._chosen is None or self._room < 0:
            self._chosen = None
            return
        indices, data = np.empty(indptr[-1], np.uint32), np.empty(indptr[-1])
        gather_entries(*rows[:3], chosen, indices, data)
        # An LP's cost is both the left and the right slope, and is copied once.
        copies = {id(vector): vector for vector in rows.terms}
        copies = {identity: vector[chosen] for identity, vector in copies.items()}
        taken = Rows(indptr, indices, data, Terms(*(copies[id(vector)] for vector in rows.terms)))
        y, mean, anchor = (vector[chosen] for vector in state[:3])
        taken_state = Multipliers(y, mean, anchor, np.zeros(chosen.size))
        self._chosen.append(WorkingSet(chosen + piece.rows.start, taken, taken_state))

    def finish(self) -> WorkingSet | None:
        """None if every row must be swept."""
        return None if self._chosen is None else joined(self._chosen)


def joined(sets: list[WorkingSet]) -> WorkingSet:
    if len(sets) == 1:
        return sets[0]
    positions, rows, states = zip(*sets, strict=True)
    indptrs, indices, data, terms = zip(*rows, strict=True)
    all_rows = Rows(
        pointers(np.concatenate([np.diff(indptr) for indptr in indptrs])),
        np.concatenate(indices),
        np.concatenate(data),
        Terms(*map(np.concatenate, zip(*terms, strict=True))),
    )
    state = Multipliers(*map(np.concatenate, zip(*states, strict=True)))
    return WorkingSet(np.concatenate(positions), all_rows, state)
