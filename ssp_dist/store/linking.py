"""Sorting the entries of a cut's linking rows to the coordinates that they lie on."""

import itertools
from collections.abc import Iterator

import numpy as np

from ssp_dist.core.workspace import Workspace, slices
from ssp_dist.kernels.linking import NO_ENTRIES, LinkingEntries
from ssp_dist.store.blocks import require_finite
from ssp_dist.store.buckets import distribute, make_pairs, sort_bucket
from ssp_dist.store.cut import Cut


class LinkingSort:
    """An entry's key is (stored coordinate << row_bits) | its number among the linking rows."""

    def __init__(self, cut: Cut, workspace: Workspace):
        self.first_row = cut.long_order.length - cut.linking
        self._starts, self._workspace = cut.coordinate_starts, workspace
        self._row_bits = cut.linking.bit_length()
        self._pairs = workspace.spool(np.int64)

    def add(self, rows: np.ndarray, coordinates: np.ndarray, values: np.ndarray) -> None:
        """Takes entries of linking rows, at their stored positions."""
        keys = (coordinates << self._row_bits) | (rows - self.first_row)
        self._pairs.append(make_pairs(keys, values).ravel())

    @property
    def count(self) -> int:
        return len(self._pairs) // 2

    def groups(self) -> Iterator[LinkingEntries]:
        """The entries on the shared coordinates, and then those on each part's private ones."""
        batches, pairs = self._sorted(), np.empty((0, 2), np.int64)
        for start, stop in itertools.pairwise(self._starts):
            found, end = [pairs], stop << self._row_bits
            while not (len(found[-1]) and found[-1][-1, 0] >= end):
                if (batch := next(batches, None)) is None:
                    break
                found.append(batch.copy())
            count = np.searchsorted(found[-1][:, 0], end)
            found[-1], pairs = found[-1][:count], found[-1][count:]
            yield entries_of_pairs(np.concatenate(found), self._row_bits, start)

    def _sorted(self) -> Iterator[np.ndarray]:
        runs = slices(len(self._pairs), 2 * self._workspace.chunk)
        batches = (self._pairs[run].reshape(-1, 2) for run in runs)
        keys = range(self._starts[-1] << self._row_bits)
        for bucket in distribute(batches, self.count, keys, self._workspace):
            yield sort_bucket(bucket, self._row_bits)


def entries_of_pairs(pairs: np.ndarray, row_bits: int, first_coordinate: int) -> LinkingEntries:
    """Adds up the repeated entries of sorted pairs, and drops zeros."""
    if not len(pairs):
        return NO_ENTRIES
    is_new = np.diff(pairs[:, 0], prepend=-1) != 0
    data = np.bincount(is_new.cumsum() - 1, pairs.view(np.float64)[:, 1])
    require_finite(data)
    coordinates, rows = np.divmod(pairs[is_new, 0][data != 0], 1 << row_bits)
    indices = (coordinates - first_coordinate).astype(np.uint32)
    return LinkingEntries(rows.astype(np.uint32), indices, data[data != 0])
