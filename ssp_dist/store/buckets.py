"""A stable bucket sort of (key, value) pairs, within the budget."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ssp_dist.core.buffers import allocate
from ssp_dist.core.workspace import Workspace, slices
from ssp_dist.kernels.store.shuffle import counting_sort

_MOST_BUCKETS = 1024
_DIGIT_BITS, _LONE_DIGIT_BITS = 11, 16  # a wide digit misses the cache, but may save a pass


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


class Digit(NamedTuple):
    """A key's bucket is ((key - low) >> shift) & mask, which must be below `buckets`."""

    buckets: int
    low: int = 0
    shift: int = 0
    mask: int = -1


class BucketSort:
    """Up to `count` pairs in a spool, where each batch becomes a run that is sorted by bucket."""

    def __init__(
        self, batches: Iterable[np.ndarray], count: int, digit: Digit, workspace: Workspace
    ):
        self._digit = digit
        self._spool = workspace.spool(np.int64, 2 * count)
        self._bounds = workspace.spool(np.int64, 1)  # where each bucket of each run ends, after a 0
        self.sizes = np.zeros(digit.buckets, np.int64)
        written = 0
        for pairs in batches:
            run, ends = self._sorted(pairs)
            self._spool[2 * written : 2 * (written + len(run))] = run.ravel()
            self._bounds.append(written + ends)
            self.sizes += np.diff(ends, prepend=0)
            written += len(run)
            del run

    def pieces(self, bucket: int) -> Iterator[tuple[slice, np.ndarray]]:
        """A bucket's pairs from each run in turn, with their place in the spool."""
        for at in range(bucket, len(self._bounds) - 1, self._digit.buckets):
            start, stop = self._bounds[at : at + 2].tolist()
            if start < stop:
                yield slice(start, stop), self._spool[2 * start : 2 * stop].reshape(-1, 2)

    def order(self, keys: np.ndarray) -> np.ndarray:
        """The permutation that made a run of the batch with these keys."""
        pairs = empty_pairs(len(keys))
        pairs[:, 0], pairs[:, 1] = keys, np.arange(len(keys))
        return self._sorted(pairs)[0][:, 1]

    def _sorted(self, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        count, low, shift, mask = self._digit
        run, ends = empty_pairs(len(pairs)), np.empty(count, np.int64)
        counting_sort(pairs, run, low, shift, mask, ends)
        return run, ends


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
    digit = Digit(len(ranges), keys.start, shift)
    runs = BucketSort(_regroup(batches, capacity), count, digit, workspace)

    def read_back() -> Iterator[Bucket]:
        for index in np.flatnonzero(runs.sizes).tolist():
            pieces = (pairs for _, pairs in runs.pieces(index))
            if len(ranges[index]) == 1:
                yield from (Bucket(ranges[index], part) for part in _regroup(pieces, capacity))
            else:
                yield from distribute(pieces, int(runs.sizes[index]), ranges[index], workspace)

    return read_back()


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
    for first_bit in (low_bits, 0):
        is_lone = bits - first_bit <= min(_LONE_DIGIT_BITS, len(pairs).bit_length())
        passes = 1 if is_lone else -(-(bits - first_bit) // _DIGIT_BITS)
        width = -(-(bits - first_bit) // max(passes, 1))
        ends = np.empty(1 << max(width, 0), np.int64)
        for shift in range(first_bit, bits, max(width, 1)):
            counting_sort(pairs, spare, bucket.keys.start, shift, (1 << width) - 1, ends)
            pairs, spare = spare, pairs
        if (pairs[1:, 0] >= pairs[:-1, 0]).all():
            break
    return pairs
