"""The visits that carry a point between an LP's named vectors and the nodes of the factorisation.

The matrix is never scaled. Each item has a *unit* for its t, in which the first point is about 1
on both sides, and `objective_unit` over that is the unit of its S·t.
"""

from dataclasses import dataclass

import numpy as np

from ssp_dist.kernels import interior
from ssp_dist.kernels.interior import EQUATION, INEQUALITY, Bounds, Depth, Items
from ssp_dist.kernels.terms import Terms
from ssp_dist.methods.factor import holdings
from ssp_dist.methods.factor.holdings import Names
from ssp_dist.methods.factor.node import Visit, Work
from ssp_dist.methods.interior import conic
from ssp_dist.methods.interior.names import BOUNDS, ITERATE
from ssp_dist.problems.saddle import has_cones

SCALE = "scale", None
_NOTHING = np.zeros(0)


@dataclass(frozen=True)
class Roles:
    """Which unknowns are the LP's variables, and which its constraints."""

    transposed: bool
    is_conic: bool = False  # whether its rows may be cones or losses

    def is_constraint(self, work: Work) -> np.ndarray:
        return holdings.is_row(work) != self.transposed

    def signs(self, is_constraint: np.ndarray) -> np.ndarray:
        """Times a stored point, these give t, whose y makes c − Aᵀy the reduced cost."""
        return np.where(is_constraint & (not self.transposed), -1.0, 1.0)

    def limits(self, is_constraint: np.ndarray, terms: Terms) -> tuple[np.ndarray, np.ndarray]:
        """The lower and the upper bound on each item's primal value."""
        low, high = (-terms.right, -terms.left) if self.transposed else (terms.left, terms.right)
        return np.where(is_constraint, low, terms.lower), np.where(is_constraint, high, terms.upper)

    def first_pivots(self, is_row: np.ndarray, terms: Terms) -> tuple[np.ndarray, np.ndarray]:
        """An equation's or a free variable's own pivot is only a proximal term: it costs digits."""
        is_constraint = is_row != self.transposed
        lower, upper = self.limits(is_constraint, terms)
        is_held = np.isfinite(lower) | np.isfinite(upper) | (terms.curvature > 0)
        is_loose = (lower != upper) | (terms.curvature != 0) | np.isfinite(terms.lower)
        variables, constraints = ~is_constraint & is_held, is_constraint & is_loose
        return (constraints, variables) if has_cones(terms) else (variables, constraints)


@dataclass(frozen=True)
class FindUnits(Visit):
    """Takes the sweeps' scale for the coordinates, and gives each row a norm of 1.

    The tally is about ‖x‖², ‖y‖², and the count of items, in those scales. The sweeps may have
    left a side near 0, so x also counts the bounds that 0 violates, and y the costs.
    """

    roles: Roles
    point: Names
    sums = 1

    def down(self, work: Work) -> None:
        work.send(holdings.read(work, SCALE))

    def up(self, work: Work) -> np.ndarray:
        matrix, (squares,) = work["matrix"], work.sums
        work.multiply(squares, matrix._replace(data=np.square(matrix.data)))
        squares, is_constraint = squares[: work.interior], self.roles.is_constraint(work)
        terms = holdings.read_terms(work)
        if self.roles.is_conic:
            conic.find_cones(work, terms)
            conic.even_out(work, squares)
        of_rows = 1 / np.where(squares > 0, squares, 1.0)
        scale = np.where(holdings.is_row(work), of_rows, holdings.read(work, SCALE))
        scale[scale == 0] = 1.0  # for the unknowns that cones add
        work["scale"] = np.sqrt(scale)
        own = np.square(holdings.read(work, self.point)) / scale
        needed = np.clip(0.0, *self.roles.limits(is_constraint, terms))
        data = np.square(np.where(is_constraint, needed, terms.left)) * scale
        x, y = np.where(is_constraint, data, own), np.where(is_constraint, own, data)
        return np.array([x.sum(), y.sum(), x.size])


