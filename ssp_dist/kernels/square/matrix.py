"""A part of a square matrix as L + D + U + E, and what its entries show about the whole.

A *part* is a run of rows, with the unknowns of the same numbers. L, D and U are its entries on
those unknowns: below, on and above the diagonal. E has its entries on all others.
"""

from typing import NamedTuple

import numpy as np

from ssp_dist.kernels.integers import signed, unsigned
from ssp_dist.kernels.jit import inline, lean_kernel

# What `survey` adds up: counts of rows, and then sums over the entries off the diagonal.
POSITIVE, NEGATIVE, EMPTY = 0, 1, 2  # by their diagonal entries; an empty row has no entry at all
STRICT, BALANCED, LIGHT = 3, 4, 5  # whose diagonal outweighs the rest, equals it, or falls short
WEAK = 6  # whose diagonal is too small to sweep on
LIKE_SIGNED = 7  # entries with the sign of their row's diagonal
SKEW, SQUARES = 8, 9  # a random sum that cancels where aᵢⱼ = aⱼᵢ, and Σ aᵢⱼ²

_MARGIN, _ROUNDING = 1e-9, 1e-14  # of a diagonal entry, for a strict row and for a balanced one
_WEAK = 1e-3  # of the row's largest entry
_ONE = unsigned(1)
_MIXERS = tuple(map(unsigned, (0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F, 0xD6E8FEB86659FD93)))


class Csr(NamedTuple):
    indptr: np.ndarray
    indices: np.ndarray
    data: np.ndarray


class Inner(NamedTuple):
    lower: Csr
    diagonal: np.ndarray
    upper: Csr


class Outer(NamedTuple):
    """The entries of E, row after row."""

    rows: np.ndarray
    columns: np.ndarray
    data: np.ndarray


def empty_survey() -> tuple[np.ndarray, np.ndarray]:
    """The `sums` and the `hashes` of `survey`."""
    return np.zeros(SQUARES + 1), np.zeros(2, np.int64)


@lean_kernel
def split(rows: Csr, row: int, first: int, inner: Inner, outer: Outer, used: int) -> int:
    """Appends whole rows, from the part's `row` on. The part begins with the unknown `first`.

    `outer` has `used` entries, and their new number is returned.
    """
    lower, diagonal, upper = inner
    low, up, out = unsigned(lower.indptr[row]), unsigned(upper.indptr[row]), unsigned(used)
    for r in range(unsigned(rows.indptr.size - 1)):
        i = unsigned(row) + r
        diagonal[i] = 0.0
        for k in range(rows.indptr[r], rows.indptr[r + _ONE]):
            j, value = unsigned(signed(rows.indices[k]) - first), rows.data[k]
            if j < i:
                lower.indices[low], lower.data[low] = j, value
                low += _ONE
            elif j == i:
                diagonal[i] = value
            elif j < unsigned(diagonal.size):
                upper.indices[up], upper.data[up] = j, value
                up += _ONE
            else:
                outer.rows[out], outer.columns[out], outer.data[out] = i, rows.indices[k], value
                out += _ONE
        lower.indptr[i + _ONE], upper.indptr[i + _ONE] = low, up
    return signed(out)


@inline
def _pair_hash(i: int, j: int) -> int:
    """A number of 16 bits that changes its sign when i and j change places."""
    mixed = (min(i, j) * _MIXERS[0]) ^ (max(i, j) * _MIXERS[1])
    number = signed(((mixed ^ (mixed >> unsigned(32))) * _MIXERS[2]) >> unsigned(48)) + 1
    return number if i < j else -number


@lean_kernel
def survey(
    rows: Csr,
    bits: np.ndarray,
    first: int,
    weights: np.ndarray,
    is_strict: np.ndarray,
    sums: np.ndarray,
    hashes: np.ndarray,
) -> None:
    """For whole rows from the number `first` on. A row's weight is 1 over its largest entry.

    `bits` is the data seen as integers, in which a change of 1 is one rounding at any size.
    `hashes` gains a sum that cancels where the pattern is symmetric, and one of those integers.
    """
    skew = squares = 0.0
    of_pattern = of_bits = like_signed = 0
    for r in range(unsigned(weights.size)):
        i, diagonal, rest, largest, positive = unsigned(first) + r, 0.0, 0.0, 0.0, 0
        for k in range(rows.indptr[r], rows.indptr[r + _ONE]):
            j, value = unsigned(rows.indices[k]), rows.data[k]
            largest = max(largest, abs(value))
            if j == i:
                diagonal = value
                continue
            number = _pair_hash(i, j)
            rest, positive = rest + abs(value), positive + (value > 0)
            skew, squares = skew + number * value, squares + value * value
            of_pattern, of_bits = of_pattern + number, of_bits + number * bits[k]
        weights[r], size = 1 / largest if largest else 0.0, abs(diagonal)
        is_strict[r] = size - rest > _MARGIN * size
        if diagonal:
            sums[POSITIVE if diagonal > 0 else NEGATIVE] += 1
            others = signed(rows.indptr[r + _ONE]) - signed(rows.indptr[r]) - 1
            like_signed += positive if diagonal > 0 else others - positive
        if not largest:
            sums[EMPTY] += 1
        elif size < _WEAK * largest:
            sums[WEAK] += 1
        if is_strict[r]:
            sums[STRICT] += 1
        elif abs(size - rest) <= _ROUNDING * size:
            sums[BALANCED] += 1
        elif size < rest:
            sums[LIGHT] += 1
    sums[LIKE_SIGNED] += like_signed
    sums[SKEW] += skew / 2**16
    sums[SQUARES] += squares
    hashes[0] += of_pattern
    hashes[1] += of_bits


@inline
def _root(parents: np.ndarray, node: int) -> int:
    while parents[node] != node:
        parents[node] = parents[parents[node]]
        node = unsigned(parents[node])
    return node


@lean_kernel
def find_components(indptr: np.ndarray, indices: np.ndarray, parents: np.ndarray) -> None:
    """`parents` starts as each node's own number, and ends as the least of its component."""
    for i in range(unsigned(parents.size)):
        one = _root(parents, i)
        for k in range(indptr[i], indptr[i + _ONE]):
            other = _root(parents, unsigned(indices[k]))
            parents[max(one, other)] = min(one, other)
            one = min(one, other)
    for i in range(unsigned(parents.size)):
        parents[i] = parents[parents[i]]
