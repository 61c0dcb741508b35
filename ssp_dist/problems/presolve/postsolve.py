"""From an answer to the reduced LP back to one for the user's own, in the user's order."""

import numpy as np

from ssp_dist.core.workspace import Spool, Vector
from ssp_dist.problems.presolve.reductions import Reductions
from ssp_dist.problems.presolve.remainder import sense_of


def postsolve(reductions: Reductions, vectors: dict[str, Vector], status: str) -> dict[str, Vector]:
    """`vectors` holds any of x, y and the certificate of `status`."""
    whole = {}
    for name, vector in vectors.items():
        is_ray = name == "certificate"
        if name == "x" or (is_ray and status == "unbounded"):
            whole[name] = _users_values(reductions, vector, is_ray)
        else:
            y = reductions.remainder.spread("rows", vector)
            whole[name] = _users_multipliers(reductions, y, is_ray)
    return whole


def answer_without_solving(reductions: Reductions) -> tuple[str, dict[str, Vector]] | None:
    """The status and the vectors, if presolve met a conflict or left no row or no column."""
    if not reductions.conflict and min(reductions.shape):
        return None
    passes, left = reductions.passes, reductions.remainder
    x, ray, unbounded = passes.workspace.spool(), passes.workspace.spool(), False
    for part in passes.parts("columns"):
        stays = left.columns["kept"][part]
        columns = {name: vector[part][stays] for name, vector in left.columns.items()}
        cost, lower, upper = columns["cost"], columns["lower"], columns["upper"]
        nearest_to_zero = np.clip(0.0, lower, upper)
        with np.errstate(all="ignore"):
            best = np.clip(-cost / abs(columns.get("quadratic", 0.0)), lower, upper)
        best = np.where(cost == 0, nearest_to_zero, best)
        endless = np.isinf(best)
        x.append(np.where(endless, nearest_to_zero, best))
        ray.append(np.where(endless, np.sign(best), 0.0))
        unbounded |= bool(endless.any())
    if unbounded and not reductions.conflict:
        return "unbounded", postsolve(reductions, {"x": x, "certificate": ray}, "unbounded")
    y = passes.zeros("rows")
    if reductions.rounds and (conflict := reductions.rounds.conflict):
        y[conflict.row : conflict.row + 1] = np.array([conflict.sign])
    status, name = ("infeasible", "certificate") if reductions.conflict else ("optimal", "y")
    return status, {
        "x": _users_values(reductions, x, is_ray=False),
        name: _users_multipliers(reductions, y, is_ray=reductions.conflict),
    }


def _users_values(reductions: Reductions, reduced: Vector, is_ray: bool) -> Vector:
    left = reductions.remainder
    x = left.spread("columns", reduced, None if is_ray else left.columns["lower"])
    if reductions.windows is not None:
        reductions.windows.undo_values(x, is_ray)
    return reductions.passes.to_user("columns", x)


def _users_multipliers(reductions: Reductions, y: Spool, is_ray: bool) -> Vector:
    passes = reductions.passes

    def in_other_sense(given: Spool) -> Spool:
        if is_ray or sense_of(passes) > 0:
            return given
        return passes.build("rows", lambda part: 0.0 - given[part])

    if reductions.windows is not None:
        y = in_other_sense(y)
        reductions.windows.undo_duals(y, is_ray)
        y = in_other_sense(y)
    if reductions.rounds is not None:
        reductions.rounds.restore_multipliers(y, is_ray)
    return passes.to_user("rows", y)
