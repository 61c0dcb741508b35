"""What the coordinator of ssp-dual can ask of a worker, beside passes."""

import numpy as np

from ssp_dist.kernels.dual.sweep import Multipliers
from ssp_dist.methods.dual.part import STATE, Activity, DualPart, total
from ssp_dist.methods.dual.sweeper import Loan, Sweeper, Swept
from ssp_dist.methods.dual.working_set import WorkingSet, within
from ssp_dist.methods.saddle.coordinates import SentTerms
from ssp_dist.methods.saddle.shard import SaddleShard
from ssp_dist.methods.shard import Assignment
from ssp_dist.problems.saddle import Saddle, terms
from ssp_dist.store.cache import Piece


class DualShard(SaddleShard):
    part_type = DualPart
    parts: list[DualPart]  # type: ignore[assignment]
    _sweeper: Sweeper

    def __init__(self, saddle: Saddle, assignment: Assignment):
        # Where the store is cut, sweeps read the working sets, and only full passes the blocks.
        is_cut = assignment.stores[0].manifest.parts
        self.cache_share, self.shelf_share = (0.25, 0.35) if is_cut else (0.4, np.inf)
        super().__init__(saddle, assignment, in_parts=True)

    def prepare_sweeps(self, lent: tuple[int, SentTerms]) -> None:
        """Takes the number of lent coordinates, and their terms."""
        lent_terms = terms(lent[0], *lent[1])
        self._sweeper = Sweeper(self.saddle, self.parts, self.own, lent_terms, self.assignment.rank)

    def sweep(self, loan: Loan) -> Swept:
        return self._sweeper.sweep(loan)

    def restore_working_set(self) -> Activity:
        """From a snapshot's vector "working"."""
        activities = []
        for part in self.in_turn():
            selection, nonzeros, is_all = part.drop_working_set(), 0, True
            for piece, rows in part.visit():
                flags = self.vector("working")[piece.rows]
                nonzeros, is_all = nonzeros + len(rows.indices), is_all and bool(flags.all())
                selection.take(piece, rows, part.state(piece, False), np.flatnonzero(flags))
            activities.append(part.adopt(None if is_all else selection.finish(), nonzeros))
        return total(activities)

    def lend_working_set(self) -> WorkingSet:
        """Of a store that is not cut."""
        return self.parts[0].working_set()

    def take_back(self, state: np.ndarray) -> None:
        """The working set's y, mean and anchor, after the coordinator has swept it."""
        y, mean, anchor = state.copy()
        self.parts[0].set_working_state(Multipliers(y, mean, anchor, np.zeros(y.size)))

    def copy(self, source: str | None, target: str) -> None:
        """Between vectors along the rows; None is zeros. A new y needs a first full pass."""
        for part in self.parts:
            part.write_back()
        for piece in self.cache.pieces:
            zeros = np.broadcast_to(0.0, piece.rows.stop - piece.rows.start)
            self.vector(target)[piece.rows] = self.vector(source)[piece.rows] if source else zeros

    def propose_ray(self, noise: float) -> None:
        """Copies y to "ray", without what lies below `noise` times a RaySaddle's box."""
        self.copy("y", "ray")
        for piece in self.cache.pieces:
            ray, radius = self.vector("ray")[piece.rows], self.vector("radius")[piece.rows]
            self.vector("ray")[piece.rows] = np.where(abs(ray) < noise * radius, 0.0, ray)

    def get_rows(self, name: str, part: slice) -> np.ndarray:
        overlapping = [
            each
            for each in self.parts
            if each.pieces[0].rows.start < part.stop and part.start < each.pieces[-1].rows.stop
        ]
        if name != "working":
            for each in overlapping if name in STATE else ():
                each.write_back()
            return super().get_rows(name, part)
        flags = np.zeros(part.stop - part.start)
        for each in overlapping:
            positions = each.working_positions()
            if positions is None:
                first, last = each.pieces[0].rows, each.pieces[-1].rows
                flags[max(first.start - part.start, 0) : last.stop - part.start] = 1.0
            else:
                flags[within(positions, Piece(part, 0))[1]] = 1.0
        return flags

    def put_rows(self, name: str, part: slice, values: np.ndarray) -> None:
        for each in self.parts if name in STATE else ():
            each.write_back()
        super().put_rows(name, part, values)
