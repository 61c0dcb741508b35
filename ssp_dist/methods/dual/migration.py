"""From the fields of a version 1 checkpoint to today's. Its store was never cut."""

import dataclasses

import numpy as np

from ssp_dist.methods.base import Snapshot
from ssp_dist.methods.dual.state import Phase

_RENAMED = {
    "until_probe": "until_check",
    "active_share": "working_share",
    "spare": "margin",
    "unreviewed_passes": "work_since_full_pass",
    "review_residual": "full_pass_residual",
    "seeking_feasible": "has_descent_ray",
}
_INVERTED = {
    "balance": "primal_weight",
    "first_balance": "first_primal_weight",
    "review_balance": "full_pass_weight",
    "stall_balance": "stall_weight",
}


def from_version_1(saved: Snapshot, short: int) -> Snapshot:
    """There, each point was x, g and the cones' multipliers, one after another."""
    old = saved.values
    values = {_RENAMED.get(name, name): value for name, value in old.items()}
    values |= {new: 1 / old[name] for name, new in _INVERTED.items() if name in old}
    values["parked_weights"] = [1 / balance for balance in old["parked_balances"]]
    values["search_is_long"] = old["searching"] == "long"
    values["phase"] = Phase.SEEKING_FEASIBLE if old["seeking_feasible"] else Phase.SOLVING
    if old["searching"] or not old["started"]:
        values["phase"] = Phase.SEEKING_RAY if old["started"] else Phase.STARTING
    for name, point in (("cones", "point"), ("mean_cones", "mean"), ("anchor_cones", "anchor")):
        values[name] = old[point][2 * short :]

    vectors = {name: old[name] for name in ("factor", "scale", "best_x", "parked_factor")}
    vectors |= {"g": old["point"][short : 2 * short], "floor": old["floors"]}
    vectors |= {"x": old["point"][:short], "parked_x": old["parked_point"][:short]}
    vectors |= {"mean_x": old["mean"][:short], "anchor_x": old["anchor"][:short]}
    vectors["ray_x"] = old["ray"] if old["ray"].size else np.zeros(short)
    if old["started"]:
        x, g = old["anchor"][: 2 * short].reshape(2, -1)
        step = old["balance"] * old["scale"] * old["factor"]
        values["anchor_size"] = float((x * x / step + g * g * step).sum())
    rows = {"working" if name == "hot" else name: vector for name, vector in saved.rows.items()}
    rows |= {name: vector for name, vector in vectors.items() if vector.size == short}
    return dataclasses.replace(saved, values=values, rows=rows)
