"""Measuring a point of a saddle problem, on the user's unscaled data.

Each side of the problem has a variable t, its terms F, and a slope s that must lie in ∂F(t): Kx for
the rows of K, and −Kᵀy for its columns. A *tally* adds up over one side:
"""

import numpy as np

from ssp_dist.kernels.cones.geometry import TAIL, cone_end
from ssp_dist.kernels.jit import inline, lean_kernel
from ssp_dist.kernels.terms import EMPTY_ROW_NORM, Rows, Term, Terms, clip

VALUE = 0  # F(t)
CONJUGATE = 1  # F* at the point of its domain that is nearest to s
VIOLATION = 2  # ‖the distance of s from that domain‖²
WEIGHTED = 3  # Σ |t|·distance
SLOPES = 4  # ‖F's finite slopes‖²: the row bounds, or the costs
TARGETS = 5  # ‖the slopes nearest to 0‖², which leaves out bounds that 0 satisfies
MAGNITUDE = 6  # ‖|K||x|‖², or the same for the columns
SIZE = 7  # Σ |each term of VALUE and CONJUGATE|
CROSSED = 8  # how many terms have an empty range
ACTIVE = 9  # ‖the slopes that are violated, or hold a t other than 0‖²
LOSS_TARGETS = 10  # TARGETS and MAGNITUDE again, over the curved terms: a fit's squared losses
LOSS_MAGNITUDE = 11
SQUARES = 12  # ‖t‖²
DISTANT = 13  # the part of CONJUGATE that comes from bounds far from t
DISTANT_VIOLATION = 14  # what VIOLATION would gain if those bounds were infinite
VALUE_SIZE = 15  # Σ |each term of VALUE|
# The curved rows' squared residuals and targets, with each divided by its largest entry.
SCALED_LOSS, SCALED_TARGETS = 16, 17
# The rest are maxima.
FLATTEST = 18  # 1 / the least curvature above 0
LARGEST = 19  # the largest distance
WORST = 20  # the largest distance relative to its own row or column
UNMET = 21  # the largest distance, in floors, of those above FEASIBILITY times their own terms
HELD = 22  # the largest |t| that a bound or a curvature accounts for
EXCUSED = 23  # the largest distance above its floor, with any that rounding may hide
# These two are divided by the row's or column's largest entry: they have the other side's units.
STEEPEST = 24  # the largest slope, as in TARGETS
REACHED = 25  # the largest |s| that a slope or a curvature accounts for
# Where the errors lie. Each maximum is followed by its stored position, and by the error itself.
INFEASIBLE_AT = 26  # the distance that is furthest above its allowance
GAP_AT = 29  # the largest term of the duality gap
PLACES = INFEASIBLE_AT, GAP_AT
TALLY_LENGTH = 32

# A shift of origin adds to a row's terms and not to its violation, so no share near `tol` is safe.
FEASIBILITY = 1e-9
# What any row or column of ordinary size may miss by. Simplex codes allow the same, and numbers
# that were printed short need it.
FLOOR = 1e-7
# Terms above _LARGE count for only this share of their size, which is still far above rounding.
_LARGE, _LARGE_SHARE = 1e6, 1e-3
# A floor is at most this many times its own bound or cost, unless that is only noise beside it.
_FLOOR_PER_SLOPE, _NOISE = 1e3, 1e-13
# Times a distant bound, a reduced cost that is only rounding would keep the gap open.
_ROUNDING = 1e-13
_EPSILON = 1e-16  # A sum may lose this share of its terms.
_LARGE_ENTRY = 1e3  # Entries above this, such as timestamps, excuse a distance in proportion.
_DISTANT = 1e4  # times 1 + |t|


@inline
def allowed_violation(size: float) -> float:
    """Of a row or a column whose terms add up to `size`."""
    return FEASIBILITY * min(size, _LARGE + _LARGE_SHARE * size)


@inline
def _note(tally: np.ndarray, entry: int, key: float, index: int, error: float) -> None:
    if key > tally[entry]:
        tally[entry], tally[entry + 1], tally[entry + 2] = key, index, error


@inline
def _note_excused(tally: np.ndarray, distance: float, largest: float) -> None:
    tally[EXCUSED] = max(tally[EXCUSED], distance / max(largest / _LARGE_ENTRY, 1.0))


@inline
def _accounted_for(value: float, low: float, high: float) -> float:
    """How much of |value| a range explains, by an end that it is near or is kept from 0 by."""
    end = abs(high if value > 0 else low)
    return min(abs(value), end if 2 * abs(value) >= end else abs(clip(0.0, low, high)))


