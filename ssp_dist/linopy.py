"""Solving a linopy model, and so a PyPSA network: `ssp_dist.linopy.solve(model)`."""

import itertools
from typing import Any

import numpy as np

from ssp_dist.api.modelling import SparseRows, add_names, diagonal, refuse_integers, solve_lp
from ssp_dist.core.extras import require
from ssp_dist.errors import InputError
from ssp_dist.result import Result

require("linopy", "linopy")

from linopy import constants  # noqa: E402

__all__ = ["solve"]

_CONDITIONS = {
    "pass_limit": "iteration_limit",
    "interrupted": "user_interrupt",
    "no_workers": "resource_interrupt",
    "no_storage": "resource_interrupt",
    "numerical_error": "internal_solver_error",
}


class Outcome(tuple[str, str]):
    """linopy's (status, termination condition), with ssp-dist's own `result`."""

    result: Result


def solve(model: Any, *, relax: bool = False, **options: Any) -> Outcome:
    """Takes the place of `model.solve()`, with the keywords of `ssp_dist.solve`.

    `relax` drops integrality. The Result's vectors follow `model.matrices.vlabels` and `clabels`.
    """
    _refuse_other_than_lp(model, relax)
    model.reset_solution()
    model.solver = None
    matrices, maximize = model.matrices, model.sense == "max"
    result = solve_lp(
        options,
        matrices.c,
        SparseRows().matrix(len(matrices.c)) if matrices.A is None else matrices.A,
        np.where(matrices.sense == "<", -np.inf, matrices.b),
        np.where(matrices.sense == ">", np.inf, matrices.b),
        lower=matrices.lb,
        upper=matrices.ub,
        maximize=maximize,
        quadratic=diagonal(
            matrices.Q, lambda j: _names(model.variables, matrices.vlabels[[j]])[0], maximize
        ),
    )
    if result.status in ("infeasible", "unbounded"):  # only these pay for a name for every item
        rows = _names(model.constraints, matrices.clabels)
        add_names(result, rows, _names(model.variables, matrices.vlabels))
    condition = _CONDITIONS.get(result.status, result.status)
    status = constants.Status.from_termination_condition(condition)
    solution = constants.Solution()
    if status.is_ok and result.objective is not None:
        solution = constants.Solution(
            _by_label(result.x, matrices.vlabels, model.variables),
            _by_label(result.y, matrices.clabels, model.constraints),
            result.objective,
        )
    outcome = Outcome(model.assign_result(constants.Result(status, solution, solver_name="ssp")))
    outcome.result = result
    return outcome


def _refuse_other_than_lp(model: Any, relax: bool) -> None:
    if not relax:
        refuse_integers([*model.binaries, *model.integers], "relax=True")
    unsupported = {
        "a semi-continuous variable": model.semi_continuous,
        "in an SOS set": model.variables.sos,
        "an indicator constraint": model.indicator_constraints,
    }
    for kind, names in unsupported.items():
        for name in names:
            raise InputError(f"{name!r} is {kind}, which no LP has")


def _names(groups: Any, labels: np.ndarray) -> list[str]:
    """Such as p[noon, coal], for each label."""
    by_label: dict[int, str] = {}
    for name, group in groups.items():
        if ((group.range[0] <= labels) & (labels < group.range[1])).any():
            grid = group.labels
            places = itertools.product(*(map(str, grid.get_index(axis)) for axis in grid.dims))
            names = (f"{name}[{', '.join(place)}]" if place else name for place in places)
            by_label.update(zip(grid.values.ravel().tolist(), names, strict=True))
    return [by_label[label] for label in labels.tolist()]


def _by_label(values: np.ndarray | None, labels: np.ndarray, groups: Any) -> np.ndarray:
    """linopy labels masked and removed items too, and gives those NaN."""
    if values is None:
        return np.zeros(0)
    spread = np.full(max((group.range[1] for _, group in groups.items()), default=0), np.nan)
    spread[labels] = values
    return spread
