"""A part's multipliers, and which of its rows are swept."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ssp_dist.kernels.dual.sweep import Multipliers
from ssp_dist.kernels.terms import Rows
from ssp_dist.methods.dual.working_set import Selection, WorkingSet, held_bytes, within
from ssp_dist.methods.saddle.parts import Part
from ssp_dist.store.cache import Piece

STATE = ("y", "mean", "anchor")
SWEPT = ("y", "mean")
# Of the budget, where a working set spans many pieces: it is held twice while they are joined.
_JOINED_SHARE = 0.16
_MOST_BYTES = 10**10  # keeps its nonzeros within 32-bit pointers


class Activity(NamedTuple):
    """What sweeps now visit."""

    nonzeros: int
    from_disk: int  # of those
    copied_bytes: float  # in working sets; infinite if some part sweeps all its rows


def total(activities: list[Activity]) -> Activity:
    return Activity(*map(sum, zip(*activities, strict=True)))


class DualPart(Part):
    """A row outside the working set has y = mean = anchor.

    The working set is a copy of its rows and their multipliers, on the worker's shelf. The worker's
    vectors lag behind it until `write_back`.
    """

    has_working_set = False
    _written_back = True

    @property
    def in_one_piece(self) -> bool:
        return self.has_working_set or len(self.pieces) == 1

    def active(
        self, changing: tuple[str, ...], key: int | None = None
    ) -> Iterator[tuple[Rows, Multipliers]]:
        """The rows being swept, in pieces, which `key` shuffles.

        Only the vectors `changing` go back to disk. σ is quicker to work out again than to write.
        """
        shard = self.shard
        if self.has_working_set:
            state = shard.shelf.get(("state", self.piece))
            yield shard.shelf.get(("rows", self.piece)), state
            shard.shelf.update(("state", self.piece), state, changing)
            self._written_back &= not changing
            return
        visit = self.visit()
        if key is not None and not self.in_one_piece:
            order = np.random.default_rng(key).permutation(len(self.pieces))
            visit = shard.cache.visit(order.tolist())
        for piece, rows in visit:
            state = self.state(piece)
            yield rows, state
            for name in changing:
                if self.vector(name).on_disk:
                    self.vector(name)[piece.rows] = getattr(state, name)

    def state(self, piece: Piece, with_sigma: bool = True) -> Multipliers:
        y, mean, anchor = (self.vector(name)[piece.rows] for name in STATE)
        return Multipliers(
            y, mean, anchor, self.vector("sigma")[piece.rows] if with_sigma else y[:0]
        )

    def working_set(self) -> WorkingSet:
        return WorkingSet(
            *(self.shard.shelf.get((name, self.piece)) for name in WorkingSet._fields)
        )

    def working_positions(self) -> np.ndarray | None:
        return self.shard.shelf.get(("positions", self.piece)) if self.has_working_set else None

    def set_working_state(self, state: Multipliers) -> None:
        self.shard.shelf.put(("state", self.piece), state, writable=True)
        self._written_back = False

    def read_ahead(self) -> None:
        """Starts to fetch what a sweep of this part needs from the scratch disk."""
        if not self.shard.scratch.written_bytes:
            return
        for name in ("rows", "state", "terms"):
            self.shard.shelf.read_ahead((name, self.piece))
        for name in () if self.has_working_set else STATE:
            self.vector(name).read_ahead(self.pieces[0].rows)

    def write_back(self) -> None:
        if self.has_working_set and not self._written_back:
            positions = self.shard.shelf.get(("positions", self.piece))
            state = self.shard.shelf.get(("state", self.piece))
            for piece in self.pieces:
                among_set, places = within(positions, piece)
                for name in STATE:
                    values = self.vector(name)[piece.rows]
                    values[places] = getattr(state, name)[among_set]
                    self.vector(name)[piece.rows] = values
        self._written_back = True

    def drop_working_set(self) -> Selection:
        """Gives the means to choose the next."""
        self.write_back()
        for name in WorkingSet._fields:
            self.shard.shelf.drop((name, self.piece))
        self.has_working_set = False
        capacity = _MOST_BYTES if self.piece is not None else int(_JOINED_SHARE * self.shard.room)
        rows = self.pieces[-1].rows.stop - self.pieces[0].rows.start
        return Selection(min(capacity, _MOST_BYTES), rows)

    def adopt(self, chosen: WorkingSet | None, all_nonzeros: int) -> Activity:
        shelf = self.shard.shelf
        if chosen is None:
            # The steps may have changed since σ was worked out.
            for piece in () if self.vector("sigma").on_disk else self.pieces:
                self.vector("sigma")[piece.rows] = np.zeros(piece.rows.stop - piece.rows.start)
            is_read = self.piece is not None and not self.shard.cache.keeps(self.piece)
            return Activity(all_nonzeros, all_nonzeros * is_read, np.inf)
        self.has_working_set = True
        for name in ("state", "rows", "positions"):
            shelf.put((name, self.piece), getattr(chosen, name), writable=name == "state")
        nonzeros, is_read = len(chosen.rows.indices), shelf.on_disk(("rows", self.piece))
        return Activity(nonzeros, nonzeros * is_read, held_bytes(chosen.rows.indptr))
