"""A solver for PuLP 3 and 4: `model.solve(SSP())`, or `pulp.getSolver("SSP")`."""

import itertools
import operator
from collections.abc import Iterator
from typing import Any

import numpy as np

from ssp_dist.api.modellers.modelling import (
    Log,
    SparseRows,
    distinct,
    limits,
    refuse_integers,
    solve_lp,
    start_from,
)
from ssp_dist.core.extras import require
from ssp_dist.core.settings import DEFAULT_TOL, require_positive
from ssp_dist.errors import InputError
from ssp_dist.result import Result

require("pulp", "pulp")

import pulp  # noqa: E402

__all__ = ["SSP"]

_IS_PULP_4 = hasattr(pulp.LpSolver, "buildStats")
# PuLP 3 has only the first three. It gets "Not Solved" for the rest, as "Optimal" claims too much.
_STATUSES = {
    "optimal": "Optimal",
    "infeasible": "Infeasible",
    "unbounded": "Unbounded",
    "time_limit": "TimeLimit",
    "pass_limit": "IterationLimit",
    "interrupted": "Interrupted",
    "numerical_error": "NumericalError",
}
_INTEGERS = ("integer", "binary")  # PuLP keeps a category as it was spelled
# PuLP's keywords for programs and their files, and for a search over integers.
_IGNORED = ("keepFiles", "path", "timeMode", "maxMemory", "gapAbs", "maxNodes", "cuts", "strong")
_TIGHTEST_GAP = 1e-9  # what gapRel=0 asks for
_MOST_VIOLATION = 1e-7  # of a point at a limit that PuLP 4 may call a solution


class SSP(pulp.LpSolver):
    """Takes PuLP's usual keywords, and those of `ssp_dist.solve`.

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

    def actualSolve(self, lp: Any, **options: Any) -> Any:
        began = pulp.apis.core.clocks() if _IS_PULP_4 else None
        variables, constraints = lp.variables(), lp.constraints()
        for kind, name in _sos_sets(lp):
            raise InputError(f"{name!r} is an SOS{kind} set, which no LP has")
        if self.mip:
            integers = (each.name for each in variables if str(each.cat).lower() in _INTEGERS)
            refuse_integers(integers, "SSP(mip=False)")
        given = {
            name: v for name, v in (self.optionsDict | options).items() if name not in _IGNORED
        }
        log = Log(bool(self.msg), given.pop("logPath", None))
        usual = {"time_limit": self.timeLimit, "tol": _tolerance(given.pop("gapRel", None))}
        if given.pop("warmStart", False):
            values, duals = (each.varValue for each in variables), (each.pi for each in constraints)
            usual["warm_start"] = start_from(values, duals)
        self.result = result = _solve(lp, variables, constraints, usual | given, log)
        _assign(variables, "varValue", result.x)
        _assign(variables, "dj", result.reduced_costs)
        _assign(constraints, "pi", result.y)
        sides = np.array([-each.constant for each in constraints])
        _assign(constraints, "slack", None if result.activity is None else sides - result.activity)
        status = _STATUSES.get(result.status, "Stopped")
        if _IS_PULP_4:
            return self.buildStats(
                lp,
                pulp.LpSolveStatus[status],
                _is_feasible(result),
                start=began,
                best_bound=result.bound,
            )
        lp.assignStatus(getattr(pulp, f"LpStatus{status}", pulp.LpStatusNotSolved))
        return lp.status


if SSP.name not in (each.name for each in pulp.apis._all_solvers):
    pulp.apis._all_solvers.append(SSP)  # for getSolver and listSolvers


def _tolerance(gap: float | None) -> float | None:
    """`gapRel` never loosens the tolerance: other solvers apply it only to integer models."""
    require_positive(gapRel=gap, or_zero=True)
    return None if gap is None else min(max(gap, _TIGHTEST_GAP), DEFAULT_TOL)


def _is_feasible(result: Result) -> bool:
    if result.status in ("infeasible", "unbounded") or result.max_violation is None:
        return False
    return result.status == "optimal" or bool(result.max_violation <= _MOST_VIOLATION)


def _sos_sets(lp: Any) -> Iterator[tuple[int, Any]]:
    if _IS_PULP_4:
        sets = lp._model.sos_export()
    else:
        sets = [(kind, *each) for kind in (1, 2) for each in getattr(lp, f"sos{kind}").items()]
    return ((kind, name) for kind, name, members in sets if members)


def _solve(
    lp: Any, variables: list, constraints: list, options: dict[str, Any], log: Log
) -> Result:
    # PuLP 4 makes a new object each time that it hands out a variable.
    key: Any = operator.attrgetter("id") if _IS_PULP_4 else id
    columns = {key(variable): column for column, variable in enumerate(variables)}
    rows, cost, objective = SparseRows(), np.zeros(len(variables)), lp.objective
    for constraint in constraints:
        terms = list(constraint.items())
        rows.add((columns[key(variable)] for variable, _ in terms), (value for _, value in terms))
    for variable, value in () if objective is None else objective.items():
        cost[columns[key(variable)]] = value
    senses = np.array([each.sense for each in constraints])
    sides = np.array([-each.constant for each in constraints], np.float64)
    return solve_lp(
        options,
        log,
        cost,
        rows.matrix(len(variables)),
        np.where(senses == pulp.LpConstraintLE, -np.inf, sides),
        np.where(senses == pulp.LpConstraintGE, np.inf, sides),
        lower=limits((each.lowBound for each in variables), -np.inf),
        upper=limits((each.upBound for each in variables), np.inf),
        offset=0.0 if objective is None else objective.constant,
        maximize=lp.sense == pulp.LpMaximize,
        row_names=_row_names([each.name for each in constraints]),
        column_names=distinct(each.name for each in variables),
    )


def _row_names(given: list[str | None]) -> list[str]:
    """A row without a name gets the next of _C1, _C2, ... that is free, as in PuLP."""
    taken = set(given)
    free = (name for number in itertools.count(1) if (name := f"_C{number}") not in taken)
    return distinct(name or next(free) for name in given)


def _assign(items: list, attribute: str, values: np.ndarray | None) -> None:
    """Without `values`, those of an earlier solve are cleared."""
    numbers = [None] * len(items) if values is None else values.tolist()
    for item, number in zip(items, numbers, strict=True):
        setattr(item, attribute, number)
