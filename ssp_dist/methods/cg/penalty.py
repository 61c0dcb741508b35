"""The penalty ρ of the augmented Lagrangian, and when the multipliers λ are updated.

A larger ρ needs fewer updates, but more iterations for each unless the Hessian is factored.
"""

from ssp_dist.methods.cg.state import CgState

FIRST_PENALTY = 3.0
_HIGH_PENALTY, _MOST_PENALTY = 1e4, 1e24  # a run with a factor goes straight up to the first
_SLOW_GROWTH, _FAST_GROWTH, _STALLED_GROWTH = 3.0, 10.0, 100.0
_INNER_ERROR = 0.1  # λ is updated once the gradient's square is this share of its move's
_GOOD_FALL, _NO_FALL = 0.3, 0.9  # of the squared violation, from one update to the next
_FEW_STALLS = 2  # updates in a row with no fall; more suggest that there is no feasible point
_RAY_PENALTY, _MOST_PROOFS = 1e10, 8  # from this ρ the equations' part in the forces is negligible


def is_near_enough(s: CgState, squared_gradient: float) -> bool:
    """Whether λ may be updated before x is stationary."""
    # A violation that will not fall may wait on a weak direction that has not come to light.
    wary = s.stalls >= _FEW_STALLS or s.penalty > _HIGH_PENALTY
    slow = s.multiplier_moves > _GOOD_FALL * s.penalty * s.last_violation
    return squared_gradient <= _INNER_ERROR * s.multiplier_moves and not (wary and slow)


def adapt(s: CgState, factored: bool) -> bool:
    """Sets ρ at an update of λ. Returns whether the forces are worth trying as a Farkas ray."""
    violation, before = s.multiplier_moves / s.penalty, s.penalty
    s.stalls = s.stalls + 1 if violation > _NO_FALL * s.last_violation else 0
    growth = 1.0
    if s.stalls > _FEW_STALLS:
        growth = _STALLED_GROWTH
    elif violation > _GOOD_FALL * s.last_violation or (factored and before < _HIGH_PENALTY):
        growth = _FAST_GROWTH if factored or s.stalls else _SLOW_GROWTH
    s.penalty, s.last_violation = min(before * growth, _MOST_PENALTY), violation
    return s.stalls > _FEW_STALLS and before >= _RAY_PENALTY and s.proofs_tried < _MOST_PROOFS
