"""Whether a Newton step forms a Gram matrix, and over which columns."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ssp_dist.kernels.fits.newton_model import excess_slope
from ssp_dist.methods.newton import tuning
from ssp_dist.methods.newton.columns import Columns
from ssp_dist.methods.newton.shard import NewtonShard
from ssp_dist.methods.newton.sketch import sketch_shape
from ssp_dist.methods.newton.workers import Workers
from ssp_dist.store.blocks import ENTRY_BYTES

# At once: a sum, an answer, and two for a factor at the coordinator; a sum and a part on a shard.
_COPIES_HERE, _COPIES_ON_SHARD = 4, 3


class WorkingSet(NamedTuple):
    columns: np.ndarray  # rising
    by_blas: bool = False  # whether sparse rows are best made dense, a few at a time
    is_gathered: bool = False  # the coordinator gets the columns, and not their Gram matrix


class Chooser:
    def __init__(self, columns: Columns, workers: Workers):
        self._columns, self._workers, self._rows = columns, workers, max(workers.rows, 1)
        team, nonzeros, size = workers.team, workers.nonzeros, len(columns.counts)
        room = min(
            team.workspace.data_bytes // 4 // _COPIES_HERE,
            min(team.call(NewtonShard.gram_bytes)) // _COPIES_ON_SHARD,
        )
        self.fears_blindness = workers.is_least_squares or columns.has_outliers
        self._most_numbers = room // 8
        self._most = min(int(np.sqrt(room / 8)), tuning.MOST_GRAM_COLUMNS)
        self._most_entries = min(room // ENTRY_BYTES, 2**31 - 1)
        self._is_wide = np.count_nonzero(columns.l1) > workers.rows > 0
        self._is_dense = nonzeros == workers.rows * size
        entry = tuning.DENSE_ENTRY_COST if self._is_dense else tuning.ENTRY_COST
        entry *= 3 if nonzeros > tuning.STREAMED_NONZEROS else 1
        self._pass = entry * nonzeros + tuning.ROW_COST * self._rows + tuning.CALL_COST
        movable = np.flatnonzero((columns.terms.lower < columns.terms.upper)[:-1])
        cost, by_blas = self._costs(np.array([len(movable)]), columns.counts[movable].sum())
        is_cheap = cost[0] <= tuning.CHEAP_GRAM_PASSES and len(movable) <= self._most
        self._all = WorkingSet(movable, bool(by_blas[0])) if is_cheap else None

    def choose(
        self, x: np.ndarray, gradient: np.ndarray, cg_passes: float, was_blind: bool
    ) -> WorkingSet | None:
        """None if conjugate gradients, which last took `cg_passes`, are likely to be quicker."""
        if self._all is not None:
            return self._all
        columns = self._columns
        *_, lower, upper = columns.terms
        score = (excess_slope(columns.terms, x, gradient) * columns.scales)[:-1]
        is_off_kinks = ((lower < x) & (x < upper) & ((x != 0) | (columns.l1 == 0)))[:-1]
        score[is_off_kinks] = np.inf
        support, wanted = int(is_off_kinks.sum()), int((score > 0).sum())
        needed = min(wanted, support + max(support, tuning.LEAST_NEW_COLUMNS))
        gathered = self._gathered(score, needed)
        if min(wanted, support + tuning.LEAST_NEW_COLUMNS) > self._most:
            return gathered
        # An optimum needs no more columns than rows, and those far from moving seldom will.
        useful = max(needed, min(wanted + wanted // 4, self._rows // 2))
        order = _highest(score, min(useful, self._most))
        sizes = np.arange(len(order) + 1)
        costs, by_blas = self._costs(sizes, np.append(0, np.cumsum(columns.counts[order])))
        count = max(min(needed, len(order)), int((costs <= tuning.CHEAP_GRAM_PASSES).sum()) - 1)
        rival = max(tuning.LEAST_CG_PASSES, cg_passes)
        if gathered is not None:
            share = columns.counts[gathered.columns].sum() / columns.counts.sum()
            rival = tuning.LEAST_CG_PASSES + tuning.GATHERED_PRODUCTS * share
        # Where far columns explain a blind Gram matrix, their own sketch is the cheaper cure.
        if costs[count] * (tuning.SKETCH_COST if was_blind and self.far is not None else 1) > rival:
            return gathered
        return WorkingSet(np.sort(order[:count]), bool(by_blas[count]))

    def patience(self, chosen: WorkingSet) -> float:
        """How many steps may be taken on blind Gram matrices before a sketch takes their place."""
        count = len(chosen.columns)
        first = 0 if self.fears_blindness else tuning.BLIND_STEPS
        return (
            first + count // tuning.COLUMNS_PER_BLIND_STEP if self._sketch_fits(count) else math.inf
        )

    @cached_property
    def far(self) -> np.ndarray | None:
        """Columns that centring has left far from 0. They are nearly parallel, and get a sketch."""
        columns = self._columns
        is_far = columns.loss_squares < columns.weight * columns.means**2 * (
            1 + tuning.SKETCHED_SPREAD**2
        )
        far = np.flatnonzero((is_far & (columns.terms.lower < columns.terms.upper))[:-1])[
            : tuning.MOST_SKETCHED
        ]
        return (
            far
            if far.size > 1 and self._sketch_fits(far.size) and not columns.has_intercept
            else None
        )

    def _sketch_fits(self, count: int) -> bool:
        return sketch_shape(self._rows, count + 1)[0] * count <= self._most_numbers

    def _gathered(self, score: np.ndarray, needed: int) -> WorkingSet | None:
        """On all columns of a wide lasso, conjugate gradients would fill in far too many."""
        if not self._is_wide:
            return None
        count = max(needed, min(int((score > 0).sum()), self._rows // 2))
        chosen = np.sort(_highest(score, count))
        fits = self._columns.counts[chosen].sum() + self._rows <= self._most_entries
        return WorkingSet(chosen, is_gathered=True) if fits else None

    def _costs(self, sizes: np.ndarray, nonzeros: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """In passes, of forming and solving Gram matrices; and whether BLAS is the quicker way."""
        sizes = sizes.astype(np.float64)
        pairs = nonzeros * (nonzeros / self._rows + 4) / 2
        sparse = pairs * np.where(sizes > tuning.CACHED_COLUMNS, 3.0, 1.0)
        dense = self._rows * sizes * (1 + tuning.FLOP_COST * sizes)
        by_blas = (dense < sparse) | self._is_dense
        solving = sizes**2 * (20 + tuning.FLOP_COST * sizes)
        return (np.where(by_blas, dense, sparse) + solving) / self._pass, by_blas


def _highest(score: np.ndarray, count: int) -> np.ndarray:
    """The positions of so many, from the highest down."""
    found = np.argpartition(-score, max(min(count, len(score)) - 1, 0))[:count]
    return found[np.argsort(-score[found])]
