"""The rows whose multipliers move, or nearly do. Sweeps between full passes take only these."""

from typing import NamedTuple

import numpy as np

from ssp_dist.kernels.dual import Multipliers
from ssp_dist.kernels.terms import Rows, Terms, gather_entries
from ssp_dist.store.blocks import ENTRY_BYTES
from ssp_dist.store.cache import Piece, pointers

_ROW_BYTES = 4 + 8 + 8 * len(Terms._fields) + 8 * len(Multipliers._fields)
# With a larger share of the nonzeros hot, a copy of them saves less than it costs.
_WORTHWHILE_SHARE = 0.75
_SAMPLED = 16


class HotRows(NamedTuple):
    positions: np.ndarray  # among the worker's rows, rising
    rows: Rows
    state: Multipliers


def held_bytes(indptr: np.ndarray) -> int:
    """What hot rows with these pointers take."""
    return ENTRY_BYTES * int(indptr[-1]) + _ROW_BYTES * (len(indptr) - 1)


def within(positions: np.ndarray, part: slice) -> tuple[slice, np.ndarray]:
    """The hot rows that lie in `part`, and their places in it."""
    start, stop = np.searchsorted(positions, (part.start, part.stop))
    return slice(start, stop), positions[start:stop] - part.start


def least(values: np.ndarray, count: int) -> np.ndarray:
    """The places of the `count` least, rising. Where they are few, a sample rules out the most."""
    sample, rank = values[::_SAMPLED], 2 * count // _SAMPLED + 8
    if rank < len(sample) // 4:
        near = np.flatnonzero(values <= np.partition(sample, rank)[rank])
        if len(near) > count:
            return near[np.sort(np.argpartition(values[near], count)[:count])]
    return np.sort(np.argpartition(values, count)[:count])


class Selection:
    """Gathers hot rows a piece at a time. Rows are shuffled, so each piece gets a like share."""

    def __init__(self, capacity: int, row_count: int):
        self._bytes_per_row = capacity / max(row_count, 1)
        self._room = 0.1 * capacity  # for the luck of the first pieces
        self._parts: list[HotRows] | None = []

    @property
    def open(self) -> bool:
        return self._parts is not None

    def choose(
        self,
        piece: Piece,
        rows: Rows,
        state: Multipliers,
        slack: np.ndarray,
        spare: float,
        extra: float,
    ) -> None:
        """Takes the moving rows, and the nearest others: `spare` for each, and `extra` more."""
        moving = (slack <= 0) | (state.y != state.anchor) | (state.mean != state.anchor)
        count = int(np.count_nonzero(moving))
        row_bytes = _ROW_BYTES + ENTRY_BYTES * len(rows.indices) / max(len(slack), 1)
        fitting = max(count, int(0.8 * self._bytes_per_row * len(slack) / row_bytes))
        wanted = min(int(count * (1 + spare) + extra) + 1, fitting)
        if wanted > _WORTHWHILE_SHARE * len(slack):
            self._parts = None
            return
        slack[moving] = -np.inf
        self.take(piece, rows, state, least(slack, wanted))

    def take(self, piece: Piece, rows: Rows, state: Multipliers, chosen: np.ndarray) -> None:
        """Gives up, for the whole worker, once the rows do not fit."""
        indptr = pointers(rows.indptr[chosen + 1] - rows.indptr[chosen])
        self._room += 0.9 * self._bytes_per_row * len(state.y)
        self._room -= held_bytes(indptr)
        if self._parts is None or self._room < 0:
            self._parts = None
            return
        indices, data = np.empty(indptr[-1], np.uint32), np.empty(indptr[-1])
        gather_entries(*rows[:3], chosen, indices, data)
        taken = Rows(indptr, indices, data, Terms(*(vector[chosen] for vector in rows.terms)))
        taken_state = Multipliers(*(vector[chosen] for vector in state))
        self._parts.append(HotRows(chosen + piece.rows.start, taken, taken_state))

    def finish(self) -> HotRows | None:
        """None if every row must be swept."""
        return None if self._parts is None else joined(self._parts)


def joined(parts: list[HotRows]) -> HotRows:
    if len(parts) == 1:
        return parts[0]
    positions, rows, states = zip(*parts, strict=True)
    indptrs, indices, data, terms = zip(*rows, strict=True)
    all_rows = Rows(
        pointers(np.concatenate([np.diff(indptr) for indptr in indptrs])),
        np.concatenate(indices),
        np.concatenate(data),
        Terms(*map(np.concatenate, zip(*terms, strict=True))),
    )
    state = Multipliers(*map(np.concatenate, zip(*states, strict=True)))
    return HotRows(np.concatenate(positions), all_rows, state)
