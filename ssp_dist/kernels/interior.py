"""The vector work of an interior-point step, on the items that one node eliminates.

An *item* is a variable or a constraint, and t is its x or its y. With S = [[0, Aᵀ], [A, 0]]:

                    primal value p    dual value d
    a variable      t                 c + q·t − S·t
    a constraint    S·t               t

Each finite *bound* b on p has a sign, + below and − above, a slack w > 0 and a multiplier z > 0.
Newton's method is applied to

    sign·(p − b) = w,    d = Σ sign·z,    w·z = τ.

With r = sign·(p − b) − w, θ = Σ z/w and g = Σ sign·(τ − z·r)/w − d, it leaves one equation an item:

    a variable      S·Δt − (q + θ)·Δt = −g
    an inequality   S·Δt + Δt/θ = g/θ
    an equation     S·Δt = b − p

The direction is built up from *corrections*. Each solves those equations for a change in τ.
"""

from typing import NamedTuple

import numpy as np

from ssp_dist.kernels.integers import unsigned
from ssp_dist.kernels.jit import inline, lean_kernel
from ssp_dist.kernels.lanes import clip_lanes, load, spread, store

VARIABLE, FIXED, INEQUALITY, EQUATION = range(4)
_HELD = 1e100  # a pivot that keeps an item where it is: a fixed x, or the y of a row with no bounds
_LEAST_TERMS = 1e-4  # times √μ, in the item's units
_DISTANT = 1e3  # units: such a bound may stand for infinity, so its z starts smaller
_HARMLESS = 0.01  # of a slack or a multiplier: a residual this small is no violation
WEIGHTS = 1.0, 0.65, 0.35, 0.15  # with which a correction is tried, one in each lane
_WEIGHTS = np.array(WEIGHTS)

# The tally of a point. The objectives leave out fixed variables' constant.
COMPLEMENTARITY, PRIMAL_OBJECTIVE, DUAL_OBJECTIVE = range(3)
PRIMAL_RESIDUAL, DUAL_RESIDUAL, LARGEST_X, LARGEST_Y = range(3, 7)  # maxima
# The tally of a direction: Σ z·Δw, Σ w·Δz and Σ Δw·Δz, and max(−Δw/w) and max(−Δz/z) by weight.
BY_PRIMAL, BY_DUAL, BY_BOTH, PRIMAL_RATIOS, DUAL_RATIOS, DIRECTION_LENGTH = 0, 1, 2, 3, 7, 11


class Items(NamedTuple):
    kind: np.ndarray
    cost: np.ndarray  # c, or an equation's b
    curvature: np.ndarray  # q
    per_unit: np.ndarray  # 1 over the unit of t
    t: np.ndarray
    dt: np.ndarray
    gain: np.ndarray  # 1/θ of an inequality, 0 of an equation, and −1 of a variable
    g: np.ndarray  # of the correction at work; once that is solved, its Δp
    aim: np.ndarray  # a constraint's Δp so far, or a variable's d
    weight: np.ndarray  # 1 over the residual that does no harm


class Bounds(NamedTuple):
    item: np.ndarray
    sign: np.ndarray
    level: np.ndarray  # b
    w: np.ndarray
    z: np.ndarray
    dw: np.ndarray
    dz: np.ndarray
    push: np.ndarray  # Δτ/w of the correction at work; once that is solved, its Δz


class Depth(NamedTuple):
    """How far inside its bounds a start lies."""

    margin: float  # units that are added to each w and z
    least_product: float = 0.0  # of w·z


class Aims(NamedTuple):
    mu: float  # about the mean of w·z
    objective_unit: float
    # Each pair is for the constraints, and then for the variables.
    feasibility: tuple[float, float]  # the residual that is allowed, over an item's terms
    floors: tuple[float, float]  # and what is allowed whatever those are
    removed: tuple[float, float]  # the fraction of the residuals that a whole step removes
    proximal: tuple[float, float]
    kept: float = 0.0  # the predictor's τ, over w·z
    damping: float = 0.0  # times μ, a cost on each unit of a slack


