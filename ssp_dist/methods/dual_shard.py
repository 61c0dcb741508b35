"""A worker's part of ssp-dual: its rows' multipliers, and its own copy of x."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ssp_dist.kernels import dual
from ssp_dist.kernels.dual import Multipliers
from ssp_dist.kernels.terms import Rows
from ssp_dist.methods.hot_rows import HotRows, Selection, within
from ssp_dist.methods.saddle_shard import SaddleShard, Survey
from ssp_dist.methods.shard import Assignment
from ssp_dist.problems.saddle import Saddle, effective_bounds
from ssp_dist.store.cache import Piece

_STATE = ("y", "mean", "anchor")
# Of the budget. Hot rows are held twice while they are gathered; the vectors have a quarter.
_HOT_SHARE, _CACHE_SHARE = 0.16, 0.4
_CACHE_LINE = 64
_MOST_HOT_BYTES = 10**10  # keeps their nonzeros within 32-bit pointers


class Surveyed(NamedTuple):
    tally: np.ndarray
    product: np.ndarray
    missed: float  # Σ move²/σ over the rows that were cold and want to move
    active_nonzeros: int  # what a sweep now visits


class DualShard(SaddleShard):
    """A cold row has y = mean = anchor. A hot row's are in `_hot`, and written back on demand."""

    def __init__(self, saddle: Saddle, assignment: Assignment):
        super().__init__(saddle, assignment, _CACHE_SHARE)
        short = saddle.short
        lines = np.empty((short.left.size + 1) * 8)
        skip = -lines.ctypes.data % _CACHE_LINE // 8
        self._table = lines[skip : skip + short.left.size * 8].reshape(-1, 8)
        for column, values in (
            (dual.LEFT, short.left),
            (dual.RIGHT, short.right),
            (dual.LOWER, short.lower),
            (dual.UPPER, short.upper),
        ):
            self._table[:, column] = values
        self._hot: HotRows | None = None
        self._written_back = True

    def set_step(self, step: np.ndarray) -> None:
        """Only after a restart, which forgets the rows' σ."""
        self._table[:, dual.STEP] = step
        self._table[:, dual.GAIN] = step / (1 + step * self.saddle.short.curvature)

    def sweep(
        self, x: np.ndarray, g: np.ndarray, overlap: float, done: int, key: int
    ) -> np.ndarray:
        """One round, the next after `done` since the restart. Returns the change of Kᵀy."""
        dual.load(self._table, x, g)
        key += self.assignment.rank << 32
        order = None
        if self._hot is None and len(self.cache.pieces) > 1:
            order = np.random.default_rng(key).permutation(len(self.cache.pieces)).tolist()
        for rows, state in self._active(order):
            dual.sweep(rows, state, self._table, overlap, 1 / (done + 1), key)
        return dual.gradient_change(self._table, x, g, overlap)

    def sweep_alone(
        self, short: np.ndarray, overlap: float, done: int, sweeps: int, key: int
    ) -> np.ndarray | None:
        """Takes the coordinator's steps too, if the active rows are one piece."""
        if self._hot is None and len(self.cache.pieces) > 1:
            return None
        short = short.copy()
        for rows, state in self._active():
            dual.sweep_alone(rows, state, self._table, short, overlap, done, sweeps, key)
        return short

    def residuals(self, x: np.ndarray, mean_x: np.ndarray) -> np.ndarray:
        points = np.column_stack([x, mean_x, self._table[:, dual.STEP]])
        total = np.zeros(2)
        for rows, state in self._active(changed=False):
            total += dual.residuals(rows, state, points)
        return total

    def restart(self, from_mean: bool) -> np.ndarray:
        pressure = np.zeros(len(self._table))
        for rows, state in self._active():
            dual.restart(rows, state, from_mean, pressure)
        return pressure

    def go_back(self) -> None:
        for _, state in self._active():
            state.y[:] = state.mean[:] = state.anchor

    def review(
        self, x: np.ndarray, name: str, spare: float, extra: float, first: bool = False
    ) -> Surveyed:
        """A full pass: measures x with y or its mean, and chooses the hot rows afresh."""
        self._write_back()
        was_hot = None if self._hot is None else self._hot.positions
        self._hot = None
        survey, selection = Survey(x, self._table[:, dual.STEP]), self._selection()
        missed, nonzeros = 0.0, 0
        for piece, rows in self.cache.visit():
            if first:
                y = np.clip(self.vector("y")[piece.rows], *effective_bounds(rows.terms))
                for each in _STATE:
                    self.vector(each)[piece.rows] = y
            state = self._state(piece, with_sigma=False)
            slack = survey.add(rows, getattr(state, name))
            nonzeros += len(rows.indices)
            if was_hot is not None:
                late = np.minimum(slack, 0)
                late[within(was_hot, piece.rows)[1]] = 0
                missed += float(np.square(late).sum())
            if selection.open:
                share = len(slack) / max(self.assignment.stores[0].manifest.long, 1)
                selection.choose(piece, rows, state, slack, spare, extra * share)
        self._hot = selection.finish()
        if self._hot is not None:
            nonzeros = len(self._hot.rows.indices)
        elif was_hot is not None:
            for piece in self.cache.pieces:  # the steps have changed since these were worked out
                self.vector("sigma")[piece.rows] = np.zeros(piece.rows.stop - piece.rows.start)
        return Surveyed(survey.tally, survey.product, missed, nonzeros)

    def rekindle(self) -> int:
        """Gathers the rows that a snapshot's vector "hot" marks. Returns the active nonzeros."""
        selection, nonzeros = self._selection(), 0
        for piece, rows in self.cache.visit():
            nonzeros += len(rows.indices)
            chosen = np.flatnonzero(self.vector("hot")[piece.rows])
            selection.take(piece, rows, self._state(piece, with_sigma=False), chosen)
        self._hot = selection.finish()
        if self._hot is not None and len(self._hot.positions) == len(self.vector("y")):
            self._hot = None
        return nonzeros if self._hot is None else len(self._hot.rows.indices)

    def keep(self, name: str, under: str) -> None:
        self._write_back()
        for piece in self.cache.pieces:
            self.vector(under)[piece.rows] = self.vector(name)[piece.rows]

    def propose_ray(self, noise: float) -> None:
        """Copies y to "ray", without the parts below `noise` times a RaySaddle's box."""
        self._write_back()
        for piece, rows in self.cache.visit():
            y, box = self.vector("y")[piece.rows], np.maximum(-rows.terms.lower, rows.terms.upper)
            self.vector("ray")[piece.rows] = np.where(abs(y) < noise * box, 0.0, y)

    def get_rows(self, name: str, part: slice) -> np.ndarray:
        if name != "hot":
            self._write_back()
            return super().get_rows(name, part)
        flags = np.full(part.stop - part.start, float(self._hot is None))
        if self._hot is not None:
            flags[within(self._hot.positions, part)[1]] = 1.0
        return flags

    def _selection(self) -> Selection:
        capacity = min(int(_HOT_SHARE * self.assignment.data_bytes), _MOST_HOT_BYTES)
        return Selection(capacity, len(self.assignment.shares[0]))

    def _state(self, piece: Piece, with_sigma: bool = True) -> Multipliers:
        y, mean, anchor = (self.vector(name)[piece.rows] for name in _STATE)
        sigma = self.vector("sigma")[piece.rows] if with_sigma else np.zeros(len(y))
        return Multipliers(y, mean, anchor, sigma)

    def _active(
        self, order: list[int] | None = None, changed: bool = True
    ) -> Iterator[tuple[Rows, Multipliers]]:
        if self._hot is not None:
            self._written_back &= not changed
            yield self._hot.rows, self._hot.state
            return
        for piece, rows in self.cache.visit(order):
            state = self._state(piece)
            yield rows, state
            for name, values in zip(state._fields, state, strict=True):
                if changed and values.base is None:  # a copy, read from scratch
                    self.vector(name)[piece.rows] = values

    def _write_back(self) -> None:
        if self._hot is not None and not self._written_back:
            for piece in self.cache.pieces:
                among_hot, places = within(self._hot.positions, piece.rows)
                for name in _STATE:
                    values = self.vector(name)[piece.rows]
                    values[places] = getattr(self._hot.state, name)[among_hot]
                    self.vector(name)[piece.rows] = values
        self._written_back = True
