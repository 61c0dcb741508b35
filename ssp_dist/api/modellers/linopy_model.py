"""A linopy model as an LP, and our answer in linopy's terms."""

import itertools
from typing import Any

import numpy as np
from linopy import constants

from ssp_dist.api.modellers.modelling import (
    Log,
    SparseRows,
    quadratic_cost,
    refuse_integers,
    solve_logged,
    with_names,
)
from ssp_dist.errors import InputError
from ssp_dist.problems.linear import LinearProgram
from ssp_dist.problems.quadratic import NotConvex, not_convex
from ssp_dist.result import Result
from ssp_dist.store.base import Side

_CONDITIONS = {
    "pass_limit": "iteration_limit",
    "interrupted": "user_interrupt",
    "no_workers": "resource_interrupt",
    "no_storage": "resource_interrupt",
    "numerical_error": "internal_solver_error",
}


class LinopyLp:
    """Its rows and columns follow `model.matrices.clabels` and `vlabels`."""

    def __init__(self, model: Any, relax: bool):
        _refuse_other_than_lp(model, relax)
        self._model, self._matrices = model, model.matrices
        self.row_labels, self._column_labels = self._matrices.clabels, self._matrices.vlabels
        self.shape = len(self.row_labels), len(self._column_labels)

    def solve(self, options: dict[str, Any], log: Log) -> Result:
        try:
            return self._solve(options, log)
        except NotConvex as error:
            [name] = self._names("columns", np.array([error.column]))
            raise not_convex(error.column, name) from None

    def _solve(self, options: dict[str, Any], log: Log) -> Result:
        matrices, maximize = self._matrices, self._model.sense == "max"
        problem = LinearProgram(
            matrices.c,
            SparseRows().matrix(len(matrices.c)) if matrices.A is None else matrices.A,
            np.where(matrices.sense == "<", -np.inf, matrices.b),
            np.where(matrices.sense == ">", np.inf, matrices.b),
            lower=matrices.lb,
            upper=matrices.ub,
            maximize=maximize,
            quadratic=quadratic_cost(
                matrices.Q, lambda j: self._names("columns", np.array([j]))[0], maximize
            ),
            memory=options.get("memory"),
        )
        # Making a name for every item is slow, so only an answer that needs them gets them.
        return solve_logged(
            problem, options, log, lambda result: with_names(result, self._names, self.shape)
        )

    def translate(self, result: Result) -> Any:
        """Gives linopy's own Result."""
        condition = _CONDITIONS.get(result.status, result.status)
        status = constants.Status.from_termination_condition(condition)
        solution = constants.Solution()
        if status.is_ok and result.objective is not None:
            solution = constants.Solution(
                _by_label(result.x, self._column_labels, self._model.variables),
                _by_label(result.y, self.row_labels, self._model.constraints),
                result.objective,
            )
        report = constants.SolverReport(runtime=result.seconds)
        return constants.Result(status, solution, solver_name="ssp", report=report)

    def _names(self, side: Side, positions: np.ndarray) -> list[str]:
        if side == "rows":
            return _names(self._model.constraints, self.row_labels[positions])
        return _names(self._model.variables, self._column_labels[positions])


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
