"""How the workers that touch a coordinate of a cut divide the right to push it.

Worker w's overlap on j is ω_wj. Any choice with Σ_w 1/ω_wj = 1 is safe, and 1/ω_wj is its
*share*. The error bound has a term Σ_w ω_wj·load_wj², which is least where shares follow the loads.
Those can be very uneven: all workers fill a warehouse, but only one has its overtime.
"""

import itertools

import numpy as np

from ssp_dist.methods.dual import tuning
from ssp_dist.methods.dual.state import RoundsState
from ssp_dist.methods.saddle.short_side import ShortSide


class Shares:
    """Works on the state's `shares`, which has those of each worker in turn."""

    def __init__(self, state: RoundsState, short_side: ShortSide):
        self._state, self._count = state, len(short_side.held)
        self._slots = [np.asarray(slots) for slots in short_side.slots]
        ends = np.cumsum([0, *map(len, self._slots)])
        self._spans = [slice(*pair) for pair in itertools.pairwise(ends)]
        self._loads = np.ones(ends[-1], np.float32)
        self._copies = self._totals(self._loads)
        # Those of another team's checkpoint would not add up to 1.
        fits = state.shares.size == self._loads.size
        if not fits or abs(self._totals(state.shares) - 1)[self._copies > 0].max(initial=0) > 1e-4:
            even = [1 / self._copies[slots] for slots in self._slots]
            state.shares = np.concatenate(even, dtype=np.float32)

    def overlap(self, rank: int) -> np.ndarray:
        return 1 / self._state.shares[self._spans[rank]]

    def pressure(self, period: int, rank: int, sums: np.ndarray) -> np.ndarray:
        """A worker's part of the pressure, from its sums of a Restart. Notes its loads.

        The other workers do not see its rows push, so in a load their sum counts too.
        """
        squares, together = sums.T
        with np.errstate(over="ignore"):
            self._loads[self._spans[rank]] = np.sqrt(squares + period * together**2)
        return (self.overlap(rank) * squares)[:, None]

    def adapt(self) -> None:
        """After `pressure` for each worker."""
        totals = self._totals(self._loads)
        for slots, span in zip(self._slots, self._spans, strict=True):
            shares, total = self._state.shares[span], totals[slots]
            is_loaded = (total > 0) & (total < np.inf)
            best = np.divide(self._loads[span], total, out=shares.astype(float), where=is_loaded)
            best += tuning.EVENLY_SHARED * (1 / self._copies[slots] - best)
            shares += tuning.SHARE_SMOOTHING * (best - shares)

    def _totals(self, values: np.ndarray) -> np.ndarray:
        """For each coordinate, over the workers."""
        totals = np.zeros(self._count)
        for slots, span in zip(self._slots, self._spans, strict=True):
            totals[slots] += values[span]
        return totals
