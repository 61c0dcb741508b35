"""A PuLP solver: `model.solve(SSP())`."""

import itertools
from typing import Any

import numpy as np

from ssp_dist.api.modelling import SparseRows, limits, refuse_integers, solve_lp
from ssp_dist.core.extras import require
from ssp_dist.errors import InputError
from ssp_dist.result import Result

require("pulp", "pulp")

import pulp  # noqa: E402

__all__ = ["SSP"]

# PuLP has no status for a limit, and its "Optimal" would claim too much.
_STATUSES = {
    "optimal": pulp.LpStatusOptimal,
    "infeasible": pulp.LpStatusInfeasible,
    "unbounded": pulp.LpStatusUnbounded,
}
_INTEGERS = ("integer", "binary")  # PuLP keeps a category as it was spelled


class SSP(pulp.LpSolver):
    """Takes PuLP's `mip`, `msg` and `timeLimit`, and the keywords of `ssp_dist.solve`.

    `result` is the Result of the last solve.
    """

    name = "SSP"

    def __init__(
        self, mip: bool = True, msg: bool = True, timeLimit: float | None = None, **options: Any
    ):
        super().__init__(mip=mip, msg=msg, timeLimit=timeLimit, **options)
        self.result: Result | None = None

    def available(self) -> bool:
        return True

    def copy(self) -> "SSP":
        return SSP(self.mip, self.msg, self.timeLimit, **self.optionsDict)

    def actualSolve(self, lp: Any, **options: Any) -> int:
        variables, constraints = lp.variables(), lp.constraints()
        _refuse_sos_sets(lp)
        if self.mip:
            integers = (each.name for each in variables if str(each.cat).lower() in _INTEGERS)
            refuse_integers(integers, "SSP(mip=False)")
        options = {"time_limit": self.timeLimit} | self.optionsDict | options
        self.result = result = _solve(lp, variables, constraints, options)
        if self.msg:
            print(result)
        _assign(variables, "varValue", result.x)
        _assign(variables, "dj", result.reduced_costs)
        _assign(constraints, "pi", result.y)
        sides = np.array([-each.constant for each in constraints])
        _assign(constraints, "slack", None if result.activity is None else sides - result.activity)
        lp.assignStatus(_STATUSES.get(result.status, pulp.LpStatusNotSolved))
        return lp.status


def _refuse_sos_sets(lp: Any) -> None:
    for kind, sets in (("SOS1", lp.sos1), ("SOS2", lp.sos2)):
        for name, members in sets.items():
            if members:
                raise InputError(f"{name!r} is an {kind} set, which no LP has")


def _solve(lp: Any, variables: list, constraints: list, options: dict[str, Any]) -> Result:
    columns = {id(variable): column for column, variable in enumerate(variables)}
    rows, cost = SparseRows(), np.zeros(len(variables))
    for constraint in constraints:
        rows.add((columns[id(variable)] for variable, _ in constraint.items()), constraint.values())
    for variable, value in lp.objective.items():
        cost[columns[id(variable)]] = value
    senses = np.array([each.sense for each in constraints])
    sides = np.array([-each.constant for each in constraints], np.float64)
    unnamed = itertools.count(1)
    return solve_lp(
        options,
        cost,
        rows.matrix(len(variables)),
        np.where(senses == pulp.LpConstraintLE, -np.inf, sides),
        np.where(senses == pulp.LpConstraintGE, np.inf, sides),
        lower=limits((each.lowBound for each in variables), -np.inf),
        upper=limits((each.upBound for each in variables), np.inf),
        offset=lp.objective.constant,
        maximize=lp.sense == pulp.LpMaximize,
        row_names=[each.name or f"_C{next(unnamed)}" for each in constraints],
        column_names=[each.name for each in variables],
    )


def _assign(items: list, attribute: str, values: np.ndarray | None) -> None:
    """Without `values`, those of an earlier solve are cleared."""
    numbers = [None] * len(items) if values is None else values.tolist()
    for item, number in zip(items, numbers, strict=True):
        setattr(item, attribute, number)
