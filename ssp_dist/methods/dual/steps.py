"""How ssp-dual chooses its step lengths as it goes."""

import numpy as np

# The settings below were chosen on the Netlib LPs as a whole, by geometric mean of passes.
_SMOOTHING = 0.5
_EVEN_SHARE = 0.01  # a coordinate counts as having moved at least this share of the average
_MEMORY = 0.9  # a coordinate's factor fades towards 1
_MOST_FACTOR = 1e4
_MOST_BALANCE_CHANGE = 1e3
_ONE_SIDED_CHANGE = 10.0  # one side rests, and the other has a straight way to go
_OVERLAP_DECAY = 0.99


def rebalance(
    step: np.ndarray, factor: np.ndarray, move: np.ndarray, pressure: np.ndarray
) -> tuple[float, np.ndarray]:
    """The change of the common step length, and each coordinate's new factor, after a restart.

    The method's error bound grows with Σ_j Δx_j²/step_j + Σ_i Δy_i²/σ_i, where Δ is the way to the
    solution and 1/σ_i = Σ_j K_ij² step_j. With pressure_j = Σ_i K_ij² Δy_i², it is least at

        step_j = |Δx_j| / √pressure_j.

    The move since the last restart stands in for Δ.
    """
    of_x, of_y = move**2 / step, pressure * step
    total_x, total_y = float(of_x.sum()), float(of_y.sum())
    if not total_x + total_y < np.inf or total_x == total_y == 0:
        return 1.0, factor
    if total_x == 0 or total_y == 0:
        return _ONE_SIDED_CHANGE if total_x else 1 / _ONE_SIDED_CHANGE, factor
    floor = _EVEN_SHARE / step.size
    ratio = (of_x / total_x + floor) / (of_y / total_y + floor)
    factor = np.clip(factor**_MEMORY * ratio ** (_SMOOTHING / 2), 1 / _MOST_FACTOR, _MOST_FACTOR)
    change = (total_x / total_y) ** (_SMOOTHING / 2)
    return min(max(change, 1 / _MOST_BALANCE_CHANGE), _MOST_BALANCE_CHANGE), factor


def next_overlap(
    overlap: float, changes: list[np.ndarray], total: np.ndarray, step: np.ndarray
) -> float:
    """How far the workers' moves add up in one direction: 1 if unrelated, W if all the same.

    Each worker damps its steps by this. W is always safe, and mostly far too much; at 0.8 times
    what was measured, the iterates stall.
    """
    apart = sum(float(np.einsum("j,j,j", change, change, step)) for change in changes)
    if not apart > 0:
        return overlap
    together = float(np.einsum("j,j,j", total, total, step))
    return min(len(changes), max(1.0, together / apart, _OVERLAP_DECAY * overlap))
