"""What the range of a row's activity says about the row, allowing for rounding."""

from ssp_dist.kernels.jit import inline

# A forcing row holds only with all its columns at the bounds of its least, or its most, activity.
KEPT, SINGLETON, FORCES_LEAST, FORCES_MOST, DROPPED, ABOVE_UPPER, BELOW_LOWER = range(7)

ROUNDING = 1e-14
NO_BOUND = 1e20
# A row that is missed by less may come from numbers printed short. It is taken as met, and the test
# of the answer on the user's problem decides.
_DOUBTFUL, _DOUBTFUL_SHARE = 1e-7, 1e-12

Pair = tuple[float, float]


@inline
def is_missed(excess: float, size: float) -> bool:
    return excess > max(_DOUBTFUL, _DOUBTFUL_SHARE * size)


@inline
def without_noise(total: float, size: float) -> float:
    """Gives 0 for a sum that is only rounding. `size` is the sum of its |terms|."""
    return 0.0 if abs(total) <= ROUNDING * size else total


@inline
def verdict_on_row(bounds: Pair, activity: Pair, sizes: Pair, entries: int) -> int:
    """Each pair is (low, high). `sizes` are the sums of |terms| in the two ends of `activity`."""
    (lower, upper), (least, most) = bounds, activity
    least_error, most_error = ROUNDING * sizes[0], ROUNDING * sizes[1]
    if is_missed(least - upper, sizes[0]):
        return ABOVE_UPPER
    if is_missed(lower - most, sizes[1]):
        return BELOW_LOWER
    if entries == 0 or (least >= lower - least_error and most <= upper + most_error):
        return DROPPED
    if least >= upper - least_error:
        return FORCES_LEAST
    if most <= lower + most_error:
        return FORCES_MOST
    return SINGLETON if entries == 1 else KEPT
