"""What the adapters for modelling tools share."""

from array import array
from collections.abc import Iterable
from typing import Any

import numpy as np

from ssp_dist.api.solve import solve
from ssp_dist.errors import InputError
from ssp_dist.problems.linear import LinearProgram
from ssp_dist.result import Result


def refuse_integers(names: Iterable[str], remedy: str) -> None:
    for name in names:
        raise InputError(
            f"the variable {name!r} is an integer, and ssp-dist solves only continuous models; "
            f"{remedy} solves it without integrality"
        )


def solve_lp(options: dict[str, Any], *arrays: Any, **keywords: Any) -> Result:
    """`options` are those of `solve`, and the rest are those of LinearProgram."""
    return solve(LinearProgram(*arrays, **keywords, memory=options.get("memory")), **options)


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
