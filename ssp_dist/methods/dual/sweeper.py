"""The steps of ssp-dual on some rows, wherever those are held."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from ssp_dist.kernels import dual
from ssp_dist.kernels.dual import Multipliers
from ssp_dist.kernels.terms import Rows, Terms

_CACHE_LINE = 64


class Sweeper(ABC):
    """Has its own copy of x, in the kernels' table."""

    def __init__(self, short: Terms, rank: int = 0):
        self._curvature, self._rank = short.curvature, rank
        unbounded = (short.lower == -np.inf) & (short.upper == np.inf)
        self._smooth = bool((unbounded & (short.left == short.right)).all())
        lines = np.empty((short.left.size + 1) * 8)
        skip = -lines.ctypes.data % _CACHE_LINE // 8
        self._table = lines[skip : skip + short.left.size * 8].reshape(-1, 8)
        for column, values in (
            (dual.LEFT, short.left),
            (dual.RIGHT, short.right),
            (dual.LOWER, short.lower),
            (dual.UPPER, short.upper),
        ):
            self._table[:, column] = values

    @abstractmethod
    def _active(
        self, key: int | None = None, changed: bool = True
    ) -> Iterator[tuple[Rows, Multipliers]]:
        """The rows being swept, in pieces, which `key` shuffles."""

    def set_step(self, step: np.ndarray) -> None:
        """Only after a restart or before a review, which both forget the rows' σ."""
        self._table[:, dual.STEP] = step
        self._table[:, dual.GAIN] = step / (1 + step * self._curvature)

    def sweep(
        self, x: np.ndarray, g: np.ndarray, overlap: float, done: int, key: int
    ) -> np.ndarray:
        """One round, the next after `done` since the restart. Returns the change of Kᵀy."""
        dual.load(self._table, x, g)
        key += self._rank << 32
        for rows, state in self._active(key):
            dual.sweep(rows, state, self._table, self._smooth, overlap, 1 / (done + 1), key)
        return dual.gradient_change(self._table, x, g, overlap)

    def sweep_alone(
        self, short: np.ndarray, overlap: float, done: int, sweeps: int, key: int
    ) -> np.ndarray:
        """Takes the coordinator's steps too. All active rows must be here, in one piece."""
        short = short.copy()
        for rows, state in self._active():
            dual.sweep_alone(
                rows, state, self._table, self._smooth, short, overlap, done, sweeps, key
            )
        return short

    def residuals(self, x: np.ndarray, mean_x: np.ndarray) -> np.ndarray:
        points = np.column_stack([x, mean_x, self._table[:, dual.STEP]])
        total = np.zeros(2)
        for rows, state in self._active(changed=False):
            total += dual.residuals(rows, state, points)
        return total

    def restart(self, from_mean: bool) -> np.ndarray:
        pressure = np.zeros(len(self._table))
        for rows, state in self._active():
            dual.restart(rows, state, from_mean, pressure)
        return pressure

    def go_back(self) -> None:
        for _, state in self._active():
            state.y[:] = state.mean[:] = state.anchor
