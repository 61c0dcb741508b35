"""A solver for linopy, and so for PyPSA: after importing this module, `solver_name="ssp"`."""

import warnings
from typing import Any

from ssp_dist.api.modellers.modelling import Log
from ssp_dist.core.extras import require
from ssp_dist.result import Result

linopy = require("linopy", "linopy")

from ssp_dist.api.modellers.linopy_model import LinopyLp  # noqa: E402

__all__ = ["solve"]


class Outcome(tuple[str, str]):
    """linopy's (status, termination condition), with ssp-dist's own `result`."""

    result: Result


def solve(model: Any, *, relax: bool = False, **options: Any) -> Outcome:
    """Takes the place of `model.solve()`, with the keywords of `ssp_dist.solve`.

    `relax` drops integrality. The Result's vectors follow `model.matrices.vlabels` and `clabels`.
    """
    lp = LinopyLp(model, relax)
    model.reset_solution()
    model.solver = None
    result = lp.solve(options, Log())
    outcome = Outcome(model.assign_result(lp.translate(result)))
    outcome.result = result
    return outcome


try:
    from ssp_dist.api.modellers.linopy_solver import register

    register()
except (AttributeError, ImportError, LookupError, TypeError, ValueError) as error:
    warnings.warn(
        f'linopy {linopy.__version__} has changed how it finds solvers, so solver_name="ssp" does '
        f"not work ({error!r}). Call ssp_dist.linopy.solve(model), or install linopy 0.10",
        RuntimeWarning,
        stacklevel=2,
    )
