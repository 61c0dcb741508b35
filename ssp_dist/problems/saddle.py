"""Problems as min_x max_y G(x) + yᵀKx − H(y), where K is the stored matrix."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import numpy as np

from ssp_dist.core.buffers import constant
from ssp_dist.kernels.cones.geometry import TAIL, shorten_tails
from ssp_dist.kernels.terms import Rows, Terms
from ssp_dist.store.base import Block, Store

INF = np.inf

ShortVectors = Callable[[str], np.ndarray]  # by name, along some of the coordinates


def terms(
    length: int,
    left: np.ndarray | float = 0.0,
    right: np.ndarray | float = 0.0,
    curvature: np.ndarray | float = 0.0,
    lower: np.ndarray | float = -INF,
    upper: np.ndarray | float = INF,
) -> Terms:
    values = left, right, curvature, lower, upper
    return Terms(*(v if isinstance(v, np.ndarray) else constant(v, length) for v in values))


def effective_bounds(f: Terms) -> tuple[np.ndarray, np.ndarray]:
    """The domain of f: an infinite slope is a bound at 0."""
    return np.where(f.left == -INF, 0.0, f.lower), np.where(f.right == INF, 0.0, f.upper)


def has_cones(f: Terms) -> bool:
    return bool(f.curvature.min(initial=0.0) == TAIL)


def heads_of(f: Terms) -> np.ndarray:
    """For each row, the first row of its cone, or else the row itself."""
    return np.maximum.accumulate(np.where(f.curvature == TAIL, 0, np.arange(f.curvature.size)))


def into_domain(values: np.ndarray, f: Terms) -> np.ndarray:
    """A copy of the values, moved to where f is finite."""
    inside = np.clip(values, *effective_bounds(f))
    if has_cones(f):
        shorten_tails(f.curvature, inside)
    return inside


def _flat(f: Terms) -> np.ndarray | float:
    """A curvature of 0 that keeps f's cones."""
    return np.minimum(f.curvature, 0.0) if has_cones(f) else 0.0


def domain(f: Terms) -> Terms:
    """The function that is 0 wherever f is finite."""
    left, right = (np.where(np.isinf(slope), slope, 0.0) for slope in (f.left, f.right))
    return terms(len(left), left, right, _flat(f), f.lower, f.upper)


def recession(f: Terms) -> Terms:
    """lim f(s·t)/s as s grows: what f costs along a ray."""
    lower = np.where((f.curvature <= 0) & (f.lower == -INF), -INF, 0.0)
    upper = np.where((f.curvature <= 0) & (f.upper == INF), INF, 0.0)
    return terms(len(lower), f.left, f.right, _flat(f), lower, upper)


class Saddle(ABC):
    """Small enough to send to every worker. The defaults suit a problem stored by its own rows."""

    short: Terms  # all of G, in the user's order. It may not fit in memory: see `short_terms`
    extra_coordinates = 0  # after the store's own
    transposed = False  # whether the user's x lies along the rows of K
    sense = 1.0  # −1 where the user maximises
    offset = 0.0
    has_rays = False  # whether it may be infeasible or unbounded
    least_squares = False
    is_quadratic = False  # whether an LP has quadratic costs
    row_weight = 0.0  # the least weight of a norm or a loss that bounds its rows' y, if any does
    has_cones = False  # whether some of its rows may form cones
    has_squares = False  # whether some rows are the F of a cost ½‖Fx‖², and not the user's
    # Vectors of the method that `short_terms` and `rows` get, beside those of the store.
    needs_short: tuple[str, ...] = ()
    needs_long: tuple[str, ...] = ()

    def short_terms(self, vector: ShortVectors) -> Terms:
        """G along some coordinates. The default suits only a store that is never cut."""
        return self.short

    @abstractmethod
    def rows(self, block: Block) -> Rows:
        """A block's rows of K, with H."""

    def growth(self, entries_per_row: float) -> float:
        """The size of `rows(block)` over that of the block."""
        return 1.0

    @property
    def is_lp(self) -> bool:
        """With quadratic costs or without."""
        return self.has_rays and not self.least_squares

    @property
    def multiplier_sign(self) -> float:
        """The user's y over ours. The user's makes c − Aᵀy the reduced cost."""
        return self.sense if self.transposed else -self.sense

    def polish(self, x: np.ndarray, stepped: Callable[[], np.ndarray]) -> np.ndarray:
        """The point to measure and report for the iterate x, whose next step is `stepped()`."""
        return x

    def limit_scales(self, log_scales: np.ndarray) -> np.ndarray:
        """Amends log₂ of the scales that geometric means have given some coordinates."""
        return log_scales

    def ray_terms(self, f: Terms) -> Terms:
        """What the user's problem pays along a ray, on the side where this one has the terms f."""
        return recession(f)

    def without_cost(self) -> Self:
        """The problem of finding any feasible point."""
        raise NotImplementedError


