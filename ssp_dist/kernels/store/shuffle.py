"""Shuffling and sorting for the store.

A *pair* is a row of an (n, 2) int64 array: a key, and the bits of a float64. A matrix entry's key
is (stored row << column_bits) | column, so that sorted pairs are in CSR order.
"""

import numpy as np

from ssp_dist.kernels.jit import inline, kernel, lean_exact_kernel


@inline
def _hash32(value: int, secret: np.uint64) -> int:
    mixed = (np.uint64(value) + secret) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    return np.int64(mixed >> np.uint64(32))  # type: ignore[return-value]


@lean_exact_kernel
def permute(
    positions: np.ndarray, length: int, low_bits: int, secrets: np.ndarray, inverse: bool
) -> None:
    """Applies a bijection of range(length) in place.

    It is a Feistel network on (position >> low_bits, the low bits), with one round for each row of
    `secrets`. The few results past `length` go through it again.
    """
    mask = (1 << low_bits) - 1
    highs = ((length - 1) >> low_bits) + 1
    rounds = len(secrets)
    previous, result = -1, 0
    for i in range(len(positions)):
        if positions[i] != previous:
            previous = positions[i]
            high, low = previous >> low_bits, previous & mask
            result = length
            while result >= length:
                if inverse:
                    for r in range(rounds - 1, -1, -1):
                        low ^= _hash32(high, secrets[r, 1]) & mask
                        high -= (_hash32(low, secrets[r, 0]) * highs) >> 32
                        high += highs * (high < 0)
                else:
                    for r in range(rounds):
                        high += (_hash32(low, secrets[r, 0]) * highs) >> 32
                        high -= highs * (high >= highs)
                        low ^= _hash32(high, secrets[r, 1]) & mask
                result = (high << low_bits) | low
        positions[i] = result


@lean_exact_kernel
def counting_sort(
    pairs: np.ndarray, out: np.ndarray, low: int, shift: int, mask: int, ends: np.ndarray
) -> None:
    """Sorts stably by the digit ((key - low) >> shift) & mask, and says where each digit ends."""
    for digit in range(len(ends)):
        ends[digit] = 0
    for i in range(len(pairs)):
        ends[np.uint64(((pairs[i, 0] - low) >> shift) & mask)] += 1
    total = 0
    for digit in range(len(ends)):
        total, ends[digit] = total + ends[digit], total
    for i in range(len(pairs)):
        slot = np.uint64(((pairs[i, 0] - low) >> shift) & mask)
        at = np.uint64(ends[slot])
        ends[slot] += 1
        out[at, 0] = pairs[i, 0]
        out[at, 1] = pairs[i, 1]


@lean_exact_kernel
def fill_block(
    pairs: np.ndarray,
    values: np.ndarray,
    column_bits: int,
    first_row: int,
    rows: int,
    size: int,
    row_bytes: int,
    block_bytes: int,
    most_rows: int,
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
) -> tuple[int, int, int]:
    """Appends sorted pairs to a CSR block of `rows` whole rows and `size` entries.

    `values` is `pairs` seen as float64. Repeats are added and zeros dropped. It stops after the row
    that brings the block to `block_bytes` or `most_rows`, and returns (pairs used, rows, size).
    """
    mask = (1 << column_bits) - 1
    for i in range(len(pairs)):
        row, column = (pairs[i, 0] >> column_bits) - first_row, pairs[i, 0] & mask
        if size > indptr[rows]:
            if row == rows and column == indices[size - 1]:
                data[size - 1] += values[i, 1]
                continue
            if data[size - 1] == 0:
                size -= 1
        while rows < row:
            rows += 1
            indptr[rows] = size
            used_bytes = size * (data.itemsize + indices.itemsize) + rows * row_bytes
            if used_bytes >= block_bytes or rows == most_rows:
                return i, rows, size
        indices[size] = column
        data[size] = values[i, 1]
        size += 1
    return len(pairs), rows, size


@kernel
def sort_rows(indptr: np.ndarray, indices: np.ndarray, data: np.ndarray) -> None:
    """Sorts each row by its indices, where a row is at most two runs that are each sorted."""
    spare_indices, spare_data = indices.copy(), data.copy()
    for i in range(indptr.size - 1):
        start, stop = np.int64(indptr[i]), np.int64(indptr[i + 1])
        middle = start + 1
        while middle < stop and indices[middle - 1] < indices[middle]:
            middle += 1
        first, second = start, middle
        for k in range(start, stop if middle < stop else start):
            if second == stop or (first < middle and spare_indices[first] < spare_indices[second]):
                source, first = first, first + 1
            else:
                source, second = second, second + 1
            indices[k], data[k] = spare_indices[source], spare_data[source]
