"""A worker's side of a round of ssp-dual. rounds.py has the equations."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ssp_dist.kernels import dual
from ssp_dist.kernels.terms import Terms
from ssp_dist.methods.dual.part import SWEPT
from ssp_dist.methods.saddle.coordinates import Coordinates

_LINE = 8  # numbers in a row of the kernels' table, which fill one cache line


class Plan(NamedTuple):
    """What is the same for all workers in a round."""

    primal_weight: float
    overlap: float  # with the damping
    done: int  # sweeps since the last restart
    visits: int  # to each part
    sweeps: int  # in each visit
    key: int


class Loan(NamedTuple):
    """The lent coordinates, as a round begins."""

    plan: Plan
    x: np.ndarray
    g: np.ndarray
    step: np.ndarray | None  # only when the steps have changed


class Sweeper:
    """Has a table of the lent coordinates and then of its `own`, and a smaller one for a part."""

    def __init__(
        self, parts: Sequence[Any], own: Coordinates, lent: Terms, copies: np.ndarray, rank: int = 0
    ):
        """`parts` are DualParts, or like them. `copies` is ω for each lent coordinate."""
        self._parts, self._own, self._copies, self._rank = parts, own, copies, rank
        # Taking ω times each change of g is the same as having G/ω and g/ω, with ω times the step.
        left, right, curvature = (term / copies for term in lent[:3])
        self._lent = lent._replace(left=left, right=right, curvature=curvature)
        self._table = _new_table(copies.size + len(own))
        self._smooth = _is_smooth(lent) and _is_smooth(own.terms)
        cut = [part for part in parts if part.slots is not None]
        self._smooth = self._smooth and all(_is_smooth(part.private().terms) for part in cut)
        sizes = (part.slots.size + len(part.private_positions) for part in cut)
        self._part_table = _new_table(max(sizes, default=0))

    def sweep(self, loan: Loan) -> np.ndarray:
        """Returns the change of Kᵀy along the lent coordinates."""
        plan, own = loan.plan, self._own
        of_lent, of_own = self._table[: loan.x.size], self._table[loan.x.size :]
        point, g = _point(own), loan.g / self._copies
        if len(of_lent):
            if loan.step is not None:
                dual.fill(of_lent, self._lent, loan.step, self._copies, 1.0)
            dual.load(of_lent, loan.x, g)
        if len(of_own):
            if loan.step is not None:
                dual.fill(of_own, own.terms, own["scale"], own["factor"], plan.primal_weight)
            dual.load(of_own, point.x, point.g)
        key = plan.key + (self._rank << 32)
        if self._parts[0].slots is None:
            self._sweep_uncut(point, plan._replace(key=key))
        else:
            for visit in range(plan.visits):
                done = visit * plan.sweeps
                self._visit_parts(plan._replace(done=plan.done + done, key=key + done))
                weight = plan.sweeps / (plan.done + done + plan.sweeps)
                dual.advance(of_own, point, plan.overlap, weight)
        return dual.gradient_change(of_lent, loan.x, g, plan.overlap) if len(g) else g

    def _sweep_uncut(self, point: dual.Point, plan: Plan) -> None:
        [part], table, smooth = self._parts, self._table, self._smooth
        _, overlap, done, count, _, key = plan
        if part.in_one_piece:
            for rows, state in part.active(SWEPT):
                dual.sweep_and_advance(rows, state, table, point, smooth, overlap, done, count, key)
            return
        for sweep in range(count):
            weight = 1 / (done + sweep + 1)
            for rows, state in part.active(SWEPT, key + sweep):
                dual.sweep(rows, state, table, smooth, overlap, weight, key + sweep)
            dual.advance(table[len(table) - point.x.size :], point, overlap, weight)

    def _visit_parts(self, plan: Plan) -> None:
        """Each part sees what those before it did, so they need no damping among themselves."""
        order = [
            self._parts[i] for i in np.random.default_rng(plan.key).permutation(len(self._parts))
        ]
        for part, following in zip(order, [*order[1:], None], strict=True):
            part.next_piece = None
            if following is not None:
                following.read_ahead()
                part.next_piece = None if following.has_working_set else following.piece
            private, count = part.private(), part.slots.size
            table, point = self._part_table[: count + len(private)], _point(private)
            dual.copy_lines(self._table, part.slots, table)
            steps = private["scale"], private["factor"], plan.primal_weight
            dual.fill(table[count:], private.terms, *steps)
            dual.load(table[count:], point.x, point.g)
            how = self._smooth, plan.overlap, plan.done, plan.sweeps, plan.key
            for rows, state in part.active(SWEPT):
                dual.sweep_and_advance(rows, state, table, point, *how)
            dual.return_lines(table, part.slots, self._table)
            private["x"], private["g"], private["mean_x"] = point


def _point(coordinates: Coordinates) -> dual.Point:
    return dual.Point(coordinates["x"], coordinates["g"], coordinates["mean_x"])


def _is_smooth(terms: Terms) -> bool:
    unbounded = (terms.lower == -np.inf) & (terms.upper == np.inf)
    return bool((unbounded & (terms.left == terms.right)).all())


def _new_table(count: int) -> np.ndarray:
    numbers = np.empty((count + 1) * _LINE)
    skip = -numbers.ctypes.data // 8 % _LINE
    return numbers[skip : skip + count * _LINE].reshape(-1, _LINE)
