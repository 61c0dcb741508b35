"""What the adapters for modelling tools share."""

from array import array
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ssp_dist.api.answer import Answer
from ssp_dist.api.solve import solve
from ssp_dist.core.table import ONLY_SQUARES, Names
from ssp_dist.errors import InputError
from ssp_dist.problems.linear import LinearProgram
from ssp_dist.problems.quadratic import sign_needed
from ssp_dist.result import Result


def refuse_integers(names: Iterable[str], remedy: str) -> None:
    for name in names:
        raise InputError(
            f"the variable {name!r} is an integer, and ssp-dist solves only continuous models; "
            f"{remedy} solves it without integrality"
        )


def diagonal(Q: Any, name_of: Callable[[int], str], maximize: bool = False) -> np.ndarray | None:
    """The quadratic costs of the objective's term ½xᵀQx, where Q is sparse or None."""
    if Q is None:
        return None
    symmetric = (Q + Q.T).tocoo()
    for at in np.flatnonzero((symmetric.row != symmetric.col) & (symmetric.data != 0))[:1]:
        first, second = map(name_of, sorted((int(symmetric.row[at]), int(symmetric.col[at]))))
        raise InputError(f"the objective multiplies {first!r} by {second!r}, and {ONLY_SQUARES}")
    q = Q.diagonal()
    for at in np.flatnonzero(q > 0 if maximize else q < 0)[:1]:
        cause = f"the square of {name_of(int(at))!r} makes the problem non-convex"
        raise InputError(f"{cause}: {sign_needed(maximize)}")
    return q


def solve_lp(options: dict[str, Any], *arrays: Any, **keywords: Any) -> Result:
    """`options` are those of `solve`, and the rest are those of LinearProgram."""
    return solve(LinearProgram(*arrays, **keywords, memory=options.get("memory")), **options)


def add_names(result: Result, rows: Iterable[str], columns: Iterable[str]) -> None:
    """For a problem that was solved without names."""
    assert isinstance(result._details, Answer)
    result._details.set_names({"rows": Names.of(rows), "columns": Names.of(columns)}.get)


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
