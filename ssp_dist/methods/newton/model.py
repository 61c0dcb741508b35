"""Minimising a quadratic beside the coordinates' terms: the model of one Newton step.

Each turn picks a face, on which all is smooth, solves for its minimum, and searches along the
projection of that direction, as in Moré and Toraldo's GPCG (SIAM J. Optim. 1(1), 1991).
The generators yield after each product with the Hessian, since that may be a pass over the rows.
"""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from ssp_dist.kernels.fits.newton_model import (
    Factored,
    descend_columns,
    descend_coordinates,
    descend_face,
    face,
)
from ssp_dist.kernels.terms import Terms
from ssp_dist.methods.newton import tuning

Answer = TypeVar("Answer")
Work = Generator[None, None, Answer]

_CROSSED_ACCURACY = 0.05  # a face that the answer has already left is not worth solving well
_SUFFICIENT = 0.1  # of the decrease that a move's first slope promises


class Move(NamedTuple):
    point: np.ndarray
    product: np.ndarray  # of the Hessian and the change
    is_whole: bool = False  # no coordinate was stopped on the way


class Recurrence(NamedTuple):
    """What conjugate gradients need to go on."""

    direction: np.ndarray
    size: float  # rᵀM⁻¹r, for the residual r that made the direction


class Hessian(ABC):
    diagonal: np.ndarray
    most_faces: int
    is_blind = False  # whether some direction has proved too weak to show above rounding
    is_spent = False  # whether it may take no more products

    @abstractmethod
    def times(self, direction: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def descend(
        self, x: np.ndarray, slope: np.ndarray, low: np.ndarray, high: np.ndarray, goal: float
    ) -> Work[Move]:
        """Towards the minimum over low ≤ x ≤ high."""

    def explore(self, terms: Terms, x: np.ndarray, gradient: np.ndarray) -> None:  # noqa: B027
        """Any cheap descent that helps to find the right face."""

    def notice(self, move: np.ndarray, product: np.ndarray) -> None:  # noqa: B027
        """Hears of each move on a face, with its product."""

    def size(self, slope: np.ndarray) -> float:
        return float((slope / self.diagonal) @ slope)


class GramHessian(Hessian):
    most_faces = 100

    def __init__(self, matrix: np.ndarray, least_curvature: np.ndarray):
        self._matrix, self.diagonal, self.least_curvature = (
            matrix,
            matrix.diagonal(),
            least_curvature,
        )
        self._last: tuple[bytes, np.ndarray] | None = None  # the free columns, and their factor

    def times(self, direction: np.ndarray) -> np.ndarray:
        return self._matrix @ direction

    def explore(self, terms: Terms, x: np.ndarray, gradient: np.ndarray) -> None:
        descend_coordinates(self._matrix, terms, x, gradient, 5 + len(x) // 200)

    def notice(self, move: np.ndarray, product: np.ndarray) -> None:
        """No pivot need be small where a weak direction is spread over many columns."""
        self.is_blind |= bool(move @ product < (move * self.least_curvature) @ move)

    def descend(
        self, x: np.ndarray, slope: np.ndarray, low: np.ndarray, high: np.ndarray, goal: float
    ) -> Work[Move]:
        """With more free columns than the rows' rank, projections crawl, and pivots do not."""
        from scipy.linalg.lapack import dpotrs  # slow to import

        free = (low < high).nonzero()[0]
        factor = self.factor(free)
        yield
        if len(free) > tuning.ALWAYS_PIVOTED:
            move = np.zeros(len(x))
            move[free] = dpotrs(factor.T, -slope[free], lower=True)[0]
            fewest = int(tuning.PIVOTED_SHARE * len(free))
            if found := (yield from _search(self, x, slope, move, low, high, fewest)):
                return found
        point, moved, self._last = x.copy(), x[free], None
        descend_face(factor, slope[free], moved, low[free], high[free])
        point[free] = moved
        is_whole = not ((moved == low[free]) | (moved == high[free])).any()
        return Move(point, self.times(point - x), is_whole)

    def factor(self, free: np.ndarray) -> np.ndarray:
        """Cholesky's, in the upper triangle."""
        from scipy.linalg.lapack import dpotrf

        if self._last is not None and self._last[0] == free.tobytes():
            return self._last[1]
        shift, failed, self._last = 0.0, True, None
        while failed and shift < 1:
            block = self._matrix.take(free, 0).take(free, 1)
            if shift:
                block.flat[:: len(free) + 1] *= 1 + shift
            factor, failed = dpotrf(block.T, lower=True, clean=False, overwrite_a=True)
            shift = 100 * max(shift, tuning.SHIFT)
        self.is_blind |= bool((factor.diagonal() ** 2 < self.least_curvature[free]).any())
        self._last = free.tobytes(), factor.T
        return factor.T


class ImplicitHessian(Hessian):
    """Known by its products, and solved by conjugate gradients."""

    most_faces = 5
    most_steps = tuning.MOST_CG_STEPS  # on one face
    recurrence: Recurrence | None = None  # to go on from; afterwards, that of an unfinished solve

    def __init__(self, times: Callable[[np.ndarray], np.ndarray], diagonal: np.ndarray):
        self._times, self.diagonal, self.products = times, diagonal, 0

    def times(self, direction: np.ndarray) -> np.ndarray:
        self.products += 1
        return self._times(direction)

    def descend(
        self, x: np.ndarray, slope: np.ndarray, low: np.ndarray, high: np.ndarray, goal: float
    ) -> Work[Move]:
        move, product = yield from self.solve(slope, low - x, high - x, goal)
        return (yield from self.project(x, slope, move, product, low, high))

    def preconditioner(self, is_free: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        # NumPy would take the array of a bound `__mul__` for a temporary, and overwrite a long one.
        return partial(np.multiply, is_free / self.diagonal)

    def project(
        self,
        x: np.ndarray,
        slope: np.ndarray,
        move: np.ndarray,
        product: np.ndarray,
        low: np.ndarray,
        high: np.ndarray,
    ) -> Work[Move]:
        whole = x + move
        if ((whole >= low) & (whole <= high)).all():
            return Move(whole, product, True)
        found = None if self.is_spent else (yield from _search(self, x, slope, move, low, high, 0))
        return found or Move(x, np.zeros(len(x)))

    def solve(
        self, slope: np.ndarray, low: np.ndarray, high: np.ndarray, goal: float
    ) -> Work[tuple[np.ndarray, np.ndarray]]:
        """The move to the minimum over the coordinates with low < high, and its product.

        Each step is p = −M⁻¹r + β·p, with β = rᵀM⁻¹r over its last value, to the minimum along p.
        """
        precondition, (move, product) = self.preconditioner(low < high), np.zeros((2, len(slope)))
        direction, before = self.recurrence or (np.zeros(len(slope)), math.inf)
        self.recurrence = None
        for count in itertools.count():
            residual = slope + product
            scaled = precondition(residual)
            size = float(scaled @ residual)
            if not count:
                first, goal = size, self.first_goal(size, slope, goal)
            is_fair = size < _CROSSED_ACCURACY**2 * first or count >= tuning.CROSSED_CG_STEPS
            if not size > goal or (is_fair and ((move < low) | (move > high)).any()):
                break
            if count >= self.most_steps:
                self.recurrence, self.is_spent = Recurrence(direction, before), not self.most_steps
                break
            direction, before = size / before * direction - scaled, size
            bent = self.times(direction)
            yield
            if not (curvature := direction @ bent) > 0:
                break
            length = -(residual @ direction) / curvature
            move += length * direction
            product += length * bent
        return move, product

    def first_goal(self, size: float, slope: np.ndarray, goal: float) -> float:
        """`goal`, in the norm of a preconditioner that gives `slope` this size."""
        return goal


class GatheredHessian(ImplicitHessian):
    """Its sparse columns are at hand, so coordinate descent can find the face."""

    most_faces = 30

    def __init__(
        self, factored: Factored, times: Callable[[np.ndarray], np.ndarray], diagonal: np.ndarray
    ):
        super().__init__(times, diagonal)
        self._factored = factored

    def explore(self, terms: Terms, x: np.ndarray, gradient: np.ndarray) -> None:
        start = x.copy()
        descend_columns(self._factored, self.diagonal, terms, x, gradient, tuning.GATHERED_SWEEPS)
        gradient += self.times(x - start)


def minimise(
    hessian: Hessian, terms: Terms, start: np.ndarray, gradient: np.ndarray, accuracy: float
) -> Work[np.ndarray]:
    """From `start`, where the quadratic has this gradient, until the slope falls by `accuracy`."""
    x, gradient = start.copy(), gradient.copy()
    goal = accuracy**2 * hessian.size(face(terms, x, gradient)[0])
    for _ in range(hessian.most_faces):
        hessian.explore(terms, x, gradient)
        slope, low, high = face(terms, x, gradient)
        if not hessian.size(slope) > goal:
            break
        point, product, is_whole = yield from hessian.descend(x, slope, low, high, goal)
        hessian.notice(point - x, product)
        x, gradient = point, gradient + product
        if hessian.is_spent or (is_whole and not face(terms, x, gradient)[0][low == high].any()):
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
) -> Work[Move | None]:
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
            return Move(point, product)
        if not count:
            share = min(max(-first / second, 0.0), 1.0) if second > 0 else 0.0
            return Move(np.clip(x + share * change, low, high), share * product)
        count //= 4
        length = ahead[count]
    return None
