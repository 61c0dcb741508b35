"""Which rows of a piece Algorithm 2 steps on, and in what order."""

from functools import cached_property

import numpy as np

from ssp_dist.kernels.ssp import ls
from ssp_dist.store.base import Block

# The scarcer kind of row is repeated to pair up with the other, up to this many times its work.
_MOST_REPEATED_WORK = 4
# Rows that do not fit the processor's cache are drawn in runs, which memory delivers much faster.
# The store has shuffled them already.
_CACHED_NONZEROS, _RUN_NONZEROS = 50_000, 2_000


class Drawable:
    """A piece's *units*: its blocks of equations, and its inequalities, one to a row of a table."""

    def __init__(self, block_size: int, block: Block):
        self.rows = ls.System(*block[:3], block.vectors["row_lower"], block.vectors["row_upper"])
        self._block_size = block_size

    @cached_property
    def units(self) -> tuple[np.ndarray, np.ndarray]:
        is_equation = self.rows.low == self.rows.high
        equations = np.flatnonzero(is_equation).astype(np.int32)
        size = max(min(self._block_size, equations.size), 1)
        padding = np.full(-equations.size % size, ls.NO_DRAW, np.int32)
        inequalities = np.flatnonzero(~is_equation).astype(np.int32)
        return np.concatenate([equations, padding]).reshape(-1, size), inequalities[:, None]

    @cached_property
    def sizes(self) -> np.ndarray:
        """Counts the units and the nonzeros of the equations, and of the inequalities."""
        indptr, others = self.rows.indptr, self.units[ls.INEQUALITIES]
        nonzeros = int((indptr[others + 1] - indptr[others]).sum())
        return np.array([[len(each) for each in self.units], [indptr[-1] - nonzeros, nonzeros]])

    @cached_property
    def weights(self) -> list[np.ndarray]:
        """The squared Frobenius norm of each unit."""
        norms = np.append(ls.squared_norms(self.rows), 0.0)  # The last norm is that of NO_DRAW.
        return [norms[each].sum(axis=1) for each in self.units]

    def uniform(self, random: np.random.Generator) -> list[np.ndarray]:
        """Draws without replacement: every unit comes once before any comes again."""
        nonzeros, draws = len(self.rows.data), []
        for units, count in zip(self.units, draws_in_a_pass(self.sizes), strict=True):
            if count:
                run = 1
                if nonzeros > _CACHED_NONZEROS:
                    run += _RUN_NONZEROS * len(self.rows.high) // (nonzeros * units.shape[1])
                units = units.take(_shuffled(len(units), count, run, random), axis=0)
            draws.append(units)
        return draws

    def by_norm(self, rates: np.ndarray, random: np.random.Generator) -> list[np.ndarray]:
        """Draws with replacement: a unit comes `rates[kind]` times its weight on average."""
        draws = []
        for units, weights, rate in zip(self.units, self.weights, rates, strict=True):
            total = weights.sum()
            count = int(rate * total + random.random())
            draws.append(random.choice(units, count, p=weights / total) if count else units[:0])
        return draws


def draws_in_a_pass(sizes: np.ndarray) -> list[int]:
    """Counts each kind's draws.

    They are equal, as in the paper, unless the scarcer is far denser.
    """
    units, nonzeros = sizes.tolist()
    allowed = _MOST_REPEATED_WORK * (max(nonzeros) + 1)
    return [
        min(max(units), count * allowed // (own + 1))
        for count, own in zip(units, nonzeros, strict=True)
    ]


def paired(draws: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray | None]:
    """The kernel's two lists, with the fewer draws spread evenly among the others."""
    length = max(map(len, draws))
    equations, inequalities = (_spread(each, length) for each in draws)
    return equations, inequalities.ravel() if len(draws[ls.INEQUALITIES]) else None


def _spread(draws: np.ndarray, length: int) -> np.ndarray:
    if len(draws) == length:
        return draws
    spread = np.full((length, draws.shape[1]), ls.NO_DRAW, np.int32)
    spread[np.arange(len(draws)) * length // max(len(draws), 1)] = draws
    return spread


def _shuffled(units: int, count: int, run: int, random: np.random.Generator) -> np.ndarray:
    """`count` items of one permutation of range(units) after another, in runs of `run`."""
    starts = np.tile(np.arange(0, units, run), (-(-count // units), 1))
    order = (random.permuted(starts, axis=1).reshape(-1, 1) + np.arange(run)).ravel()
    return order[order < units][:count]
