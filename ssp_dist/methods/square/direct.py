"""A factor as the preconditioner. Each part is a leaf of the tree in methods/factor.

A symmetric A is factorised as it is, which without pivoting may prove too inexact. Any A can be
factorised inside the *augmented* matrix, which is always quasi-definite:

    [ −1/u   Aᵀ  ] [ p ]   [ 0 ]
    [   A   δ/u  ] [ y ] = [ r ],   where √u scales each row and each column of A to norm 1.

A leaf adds what it knows of its border to the sums that go up, so no node above it needs a vector.
"""

from collections.abc import Generator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ssp_dist.core.shelf import Shelf
from ssp_dist.kernels.factor.blas import blas_threads
from ssp_dist.methods.factor import cost, tree
from ssp_dist.methods.factor.node import Handed, Visit, Work
from ssp_dist.methods.square.cycle import multiply
from ssp_dist.methods.square.leaves import MEMORY_FRACTION, Subtree
from ssp_dist.methods.square.level import Level
from ssp_dist.methods.square.strip import Strip
from ssp_dist.methods.square.survey import Facts

_DELTA = 1e-14
# A coarse matrix may be singular, and then the rounding in a residual must not grow much.
_COARSE_SHIFT = 1e-12
_FOR_ZEROS = 1e-8  # of its row's largest entry, this stands in for a diagonal entry of 0
_SCALING_ROUNDS = 8
# Work is counted in the nonzeros of a product with A: for a product of the factorisation, for an
# entry of L in each solve, and for an entry of the matrix while it is ordered.
_PER_PRODUCT, _PER_ENTRY, ANALYSIS_PER_NONZERO = 0.06, 1.5, 100
_NO_TALLY = np.zeros(0)


class Direct:
    """Iterate over `plan` first."""

    def __init__(self, level: Level, facts: Facts, is_augmented: bool, is_coarse: bool = False):
        self._level, self._sign, self.is_augmented = level, facts.sign or 1.0, is_augmented
        self._shift = _COARSE_SHIFT * is_coarse

    def plan(self, most_work: float) -> Generator[None, None, bool]:
        """Says whether there is a factor that fits the budget, and takes at most this work."""
        level, products = self._level, most_work / _PER_PRODUCT
        level.count(ANALYSIS_PER_NONZERO * (1 + self.is_augmented))
        level.run(_start, level.rows * self.is_augmented, products / level.nonzeros)
        while not all(answers := level.run(_analyse_leaf)):
            if None in answers:
                return self._refuse()
            yield
        planned = level.run(_join_leaves)
        if None in planned:
            return self._refuse()
        here = level.crew.here
        room = MEMORY_FRACTION * here.data_bytes
        remotes = [tree.Remote(border) for border, _ in planned]
        if 8 * max(each.border.size for each in remotes) ** 2 > room:
            return self._refuse()
        self._root = tree.join(remotes, np.zeros(0, np.int64), Shelf(room / 2, here.scratch), ())
        top = tree.cost_of(self._root)
        self._cost = reduce(cost.Cost.plus, (each for _, each in planned), top)
        self.work = self._cost.work * _PER_PRODUCT / cost.PER_PRODUCT
        fits = top.peak_bytes <= room and top.work * _PER_PRODUCT / cost.PER_PRODUCT <= most_work
        return fits or self._refuse()

    def factorise(self) -> None:
        """An augmented factor also makes the vector "scales", which is √u for the rows."""
        self._level.run(_take_up_plan)
        for turn in range(_SCALING_ROUNDS if self.is_augmented else 0):
            self._visit(_Scale(is_first=not turn))
        visit = _FactoriseAugmented() if self.is_augmented else _Factorise(self._sign, self._shift)
        if self._cost.needs_blas:
            with blas_threads(1):
                self._visit(visit)
        else:
            self._visit(visit)
        self._level.counter.work += self.work

    def apply(self, p: str, q: str) -> None:
        self._visit(_Forward())
        self._visit(_Backward(p))
        self._level.counter.work += _PER_ENTRY * self._cost.entries
        multiply(self._level, p, q)

    def _refuse(self) -> bool:
        self._level.run(_drop_plan)
        return False

    def _visit(self, visit: Visit) -> None:
        def call_workers(visit: Visit, given: list[np.ndarray | None]) -> list[Handed]:
            return self._level.run_each(_visit, [(visit, values) for values in given])

        tree.visit_all(self._root, visit, call_workers)


