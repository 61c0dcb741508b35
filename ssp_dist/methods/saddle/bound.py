"""The bound on the optimum that a point's y proves, by weak duality."""

from ssp_dist.core.settings import DEFAULT_TOL, Settings
from ssp_dist.kernels.saddle import survey as t
from ssp_dist.methods.saddle.termination import Errors, Tallies
from ssp_dist.problems.saddle import Saddle

_ROUNDING = 1e-14  # of the objectives' terms


def proved_bound(
    saddle: Saddle, tallies: Tallies, settings: Settings, earlier: float | None = None
) -> float | None:
    """Gives the dual objective if y is feasible, or the `earlier` bound if that is tighter.

    A loose tolerance excuses no violation here. What the slight ones could be worth is taken off.
    """
    if saddle.least_squares:
        return None
    errors, tol = Errors(saddle, tallies), min(settings.tol, DEFAULT_TOL)
    variables, constraints = errors.columns.tally, errors.rows.tally
    # These are bounds on the problem as it is minimised.
    found = [] if earlier is None else [saddle.sense * earlier]
    rounding = _ROUNDING * (variables[t.SIZE] + constraints[t.SIZE] + abs(saddle.offset))
    constant = saddle.sense * saddle.offset - rounding
    if errors.columns.error(tol) <= tol and abs(errors.dual) < float("inf"):
        found.append(errors.dual - variables[t.WEIGHTED] + constant)
    if not found:
        return None
    # A point that counts as feasible may lie just beyond the optimum, and the bound yields to it.
    ceiling = errors.primal + constant if errors.rows.error(tol) <= tol else float("inf")
    return saddle.sense * min(max(found), ceiling) + 0.0