@inline
def _tally_data(tally: np.ndarray, term: Term, s: float, magnitude: float, largest: float) -> None:
    left, right, _, lower, upper = term
    tally[SLOPES] += (left * left if left > -np.inf else 0.0) + (
        right * right if left != right < np.inf else 0.0
    )
    tally[TARGETS] += clip(0.0, left, right) ** 2
    tally[MAGNITUDE] += magnitude * magnitude
    reached = _accounted_for(s, left, right)
    if reached > largest * tally[REACHED]:
        tally[REACHED] = reached / largest
    if abs(clip(0.0, left, right)) > largest * tally[STEEPEST]:
        tally[STEEPEST] = abs(clip(0.0, left, right)) / largest
    if _EPSILON * magnitude > FLOOR and min(abs(s - left), abs(s - right)) <= _EPSILON * magnitude:
        _note_excused(tally, _EPSILON * magnitude, largest)
    if left > right or lower > upper:
        tally[CROSSED] += 1


@inline
def _adds_nothing(term: Term, t: float, s: float) -> bool:
    """True of most items: t is 0, and s holds it there."""
    left, right, curvature, lower, upper = term
    is_held = ((left <= s) | (lower == 0)) & (s <= right) & (left <= right)
    return is_held & (t == 0) & (curvature == 0) & (lower <= 0) & (upper >= 0)


@inline
def _tally_point(
    tally: np.ndarray,
    index: int,
    term: Term,
    t: float,
    s: float,
    magnitude: float,
    largest: float,
    floor: float,
) -> None:
    left, right, curvature, lower, upper = term
    low = left if curvature == 0 and lower == -np.inf else -np.inf
    high = right if curvature == 0 and upper == np.inf else np.inf
    inside = clip(s, low, high)
    excess = inside - clip(inside, left, right)
    slope = abs(inside - excess)
    allowed = allowed_violation(slope + magnitude)
    least = min(floor, _FLOOR_PER_SLOPE * slope) if slope > _NOISE * floor else floor
    best = conjugate = value = 0.0
    if curvature != 0:
        best = excess / curvature
        tally[FLATTEST] = max(tally[FLATTEST], 1 / curvature)
        tally[LOSS_TARGETS] += left * left
        tally[LOSS_MAGNITUDE] += magnitude * magnitude
    elif not abs(excess) <= _ROUNDING * magnitude:
        best = excess * np.inf
    best = clip(best, lower, upper)
    distant = curvature == 0 and abs(best) > _DISTANT * (1 + abs(t))
    if distant and abs(excess) <= allowed + FEASIBILITY * least:
        # The bound may stand for infinity, and an infinite one would allow this much.
        inside, best = inside - excess, clip(0.0, lower, upper)
    if best != 0:
        conjugate = best * (inside - (right if best > 0 else left) - 0.5 * curvature * best)
        tally[CONJUGATE] += conjugate
        if distant:
            tally[DISTANT] += conjugate
            tally[DISTANT_VIOLATION] += excess * excess
        tally[SIZE] += abs(conjugate)
    if t != 0:
        value = t * ((right if t > 0 else left) + 0.5 * curvature * t)
        tally[VALUE] += value
        tally[SIZE] += abs(value)
        tally[VALUE_SIZE] += abs(value)
        tally[SQUARES] += t * t
        held = abs(t) if curvature != 0 else _accounted_for(t, lower, upper)
        tally[HELD] = max(tally[HELD], held)
        if curvature != 0:
            tally[REACHED] = max(tally[REACHED], min(abs(s), curvature * abs(t)) / largest)
    distance = abs(s - inside)
    is_rounding = curvature == 0 and abs(excess) <= _ROUNDING * magnitude
    excused = max(distance, abs(excess) if is_rounding else 0.0)
    if excused > FLOOR * least:
        _note_excused(tally, excused, largest)
    gap = value + conjugate - t * inside + distance * abs(t)
    _note(tally, GAP_AT, gap, index, gap)
    if distance != 0 or t != 0:
        tally[ACTIVE] += clip(s, left, right) ** 2
    if distance != 0:
        tally[VIOLATION] += distance * distance
        tally[WEIGHTED] += distance * abs(t)
        tally[LARGEST] = max(tally[LARGEST], distance)
        tally[WORST] = max(tally[WORST], distance / (floor + abs(inside) + magnitude))
        if distance > allowed:
            tally[UNMET] = max(tally[UNMET], distance / least)
        _note(tally, INFEASIBLE_AT, distance / (allowed + FEASIBILITY * least), index, distance)


@inline
def _row_sums(rows: Rows, i: int, point: np.ndarray) -> tuple[float, float, float, float]:
    """A row's activity, the sum of its |terms|, its largest entry, and its norm² in the steps."""
    indptr, indices, data, _ = rows
    activity = magnitude = norm = largest = 0.0
    for k in range(indptr[i], indptr[i + 1]):
        part = data[k] * point[indices[k], 0]
        activity += part
        magnitude += abs(part)
        largest = max(largest, abs(data[k]))
        norm += data[k] * data[k] * point[indices[k], 1]
    return activity, magnitude, largest, norm