def _start(strip: Strip, shift: int, products_per_nonzero: float) -> None:
    strip.planned = Subtree(strip, shift, products_per_nonzero)


def _analyse_leaf(strip: Strip) -> bool | None:
    return strip.planned.analyse_leaf()


def _join_leaves(strip: Strip) -> tuple[np.ndarray, cost.Cost] | None:
    return strip.planned.join_leaves()


def _drop_plan(strip: Strip) -> None:
    strip.planned = None


def _take_up_plan(strip: Strip) -> None:
    """Frees what the factor replaces: an earlier one, and any coarser levels."""
    strip.factor, strip.planned, strips = strip.planned, None, strip.holder.strips
    for depth in [depth for depth in strips if depth > strip.depth]:
        strips.pop(depth).drop_matrix()


def _visit(strip: Strip, visit: Visit, given: np.ndarray | None) -> Handed:
    if strip.factor.root is None:
        return Handed(np.zeros((visit.sums, 0)), None, _NO_TALLY)
    return tree.visit_here(strip.factor.root, visit, given)


@dataclass(frozen=True)
class _Factorise(Visit):
    sign: float  # of most of the diagonal; a 0 there takes the other sign
    shift: float
    sums = 1

    def up(self, work: Work) -> np.ndarray:
        for strip, span in work.node.holdings:
            diagonal = work["slots"].diagonal * (1 + self.shift)
            if (is_zero := diagonal == 0).any() and self.shift:
                diagonal[is_zero] = np.inf  # Such an unknown of a coarse level stays at 0.
            elif is_zero.any():
                weights = strip.get("weights", span)[is_zero]
                diagonal[is_zero] = -self.sign * _FOR_ZEROS / np.where(weights, weights, 1.0)
            work.sums[0, work["slots"].unknowns] += diagonal
        work.factorise(work.sums[0, : work.interior].copy(), is_quasi_definite=False)
        return _NO_TALLY


@dataclass(frozen=True)
class _Scale(Visit):
    """One round of u ← √(u / M²u), where M² has the squares of the augmented matrix's entries."""

    is_first: bool
    sums = 1

    def down(self, work: Work) -> None:
        if self.is_first:
            work["u"] = np.ones(work.interior)
        work.send(work["u"])

    def up(self, work: Work) -> np.ndarray:
        matrix = work["matrix"]
        work.multiply(work.sums[0], matrix._replace(data=matrix.data**2))
        sums, u = work.sums[0, : work.interior], work["u"]
        work["u"] = np.where(sums > 0, np.sqrt(u / sums), u)
        return _NO_TALLY


class _FactoriseAugmented(Visit):
    def up(self, work: Work) -> np.ndarray:
        diagonal = -1 / work["u"]
        for strip, span in work.node.holdings:
            diagonal[work["slots"].equations] *= -_DELTA
            strip.vector("scales")[span] = np.sqrt(work["u"][work["slots"].equations])
        work.factorise(diagonal)
        return _NO_TALLY


class _Forward(Visit):
    sums = 1

    def up(self, work: Work) -> np.ndarray:
        for strip, span in work.node.holdings:
            work.sums[0, work["slots"].equations] = strip.get("r", span)
        work.forward(work.sums[0])
        return _NO_TALLY


@dataclass(frozen=True)
class _Backward(Visit):
    name: str

    def down(self, work: Work) -> None:
        work.backward()
        assert work.values is not None
        for strip, span in work.node.holdings:
            strip.vector(self.name)[span] = work.values[work["slots"].unknowns]

    def up(self, work: Work) -> np.ndarray:
        return _NO_TALLY