@inline
def _primal_per_unit(kind: int, per_unit: float, objective_unit: float) -> float:
    return per_unit if kind < INEQUALITY else 1 / (objective_unit * per_unit)


@lean_kernel
def step_inside(
    items: Items, bounds: Bounds, product: np.ndarray, depth: Depth, objective_unit: float
) -> None:
    """Sets each w and z to a little more than t implies, given S·t."""
    margin, least = depth
    kind, cost, curvature, t = items.kind, items.cost, items.curvature, items.t
    for k in range(bounds.w.size):
        i, sign = bounds.item[k], bounds.sign[k]
        p, d = product[i], t[i]
        if kind[i] < INEQUALITY:
            p, d = t[i], cost[i] + curvature[i] * t[i] - product[i]
        per_unit = _primal_per_unit(kind[i], items.per_unit[i], objective_unit)
        w = max(sign * (p - bounds.level[k]), 0.0) + margin / per_unit
        z = max(sign * d, 0.0) + margin * objective_unit * per_unit
        z *= min(_DISTANT * max(margin, 1.0) / (w * per_unit), 1.0) if margin else 1.0
        if w * z < least:  # The smaller of the two, in their units, makes up the product.
            even = np.sqrt(least / objective_unit) / per_unit
            w = max(w, even) if w >= z / (objective_unit * per_unit**2) else min(least / z, even)
            z = least / w
        bounds.w[k], bounds.z[k] = w, z


@lean_kernel
def clip_point(items: Items, bounds: Bounds, point: np.ndarray) -> None:
    """Gives x within its bounds, and y with a sign that its constraint's bounds allow."""
    for i in range(point.size):
        point[i] = 0.0 if items.kind[i] == INEQUALITY else items.t[i]
    for k in range(bounds.w.size):
        i, sign, level = bounds.item[k], bounds.sign[k], bounds.level[k]
        if items.kind[i] == INEQUALITY:
            point[i] += items.t[i] if sign * items.t[i] > 0 else 0.0
        elif sign * (point[i] - level) < 0:
            point[i] = level


@lean_kernel
def advance(items: Items, bounds: Bounds, primal: float, dual: float) -> None:
    """Takes steps of these lengths."""
    for i in range(items.t.size):
        items.t[i] += (primal if items.kind[i] < INEQUALITY else dual) * items.dt[i]
    for k in range(bounds.w.size):
        bounds.w[k] += primal * bounds.dw[k]
        bounds.z[k] += dual * bounds.dz[k]


