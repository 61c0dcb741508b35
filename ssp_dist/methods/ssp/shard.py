"""A worker of ssp: it draws rows, takes local steps from the common point, and measures."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ssp_dist.kernels.ssp.constraints import project, violations
from ssp_dist.kernels.ssp.iteration import ROWS, Draws, iterate
from ssp_dist.kernels.ssp.objective import GROUPS, SEPARABLE, total_loss
from ssp_dist.methods.shard import Assignment, Shard
from ssp_dist.methods.ssp.row_statistics import RowStatistics
from ssp_dist.methods.ssp.steps import StepSizes
from ssp_dist.problems.composite.formulation import Formulation
from ssp_dist.problems.composite.oracles import SAMPLE_SIZE
from ssp_dist.problems.composite.rows import ConstraintView, LossView
from ssp_dist.store.base import Store
from ssp_dist.store.cache import BlockCache

_STEPS, _PIECES, _MEASURING = range(3)  # independent random streams


class SspSetup(NamedTuple):
    form: Formulation
    whole: dict[str, Store]  # by role: the small stores, of which every worker has all rows
    divided: tuple[str, ...]  # the roles of the assignment's stores
    batch: int
    beta: float
    seed: int


class Walk(NamedTuple):
    x: np.ndarray
    total: np.ndarray  # Σ weight·x
    weight: float
    squares: float  # Σ ‖(x − u)/step‖², the squared lengths of the stochastic subgradients


class PointValues(NamedTuple):
    loss: float | None  # None if a callable has no value
    squares: float  # of the violations
    largest: float
    bounds: float  # Σ finite bound²


class _Callables(NamedTuple):
    """The steps on the user's own parts, which move u in place."""

    form: Formulation
    batch: int
    rng: np.random.Generator

    def descend(self, step: float, x: np.ndarray, u: np.ndarray) -> None:
        for own in self.form.own_losses:
            slopes = [own.vector("subgradient", x, *d) for d in own.draws(self.rng, self.batch)]
            u -= step / len(slopes) * sum(slopes[1:], slopes[0])

    def shrink(self, index: int, step: float, u: np.ndarray) -> None:
        own = self.form.own_penalties[index]
        for draw in (draws := list(own.draws(self.rng, self.batch))):
            u[:] = own.vector("prox", u, float(step) / len(draws), *draw)

    def polyak_steps(self, index: int, beta: float, u: np.ndarray) -> None:
        own = self.form.own_constraints[index]
        for draw in own.draws(self.rng, self.batch):
            own.polyak_step(u, draw, beta)


class _Stream:
    """The rows of one role that a worker draws from: first a piece, then rows within it."""

    def __init__(
        self, view: LossView | ConstraintView, cache: BlockCache[Any], shares: int, counted: bool
    ):
        self._view, self._cache, self._shares, self._counted = view, cache, shares, counted
        self._counts = [piece.rows.stop - piece.rows.start for piece in cache.pieces]
        self._counts_known = not view.mixed

    def scan(self) -> Iterator[Any]:
        """Yields this worker's part of one pass over all the rows."""
        return self._visit() if self._counted else iter(())

    def draw(self, now: float, then: float) -> tuple[Any, int]:
        """The piece at the fraction `now` of the rows, and how many rows these stand for."""
        if not self._counts_known:
            for _ in self._visit():
                pass
        ends = np.cumsum(self._counts)
        if not ends[-1]:
            return self._view.rows(), 0
        first, second = np.searchsorted(ends, [now * ends[-1], then * ends[-1]], "right").tolist()
        [(_, rows)] = self._cache.visit([first], second)
        return rows, int(ends[-1]) * self._shares

    def _visit(self) -> Iterator[Any]:
        for index, (_, rows) in enumerate(self._cache.visit()):
            self._counts[index] = len(rows.indptr) - 1
            yield rows
        self._counts_known = True


