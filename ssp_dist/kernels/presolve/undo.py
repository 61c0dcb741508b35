"""Playing a window's tape: backwards for postsolve, and forwards for a warm start.

`x` holds the value of each column. `duals` holds the multiplier y of each row, and the slope
c − aᵀy of each column. A ray is undone as a point of the LP whose costs and finite bounds are 0.
No step asks whether a value is at a bound, so a point inside the bounds keeps its duality gap.
"""

import numpy as np

from ssp_dist.kernels.jit import inline, lean_exact_kernel
from ssp_dist.kernels.presolve import tape
from ssp_dist.kernels.presolve.verdicts import without_noise
from ssp_dist.kernels.presolve.window import divided

# Sums lose less than this share of ROUNDING. What is taken for 0 must not spoil a certificate.
_NOISE_SHARE = 0.2


@inline
def _datum(value: float, is_ray: bool) -> float:
    return 0.0 if is_ray and abs(value) < np.inf else value


@inline
def _less_terms(start: float, terms: np.ndarray, vector: np.ndarray) -> float:
    total, size = start, abs(start)
    for term in terms:
        total -= term.value * vector[term.line]
        size += abs(term.value * vector[term.line])
    return without_noise(total, _NOISE_SHARE * size)


@inline
def _clip(value: float, lower: float, upper: float) -> float:
    return min(max(value, lower), upper)


@lean_exact_kernel
def undo_values(steps: np.ndarray, terms: np.ndarray, x: np.ndarray, is_ray: bool) -> None:
    """The columns that were removed begin at 0."""
    end = terms.size
    for s in range(steps.size - 1, -1, -1):
        step = steps[s]
        own, end = terms[end - step.terms : end], end - step.terms
        if step.kind == tape.FIX:
            x[step.line] = _datum(step.lower, is_ray)
        elif step.kind == tape.ABSORB or step.kind == tape.MERGE:
            lower, upper = _datum(step.other_lower, is_ray), _datum(step.other_upper, is_ray)
            if step.kind == tape.ABSORB:
                low = _less_terms(lower, own, x) if lower > -np.inf else lower
                high = _less_terms(upper, own, x) if upper < np.inf else upper
            else:
                low, high = x[step.other] - upper, x[step.other] - lower
            low, high = divided(low, high, step.value)
            value = _clip(x[step.line], low, high)
            x[step.line] = _clip(value, _datum(step.lower, is_ray), _datum(step.upper, is_ray))
            if step.kind == tape.MERGE:
                rest = x[step.other] - step.value * x[step.line]
                rest = without_noise(rest, _NOISE_SHARE * abs(x[step.other]))
                x[step.other] = _clip(rest, lower, upper)


@lean_exact_kernel
def undo_duals(steps: np.ndarray, terms: np.ndarray, duals: np.ndarray, is_ray: bool) -> None:
    """The lines that were removed begin at 0."""
    end = terms.size
    for s in range(steps.size - 1, -1, -1):
        step = steps[s]
        own, end = terms[end - step.terms : end], end - step.terms
        if step.kind == tape.FIX:
            duals[step.line] = _less_terms(_datum(step.value, is_ray), own, duals)
        elif step.kind == tape.BOUND:
            # What rests on a bound that came from the row goes back to the row.
            dual = duals[step.other]
            moved = max(dual + _datum(step.lower, is_ray), 0.0)
            moved += min(dual + _datum(step.upper, is_ray), 0.0)
            duals[step.line], duals[step.other] = moved / step.value, dual - moved
        elif step.kind == tape.ELIMINATE:
            start = _datum(step.lower, is_ray) + step.value * duals[step.line]
            duals[step.line] = _less_terms(start, own, duals) / step.value
        elif step.kind == tape.ABSORB:
            duals[step.line] -= step.value * duals[step.other]
        elif step.kind == tape.MERGE:
            duals[step.line] = step.value * duals[step.other]
        elif step.kind == tape.LINEARISE:
            duals[step.line] -= _datum(step.value, is_ray)
        else:
            # A forcing row gets the least multiplier that holds all its columns at their bounds.
            size = 1.0 if step.kind == tape.CONFLICT else 0.0
            if step.kind == tape.FORCE:
                for term in own:
                    size = max(size, step.value * duals[term.line] / term.value)
            duals[step.line] = step.value * size
            for term in own:
                duals[term.line] -= term.value * duals[step.line]


@lean_exact_kernel
def redo(steps: np.ndarray, terms: np.ndarray, point: np.ndarray, rows: int) -> None:
    """Turns a point, with y for the rows and x for the columns, into one of the reduced LP."""
    first = 0
    for step in steps:
        own, first = terms[first : first + step.terms], first + step.terms
        if step.kind == tape.ELIMINATE:
            point[step.line] -= _less_terms(step.lower, own, point) / step.value
        elif step.kind == tape.MERGE or (step.kind == tape.BOUND and step.other < rows):
            point[step.other] += step.value * point[step.line]