@lean_kernel
def linearise(
    items: Items,
    bounds: Bounds,
    product: np.ndarray,
    terms: np.ndarray,
    aims: Aims,
    diagonal: np.ndarray,
    target: np.ndarray,
    tally: np.ndarray,
) -> None:
    """Starts the direction towards τ = 0. Sets `diagonal`, and adds to `target`.

    `product` is S·t, and `terms` is |S|·|t|. With T the sum of an item's |terms|, its pivot gains a
    small fraction of T²/(μ + T·|t|), which keeps the system quasi-definite. Whatever the units, a
    move of about t then misses the item's equation by that fraction of T. A wide margin
    inflates μ at first, so here it counts as one unit at most.
    """
    kind, cost, curvature, per_unit, t, dt, theta, g, sum_z, weight = items
    item, sign, level, w, z, dw, dz, push = bounds
    mu, least_terms = aims.mu, _LEAST_TERMS * np.sqrt(aims.mu * aims.objective_unit)
    damping, kept = aims.damping * mu, aims.kept
    (on_y, on_x), (primal_removed, dual_removed) = aims.proximal, aims.removed
    for i in range(t.size):
        dt[i] = theta[i] = g[i] = sum_z[i] = weight[i] = 0.0
    products = primal = dual = primal_residual = dual_residual = largest_x = largest_y = 0.0
    for k in range(w.size):
        i = item[k]
        is_variable = kind[i] < INEQUALITY
        r = sign[k] * ((t[i] if is_variable else product[i]) - level[k]) - w[k]
        weight[i] = max(weight[i], abs(r))
        if is_variable:
            allowed = aims.feasibility[0] * abs(t[i]) + aims.floors[0] + _HARMLESS * w[k]
            if abs(r) > primal_residual * allowed:
                primal_residual = abs(r) / allowed
        r, ratio = primal_removed * r, z[k] / w[k]
        dw[k], dz[k], push[k] = r, (kept - 1) * z[k] - ratio * r, 0.0
        theta[i] += ratio
        g[i] += sign[k] * (kept * z[k] - ratio * r)
        sum_z[i] += sign[k] * z[k]
        dt[i] += sign[k] * damping
        products += w[k] * z[k]
        dual += sign[k] * level[k] * z[k]
    for i in range(t.size):
        tilt, dt[i] = dt[i] * _primal_per_unit(kind[i], per_unit[i], aims.objective_unit), 0.0
        size = terms[i] + abs(cost[i]) + least_terms * per_unit[i]
        proximal = size * size / (min(mu, aims.objective_unit) + size * abs(t[i]))
        allowed = aims.feasibility[0] * size + aims.floors[0]
        if kind[i] == VARIABLE:
            d = cost[i] + curvature[i] * t[i] - product[i]
            primal += t[i] * (cost[i] + 0.5 * curvature[i] * t[i])
            dual -= 0.5 * curvature[i] * t[i] * t[i]
            allowed = aims.feasibility[1] * size + aims.floors[1]
            weight[i] = 1 / (allowed + _HARMLESS * abs(sum_z[i]))
            dual_residual = max(dual_residual, abs(d - sum_z[i]) * weight[i])
            largest_x = max(largest_x, abs(t[i]) * per_unit[i])
            diagonal[i] = -(curvature[i] + theta[i] + proximal * on_x)
            d = sum_z[i] + dual_removed * (d + tilt - sum_z[i])
            g[i] -= d
            target[i] -= g[i]
            theta[i], sum_z[i] = -1.0, d
        elif kind[i] == INEQUALITY:
            gain, r = 1 / max(theta[i], 1 / _HELD), weight[i]
            weight[i] = 1 / (allowed + _HARMLESS * gain * abs(sum_z[i]))
            primal_residual = max(primal_residual, r * weight[i])
            largest_y = max(largest_y, abs(t[i]) * per_unit[i])
            diagonal[i] = gain + proximal * on_y
            g[i] -= sum_z[i] + dual_removed * (t[i] + tilt - sum_z[i])
            target[i] += gain * g[i]
            theta[i], sum_z[i] = gain, 0.0
        elif kind[i] == EQUATION:
            r, weight[i] = cost[i] - product[i], 1 / allowed
            dual += cost[i] * t[i]
            primal_residual = max(primal_residual, abs(r) * weight[i])
            largest_y = max(largest_y, abs(t[i]) * per_unit[i])
            diagonal[i], sum_z[i] = proximal * on_y, primal_removed * r
            target[i] += primal_removed * r
        else:
            value = t[i] * (cost[i] + 0.5 * curvature[i] * t[i])
            primal, dual = primal + value, dual + value - t[i] * product[i]
            diagonal[i] = -_HELD
    tally[COMPLEMENTARITY], tally[PRIMAL_OBJECTIVE], tally[DUAL_OBJECTIVE] = products, primal, dual
    tally[PRIMAL_RESIDUAL], tally[DUAL_RESIDUAL] = primal_residual, dual_residual
    tally[LARGEST_X], tally[LARGEST_Y] = largest_x, largest_y


