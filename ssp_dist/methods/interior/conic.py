"""What cones and losses add to the visits of a step. Both lie in leaves alone.

The kernels of an LP take each such row for one of their own items:

    a row of a cone                  an equation, whose right-hand side b + s moves
    the loss (aᵀx − b)² / 2q         an equation, with the right-hand side b − q·t
    a loss whose y has bounds        a variable, with the signs of S·t and of its equation turned

kernels/cones/interior.py has the cones' equations.
"""

from typing import NamedTuple

import numpy as np

from ssp_dist.kernels import interior
from ssp_dist.kernels.cones import interior as kernels
from ssp_dist.kernels.cones.geometry import TAIL
from ssp_dist.kernels.cones.interior import Cones
from ssp_dist.kernels.interior import Aims, Depth
from ssp_dist.kernels.terms import Terms
from ssp_dist.methods.factor import holdings
from ssp_dist.methods.factor.leaf_matrix import FIRST_ADDED_ID
from ssp_dist.methods.factor.node import Work
from ssp_dist.methods.interior.names import BOUNDS

_SLACK = BOUNDS["w", 1]  # A cone's rows have no bounds, so a snapshot has room for s there.
_OBJECTIVES = slice(interior.PRIMAL_OBJECTIVE, interior.DUAL_OBJECTIVE + 1)
_WEIGHTS = np.array(interior.WEIGHTS)


class Losses(NamedTuple):
    item: np.ndarray
    level: np.ndarray  # b
    curvature: np.ndarray  # q


def find_cones(work: Work, terms: Terms) -> None:
    """Lists the node's cones, if it has any."""
    ids, (indptr, indices, _) = work["ids"], work["matrix"]
    added = np.flatnonzero(ids >= FIRST_ADDED_ID)
    if not added.size:
        return
    added = added[np.argsort(ids[added])].astype(np.uint32)
    number = np.full(work.node.size, -1)
    number[added] = np.arange(added.size)
    columns = np.repeat(np.arange(indptr.size - 1), np.diff(indptr))
    entries = np.flatnonzero((number[columns] >= 0) | (number[indices] >= 0))
    ends = columns[entries], indices[entries]
    rows, is_q = np.where(number[ends[0]] < 0, *ends), np.maximum(*(number[e] for e in ends)) % 2
    order = np.lexsort((ids[rows], is_q)).reshape(2, -1)
    item, places = rows[order[0]].astype(np.uint32), entries[order].astype(np.uint32)
    heads = np.flatnonzero(terms.curvature[item] != TAIL)
    starts, is_cost = np.append(heads, item.size), (terms.lower == terms.upper)[item[heads]]
    of_cones = starts, is_cost, added[::2].copy(), added[1::2].copy(), *np.zeros((2, heads.size))
    of_rows = item, *places, terms.left[item], *np.zeros((4, item.size))
    work["cones"] = Cones._make((*of_cones, *of_rows))


def even_out(work: Work, values: np.ndarray) -> None:
    """Gives all rows of a cone the largest of their values."""
    if work.node.has("cones"):
        cones = work["cones"]
        largest = np.maximum.reduceat(values[cones.item], cones.starts[:-1])
        values[cones.item] = np.repeat(largest, np.diff(cones.starts))


def as_items(work: Work, terms: Terms, is_constraint: np.ndarray) -> None:
    """Lists the losses, and changes its arguments to what the LP's kernels are to see."""
    item = np.flatnonzero(is_constraint & (terms.curvature > 0) & (terms.lower == -np.inf))
    if item.size:
        work["losses"] = Losses(item, terms.left[item], terms.curvature[item])
        terms.curvature[item] *= -1  # A loss's Δp is −q·Δt.
    if work.node.has("cones"):
        item = work["cones"].item
        terms.right[item], terms.curvature[item] = terms.left[item], 0.0
        terms.lower[item], terms.upper[item] = -np.inf, np.inf
    if (item := np.flatnonzero(is_constraint & np.isfinite(terms.lower))).size:
        work["mirrored"], is_constraint[item] = item, False
        terms.left[item] *= -1
        terms.lower[item], terms.upper[item] = -terms.upper[item], -terms.lower[item]


def mirror(work: Work, *vectors: np.ndarray) -> None:
    for vector in vectors if work.node.has("mirrored") else ():
        vector[work["mirrored"]] *= -1


