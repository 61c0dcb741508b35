"""Minimising a quadratic beside an L1 penalty and a box: the model of one Newton step.

Each turn picks a face, on which all is smooth, solves for its minimum, and searches along the
projection of that direction, as in Moré and Toraldo's GPCG (SIAM J. Optim. 1(1), 1991).
The generators yield after each product with the Hessian, since that may be a pass over the rows.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from typing import NamedTuple, TypeVar

import numpy as np

from ssp_dist.kernels.fits.newton_model import (
    Factored,
    Kinks,
    descend_columns,
    descend_coordinates,
    descend_face,
    face,
)
from ssp_dist.methods.newton import tuning

Answer = TypeVar("Answer")
Work = Generator[None, None, Answer]

_CROSSED_ACCURACY = 0.05  # a face that the answer has already left is not worth solving well
_SUFFICIENT = 0.1  # of the decrease that a move's first slope promises


class _Move(NamedTuple):
    point: np.ndarray
    product: np.ndarray  # of the Hessian and the change
    is_whole: bool = False  # no coordinate was stopped on the way


class Hessian(ABC):
    diagonal: np.ndarray
    most_faces: int

    @abstractmethod
    def times(self, direction: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def descend(
        self, x: np.ndarray, slope: np.ndarray, low: np.ndarray, high: np.ndarray, goal: float
    ) -> Work[_Move]:
        """Towards the minimum over low ≤ x ≤ high."""

    def explore(self, kinks: Kinks, x: np.ndarray, gradient: np.ndarray) -> None:  # noqa: B027
        """Any cheap descent that helps to find the right face."""

    def size(self, slope: np.ndarray) -> float:
        return float((slope / self.diagonal) @ slope)


class GramHessian(Hessian):
    most_faces = 100

    def __init__(self, matrix: np.ndarray):
        self._matrix, self.diagonal = matrix, matrix.diagonal()

    def times(self, direction: np.ndarray) -> np.ndarray:
        return self._matrix @ direction

    def explore(self, kinks: Kinks, x: np.ndarray, gradient: np.ndarray) -> None:
        descend_coordinates(self._matrix, kinks, x, gradient, 5 + len(x) // 200)

    def descend(
        self, x: np.ndarray, slope: np.ndarray, low: np.ndarray, high: np.ndarray, goal: float
    ) -> Work[_Move]:
        """With more free columns than the rows' rank, projections crawl, and pivots do not."""
        from scipy.linalg.lapack import dpotrs  # slow to import

        free = (low < high).nonzero()[0]
        factor = self._factor(free)
        yield
        if len(free) > tuning.ALWAYS_PIVOTED:
            move = np.zeros(len(x))
            move[free] = dpotrs(factor.T, -slope[free], lower=True)[0]
            fewest = int(tuning.PIVOTED_SHARE * len(free))
            if found := (yield from _search(self, x, slope, move, low, high, fewest)):
                return found
        point, moved = x.copy(), x[free]
        descend_face(factor, slope[free], moved, low[free], high[free])
        point[free] = moved
        is_whole = not ((moved == low[free]) | (moved == high[free])).any()
        return _Move(point, self.times(point - x), is_whole)

    def _factor(self, free: np.ndarray) -> np.ndarray:
        """Cholesky's, in the upper triangle."""
        from scipy.linalg.lapack import dpotrf

        shift, failed = 0.0, True
        while failed and shift < 1:
            block = self._matrix.take(free, 0).take(free, 1)
            if shift:
                block.flat[:: len(free) + 1] *= 1 + shift
            factor, failed = dpotrf(block.T, lower=True, clean=False, overwrite_a=True)
            shift = 100 * max(shift, tuning.SHIFT)
        return factor.T