@lean_kernel
def respond(items: Items, bounds: Bounds, solution: np.ndarray, tally: np.ndarray) -> None:
    """Finds a correction's Δp and Δz from its Δt, and tallies the direction with it added."""
    kind, gain, dp = items.kind, items.gain, items.g
    item, sign, _, w, z, dw, dz, push = bounds
    for i in range(dp.size):
        of_constraint = gain[i] * (dp[i] - solution[i])
        dp[i] = solution[i] if kind[i] < INEQUALITY else of_constraint
    weights, of_w, of_z, no_limit = load(_WEIGHTS, 0), spread(0.0), spread(0.0), spread(np.inf)
    by_primal = by_dual = by_both = 0.0
    for k in range(w.size):
        inverse = 1 / (w[k] * z[k])
        per_w, per_z = inverse * z[k], inverse * w[k]
        more_w = sign[k] * dp[item[k]]
        more_z = push[k] = push[k] - z[k] * per_w * more_w
        of_w = clip_lanes(of_w, -per_w * (dw[k] + more_w * weights), no_limit)
        of_z = clip_lanes(of_z, -per_z * (dz[k] + more_z * weights), no_limit)
        by_primal += z[k] * (dw[k] + more_w)
        by_dual += w[k] * (dz[k] + more_z)
        by_both += (dw[k] + more_w) * (dz[k] + more_z)
    tally[BY_PRIMAL], tally[BY_DUAL], tally[BY_BOTH] = by_primal, by_dual, by_both
    store(tally, PRIMAL_RATIOS, of_w)
    store(tally, DUAL_RATIOS, of_z)


@lean_kernel
def accept(items: Items, bounds: Bounds, solution: np.ndarray, primal: float, dual: float) -> None:
    """Adds the correction to the direction, with a weight on each side."""
    kind, dt, dp, aim = items.kind, items.dt, items.g, items.aim
    for k in range(bounds.w.size):
        bounds.dw[k] += primal * bounds.sign[k] * dp[bounds.item[k]]
        bounds.dz[k] += dual * bounds.push[k]
        bounds.push[k] = 0.0
    for i in range(dt.size):
        is_variable = kind[i] < INEQUALITY
        dt[i] += (primal if is_variable else dual) * solution[i]
        aim[i] += (0.0 if is_variable else primal) * dp[i]
        dp[i] = 0.0


@lean_kernel
def centre(
    items: Items,
    bounds: Bounds,
    lengths: tuple[float, float],
    products: tuple[float, float],
    trust: float,
    target: np.ndarray,
) -> None:
    """Starts a correction that moves each w·z, after steps of these lengths, into this range.

    With whole steps and a range of one value σ·μ, it is Mehrotra's. Otherwise it is Gondzio's,
    which does not pull a large product down by much. The products count `trust` times.
    """
    item, sign, _, w, z, dw, dz, push = bounds
    (primal, dual), (least, most) = lengths, products
    furthest = -most if least < most else -np.inf
    for k in range(w.size):
        reached = trust * (w[k] + primal * dw[k]) * (z[k] + dual * dz[k])
        push[k] = max(min(max(reached, least), most) - reached, furthest) / w[k]
        items.g[item[k]] += sign[k] * push[k]
    for i in range(items.g.size):
        target[i] += items.gain[i] * items.g[i]


@lean_kernel
def find_misses(items: Items, bounds: Bounds, product: np.ndarray, tally: np.ndarray) -> None:
    """Turns S·Δt into what each item's equation misses by, and tallies the largest on each side."""
    kind, _, curvature, _, _, dt, _, _, aim, weight = items
    for k in range(bounds.w.size):
        i = bounds.item[k]
        reached = bounds.sign[k] * (bounds.z[k] + bounds.dz[k])
        product[i] += reached if kind[i] == VARIABLE else 0.0
    primal = dual = 0.0
    for i in range(unsigned(dt.size)):
        miss = aim[i] + curvature[i] * dt[i] - product[i]
        product[i] = miss = 0.0 if kind[i] == FIXED else miss
        size = abs(miss) * weight[i]
        primal = max(primal, size if kind[i] >= INEQUALITY else 0.0)
        dual = max(dual, size if kind[i] == VARIABLE else 0.0)
    tally[0], tally[1] = primal, dual
