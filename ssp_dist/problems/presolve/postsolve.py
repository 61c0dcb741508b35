"""From an answer to the reduced LP back to one for the user's own, in the user's order."""

from functools import partial

import numpy as np

from ssp_dist.core.workspace import Spool, Vector
from ssp_dist.kernels.presolve.reductions import CLAIM, meet_claims
from ssp_dist.problems.presolve.reductions import Reductions
from ssp_dist.store.base import Side


def postsolve(reductions: Reductions, vectors: dict[str, Vector], status: str) -> dict[str, Vector]:
    """`vectors` holds any of x, y and the certificate of `status`."""
    passes, whole = reductions.passes, {}
    for name, vector in vectors.items():
        on_columns = name == "x" or (name == "certificate" and status == "unbounded")
        side: Side = "columns" if on_columns else "rows"
        spread = _spread(reductions, side, vector, at_fixed_values=name == "x")
        if not on_columns:
            _restore_multipliers(reductions, spread, is_ray=name == "certificate")
        whole[name] = passes.to_user(side, spread)
    return whole


def answer_without_solving(reductions: Reductions) -> tuple[str, dict[str, Vector]] | None:
    """The status and the vectors, if presolve met a conflict or left no row."""
    passes, conflict = reductions.passes, reductions.conflict
    if conflict is None and reductions.shape[0]:
        return None
    x, ray, unbounded = passes.zeros("columns"), passes.zeros("columns"), False
    for part in passes.parts("columns"):
        columns = reductions.columns[part]
        cost, lower, upper = columns["cost"], columns["lower"], columns["upper"]
        nearest_to_zero = np.clip(0.0, lower, upper)
        best = np.select([cost > 0, cost < 0], [lower, upper], nearest_to_zero)
        curved = columns["quadratic"] != 0
        best[curved] = _cheapest(columns[curved], cost[curved])
        endless = np.isinf(best)
        x[part] = np.where(endless, nearest_to_zero, best)
        ray[part] = np.where(endless, np.sign(best), 0.0)
        unbounded |= bool(endless.any())
    vectors = {"x": passes.to_user("columns", x)}
    if conflict is None and unbounded:
        return "unbounded", vectors | {"certificate": passes.to_user("columns", ray)}
    y = passes.zeros("rows")
    if conflict is not None:
        y[conflict.row : conflict.row + 1] = np.array([conflict.sign])
    _restore_multipliers(reductions, y, is_ray=conflict is not None)
    status, name = ("optimal", "y") if conflict is None else ("infeasible", "certificate")
    return status, vectors | {name: passes.to_user("rows", y)}


def _cheapest(columns: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Where slope·x + q·x²/2 is least within the bounds, for columns with q > 0."""
    with np.errstate(over="ignore"):
        return np.clip(-slopes / columns["quadratic"], columns["lower"], columns["upper"])


def _on_bounds(columns: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """The part of each slope c − Aᵀy that rests on a bound, and that no quadratic cost takes up."""
    curved = columns["quadratic"] != 0
    some, rest = columns[curved], slopes.copy()
    x = _cheapest(some, slopes[curved])
    is_inside = (some["lower"] < x) & (x < some["upper"])
    rest[curved] = np.where(is_inside, 0.0, slopes[curved] + some["quadratic"] * x)
    return rest


def _spread(reductions: Reductions, side: Side, reduced: Vector, at_fixed_values: bool) -> Spool:
    whole, used = reductions.passes.zeros(side), 0
    for part in reductions.passes.parts(side):
        stays, values = reductions.kept[side][part], whole[part]
        if at_fixed_values:
            values[:] = reductions.columns[part]["lower"]
        count = int(stays.sum())
        values[stays] = reduced[used : used + count]
        whole[part], used = values, used + count
    return whole


def _restore_multipliers(reductions: Reductions, y: Spool, is_ray: bool) -> None:
    """A reduced cost that rests on an implied bound moves to the row that implied it.

    That keeps the dual objective. It changes the reduced costs of the row's other columns, whose
    bounds are older, so the steps are undone from the last. A Farkas ray is the case of no costs.
    """
    passes = reductions.passes
    sense = 1.0 if is_ray else reductions.sense

    def costs(part: slice) -> np.ndarray:
        return (0.0 if is_ray else sense) * reductions.columns[part]["cost"]

    def claims(step: int, reduced_costs: Spool, part: slice) -> np.ndarray:
        columns, made = reductions.columns[part], np.empty(part.stop - part.start, CLAIM)
        slopes = sense * reduced_costs[part]
        slopes = slopes if is_ray else _on_bounds(columns, slopes)
        made["reduced_cost"], on_lower = sense * slopes, slopes > 0
        made_in = np.where(on_lower, columns["lower_step"], columns["upper_step"])
        source = np.where(on_lower, columns["lower_row"], columns["upper_row"])
        made["row"] = np.where(made_in == step, source, -1)
        return made

    for step in reversed(reductions.steps):
        passes.workspace.report("postsolving", step, None)
        reduced_costs = passes.reduce_costs(passes.build("columns", costs), y)
        claimed = passes.build("columns", partial(claims, step, reduced_costs), CLAIM)
        moves = passes.zeros("rows")
        passes.into("rows", moves, claimed, meet_claims)
        for part in passes.parts("rows"):
            y[part] = y[part] + moves[part]