@inline
def _add_products(rows: Rows, i: int, y: float, product: np.ndarray) -> None:
    indptr, indices, data, _ = rows
    for k in range(indptr[i], indptr[i + 1]):
        product[indices[k], 0] += data[k] * y
        product[indices[k], 1] += abs(data[k] * y)


@inline
def _survey_tail(
    rows: Rows, head: int, y: np.ndarray, point: np.ndarray, tally: np.ndarray, product: np.ndarray
) -> tuple[float, float, float, float]:
    """Tallies a cone's tail. Gives the sums of a row whose activity is the tail's length."""
    squares = magnitudes = most = norms = 0.0
    for i in range(head + 1, cone_end(rows.terms.curvature, head)):
        activity, magnitude, largest, norm = _row_sums(rows, i, point)
        b = rows.terms.left[i]
        term = b, b, 0.0, -np.inf, np.inf
        _tally_data(tally, term, activity, magnitude, largest if largest > 0 else 1.0)
        squares, magnitudes = squares + (activity - b) ** 2, magnitudes + (magnitude + abs(b)) ** 2
        most, norms = max(most, largest), norms + norm
        if y[i] != 0:
            _add_products(rows, i, y[i], product)
            tally[VALUE] += b * y[i]
            tally[SIZE] += abs(b * y[i])
            tally[VALUE_SIZE] += abs(b * y[i])
            tally[SQUARES] += y[i] * y[i]
            tally[ACTIVE] += b * b
    return np.sqrt(squares), np.sqrt(magnitudes), most, norms


@lean_kernel
def survey_rows(
    rows: Rows,
    y: np.ndarray,
    point: np.ndarray,
    floor: float,
    first: int,
    tally: np.ndarray,
    product: np.ndarray,
    slack: np.ndarray,
) -> None:
    """Adds to the rows' tally, and to `product`, whose two columns are Kᵀy and |K|ᵀ|y|.

    `point` has a row (x, step) for each coordinate. slack_i is how far x may go, in that metric,
    before y_i has to move; it is at most 0 where y_i is moving. A row's WORST is measured against
    at least `floor`, or its largest entry if that is smaller. `first` is the stored position
    of the first row. A cone counts as its head, with the length of its tail taken off the activity.
    """
    left, right, curvature, lower, upper = rows.terms
    for i in range(y.size):
        if curvature[i] == TAIL:
            slack[i] = max(slack[i - 1], 0.0)
            continue
        activity, magnitude, largest, norm = _row_sums(rows, i, point)
        is_head = i + 1 < y.size and curvature[i + 1] == TAIL
        if is_head:
            of_tail = _survey_tail(rows, i, y, point, tally, product)
            activity, magnitude = activity - of_tail[0], magnitude + of_tail[1]
            largest, norm = max(largest, of_tail[2]), norm + of_tail[3]
        term = left[i], right[i], curvature[i], lower[i], upper[i]
        largest = largest if largest > 0 else 1.0
        _tally_data(tally, term, activity, magnitude, largest)
        if curvature[i] != 0 and norm != 0:
            tally[SCALED_LOSS] += ((activity - left[i]) / largest) ** 2
            tally[SCALED_TARGETS] += (left[i] / largest) ** 2
        if not _adds_nothing(term, y[i], activity):
            _add_products(rows, i, y[i], product)
            own_floor = min(floor, largest)
            _tally_point(tally, first + i, term, y[i], activity, magnitude, largest, own_floor)
        slope = activity - curvature[i] * y[i]
        below = np.inf if y[i] <= lower[i] else slope - (right[i] if y[i] > 0 else left[i])
        above = np.inf if y[i] >= upper[i] else (left[i] if y[i] < 0 else right[i]) - slope
        if is_head and y[i] != 0:  # Its tail may turn, even where the head is fixed.
            below = min(below, 0.0)
        slack[i] = min(below, above) / np.sqrt(norm if norm > 0 else EMPTY_ROW_NORM)


@lean_kernel
def survey_columns(
    terms: Terms, x: np.ndarray, product: np.ndarray, floors: np.ndarray, tally: np.ndarray
) -> None:
    """`floors` are the columns' largest entries, or 0 for a ray, which is allowed no floor."""
    left, right, curvature, lower, upper = terms
    for j in range(x.size):
        term = left[j], right[j], curvature[j], lower[j], upper[j]
        s, magnitude, largest = -product[j, 0], product[j, 1], floors[j] if floors[j] > 0 else 1.0
        _tally_data(tally, term, s, magnitude, largest)
        if not _adds_nothing(term, x[j], s):
            _tally_point(tally, j, term, x[j], s, magnitude, largest, min(floors[j], 1.0))
