"""How far to go along a Newton step. The function is convex, so its slope brackets the minimum."""

import math
from collections.abc import Callable

import numpy as np

from ssp_dist.kernels.fits.newton_model import value_and_slopes
from ssp_dist.methods.newton import tuning
from ssp_dist.methods.newton.columns import Columns

_ROUNDING = 1e-13  # of the value
_LONGER = 10.0  # the most that one trial adds, as a factor
_LONGEST = 1e3  # further on, the small errors of a direction would outweigh the point itself


class Line:
    """From x through `target`, which is at length 1. The `gradient` is that of the rows alone."""

    def __init__(
        self,
        columns: Columns,
        x: np.ndarray,
        target: np.ndarray,
        direction: np.ndarray,
        gradient: np.ndarray,
    ):
        self._columns, self._x, self._target = columns, x, target
        self.direction = direction
        self._first_value, _, slope = value_and_slopes(columns.terms, x, self.direction)
        self.first_slope = float(gradient @ self.direction + slope)

    def point(self, length: float) -> np.ndarray:
        if length == 1:
            return self._target
        *_, lower, upper = self._columns.terms
        return np.minimum(np.maximum(self._x + length * self.direction, lower), upper)

    def longest(self) -> float:
        """Up to the first kink or bound at the target or beyond it."""
        (*_, lower, upper), end, move = self._columns.terms, self._target, self.direction
        stops = np.where(move > 0, upper, lower)
        shrinking = (self._columns.l1 > 0) & (end * move <= 0)
        stops[shrinking] = np.clip(0.0, lower, upper)[shrinking]
        moving = move != 0
        return 1 + float(((stops - end)[moving] / move[moving]).min(initial=_LONGEST))

    def search(
        self, rows_at: Callable[[float], np.ndarray], rows_value: float, may_pass: bool
    ) -> float:
        """`rows_at` gives the rows' value and its two derivatives; `rows_value` is that at 0.

        Only if it `may_pass` does the search go beyond the target.
        """
        columns, move = self._columns, self.direction
        first, flat = self._first_value, -tuning.FLAT_ENOUGH * self.first_slope
        ceiling = rows_value + first + _ROUNDING * (abs(rows_value) + abs(first))
        low, low_slope, high, high_slope = 0.0, self.first_slope, math.inf, math.inf
        length, longest, bend = 1.0, None if may_pass else 1.0, (columns.ridge * move) @ move
        for trial in range(tuning.MOST_TRIALS):
            value, slope, curvature = rows_at(length)
            of_columns, their_slope, _ = value_and_slopes(columns.terms, self.point(length), move)
            slope += their_slope
            # A full step is favoured, since it alone puts coordinates exactly on their kinks.
            steepest = flat if trial else 5 * flat
            is_lower = slope <= 0 or value + of_columns <= ceiling
            if -flat <= slope <= steepest and is_lower:
                return length
            guess = length - slope / (curvature + bend)
            if slope < 0:
                low, low_slope, longest = length, slope, longest or self.longest()
                if length >= longest:
                    return length
            else:
                high, high_slope = length, slope
            if high == math.inf:
                length = min(guess if guess > low else math.inf, _LONGER * low, longest or 1.0)
            elif low + 0.01 * (high - low) < guess < high and trial % 3 < 2:
                length = guess
            else:
                share = low_slope / (low_slope - high_slope)
                share = min(max(share, 0.1 if low else 1e-3), 0.5) if share > 0 else 1e-3
                length = (
                    math.sqrt(low * high) if high > 10 * low > 0 else low + share * (high - low)
                )
        return low