@dataclass(frozen=True)
class Load(Visit):
    """Makes the items and the bounds. The tally is Σ w·z, the count of bounds, and Σ q.

    With a `depth`, each w and z is that much more than the point implies. Without, they come from
    a snapshot.
    """

    roles: Roles
    point: Names
    sizes: tuple[float, float]  # of x and of y, in the scales of `FindUnits`
    depth: Depth | None
    sums = 1

    def down(self, work: Work) -> None:
        terms, is_constraint = holdings.read_terms(work), self.roles.is_constraint(work)
        t = holdings.read(work, self.point) * self.roles.signs(is_constraint)
        per_unit = 1 / (work["scale"] * np.where(is_constraint, self.sizes[1], self.sizes[0]))
        if self.roles.is_conic:
            conic.as_items(work, terms, is_constraint)
        lower, upper = self.roles.limits(is_constraint, terms)
        kind = (2 * is_constraint + (lower == upper)).astype(np.int8)
        cost = np.where(kind == EQUATION, lower, np.where(is_constraint, 0.0, terms.left))
        has_bound = np.isfinite(np.stack([lower, upper], axis=1)) & (lower != upper)[:, None]
        if self.depth is not None:
            t = np.where(is_constraint, t, np.clip(t, lower, upper))
            t[(kind == INEQUALITY) & ~has_bound.any(axis=1)] = 0
        zeros = np.zeros((5, t.size))
        work["items"] = Items(kind, cost, terms.curvature.copy(), per_unit, t, *zeros)
        item, is_upper = np.nonzero(has_bound)
        level, sign = np.where(is_upper, upper[item], lower[item]), 1 - 2 * is_upper.astype(np.int8)
        work["bounds"] = Bounds(item.astype(np.uint32), sign, level, *np.zeros((5, item.size)))
        work.send(t)

    def up(self, work: Work) -> np.ndarray:
        items, bounds, (product,) = work["items"], work["bounds"], work.sums
        work.multiply(product)
        conic.mirror(work, product)
        unit = self.sizes[0] * self.sizes[1]
        if self.depth is None:
            for (field, sign), names in BOUNDS.items():
                here = bounds.sign == sign
                getattr(bounds, field)[here] = holdings.read(work, names)[bounds.item[here]]
        else:
            interior.step_inside(items, bounds, product, self.depth, unit)
        work.keep("bounds", ["w", "z"])
        tally = np.array([(bounds.w * bounds.z).sum(), bounds.w.size, abs(items.curvature).sum()])
        tally += conic.step_inside(work, product, self.depth, unit)
        return tally


@dataclass(frozen=True)
class SaveIterate(Visit):
    """Writes all that `Load` needs to go on."""

    roles: Roles

    def up(self, work: Work) -> np.ndarray:
        items, bounds = work["items"], work["bounds"]
        holdings.write(work, ITERATE, items.t * self.roles.signs(self.roles.is_constraint(work)))
        for (field, sign), names in BOUNDS.items():
            values, here = np.zeros(work.interior), bounds.sign == sign
            values[bounds.item[here]] = getattr(bounds, field)[here]
            holdings.write(work, names, values)
        conic.save_slacks(work)
        return _NOTHING


@dataclass(frozen=True)
class SavePoint(Visit):
    """Writes x within its bounds, and y with the signs that its constraints' bounds allow."""

    roles: Roles
    point: Names

    def up(self, work: Work) -> np.ndarray:
        items, values = work["items"], np.empty(work.interior)
        interior.clip_point(items, work["bounds"], values)
        holdings.write(work, self.point, values * self.roles.signs(self.roles.is_constraint(work)))
        return _NOTHING


@dataclass(frozen=True)
class SaveRay(Visit):
    """Writes y or x, without its entries below `noise` units."""

    roles: Roles
    ray: Names
    noise: float
    of_y: bool

    def up(self, work: Work) -> np.ndarray:
        items = work["items"]
        is_kept = (items.kind >= INEQUALITY) == self.of_y
        values = np.where(is_kept & (abs(items.t) * items.per_unit >= self.noise), items.t, 0.0)
        holdings.write(work, self.ray, values * self.roles.signs(items.kind >= INEQUALITY))
        return _NOTHING
