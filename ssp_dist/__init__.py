"""Sparse convex problems larger than memory, solved by stochastic subgradient projection."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ssp_dist.api.linprog import linprog as linprog
    from ssp_dist.api.solve import solve as solve
    from ssp_dist.api.spsolve import spsolve as spsolve
    from ssp_dist.errors import ClusterError as ClusterError
    from ssp_dist.errors import InputError as InputError
    from ssp_dist.errors import InputWarning as InputWarning
    from ssp_dist.problems.composite.problem import CompositeProblem as CompositeProblem
    from ssp_dist.problems.linear import LeastSquares as LeastSquares
    from ssp_dist.problems.linear import LinearProgram as LinearProgram
    from ssp_dist.problems.reading import read as read
    from ssp_dist.result import Progress as Progress
    from ssp_dist.result import Result as Result

__version__ = "0.2.0"

# Imported on first use, so that `--help` does not wait for numba.
_HOMES = {
    "ClusterError": "errors",
    "CompositeProblem": "problems.composite.problem",
    "InputError": "errors",
    "InputWarning": "errors",
    "LeastSquares": "problems.linear",
    "LinearProgram": "problems.linear",
    "Progress": "result",
    "Result": "result",
    "linprog": "api.linprog",
    "read": "problems.reading",
    "solve": "api.solve",
    "spsolve": "api.spsolve",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
