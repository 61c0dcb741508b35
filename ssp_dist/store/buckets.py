"""Groups (key, value) pairs by key range, in their order and within the budget."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ssp_dist.core.workspace import Spool, Workspace, slices
from ssp_dist.kernels.shuffle import counting_sort
from ssp_dist.store.buffers import allocate

_MOST_BUCKETS = 1024
_DIGIT_BITS = 11


class Bucket(NamedTuple):
    keys: range
    pairs: np.ndarray


def empty_pairs(count: int) -> np.ndarray:
    return allocate(2 * count, np.int64).reshape(count, 2)


def make_pairs(keys: np.ndarray, values: np.ndarray) -> np.ndarray:
    pairs = empty_pairs(len(keys))
    pairs[:, 0] = keys
    pairs.view(np.float64)[:, 1] = values
    return pairs


def distribute(
    batches: Iterable[np.ndarray], count: int, keys: range, workspace: Workspace
) -> Iterator[Bucket]:
    """Reads at most `count` pairs now, and gives them back in buckets of rising keys.

    Every bucket fits in memory, so a single key with very many pairs may fill several.
    """
    # Two buffers of 16 bytes a pair take a quarter of the budget; larger ones sort no faster.
    capacity = int(np.clip(workspace.data_bytes // 128, 64, 2**20))
    if count <= capacity:
        return iter([Bucket(keys, pairs) for pairs in _regroup(batches, count + 1)])
    wanted = min(count * 5 // (capacity * 4) + 1, _MOST_BUCKETS)
    shift = max((len(keys) // wanted).bit_length() - 1, 0)
    ranges = [keys[part] for part in slices(len(keys), 1 << shift)]

    # The spool holds runs that are each sorted by bucket; `bounds` has every run's cuts in turn.
    spool, bounds = workspace.spool(np.int64, 2 * count), workspace.spool(np.int64)
    bounds.append(np.zeros(1, np.int64))
    run, ends = empty_pairs(capacity), np.empty(len(ranges), np.int64)
    sizes, written = np.zeros_like(ends), 0
    for pairs in _regroup(batches, capacity):
        counting_sort(pairs, run, keys.start, shift, -1, ends)
        spool[2 * written : 2 * (written + len(pairs))] = run[: len(pairs)].ravel()
        bounds.append(written + ends)
        sizes += np.diff(ends, prepend=0)
        written += len(pairs)

    def read_back() -> Iterator[Bucket]:
        for index in np.flatnonzero(sizes).tolist():
            pieces = _pieces(spool, bounds, index, len(ranges))
            if len(ranges[index]) == 1:
                yield from (Bucket(ranges[index], part) for part in _regroup(pieces, capacity))
            else:
                yield from distribute(pieces, int(sizes[index]), ranges[index], workspace)

    return read_back()


def _pieces(spool: Spool, bounds: Spool, index: int, buckets: int) -> Iterator[np.ndarray]:
    for at in range(index, len(bounds) - 1, buckets):
        start, stop = bounds[at : at + 2].tolist()
        yield spool[2 * start : 2 * stop].reshape(-1, 2)


def _regroup(batches: Iterable[np.ndarray], size: int) -> Iterator[np.ndarray]:
    """The same pairs, `size` at a time. Each group overwrites the one before."""
    group, filled = empty_pairs(size), 0
    for batch in batches:
        while len(batch):
            if filled == size:
                yield group
                filled = 0
            taken = min(size - filled, len(batch))
            group[filled : filled + taken] = batch[:taken]
            filled += taken
            batch = batch[taken:]
    if filled:
        yield group[:filled]


def sort_bucket(bucket: Bucket, low_bits: int) -> np.ndarray:
    """A stable radix sort that overwrites the bucket.

    Input sorted by row or by column needs no pass over the `low_bits` that hold the column.
    """
    pairs, spare = bucket.pairs, empty_pairs(len(bucket.pairs))
    bits = (len(bucket.keys) - 1).bit_length()
    ends = np.empty(1 << _DIGIT_BITS, np.int64)
    for first_bit in (low_bits, 0):
        passes = -(-(bits - first_bit) // _DIGIT_BITS)
        width = -(-(bits - first_bit) // max(passes, 1))
        for shift in range(first_bit, bits, max(width, 1)):
            counting_sort(pairs, spare, bucket.keys.start, shift, (1 << width) - 1, ends)
            pairs, spare = spare, pairs
        if (pairs[1:, 0] >= pairs[:-1, 0]).all():
            break
    return pairs
