"""From the fields of an older checkpoint to today's. A field with no place here keeps its name."""

import dataclasses
from typing import Any

import numpy as np

from ssp_dist.methods.base import Snapshot
from ssp_dist.problems.arrays import concatenate

# For each record of today's state, these are its fields in version 2, as "old" or "old:new".
_RECORDS = {
    "iteration": "primal_weight first_primal_weight sweeps:age since_restart until_check "
    "restart_residual previous_residual anchor_size margin work_since_full_pass full_pass_residual "
    "full_pass_weight measure_after is_warm damping stalled_restarts:restarts",
    "rounds": "working_share:working_fraction workers overlap shares",
    "cones": "cones:v mean_cones:mean anchor_cones:anchor",
    "judge": "has_descent_ray",
    "simplex": "crossover_work:last_work",
    "interior point": "began_inside interior_from:to_beat interior_tried:is_spent "
    "interior_after:not_before",
    "polishing": "polish_below:due_below polish_after:not_before polished_at:began_at "
    "polished_estimate:began_estimate rough_primal rough_size bounds_are_distant "
    "sides_to_polish:sides polish_stage:stage polished_dual:feasible_dual polishing_gap:last_gap",
    "ray search": "stall_error stall_weight searches parked_sweeps:began_at "
    "search_is_long:along_rows search_sweeps:most_sweeps",
}
_FROM_VERSION_2 = {
    field.split(":")[0]: f"{record}.{field.split(':')[-1]}"
    for record, fields in _RECORDS.items()
    for field in fields.split()
}
_FROM_VERSION_1 = {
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


def to_version_3(saved: Snapshot, short: int, descends_along_rows: bool) -> Snapshot:
    without_linking = {"rounds.linking_activities": np.zeros(0)}
    if any("." in name for name in saved.values):
        return dataclasses.replace(saved, values=without_linking | saved.values)
    if "point" in saved.values:
        saved = _to_version_2(saved, short, descends_along_rows)
    old = {"shares": np.zeros(0), "interior_from": None, **saved.values}
    phase = old.pop("phase")
    active = {"polishing": "polishing", "seeking a ray": "ray search"}.get(phase, "")
    values: dict[str, Any] = {
        **without_linking,
        "loop.active": active if old["interior_from"] is None else "interior point",
        "iteration.has_started": phase != "starting",
        "iteration.parked_age": old["polished_at" if phase == "polishing" else "parked_sweeps"],
        "iteration.parked_restarts": old["stalled_restarts"],
        "polishing.has_polished_y": old.pop("other_side", None) == "polished",
    }
    weights = old.pop("parked_weights")
    values["iteration.parked_first_weight"], values["iteration.parked_weight"] = weights
    old["interior_from"] = old["interior_from"] or 0.0
    values |= {_FROM_VERSION_2.get(name, name): value for name, value in old.items()}
    return dataclasses.replace(saved, values=values)


def with_cones_as_rows(saved: Snapshot, count: int) -> Snapshot:
    """A robust SVM's `count` cones had multipliers (u, r) of their own, with ‖u‖ ≤ r."""
    values, rows = dict(saved.values), dict(saved.rows)
    old = [values.pop(f"cones.{name}", np.zeros(0)) for name in ("v", "mean", "anchor")]
    if count > 0 and old[0].size:
        by_cone = (each.reshape(count, -1) for each in old)
        y, mean, anchor = (np.c_[-v[:, -1], v[:, :-1]].ravel() for v in by_cone)
        added = {"y": y, "mean": mean, "anchor": anchor, "best": y, "working": np.ones(y.size)}
        rows |= {name: concatenate([rows[name], added[name]]) for name in added.keys() & rows}
    return dataclasses.replace(saved, values=values, rows=rows)


def _to_version_2(saved: Snapshot, short: int, descends_along_rows: bool) -> Snapshot:
    """In version 1 no store was cut, and a point joined x, g and the cones' multipliers."""
    old = {_FROM_VERSION_1.get(name, name): value for name, value in saved.values.items()}
    started, searching = old.pop("started"), old.pop("searching")
    values = {new: 1 / old[name] for name, new in _INVERTED.items() if name in old}
    values["parked_weights"] = [1 / balance for balance in old.pop("parked_balances")]
    values["search_is_long"] = searching == "long"
    values["phase"] = "starting" if not started else "seeking a ray" if searching else "solving"
    point, mean, anchor = map(old.pop, ("point", "mean", "anchor"))
    for name, whole in (("cones", point), ("mean_cones", mean), ("anchor_cones", anchor)):
        values[name] = whole[2 * short :]

    vectors = {name: old.pop(name) for name in ("factor", "scale", "best_x")}
    vectors |= {"x": point[:short], "g": point[short : 2 * short], "floor": old.pop("floors")}
    vectors |= {"mean_x": mean[:short], "anchor_x": anchor[:short]}
    ray, parked, parked_factor = map(old.pop, ("ray", "parked_point", "parked_factor"))
    if searching:
        vectors |= {"parked_x": parked[:short], "parked_factor": parked_factor}
    if started:
        x, g = anchor[: 2 * short].reshape(2, -1)
        step = old["balance"] * vectors["scale"] * vectors["factor"]
        values["anchor_size"] = float((x * x / step + g * g * step).sum())
    values |= {name: value for name, value in old.items() if name not in _INVERTED}
    rows = {"working" if name == "hot" else name: vector for name, vector in saved.rows.items()}
    if old["has_descent_ray"] and not descends_along_rows:
        vectors["ray_x"] = ray
        del rows["ray"]
    rows |= {name: vector for name, vector in vectors.items() if vector.size == short}
    return dataclasses.replace(saved, values=values, rows=rows)