class ImplicitHessian(Hessian):
    """Known by its products, and solved by conjugate gradients."""

    most_faces = 5

    def __init__(self, times: Callable[[np.ndarray], np.ndarray], diagonal: np.ndarray):
        self._times, self.diagonal, self.products = times, diagonal, 0

    def times(self, direction: np.ndarray) -> np.ndarray:
        self.products += 1
        return self._times(direction)

    def descend(
        self, x: np.ndarray, slope: np.ndarray, low: np.ndarray, high: np.ndarray, goal: float
    ) -> Work[_Move]:
        move, product = yield from self._solve(slope, low - x, high - x, goal)
        whole = x + move
        if ((whole >= low) & (whole <= high)).all():
            return _Move(whole, product, True)
        found = yield from _search(self, x, slope, move, low, high, 0)
        assert found is not None
        return found

    def _solve(
        self, slope: np.ndarray, low: np.ndarray, high: np.ndarray, goal: float
    ) -> Work[tuple[np.ndarray, np.ndarray]]:
        """The move to the minimum over the coordinates with low < high, and its product."""
        inverse = (low < high) / self.diagonal
        move, product, direction = np.zeros((3, len(slope)))
        first = before = self.size(slope)
        for count in range(tuning.MOST_CG_STEPS):
            residual = slope + product
            size = (inverse * residual) @ residual
            is_fair = size < _CROSSED_ACCURACY**2 * first or count >= tuning.CROSSED_CG_STEPS
            if size <= goal or (is_fair and ((move < low) | (move > high)).any()):
                break
            direction, before = size / before * direction - inverse * residual, size
            bent = self.times(direction)
            yield
            if not (curvature := direction @ bent) > 0:
                break
            move += size / curvature * direction
            product += size / curvature * bent
        return move, product


class GatheredHessian(ImplicitHessian):
    """Its sparse columns are at hand, so coordinate descent can find the face."""

    most_faces = 30

    def __init__(
        self, factored: Factored, times: Callable[[np.ndarray], np.ndarray], diagonal: np.ndarray
    ):
        super().__init__(times, diagonal)
        self._factored = factored

    def explore(self, kinks: Kinks, x: np.ndarray, gradient: np.ndarray) -> None:
        start = x.copy()
        descend_columns(self._factored, self.diagonal, kinks, x, gradient, tuning.GATHERED_SWEEPS)
        gradient += self.times(x - start)


def minimise(
    hessian: Hessian, kinks: Kinks, start: np.ndarray, gradient: np.ndarray, accuracy: float
) -> Work[np.ndarray]:
    """From `start`, where the quadratic has this gradient, until the slope falls by `accuracy`."""
    x, gradient = start.copy(), gradient.copy()
    goal = accuracy**2 * hessian.size(face(kinks, x, gradient)[0])
    for _ in range(hessian.most_faces):
        hessian.explore(kinks, x, gradient)
        slope, low, high = face(kinks, x, gradient)
        if not hessian.size(slope) > goal:
            break
        x, product, is_whole = yield from hessian.descend(x, slope, low, high, goal)
        gradient += product
        if is_whole and not face(kinks, x, gradient)[0][low == high].any():
            break
    return x


def _search(
    hessian: Hessian,
    x: np.ndarray,
    slope: np.ndarray,
    move: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    fewest: int,
) -> Work[_Move | None]:
    """Along the projection of x + t·move. Each trial lets a quarter as many coordinates stop.

    It gives up once those are under `fewest`.
    """
    ends = np.where(move > 0, high, low)
    stops = np.divide(ends - x, move, out=np.full(len(x), np.inf), where=move != 0)
    ahead = np.sort(stops[(stops > 0) & (stops < 1)])
    length, count = 1.0, len(ahead)
    while count >= fewest:
        point = np.where(stops <= length, ends, np.clip(x + length * move, low, high))
        change = point - x
        product = hessian.times(change)
        yield
        first, second = slope @ change, change @ product
        if first + second / 2 <= _SUFFICIENT * first <= 0:
            return _Move(point, product)
        if not count:
            share = min(max(-first / second, 0.0), 1.0) if second > 0 else 0.0
            return _Move(np.clip(x + share * change, low, high), share * product)
        count //= 4
        length = ahead[count]
    return None
