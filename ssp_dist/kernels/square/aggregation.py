"""Pairs of unknowns, and the matrix between them (Notay, ETNA 37, 2010).

An *aggregate* is a set of unknowns that move together on the coarse level. Sweeps must remove any
error that varies within it, which they do quickly if a pair's *quality*

    −aᵢⱼ·(1/wᵢ + 1/wⱼ)

is not small, where w is the sum of the diagonal entries that an unknown stands for.
"""

import numpy as np

from ssp_dist.kernels.integers import signed, unsigned
from ssp_dist.kernels.jit import lean_kernel
from ssp_dist.kernels.square.matrix import Inner

LEFT_OUT, FREE = -1, -2
_LEAST_QUALITY, _LEAST_TO_JOIN = 0.1, 0.3  # for a new pair, and to join one that is made
_OF_STRONGEST = 0.3  # A link that is weaker beside the row's strongest makes no pair.
_CLEARLY = 1.01  # Among equal links the first wins, which keeps the aggregates of a grid aligned.
_DOMINANT = 1.5  # Sweeps alone settle a row whose diagonal is so many times the rest.
_ONE = unsigned(1)


@lean_kernel
def leave_out_dominant(inner: Inner, of_outer: np.ndarray, pairs: np.ndarray) -> None:
    """`of_outer` has each row's Σ|E|."""
    lower, diagonal, upper = inner
    for i in range(unsigned(pairs.size)):
        rest = of_outer[i]
        for k in range(lower.indptr[i], lower.indptr[i + _ONE]):
            rest += abs(lower.data[k])
        for k in range(upper.indptr[i], upper.indptr[i + _ONE]):
            rest += abs(upper.data[k])
        pairs[i] = LEFT_OUT if abs(diagonal[i]) >= _DOMINANT * rest else FREE


@lean_kernel
def pair(inner: Inner, sign: float, ease: np.ndarray, pairs: np.ndarray, w: np.ndarray) -> int:
    """Numbers the pairs of the FREE unknowns, and gives their count. `ease` is 1/w for each.

    `sign` is that of the diagonal. `w` is filled for the pairs.
    """
    count = 0
    for i in range(unsigned(pairs.size)):
        if pairs[i] != FREE:
            continue
        best, partner, strongest, nearest = 0.0, i, 0.0, i
        for half in (inner.upper, inner.lower):
            for k in range(half.indptr[i], half.indptr[i + _ONE]):
                j = unsigned(half.indices[k])
                quality = -sign * half.data[k] * (ease[i] + ease[j])
                if quality > _CLEARLY * strongest and pairs[j] != LEFT_OUT:
                    strongest, nearest = quality, j
                if quality > _CLEARLY * best and pairs[j] == FREE:
                    best, partner = quality, j
        if best >= max(_LEAST_QUALITY, _OF_STRONGEST * strongest):
            pairs[i] = pairs[partner] = count
            w[count] = 1 / ease[i] + 1 / ease[partner]
            count += 1
            continue
        if pairs[nearest] >= 0:
            link, joined = strongest / (ease[i] + ease[nearest]), pairs[nearest]
            if link * (ease[i] + 1 / w[joined]) >= _LEAST_TO_JOIN:
                pairs[i] = joined
                w[joined] += 1 / ease[i]
                continue
        pairs[i], w[count] = count, 1 / ease[i]
        count += 1
    return count


@lean_kernel
def list_members(aggregates: np.ndarray, ends: np.ndarray, members: np.ndarray) -> None:
    """`ends` starts as zeros, one more than there are aggregates, and ends as their pointers."""
    for i in range(aggregates.size):
        if aggregates[i] >= 0:
            ends[unsigned(aggregates[i])] += 1
    for a in range(_ONE, unsigned(ends.size)):
        ends[a] += ends[a - _ONE]
    for i in range(aggregates.size - 1, -1, -1):
        if aggregates[i] >= 0:
            a = unsigned(aggregates[i])
            ends[a] -= 1
            members[ends[a]] = i


@lean_kernel
def add_up(
    fine: Inner,
    aggregates: np.ndarray,
    starts: np.ndarray,
    members: np.ndarray,
    places: np.ndarray,
    coarse: Inner,
) -> None:
    """coarse = PᵀAP, where P copies an aggregate's value to its members. `places` starts as −1."""
    lower, diagonal, upper = coarse
    low = up = 0
    lower.indptr[0] = upper.indptr[0] = 0
    for a in range(diagonal.size):
        own, first_low, first_up = 0.0, low, up
        for member in range(starts[unsigned(a)], starts[unsigned(a + 1)]):
            i = unsigned(members[member])
            own += fine.diagonal[i]
            for half in (fine.lower, fine.upper):
                for k in range(half.indptr[i], half.indptr[i + _ONE]):
                    other, value = signed(aggregates[half.indices[k]]), half.data[k]
                    if other == a:
                        own += value
                    elif other > a:
                        at = places[unsigned(other)]
                        if at >= first_up:
                            upper.data[unsigned(at)] += value
                        else:
                            upper.indices[unsigned(up)], upper.data[unsigned(up)] = other, value
                            places[unsigned(other)] = up
                            up += 1
                    elif other >= 0:
                        at = places[unsigned(other)]
                        if at >= first_low:
                            lower.data[unsigned(at)] += value
                        else:
                            lower.indices[unsigned(low)], lower.data[unsigned(low)] = other, value
                            places[unsigned(other)] = low
                            low += 1
        # From here on, this aggregate's place is one in the lower half.
        diagonal[unsigned(a)], places[unsigned(a)] = own, -1
        lower.indptr[unsigned(a + 1)], upper.indptr[unsigned(a + 1)] = low, up