class SspShard(Shard):
    def __init__(self, setup: SspSetup, assignment: Assignment):
        super().__init__(assignment)
        self._form = form = setup.form
        self._setup = setup
        held = {role: (store, range(store.manifest.long)) for role, store in setup.whole.items()}
        shared_out = zip(assignment.stores, assignment.shares, strict=True)
        held |= dict(zip(setup.divided, shared_out, strict=True))
        self._streams: dict[str, _Stream] = {}
        for role, (store, share) in held.items():
            view, divided = getattr(form, role), role in setup.divided
            growth = 2.0 if "start" in store.manifest.long_vectors else 1.0
            budget = assignment.data_bytes * 3 // 4 // len(held)
            self.caches.append(BlockCache(store, share, budget, view.rows, growth))
            shares = assignment.workers if divided else 1
            counted = divided or assignment.rank == 0
            self._streams[role] = _Stream(view, self.caches[-1], shares, counted)
        self._spare = np.zeros((2, form.size))
        # Callables have negative numbers: the i-th is ~i.
        ready = [SEPARABLE] * bool(form.penalties.l1.size)
        ready += [GROUPS] * bool(form.penalties.members.size)
        self._penalties = ready + [~i for i in range(len(form.own_penalties))]
        ready = [ROWS] * bool(form.constraints.count) + list(range(1, len(form.sets.kind)))
        self._constraints = ready + [~i for i in range(len(form.own_constraints))]

    def row_statistics(self) -> RowStatistics:
        statistics = RowStatistics(np.zeros(self._form.size))
        for losses in self._scan("losses"):
            statistics.add_losses(losses)
        if not self._form.losses.count:
            for constraints in self._scan("constraints"):
                statistics.add_constraints(constraints)
        return statistics

    def walk(self, x: np.ndarray, schedule: StepSizes, first: int, count: int, key: int) -> Walk:
        """Takes steps `first` to `first + count` from x. `key` numbers the round."""
        form, rng = self._form, self._rng(_STEPS, key)
        f, h, draws = self._draw(rng, count, key)
        steps, weights = schedule.steps(first, count), schedule.weights(first + 1, count)
        x, total = x.copy(), np.zeros(len(x))
        own = _Callables(form, self._setup.batch, rng) if form.oracles else None
        run = iterate if own is None else iterate.py_func  # type: ignore[attr-defined]
        parts, beta = (f, form.penalties, h, form.sets, own), self._setup.beta
        squares = run(*parts, draws, steps, weights, beta, x, total, self._spare)
        return Walk(x, total, float(weights.sum()), squares)

    def measure(self, x: np.ndarray, key: int) -> PointValues:
        values: list[float | None] = [total_loss(f, x) for f in self._scan("losses")]
        squares = largest = bounds = 0.0
        for excess, limits in self._violations(x, key):
            squares += float((excess**2).sum())
            largest = max(largest, float(excess.max(initial=0.0)))
            bounds += float((limits[np.isfinite(limits)] ** 2).sum())
        if self.assignment.rank == 0:
            form, rng = self._form, self._rng(_MEASURING, key)
            values.append(form.penalty_value(x))
            values += [own.mean_value(x, rng) for own in form.own_losses + form.own_penalties]
        loss = None if None in values else sum(value or 0.0 for value in values)
        return PointValues(loss, squares, largest, bounds)

    def _violations(self, x: np.ndarray, key: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yields the violations of some constraints at a time, with their bounds."""
        for h in self._scan("constraints"):
            excess = np.empty(len(h.lower))
            violations(h, x, excess)
            yield excess, np.concatenate([h.lower, h.upper[h.upper != h.lower]])
        if self.assignment.rank > 0:
            return
        form, rng, found = self._form, self._rng(_MEASURING, key), []
        for index in range(1, len(form.sets.kind)):
            nearest = x.copy()
            project(form.sets, index, 1.0, nearest)
            found.append(float(np.linalg.norm(nearest - x)))
        for own in form.own_constraints:
            found += [own.violation(x, draw) for draw in own.draws(rng, SAMPLE_SIZE)]
        yield np.array(found), np.zeros(0)

    def _draw(self, rng: np.random.Generator, count: int, key: int) -> tuple[Any, Any, Draws]:
        batch = self._setup.batch

        def batches(population: int) -> np.ndarray:
            return rng.integers(max(population, 1), size=(count, batch if population else 0))

        def kinds(offered: list[int]) -> np.ndarray:
            return np.array(offered or [0])[rng.integers(max(len(offered), 1), size=count)]

        # The next round's piece is known now, so that it can be read meanwhile.
        now, then = (self._rng(_PIECES, each).random(2) for each in (key, key + 1))
        (f, loss_rows), (h, _) = (
            self._streams[role].draw(now[index], then[index])
            if role in self._streams
            else (getattr(self._form, role).rows(), 0)
            for index, role in enumerate(("losses", "constraints"))
        )
        draws = Draws(
            batches(len(f.target)),
            kinds(self._penalties),
            batches(len(self._form.penalties.group_weight)),
            kinds(self._constraints),
            batches(len(h.lower)),
            loss_rows / batch,
            float(len(self._penalties)),
        )
        return f, h, draws

    def _scan(self, role: str) -> Iterator[Any]:
        return self._streams[role].scan() if role in self._streams else iter(())

    def _rng(self, purpose: int, key: int) -> np.random.Generator:
        return np.random.default_rng([self._setup.seed, purpose, self.assignment.rank, key])
