"""A worker's part of ssp-dual: its rows' multipliers, and which of those rows are hot."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ssp_dist.kernels import dual
from ssp_dist.kernels.dual import Multipliers
from ssp_dist.kernels.terms import Rows
from ssp_dist.methods.dual.sweeper import Sweeper
from ssp_dist.methods.dual.working_set import HotRows, Selection, held_bytes, within
from ssp_dist.methods.saddle.shard import SaddleShard, Survey
from ssp_dist.methods.shard import Assignment
from ssp_dist.problems.saddle import Saddle, effective_bounds
from ssp_dist.store.cache import Piece

_STATE = ("y", "mean", "anchor")
# Of the budget. Hot rows are held twice while they are gathered; the vectors have a quarter.
_HOT_SHARE, _CACHE_SHARE = 0.16, 0.4
_MOST_HOT_BYTES = 10**10  # keeps their nonzeros within 32-bit pointers


class Activity(NamedTuple):
    """What a worker's sweeps now visit."""

    nonzeros: int
    hot_bytes: int  # 0 if they visit every row
    in_one_piece: bool


class Surveyed(NamedTuple):
    tally: np.ndarray
    product: np.ndarray
    missed: float  # Σ move²/σ over the rows that were cold and want to move
    activity: Activity


class DualShard(SaddleShard, Sweeper):
    """A cold row has y = mean = anchor. A hot row's are in `_hot`, and written back on demand."""

    def __init__(self, saddle: Saddle, assignment: Assignment):
        SaddleShard.__init__(self, saddle, assignment, _CACHE_SHARE)
        Sweeper.__init__(self, saddle.short, assignment.rank)
        self._hot: HotRows | None = None
        self._written_back = True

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
        if self._hot is None and was_hot is not None:
            for piece in self.cache.pieces:  # the steps have changed since these were worked out
                self.vector("sigma")[piece.rows] = np.zeros(piece.rows.stop - piece.rows.start)
        return Surveyed(survey.tally, survey.product, missed, self._activity(nonzeros))

    def rekindle(self) -> Activity:
        """Gathers the rows that a snapshot's vector "hot" marks."""
        selection, nonzeros = self._selection(), 0
        for piece, rows in self.cache.visit():
            nonzeros += len(rows.indices)
            chosen = np.flatnonzero(self.vector("hot")[piece.rows])
            selection.take(piece, rows, self._state(piece, with_sigma=False), chosen)
        self._hot = selection.finish()
        if self._hot is not None and len(self._hot.positions) == len(self.vector("y")):
            self._hot = None
        return self._activity(nonzeros)

    def hot_rows(self) -> HotRows | None:
        return self._hot

    def take_back(self, state: np.ndarray) -> None:
        """The hot rows' y, mean and anchor, after someone else has swept them."""
        assert self._hot is not None
        for name, values in zip(_STATE, state, strict=True):
            getattr(self._hot.state, name)[:] = values
        self._written_back = False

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

    def _activity(self, all_nonzeros: int) -> Activity:
        if self._hot is None:
            return Activity(all_nonzeros, 0, len(self.cache.pieces) == 1)
        return Activity(len(self._hot.rows.indices), held_bytes(self._hot.rows.indptr), True)

    def _selection(self) -> Selection:
        capacity = min(int(_HOT_SHARE * self.assignment.data_bytes), _MOST_HOT_BYTES)
        return Selection(capacity, len(self.assignment.shares[0]))

    def _state(self, piece: Piece, with_sigma: bool = True) -> Multipliers:
        y, mean, anchor = (self.vector(name)[piece.rows] for name in _STATE)
        sigma = self.vector("sigma")[piece.rows] if with_sigma else np.zeros(len(y))
        return Multipliers(y, mean, anchor, sigma)

    def _active(
        self, key: int | None = None, changed: bool = True
    ) -> Iterator[tuple[Rows, Multipliers]]:
        if self._hot is not None:
            self._written_back &= not changed
            yield self._hot.rows, self._hot.state
            return
        order = None
        if key is not None and len(self.cache.pieces) > 1:
            order = np.random.default_rng(key).permutation(len(self.cache.pieces)).tolist()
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
