"""A worker's part of ssp-ls on a system. It keeps nothing between rounds but its blocks."""

from functools import partial

import numpy as np

from ssp_dist.kernels.ssp import ls
from ssp_dist.methods.ls.draws import Drawable, paired
from ssp_dist.methods.ls.options import SystemOptions
from ssp_dist.methods.shard import Assignment, Shard
from ssp_dist.store.cache import BlockCache

_CACHE_FRACTION = 0.7
_GROWTH = 1.2  # The tables of units and weights make a block at most this much larger.
# A round is long enough to outweigh its fixed costs, and sending and averaging x; longer ones need
# more passes. Averaging costs more with more workers, so beyond a few the round grows with them.
_FEWEST_NONZEROS, _NONZEROS_PER_COORDINATE, _FEW_WORKERS = 400_000, 16, 4


def round_nonzeros(short: int, workers: int) -> int:
    """Gives the fewest nonzeros that a worker sweeps in a round, unless it holds fewer still."""
    alone = max(_FEWEST_NONZEROS, _NONZEROS_PER_COORDINATE * short)
    return alone * max(workers, _FEW_WORKERS) // _FEW_WORKERS


class SystemShard(Shard):
    def __init__(
        self, options: SystemOptions, box: np.ndarray | None, seed: int, assignment: Assignment
    ):
        super().__init__(assignment)
        self._options, self._box, self._seed = options, box, seed
        store, share = assignment.stores[0], assignment.shares[0]
        budget = int(_CACHE_FRACTION * assignment.data_bytes)
        convert = partial(Drawable, options.block_size)
        self._cache = BlockCache(store, share, budget, convert, _GROWTH)
        self.caches.append(self._cache)
        short, pieces = store.manifest.short, self._cache.pieces
        self._gradient = np.zeros(short) if options.block_size > 1 else None
        largest = max(piece.nonzeros for piece in pieces)
        wanted = round_nonzeros(short, assignment.workers)
        self._per_round = min(wanted // (largest + 1) + 1, len(pieces))

    def sweep(self, x: np.ndarray, done: int, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Sweeps the round after `done` others, and returns the move from x and the sums."""
        point, sums, options = x.copy(), ls.empty_sums(), self._options
        random = np.random.default_rng([self._seed, self.assignment.rank, done, 1])
        *order, then = self._pieces_of(done)
        relaxations = float(options.delta), float(options.beta)
        by_norm = options.sampling == "norm"
        for _, piece in self._cache.visit(order, then):
            draws = piece.by_norm(rates, random) if by_norm else piece.uniform(random)
            ls.sweep(
                piece.rows, *paired(draws), self._box, self._gradient, *relaxations, point, sums
            )
            # The next piece is read into this one's buffers, while the processor's cache holds
            # them.
            del piece
        return point - x, sums

    def check(self, points: list[np.ndarray], with_magnitude: bool) -> list[np.ndarray]:
        """Gives the sums of the residuals at each point, by a full pass."""
        points = [np.require(x, requirements="W") for x in points]
        each = [ls.empty_sums() for _ in points]
        for _, piece in self._cache.visit():
            for x, sums in zip(points, each, strict=True):
                ls.check(piece.rows, x, with_magnitude, sums)
            del piece
        return each

    def weigh(self) -> np.ndarray:
        """For each kind of row: its units, its nonzeros and its squared Frobenius norm."""
        totals = np.zeros((3, 2))
        for _, piece in self._cache.visit():
            totals += [*piece.sizes, [weights.sum() for weights in piece.weights]]
        return totals

    def _pieces_of(self, done: int) -> list[int]:
        """A round's pieces and the next one, from one random order of them all after another."""
        count = len(self._cache.pieces)
        if count == 1:
            return [0, 0]
        epoch, first = divmod(done * self._per_round, count)
        keys = ([self._seed, self.assignment.rank, epoch + later, 2] for later in (0, 1))
        order = np.concatenate([np.random.default_rng(key).permutation(count) for key in keys])
        return order[first : first + self._per_round + 1].tolist()