class StoredSaddle(Saddle):
    """G comes from the store's short vectors, and is read whole only by those who ask."""

    def __init__(self, store: Store):
        self._store = store

    @cached_property
    def short(self) -> Terms:  # type: ignore[override]
        return self.short_terms(self._store.short_vector)

    def __getstate__(self) -> dict[str, Any]:
        """A worker has the store already, or its own part of it."""
        return {name: value for name, value in vars(self).items() if name != "_store"}


class LinearSaddle(StoredSaddle):
    """A wide LP is stored as Aᵀ: G and H change places, and its multipliers change sign."""

    has_rays = True

    def __init__(self, store: Store):
        super().__init__(store)
        attributes, self.transposed = store.manifest.attributes, store.manifest.transposed
        self.sense, self.offset = -1.0 if attributes["maximize"] else 1.0, attributes["offset"]
        self._cost_factor, self.is_quadratic = self.sense, store.manifest.is_quadratic

    def short_terms(self, vector: ShortVectors) -> Terms:
        if not self.transposed:
            return self._variables(vector)
        low, high = vector("row_lower"), vector("row_upper")
        return terms(len(low), -high, -low)

    def rows(self, block: Block) -> Rows:
        if self.transposed:
            return Rows(*block[:3], self._variables(block.vectors.__getitem__))
        low, high = block.vectors["row_lower"], block.vectors["row_upper"]
        return Rows(*block[:3], terms(len(low), low, high))

    def without_cost(self) -> Self:
        other = type(self)(self._store)
        other._cost_factor = other.offset = 0.0
        return other

    def _variables(self, vector: ShortVectors) -> Terms:
        cost = self._to_minimise(vector("cost"))
        curvature = self._to_minimise(vector("quadratic")) if self.is_quadratic else 0.0
        return terms(len(cost), cost, cost, curvature, vector("lower"), vector("upper"))

    def _to_minimise(self, costs: np.ndarray) -> np.ndarray:
        return costs if self._cost_factor == 1 else self._cost_factor * costs


class LeastSquaresSaddle(StoredSaddle):
    """An equation's H is b·y + y²/2, the conjugate of its squared loss."""

    least_squares = True

    def __init__(self, store: Store):
        super().__init__(store)
        self.has_rays = store.manifest.attributes["equations"] < store.manifest.long

    def short_terms(self, vector: ShortVectors) -> Terms:
        lower = vector("lower")
        return terms(len(lower), lower=lower, upper=vector("upper"))

    def rows(self, block: Block) -> Rows:
        low, high = block.vectors["row_lower"], block.vectors["row_upper"]
        curvature = (low == high).astype(np.float64) if self.has_rays else 1.0
        return Rows(*block[:3], terms(len(low), low, high, curvature))


class RaySaddle(Saddle):
    """The best ray along one side of a problem, within a box that is 1 in scaled units.

    For the multipliers of an LP this is the dual of minimising a weighted sum of violations. It
    always has an optimum, which the rounds reach far sooner than a drift settles into a ray.
    """

    def __init__(self, original: Saddle, on_long: bool):
        self._original, self._on_long, self.has_cones = original, on_long, original.has_cones
        self.needs_long, self.needs_short = (("radius",), ()) if on_long else ((), ("scale",))

    def short_terms(self, vector: ShortVectors) -> Terms:
        f = self._original.short_terms(vector)
        return domain(f) if self._on_long else _boxed(f, np.sqrt(vector("scale")))

    def rows(self, block: Block) -> Rows:
        rows = self._original.rows(block)
        if self._on_long:
            return rows._replace(terms=_boxed(rows.terms, block.vectors["radius"]))
        return rows._replace(terms=domain(rows.terms))

    def growth(self, entries_per_row: float) -> float:
        return 1 + 16 / (12 * entries_per_row + 28)  # two more vectors along the rows

    def ray_terms(self, f: Terms) -> Terms:
        return f._replace(
            lower=np.where(f.lower < 0, -INF, 0.0),
            upper=np.where(f.upper > 0, INF, 0.0),
        )


def _boxed(f: Terms, radius: np.ndarray) -> Terms:
    ray = recession(f)
    return ray._replace(lower=np.maximum(ray.lower, -radius), upper=np.minimum(ray.upper, radius))
