"""A worker's side of a round of ssp-dual. rounds.py has the equations."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ssp_dist.core.buffers import constant
from ssp_dist.kernels.cones import sweep as cones
from ssp_dist.kernels.dual import lines
from ssp_dist.kernels.dual.lines import Steps
from ssp_dist.kernels.dual.row_order import new_order
from ssp_dist.kernels.dual.sweep import Schedule, mean_weight, sweeps_for
from ssp_dist.kernels.terms import Terms
from ssp_dist.methods.dual.part import SWEPT
from ssp_dist.methods.saddle.coordinates import Coordinates
from ssp_dist.problems.saddle import Saddle

_CACHE_LINE = 8  # numbers
_NONE = np.zeros(0)


class Loan(NamedTuple):
    """The lent coordinates, as a round begins."""

    schedule: Schedule  # of the first visit to each part
    visits: int
    primal_weight: float
    x: np.ndarray
    g: np.ndarray
    step: np.ndarray | None  # only when the steps have changed
    overlap: np.ndarray | float = 1.0  # with the steps: this worker's ω, on a cut
    linking: np.ndarray = _NONE  # the change of the linking rows' y, which only the lent g has yet


class Swept(NamedTuple):
    change: np.ndarray  # of Kᵀy, along the lent coordinates
    nonzeros: int  # that were visited
    activity: np.ndarray = _NONE  # of the linking rows, on this worker's coordinates


class Sweeper:
    """Has a table of the lent coordinates and then of its `own`, and a smaller one for a part."""

    def __init__(
        self,
        saddle: Saddle,
        parts: Sequence[Any],
        own: Coordinates,
        lent: Terms,
        rank: int = 0,
    ):
        """`parts` are DualParts, or like them."""
        self._parts, self._own, self._lent = parts, own, lent
        self._rank, self._lent_steps = rank, Steps(_NONE, _NONE, 1.0)
        self._overlap: np.ndarray | float = 1.0
        cut = [part for part in parts if part.slots is not None]
        self._form = _form_of([lent, own.terms], (part.private().terms for part in cut))
        row_form = lines.GENERAL
        if saddle.is_lp and not saddle.is_quadratic:
            row_form = lines.BOXED if saddle.transposed else lines.KINKED
        self._sweeps = sweeps_for(self._form, row_form)
        if saddle.has_cones:
            self._form, self._sweeps = lines.GENERAL, cones.sweeps
        self._table = self._new_table(len(lent.left) + len(own))
        sizes = (part.slots.size + len(part.private_positions) for part in cut)
        self._part_table = self._new_table(max(sizes, default=0))

    def sweep(self, loan: Loan) -> Swept:
        own, form, schedule = self._own, self._form, loan.schedule
        of_lent, of_own = self._table[: loan.x.size], self._table[loan.x.size :]
        if loan.step is not None:
            self._lent_steps = Steps(loan.step, constant(1.0, loan.step.size), 1.0)
            self._overlap = loan.overlap
        if len(of_lent):
            lines.load(of_lent, form, self._lent, loan.x, loan.g, self._lent_steps)
            of_lent[:, lines.PUSH] *= self._overlap
        before = of_lent[:, lines.U].copy()
        x, g = own["x"], own["g"]
        own.entries.add_to_coordinates(g, loan.linking)
        activity = np.zeros(loan.linking.size)
        lines.load(of_own, form, own.terms, x, g, _steps(own, loan.primal_weight))
        schedule = schedule._replace(key=schedule.key + (self._rank << 32))
        if self._parts[0].slots is None and self._parts[0].in_one_piece:
            every_visit = schedule._replace(sweeps=schedule.sweeps * loan.visits)
            visited = self._sweep_part(self._parts[0], self._table, x, own["mean_x"], every_visit)
        else:
            visited = 0
            for _ in range(loan.visits):
                visited += self._visit(schedule, loan, activity)
                weight = mean_weight(schedule.done, schedule.sweeps)
                lines.advance(of_own.ravel(), form, x, own["mean_x"], weight)
                schedule = _following(schedule)
        lines.unload(of_own, form, own.terms, x, g)
        moved = before - of_lent[:, lines.U]
        own.entries.add_to_rows(activity, x)
        return Swept(moved / (schedule.overlap * of_lent[:, lines.PUSH]), visited, activity)

    def _visit(self, schedule: Schedule, loan: Loan, activity: np.ndarray) -> int:
        """Each part sees what those before it did, so they need no ω among themselves."""
        if self._parts[0].slots is None:
            return self._sweep_part(self._parts[0], self._table, _NONE, _NONE, schedule)
        shuffled = np.random.default_rng(schedule.key).permutation(len(self._parts))
        order, visited = [self._parts[i] for i in shuffled], 0
        for part, following in zip(order, [*order[1:], None], strict=True):
            part.next_piece = None
            if following is not None:
                following.read_ahead()
                part.next_piece = None if following.has_working_set else following.piece
            private, count = part.private(), part.slots.size
            table = self._part_table[: count + len(private)]
            x, g, mean_x = private["x"], private["g"], private["mean_x"]
            private.entries.add_to_coordinates(g, loan.linking)
            point = self._form, private.terms, x, g
            lines.take_lines(self._table, part.slots, table)
            lines.load(table[count:], *point, _steps(private, loan.primal_weight))
            visited += self._sweep_part(part, table, x, mean_x, schedule)
            lines.unload(table[count:], *point)
            private.entries.add_to_rows(activity, x)
            lines.return_lines(table, part.slots, self._table)
            private["x"], private["g"], private["mean_x"] = x, g, mean_x
        return visited

    def _sweep_part(
        self, part: Any, table: np.ndarray, x: np.ndarray, mean_x: np.ndarray, schedule: Schedule
    ) -> int:
        """x is the table's last coordinates, which step after each sweep."""
        visited = 0
        for rows, state in part.active(SWEPT, schedule.key):
            order = new_order(state.y.size)
            visited += self._sweeps(rows, state, table.ravel(), x, mean_x, schedule, order)
        return visited

    def _new_table(self, count: int) -> np.ndarray:
        width = lines.LINE_LENGTHS[self._form]
        numbers = np.empty(count * width + _CACHE_LINE)
        skip = -numbers.ctypes.data // 8 % _CACHE_LINE
        return numbers[skip : skip + count * width].reshape(-1, width)


def _steps(coordinates: Coordinates, primal_weight: float) -> Steps:
    return Steps(coordinates["scale"], coordinates["factor"], 1 / primal_weight)


def _following(schedule: Schedule) -> Schedule:
    count, done, until_review, every, key, _, _ = schedule
    until_review = (until_review - count - 1) % every + 1
    return schedule._replace(done=done + count, until_review=until_review, key=key + count)


def _form_of(*groups: Iterable[Terms]) -> int:
    bounded = kinked = False
    for terms in (each for group in groups for each in group):
        if terms.curvature.any():
            return lines.GENERAL
        bounded |= bool((terms.lower > -np.inf).any() or (terms.upper < np.inf).any())
        kinked |= bool((terms.left != terms.right).any())
    if kinked:
        return lines.GENERAL if bounded else lines.KINKED
    return lines.BOXED if bounded else lines.FREE
