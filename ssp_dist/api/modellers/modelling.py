"""What the adapters for modelling tools share."""

import contextlib
import dataclasses
import os
import sys
from array import array
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from ssp_dist.api.answer import Answer
from ssp_dist.api.solve import solve
from ssp_dist.core.progress_log import ProgressLog
from ssp_dist.core.table import Names
from ssp_dist.errors import InputError
from ssp_dist.methods.saddle.shortfall import with_name
from ssp_dist.problems.linear import LinearProgram
from ssp_dist.problems.quadratic import sign_needed
from ssp_dist.result import Progress, Result
from ssp_dist.store.base import Side


class Log(NamedTuple):
    """Where a run's progress and its result are written."""

    on_screen: bool = False
    path: str | os.PathLike[str] | None = None


def refuse_integers(names: Iterable[str], remedy: str) -> None:
    for name in names:
        raise InputError(
            f"the variable {name!r} is an integer, and ssp-dist solves only continuous models; "
            f"{remedy} solves it without integrality"
        )


def quadratic_cost(Q: Any, name_of: Callable[[int], str], maximize: bool = False) -> Any:
    """The symmetric matrix of the objective's term ½xᵀQx, where Q is sparse or None."""
    if Q is None:
        return None
    q = Q.diagonal()
    for at in np.flatnonzero(q > 0 if maximize else q < 0)[:1]:
        cause = f"the square of {name_of(int(at))!r} makes the problem non-convex"
        raise InputError(f"{cause}: {sign_needed(maximize)}")
    return (Q + Q.T) / 2


def solve_lp(options: dict[str, Any], log: Log, *arrays: Any, **keywords: Any) -> Result:
    """`options` are those of `solve`, and the rest are those of LinearProgram."""
    return solve_logged(
        LinearProgram(*arrays, **keywords, memory=options.get("memory")), options, log
    )


def solve_logged(
    problem: LinearProgram,
    options: dict[str, Any],
    log: Log,
    amend: Callable[[Result], Result] = lambda result: result,
) -> Result:
    """Solves with the keywords `options`. The result passes through `amend` before it is logged."""
    with contextlib.ExitStack() as cleanup:
        streams = [sys.stdout] if log.on_screen else []
        if log.path:
            streams.append(cleanup.enter_context(open(log.path, "w", encoding="utf-8")))

        def write(text: object) -> None:
            for stream in streams:
                print(text, file=stream, flush=True)

        def observe(progress: Progress) -> object:
            lines.measured(progress)
            return callback and callback(progress)

        lines, callback = ProgressLog(write), options.get("callback")
        if streams:
            options = options | {"callback": observe}
        result = amend(solve(problem, **options))
        write(result)
        return result


def with_names(
    result: Result, names: Callable[[Side, np.ndarray], list[str]], shape: tuple[int, int]
) -> Result:
    """Names the items of a problem that was solved without names, if the result speaks of any.

    `names(side, positions)` gives those of some rows or columns.
    """
    if result.status in ("infeasible", "unbounded"):
        assert isinstance(result._details, Answer)
        sides: dict[Side, int] = {"rows": shape[0], "columns": shape[1]}
        known = {side: Names.of(names(side, np.arange(size))) for side, size in sides.items()}
        result._details.set_names(known.get)
    text = with_name(result._shortfall, lambda side, at: names(side, np.array([at]))[0])
    return dataclasses.replace(result, _shortfall=text)


def distinct(names: Iterable[str]) -> list[str]:
    """Numbers the repeats of a name, as in x, x#2: solutions are matched by name."""
    found = list(names)
    taken, seen = set(found), dict.fromkeys(found, 0)
    for place, name in enumerate(found if len(taken) < len(found) else ()):
        seen[name] += 1
        if seen[name] > 1:
            while f"{name}#{seen[name]}" in taken:
                seen[name] += 1
            found[place] = f"{name}#{seen[name]}"
    return found


def start_from(values: Iterable[float | None], duals: Iterable[float | None]) -> Any:
    """Gives the `warm_start` of the numbers that a model holds, or None if it has no values."""
    x, y = (limits(numbers, np.nan) for numbers in (values, duals))
    if np.isnan(x).all():
        return None
    return np.nan_to_num(x), None if np.isnan(y).all() else np.nan_to_num(y)


def limits(bounds: Iterable[float | None], absent: float) -> np.ndarray:
    return np.array([absent if bound is None else bound for bound in bounds], np.float64)


class SparseRows:
    """A matrix that is given a row at a time."""

    def __init__(self) -> None:
        self._columns, self._values, self._ends = array("q"), array("d"), array("q", [0])

    def add(self, columns: Iterable[int], values: Iterable[float]) -> None:
        self._columns.extend(columns)
        self._values.extend(values)
        self._ends.append(len(self._values))

    def matrix(self, width: int) -> Any:
        from scipy.sparse import csr_array

        arrays = tuple(map(np.asarray, (self._values, self._columns, self._ends)))
        return csr_array(arrays, (len(self._ends) - 1, width))