def step_inside(work: Work, product: np.ndarray, depth: Depth | None, unit: float) -> np.ndarray:
    """Sets each s and z as for a bound. Gives Σ sᵀz, the cones, and the mirrored losses.

    With any of those losses, as with a curvature, both sides must take steps of one length.
    """
    items, mirrored = work["items"], work.node.has("mirrored")
    if work.node.has("losses") and depth is not None:
        item, level, curvature = work["losses"]
        items.t[item] = (level - product[item]) / curvature
        work.keep("items", ["t"])
    if not work.node.has("cones"):
        return np.array([0, 0, mirrored])
    cones = work["cones"]
    heads, z, s = cones.starts[:-1], items.t[cones.item], cones.s
    if depth is None:
        s[:] = holdings.read(work, _SLACK)[cones.item]
    else:
        margin = depth.margin or np.sqrt(depth.least_product / unit)
        s[:], per_unit = product[cones.item] - cones.level, items.per_unit[cones.item[heads]]
        head, fixed, s[heads], z[heads] = s[heads], z[heads], 0.0, 0.0
        of_s, of_z = (np.sqrt(np.add.reduceat(v * v, heads)) for v in (s, z))
        more_s, more_z = margin * unit * per_unit, margin / per_unit
        # A fixed z₀ cannot grow, so its tail shrinks, and s₀ makes up the product.
        z /= np.repeat(1 + margin * cones.is_cost, np.diff(cones.starts))
        z[heads] = np.where(cones.is_cost, fixed, np.maximum(fixed, of_z) + more_z)
        as_cost = of_s + more_s * (1 + more_z / z[heads])
        s[heads] = np.where(cones.is_cost, as_cost, np.maximum(head, of_s) + more_s)
        items.t[cones.item] = z
        work.keep("items", ["t"])
    work.keep("cones", ["s"])
    return np.array([s @ z, heads.size, mirrored])


def save_slacks(work: Work) -> None:
    if work.node.has("cones"):
        values = holdings.read(work, _SLACK)
        values[work["cones"].item] = work["cones"].s
        holdings.write(work, _SLACK, values)


def advance(work: Work, length: float) -> None:
    if work.node.has("cones"):
        work["cones"].s[:] += length * work["cones"].ds
        work.keep("cones", ["s"])


def move_equations(work: Work, product: np.ndarray) -> None:
    """Sets the right-hand sides, before the LP's kernel linearises."""
    items = work["items"]
    mirror(work, product)
    if work.node.has("losses"):
        item, level, curvature = work["losses"]
        items.cost[item] = level - curvature * items.t[item]
    if work.node.has("cones"):
        cones = work["cones"]
        items.cost[cones.item] = cones.level + cones.s
        free = cones.item[cones.starts[:-1][cones.is_cost]]
        items.cost[free] = product[free]


def linearise(work: Work, aims: Aims, diagonal: np.ndarray, tally: np.ndarray) -> None:
    """Follows the LP's kernel."""
    items, (product, terms, target) = work["items"], work.sums
    if work.node.has("mirrored"):
        mirror(work, diagonal, target)
        item, bounds, is_mirrored = work["mirrored"], work["bounds"], np.zeros(work.interior)
        is_mirrored[item] = 1.0
        # Each of the two objectives has what belongs, negated, in the other.
        of_bounds = (bounds.sign * bounds.level * bounds.z) @ is_mirrored[bounds.item]
        tally[_OBJECTIVES] -= items.cost[item] @ items.t[item] + of_bounds
    if work.node.has("losses"):
        item, _, curvature = work["losses"]
        # Whatever is left of a loss's residual would show in the gradient, so all of it goes.
        left = items.cost[item] - product[item] - items.aim[item]
        items.aim[item] += left
        target[item] += left
        diagonal[item] = curvature
        tally[_OBJECTIVES] += curvature @ np.square(items.t[item]) / 2
    if work.node.has("cones"):
        cones, mu = work["cones"], min(aims.mu, aims.objective_unit)
        given = mu, aims.kept, aims.proximal[0]
        kernels.linearise(cones, items.t, terms, given, work["matrix"].data, diagonal)
        items.aim[cones.item] += cones.ds
        target[cones.item] += cones.ds
        items.weight[cones.item[cones.starts[:-1][cones.is_cost]]] = 0.0
        z = items.t[cones.item]
        products, moved = cones.s @ z, (items.cost[cones.item] - cones.level) @ z
        tally[interior.COMPLEMENTARITY] += products
        tally[interior.PRIMAL_OBJECTIVE] += products - moved  # the cones that are costs
        tally[interior.DUAL_OBJECTIVE] -= moved
        work.keep("matrix", ["data"])
        work.keep("cones", ["eta", "rho", "ds", "push", "w"])


def respond(work: Work, tally: np.ndarray) -> None:
    if work.node.has("cones"):
        items, solution = work["items"], work["solution"]
        ratios = tally[interior.PRIMAL_RATIOS :][: _WEIGHTS.size], tally[interior.DUAL_RATIOS :]
        sums = kernels.respond(work["cones"], items.t, items.dt, solution, _WEIGHTS, ratios)
        tally[: len(sums)] += sums
        work["solution"] = solution
        work.keep("cones", ["push"])


def accept(work: Work, weight: float) -> None:
    if work.node.has("cones"):
        kernels.accept(work["cones"], work["items"].aim, weight)
        work.keep("cones", ["ds", "push"])


def centre(
    work: Work, lengths: tuple[float, float], products: tuple[float, float], trust: float
) -> None:
    mirror(work, work.sums[0])
    if work.node.has("cones"):
        items = work["items"]
        kernels.centre(work["cones"], items.t, items.dt, lengths, products, trust, work.sums[0])
        work.keep("cones", ["push"])
