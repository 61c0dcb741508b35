"""A worker of ssp: it draws rows, takes local steps from the common point, and measures."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ssp_dist.kernels.ssp import ROWS, Draws, iterate
from ssp_dist.kernels.ssp_constraints import Constraints, polyak_steps, project, violations
from ssp_dist.kernels.ssp_objective import GROUPS, SEPARABLE, Losses, descend, shrink, total_loss
from ssp_dist.methods.shard import Assignment, Shard
from ssp_dist.methods.ssp.steps import Schedule
from ssp_dist.methods.ssp.survey import Survey
from ssp_dist.problems.composite.model import Model
from ssp_dist.problems.composite.oracles import SAMPLE_SIZE
from ssp_dist.problems.composite.rows import ConstraintView, LossView
from ssp_dist.store.base import Store
from ssp_dist.store.cache import BlockCache

_STEPS, _PIECES, _MEASURING = range(3)  # independent random streams
_DIVERGED = 1e100  # beyond this a callable may overflow, through no fault of its own


class Setup(NamedTuple):
    model: Model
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


class Tally(NamedTuple):
    loss: float | None  # None if a callable has no value
    squares: float  # of the violations
    largest: float
    bounds: float  # Σ finite bound²


class _Stream:
    """The rows of one role that a worker draws from: first a piece, then rows within it."""

    def __init__(
        self, view: LossView | ConstraintView, cache: BlockCache[Any], shares: int, counted: bool
    ):
        self._view, self._cache, self._shares, self._counted = view, cache, shares, counted
        self._counts = [piece.rows.stop - piece.rows.start for piece in cache.pieces]
        self._counts_known = not view.mixed

    def scan(self) -> Iterator[Any]:
        """This worker's part of one pass by all."""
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
    def __init__(self, setup: Setup, assignment: Assignment):
        super().__init__(assignment)
        self._setup, self._model = setup, setup.model
        model = setup.model
        held = {role: (store, range(store.manifest.long)) for role, store in setup.whole.items()}
        shared_out = zip(assignment.stores, assignment.shares, strict=True)
        held |= dict(zip(setup.divided, shared_out, strict=True))
        self._streams: dict[str, _Stream] = {}
        for role, (store, share) in held.items():
            view, divided = getattr(model, role), role in setup.divided
            growth = 2.0 if "start" in store.manifest.long_vectors else 1.0
            budget = assignment.data_bytes * 3 // 4 // len(held)
            self.caches.append(BlockCache(store, share, budget, view.rows, growth))
            shares = assignment.workers if divided else 1
            counted = divided or assignment.rank == 0
            self._streams[role] = _Stream(view, self.caches[-1], shares, counted)
        self._spare = np.zeros((2, model.size))
        # Callables have negative numbers: the i-th is ~i.
        ready = [SEPARABLE] * bool(model.penalties.l1.size)
        ready += [GROUPS] * bool(model.penalties.members.size)
        self._penalties = ready + [~i for i in range(len(model.own_penalties))]
        ready = [ROWS] * bool(model.constraints.count) + list(range(1, len(model.sets.kind)))
        self._constraints = ready + [~i for i in range(len(model.own_constraints))]

    def survey(self) -> Survey:
        survey = Survey(np.zeros(self._model.size))
        for losses in self._scan("losses"):
            survey.add_losses(losses)
        if not self._model.losses.count:
            for constraints in self._scan("constraints"):
                survey.add_constraints(constraints)
        return survey

    def walk(self, x: np.ndarray, schedule: Schedule, first: int, count: int, key: int) -> Walk:
        """Steps `first` to `first + count`, from x. `key` numbers the round."""
        model, rng = self._model, self._rng(_STEPS, key)
        f, h, draws = self._draw(rng, count, key)
        steps, weights = schedule.steps(first, count), schedule.weights(first + 1, count)
        x, total = x.copy(), np.zeros(len(x))
        if model.oracles:
            squares = self._iterate(f, h, draws, steps, weights, x, total, rng)
        else:
            g, sets, beta = model.penalties, model.sets, self._setup.beta
            squares = iterate(f, g, h, sets, draws, steps, weights, beta, x, total, self._spare)
        return Walk(x, total, float(weights.sum()), squares)

    def measure(self, x: np.ndarray, key: int) -> Tally:
        values: list[float | None] = [total_loss(f, x) for f in self._scan("losses")]
        squares = largest = bounds = 0.0
        for excess, limits in self._violations(x, key):
            squares += float((excess**2).sum())
            largest = max(largest, float(excess.max(initial=0.0)))
            bounds += float((limits[np.isfinite(limits)] ** 2).sum())
        if self.assignment.rank == 0:
            model, rng = self._model, self._rng(_MEASURING, key)
            values.append(model.penalty_value(x))
            values += [own.mean_value(x, rng) for own in model.own_losses + model.own_penalties]
        known = [value for value in values if value is not None]
        return Tally(sum(known) if len(known) == len(values) else None, squares, largest, bounds)

    def _violations(self, x: np.ndarray, key: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Some constraints' violations at a time, with their bounds."""
        for h in self._scan("constraints"):
            excess = np.empty(len(h.lower))
            violations(h, x, excess)
            yield excess, np.concatenate([h.lower, h.upper[h.upper != h.lower]])
        if self.assignment.rank > 0:
            return
        model, rng, found = self._model, self._rng(_MEASURING, key), []
        for index in range(1, len(model.sets.kind)):
            nearest = x.copy()
            project(model.sets, index, 1.0, nearest)
            found.append(float(np.linalg.norm(nearest - x)))
        for own in model.own_constraints:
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
            else (getattr(self._model, role).rows(), 0)
            for index, role in enumerate(("losses", "constraints"))
        )
        draws = Draws(
            batches(len(f.target)),
            kinds(self._penalties),
            batches(len(self._model.penalties.group_weight)),
            kinds(self._constraints),
            batches(len(h.lower)),
            loss_rows / batch,
            float(len(self._penalties)),
        )
        return f, h, draws

    def _iterate(
        self,
        f: Losses,
        h: Constraints,
        draws: Draws,
        steps: np.ndarray,
        weights: np.ndarray,
        x: np.ndarray,
        total: np.ndarray,
        rng: np.random.Generator,
    ) -> float:
        """The kernel `iterate`, for a problem that has callables among its parts."""
        model, batch, beta, squares = self._model, self._setup.batch, self._setup.beta, 0.0
        g, plan = model.penalties, (steps, weights, draws.penalty, draws.constraint)
        for k, (step, weight, penalty, constraint) in enumerate(
            zip(*(each.tolist() for each in plan), strict=True)
        ):
            u = x - step * g.cost if g.cost.size else x.copy()
            if draws.loss_factor:
                descend(f, draws.loss_rows, k, step * draws.loss_factor, x, u)
            for own in model.own_losses:
                slopes = [own.vector("subgradient", x, *draw) for draw in own.draws(rng, batch)]
                u -= step / len(slopes) * sum(slopes[1:], slopes[0])
            if penalty < 0:
                own = model.own_penalties[~penalty]
                samples = list(own.draws(rng, batch))
                for draw in samples:
                    u = own.vector("prox", u, step * draws.penalty_factor / len(samples), *draw)
            elif draws.penalty_factor:
                shrink(g, penalty, draws.groups, k, step * draws.penalty_factor, u)
            move = x - u
            if not (moved := float(move @ move)) < _DIVERGED:
                return math.inf
            squares += moved / step**2
            model.project(u)
            if constraint < 0:
                own = model.own_constraints[~constraint]
                for draw in own.draws(rng, batch):
                    own.polyak_step(u, draw, beta)
            elif constraint != ROWS:
                project(model.sets, constraint, beta, u)
            elif len(h.lower):
                polyak_steps(h, draws.constraint_rows, k, beta, u, self._spare)
            model.project(u)
            x[:] = u
            total += weight * u
        return squares

    def _scan(self, role: str) -> Iterator[Any]:
        return self._streams[role].scan() if role in self._streams else iter(())

    def _rng(self, purpose: int, key: int) -> np.random.Generator:
        return np.random.default_rng([self._setup.seed, purpose, self.assignment.rank, key])
